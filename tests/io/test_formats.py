"""The constructs of each format that bear on geometry, cells and groups."""

import gzip
import unicodedata

import meshio
import numpy as np
import pytest
import scipy.io

from gwgform import *
from gwgform.cli.main import main
from schemes import DATA

# Solids whose faces all have different centres.
SOLIDS = {
    4: [(0, 0, 0), (2, 0, 0), (0, 3, 0), (0, 0, 5)],
    5: [(0, 0, 0), (2, 0, 0), (2, 3, 0), (0, 3, 0), (1, 1, 5)],
    6: [(0, 0, 0), (2, 0, 0), (0, 3, 0), (0, 0, 5), (2, 0, 5), (0, 3, 5)],
    8: [(x, y, z) for z in (0, 5) for x, y in [(0, 0), (2, 0), (2, 3), (0, 3)]],
}
# The nodes of the faces S1, S2, ..., in Abaqus's numbering.
ABAQUS_FACES = {
    4: "123 142 243 341",
    5: "1234 152 253 354 451",
    6: "123 465 1452 2563 3641",
    8: "1234 5876 1562 2673 3784 4851",
}
# The same for the sides of Exodus II, as Sandia's own tools number them.
EXODUS_SIDES = {
    4: "124 234 143 132",
    5: "125 235 345 415 1432",
    6: "1254 2365 1463 132 456",
    8: "1265 2376 3487 1584 1432 5678",
}
TWO_SQUARES = "*Node\n1,0,0\n2,1,0\n3,2,0\n4,0,1\n5,1,1\n6,2,1\n*Element,type=CPE4,elset=All\n"
TWO_SQUARES += "1,1,2,5,4\n2,2,3,6,5\n"


@pytest.fixture
def read(tmp_path):
    def read(name, text, **others):
        for other, content in {name: text, **others}.items():
            (tmp_path / other).write_text(content)
        return read_mesh(tmp_path / name)

    return read


def size(mesh, key):
    return mesh.facets.measure[mesh.facet_groups[key]].sum()


def corners(mesh, key):
    return set(mesh.facets.vertices.take(mesh.facet_groups[key]).values.tolist())


@pytest.mark.parametrize("count", SOLIDS)
def test_abaqus_faces(count, read):
    text = "*Node\n" + "".join(f"{i},{x},{y},{z}\n" for i, (x, y, z) in enumerate(SOLIDS[count], 1))
    text += f"*Element,type=C3D{count},elset=E\n9,{','.join(map(str, range(1, count + 1)))}\n"
    faces = ABAQUS_FACES[count].split()
    text += "".join(f"*Surface,name=F{i}\n9,S{i + 1}\n" for i in range(len(faces)))
    mesh = read("a.inp", text + "*Surface,name=skin\nE,\n")
    for i, face in enumerate(faces):
        assert corners(mesh, f"F{i}") == {int(node) - 1 for node in face}
    assert len(mesh.facet_groups["skin"]) == len(faces)


@pytest.mark.parametrize(
    ("count", "name"), [(4, "TETRA"), (5, "PYRAMID5"), (6, "WEDGE6"), (8, "HEX8")]
)
def test_exodus_sides_and_node_sets(count, name, tmp_path):
    sides = len(ABAQUS_FACES[count].split())
    with scipy.io.netcdf_file(tmp_path / "a.e", "w") as file:
        file.version = file.api_version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "a"
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 3, "num_elem": 1}
        sizes |= {"num_nodes": count, "num_el_blk": 1, "num_el_in_blk1": 1, "num_node_sets": 1}
        sizes |= {"num_nod_per_el1": count, "num_side_sets": sides, "num_nod_ns1": 3}
        for key, value in (sizes | {f"num_side_ss{i + 1}": 1 for i in range(sides)}).items():
            file.createDimension(key, value)

        def put(key, dimensions, values, kind="i"):
            file.createVariable(key, kind, dimensions.split())[:] = values

        file.createVariable("time_whole", "d", ["time_step"])
        for axis, values in zip("xyz", np.transpose(SOLIDS[count]), strict=True):
            put(f"coord{axis}", "num_nodes", values, "d")
        put("connect1", "num_el_in_blk1 num_nod_per_el1", 1 + np.arange(count))
        file.variables["connect1"].elem_type = name
        for prefix, dimension in [("eb", "el_blk"), ("ss", "side_sets"), ("ns", "node_sets")]:
            put(f"{prefix}_prop1", f"num_{dimension}", 1 + np.arange(sizes[f"num_{dimension}"]))
            put(f"{prefix}_status", f"num_{dimension}", 1)
        put("ns_names", "num_node_sets len_name", np.frombuffer(b"foot".ljust(33, b"\0"), "c"), "c")
        put("node_ns1", "num_nod_ns1", [1, 2, 3])
        for i in range(1, sides + 1):
            put(f"elem_ss{i}", f"num_side_ss{i}", 1)
            put(f"side_ss{i}", f"num_side_ss{i}", i)
    mesh = read_mesh(tmp_path / "a.e")
    for number, side in enumerate(EXODUS_SIDES[count].split(), 1):
        assert corners(mesh, number) == {int(node) - 1 for node in side}
    assert len(mesh.point_groups["foot"]) == 3
    assert ("foot" in mesh.facet_groups) == (count in (4, 6))


def test_abaqus_includes_and_sets(read):
    sets = "*NSET, NSET=Low, GEN\n1, 3\n*nset,nset=Tip\n6\n*Nset,nset=Both\nlow, 4,\n"
    sets += (
        "*Surface,type=NODE,name=Right\n3, 1.\nTip\n*Elset,elset=Far\n2\n*Nset,nset=N,elset=Far\n"
    )
    sets += (
        "*Surface,name=Top\nAll,S3\n*Surface,name=U,combine=UNION\nTop\n*NODE PRINT,NSET=Low\nU\n"
    )
    mesh = read("a.inp", "title\n*INCLUDE, INPUT=.\\B.MSH\n" + sets, **{"b.msh": TWO_SQUARES})
    assert [size(mesh, key) for key in ("Low", "Both", "Right", "N", "U")] == [2, 3, 1, 4, 2]
    assert mesh.point_groups["Tip"].tolist() == [[2, 1]]


def test_abaqus_coordinate_systems(read):
    nodes = "*Node,system=C\n1,0,0\n2,2,0\n3,1,90\n*System\n*Element,type=CPS3\n1,1,2,3\n"
    mesh = read("a.inp", "*System\n5,5,0, 5,6,0\n" + nodes)
    assert mesh.points == pytest.approx(np.array([[5, 5], [5, 7], [4, 5]]))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*NGEN\n1,3\n", "NGEN on line 11 is not supported"),
        ("*Node\n7,<width>,0\n", "line 11 has the parameter <width>"),
        ("*Include,input=a.inp\n", "within itself"),
        ("*Include,input=gone.inp\n", "gone.inp, which was not found"),
    ],
)
def test_abaqus_constructs_are_named(more, cause, read):
    with pytest.raises(MeshError, match=cause) as caught:
        read("a.inp", TWO_SQUARES + more)
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*Tie,name=t\na,b\n", "TIE on line 11"),
        ("*Element,type=SPRINGA\n3,1,6\n", "SPRINGA"),
        ("*Nset,nset=a\n1,99\n", "node 99"),
        ("*Surface,name=a,type=CUTTING SURFACE\n0,0\n", "left out"),
    ],
)
def test_abaqus_warns_of_what_it_leaves(more, cause, read):
    with pytest.warns(GwgWarning, match=cause):
        assert read("a.inp", TWO_SQUARES + more).num_cells == 2


def test_a_deck_without_cells_says_what_it_has(read):
    with pytest.raises(MeshError, match="only elements of type B31"):
        read("a.inp", "*Node\n1,0\n2,1\n*Element,type=B31\n1,1,2\n")


def test_claims_cost_nothing(read, tmp_path):
    doubling = "*Elset,elset=All\nAll,All\n" * 100
    mesh = read("a.inp", TWO_SQUARES + doubling + "*Elset,elset=G,generate\n2,2000000000,2\n")
    assert mesh.cell_groups["G"].tolist() == [1]
    (tmp_path / "b.msh.gz").write_bytes(gzip.compress(bytes(2**27), 6))
    with pytest.raises(MeshError, match="unpack"):
        read_mesh(tmp_path / "b.msh.gz")


def test_a_parts_names_are_kept_beside_the_assemblys():
    mesh = read_mesh(DATA / "meshes" / "reported" / "same_names.inp")
    assert (size(mesh, "Surf-1"), size(mesh, "Bar-1.Surf-1")) == (1, 2)


def test_markers_beside_a_dolfin_file():
    mesh = read_mesh(DATA / "meshes" / "reported" / "beside.xml")
    assert (corners(mesh, 7), corners(mesh, 8)) == ({0, 3}, {2, 3})


def test_xml_in_utf16(tmp_path):
    text = (DATA / "meshes" / "reported" / "dolfin_domains.xml").read_text()
    (tmp_path / "a.xml").write_text(text.replace("?>", ' encoding="UTF-16"?>'), "utf-16")
    assert size(read_mesh(tmp_path / "a.xml"), 7) == 2


def item(values, kind="Float", shape=None):
    text = " ".join(map(str, np.ravel(values)))
    shape = shape or " ".join(map(str, np.shape(values)))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{text}</DataItem>'


def xdmf(*grids):
    return (
        f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{"".join(grids)}</Domain></Xdmf>'
    )


def square(left, more=""):
    columns = item([left, left + 1, left + 1, left]) + item([0, 0, 2, 2])
    return (
        f'<Grid Name="m"><Topology Type="Quadrilateral">{item([0, 1, 2, 3], "Int")}</Topology>'
        f'<Geometry Type="X_Y">{columns}</Geometry>{more}</Grid>'
    )


def test_xdmf_collections_sets_and_inclusions(read):
    nodes = f'<Set Name="end" SetType="Node">{item([1, 2], "Int")}</Set>'
    cells = f'<Set Name="first" SetType="Cell">{item([0], "Int")}</Set>'
    pieces = f'<Grid GridType="Collection">{square(0, cells)}{square(1, nodes)}</Grid>'
    mesh = read("a.xdmf", xdmf(pieces))
    assert (mesh.num_facets, size(mesh, "end"), mesh.cell_groups["first"].tolist()) == (7, 2, [0])

    facets = (
        "<Grid><xi:include xpointer=\"xpointer(//Grid[@Name='m'][1]/Geometry)\"/>"
        f'<Topology Type="PolyLine">{item([[0, 1]], "Int")}</Topology>'
        f'<Attribute Name="f" Center="Cell">{item([4], "UInt")}</Attribute></Grid>'
    )
    assert size(read("a.xdmf", xdmf(square(0), facets)), 4) == 1
    with pytest.warns(GwgWarning, match="time"):
        read("a.xdmf", xdmf(f'<Grid CollectionType="Temporal">{square(0)}{square(3)}</Grid>'))
    with pytest.raises(MeshError, match="several meshes"):
        read("a.xdmf", xdmf(square(0), square(3)))


def test_xdmf_grids_and_polyhedra(read):
    geometry = f'<Geometry Type="ORIGIN_DXDYDZ">{item([0, 0, 7])}{item([1, 2, 3])}</Geometry>'
    topology = '<Topology Type="3DCoRectMesh" Dimensions="2 3 4"/>'
    points = read("a.xmf", xdmf(f"<Grid>{topology}{geometry}</Grid>")).points
    assert points.max(axis=0).tolist() == [16, 4, 1]
    stream = [16, 4, 3, 0, 1, 2, 3, 0, 1, 3, 3, 1, 2, 3, 3, 0, 2, 3]
    topology = f'<Topology Type="Mixed">{item(stream, "Int")}</Topology>'
    mesh = read("a.xmf", xdmf(f"<Grid>{topology}<Geometry>{item(SOLIDS[4])}</Geometry></Grid>"))
    assert mesh.cells.measure == pytest.approx([5])


@pytest.mark.parametrize("ending", [".xdmf", ".med", ".meshb"])
@pytest.mark.parametrize("name", ["tetra", "pyramid", "wedge", "hexahedron"])
def test_solids_as_meshio_writes_them(name, ending, tmp_path):
    count, volume = {"tetra": (4, 5), "pyramid": (5, 10), "wedge": (6, 15)}.get(name, (8, 30))
    cells = [(name, [range(count)]), ("line", [[0, 1]])]
    meshio.write(tmp_path / f"a{ending}", meshio.Mesh(np.array(SOLIDS[count], float), cells))
    assert read_mesh(tmp_path / f"a{ending}").cells.measure == pytest.approx([volume])


@pytest.mark.parametrize("name", ["triangle6", "quad8", "tetra10", "hexahedron20"])
def test_curved_cells_in_a_mixed_xdmf_table(name, tmp_path):
    given = meshio.gmsh.read(path := DATA / "curved" / f"{name}.msh")
    cells = [(b.type, b.data) for b in given.cells if b.dim >= given.cells[-1].dim - 1]
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(given.points, cells))
    found, expected = (read_mesh(p).cells.measure.sum() for p in (tmp_path / "a.xdmf", path))
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "dim", "measure"), [("quadrilateral", 2, 6), ("hexahedron", 3, 30)]
)
def test_dolfins_boxes(name, dim, measure, read):
    points = [(x, y, z) for z in (0, 5) for y in (0, 3) for x in (0, 2)][: 2**dim]
    vertices = [
        f'<vertex index="{i}" x="{x}" y="{y}" z="{z}"/>' for i, (x, y, z) in enumerate(points)
    ]
    cell = " ".join(f'v{i}="{i}"' for i in range(2**dim))
    text = f'<dolfin><mesh celltype="{name}" dim="{dim}"><vertices>{"".join(vertices)}</vertices>'
    mesh = read("a.xml", f'{text}<cells><{name} index="0" {cell}/></cells></mesh></dolfin>')
    assert mesh.cells.measure == pytest.approx([measure])


def test_a_brick_of_27_nodes_in_exodus(tmp_path):
    """In Exodus's order: lower, upright and upper edges; centre; -z, +z, -x, +x, -y, +y."""
    loops = "1 2 3 4 5 6 7 8 12 23 34 41 15 26 37 48 56 67 78 85 17 13 57 18 27 16 38"
    points = np.array([np.mean([SOLIDS[8][int(i) - 1] for i in w], axis=0) for w in loops.split()])
    points[22, 2] += 0.9  # the top's centre rises, which adds 4 / 9 of its area times that
    with scipy.io.netcdf_file(tmp_path / "a.e", "w") as file:
        for name, count in [("one", 1), ("three", 3), ("nodes", 27)]:
            file.createDimension(name, count)
        file.createVariable("coord", "d", ["three", "nodes"])[:] = points.T
        file.createVariable("eb_prop1", "i", ["one"])[:] = 1
        file.createVariable("connect1", "i", ["one", "nodes"])[:] = 1 + np.arange(27)
        file.variables["connect1"].elem_type = "HEX27"
    assert read_mesh(tmp_path / "a.e").cells.measure == pytest.approx([32.4])


def test_what_meshio_drops_is_named(read):
    with pytest.warns(GwgWarning, match="names of groups"):
        read("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\ng wing\nf 1 2 3\n")


def test_merging(tmp_path):
    with pytest.warns(GwgWarning, match="merge=True.*BooleanFragments"):
        apart = read_mesh(DATA / "meshes" / "not_fragmented_41.msh")
    joined = read_mesh(DATA / "meshes" / "not_fragmented_41.msh", merge=True)
    assert (apart.pieces.max(), joined.pieces.max()) == (1, 0)
    for mesh in (VoronoiMesh(20, dim=3), read_mesh(DATA / "curved" / "tetra10.msh")):
        write_fields(tmp_path / "a.vtu", x=SpatialCoordinate(mesh))
        again = read_mesh(tmp_path / "a.vtu", merge=True)
        assert again.num_facets == mesh.num_facets
        assert again.cells.measure.sum() == pytest.approx(mesh.cells.measure.sum())


def test_names_and_node_sets_on_the_command_line(tmp_path, capsys):
    common = ["--E", "1", "--nu", "0.3", "--degree", "1", "-o", str(tmp_path / "a.vtu")]
    decomposed = unicodedata.normalize("NFD", "Träger")
    names = str(DATA / "parts" / "names.msh")
    assert main(["elasticity", names, "--fix", "-x", "--fix", decomposed, *common]) == 0
    assert main(["mesh", names]) == 0
    assert "point groups" in capsys.readouterr().out
    assert main(["mesh", str(DATA / "parts" / "le10.msh")]) == 0
    assert "midline" in capsys.readouterr().out
    deck = DATA / "parts" / "two_nsets.inp"
    first = next(iter(read_mesh(deck).facet_groups))
    assert main(["elasticity", str(deck), "--fix", first, *common]) == 0
