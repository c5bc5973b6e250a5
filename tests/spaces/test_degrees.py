"""A degree for each cell: P(degrees)."""

import json
import pickle
import tracemalloc
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgform import *
from gwgform.errors import DataError
from schemes import (
    DATA,
    elasticity_form,
    poisson_form,
    polynomial_field,
    random_function,
    ring,
    stokes_problem,
    x,
    y,
)
from small_cases import assert_agrees, forms, small_mesh

slow = pytest.mark.slow


def drawn(mesh, lowest, highest, seed=0):
    """Degrees in a random order, among which each occurs."""
    cycle = np.resize(np.arange(lowest, highest + 1), mesh.num_cells)
    return np.random.default_rng(seed).permutation(cycle)


def on_facets(mesh, degrees):
    return [max(degrees[cell] for cell in pair if cell >= 0) for pair in mesh.facet_cells.T]


@settings(max_examples=6)
@given(st.sampled_from([2, 3]), st.lists(st.integers(1, 4), min_size=3, max_size=3))
def test_each_cell_and_facet_has_its_own_dimension(dim, degrees):
    mesh, lower = small_mesh(dim), np.subtract(degrees, 1)
    V = WeakSpace(mesh, P(degrees), P(lower), (2,))
    in_cells = sum(comb(k + dim, dim) for k in degrees)
    on_sides = sum(comb(k + dim - 1, k) for k in on_facets(mesh, lower))
    assert (V.interior.num_dofs, V.facet.num_dofs) == (2 * in_cells, 2 * on_sides)
    assert len(Function(V).vector) == 2 * (in_cells + on_sides)


@pytest.mark.parametrize(
    ("degrees", "cause"),
    [
        ([1, 2, 3], "length 3.* 2 cells"),
        ([2, 2, 2, 2, 2], "length 5.* 2 cells"),
        (np.array([1.0, 2.0]), "float64"),
        (np.array([True, False]), "booleans"),
        ([2, True], "booleans"),
        (["1", "2"], "integer"),
        ([1, -1], "cell 1 is -1"),
        (np.array([1, 0], np.uint8) - 1, "cell 1 is 255"),
        ([31, 1], "cell 0 is 31"),
        ([[1, 2]], r"shape \(1, 2\)"),
        ([[1], [1, 2]], "lists"),
        ([], "shape"),
    ],
    ids=str,
)
def test_bad_degrees_are_named(degrees, cause):
    for space in (CellSpace, FacetSpace):
        with pytest.raises(FormError, match=f"degrees.*{cause}"):
            space(UnitSquareMesh(1, 1), P(degrees))


def test_other_elements_take_no_array():
    for element in (Q, RT):
        with pytest.raises(FormError, match="Only P"):
            element([1, 2])


def test_a_space_keeps_its_degrees_and_equal_arrays_give_equal_spaces():
    mesh, degrees = UnitSquareMesh(1, 1), np.array([1, 2])
    element = P(degrees)
    degrees[0] = 0
    V = CellSpace(mesh, element)
    assert V == CellSpace(mesh, P([1, 2])) != CellSpace(mesh, P([2, 1]))
    with pytest.raises(ValueError, match="read-only"):
        element.degree[0] = 0
    assert pickle.loads(pickle.dumps(V)).num_dofs == 9
    assert WeakSpace(mesh, P([2, 2]), P([1, 1])) == WeakSpace(mesh, P(2), P(1))


def test_the_default_correction_is_one_degree_lower_in_each_cell():
    mesh, k = small_mesh(2), np.array([3, 0, 2])
    w = random_function(WeakSpace(mesh, P(k), P(k)))
    difference = weak_grad(w) - weak_grad(w, P([2, 0, 1]))
    assert assemble(difference**2 * dx) < 1e-20 * assemble(weak_grad(w) ** 2 * dx)


def test_poisson_against_the_direct_evaluator():
    k = np.array([1, 3, 2])
    assert_agrees(poisson_form(WeakSpace(small_mesh(2), P(k), P(k - 1))))


@slow
@pytest.mark.parametrize(("dim", "k"), [(2, [2, 3, 1]), (2, [3, 2, 4]), (3, [1, 2, 1])])
def test_the_language_against_the_direct_evaluator(dim, k, subtests):
    for name, form in forms(small_mesh(dim), np.array(k)).items():
        with subtests.test(name):
            assert_agrees(form, order=8 if dim == 2 else 5, tolerance=1e-10)


@slow
@pytest.mark.parametrize(
    "facet",
    [lambda k: P(k - 1) + RM(), lambda k: P(k - 1) + Tangential(P(k)), lambda k: P(k) + P(2)],
)
def test_sums_of_elements_against_the_direct_evaluator(facet):
    k = np.array([1, 3, 1])
    interior = P(k) + Span(lambda X: [X[0] ** 2 * X[1]])
    assert_agrees(elasticity_form(WeakSpace(small_mesh(2), interior, facet(k), (2,))))


@slow
def test_curved_cells_against_the_direct_evaluator():
    mesh = ring(1, 3)
    k = drawn(mesh, 1, 3)
    assert_agrees(poisson_form(WeakSpace(mesh, P(k), P(k - 1))), order=7, tolerance=1e-6)


@slow
def test_neighbours_against_the_direct_evaluator():
    mesh, k = small_mesh(2), np.array([1, 3, 0])
    V, n = WeakSpace(mesh, P(k), P(k)), FacetNormal(mesh)
    u, v, w = TrialFunction(V), TestFunction(V), random_function(V)
    assert_agrees(dot(avg(weak_grad(u)), jump(v.interior, n)) * dS)
    assert_agrees(neighbour(weak_gap(u)) * neighbour(v.interior) * ds_cell)
    assert_agrees(neighbour(weak_gap(w) + weak_grad(w)[0] + w.interior) * v.facet * ds_cell)


MESHES = {
    "triangles": lambda: UnitSquareMesh(3, 2),
    "polygons": lambda: refine(VoronoiMesh(6), [0]),
    "tetrahedra": lambda: UnitCubeMesh(2, 1, 1),
    "polyhedra": lambda: VoronoiMesh(6, dim=3),
    "curved": lambda: refine(ring(2, 3), [0]),
    "curved tetrahedra": lambda: read_mesh(DATA / "curved" / "tetra10.msh"),
}


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        pytest.param(name, solver, marks=[] if name == "triangles" else [slow])
        for name in MESHES
        for solver in ("direct", "iterative")
    ],
)
def test_polynomials_of_the_lowest_degree_are_exact(name, solver):
    mesh = MESHES[name]()
    k = drawn(mesh, 2, 3)
    exact = polynomial_field(mesh.dim, 1 if mesh.is_curved else 2)[0]
    V = WeakSpace(mesh, P(k), P(k - 1))
    load = -div(grad(exact, mesh.dim)) * TestFunction(V).interior * dx
    uh = solve(poisson_form(V) == load, bcs=DirichletBC(V, exact), solver=solver)
    # The two cells of a curved facet may integrate with different rules; see docs/spaces.md.
    has_two_rules = mesh.dim == 3 and mesh.is_curved
    assert errornorm(exact, uh, "H1") < (1e-6 if has_two_rules else 1e-8)


def test_a_high_degree_serves_where_it_is():
    """The solution is linear left of x = 1/2, and cubic right of it."""
    mesh = UnitSquareMesh(2, 2, "quadrilateral")
    k = np.where(mesh.cells.centroid[0] > 0.5, 3, 1)
    V, beyond = WeakSpace(mesh, P(k), P(k - 1)), conditional(x > 0.5, x - 0.5, 0)
    load, exact = -6 * beyond * TestFunction(V).interior * dx, y + beyond**3
    problem = LinearProblem(poisson_form(V), load, DirichletBC(V, exact))
    assert errornorm(exact, problem.solve()) < 1e-13
    assert problem.assemble()[0].shape == (1 + 3 * 3,) * 2


@slow
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_nearly_incompressible_elasticity_and_rollers(solver):
    mesh = UnitSquareMesh(4, 4)
    k, exact = drawn(mesh, 2, 4), as_vector([x**2, -2 * x * y])
    V = WeakSpace(mesh, P(k), P(k), (2,))
    load = -TestFunction(V).interior[0] * dx
    uh = solve(elasticity_form(V, lam=1e6) == load, bcs=DirichletBC(V, exact), solver=solver)
    assert errornorm(exact, uh) < 1e-7

    rollers = DirichletBC(V, 0, ["left", "bottom"], direction=FacetNormal(mesh))
    pull = TestFunction(V).facet[0] * ds("right")
    uh = solve(elasticity_form(V, lam=0) == pull, bcs=rollers, solver=solver)
    assert errornorm((x, 0), uh) < 1e-8


@slow
def test_stokes_with_both_solvers():
    mesh = UnitSquareMesh(4, 4)
    k = drawn(mesh, 1, 3)
    first, second = (stokes_problem(mesh, k, solver=s).solve() for s in ("direct", "iterative"))
    assert first.vector == pytest.approx(second.vector, abs=1e-7)
    assert assemble(weak_div(first.sub(0)) ** 2 * dx) < 1e-20


@slow
def test_newton_has_the_exact_tangent():
    mesh = ring(1, 3)
    k = drawn(mesh, 1, 3)
    V = WeakSpace(mesh, P(k), P(k))
    w, v, step = random_function(V), TestFunction(V), random_function(V, 1)
    F = dot(weak_grad(w), weak_grad(v)) * (2 + sin(w.interior)) * dx
    F += 5 * weak_gap(w) * weak_gap(v) * ds_cell
    slope, start, ends = assemble(derivative(F, w)) @ step.vector, w.copy(), []
    for sign in (1, -1):
        w.assign(start + sign * 1e-6 * step)
        ends.append(assemble(F))
    assert (ends[0] - ends[1]) / 2e-6 == pytest.approx(slope, abs=1e-7 * np.abs(slope).max())

    w.assign(0)
    solve(F == 0, w, bcs=DirichletBC(V, 0.5))
    assert errornorm(0.5, w) < 1e-9


@slow
def test_eigenvalues_of_the_square():
    mesh = UnitSquareMesh(4, 4)
    V = WeakSpace(mesh, P(drawn(mesh, 4, 6)), P(drawn(mesh, 4, 6)))
    mass = TrialFunction(V).interior * TestFunction(V).interior * dx
    values, _ = eigensolve(poisson_form(V), mass, count=3, bcs=DirichletBC(V, 0))
    assert values == pytest.approx(np.pi**2 * np.array([2, 5, 5]), rel=1e-4)


@slow
@pytest.mark.parametrize("marked", [[], [0, 7]])
@pytest.mark.parametrize("seed", range(3))
def test_periodic_facets_of_different_degrees(marked, seed):
    mesh = refine(UnitSquareMesh(3, 3, "quadrilateral"), marked)
    k, exact = drawn(mesh, 2, 4, seed), y**2 + 3 * x
    V = WeakSpace(mesh, P(k), P(k - 1))
    bcs = [PeriodicBC(V, "left", "right", 3), DirichletBC(V, exact, ["top", "bottom"])]
    uh = solve(poisson_form(V) == -2 * TestFunction(V).interior * dx, bcs=bcs)
    assert errornorm(exact, uh) < 1e-12


@slow
def test_neighbours_across_periodic_facets():
    mesh = UnitSquareMesh(3, 3, "quadrilateral")
    k = np.where(mesh.cells.centroid[0] < 0.3, 4, 2)
    V, exact = WeakSpace(mesh, P(k), P(k)), y**2
    u, v = TrialFunction(V), TestFunction(V)
    a = poisson_form(V) + jump(u.interior) * jump(v.interior) * dS
    bcs = [PeriodicBC(V, "left", "right"), DirichletBC(V, exact, ["top", "bottom"])]
    assert errornorm(exact, solve(a == -2 * v.interior * dx, bcs=bcs)) < 1e-12


@pytest.mark.parametrize("name", ["triangles", pytest.param("polyhedra", marks=slow)])
def test_the_way_to_a_refinement_and_back_changes_nothing(name):
    mesh = MESHES[name]()
    mesh.cell_data["k"] = k = drawn(mesh, 0, 1 + (name != "triangles"))
    finer, w = refine(mesh, [0, 3]), random_function(WeakSpace(mesh, P(k), P(k)))
    inherited = finer.cell_data["k"]
    moved = project(w, WeakSpace(finer, P(inherited), P(inherited)))
    assert project(moved, w.space).vector == pytest.approx(w.vector, abs=1e-11)


@slow
def test_curved_cells_keep_a_function_through_a_refinement():
    mesh = ring(1, 3)
    k = drawn(mesh, 1, 3)
    w, finer = random_function(CellSpace(mesh, P(k))), refine(mesh)
    moved = project(w, CellSpace(finer, P(np.repeat(k, 4))))
    assert project(moved, w.space).vector == pytest.approx(w.vector, abs=1e-10)


@slow
def test_values_pictures_and_files(tmp_path):
    mesh = UnitSquareMesh(2, 1, "quadrilateral")
    w = project(x**3, CellSpace(mesh, P([0, 3])))
    assert evaluate(w, [(0.1, 0.5), (0.9, 0.5)]) == pytest.approx([1 / 32, 0.729])
    assert project(lambda p: p[0] ** 3, w.space).vector == pytest.approx(w.vector, abs=1e-14)
    plot(w, tmp_path / "w.png")
    write_fields(tmp_path / "w.vtu", w=w)
    assert read_mesh(tmp_path / "w.vtu", merge=True).cells.measure.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["triangles", pytest.param("curved", marks=slow)])
def test_storing(name, tmp_path):
    mesh, path = MESHES[name](), tmp_path / "a.gwg"
    k = drawn(mesh, 1, 3)
    w = random_function(WeakSpace(mesh, P(k), P(k - 1), (2,)))
    save_functions(path, w=w)
    loaded = load_functions(path)["w"]
    assert np.array_equal(loaded.space.interior.element.degree, k)
    assert loaded.vector == pytest.approx(w.vector, abs=1e-9)
    with np.load(path) as file:
        entries = dict(file)
    assert json.loads(entries["header"].tobytes())["format"] == 2
    assert entries["function0/values0"].shape == (2, sum(comb(n + 2, 2) + 2 for n in k))

    with pytest.raises(FormError, match="does not lie in"):
        load_functions(path, w=WeakSpace(mesh, P(k - 1), P(k - 1), (2,)))
    entries["function0/counts0"][0] += 1
    np.savez(tmp_path / "b.npz", **entries)
    with pytest.raises(DataError, match="damaged"):
        load_functions(tmp_path / "b.npz")

    save_functions(path, w=Function(CellSpace(mesh, P(0 * k))))
    with np.load(path) as file:
        assert json.loads(file["header"].tobytes())["format"] == 1


def test_format_2():
    """u is x - y on a quarter ring, and p is x^3 on two squares of the degrees 0 and 3."""
    loaded = load_functions(DATA / "functions_2.gwg")
    assert loaded["u"].space.interior.element.degree.tolist() == [1, 2, 3, 1, 2, 3]
    assert errornorm(x - y, loaded["u"]) < 1e-12
    assert evaluate(loaded["p"], [(0.1, 0.5), (0.9, 0.5)]) == pytest.approx([1 / 32, 0.729])


@slow
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_few_cells_of_high_degree_take_little_memory(solver):
    def peak(few):
        mesh = UnitSquareMesh(60, 60, "quadrilateral")
        k = np.full(mesh.num_cells, 2)
        k[::1000] = few
        V = WeakSpace(mesh, P(k), P(k - 1))
        tracemalloc.start()
        try:
            load = TestFunction(V).interior * dx
            solve(poisson_form(V) == load, bcs=DirichletBC(V, 0), solver=solver)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(few=8) < 2 * peak(few=2)
