"""Conditions in x, y and z in place of facet groups."""

import json
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from gwgform import *
from gwgform.cli.main import main
from gwgform.models.supports import split_places
from schemes import DATA, ring

x, y, z = sympy.symbols("x y z")
STEEL = Material(E=100, nu=0)


def taken(mesh, where):
    return mesh.facet_mask(split_places(mesh, where)[0])


def measure(mesh, where):
    return mesh.facets.measure[taken(mesh, where)].sum()


@pytest.mark.parametrize(
    ("where", "length"),
    [
        ("x < 1e-12", 1),
        ("x == 1", 1),
        ("x = 1", 1),
        ("-x >= 0", 1),
        ("y <= 0 and 0.3 <= x <= 0.7", 0.4),  # the vertices there are 3 * 0.1 and 7 * 0.1
        ("y < 1e-6 & x > 0.45 | x == 0", 1.5),
        ("not x > 0 || ~(y < 1)", 2),
        ("x != 0 && y == 0", 0.9),
        ("abs(x - 0.5) == 0.5", 2),
        ("sqrt(x^2 + y^2) <= 0.5", 1),
        ("sqrt(x - 0.55) < 1", 1.8),
        ("atan2(y, x - 1) == pi / 4 or max(x, y) < 0.15", 0.2),
        ("1e9 * y == 1e9", 1),
        ("1 < 2", 4),
        (x < 1e-6, 1),
        (sympy.Eq(y, 1) & ~((x < 0.45) & (x > 0.05)), 0.5),
        (["left", "x == 0", y > 0.99], 2),
    ],
    ids=str,
)
def test_what_a_condition_takes(where, length):
    assert measure(UnitSquareMesh(10, 10), where) == pytest.approx(length)


@given(scale=st.integers(-9, 9), shift=st.floats(-1e3, 1e3))
def test_equality_follows_the_size_and_place_of_the_mesh(scale, shift):
    unit = 10.0**scale
    mesh = RectangleMesh((shift * unit, 0), ((shift + 3) * unit, unit), 3, 2)
    assert np.array_equal(taken(mesh, f"x == {shift * unit + 3 * unit}"), mesh.facet_mask("right"))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("x > 2", r"takes no facet.*\(0, 0\) to \(1, 1\)"),
        ("x == 0.5", "takes no facet"),
        ("z < 1", "only x and y"),
        (x < sympy.Symbol("a"), "holds a"),
        ("x <", "no facet group 'x <'.*not a condition"),
        ("x < 1 and y", "y is no comparison"),
        ("__import__('os').getpid() > 0", "is unknown"),
        ("x < 9^9^9", "exponent"),
        (x == 0, "sympy.Eq"),
        ("lefd", "Its facet groups are"),
    ],
    ids=str,
)
def test_bad_conditions(where, message):
    with pytest.raises(MeshError, match=message):
        Elasticity(UnitSquareMesh(2, 2), STEEL).fix(where)


def test_a_group_of_that_name_wins():
    mesh = UnitSquareMesh(2, 2)
    mesh.mark_facets("x < 0.1", lambda p: p[1] > 0.99)
    assert np.array_equal(taken(mesh, "x < 0.1"), mesh.facet_mask("top"))


def test_a_warped_face_is_taken_whole_by_its_corners():
    points = [(i, j, k) for k in (0, 1) for i, j in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    points[6] = (1, 1, 1.4)
    mesh = Mesh(points, [list(range(8))])
    assert taken(mesh, "z > 0.9 and (x - 0.5)^2 > 0.2").sum() == 4  # the centre does not meet it
    with pytest.raises(MeshError, match="takes no facet"):
        taken(mesh, "0.9 < z < 1.2")  # two of the triangles do


def test_a_bar_is_held_and_pulled_by_conditions():
    mesh = UnitSquareMesh(3, 3)
    groups, (X, Y) = list(mesh.facet_groups), SpatialCoordinate(mesh)
    model = Elasticity(mesh, STEEL, degree=1)
    model.fix(X < 1e-6)
    model.traction("x == 1", (1, 0))
    model.force(["x >= 1", (X > 0.99) & (Y < 0.5)], (2, 0))
    model.pressure(x > 0.99, -3)
    solution = pickle.loads(pickle.dumps(model.solve()))
    assert evaluate(solution.displacement, (1, 0.5))[0] == pytest.approx([0.06, 0])
    for where in (X < 1e-6, "x == 0", "left"):
        assert solution.reaction(where) == pytest.approx([-6, 0])
    assert solution.reaction_moment("x == 0") == pytest.approx([0, 0, 3])
    assert list(mesh.facet_groups) == list(refine(mesh).facet_groups) == groups


@pytest.mark.parametrize(
    "mesh",
    [UnitSquareMesh(4, 4), refine(UnitSquareMesh(2, 2)), UnitCubeMesh(4, 1, 1, "hexahedron")],
)
def test_a_finer_model_has_the_same_faces(mesh):
    model, where = Elasticity(mesh, STEEL, degree=1), "y == 0 and x < 0.45"
    model.fix(where)
    for _ in range(2):
        model = model.remade(refine(model.mesh, model.mesh.cells.centroid[0] < 0.6), 1)
    assert model.mesh.facets.measure[model.supports[0].facets()].sum() == pytest.approx(0.25)
    assert measure(model.mesh, "y <= 0 and x <= 0.45") == pytest.approx(0.25)


def test_a_finer_model_keeps_a_curved_face_that_bulges_out_of_the_condition():
    ring = CurvedMesh(UnitSquareMesh(1, 1), {"right": (x + 1) ** 2 + (y - 0.5) ** 2 - 4.25})
    model = Elasticity(ring, STEEL, degree=1)
    model.fix("x == 1")
    finer = model.remade(refine(ring), 1)
    assert np.array_equal(finer.supports[0].facets(), finer.mesh.facet_groups["right"])


@pytest.mark.slow
def test_the_load_stays_the_same_on_the_way_to_an_accuracy():
    model = Elasticity(mesh := UnitSquareMesh(4, 4), Material(1, 0.3), degree=5)
    model.fix("y == 0", direction="y")
    model.fix("x == 0", direction="x")
    model.pressure("y == 1 and x < 0.7", 1)
    solution = model.solve(accuracy=1e-3, probes=[(0.6, 0.95)])
    assert solution.mesh.num_cells > mesh.num_cells
    assert solution.reaction("y == 0")[1] == pytest.approx(0.5)


@pytest.mark.slow
def test_large_strains_of_a_body_of_revolution():
    rod = Hyperelasticity(UnitSquareMesh(2, 2), Material(mu=1, lam=0), plane="axisymmetric")
    rod.fix("y == 0", direction="y")
    rod.traction("y == 1", (0, 1.5))
    solution = rod.solve()
    assert evaluate(solution.displacement, (0.5, 1))[0] == pytest.approx([0, 1], abs=1e-7)
    assert solution.reaction("y == 0")[1] == pytest.approx(-1.5 * np.pi)


def test_the_command_takes_conditions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = ["elasticity", str(DATA / "meshes" / "two_materials_41.msh"), "--E", "100", "--nu", "0"]
    job += ["--degree", "1", "--fix", "-x>=0", "--force", "-x < -1.99", "3, 0", "--json", "a.json"]
    assert main(job) == 0
    reactions = json.loads((tmp_path / "a.json").read_text())["reactions"]
    assert reactions == {"-x>=0": pytest.approx([-3, 0])}


def test_alternatives_do_not_take_the_wall_between_them():
    plate = UnitCubeMesh(2, 2, 1, "hexahedron")
    assert measure(plate, "z == 0 or z == 1") == pytest.approx(2)
    assert measure(plate, "z == 0 and (x < 0.3 or x > 0.2)") == pytest.approx(1)


def test_a_round_face_is_taken_whole_after_refining():
    mesh = ring(1, 6, degree=1)
    for finer in (refine(mesh, [0, 5]), refine(mesh)):
        assert np.array_equal(taken(finer, "x^2 + y^2 == 1"), finer.facet_mask("left"))
