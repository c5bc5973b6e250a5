"""Singular places of whole models, against what the theory of wedges says of them."""

import numpy as np
import pytest

from gwgform import *
from gwgform.language.snapshot import Snapshot
from gwgform.models.singular_places import singular_places

STEEL = Material(E=210e3, nu=0.3, expansion=1e-5)
INNER, EDGE = "in a sharp inner corner", "on the edge of a support"
# Williams' exponents for a notch of 270 degrees, and a clamped right angle in plane strain.
NOTCH, CLAMP = 1 - 0.5445, 1 - 0.7112


def found(model):
    """Return the cause, the exponent or "bounded", and the first point of each place."""
    return [
        (
            place.cause,
            "bounded" if place.is_bounded else round(place.exponent, 4),
            *place.points[:, 0].round(6).tolist(),
        )
        for place in singular_places(model)
    ]


def square(material=STEEL, **options):
    mesh = UnitSquareMesh(2, 2)
    mesh.mark_facets("half", lambda x: (x[1] > 0.99) & (x[0] < 0.5))
    mesh.mark_facets("rest", lambda x: (x[1] > 0.99) & (x[0] > 0.5))
    mesh.mark_cells("lower", lambda x: x[1] < 0.5)
    mesh.mark_cells("corner", lambda x: (x < 0.5).all(axis=0))
    return Elasticity(mesh, material, **options)


def l_shape(turn=((1, 0), (0, 1))):
    points = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)])
    return Mesh(points @ turn, [[0, 1, 2, 3], [0, 3, 4, 5], [0, 5, 6, 7]])


@pytest.mark.parametrize(("angle", "unit"), [(0, 1), (0.7, 1e-9), (4, 1e9)])
def test_a_notch_in_any_position_and_units(angle, unit):
    turn = unit * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    model = Elasticity(l_shape(turn), Material(E=1 / unit, nu=0.4999999))
    model.pressure("on_boundary", unit)
    assert found(model) == [(INNER, round(NOTCH, 4), 0, 0)]


def test_the_cells_of_a_place_are_all_that_touch_it():
    mesh = refine(refine(l_shape(), [0]), [0, 1, 2, 3])
    (place,) = singular_places(Elasticity(mesh, STEEL))
    assert place.cells.tolist() == sorted(mesh.locator.touching(np.zeros((2, 1)))[1])


@pytest.mark.filterwarnings("ignore::gwgform.GwgWarning")
def test_a_crack_with_coincident_nodes():
    points = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (1, -1), (1, 0)]
    mesh = Mesh(points, [[0, i, i + 1] for i in range(1, 6)])
    assert found(Elasticity(mesh, STEEL)) == [("at the tip of a crack", 0.5, 0, 0)]


def test_clamped_edges_and_planes_of_symmetry():
    model = square()
    model.fix("left", direction="x")
    model.fix("bottom", direction="normal")
    model.traction("top", (0, 1))
    model.temperature(100)
    assert found(model) == []
    model.fix("bottom")
    assert found(model) == [(EDGE, round(CLAMP, 4), 1, 0)]


def test_plane_stress_is_plane_strain_with_another_ratio():
    for kind in (Elasticity, Hyperelasticity):
        model = kind(UnitSquareMesh(1, 1), Material(E=1, nu=0.3 / 0.7), plane="stress")
        model.fix("left")
        assert found(model) == [(EDGE, round(CLAMP, 4), 0, y) for y in (0, 1)]


def test_a_roller_that_ends_on_a_flat_face_is_half_a_crack():
    model = square()
    model.fix("half", direction="y")
    assert found(model) == [(EDGE, 0.5, 0.5, 1)]


def test_the_end_of_a_support_inside_the_body_is_a_rigid_line_inclusion():
    model = square()
    model.mesh.mark_facets("line", lambda x: np.isclose(x[1], 0.5) & (x[0] < 0.5))
    model.fix("line")
    assert found(model) == [(EDGE, round(CLAMP, 4), 0, 0.5), (EDGE, 0.5, 0.5, 0.5)]


def test_the_end_of_a_pressure_is_a_jump_and_that_of_a_shear_load_a_logarithm():
    model = square()
    model.pressure("half", 1)
    assert found(model) == [("where a load ends", "bounded", 0.5, 1)]
    model.traction("rest", (0, -1))
    assert found(model) == []
    model.traction("half", (1, 0))
    assert found(model) == [
        ("where a shear load ends", 0, 0.5, 1),
        ("where a load ends", "bounded", 0, 1),
    ]
    model.fix("left", direction="x")
    assert found(model) == [("where a shear load ends", 0, x, 1) for x in (0, 0.5)]


def test_loads_that_belong_to_a_smooth_stress_give_no_place():
    model = square()
    (x, y), n = SpatialCoordinate(model.mesh), FacetNormal(model.mesh)
    model.traction("on_boundary", dot(as_matrix([[1 + y, 2], [2, x]]), n))
    model.traction("right", (0, y * (1 - y)))
    assert found(model) == []


def test_prescribed_displacements():
    model = square()
    x, y = SpatialCoordinate(model.mesh)
    model.fix("on_boundary", (x * y + y, 3 * x))
    assert found(model) == []
    model.fix("top", (x + 2, 3 * x))
    assert found(model) == [("where the prescribed displacement jumps", 1, x, 1) for x in (0, 1)]

    # Two rollers cannot change the right angle between them without shear.
    model = square()
    x, y = SpatialCoordinate(model.mesh)
    model.fix("left", y, "x")
    model.fix("bottom", -x, "y")
    assert found(model) == []
    model.fix("bottom", x, "y")
    assert found(model) == [("in a corner between supports", 0, 0, 0)]


def test_another_expansion_alone_gives_a_jump_at_a_free_edge_and_a_logarithm_at_a_corner():
    other = Material(E=210e3, nu=0.3, expansion=2e-5)
    model = square({None: STEEL, "corner": other})
    model.fix("left", direction="x")
    assert found(model) == []
    model.temperature(50)
    assert found(model) == [
        ("at a corner between materials", 0, 0.5, 0.5),
        ("where two materials meet the surface", "bounded", 0.5, 0),
    ]


def test_another_expansion_gives_a_logarithm_where_it_meets_a_free_edge_obliquely():
    mesh = Mesh([(0, 0), (2, 0), (4, 0), (4, 1), (3, 1), (0, 1)], [[0, 1, 4, 5], [1, 2, 3, 4]])
    mesh.mark_cells("left", lambda x: x[0] < 2)
    model = Elasticity(mesh, {None: STEEL, "left": Material(E=210e3, nu=0.3, expansion=2e-5)})
    model.temperature(50)
    cause = "where two materials meet the surface"
    assert found(model) == [(cause, 0, 2, 0), (cause, 0, 3, 1)]


def test_a_smooth_temperature_does_not_jump_between_groups():
    model = square()
    x, y = SpatialCoordinate(model.mesh)
    model.temperature(exp(-9 * (x + y)))
    assert found(model) == []


def test_a_soft_layer_on_a_rigid_one_is_clamped():
    model = square({None: STEEL, "lower": Material(E=1e15, nu=0.2)})
    model.fix("left", direction="x")
    assert found(model) == [("where two materials meet the surface", round(CLAMP, 4), 1, 0.5)]


def test_point_loads_and_pins():
    model = square(plane="axisymmetric")
    model.force([(0.0, 1.0), (0.5, 1.0)], (0, 1))
    model.fix((1.0, 0.0), direction="y")
    assert found(model) == [
        ("under a point load", 2, 0, 1),
        ("under a point load", 1, 0.5, 1),
        ("at a support on a point or a line", 1, 1, 0),
    ]
    assert singular_places(model)[-1].support is model.held[-1]


def test_a_frozen_model_keeps_its_loads():
    model, pressure = square(), Constant(1)
    model.pressure("half", pressure)
    frozen = model.frozen(Snapshot())
    pressure.assign(0)
    assert found(model) == []
    model.force((0.5, 0.0), (1, 0))
    assert found(frozen) == [("where a load ends", "bounded", 0.5, 1)]


@pytest.mark.parametrize("cells", ["tetrahedron", "hexahedron"])
def test_the_rim_of_a_clamped_face_is_one_place(cells):
    mesh = refine(UnitCubeMesh(2, 2, 2, cells), [0])
    model = Elasticity(mesh, STEEL)
    model.fix("z == 0")
    model.pressure("z == 1", 1)
    (place,) = singular_places(model)
    assert (place.cause, place.exponent) == (EDGE, pytest.approx(CLAMP, abs=5e-5))
    x, y, z = mesh.points.T
    on_rim = (z == 0) & (x * (1 - x) * y * (1 - y) == 0)
    assert sorted(place.points.T.tolist()) == sorted(mesh.points[on_rim].tolist())


def test_shear_along_an_edge_that_ends_there_gives_a_logarithm_only_on_a_flat_face():
    model = Elasticity(UnitCubeMesh(2, 1, 1, "hexahedron"), STEEL)
    model.traction("(z == 1) & (x <= 0.5)", (0, 1, 0))
    unbounded = [place for place in singular_places(model) if not place.is_bounded]
    assert [place.points.T.tolist() for place in unbounded] == [[[0.5, 0, 1], [0.5, 1, 1]]]


@pytest.mark.filterwarnings("ignore::gwgform.GwgWarning")
@pytest.mark.parametrize(("dim", "shared"), [(2, 1), (3, 1), (3, 2)])
def test_bodies_that_touch_in_a_vertex_or_an_edge(dim, shared):
    one = np.vstack([np.zeros(dim), np.eye(dim)])
    cells = [range(dim + 1), [*range(shared), *range(dim + 1 + shared, 2 * dim + 2)]]
    (place,) = singular_places(Elasticity(Mesh(np.vstack([one, -one]), cells), STEEL))
    assert place.cause == "where bodies touch in a point or a line"
    assert place.points.T.tolist() == one[:shared].tolist() and place.cells.tolist() == [0, 1]


def ring(angles, wobble=0):
    """Return a ring, or a part of one, with flat facets."""
    circle = np.c_[np.cos(angles), np.sin(angles)]
    inner = circle * (1 + wobble * np.cos(7 * angles))[:, None]
    n = len(angles)
    return Mesh(
        np.vstack([inner, 2 * circle]), [[i, i + 1, n + i + 1, n + i] for i in range(n - 1)]
    )


def test_the_vertices_of_an_arc_are_no_corners():
    mesh = ring(np.linspace(0, np.pi / 2, 7))
    for each in (mesh, refine(mesh), bent := CurvedMesh(mesh), refine(bent, [0])):
        model = Elasticity(each, STEEL)
        model.fix("x < 1e-9", direction="x")
        model.fix("y < 1e-9", direction="y")
        model.fix("x**2 + y**2 > 3.9", 0.1, "normal")
        model.pressure("x**2 + y**2 < 1.01", 1)
        assert found(model) == []


def test_kinks_that_may_stand_for_a_bend_are_in_doubt():
    model = Elasticity(ring(np.array([0, 0.3, 0.7, 1.0]), wobble=0.01), STEEL)
    places = singular_places(model)
    assert [(place.cause, place.is_in_doubt) for place in places] == [(INNER, True)] * 2
