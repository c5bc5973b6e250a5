"""Small meshes and forms on which kernels are held against the direct evaluator."""

import numpy as np

from direct_evaluator import evaluate_form
from gwgform import *
from schemes import poisson_form, random_function


def small_mesh(dim):
    """A non-convex cell, a parallelogram and a triangle; or the prisms over them, sheared."""
    points = np.array([[0, 0], [2, 0], [2, 1], [1, 0.7], [0, 1.5], [3, 0.2], [3, 1.2], [1.4, 1.6]])
    loops = [[0, 1, 2, 3, 4], [1, 5, 6, 2], [3, 2, 7]]
    if dim == 2:
        mesh = Mesh(points / 3, loops)
    else:
        layers = np.vstack([np.c_[points, np.zeros(8)], np.c_[points + 0.2, np.ones(8)]])
        walls = [
            [[a, b, b + 8, a + 8] for a, b in zip(c, np.roll(c, 1), strict=True)] for c in loops
        ]
        cells = [[c, np.add(c, 8), *w] for c, w in zip(loops, walls, strict=True)]
        mesh = Mesh(layers / 3, [cells[0], [1, 5, 6, 2, 9, 13, 14, 10], cells[2]])
    mesh.mark_cells("soft", lambda p: p[0] < 0.6)
    mesh.mark_facets("low", lambda p: mesh.on_boundary & (p[1] < 0.25))
    return mesh


def assert_agrees(form, order=5, tolerance=1e-11):
    expected, computed = evaluate_form(form, order), assemble(form)
    computed = computed.toarray() if expected.ndim == 2 else computed
    assert np.abs(expected).max() > 1e-6
    assert np.abs(computed - expected).max() < tolerance * np.abs(expected).max()


def forms(mesh, degree=2):
    V, W = WeakSpace(mesh, P(degree), P(degree - 1)), CellSpace(mesh, P(degree - 1), (mesh.dim,))
    u, v, n, h = TrialFunction(V), TestFunction(V), FacetNormal(mesh), CellDiameter(mesh)
    x, known, wind = SpatialCoordinate(mesh), random_function(V), random_function(W, 1)
    by_cell = 2 + random_function(CellSpace(mesh, P(0)))
    by_facet = 2 + random_function(FacetSpace(mesh, P(0)))
    mean = lambda w: local_project(w, CellSpace(mesh, P(0)))  # noqa: E731

    def reconstruction(w):
        r, q = LocalFunctions(CellSpace(mesh, P(degree + 1)))
        stiffness = (inner(grad(r), grad(q)) + mean(r) * mean(q)) * dx
        load = (inner(grad(w.interior), grad(q)) + mean(w.interior) * q) * dx
        return local_solve(stiffness == load + (w.facet - w.interior) * dot(grad(q), n) * ds_cell)

    def mixed(w):
        space = MixedSpace(CellSpace(mesh, P(degree)), CellSpace(mesh, P(0)))
        (r, m), (q, k) = LocalFunctions(space)
        saddle = (inner(grad(r), grad(q)) + m * q + r * k) * dx
        return local_solve(saddle == w.facet * dot(grad(q), n) * ds_cell + w.interior * k * dx)[0]

    def weighted_trace(w):
        r, q = LocalFunctions(V.facet)
        return local_solve((1 + x[0] ** 2) * r * q * ds_cell == w.interior * q * ds_cell)

    def blind_outside(w):
        r, q = LocalFunctions(W)
        load = w.facet * dot(q, n) * ds_cell - x[1] * w.facet * dot(q, n) * ds("low")
        return local_solve(by_cell * dot(r, q) * dx == load)

    trace = lambda w: local_project(reconstruction(w) - w.facet, V.facet)  # noqa: E731
    return {
        "variable coefficient": poisson_form(V, 1 + x[0] * x[1]),
        "coefficient by cell": poisson_form(V, by_cell),
        "coefficient by facet": by_facet * u.interior * v.facet * ds_cell
        + u.facet * v.facet / by_facet * dS,
        "convection": dot(wind, weak_grad(u)) * v.interior * dx
        + dot(wind, n) * u.facet * v.interior * ds_cell,
        "second derivatives": inner(grad(grad(u.interior)), grad(weak_grad(v))) * dx,
        "reconstruction": inner(grad(reconstruction(u)), grad(reconstruction(v))) * dx,
        "nested traces": trace(u) * trace(v) / h * ds_cell,
        "mixed local problem": mixed(u) * mixed(v) * dx,
        "facet problem": weighted_trace(u) * weighted_trace(v) * FacetArea(mesh) * ds_cell,
        "groups in a local problem": dot(blind_outside(u), blind_outside(v)) * dx,
        "groups": x[0] * u.interior * v.interior * dx("soft") + u.facet * v.interior * ds("low"),
        "two spaces": dot(weak_grad(u), TestFunction(W)) / CellVolume(mesh) * dx,
        "load": dot(weak_grad(known), weak_grad(v)) * known * dx + x[1] * v.facet * ds,
        "trial only": reconstruction(u) * x[0] * dx,
        "affine local problem": rhs(
            local_project(u.interior - x[0] ** 3, V.facet) * v.facet * ds_cell
        ),
        "functional": reconstruction(known) ** 2 * dx + FacetDiameter(mesh) * known.facet**2 * dS,
    }
