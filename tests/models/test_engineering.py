"""What a stress engineer asks of the model and the command, against closed forms and benchmarks."""

import json
import os
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import vtk
from vtkmodules.util.numpy_support import vtk_to_numpy

from gwgform import *
from gwgform.cli.main import main
from schemes import DATA, FAMILIES, ring, x, y

PARTS = DATA / "parts"
JOBS = {job["name"]: job for job in json.loads((PARTS / "jobs.json").read_text())}
QUICK = ["cylinder", "inclusion", "propped link", "LE1", "FV32", "inflated tube"]
STEEL = Material(200, 0.3, density=2, expansion=1e-3)


def run(tmp_path, mesh, options):
    files = ["--json", str(tmp_path / "a.json"), "-o", str(tmp_path / "a.vtu")]
    assert main(["elasticity", str(mesh), *shlex.split(options), *files]) == 0
    return json.loads((tmp_path / "a.json").read_text())


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow)
        for name, job in JOBS.items()
        if job["checks"]
    ],
)
def test_the_jobs(name, tmp_path):
    job = JOBS[name]
    report = run(tmp_path, PARTS / job["mesh"], job["options"])
    for check in job["checks"]:
        value = report
        for key in check["value"].split("."):
            value = value[int(key) if key.isdigit() else key]
        assert value == pytest.approx(check["right"], rel=check["within"])
        if check["value"] == "largest_von_mises.value" and job["source"] == "Lame":
            errors = abs(value / check["right"] - 1), report["estimated_error"]
            assert max(errors) < max(3 * min(errors), 1e-3)


def test_the_stored_report_keeps_its_keys(tmp_path):
    stored = json.loads((DATA / "report_1.json").read_text())
    report = run(tmp_path, PARTS / "le1.msh", JOBS["LE1"]["options"])
    assert report["format"] == 1 and set(stored) <= set(report)
    assert set(stored["probes"][0]) <= set(report["probes"][0])


def test_the_axisymmetric_rubber_pad():
    square = UnitSquareMesh(12, 12, "quadrilateral")
    r = 25 * np.sin(np.pi / 2 * square.points[:, 0])
    levels = [0, 1.5, 3, 3.3, 4.2, 6, 8, 10, 11.8, 12.7, 13, 14.5, 16]
    z = np.interp(square.points[:, 1], np.linspace(0, 1, 13), levels)
    mesh = Mesh(np.c_[r, z], square.cells.vertices.tolist())
    mesh.mark_cells("rubber", lambda p: abs(p[1] - 8) < 5)
    mesh.mark_facets("bottom", lambda p: p[1] < 1e-9)
    mesh.mark_facets("top", lambda p: p[1] > 16 - 1e-9)
    materials = {None: Material(210e3, 0.3), "rubber": Material(3, 0.4999)}
    model = Elasticity(mesh, materials, plane="axisymmetric")
    model.fix("bottom")
    model.force("top", (0, -np.pi * 25**2))
    solution = model.solve()
    top = evaluate(solution.smoothed(solution.displacement), (0, 16))[0]
    assert top[1] == pytest.approx(-0.82482, rel=0.005)
    assert solution.reaction("bottom") == pytest.approx([0, np.pi * 25**2])
    assert np.isfinite(solution.peak.value)


@pytest.mark.parametrize("kind", [Elasticity, Hyperelasticity])
def test_a_sphere_as_a_body_of_revolution(kind):
    model = kind(ring(4, 8, degree=3), Material(1, 0.3), plane="axisymmetric")
    model.fix("bottom", direction="y")
    model.pressure("left", 1e-4)
    solution = model.solve()
    assert solution.peak.value == pytest.approx(1e-4 * 12 / 7, rel=0.01)  # Lame
    assert solution.largest_displacement.value == pytest.approx(1e-4 * 0.8, rel=0.002)


@pytest.mark.parametrize(("plane", "share"), [("strain", 1.3), ("stress", 1), ("axisymmetric", 1)])
def test_free_thermal_expansion(plane, share):
    model = Elasticity(PerturbedMesh(UnitSquareMesh(3, 3)), STEEL, plane=plane)
    model.fix("left", direction="x")
    model.fix((0.0, 0.0), direction="y")
    model.temperature(10)
    solution = model.solve()
    assert evaluate(solution.displacement, (1, 1))[0] == pytest.approx([0.01 * share] * 2)
    across = -2 * (plane == "strain")
    assert evaluate(solution.stress_3d, (0.5, 0.5))[0] == pytest.approx(
        np.diag([0, 0, across]), abs=1e-9
    )
    assert solution.energy() == pytest.approx(across**2 / 400, abs=1e-12)


def test_a_thin_ring_breathes_at_the_speed_of_sound_over_its_circumference():
    radius, side, E, density = 10, 0.1, 9.0, 4.0
    mesh = RectangleMesh((radius - side / 2, 0), (radius + side / 2, side), 1, 1)
    model = Elasticity(mesh, Material(E, 0, density=density), plane="axisymmetric", degree=1)
    model.fix("bottom", direction="y")
    (frequency,), (shape,) = model.modes(1)
    assert frequency == pytest.approx(np.sqrt(E / density) / (2 * np.pi * radius), rel=1e-4)
    mass = density * 2 * np.pi * radius * side**2
    assert evaluate(shape, (radius, 0.03))[0, 0] ** 2 == pytest.approx(1 / mass, rel=1e-4)


def test_a_beam_on_two_points_under_its_weight():
    model = Elasticity(RectangleMesh((0, 0), (10, 1), 20, 2), STEEL, plane="stress")
    model.fix((0.0, 0.5))
    model.fix((10.0, 0.5), direction="y")
    model.gravity((0, -1e-3))
    model.force((2.5, 1.0), (0, -0.04))
    solution = model.solve()
    assert solution.reaction((10.0, 0.5)) == pytest.approx([0, 0.02])
    assert solution.reaction_moment((10.0, 0.5)) == pytest.approx([0, 0, 0.2])
    bending = (5 * 2e-3 * 1e4 / 384 + 0.04 * 2.5 * (300 - 25) / 48) * 12 / 200
    assert evaluate(solution.displacement, (5, 0.5))[0, 1] == pytest.approx(-bending, rel=0.05)


@pytest.mark.parametrize("family", ["triangles", "tetrahedra"])
def test_smoothed_fields_are_continuous_and_honour_the_supports(family):
    mesh = FAMILIES[family](2)
    model = Elasticity(mesh, STEEL, degree=3)
    model.fix("left", direction="normal")
    model.fix("bottom", [0, x * (1 - x) * x / 100, 0][: mesh.dim])
    model.pressure("right", y)
    solution = model.solve()
    for field in (solution.displacement, solution.stress, solution.strain[0, 1]):
        jumps = [assemble(inner(jump(f), jump(f)) * dS) for f in (solution.smoothed(field), field)]
        assert jumps[0] < 1e-8 * jumps[1]
    points = np.array([[0, 0.3, 0.4], [0.3, 0, 0.4]])[:, : mesh.dim]
    moves = evaluate(solution.smoothed(solution.displacement), points)
    assert [moves[0, 0], moves[1, 1]] == pytest.approx([0, 0.063 / 100], abs=1e-9)


@pytest.mark.parametrize("family", ["Voronoi polygons", "hexahedra", "Voronoi polyhedra"])
def test_smoothing_keeps_polynomials_and_the_jumps_between_materials(family):
    mesh = FAMILIES[family](2)
    mesh.mark_cells("half", lambda p: p[0] > 0.5)
    model = Elasticity(mesh, {None: STEEL, "half": Material(1, 0.2)})
    model.fix("left")
    field = model.mu * project(x * y + 1, CellSpace(mesh, P(2)))
    assert errornorm(0, model.solve().smoothed(field) - field) < 1e-9


def test_a_load_that_was_added_directly_is_not_lost():
    model = Elasticity(UnitSquareMesh(2, 2), Material(1, 0))
    model.supports.append(DirichletBC(model.space, 0, "left"))
    model.load += sin(9 * x) * TestFunction(model.space).interior[0] * dx
    model.body_force((0, 0))
    with pytest.warns(GwgWarning, match="changed directly"):
        solution = model.solve(accuracy=1e-6)
    assert solution.reaction("left")[0] == pytest.approx((np.cos(9) - 1) / 9, rel=1e-3)


def test_large_strain_on_a_point():
    model = Hyperelasticity(UnitSquareMesh(2, 2), Material(mu=1, lam=0))
    model.fix("left", direction="x")
    model.fix((0.0, 0.0), direction="y")
    model.force("right", (1.5, 0))  # mu (s - 1 / s) for the stretch s = 2
    solution = model.solve()
    assert solution.largest_displacement.value == pytest.approx(1)
    assert solution.peak.value == pytest.approx(1.5)


def test_mistakes():
    mesh = UnitSquareMesh(2, 2)
    model, sliding = Elasticity(mesh, Material(1, 0.3)), Elasticity(mesh, STEEL)
    model.fix((0.0, 1.0))
    sliding.fix("left", direction="x")
    across = RectangleMesh((-1, 0), (1, 1), 2, 2)
    for cause, mistake in [
        ("density", lambda: model.gravity((0, 1))),
        ("density", lambda: model.modes(1)),
        ("expansion", lambda: model.temperature(1)),
        ("negative radius", lambda: Elasticity(across, STEEL, plane="axisymmetric")),
        (r"\(2, 2\), which touches no cell", lambda: model.fix((2.0, 2.0))),
        (r"turn about \(0, 1\)", model.solve),
        (r"slide along y.* with fix\(group, direction=.y.\)\. Until", sliding.solve),
    ]:
        with pytest.raises(GwgError, match=cause):
            mistake()


def test_the_command_echoes_vectors_and_warns_of_large_strain(tmp_path, capsys):
    options = "--E 1 --nu 0 --fix-x left --fix-y left --displace-y right 0 --traction right 1,5"
    report = run(tmp_path, DATA / "meshes" / "two_materials_41.msh", options)
    assert "traction on right: the vector (1, 5)" in capsys.readouterr().out
    assert any("small strain" in note for note in report["warnings"])


@pytest.mark.parametrize("name", ["cube_tet_41.msh", "hex_prism_pyramid_tet_41.msh"])
def test_the_file_has_shared_nodes_and_named_components(name, tmp_path):
    mesh = read_mesh(DATA / "meshes" / name)
    model = Elasticity(mesh, STEEL)
    model.fix("on_boundary", [x, 0, 0])
    model.solve().write(tmp_path / "a.vtu")
    reader, sizes = vtk.vtkXMLUnstructuredGridReader(), vtk.vtkCellSizeFilter()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    assert grid.GetNumberOfPoints() == len(np.unique(mesh.facets.vertices.values))
    assert vtk_to_numpy(grid.GetCellData().GetArray("Volume")) == pytest.approx(mesh.cells.measure)
    assert grid.GetPointData().GetArray("stress").GetComponentName(1) == "xy"
    principal = vtk_to_numpy(grid.GetPointData().GetArray("principal_stresses"))
    assert np.allclose(principal, STEEL.lam + np.array([2 * STEEL.mu, 0, 0]))


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_in_a_browser(tmp_path):
    name, page = "<i id=no>'&", tmp_path / "a.html"
    text = (DATA / "meshes" / "two_materials_41.msh").read_text().replace("left", name)
    (tmp_path / "a.msh").write_text(text)
    options = f'--E 100 --nu 0 --fix "{name}" --traction right 1,0 --html "{page}"'
    run(tmp_path, tmp_path / "a.msh", options)
    script = """<script>setTimeout(() => {
        const plot = document.getElementById("body");
        const top = () => Math.max(...plot._fullData[0].intensity);
        const before = top();
        document.querySelectorAll(".updatemenu-button")[1].dispatchEvent(new MouseEvent("click"));
        setTimeout(() => { document.title = JSON.stringify(
            [before, top(), plot.querySelectorAll("canvas").length, !!document.getElementById("no")]
        ); }, 500);
    }, 1000)</script></body>"""
    page.write_text(script.join(page.read_text("utf-8").rsplit("</body>", 1)), "utf-8")
    flags = "--headless --enable-unsafe-swiftshader --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --virtual-time-budget=5000 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'user'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    stress, move, canvases, is_markup = json.loads(shown.partition("<title>")[2].partition("<")[0])
    assert [stress, move] == pytest.approx([1, 0.02], rel=1e-4)
    assert canvases > 0 and not is_markup
