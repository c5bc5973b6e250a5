"""The measurements behind the elasticity model's default spaces and stabiliser."""

import sys

import sympy

from gwgform import *
from report import DOCS, publish, timed
from warm_memory import keep_memory_warm

sys.path.append(str(DOCS.parent / "demos"))
import cook_membrane

CHOICES = {
    "`degree=1`": {"degree": 1},
    "`stabiliser=1`": {"stabiliser": 1},
    "`stabiliser=4`": {"stabiliser": 4},
    "**defaults**": {},
    "`stabiliser=256`": {"stabiliser": 256},
    "`facet=P(2)`": {"facet": P(2)},
    "`degree=3`": {"degree": 3},
}


def smooth_error(options, lam):
    x, y = sympy.symbols("x y")
    exact = [sin(3 * x) * sin(3 * y) + x / lam, cos(3 * x) * cos(3 * y) + y / lam]
    data = manufacture(exact, flux=lambda u: 2 * sym(grad(u)) + lam * div(u) * Identity(2))
    model = Elasticity(PerturbedMesh(UnitSquareMesh(64, 64)), Material(mu=1, lam=lam), **options)
    model.fix("on_boundary", data.exact)
    model.body_force(data.source)
    solution, seconds = timed(model.solve)
    return errornorm(exact, solution.displacement), seconds


def main():
    rounds = [{name: smooth_error(o, 1)[1] for name, o in CHOICES.items()} for _ in range(5)]
    rows, times = [], {name: min(each[name] for each in rounds) for name in CHOICES}
    for name, options in CHOICES.items():
        cook = cook_membrane.deflection("strain", **options) / 16.453 - 1
        soft, stiff = (smooth_error(options, lam)[0] for lam in (1, 10**8))
        rows.append([name, f"{soft:.1e}", f"{stiff:.1e}", f"{cook:+.2%}"])
    rows = [[*row, f"{times[row[0]] / times['**defaults**']:.1f}"] for row in rows]
    header = ["Choice", "L2 error, λ = 1", "λ = 1e8", "Cook's membrane", "Time, relative"]
    publish("elasticity.md", "defaults", header, rows)


if __name__ == "__main__":
    keep_memory_warm(gigabytes=1)
    main()
