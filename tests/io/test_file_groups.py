"""The groups of a file: sets that share a key, the marker 0, and how sides are numbered."""

from itertools import combinations

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgform import *

RECTANGLE = [(0, 0, 0), (4, 0, 0), (4, 2, 0), (0, 2, 0)]
BOX = RECTANGLE + [(x, y, 6) for x, y, _ in RECTANGLE]
EDGE_MIDDLES = {4: [[2, 0], [4, 1], [2, 2], [0, 1]], 3: [[2, 0], [4, 1], [2, 1]]}


def middles(mesh, key):
    return sorted(mesh.facets.centroid[:, mesh.facet_groups[key]].T.round(12).tolist())


def read_text(folder, name, text):
    (folder / name).write_text(text)
    return read_mesh(folder / name)


def read_exodus(folder, points, blocks, side_sets=(), **arrays):
    """`blocks` are (type, table) and `side_sets` (elements, sides). Both are numbered from 1."""
    with h5py.File(folder / "a.e", "w") as file:
        file["num_dim"], file["coord"] = np.zeros(3), np.transpose(points).astype(float)
        file["eb_prop1"], file["ss_prop1"] = (1 + np.arange(len(s)) for s in (blocks, side_sets))
        for number, (name, table) in enumerate(blocks, 1):
            file[f"connect{number}"] = table
            file[f"connect{number}"].attrs["elem_type"] = name
        for number, (elements, sides) in enumerate(side_sets, 1):
            file[f"elem_ss{number}"], file[f"side_ss{number}"] = elements, sides
        for name, array in arrays.items():
            file[name] = array
        # Far more than may be unpacked, but never read.
        for name in ("vals_elem_var1eb1", "attrib1"):
            file.create_dataset(name, (10**9,), float, chunks=True)
    return read_mesh(folder / "a.e")


@pytest.mark.parametrize(
    ("name", "corners", "first_edge"), [("SHELL4", 4, 3), ("TRISHELL3", 3, 3), ("QUAD4", 4, 1)]
)
def test_exodus_edges(name, corners, first_edge, tmp_path):
    blocks = [(name, [1 + np.arange(corners)])]
    side_sets = [([1], [first_edge + edge]) for edge in range(corners)]
    mesh = read_exodus(tmp_path, RECTANGLE, blocks, side_sets)
    assert [middles(mesh, 1 + edge)[0] for edge in range(corners)] == EDGE_MIDDLES[corners]
    with pytest.raises(MeshError, match=f"side {first_edge + corners}"):
        read_exodus(tmp_path, RECTANGLE, blocks, [([1], [first_edge + corners])])


def test_exodus_triangles_with_three_coordinates(tmp_path):
    blocks, right_and_top = [("TRI3", [[1, 2, 3], [1, 3, 4]])], [[2, 2], [4, 1]]
    as_shells = read_exodus(tmp_path, RECTANGLE, blocks, [([1, 2], [4, 4]), ([1], [3])])
    assert (middles(as_shells, 1), middles(as_shells, 2)) == (right_and_top, [[2, 0]])
    with pytest.warns(GwgWarning, match="taken as their edges"):
        as_plane = read_exodus(tmp_path, RECTANGLE, blocks, [([1, 2], [2, 2])])
    assert middles(as_plane, 1) == right_and_top
    with pytest.warns(GwgWarning, match="faces of flat cells"):
        assert not read_exodus(tmp_path, RECTANGLE, blocks, [([1, 2], [1, 1])]).facet_groups


def test_exodus_sets_with_one_number(tmp_path):
    points = BOX + [(x, y, 12) for x, y, _ in RECTANGLE]
    blocks = [("HEX8", [range(1, 9), range(5, 13)]), ("SHELL4", [[1, 2, 3, 4]])]
    others = {"els_prop1": [1], "elem_els1": [2], "ns_prop1": [1], "node_ns1": [5, 6, 9, 10]}
    mesh = read_exodus(tmp_path, points, blocks, [([1], [2]), ([2], [6])], **others)
    assert middles(mesh, 2) == middles(mesh, "side_set.2") == [[2, 1, 12]]
    assert middles(mesh, "block.2") == [[2, 1, 0]]
    assert (middles(mesh, 1), middles(mesh, "node_set.1")) == ([[4, 1, 3]], [[2, 0, 9]])
    assert [mesh.cell_groups[key].tolist() for key in (1, "element_set.1")] == [[0, 1], [1]]


def deck(points, name, more):
    nodes = "".join(f"{i},{x},{y},{z}\n" for i, (x, y, z) in enumerate(points, 1))
    corners = ",".join(str(i + 1) for i in range(len(points)))
    return f"*Node\n{nodes}*Element,type={name},elset=E\n1,{corners}\n{more}"


@pytest.mark.parametrize(
    ("name", "edges", "faces"),
    [
        ("S4R", "S3 S4 S5 S6", "S1 S2 SPOS"),
        ("S3", "S3 S4 S5", "S1 SNEG"),
        ("M3D4", "S3 S4 S5 S6", "S2"),
        ("S4", "E1 E2 E3 E4", ","),
        ("CPS4", "S1 S2 S3 S4", "S5 S6 SN"),
        ("CPE3", "S1 S2 S3", "SP"),
    ],
)
def test_sides_of_shells_and_plane_elements(name, edges, faces, tmp_path):
    edges, faces = edges.split(), faces.split()
    surfaces = "".join(f"*Surface,name=edge{side}\nE,{side}\n" for side in edges)
    surfaces += "".join(f"*Surface,name=face{i}\nE,{side}\n" for i, side in enumerate(faces))
    mesh = read_text(tmp_path, "a.inp", deck(RECTANGLE[: len(edges)], name, surfaces))
    assert [middles(mesh, f"edge{side}")[0] for side in edges] == EDGE_MIDDLES[len(edges)]
    assert len(mesh.facet_groups) == len(edges) and len(mesh.cell_groups) == 1 + len(faces)


def test_a_shell_on_a_solid_and_sets_with_one_name(tmp_path):
    more = "*Element,type=S4,elset=Top\n2,1,2,3,4\n*Surface,name=Top\n1,S2\n"
    more += "*Surface,name=skin\n2,S1\n*Surface,name=rim\n2,S4\n"
    more += "*Nset,nset=N\n1\n*Surface,name=N,type=NODE\n2\n"
    mesh = read_text(tmp_path, "a.inp", deck(BOX, "C3D8", more))
    assert middles(mesh, "Top") == [[2, 1, 6]]
    assert middles(mesh, "elset.Top") == middles(mesh, "skin") == [[2, 1, 0]]
    assert mesh.line_groups["rim"][:, 1].tolist() == [[4, 1, 0]]
    assert [mesh.point_groups[key][:, 0].tolist() for key in ("N", "node_surface.N")] == [[0], [4]]

    with pytest.warns(GwgWarning, match="nset.Top"):
        mesh = read_text(tmp_path, "a.inp", deck(BOX, "C3D8", more + "*Nset,nset=Top\n1,5\n"))
    assert "Top" not in mesh.point_groups and len(mesh.point_groups["nset.Top"]) == 2
    with pytest.warns(GwgWarning, match="side E1"):
        read_text(tmp_path, "a.inp", deck(BOX, "C3D8", "*Surface,name=edge\n1,E1\n"))


def dolfin_mesh(points, cells, domains=""):
    def items(tag, names, rows):
        pairs = (zip(["index", *names], [i, *row], strict=False) for i, row in enumerate(rows))
        return "".join(f"<{tag} " + " ".join(f'{k}="{v}"' for k, v in p) + "/>" for p in pairs)

    name = {3: "triangle", 4: "tetrahedron"}[len(cells[0])]
    return (
        f'<dolfin><mesh celltype="{name}" dim="{len(points[0])}">'
        f"<vertices>{items('vertex', 'xyz', points)}</vertices>"
        f"<cells>{items(name, ['v0', 'v1', 'v2', 'v3'], cells)}</cells>{domains}</mesh></dolfin>"
    )


def read_with_facet_region(folder, mesh, marker, is_older, seed):
    """The mesh, shuffled, with the `marker` of each facet's middle in a file beside it."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(mesh.points))
    points = mesh.points[order]
    cells = random.permutation(order.argsort()[mesh.cells.vertices.tolist()]).tolist()
    # A cell's facet i lies opposite its vertex i, of those in ascending order.
    met = [f for cell in cells for f in list(combinations(sorted(cell), mesh.dim))[::-1]]
    facets = list(dict.fromkeys(met)) if is_older else sorted(set(met))
    entities = "".join(
        f'<entity index="{i}" value="{int(marker(points[list(facet)].mean(axis=0)))}"/>'
        for i, facet in enumerate(facets)
    )
    function = f'<mesh_function type="uint" dim="{mesh.dim - 1}">{entities}</mesh_function>'
    (folder / "a_facet_region.xml").write_text(f"<dolfin>{function}</dolfin>")
    return read_text(folder, "a.xml", dolfin_mesh(points, cells))


MARKERS = {
    "sides": lambda x: (x[0] == 0) + 2 * (x[1] == 1),
    "interface": lambda x: 7 * (x[0] == 0.5),
    "no zero": lambda x: 9 - (x[0] == 0.5) - 2 * (x[0] == 1),
}


@settings(max_examples=6, derandomize=True, deadline=None)
@given(dim=st.sampled_from([2, 3]), seed=st.integers(0, 10**6))
@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize("name", MARKERS)
def test_both_of_dolfins_numberings(name, is_older, tmp_path_factory, dim, seed):
    square = UnitSquareMesh(4, 4) if dim == 2 else UnitCubeMesh(2, 2, 2)
    folder = tmp_path_factory.mktemp("dolfin")
    mesh = read_with_facet_region(folder, square, MARKERS[name], is_older, seed)
    expected = MARKERS[name](mesh.facets.centroid.round(12))
    assert set(mesh.facet_groups) == set(expected)
    for key in mesh.facet_groups:
        assert np.array_equal(mesh.facet_groups.mask(key), expected == key)


@pytest.mark.parametrize("is_older", [False, True])
def test_a_doubtful_numbering_is_warned_of(is_older, tmp_path):
    def slit(x):
        return x[0] == 0.5 and 0.25 < x[1] < 0.75

    with pytest.warns(GwgWarning, match="older" if is_older else "present"):
        mesh = read_with_facet_region(tmp_path, UnitSquareMesh(8, 8), slit, is_older, 0)
    assert all(map(slit, middles(mesh, 1)))


def test_dolfins_lists_of_markers(tmp_path):
    def read(*lists):
        domains = ""
        for values in lists:
            entries = (
                f'<value cell_index="0" local_entity="{i}" value="{value}"/>'
                for i, value in enumerate(values)
            )
            domains += f'<mesh_value_collection dim="1">{"".join(entries)}</mesh_value_collection>'
        text = dolfin_mesh([(0, 0), (4, 0), (0, 2)], [(0, 1, 2)], f"<domains>{domains}</domains>")
        mesh = read_text(tmp_path, "a.xml", text)
        return {key: middles(mesh, key) for key in mesh.facet_groups}

    slope, left, bottom = [[2, 1]], [[0, 1]], [[2, 0]]
    assert read([0, -3, 2**64 - 1]) == {0: slope, -3: left}
    assert read([2**64 - 2, 3 * 10**9, "2.0"]) == {-2: slope, 3 * 10**9: left, 2: bottom}
    assert read([1, 2, 5], [1, 5, 3]) == {
        **{1: slope, 2: left, 3: bottom},
        **{"domains.5": bottom, "domains_2.5": left},
    }
    with pytest.warns(GwgWarning, match="not whole numbers"):
        assert read([0.5, 1, 1]) == {}


def test_gmshs_physical_zero_needs_a_name(tmp_path):
    start = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    rest = "$Nodes\n3\n1 0 0 0\n2 4 0 0\n3 0 2 0\n$EndNodes\n"
    rest += "$Elements\n2\n1 1 2 0 1 1 2\n2 2 2 1 1 1 2 3\n$EndElements\n"
    assert 0 not in read_text(tmp_path, "a.msh", start + rest).facet_groups
    names = '$PhysicalNames\n1\n1 0 "floor"\n$EndPhysicalNames\n'
    mesh = read_text(tmp_path, "a.msh", start + names + rest)
    assert middles(mesh, 0) == middles(mesh, "floor") == [[2, 0]]


@pytest.mark.parametrize("inner, outer", [(0, 1), (1, 1)])
def test_markers_of_all_vertices_do_not_pin_them(tmp_path, inner, outer):
    square = UnitSquareMesh(2, 2)
    marks = np.where((square.points == 0.5).all(axis=1), inner, outer)
    marks[0] = 2
    lines = ["MeshVersionFormatted 2", "Dimension 2", "Vertices 9"]
    lines += [f"{a} {b} {mark}" for (a, b), mark in zip(square.points, marks, strict=True)]
    lines += ["Edges 1", "1 2 1", "Triangles 8"]
    lines += [f"{a + 1} {b + 1} {c + 1} 0" for a, b, c in square.cells.vertices.tolist()]
    moved = PerturbedMesh(read_text(tmp_path, "a.mesh", "\n".join([*lines, "End\n"])))
    assert (moved.points != square.points).any(axis=1).sum() == 1
    assert np.array_equal(moved.point_groups[inner], moved.points[marks == inner])


def test_vertex_markers_and_attributes(tmp_path):
    medit = "MeshVersionFormatted 2\nDimension 2\nVertices 3\n0 0 -1\n4 0 -1\n0 2 0\n"
    from_medit = read_text(tmp_path, "a.mesh", medit + "Triangles 1\n1 2 3 0\nEnd\n")
    (tmp_path / "a.node").write_text("3 2 0 1\n1 0 0 -1\n2 4 0 -1\n3 0 2 0\n")
    from_triangle = read_text(tmp_path, "a.ele", "1 3 1\n1 1 2 3 0\n")
    for mesh in (from_medit, from_triangle):
        assert (list(mesh.cell_groups), middles(mesh, -1)) == ([0], [[2, 0]])
        assert mesh.point_groups[0].tolist() == [[0, 2]]
    with pytest.warns(GwgWarning, match="not whole numbers"):
        mesh = read_text(tmp_path, "a.ele", "1 3 1\n1 1 2 3 1.5\n")
    assert not mesh.cell_groups and mesh.cell_data["attribute 1"].tolist() == [1.5]
