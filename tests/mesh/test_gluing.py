"""Bodies that were meshed apart, joined by `read_mesh(path, glue=True)`."""

import json
import re
import warnings

import gmsh
import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gwgform import *
from gwgform.cli.main import main
from gwgform.mesh.gluing.glue import glued
from schemes import poisson_form

KINDS = {
    "triangles": lambda n: UnitSquareMesh(n, n),
    "quadrilaterals": lambda n: UnitSquareMesh(n, n, "quadrilateral"),
    "polygons": lambda n: VoronoiMesh(3 * n, seed=n),
    "tetrahedra": lambda n: UnitCubeMesh(n, n, n),
    "hexahedra": lambda n: UnitCubeMesh(n, n, n, "hexahedron"),
    "warped": lambda n: PerturbedMesh(UnitCubeMesh(n, n, 2, "hexahedron")),
    "polyhedra": lambda n: VoronoiMesh(3 * n, dim=3, seed=n),
    "non-convex": lambda n: NonConvexMesh(min(n, 2), dim=3),
}
PLANE_KINDS, SOLID_KINDS = list(KINDS)[:3], list(KINDS)[3:]
BASE = (0, 0, 0), (1, 1, 1)
# The boxes of the bodies, and the area and the length of all joints. 2D drops the first axis.
LAYOUTS = {
    "flush": ([BASE, ((0, 0, 1), (1, 1, 2))], 1, 1),
    "small on large": ([BASE, ((0.3, 0.35, 1), (0.45, 0.45, 1.2))], 0.015, 0.1),
    "overhanging": ([BASE, ((0.5, 0.3, 1), (1.5, 1.3, 2))], 0.35, 0.7),
    "three at an edge": ([BASE, ((0, 0, 1), (1, 0.5, 2)), ((0, 0.5, 1), (1, 1, 2))], 2, 2),
}


def in_digits(count):
    return np.vectorize(lambda number: float(f"{number:.{count}g}"))


# How a file stores the coordinates of a part of size one, and the error that an area gets from it.
STORAGE = {
    "double": (lambda points: points, 1e-12),
    "tiny": (lambda points: points, 1e-12),
    "far": (lambda points: points + 1e5, 1e-8),
    "single": (lambda points: points.astype(np.float32), 1e-5),
    "7 digits": (in_digits(7), 1e-4),
    "6 digits": (in_digits(6), 1e-3),
}


def apart(bodies, placed=lambda points: points):
    """Return one mesh of some meshes of the unit box, each moved to its box (lower, upper)."""
    points, cells = [], []
    for mesh, box in bodies:
        lower, upper = np.array(box)[:, -mesh.dim :]
        first, faces = sum(map(len, points)), mesh.outward_faces()
        points.append(lower + np.array(mesh.points) * (upper - lower))
        for cell in range(mesh.num_cells):
            sides = range(*mesh.cell_facets.offsets[cell : cell + 2])
            is_standard = mesh.is_standard[cell]
            by_faces = [faces[side] + first for side in sides]
            cells.append(mesh.cells.vertices[cell] + first if is_standard else by_faces)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GwgWarning)
        return Mesh(placed(np.vstack(points)), cells)


def with_messages(make, *arguments, **options):
    with pytest.warns(GwgWarning) as caught:
        mesh = make(*arguments, **options)
    return mesh, [str(each.message) for each in caught]


def glued_quietly(mesh):
    result, messages = with_messages(glued, mesh)
    assert len(messages) == 1 and messages[0].startswith("Glued"), messages
    return result


def blocks(n, m, shift=(0, 0, 0)):
    """Return a cube of tetrahedra under one of hexahedra, not yet glued."""
    upper = np.add([(0, 0, 1), (1, 1, 2)], shift)
    return apart([(KINDS["tetrahedra"](n), BASE), (KINDS["hexahedra"](m), upper)])


def surface(mesh):
    return mesh.facets.measure[mesh.on_boundary].sum()


def poisson_error(mesh, exact, degree):
    # A curved facet holds linear fields only from degree 1 on.
    V = WeakSpace(mesh, P(degree), P(max(degree - 1, mesh.is_curved * 1)))
    load = -div(grad(exact)) * TestFunction(V).interior * dx
    uh = solve(poisson_form(V) == load, bcs=DirichletBC(V, exact))
    return np.sqrt(assemble((uh.interior - exact) ** 2 * dx) / mesh.cells.measure.sum())


def patch_error(mesh, degree=1):
    x, centre = SpatialCoordinate(mesh), mesh.cells.centroid[:, 0]
    linear = sum((i + 1) * (x[i] - Constant(centre[i])) for i in range(mesh.dim))
    return poisson_error(mesh, (linear / Constant(3 * mesh.cells.extent)) ** degree, degree)


def check_any_bodies(data):
    kinds = data.draw(st.sampled_from([PLANE_KINDS, SOLID_KINDS, SOLID_KINDS]))
    boxes, area, length = LAYOUTS[data.draw(st.sampled_from(list(LAYOUTS)))]
    storage = data.draw(st.sampled_from(list(STORAGE)))
    (stored, error), scale = STORAGE[storage], 1e-9 if storage == "tiny" else 1
    meshes = [KINDS[data.draw(st.sampled_from(kinds))](data.draw(st.integers(1, 3))) for _ in boxes]
    dim, turn = meshes[0].dim, data.draw(st.tuples(*[st.integers(-3, 3)] * 3))
    rotation = Rotation.from_rotvec(np.multiply(turn, [dim - 2, dim - 2, 1])).as_matrix()
    old = apart(zip(meshes, boxes, strict=True), lambda x: stored(scale * x @ rotation[:dim, :dim]))

    mesh = glued_quietly(old)
    joined = (surface(old) - surface(mesh)) / 2 / scale ** (dim - 1)
    assert joined == pytest.approx(area if dim == 3 else length, abs=error)
    assert mesh.cells.measure == pytest.approx(old.cells.measure, rel=10 * error, abs=0)
    assert mesh.pieces.max() == 0
    assert patch_error(mesh) < (1e-9 if storage == "far" else 1e-12)
    assert surface(refine(mesh)) == pytest.approx(surface(mesh), rel=1e-8, abs=0)


@settings(max_examples=6)
@given(st.data())
def test_any_bodies_become_one(data):
    check_any_bodies(data)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_many_bodies_become_one(data):
    check_any_bodies(data)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_tetrahedra_on_hexahedra_pass_the_patch_test(degree):
    assert patch_error(glued_quietly(blocks(2, 3)), degree) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_tetrahedra_on_hexahedra_converge_at_full_order(degree):
    errors = []
    for n in (4, 8):
        mesh = glued_quietly(blocks(n, 3 * n // 2))
        x, y, z = SpatialCoordinate(mesh)
        errors.append(poisson_error(mesh, sin(2 * x + y) * exp(y / 2) * cos(2 * z - 1), degree))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.1)


def test_matching_cells_stay_standard():
    old = apart((KINDS["hexahedra"](2), box) for box in LAYOUTS["flush"][0])
    mesh = glued_quietly(old)
    assert mesh.is_box.all()
    assert mesh.num_facets == BoxMesh((0, 0, 0), (1, 1, 2), 2, 2, 4, "hexahedron").num_facets


def test_a_vertex_within_rounding_of_an_edge_leaves_no_sliver():
    mesh = glued_quietly(blocks(2, 4, (np.pi * 1e-8, -np.e * 1e-7, np.pi * 1e-8)))
    # The least is a quarter of a hexahedron's face, which snapping has warped.
    assert mesh.facets.measure.min() == pytest.approx(1 / 64, rel=1e-5)


def test_islands_in_one_facet_leave_the_rest_as_boundary():
    cube = KINDS["hexahedra"](1)
    corners = [(0.1, 0.1), (0.6, 0.2), (0.3, 0.3), (0, 0.6)]  # the third touches the first
    small = [(cube, ((x, y, 1), (x + 0.2, y + 0.2, 1.2))) for x, y in corners]
    mesh = glued_quietly(apart([(cube, BASE), *small]))
    assert surface(mesh) == pytest.approx(6 + 4 * 4 * 0.04, rel=1e-13)
    assert patch_error(mesh) < 1e-12


def test_hanging_nodes_within_one_body_are_listed():
    points = [(0, 0), (1, 0), (1, 2), (0, 2), (2, 0), (2, 1), (1, 1), (2, 2), (2, 3), (0, 3)]
    with pytest.warns(GwgWarning, match="crack.*glue=True"):
        old = Mesh(points, [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 2], [3, 2, 7, 8, 9]])
    assert surface(glued_quietly(old)) == pytest.approx(10)


def sheared_energy(mesh, solver):
    mesh.mark_facets("base", lambda x: x[2] < 1e-9)
    mesh.mark_facets("lid", lambda x: x[2] > 2 - 1e-9)
    model = Elasticity(mesh, Material(E=1, nu=0.49999))
    model.fix("base")
    model.traction("lid", (1, 0, 0))
    return model.solve(solver=solver).energy()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_tiny_pieces_do_not_change_a_nearly_incompressible_answer(solver):
    mesh = glued_quietly(blocks(2, 2, (np.pi * 3e-6, -np.e * 1e-5, 0)))
    assert mesh.facets.measure.min() < 1e-9
    flush = sheared_energy(glued_quietly(blocks(2, 2)), "direct")
    assert sheared_energy(mesh, solver) == pytest.approx(flush, rel=1e-5)


def number_after(words, message):
    return float(re.search(words + r" ([-+.\de]*\d)", message)[1])


@pytest.mark.parametrize(
    ("lift", "words"),
    [(1e-4, "gap of"), (0.02, "gap of"), (-1e-3, "overlap by"), (-0.3, "overlap by")],
)
def test_gaps_and_overlaps_are_named_with_their_size(lift, words):
    mesh, (summary, miss, *cracks) = with_messages(glued, blocks(3, 2, (0, 0, lift)))
    assert summary.startswith("Nothing was glued") and mesh.pieces.max() == 1
    assert number_after(words, miss) == pytest.approx(abs(lift), rel=1e-2)
    assert abs(number_after(r"At \(\S+ \S+", miss) - 1) <= 1.001 * abs(lift)
    assert len(cracks) == (lift < 0) and "glue" not in "".join(cracks)


@pytest.mark.parametrize("shift", [(0, 0, 0.5), (1, 0, 0), (1, 1, 0)])
def test_bodies_that_share_no_area_are_left(shift):
    old = blocks(2, 3, shift)
    mesh, messages = with_messages(glued, old)
    assert mesh is old and len(messages) == 1 and messages[0].startswith("Nothing was glued")


@pytest.mark.parametrize("kind", ["quadrilaterals", "hexahedra"])
def test_overlapping_bodies_on_a_third_are_refused(kind):
    boxes = [BASE, ((0, 0, 1), (1, 0.6, 2)), ((0, 0.5, 1), (1, 1, 2))]
    with pytest.raises(MeshError, match=r"more than two lie on one another.*overlap by 0\.1,"):
        glued(apart((KINDS[kind](2), box) for box in boxes))


@pytest.mark.slow
def test_a_joint_of_ten_thousand_facets_a_side():
    lower, upper = UnitCubeMesh(71, 71, 1), UnitCubeMesh(100, 100, 1, "hexahedron")
    old = apart([(lower, ((0, 0, -0.02), (1, 1, 0))), (upper, ((0, 0, 0), (1, 1, 0.02)))])
    assert surface(glued_quietly(old)) == pytest.approx(2.16, rel=1e-12)


def half_cylinder_on_plate(occ):
    occ.addBox(0, 0, 0, 1, 1, 0.4)
    occ.intersect(
        [(3, occ.addCylinder(0.5, 0.2, 0.4, 0, 0.6, 0, 0.35))],
        [(3, occ.addBox(0, 0, 0.4, 1, 1, 1))],
    )


def boss_on_plate(occ):
    occ.addBox(0, 0, 0, 1, 1, 0.4)
    occ.addCylinder(0.5, 0.5, 0.4, 0, 0, 0.4, 0.3)


def shaft_in_plate(occ):
    hole = occ.addCylinder(0.5, 0.5, -1, 0, 0, 3, 0.3)
    occ.cut([(3, occ.addBox(0, 0, 0, 1, 1, 0.2))], [(3, hole)])
    occ.addCylinder(0.5, 0.5, 0, 0, 0, 0.2, 0.3)


def meshed(path, draw, order=2, sizes=(0.45, 0.27)):
    """Mesh the solids "plate" and "part" apart. Faces, lines and points are groups by number."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        for solid, name, size in zip(
            gmsh.model.getEntities(3), ("plate", "part"), sizes, strict=True
        ):
            gmsh.model.addPhysicalGroup(3, solid[1:], name=name)
            gmsh.model.mesh.setSize(gmsh.model.getBoundary([solid], recursive=True), size)
        for dim in range(3):
            for _, tag in gmsh.model.getEntities(dim):
                gmsh.model.addPhysicalGroup(dim, [tag], 100 * (2 - dim) + tag)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.fixture(scope="module")
def half_cylinder(tmp_path_factory):
    """The file, its mesh with the crack, and its glued mesh."""
    path = meshed(tmp_path_factory.mktemp("glue") / "half.msh", half_cylinder_on_plate)
    with pytest.warns(GwgWarning, match="crack.*glue=True or --glue"):
        old = read_mesh(path)
    mesh, messages = with_messages(read_mesh, path, glue=True)
    assert messages == [
        "Glued 1 joint: the body 'plate = 1' and the body 'part = 2' around (0.5, 0.5, 0.4), over "
        "an area of 0.42."
    ]
    return path, old, mesh


def test_curved_cells_keep_their_shape(half_cylinder):
    _, old, mesh = half_cylinder
    assert (mesh.cells.is_curved & ~mesh.is_standard).any() and not mesh.is_first_order
    assert mesh.cells.measure == pytest.approx(old.cells.measure, rel=1e-12)
    assert mesh.cells.centroid == pytest.approx(old.cells.centroid, abs=1e-13)
    assert patch_error(mesh) < 1e-12


def test_groups_are_kept(half_cylinder):
    _, old, mesh = half_cylinder
    assert np.array_equal(mesh.cell_groups["part"], old.cell_groups["part"])
    for key, members in old.facet_groups.items():
        area = mesh.facets.measure[mesh.facet_groups[key]].sum()
        covered = 0.7 * 0.6 * (key == 6)  # the top of the plate keeps only what is exposed
        assert area == pytest.approx(old.facets.measure[members].sum() - covered, rel=1e-12)
    for facet in np.flatnonzero(mesh.on_boundary):
        assert facet in mesh.facet_groups[mesh.facet_entities[facet]]
    for key, points in old.point_groups.items():
        assert np.array_equal(mesh.point_groups[key], points)
    for key, lines in old.line_groups.items():
        own, theirs = (each[:, 2] - each[:, 0] for each in (mesh.line_groups[key], lines))
        assert own.sum(axis=0) == pytest.approx(theirs.sum(axis=0), abs=1e-13)
    assert sum(map(len, mesh.line_groups.values())) > sum(map(len, old.line_groups.values()))


@pytest.mark.slow
def test_a_glued_mesh_is_refined_stored_written_and_drawn(half_cylinder, tmp_path):
    mesh = half_cylinder[2]
    fine = refine(mesh, ~mesh.is_standard)
    assert fine.cells.measure.sum() == pytest.approx(mesh.cells.measure.sum(), rel=1e-12)
    assert patch_error(fine) < 1e-12
    for each in (mesh, fine):
        height = project(SpatialCoordinate(each)[2], CellSpace(each, P(1)))
        save_functions(tmp_path / "height.npz", height=height)
        loaded = load_functions(tmp_path / "height.npz")["height"]
        assert assemble(loaded * dx) == pytest.approx(assemble(height * dx), rel=1e-13)
        write_fields(tmp_path / "height.vtu", height=height)
        assert (
            f'NumberOfCells="{each.num_cells}"'.encode() in (tmp_path / "height.vtu").read_bytes()
        )
        plot(height, tmp_path / "height.png")
        assert (tmp_path / "height.png").read_bytes().startswith(b"\x89PNG")


def test_rounding_does_not_make_a_joint_of_second_order_curved(tmp_path):
    def turned(occ):
        half_cylinder_on_plate(occ)
        occ.rotate(occ.getEntities(3), 0, 0, 0, 1, 2, 3, 0.7)

    path = meshed(tmp_path / "rounded.msh", turned)
    path.write_text(re.sub(r"\d\.\d{7,}", lambda x: f"{float(x[0]):.6g}", path.read_text()))
    mesh, (message,) = with_messages(read_mesh, path, glue=True)
    assert number_after("area of", message) == pytest.approx(0.42, abs=2e-5)
    assert patch_error(mesh) < 1e-12


def test_nodes_off_the_middle_of_a_straight_edge_keep_the_shape(half_cylinder, tmp_path):
    data = meshio.read(half_cylinder[0])
    cells = np.vstack([block.data for block in data.cells if block.type == "tetra10"])
    for middle, ends in enumerate([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)], 4):
        x, y, z = data.points[cells[:, ends]].T
        is_on_rim = (np.isclose(x, 0.15) & np.isclose(z, 0.4)).all(axis=0)
        data.points[cells[is_on_rim, middle], 1] = (y.mean(axis=0) + np.ptp(y, axis=0) / 8)[
            is_on_rim
        ]
    meshio.write_points_cells(tmp_path / "uneven.vtu", data.points, [("tetra10", cells)])
    old, _ = with_messages(read_mesh, tmp_path / "uneven.vtu")
    mesh, _ = with_messages(read_mesh, tmp_path / "uneven.vtu", glue=True)
    assert mesh.pieces.max() == 0
    assert mesh.cells.measure == pytest.approx(old.cells.measure, rel=1e-12)


def test_a_joint_with_curved_edges_is_refused_unless_its_facets_match(tmp_path):
    with pytest.raises(MeshError, match=r"0\.4\) cannot be glued.*curved edge.*curved=False"):
        read_mesh(meshed(tmp_path / "boss.msh", boss_on_plate), glue=True)

    data = meshio.read(tmp_path / "boss.msh")
    boss = [block.data for block in data.cells if block.type == "tetra10"][1]
    points = np.vstack([data.points, data.points * (1, 1, -1) + (0, 0, 0.8)])
    cells = [("tetra10", np.vstack([boss, boss + len(data.points)]))]
    meshio.write_points_cells(tmp_path / "mirrored.vtu", points, cells)
    mesh, (message,) = with_messages(read_mesh, tmp_path / "mirrored.vtu", glue=True)
    assert number_after("area of", message) == pytest.approx(np.pi * 0.09, rel=2e-3)
    assert mesh.is_standard.all() and patch_error(mesh) < 1e-12


@pytest.mark.slow
def test_curved_faces_that_touch_are_named(tmp_path):
    path = meshed(tmp_path / "shaft.msh", shaft_in_plate, sizes=(0.25, 0.17))
    mesh, messages = with_messages(read_mesh, path, glue=True)
    assert mesh.pieces.max() == 1
    assert re.search("'plate = 1' and the body 'part = 2' touch.* along a curved face", messages[1])


def test_a_condition_takes_the_pieces_beside_a_joint():
    rib = UnitSquareMesh(1, 1), ((0, 0.45, 1), (0, 0.55, 2))
    mesh, _ = with_messages(glued, apart([(UnitSquareMesh(1, 1), BASE), rib]))
    model = Elasticity(mesh, Material(E=1, nu=0))
    assert assemble(1 * model.facets("y == 1 and x <= 0.45", mesh)) == pytest.approx(0.45)


@pytest.mark.slow
def test_a_glued_boss_is_made_round_and_folds_are_named(tmp_path):
    path = meshed(tmp_path / "boss.msh", boss_on_plate, order=1, sizes=(0.3, 0.15))
    bent, messages = with_messages(CurvedMesh, with_messages(read_mesh, path, glue=True)[0])
    assert bent.cells.measure.sum() == pytest.approx(0.4 + 0.036 * np.pi, rel=1e-6)
    assert any("folded" in message and "fuse" in message for message in messages)


@pytest.mark.slow
def test_a_glued_boss_turns_on_its_rollers(tmp_path):
    path = meshed(tmp_path / "boss.msh", boss_on_plate, order=1, sizes=(0.3, 0.15))
    mesh, _ = with_messages(read_mesh, path, glue=True)
    mesh.mark_facets("base", lambda x: x[2] < 1e-9)
    x, y, _ = SpatialCoordinate(mesh)
    model = Elasticity(mesh, Material(E=1, nu=0.3))
    model.fix("base", as_vector([0.5 - y, x - 0.5, 0]) / 1000)
    model.fix(7, direction="normal")
    # A boss that was caught would have an energy of about 1e-8.
    assert model.solve().energy() < 1e-14


@pytest.mark.slow
def test_the_command_glues_and_says_so(half_cylinder, tmp_path):
    job = f"--glue --E 1 --nu 0.3 --fix 5 --body-force 0,0,1e-3 --degree 2 -o {tmp_path}/a.vtu"
    main(["elasticity", str(half_cylinder[0]), *job.split(), "--json", str(tmp_path / "a.json")])
    summary = json.loads((tmp_path / "a.json").read_text())
    assert any("Glued 1 joint" in text for text in summary["warnings"])
    volume = 0.4 + np.pi * 0.35**2 * 0.3
    assert summary["reactions"]["5"][2] == pytest.approx(-1e-3 * volume, rel=1e-3)
