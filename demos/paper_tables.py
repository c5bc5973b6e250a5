"""The six tables of Wang and Wang's paper on gWG elasticity, computed from one form.

python demos/paper_tables.py                 # all 41 blocks
python demos/paper_tables.py T4.2 --finest 16
"""

import argparse
import json
from pathlib import Path

import numpy as np

from gwgform import *

BLOCKS = json.loads((Path(__file__).parent / "data" / "paper_tables.json").read_text())
NORMS = ("L2", "facet_L2", "centroid_max", "facet_max")
SEEDS = range(5)


def errors(block, n, seed=0):
    """The paper's four errors for one block on the n x n mesh."""
    mesh = UnitSquareMesh(n, n, "triangle" if block["mesh"] == "triangle" else "quadrilateral")
    interior = P(1)
    if block["interior"] != "P1":
        slope = block.get("slope", 0)
        interior = Activation(block["interior"], seed=seed, draw="uniform", slope=slope)
    facet = {"P0": P(0), "P1": P(1), "RM": RM()}[block["facet"]]
    V = WeakSpace(mesh, interior, facet, shape=(2,))
    u, v = TrialFunction(V), TestFunction(V)
    (x, y), normal, h = SpatialCoordinate(mesh), FacetNormal(mesh), CellDiameter(mesh)
    mu, lam, rho, gamma = (Constant(block[name]) for name in ("mu", "lambda", "rho", "gamma"))

    def gap(w):
        jump = w.facet - w.interior
        return local_project(jump, V.facet) if block["Rb"] == "Qb" else jump

    def strain(w):
        delta, psi = LocalFunctions(CellSpace(mesh, P(0), shape=(2, 2)))
        load = inner(gap(w), dot(psi, normal)) * ds_cell
        return sym(grad(w.interior) + local_solve(inner(delta, psi) * dx == load))

    def div_g(w):
        delta, phi = LocalFunctions(CellSpace(mesh, P(0)))
        load = dot(gap(w), normal) * phi * ds_cell
        return div(w.interior) + local_solve(delta * phi * dx == load)

    if block["example"] == 1:
        exact = as_vector([sin(x) * sin(y), 1])
    else:
        exact = as_vector([sin(x) * sin(y) + x / lam, cos(x) * cos(y) + y / lam])
    f = -div(2 * mu * sym(grad(exact)) + lam * div(exact) * Identity(2))

    a = (2 * mu * inner(strain(u), strain(v)) + lam * div_g(u) * div_g(v)) * dx
    s = rho * h**gamma * inner(gap(u), gap(v)) * ds_cell
    uh = solve(a + s == dot(f, v.interior) * dx, bcs=DirichletBC(V, exact))
    return [errornorm(exact, uh, norm) for norm in NORMS]


def is_deterministic(block):
    """P1, or leaky ReLU with slope 1, which spans P1 whatever is drawn."""
    return block["interior"] == "P1" or block.get("slope") == 1


def row(block, n):
    """The four errors; for a random space, their medians over five seeds."""
    seeds = SEEDS[:1] if is_deterministic(block) else SEEDS
    return np.median([errors(block, n, seed) for seed in seeds], axis=0)


def agrees(block, n, computed):
    """Whether a row is within the block's tolerances, or below an unlucky published draw."""
    is_outlier = str(n) in block.get("outlier_rows", [])
    published = block["errors"][str(n)]
    return all(
        ours <= theirs if is_outlier else abs(ours / theirs - 1) <= tolerance
        for ours, theirs, tolerance in zip(computed, published, block["tolerance"], strict=True)
        if tolerance is not None
    )


def main(names=(), finest=64):
    """Print the blocks beside the published values, and return the rows that disagree."""
    misses = []
    for block in BLOCKS:
        if names and block["id"] not in names:
            continue
        print(
            "\n{id}: example {example}, {mesh}s, {interior} | {facet}, R_b = {Rb}, "
            "gamma = {gamma}, lambda = {lambda:g}".format_map(block)
        )
        print("  n" + "".join(f"{norm + ' (paper)':>24}" for norm in NORMS))
        for n in (n for n in map(int, block["errors"]) if n <= finest):
            computed = row(block, n)
            pairs = zip(computed, block["errors"][str(n)], strict=True)
            cells = "".join(f"{ours:13.3e} ({theirs:.2e})" for ours, theirs in pairs)
            is_right = agrees(block, n, computed)
            print(f"{n:3}{cells}  {'ok' if is_right else 'DIFFERS'}", flush=True)
            misses += [] if is_right else [(block["id"], n)]
    print(f"\nRows outside their tolerance: {misses or 'none'}")
    return misses


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="BLOCK", help="such as T4.2; all by default")
    parser.add_argument("--finest", type=int, default=64, help="the largest n")
    raise SystemExit(bool(main(**vars(parser.parse_args()))))
