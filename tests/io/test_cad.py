"""CAD files and Gmsh's scripts. The measures that are expected are closed forms."""

import gzip
import json
import locale
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import gmsh
import numpy as np
import pytest

from gwgform import *
from gwgform.cli.main import main
from schemes import DATA

pi = np.pi
OCC = 'SetFactory("OpenCASCADE");\n'
CUT = "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }\n"
DISK = OCC + "Disk(1) = {0, 0, 0, 2};\n"
SQUARE = """\
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
# Each has its script, and the volume of each solid.
PARTS = {
    "sphere": ("Sphere(1) = {0, 0, 0, 2};", [32 * pi / 3]),
    "torus": ("Torus(1) = {0, 0, 0, 10, 3};", [180 * pi**2]),
    "sharp cone": ("Cone(1) = {0, 0, 0, 0, 0, 10, 5, 0};", [250 * pi / 3]),
    "thin tube": (
        "Cylinder(1) = {0, 0, 0, 0, 0, 9, 10}; Cylinder(2) = {0, 0, 0, 0, 0, 9, 9.6};" + CUT,
        [9 * pi * (100 - 9.6**2)],
    ),
    "hole near an edge": (
        "Box(1) = {0, 0, 0, 40, 30, 4}; Cylinder(2) = {20, 5.3, 0, 0, 0, 4, 5};" + CUT,
        [4800 - 100 * pi],
    ),
    "cavity": (
        "Box(1) = {0, 0, 0, 10, 10, 10}; Sphere(2) = {5, 5, 5, 3};" + CUT,
        [1000 - 36 * pi],
    ),
    "fillet": (
        "Box(1) = {0, 0, 0, 10, 10, 10}; Fillet{1}{1}{1}",
        [1000 - 10 * (1 - pi / 4)],
    ),
    "boss": ("Box(1) = {0, 0, 0, 10, 10, 2}; Cylinder(2) = {5, 5, 2, 0, 0, 5, 2};", [200, 20 * pi]),
    "blocks": ("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1};", [1, 1]),
    "overlap": ("Box(1) = {0, 0, 0, 2, 1, 1}; Box(2) = {1, 0, 0, 2, 1, 1};", [2, 2]),
}


@pytest.fixture
def write(tmp_path):
    """Write a script; or under another suffix, what Gmsh exports of it."""

    def write(name, script):
        if ".geo" in name.lower():
            (tmp_path / name).write_text(script)
            return tmp_path / name
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.merge(str(write("source.geo", script + "\n")))
            gmsh.write(str(tmp_path / name))
        finally:
            gmsh.finalize()
        return tmp_path / name

    return write


def measures(entities, groups):
    return {key: entities.measure[members].sum() for key, members in groups.items()}


def check_part(path, volumes, **options):
    mesh = read_mesh(path, **options)  # inverted cells or cracks would warn
    found = measures(mesh.cells, mesh.cell_groups)
    assert found == pytest.approx(dict(enumerate(volumes, 1)), rel=1e-5)
    assert mesh.pieces.max() == 0
    return mesh


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["step", "brep", "iges", "geo"])
@pytest.mark.parametrize("name", PARTS)
def test_usual_parts(name, suffix, write):
    script, volumes = PARTS[name]
    check_part(write(f"part.{suffix}", OCC + script), volumes)


@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_touching_solids_are_fused(suffix, write):
    script, volumes = PARTS["boss"]
    mesh = check_part(write(f"part.{suffix}", OCC + script), volumes, size=5)
    areas = sorted(measures(mesh.facets, mesh.facet_groups).values())
    expected = [4 * pi, 4 * pi, 20, 20, 20, 20, 20 * pi, 100 - 4 * pi, 100]
    assert areas == pytest.approx(expected, rel=1e-5)


def test_a_flat_part_leaves_the_process_and_the_folder_alone(write, tmp_path, capfd, monkeypatch):
    path = tmp_path / "Träger 1.dat.GZ"
    path.write_bytes(gzip.compress(write("disk.brep", DISK).read_bytes()))
    for name in (".gmshrc", ".gmsh-options"):
        (tmp_path / name).write_text("Mesh.RecombineAll = 1;\n")
    monkeypatch.setenv("HOME", str(tmp_path))

    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        own = gmsh.model.getEntities(), gmsh.option.getNumber("Mesh.ElementOrder")
        files = sorted(tmp_path.iterdir())
        return handlers, own, files, os.getcwd(), locale.setlocale(locale.LC_ALL), dict(os.environ)

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        capfd.readouterr()
        before = state()
        with ThreadPoolExecutor() as pool:
            mesh = pool.submit(read_mesh, path).result()
        assert state() == before
    finally:
        gmsh.finalize()
    assert capfd.readouterr() == ("", "")
    assert (mesh.dim, set(mesh.cells.vertices.sizes)) == (2, {3})
    assert measures(mesh.facets, mesh.facet_groups) == pytest.approx({1: 4 * pi}, rel=1e-8)


def test_a_script_keeps_its_mesh_and_its_groups(write, tmp_path):
    write("square.geo", SQUARE)
    script = """vertices = 4;
    Include "square.geo";
    Transfinite Curve{1:4} = vertices; Transfinite Surface{1}; Recombine Surface{1};
    Mesh 2; Save "square.msh";
    Exit;
    Physical Curve("sides", 7) = {2, 4}; Mesh.MshFileVersion = 2.2; Physical Point("tip") = {3};"""
    mesh = read_mesh(write("A.GEO", script))
    assert mesh.cells.vertices.sizes.tolist() == [4] * 9
    assert measures(mesh.facets, mesh.facet_groups) == pytest.approx({"sides": 2, 7: 2})
    assert mesh.point_groups["tip"].tolist() == [[1, 1]]
    assert len(list(tmp_path.iterdir())) == 2


def test_the_groups_of_a_script_follow_its_fused_bodies(write):
    script = """Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 0.5, 0.5};
    Box(3) = {5, 0, 0, 1, 1, 1}; Mesh.MeshSizeMin = 1; Mesh.MeshSizeMax = 1;
    Physical Volume("a", 1) = {1}; Physical Volume(2) = {2};
    Physical Surface(11) = {2}; Physical Surface(12) = {8};"""
    mesh = read_mesh(write("a.geo", OCC + script))
    assert (mesh.cells.measure.sum(), mesh.pieces.max()) == (pytest.approx(1.25), 0)
    assert measures(mesh.cells, mesh.cell_groups) == pytest.approx({"a": 1, 1: 1, 2: 0.25})
    assert measures(mesh.facets, mesh.facet_groups) == pytest.approx({11: 1, 12: 0.25})


@pytest.mark.slow
def test_sizes_and_orders(write):
    path = write("disk.step", DISK)
    for size in (0.1, 0.4):
        mesh = read_mesh(path, size=size)
        assert 0.9 * size < mesh.facets.measure[mesh.on_boundary].max() <= size
    again, straight = read_mesh(path, 0.4), read_mesh(path, size=0.4, curved=False)
    assert np.array_equal(again.points, mesh.points)
    assert straight.is_first_order and not straight.is_curved

    own = read_mesh(write("a.geo", DISK + "MeshSize{1} = 1.6; Mesh.ElementOrder = 1;"))
    assert own.cells.measure.sum() == pytest.approx(8 * np.sqrt(2))  # a regular octagon


@pytest.mark.slow
def test_step_comes_in_millimetres(write):
    path = write("a.step", OCC + "Box(1) = {0, 0, 0, 1, 2, 3};")
    path.write_text(path.read_text().replace("SI_UNIT(.MILLI.,.METRE.)", "SI_UNIT($,.METRE.)"))
    assert read_mesh(path).cells.measure.sum() == pytest.approx(6e9)
    script = 'Geometry.OCCTargetUnit = "M"; Merge "a.step";'
    assert read_mesh(write("a.geo", script)).cells.measure.sum() == pytest.approx(6)


@pytest.mark.parametrize("name", ["a.txt", "a.msh", "a.step", "a.geo.txt"])
def test_only_its_name_makes_a_file_a_script(name, tmp_path):
    (tmp_path / name).write_text(f'{DISK}Printf("ran") > "{tmp_path}/trace";\n')
    with pytest.raises(MeshError, match=r"ends in \.geo|cannot open"):
        read_mesh(tmp_path / name)
    assert not (tmp_path / "trace").exists()


def test_gmsh_gives_its_reason(write):
    with pytest.raises(MeshError, match=r"cannot open it: 'a\.geo', line 2: syntax error"):
        read_mesh(write("a.geo", OCC + "Disk(1) = {0, 0;"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "script", "size", "message"),
    [
        (
            "a.geo",
            SQUARE.replace("{1, 1, 0}", "{-1, 0.5, 0}"),
            None,
            "cannot mesh it: .*intersections",
        ),
        ("a.geo", "Point(1) = {0, 0, 0};", None, "no surface and no solid"),
        ("a.geo", SQUARE, 1e-6, "Check the unit"),
        ("a.geo", SQUARE + "Mesh 2;", 0.1, "makes its mesh itself"),
        ("a.geo", OCC + PARTS["overlap"][0] + "Transfinite Curve{1} = 3;", None, "overlap"),
        ("a.geo", SQUARE + "If (1) Exit; EndIf", None, "stopped without a mesh"),
        (
            "a.iges",
            OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Delete{ Volume{1}; Surface{1}; }",
            None,
            "nor enclose a solid",
        ),
    ],
)
def test_what_cannot_be_meshed(name, script, size, message, write):
    with pytest.raises(MeshError, match=message):
        read_mesh(write(name, script), size=size)


@pytest.mark.parametrize("size", [0, -1, np.nan, np.inf, "2", True])
def test_a_bad_size(size, write):
    with pytest.raises(MeshError, match="length of the largest cells"):
        read_mesh(write("a.geo", DISK), size=size)


def test_a_mesh_takes_no_size():
    with pytest.raises(MeshError, match="a mesh already"):
        read_mesh(DATA / "meshes" / "plate_41_ascii.msh", size=1)


def test_the_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(MeshError, match=r"gwgform\[cad\]"):
        read_mesh(write("a.geo", DISK))


@pytest.mark.slow
def test_a_script_finds_and_honours_the_scripts_beside_it(write):
    write("grid.geo", "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};\n")
    squares = OCC + "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 1};\n"
    mesh = read_mesh(write("a.geo", squares + 'Include StrCat(CurrentDirectory, "grid.geo");'))
    assert mesh.cells.measure == pytest.approx([0.25] * 8)


@pytest.mark.slow
def test_a_housing_that_is_held_by_its_bolt_holes(tmp_path):
    """On Gmsh's meshes of second order and of the sizes 9 and 4.5, it moves 0.02557 and 0.02538."""
    report, holes = tmp_path / "a.json", "--fix 7 --fix 8 --fix 9 --fix 22"
    options = f"--E 210e3 --nu 0.3 --body-force 0,0.01,0 {holes}".split()
    outputs = ["--json", str(report), "-o", str(tmp_path / "a.vtu")]
    assert not main(["elasticity", str(DATA / "parts" / "housing.step"), *options, *outputs])
    moved = json.loads(report.read_text())["largest_displacement"]["value"]
    assert moved == pytest.approx(0.02538, rel=0.02)
