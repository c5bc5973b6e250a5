"""`CurvedMesh(mesh)` finds the faces that a mesh stands for."""

import gmsh
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import ellipe

from gmsh_parts import FLAT, ROUND, meshed, occ
from gwgform import *
from gwgform.mesh.nodes import Nodes
from gwgform.mesh.shape.description import describe_facets
from parts import PARTS
from schemes import elasticity_form, mapped, polynomial_field, ring

QUICK = {("circle", 1), ("ellipse", 2), ("quarters", 1), ("fillets", 1), ("fillets", 2)}
QUICK |= {("cylinder", 2), ("sphere", 1), ("rounded disc", 1)}


def measures(mesh):
    return mesh.cells.measure.sum(), mesh.facets.measure[mesh.on_boundary].sum()


def faces_in_words(mesh):
    return describe_facets(mesh, np.flatnonzero(mesh.on_boundary))


def without_entities(mesh):
    mesh.facet_entities = 0 * mesh.facet_entities
    return mesh


def polygon_mesh(corners):
    return Mesh(corners, [range(len(corners))])


def largest_kink(mesh, where="on_boundary"):
    """The most by which the normals of the boundary differ at one node."""
    nodes = Nodes(mesh, 2, np.zeros(mesh.num_cells, int))
    _, numbers, normals = nodes.on_facets(mesh.facet_mask(where))
    normals, one = normals.reshape(mesh.dim, -1), np.zeros((mesh.dim, len(nodes)))
    one[:, numbers.ravel()] = normals
    return np.linalg.norm(one[:, numbers.ravel()] - normals, axis=0).max()


@pytest.mark.parametrize(
    ("name", "order"),
    [
        pytest.param(name, order, marks=[] if (name, order) in QUICK else [pytest.mark.slow])
        for name in ROUND
        for order in (1, 2)
    ],
)
@pytest.mark.filterwarnings("ignore:Curved cell.*The fault is slight")
def test_faces_of_every_kind_with_and_without_entities(name, order, tmp_path):
    part = ROUND[name]
    mesh = read_mesh(meshed(tmp_path / "part.msh", part.draw, order))
    for _ in range(2):
        assert measures(CurvedMesh(mesh)) == pytest.approx((part.measure, part.surface), rel=1e-5)
        assert part.faces in faces_in_words(mesh)
        without_entities(mesh)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", FLAT)
def test_polygons_stay_polygons(name, order, tmp_path):
    mesh = read_mesh(meshed(tmp_path / "part.msh", FLAT[name], order, lists_faces=False))
    bent = CurvedMesh(mesh)
    assert not bent.is_curved and np.array_equal(bent.points, mesh.points)
    assert bent.cells.measure == pytest.approx(mesh.cells.measure, rel=1e-14)


@pytest.mark.parametrize("name", ["fillets", "cylinder", "nut with a bore"])
def test_faces_are_groups_by_number_even_if_the_file_lists_none(name, tmp_path):
    listed, old, bare = (
        read_mesh(meshed(tmp_path / "part.msh", ROUND[name].draw, 1, 7, **options))
        for options in ({}, {"MshFileVersion": 2.2}, {"lists_faces": False})
    )
    areas = [
        {key: mesh.facets.measure[facets].sum() for key, facets in mesh.facet_groups.items()}
        for mesh in (listed, old, bare)
    ]
    assert sum(areas[0].values()) == pytest.approx(measures(listed)[1])
    assert areas[0] == pytest.approx(areas[1]) and areas[0] == pytest.approx(areas[2])
    assert list(listed.cell_groups) == [1] and list(bare.cell_groups) == [99]


def test_a_physical_point_keeps_its_number(tmp_path):
    def draw():
        occ.addRectangle(0, 0, 0, 4, 1)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(0, [2], 1)

    mesh = read_mesh(meshed(tmp_path / "part.msh", draw, 1, lists_faces=False))
    assert mesh.point_groups[1].tolist() == [[4, 0]] and list(mesh.facet_groups) == [2, 3, 4]


def test_entities_that_only_count_the_elements_are_none(tmp_path):
    angles, count = np.arange(24) * np.pi / 12, 24
    nodes = [f"{i + 1} {np.cos(a)} {np.sin(a)} 0" for i, a in enumerate(angles)] + ["25 0 0 0"]
    ends = [f"{i + 1} {(i + 1) % count + 1}" for i in range(count)]
    elements = [f"{i} 1 2 7 {i} {own}" for i, own in enumerate(ends, 1)]
    elements += [f"{count + i} 2 2 8 8 {own} 25" for i, own in enumerate(ends, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "25", *nodes, "$EndNodes"]
    lines += ["$Elements", "48", *elements, "$EndElements", ""]
    (tmp_path / "a.msh").write_text("\n".join(lines))
    assert measures(CurvedMesh(read_mesh(tmp_path / "a.msh")))[0] == pytest.approx(np.pi)


def test_half_circles_at_the_default_size(tmp_path):
    """Gmsh gives each 3 facets, which by their angles alone would be half a hexagon."""

    def draw():
        halves = [occ.addCircle(0, 0, 0, 1, angle1=a, angle2=a + np.pi) for a in (0, np.pi)]
        occ.addPlaneSurface([occ.addCurveLoop(halves)])

    mesh = read_mesh(meshed(tmp_path / "part.msh", draw, 1, 0))
    assert mesh.on_boundary.sum() == 6
    assert measures(CurvedMesh(mesh))[0] == pytest.approx(np.pi, rel=1e-5)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("is_refined", [False, True])
def test_an_interface_between_materials(order, is_refined, tmp_path):
    def draw():
        occ.fragment([(2, occ.addRectangle(0, 0, 0, 5, 5))], [(2, occ.addDisk(2, 2, 0, 1, 0.7))])

    mesh = without_entities(read_mesh(meshed(tmp_path / "part.msh", draw, order)))
    if is_refined:
        save_functions(tmp_path / "a.gwg", f=Function(CellSpace(refine(mesh), P(0))))
        mesh = refine(load_functions(tmp_path / "a.gwg")["f"].space.mesh, range(0, 99, 3))
    bent = CurvedMesh(mesh)
    areas = sorted(bent.cells.measure[cells].sum() for cells in bent.cell_groups.values())
    assert areas == pytest.approx([0.7 * np.pi, 25 - 0.7 * np.pi], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "peak"), [("unotch", 587.68), ("groove", 308.58)])
def test_the_peak_in_a_notch_settles(name, peak):
    """The peaks are NGSolve's, of orders 6 and 8 on the exact geometry."""
    mesh, peaks = CurvedMesh(read_mesh(PARTS / f"{name}.msh")), []
    for _ in range(7):
        model = Elasticity(mesh, Material(210e3, 0.3), plane="stress", degree=4)
        model.fix("x0", direction="x")
        model.fix("y0", direction="y")
        model.traction("end", (0, 100))
        value, spot = model.solve().peak
        peaks.append(value)
        distances = np.linalg.norm(mesh.cells.centroid.T - spot, axis=1)
        mesh = refine(mesh, distances < 1.5 * mesh.cells.diameter)
    assert peaks[-4:] == pytest.approx([peak] * 4, rel=0.005)


def block(cell, place, sizes=(1, 4, 3)):
    box = UnitCubeMesh(*sizes, cell)
    return mapped(box, np.transpose(place(*box.points.T)))


def pipe(r, angle, height):
    return (1 + r) * np.cos(angle), (1 + r) * np.sin(angle), height


def ball(r, angle, height):
    return *(np.cos(height) * np.array(pipe(r, angle, 0)[:2])), (1 + r) * np.sin(height)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 99),
    cell=st.sampled_from(["hexahedron", "tetrahedron"]),
    scale=st.sampled_from([1e-9, 1.0, 1e6]),
    shift=st.sampled_from([0.0, 1e5]),
)
def test_the_shape_does_not_depend_on_the_frame(seed, cell, scale, shift):
    mesh, rotation = block(cell, ball), Rotation.random(random_state=seed).as_matrix()
    bent = CurvedMesh(mapped(mesh, scale * (mesh.points @ rotation + shift)))
    assert measures(bent)[0] == pytest.approx(7 / 3 * np.sin(1) * scale**3, rel=1e-6)


@pytest.mark.parametrize("digits", ["{:.6g}", "{:.7g}", "single"])
def test_rounded_coordinates(digits):
    mesh = block("tetrahedron", pipe)
    points = mesh.points @ Rotation.from_rotvec([1, 2, 3]).as_matrix() + 10
    rounded = np.float32 if digits == "single" else np.vectorize(lambda x: float(digits.format(x)))
    mesh = mapped(mesh, rounded(points))
    assert faces_in_words(mesh) == "2 cylinders and 4 planes"
    assert measures(CurvedMesh(mesh))[0] == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(
    "cell", ["hexahedron", pytest.param("tetrahedron", marks=pytest.mark.slow)]
)
def test_refining_and_bending_in_any_order(cell):
    mesh = block(cell, pipe, (1, 4, 1))
    once = CurvedMesh(mesh)
    for other in (CurvedMesh(refine(mesh, [1])), refine(once, [1]), CurvedMesh(once)):
        assert measures(other) == pytest.approx((1.5, 8), rel=1e-6)
        assert other.facets.measure[other.facet_groups["left"]].sum() == pytest.approx(1)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_the_layers_of_a_thin_wall_bend_with_it(cell):
    """Its chords are 3.4 from the arcs, and its four layers 0.5 thick."""
    bent = CurvedMesh(ring(4, 3, (100, 102), degree=1, cell=cell))
    assert measures(bent)[0] == pytest.approx(101 * np.pi, rel=1e-5)
    assert (bent.cells.measure > 0).all()

    V, exact = WeakSpace(bent, P(1), P(1), (2,)), polynomial_field(2, 1)
    uh = solve(elasticity_form(V) == 0, bcs=DirichletBC(V, exact))
    assert errornorm(exact, uh) < 1e-8 * errornorm(exact, Function(V))


def test_a_curve_without_a_formula_comes_out_smooth():
    """r = 1 + cos(3 t) / 10 encloses the area pi (1 + 1 / 200)."""
    angles = (np.arange(30) + np.random.default_rng(0).uniform(-0.2, 0.2, 30)) * np.pi / 15
    radii = 1 + np.cos(3 * angles) / 10
    mesh = polygon_mesh(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    bent = CurvedMesh(mesh)
    assert faces_in_words(mesh) == "smooth curve" and largest_kink(bent) < 1e-4
    assert measures(bent)[0] == pytest.approx(1.005 * np.pi, rel=1e-5)


def test_a_face_without_a_formula_comes_out_smooth():
    def vase(r, angle, height):
        return pipe(r * (1 + 0.3 * height**3), angle, height)

    mesh = block("hexahedron", vase, (1, 5, 5))
    mesh.facet_entities = sum(
        number * mesh.facet_mask(key) for number, key in enumerate(mesh.facet_groups, 1)
    )
    exact = (3 + 1.2 / 4 + 0.09 / 7) / 2
    assert abs(measures(CurvedMesh(mesh))[0] - exact) < abs(measures(mesh)[0] - exact) / 10
    assert largest_kink(CurvedMesh(mesh), "right") < largest_kink(mesh, "right") / 100


@given(seed=st.integers(0, 99), teeth=st.integers(12, 30))
@settings(max_examples=5)
@pytest.mark.filterwarnings("ignore:The mesh has too few nodes")
def test_a_jagged_edge_stays(seed, teeth):
    heights = 1 + np.random.default_rng(seed).uniform(0.1, 0.2, teeth) * (np.arange(teeth) % 2)
    corners = np.vstack([np.c_[np.arange(teeth), heights], [(teeth - 1, 0), (0, 0)]])
    assert not CurvedMesh(polygon_mesh(corners)).is_curved


@pytest.mark.filterwarnings("ignore:The mesh has too few nodes")
@pytest.mark.parametrize("layers", [0, 1, 6])
@pytest.mark.parametrize(("width", "chamfer"), [(1, 0.5), (1.5, 0.6), (2, 0.4)])
def test_a_chamfered_bar_stays(width, chamfer, layers):
    quarter = np.array([(width, 1 - chamfer), (width - chamfer, 1)])
    section = np.vstack([quarter, quarter[::-1] * (-1, 1), -quarter, quarter[::-1] * (1, -1)])
    mesh = polygon_mesh(section)
    if layers:
        points = [(*corner, z) for z in range(layers + 1) for corner in [*section, (0, 0)]]
        wedges = np.array([(i, (i + 1) % 8, 8, i + 9, (i + 1) % 8 + 9, 17) for i in range(8)])
        mesh = Mesh(points, np.vstack([wedges + 9 * layer for layer in range(layers)]))
    assert not CurvedMesh(mesh).is_curved


@pytest.mark.filterwarnings("ignore:The mesh has too few nodes")
def test_the_staircase_round_marked_cells_stays():
    mesh = UnitCubeMesh(5, 5, 5)
    mesh.mark_cells("ball", lambda x: np.linalg.norm(x - 0.5, axis=0) < 0.3)
    assert not CurvedMesh(mesh).is_curved


def test_an_arc_whose_angles_drown_in_rounding():
    mesh = ring(1, 20, (3, 6), degree=1, cell="quadrilateral")
    mesh = mapped(
        mesh, np.vectorize(lambda x: float(f"{x:.6g}"))(mesh.points + np.array([1500, 0]))
    )
    assert describe_facets(mesh, mesh.facet_groups["left"]).startswith("circle of radius")
    length = CurvedMesh(mesh).facets.measure[mesh.facet_groups["left"]].sum()
    assert length == pytest.approx(1.5 * np.pi, rel=1e-3)


def test_a_chamfer_is_no_arc_although_its_corners_lie_on_one():
    with pytest.warns(GwgWarning, match=r"too few nodes .* at \(1.5, 1.5\)"):
        bent = CurvedMesh(polygon_mesh([(0, 0), (2, 0), (2, 1), (1, 2), (0, 2)]))
    assert not bent.is_curved


@pytest.mark.parametrize("order", [1, 2])
def test_an_arc_with_too_few_nodes_is_named_and_left(order, tmp_path):
    """Three nodes lie on some circle. Only a tangent or a right angle could bear that out."""

    def draw():
        points = [occ.addPoint(x, y, 0) for x, y in [(0, 0), (0.4, 0.2), (2, 0), (1, -3)]]
        sides = [occ.addSpline(points[:3]), occ.addLine(*points[2:]), occ.addLine(4, 1)]
        occ.addPlaneSurface([occ.addCurveLoop(sides)])

    path = meshed(tmp_path / "part.msh", draw, order, 0, MinimumCurveNodes=4 - order)
    mesh = read_mesh(path)
    with pytest.warns(GwgWarning, match="too few nodes.*Gmsh's number 1"):
        assert measures(CurvedMesh(mesh)) == pytest.approx(measures(mesh), rel=1e-13)


def test_an_arc_with_three_nodes_is_told_by_its_right_angles():
    mesh = ring(1, 1, cell="quadrilateral", degree=2)
    assert measures(CurvedMesh(mesh, degree=8))[0] == pytest.approx(0.75 * np.pi, rel=1e-6)


def test_a_bent_ellipse_has_its_length_at_a_higher_degree():
    angles = np.arange(11) * 2 * np.pi / 11 + 0.1
    bent = CurvedMesh(polygon_mesh(np.c_[1.1 * np.cos(angles), np.sin(angles)]), degree=9)
    assert measures(bent)[1] == pytest.approx(4.4 * ellipe(1 - 1 / 1.21), rel=1e-9)


@pytest.mark.parametrize("arguments", [(5,), ({},), (None, 0), (None, 2.5)])
def test_bad_arguments(arguments):
    with pytest.raises(MeshError, match="degree"):
        CurvedMesh(UnitSquareMesh(1, 1), *arguments)
