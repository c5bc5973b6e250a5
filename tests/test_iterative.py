"""Conjugate gradients, and the choice between solvers."""

import numpy as np
import pytest

from gwgform import *
from gwgform.solvers import choice, direct, two_level
from schemes import DATA, FAMILIES, elasticity_form, poisson_form, x, y


def block(mesh, nu=0.3, facet=P(1), supports=None, **options):  # noqa: B008
    V = WeakSpace(mesh, P(1), facet, shape=(mesh.dim,))
    L = dot([1, x, y][: mesh.dim], TestFunction(V).interior) * dx
    bcs = DirichletBC(V, 0, "left") if supports is None else supports(V)
    return LinearProblem(elasticity_form(V, lam=nu / (1 - 2 * nu)), L, bcs, **options)


def assert_same(first, second):
    assert np.abs(first.vector - second.vector).max() < 1e-8 * np.abs(second.vector).max()


@pytest.mark.parametrize("coarse", ["direct", "multigrid"])
@pytest.mark.parametrize(
    "family", ["triangles", "Voronoi polygons", "tetrahedra", "hexahedra", "Voronoi polyhedra"]
)
def test_it_agrees_with_the_direct_solver(family, coarse, monkeypatch):
    if coarse == "multigrid":
        monkeypatch.setattr(two_level, "_MOST_FOR_DIRECT", {2: 0, 3: 0})
        monkeypatch.setattr(two_level, "_COARSEST", 10)
        monkeypatch.setattr(two_level, "_ENTRIES_AT_ONCE", 1000)
    mesh = FAMILIES[family](4)
    problem = block(mesh, solver="iterative")
    assert_same(problem.solve(), block(mesh, solver="direct").solve())
    assert 0 < problem.iterations < 80


@pytest.mark.parametrize("facet", [P(2), RM(), Activation("sin")], ids=["P2", "RM", "sin"])
def test_other_facet_spaces_and_partial_supports(facet):
    def supports(V):
        rollers = DirichletBC(V, 0, "hole", direction=FacetNormal(V.mesh))
        return [rollers, DirichletBC(V.sub(1), 0.1, "bottom")]

    mesh = read_mesh(DATA / "meshes" / "plate_41_ascii.msh")
    assert_same(
        *(block(mesh, 0.3, facet, supports, solver=s).solve() for s in ("iterative", "direct"))
    )


@pytest.mark.parametrize(
    "family", ["triangles", pytest.param("Voronoi polygons", marks=pytest.mark.slow)]
)
def test_iterations_do_not_grow(family):
    problems = [block(FAMILIES[family](n), solver="iterative") for n in (8, 16, 32, 64)]
    counts = [problem.solve() and problem.iterations for problem in problems]
    assert max(counts) < 1.3 * counts[0]


@pytest.mark.parametrize(("nu", "iterates"), [(0.3, True), (0.49, False), (0.4999, False)])
def test_the_default_goes_by_size_and_material(nu, iterates, monkeypatch):
    mesh = UnitSquareMesh(12, 12)
    small = block(mesh, nu)
    expected = small.solve()
    monkeypatch.setitem(choice._LARGE, 2, 1500)
    large = block(mesh, nu)
    assert_same(large.solve(), expected)
    assert (small.iterations, large.iterations > 0) == (0, iterates)
    assert_same(block(mesh, nu, solver="iterative").solve(), expected)


def test_no_convergence_gives_the_residual_and_the_default_goes_on(monkeypatch):
    mesh = UnitSquareMesh(8, 8)
    with pytest.raises(
        SolverError, match=r"after 2 iterations, the relative residual is \d.*direct"
    ):
        block(mesh, solver="iterative", max_iterations=2).solve()
    monkeypatch.setitem(choice._LARGE, 2, 10)
    assert_same(block(mesh, max_iterations=2).solve(), block(mesh, solver="direct").solve())


def test_a_direct_solve_that_cannot_fit_is_refused_and_the_default_iterates(monkeypatch):
    mesh = UnitSquareMesh(32, 32)
    expected = block(mesh).solve()
    assert direct.available_memory() > 1e8
    monkeypatch.setattr(direct, "available_memory", lambda: 5e6)
    with pytest.raises(SolverError, match=r"needs .* GB.*iterative"):
        block(mesh, solver="direct").solve()
    assert_same(block(mesh).solve(), expected)


def test_free_motions_are_refused():
    sliding = block(
        UnitSquareMesh(6, 6),
        supports=lambda V: DirichletBC(V.sub(0), 0, "left"),
        solver="iterative",
    )
    with pytest.warns(GwgWarning, match="crack"):
        loose = block(read_mesh(DATA / "meshes" / "not_fragmented_41.msh"), solver="iterative")
    for problem in (sliding, loose):
        with pytest.raises(SolverError, match="free to move"):
            problem.solve()


def test_a_problem_that_is_not_symmetric_is_refused():
    V = WeakSpace(UnitSquareMesh(3, 3), P(1), P(1))
    a = poisson_form(V) + weak_grad(TrialFunction(V))[0] * TestFunction(V).interior * dx
    with pytest.raises(SolverError, match="symmetric positive definite"):
        solve(a == 0, bcs=DirichletBC(V, x), solver="iterative")
