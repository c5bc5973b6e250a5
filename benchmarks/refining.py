"""Refining a tenth of the cells, and moving a function there, beside assembling there."""

import numpy as np

from gwgform import *
from report import publish, timed

MESHES = {
    "1,002,528 triangles": lambda: UnitSquareMesh(708, 708),
    "131,712 tetrahedra": lambda: UnitCubeMesh(28, 28, 28),
}


def space(mesh):
    return WeakSpace(mesh, P(1), P(1), (mesh.dim,))


def elasticity(V):
    u, v, h = TrialFunction(V), TestFunction(V), CellDiameter(V.mesh)
    a = (inner(sym(weak_grad(u)), sym(weak_grad(v))) + weak_div(u) * weak_div(v)) * dx
    s = dot(weak_gap(u), weak_gap(v)) / h * ds_cell
    return LinearProblem(a + s, v.interior[1] * dx, DirichletBC(V, 0))


def ratios(mesh, is_scattered):
    """Each step makes its own space, and so computes its own bases."""
    uh = project(SpatialCoordinate(mesh), space(mesh))
    by_chance = np.random.default_rng(0).random(mesh.num_cells)
    order = by_chance if is_scattered else np.linalg.norm(mesh.cells.centroid, axis=0)
    finer, refining = timed(refine, mesh, order.argsort()[: mesh.num_cells // 10])
    moving = timed(lambda: project(uh, space(finer)).shape)[1]
    assembling = timed(lambda: elasticity(space(finer)).assemble()[0].nnz)[1]
    return f"{assembling:.1f}", f"{refining / assembling:.2f}", f"{moving / assembling:.2f}"


if __name__ == "__main__":
    rows = [
        [name, marks, *ratios(make(), marks == "scattered")]
        for name, make in MESHES.items()
        for marks in ("in a corner", "scattered")
    ]
    header = ["Mesh", "Marked", "Assembling, s", "Refining, over that", "Moving, over that"]
    publish("adapting.md", "refining", header, rows)
