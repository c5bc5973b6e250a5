"""Saving and loading functions."""

import io
import json
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgform import *
from gwgform.errors import DataError
from schemes import DATA, elasticity_form, ring, x, y

MESHES = {
    "Voronoi": lambda: VoronoiMesh(7),
    "curved and refined": lambda: refine(ring(1, 3), [0]),
    "warped hexahedra": lambda: PerturbedMesh(UnitCubeMesh(2, 2, 2, "hexahedron")),
    "warped on the boundary": lambda: Mesh(
        [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1.3], [0, 1, 1]],
        [range(8)],
    ),
    "warped polyhedra": lambda: PerturbedMesh(VoronoiMesh(9, dim=3), 0.05),
    "curved tetrahedra": lambda: read_mesh(DATA / "curved" / "tetra10.msh"),
}


def random_function(space):
    function = Function(space)
    function.vector = np.random.default_rng(0).standard_normal(space.num_dofs)
    return function


def assert_same(loaded, function):
    assert repr(loaded.space) == repr(function.space)
    assert loaded.vector == pytest.approx(function.vector, abs=1e-9)
    new, old = loaded.space.mesh, function.space.mesh
    assert new.cells.measure == pytest.approx(old.cells.measure, rel=1e-13)
    for groups, theirs in (
        (new.cell_groups, old.cell_groups),
        (new.facet_groups, old.facet_groups),
    ):
        assert list(groups) == list(theirs)
        assert all(np.array_equal(groups[key], theirs[key]) for key in theirs)


@pytest.mark.parametrize("name", MESHES)
def test_any_mesh(name, tmp_path):
    mesh = MESHES[name]()
    mesh.mark_cells(7, lambda p: p[0] < 0.5)
    uh = random_function(WeakSpace(mesh, Activation("sin", seed=3), P(1) + Activation("cos", 1)))
    save_functions(tmp_path / "a.gwg", u=uh)
    loaded = load_functions(tmp_path / "a.gwg")["u"]
    assert_same(loaded, uh)
    assert np.array_equal(loaded.space.mesh.face_keys, mesh.face_keys)


def test_any_space(tmp_path):
    mesh = ring(1, 3, cell="quadrilateral")
    functions = {
        "mixed": WeakSpace(mesh, Q(1), RM(), (2,)) * CellSpace(mesh, RT(1), (2,)),
        "joined": WeakSpace(mesh, P(1) + Activation("relu", 3, draw="uniform"), P(0), (2,)),
        "path": FacetSpace(UnitSquareMesh(1, 1), P(3), (2, 2)),
    }
    functions = {name: random_function(space) for name, space in functions.items()}
    save_functions(tmp_path / "a", **functions)
    loaded = load_functions(tmp_path / "a")
    assert loaded["mixed"].space.mesh is loaded["joined"].space.mesh
    for name, function in functions.items():
        assert_same(loaded[name], function)


SCALARS = st.sampled_from([P(0), P(1), P(3), Q(2), Activation("tanh", seed=1), Activation("relu")])
ELEMENTS = SCALARS | st.sampled_from([RM(), RT(0), RT(1), P(0) + RM()])


@settings(max_examples=12)
@given(st.sampled_from(["Voronoi", "curved and refined"]), ELEMENTS, ELEMENTS, st.booleans())
def test_nothing_changes_for_any_elements(tmp_path_factory, name, interior, facet, is_tangential):
    mesh, path = MESHES[name](), tmp_path_factory.mktemp("any") / "a.gwg"
    mesh.cell_data["age"] = np.arange(mesh.num_cells)
    facet = Tangential(facet) if is_tangential and not mesh.is_curved else facet
    uh = random_function(WeakSpace(mesh, interior, facet, (2,)))
    save_functions(path, u=uh)
    loaded = load_functions(path)["u"]
    assert_same(loaded, uh)
    assert np.array_equal(loaded.space.mesh.cell_data["age"], mesh.cell_data["age"])


def test_a_users_element_needs_its_space(tmp_path):
    mesh, path = VoronoiMesh(5), tmp_path / "a.gwg"
    V = CellSpace(mesh, Span(lambda X: [1, X[0] * X[1]]))
    uh = random_function(V)
    save_functions(path, u=uh, p=project(x, CellSpace(mesh, P(1))))
    with pytest.raises(FormError, match="u=V"):
        load_functions(path)
    loaded = load_functions(path, u=V)
    assert_same(loaded["u"], uh)
    assert loaded["p"].space.mesh is mesh
    for space, cause in [
        (CellSpace(mesh, Span(lambda X: [1, X[0]])), "does not lie in"),
        (FacetSpace(mesh, P(1)), "another kind"),
        (CellSpace(VoronoiMesh(5, seed=1), P(2)), "another mesh"),
        (CellSpace(mesh, P(2)), "do not determine"),
    ]:
        with pytest.raises(GwgError, match=cause):
            load_functions(path, u=space)


def test_another_space_is_right_or_refused(tmp_path):
    mesh, path = UnitCubeMesh(1, 1, 1), tmp_path / "a.gwg"
    linear, quadratic = (WeakSpace(mesh, P(k), P(k)) for k in (1, 2))
    save_functions(path, u=project(1 + x, linear), v=project(x * y, quadratic))
    richer = load_functions(path, u=quadratic)["u"]
    assert richer.vector == pytest.approx(project(1 + x, quadratic).vector, abs=1e-12)
    with pytest.raises(FormError, match="does not lie in"):
        load_functions(path, v=linear)
    save_functions(path, u=richer)
    assert errornorm(1 + x, load_functions(path, u=linear)["u"]) < 1e-12


def test_each_component_must_lie_in_the_other_space(tmp_path):
    mesh, path = UnitSquareMesh(2, 2), tmp_path / "a.gwg"
    quadratic, linear = (CellSpace(mesh, P(k), (2,)) for k in (2, 1))
    for outside in ((1e8 + x * y, 0), (1 + x, 1e-8 * x * y)):
        save_functions(path, u=project(outside, quadratic))
        with pytest.raises(FormError, match="does not lie in"):
            load_functions(path, u=linear)
    for inside in ((1e8 + x, 1e-3 * y), (1 + x, 1e-15 * x * y)):
        save_functions(path, u=project(inside, quadratic))
        assert errornorm(inside[0], load_functions(path, u=linear)["u"][0]) < 1e-6


def test_the_same_corners_with_other_arcs_are_another_mesh(tmp_path):
    save_functions(tmp_path / "a", u=project(x, CellSpace(ring(1, 3), P(1))))
    assert errornorm(x, load_functions(tmp_path / "a", u=CellSpace(ring(1, 3), P(1)))["u"]) < 1e-12
    with pytest.raises(MeshError, match="another mesh"):
        load_functions(tmp_path / "a", u=CellSpace(ring(1, 3, degree=4), P(1)))


def stored_and_loaded(mesh, path):
    save_functions(path, u=Function(CellSpace(mesh, P(0))))
    return load_functions(path)["u"].space.mesh


@pytest.mark.parametrize("name", ["Voronoi", "curved and refined", "warped on the boundary"])
def test_a_loaded_mesh_is_refined_like_the_original(name, tmp_path):
    mesh = refine(MESHES[name](), [0])
    mesh.point_groups["pin"] = mesh.points[:1].copy()
    if mesh.dim == 3:
        mesh.line_groups[4] = np.array([[[0, 0, 0], [0.25, 0, 0], [0.5, 0, 0]]])
    new, old = refine(stored_and_loaded(mesh, tmp_path / "a")), refine(mesh)
    assert np.array_equal(new.points, old.points)
    assert np.array_equal(new.cells.measure, old.cells.measure)
    np.testing.assert_equal(new.point_groups, old.point_groups)
    np.testing.assert_equal(new.line_groups, old.line_groups)
    np.testing.assert_equal(tuple(new.unrefined_boundary), tuple(old.unrefined_boundary))


def test_no_attribute_of_a_mesh_is_forgotten(tmp_path):
    mesh = MESHES["curved and refined"]()
    loaded = stored_and_loaded(mesh, tmp_path / "a")
    computed = {name for name, value in vars(Mesh).items() if hasattr(value, "__get__")}
    assert vars(mesh).keys() - vars(loaded).keys() <= {
        "origin",
        "_cell_of_input",
        "_part",
        *computed,
    }


@pytest.fixture(scope="module")
def sound_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "a.gwg"
    save_functions(path, u=project(x, CellSpace(refine(ring(1, 2), [0]), P(1))))
    return path


@pytest.mark.parametrize("count", [40, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_changed_byte_is_found_or_harmless(sound_file, count, tmp_path):
    path, whole, generator = tmp_path / "a.gwg", sound_file.read_bytes(), np.random.default_rng(0)
    expected, directory = load_functions(sound_file)["u"], whole.index(b"PK\x01\x02")
    for trial in range(count):
        damaged = bytearray(whole)
        damaged[generator.integers(directory * (trial % 2), len(whole))] ^= 1 << trial // 2 % 8
        path.write_bytes(damaged)
        try:
            loaded = load_functions(path)["u"]
        except DataError:
            continue
        assert_same(loaded, expected)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("mesh0/cells_sizes", lambda sizes: sizes * 10**12),
        ("mesh0/facets", lambda vertices: vertices + 10**12),
        ("mesh0/sides", lambda facets: np.roll(facets, 1)),
        ("mesh0/facet_group0", lambda members: -1 - members),
        ("mesh0/bulges", lambda bulges: bulges * 1e300),
        ("mesh0/lineage/roots", lambda roots: roots[:-1]),
        ("function0/values0", lambda values: values * np.nan),
        ("function0/values0", lambda values: values[:, :, 1:]),
    ],
)
def test_arrays_that_do_not_fit_each_other(sound_file, name, change, tmp_path):
    with np.load(sound_file) as archive:
        np.savez(tmp_path / "a.npz", **{**archive, name: change(archive[name])})
    with pytest.raises(GwgError):
        load_functions(tmp_path / "a.npz")


@pytest.mark.parametrize(("written", "cause"), [(80, "unpack"), (0, "damaged")])
def test_a_small_file_cannot_fill_the_memory(written, cause, tmp_path):
    """An array claims 80 MB, and has so many MB of zeros."""
    claim = io.BytesIO()
    layout = {"descr": "|u1", "fortran_order": False, "shape": (80 * 10**6,)}
    np.lib.format.write_array_header_1_0(claim, layout)
    with zipfile.ZipFile(tmp_path / "a", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("header.npy", claim.getvalue() + bytes(written * 10**6))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=cause):
            load_functions(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_bad_files(tmp_path):
    path, whole = tmp_path / "a.npz", (DATA / "functions_1.gwg").read_bytes()
    for damaged in (b"", b"text", whole[:-30], whole[:900] + b"\xff" * 50 + whole[950:]):
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="cut off or damaged"):
            load_functions(path)
    np.savez(path, header=np.frombuffer(json.dumps({"format": 3}).encode(), np.uint8))
    with pytest.raises(DataError, match="newer gwgform"):
        load_functions(path)
    with pytest.raises(DataError, match="Cannot read"):
        load_functions(tmp_path / "missing")
    with pytest.raises(FormError, match="not a Function"):
        save_functions(path, u=x)


def test_format_1():
    """u is (x y, x - y) on a quarter ring, and w is 3 on a box with a refined half."""
    loaded = load_functions(DATA / "functions_1.gwg")
    assert errornorm((x * y, x - y), loaded["u"]) < 1e-12
    assert errornorm(x - y, loaded["u"][1], "facet_L2") < 1e-12
    bore = assemble(1 * ds("left", domain=loaded["u"].space.mesh))
    assert bore == pytest.approx(np.pi / 2, rel=1e-3)
    assert assemble(loaded["w"] * dx) == pytest.approx(3)


def test_format_1_revision_1():
    """Each mesh has had its cell 0 refined. u is (-y, x) on a straight mesh of a quarter ring, p is
    x y on a curved one, and w is 3 on two cubes with a group of a line and one of a point.
    """
    loaded = load_functions(DATA / "functions_1_1.gwg")
    assert errornorm((-y, x), loaded["u"]) < 1e-12
    assert errornorm(x * y, loaded["p"]) < 1e-12
    assert assemble(loaded["w"] * dx) == pytest.approx(6)

    # The bore is still round for a roller, so the ring can turn.
    V = loaded["u"].space
    roller = DirichletBC(V, 0, "left", direction=FacetNormal(V.mesh))
    turned = solve(elasticity_form(V) == 0, bcs=[roller, DirichletBC(V, (-y, x), "bottom")])
    assert errornorm((-y, x), turned, "H1") < 1e-9

    # Cells with hanging nodes are still triangles and cubes.
    curved, cubes = (loaded[name].space.mesh for name in "pw")
    assert refine(curved).num_cells == 4 * curved.num_cells
    assert refine(cubes).num_cells == 8 * cubes.num_cells
    assert cubes.point_groups[7].tolist() == [[2, 1, 1]]
    assert cubes.line_groups["edge"][:, :, 0].tolist() == [[0, 0.25, 0.5], [0.5, 0.75, 1]]


def test_format_1_revision_2():
    """p is x on a regular octagon of radius 1, round a disc of radius 1/2.

    The mesh is Gmsh's, of first order, and has been refined in part.
    """
    p = load_functions(DATA / "functions_1_2.gwg")["p"]
    assert errornorm(x, p) < 1e-12
    bent = CurvedMesh(p.space.mesh)
    areas = sorted(bent.cells.measure[cells].sum() for cells in bent.cell_groups.values())
    assert areas == pytest.approx([np.pi / 4, np.sqrt(8) - np.pi / 4], rel=1e-5)
