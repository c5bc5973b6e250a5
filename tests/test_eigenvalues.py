"""Eigenvalues against closed forms and published values."""

import numpy as np
import pytest

from gwgform import *
from schemes import elasticity_form, l_shape, poisson_form


def mass(V):
    return inner(TrialFunction(V), TestFunction(V)) * dx


def test_the_l_shape():
    mesh = l_shape(4)
    for _ in range(4):
        mesh = refine(mesh, np.linalg.norm(mesh.cells.centroid, axis=0) < mesh.cells.diameter)
    V = WeakSpace(mesh, P(3), P(2))
    values, modes = eigensolve(poisson_form(V, 1), mass(V), DirichletBC(V, 0), count=3)
    assert values == pytest.approx([9.63972384, 15.19725193, 2 * np.pi**2], rel=1e-3)
    assert [[assemble(u * v * dx) for u in modes] for v in modes] == pytest.approx(np.eye(3))
    assert assemble(action(action(poisson_form(V), modes[1]), modes[1])) == pytest.approx(values[1])


@pytest.mark.parametrize(("n", "unit"), [(2, 1), (4, 1e-9), (4, 1e9)])
def test_a_free_square_with_double_eigenvalues(n, unit):
    V = WeakSpace(UnitSquareMesh(n, n, "quadrilateral"), P(5), P(5))
    values, _ = eigensolve(Constant(unit) * poisson_form(V), mass(V) / Constant(unit))
    assert values / (np.pi * unit) ** 2 == pytest.approx([0, 1, 1, 2, 4, 4], rel=1e-3, abs=1e-9)


def test_a_shift_and_periodic_conditions():
    V = WeakSpace(UnitSquareMesh(6, 6, "quadrilateral"), P(4), P(4))
    bcs = [PeriodicBC(V, "left", "right"), PeriodicBC(V, "bottom", "top")]
    values, _ = eigensolve(poisson_form(V), mass(V), bcs, count=8, shift=60)
    assert values / (2 * np.pi) ** 2 == pytest.approx([1] * 4 + [2] * 4, rel=1e-3)


def test_a_free_body_has_its_rigid_motions():
    V = WeakSpace(UnitCubeMesh(2, 2, 2, "hexahedron"), P(2), P(1), (3,))
    values, _ = eigensolve(elasticity_form(V, rho=16), mass(V), count=7)
    assert np.abs(values[:6]).max() < 1e-9 * values[6]


def test_a_mass_on_the_boundary_gives_steklovs_values():
    corners = [(0, 0), *((np.cos(t), np.sin(t)) for t in np.arange(8) * np.pi / 4)]
    disc = Mesh(corners, [[0, i, i % 8 + 1] for i in range(1, 9)])
    circle = SpatialCoordinate(disc) ** 2 - 1
    V = WeakSpace(refine(CurvedMesh(disc, {"on_boundary": circle}, degree=6)), P(3), P(3))
    u, v = TrialFunction(V), TestFunction(V)
    a = poisson_form(V) + 9 * weak_gap(u) * weak_gap(v) * ds_cell
    values, _ = eigensolve(a, u.facet * v.facet * ds, count=5)
    assert values == pytest.approx([0, 1, 1, 2, 2], abs=1e-4)


def test_mistakes():
    V = WeakSpace(UnitSquareMesh(1, 1), P(1), P(1))
    a, m, u, v = poisson_form(V), mass(V), TrialFunction(V), TestFunction(V)
    for cause, mistake in [
        ("only 6 eigenvalues", lambda: eigensolve(a, m, DirichletBC(V, 0), count=7)),
        ("a is not", lambda: eigensolve(a + weak_grad(u)[0] * v * dx, m)),
        ("never negative", lambda: eigensolve(a, -m)),
        ("two bilinear", lambda: eigensolve(a, v * dx)),
        ("count", lambda: eigensolve(a, m, count=0)),
    ]:
        with pytest.raises(GwgError, match=cause):
            mistake()
