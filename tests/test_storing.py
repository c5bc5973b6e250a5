"""Saving and loading functions."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgform import *
from gwgform.errors import DataError
from schemes import DATA, ring, x, y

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
    ]:
        with pytest.raises(GwgError, match=cause):
            load_functions(path, u=space)


def test_bad_files(tmp_path):
    path, whole = tmp_path / "a.npz", (DATA / "functions_1.gwg").read_bytes()
    for damaged in (b"", b"text", whole[:-30], whole[:900] + b"\xff" * 50 + whole[950:]):
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="cut off or damaged"):
            load_functions(path)
    np.savez(path, header=np.frombuffer(json.dumps({"format": 2}).encode(), np.uint8))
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
