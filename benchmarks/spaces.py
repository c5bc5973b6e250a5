"""Error and time of polynomial and activation spaces, and of the enriched L-shape.

With the argument `degrees`, the cost of a few cells of high degree instead.
"""

import runpy
import sys
import tracemalloc
from time import process_time

import numpy as np

from gwgform import *
from report import DOCS, publish, timed
from warm_memory import keep_memory_warm

SPACES = {
    "`P(1)`, `P(0)`": (P(1), P(0), 0),
    '`Activation("sin")`, `P(0)`': (Activation("sin"), P(0), 0),
    '`Activation("sigmoid")`, `P(0)`': (Activation("sigmoid"), P(0), 0),
    '`Activation("relu")`, `P(0)`, γ = 0': (Activation("relu"), P(0), 0),
    '`Activation("cos")`, `P(0)`, γ = 0': (Activation("cos"), P(0), 0),
    "`P(1)`, `P(1)`": (P(1), P(1), 0),
    '`P(1) + Activation("sin", 3)`, `P(1)`': (P(1) + Activation("sin", 3), P(1), 1),
    "`P(2)`, `P(1)`": (P(2), P(1), 1),
    "`P(3)`, `P(2)`": (P(3), P(2), 2),
}


def run(n, interior, facet, correction, gamma, lam):
    mesh = UnitSquareMesh(n, n, "quadrilateral")
    V = WeakSpace(mesh, interior, facet, shape=(2,))
    u, v, (x, y), lam = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh), Constant(lam)
    exact = as_vector([sin(x) * sin(y) + x / lam, cos(x) * cos(y) + y / lam])
    f = -div(sym(grad(exact)) + lam * div(exact) * Identity(2))
    strains = [sym(weak_grad(w, P(correction))) for w in (u, v)]
    pressures = CellSpace(mesh, P(correction))
    divergences = [local_project(weak_div(w, pressures), pressures) for w in (u, v)]
    a = (inner(*strains) + lam * inner(*divergences)) * dx
    s = CellDiameter(mesh) ** gamma * inner(weak_gap(u), weak_gap(v)) * ds_cell
    return solve(a + s == dot(f, v.interior) * dx, bcs=DirichletBC(V, exact)), exact


def poisson(make_mesh, low, high):
    """Solve with the degree `low`, but for five scattered cells with `high`."""
    mesh = make_mesh()
    k = np.full(mesh.num_cells, low)
    k[np.random.default_rng(0).choice(mesh.num_cells, 5, replace=False)] = high
    V = WeakSpace(mesh, P(k), P(k - 1))
    u, v = TrialFunction(V), TestFunction(V)
    a = dot(weak_grad(u), weak_grad(v)) * dx
    s = weak_gap(u) * weak_gap(v) / CellDiameter(mesh) * ds_cell
    solve(a + s == v.interior * dx, bcs=DirichletBC(V, 0))


def cost(repeats, *job):
    """The least CPU time, and the peak of the memory in arrays."""
    seconds = []
    for _ in range(repeats):
        start = process_time()
        poisson(*job)
        seconds.append(process_time() - start)
    tracemalloc.start()
    poisson(*job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak])


def degrees():
    meshes = {
        "8,192 triangles": (lambda: UnitSquareMesh(64, 64), 8),
        "4,096 squares": (lambda: UnitSquareMesh(64, 64, "quadrilateral"), 8),
        "3,072 tetrahedra": (lambda: UnitCubeMesh(8, 8, 8), 5),
    }
    rows = []
    for name, (make_mesh, high) in meshes.items():
        everywhere = cost(1, make_mesh, high, high)
        for low in (1, 2):
            unit, few = cost(4, make_mesh, low, low), cost(4, make_mesh, low, high)
            ratios = [*few / unit, *everywhere / unit]
            rows.append([name, f"{low} and {high}", *(f"{ratio:.1f}" for ratio in ratios)])
    header = ["Mesh", "Degrees", "Five cells high: time", "memory", "All high: time", "memory"]
    publish("spaces.md", "degrees", header, rows)


def main():
    schemes = {name: (*spaces, 0 if "γ = 0" in name else -1) for name, spaces in SPACES.items()}
    rounds = [{name: timed(run, 64, *s, 1)[1] for name, s in schemes.items()} for _ in range(5)]
    rows, unit = [], None
    for name, scheme in schemes.items():
        solutions, seconds = [run(64, *scheme, lam) for lam in (1, 1e6)], [r[name] for r in rounds]
        unit = unit or min(seconds)
        errors = [f"{errornorm(exact, uh):.2e}" for uh, exact in solutions]
        rows.append([name, *errors, f"{min(seconds) / unit:.1f}"])
    header = ["Interior, facet", "L2 error, λ = 1", "λ = 1e6", "Time, relative"]
    publish("spaces.md", "spaces", header, rows)

    l_shape = runpy.run_path(str(DOCS.parent / "demos" / "l_shape.py"))
    rows = []
    for sizes in ((8, 9), (16, 18), (32, 36)):
        row, errors = [], []
        for n, enriched in zip(sizes, (True, False), strict=True):
            uh, unknowns = l_shape["scheme"](l_shape["l_shape"](n), enriched)
            errors.append(errornorm(l_shape["exact"], uh))
            row += [f"{unknowns:,}", f"{errors[-1]:.2e}"]
        rows.append([*row, f"{errors[1] / errors[0]:.0f}"])
    header = ["Enriched: facet unknowns", "L2 error", "Plain: facet unknowns", "L2 error", "Factor"]
    publish("spaces.md", "corner", header, rows)


if __name__ == "__main__":
    keep_memory_warm(gigabytes=1)
    if sys.argv[1:] == ["degrees"]:
        degrees()
    else:
        main()
