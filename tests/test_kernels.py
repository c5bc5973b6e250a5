"""Generated kernels against the direct evaluator."""

import ast
import os
import subprocess
import sys

import numpy as np
import pytest
import sympy

from direct_evaluator import evaluate_form
from gwgform import *
from gwgform_codegen.compiler import compile_family, compile_form
from schemes import elasticity_form, poisson_form, random_function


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


@pytest.mark.parametrize(
    ("dim", "interior", "facet", "correction", "Rb"),
    [
        (2, P(1), P(1), P(0), "Qb"),
        (2, P(1), RM(), P(0), "Qb"),
        (2, P(1), P(0), P(0), "I"),
        (2, P(3), P(2), P(2), "Qb"),
        (2, P(1), P(2), P(3), "I"),
        (2, Q(2), Q(1), Q(1), "Qb"),
        (2, RM(), Span(lambda X: [1, X[0], X[1]]), P(0), "Qb"),
        (2, P(1) + Span(lambda X: [(X[0] ** 2, X[0] * X[1])]), P(0) + RM(), P(1), "Qb"),
        (3, P(1), RM(), P(0), "Qb"),
        (3, P(2), P(1), P(1), "Qb"),
        pytest.param(3, Q(1), Q(1), P(0), "I", marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_elasticity(dim, interior, facet, correction, Rb):
    V = WeakSpace(small_mesh(dim), interior, facet, shape=(dim,))
    assert_agrees(elasticity_form(V, correction, lam=3.0, Rb=Rb))


@pytest.mark.parametrize("name", ["sin", "cos", "sigmoid", "tanh"])
def test_activations(name):
    mesh = small_mesh(2)
    V = WeakSpace(mesh, Activation(name, seed=3), P(1), shape=(2,))
    u, v, n = TrialFunction(V), TestFunction(V), FacetNormal(mesh)
    form = inner(grad(u.interior), grad(v.interior)) * dx(degree=16)
    form += dot(u.interior - u.facet, dot(grad(v.interior), n)) * ds_cell(degree=16)
    assert_agrees(form, order=9)
    # The default rules are not exact for these functions; this mesh has only three cells.
    assert_agrees(elasticity_form(V), order=9, tolerance=1e-4)


def forms(mesh):
    V, W = WeakSpace(mesh, P(2), P(1)), CellSpace(mesh, P(1), shape=(mesh.dim,))
    u, v, n, h = TrialFunction(V), TestFunction(V), FacetNormal(mesh), CellDiameter(mesh)
    x, known, wind = SpatialCoordinate(mesh), random_function(V), random_function(W, 1)
    by_cell = 2 + random_function(CellSpace(mesh, P(0)))
    by_facet = 2 + random_function(FacetSpace(mesh, P(0)))
    mean = lambda w: local_project(w, CellSpace(mesh, P(0)))  # noqa: E731

    def reconstruction(w):
        r, q = LocalFunctions(CellSpace(mesh, P(3)))
        stiffness = (inner(grad(r), grad(q)) + mean(r) * mean(q)) * dx
        load = (inner(grad(w.interior), grad(q)) + mean(w.interior) * q) * dx
        return local_solve(stiffness == load + (w.facet - w.interior) * dot(grad(q), n) * ds_cell)

    def mixed(w):
        space = MixedSpace(CellSpace(mesh, P(2)), CellSpace(mesh, P(0)))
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


@pytest.mark.parametrize("dim", [2, 3])
def test_the_language(dim, subtests):
    for name, form in forms(small_mesh(dim)).items():
        with subtests.test(name):
            assert_agrees(form)


def test_functions_of_data():
    mesh = small_mesh(2)
    x, y = SpatialCoordinate(mesh)
    terms = [
        tan(x / 2) / (1 + y) ** 3 - 1 / sqrt(2 + x),
        atan2(y + 1, x + 1) * exp(-x) - 2**y + (1 + x) ** -0.3,
        erf(x) + sympy.besselj(1, y) - sympy.sec(x / 2) * ln(2 + y),
        -(x - y) / (-(x + 2) * (y + 3)) - (x - 2) ** 5,
    ]
    for term in terms:
        assert_agrees(term * TestFunction(CellSpace(mesh, P(1))) * dx(degree=24), order=13)


def test_a_sweep_compiles_once():
    def run(n, lam, seed):
        V = WeakSpace(UnitSquareMesh(n, n), Activation("sin", seed=seed), RM(), shape=(2,))
        a, L = elasticity_form(V, lam=lam), dot((1, 0), TestFunction(V).interior) * dx
        solve(a == L, bcs=DirichletBC(V, (0, 0)))
        return (
            kernel_source(a),
            compile_form.cache_info().misses,
            compile_family.cache_info().misses,
        )

    first = run(2, 1e8, 0)
    assert all(run(*case) == first for case in [(3, 1e6, 1), (5, 1.0, 2)])


def test_source_is_plain_numpy_without_user_names():
    mesh = UnitSquareMesh(2, 2)
    mesh.mark_facets("__import__('os')", lambda p: p[0] < 1e-9)
    V = WeakSpace(mesh, Activation("sin"), P(0))
    data = Constant(1.0, name="secret") * Function(V, name="secret")
    source = kernel_source(data * TestFunction(V).facet * ds("__import__('os')"))
    assert "secret" not in source and "__import__" not in source and "np.sin" in source
    assert not any(isinstance(node, ast.For | ast.While) for node in ast.walk(ast.parse(source)))


@pytest.mark.slow
def test_source_is_the_same_in_every_process():
    script = (
        "from test_kernels import *\n"
        "print(*map(kernel_source, forms(small_mesh(2)).values()))\n"
        "V = WeakSpace(small_mesh(2), Activation('relu'), RM(), (2,))\n"
        "print(kernel_source(elasticity_form(V)))"
    )
    environment = {**os.environ, "PYTHONPATH": os.path.dirname(__file__)}
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=environment | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


def test_the_code_generator_stands_alone():
    script = "import sys, gwgform_codegen.compiler; assert 'gwgform' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
