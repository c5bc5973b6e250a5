"""Periodic conditions."""

import numpy as np
import pytest

import periodic_cell
from gwgform import *
from schemes import elasticity_form, mapped, poisson_form, x, y, z


def test_a_laminate_has_the_stiffness_of_backus():
    mesh = UnitSquareMesh(4, 3)
    mu, lam = np.where(mesh.cells.centroid[0] < 0.25, [[10], [3]], [[1], [1e4]])
    across = 1 / np.mean(1 / (lam + 2 * mu))
    ratio = np.mean(lam / (lam + 2 * mu))
    along = np.mean(4 * mu * (lam + mu) / (lam + 2 * mu)) + across * ratio**2
    expected = [
        [across, across * ratio, 0],
        [across * ratio, along, 0],
        [0, 0, 1 / np.mean(1 / mu)],
    ]
    assert periodic_cell.effective_stiffness(mesh, mu, lam) == pytest.approx(
        np.array(expected), abs=1e-8
    )


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_the_order_for_a_wave(solver):
    data = manufacture(sin(2 * pi * x + 1) * exp(y), flux=grad)

    def scheme(mesh):
        V = WeakSpace(mesh, P(2), P(1))
        bcs = [PeriodicBC(V, "left", "right"), DirichletBC(V, data.exact, ("top", "bottom"))]
        return solve(poisson_form(V) == data.source * TestFunction(V) * dx, bcs=bcs, solver=solver)

    meshes = [UnitSquareMesh(n, n) for n in (8, 16)]
    convergence_study(scheme, data.exact, meshes).assert_rate("L2", 3, tolerance=0.1)


def wavy_strip():
    wave = y * (1 - y) / 3
    return CurvedMesh(UnitSquareMesh(2, 3), {"left": x - wave, "right": x - 1 - wave})


def sheared():
    square = UnitSquareMesh(1, 3, "quadrilateral")
    return mapped(square, square.points @ [[1, 0], [-0.7, 1]])


@pytest.mark.parametrize(
    ("make", "facet"),
    [(wavy_strip, P(1)), (sheared, P(2)), (lambda: UnitCubeMesh(1, 2, 2), RM())],
    ids=["curved", "one cell wide", "3D"],
)
def test_a_uniform_strain_is_exact(make, facet):
    mesh = make()
    V = WeakSpace(mesh, P(1), facet, (mesh.dim,))
    exact = [x + 2 * y, 3 * x - y, z - x][: mesh.dim]
    bcs = [
        PeriodicBC(V, "left", "right", jump=(1, 3, -1)[: mesh.dim]),
        DirichletBC(V, exact, range(3, 2 * mesh.dim + 1)),
    ]
    problem = LinearProblem(elasticity_form(V), 0, bcs)
    uh = problem.solve()
    assert errornorm(exact, uh) < 1e-11
    solution = np.linalg.solve(*(a.toarray() if a.ndim == 2 else a for a in problem.assemble()))
    assert np.abs(solution[:, None] - uh.facet.vector).min(axis=1).max() < 1e-10


@pytest.mark.parametrize("held", ["left", "right"])
def test_a_dirichlet_condition_passes_to_the_other_side(held):
    mesh = UnitSquareMesh(3, 3)
    V = WeakSpace(mesh, P(1), P(1), (2,))
    exact = (x + y, 2 * x)
    bcs = [
        PeriodicBC(V.sub(0), "left", "right", jump=1),
        DirichletBC(V.sub(0), exact[0], (held, "top", "bottom")),
        DirichletBC(V.sub(1), exact[1]),
    ]
    assert errornorm(exact, solve(elasticity_form(V) == 0, bcs=bcs)) < 1e-12


def test_mistakes():
    mesh = UnitSquareMesh(2, 2)
    V = WeakSpace(mesh, P(1), P(1))
    for other in (refine(mesh, [0]), VoronoiMesh(16), CurvedMesh(mesh, {1: x - y * (1 - y) / 9})):
        with pytest.raises(MeshError, match="do not match"):
            PeriodicBC(WeakSpace(other, P(1), P(1)), "left", "right")
    with pytest.raises(MeshError, match="do not match"):
        PeriodicBC(V, "left", "top")
    periodic, a = PeriodicBC(V, "left", "right", jump=1), poisson_form(V)
    for cause, mistake in [
        (
            "other functions",
            lambda: PeriodicBC(FacetSpace(mesh, Activation("sin", 1, scale=0.2)), 1, 2),
        ),
        ("mix the components", lambda: PeriodicBC(FacetSpace(mesh, RM(), (2,)).sub(0), 1, 2)),
        ("WeakSpace", lambda: PeriodicBC(CellSpace(mesh, P(1)), 1, 2)),
        ("jump", lambda: PeriodicBC(V, 1, 2, jump=(1, 2))),
        ("contradict", lambda: solve(a == 0, bcs=[DirichletBC(V, 0), periodic])),
        ("another periodic", lambda: solve(a == 0, bcs=[periodic, periodic])),
    ]:
        with pytest.raises(FormError, match=cause):
            mistake()
    with pytest.warns(GwgWarning, match="whole boundary"):
        solve(a == 0, bcs=[DirichletBC(V, x), periodic])
    with pytest.raises(SolverError, match="singular"):
        solve(a == 0, bcs=periodic)
