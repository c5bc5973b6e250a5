"""Solving to an accuracy: each claim is held against a true peak."""

import json
import logging
import pickle

import numpy as np
import pytest

from gwgform import *
from gwgform.cli.main import main
from gwgform.models.accuracy import patches, steps
from peak_parts import FINITE, JOBS, PEAKS, arguments_of, model_of, some_quick


def thick_ring(**options):
    """Lame's ring on flat facets. Its peak is 100 * 7 / 3, in plane stress."""
    mesh = read_mesh(PEAKS / "ring_o1.msh")
    model = Elasticity(mesh, Material(210e3, 0.3, expansion=1.2e-5), plane="stress", **options)
    model.fix("x0", direction="x")
    model.fix("y0", direction="y")
    return model


def strip_load(**options):
    model = Elasticity(RectangleMesh((0, 0), (4, 4), 4, 4), Material(1, 0.3), **options)
    model.fix("left", direction="x")
    model.fix("bottom", direction="y")
    model.pressure("y > 3.99 and x < 1.01", 1)
    return model


@pytest.mark.parametrize("job", some_quick(FINITE, "shaft_o1"))
@pytest.mark.filterwarnings("ignore:Curved cell")
def test_a_claim_is_true(job):
    solution = model_of(job).solve(accuracy=0.01)
    assert solution.accuracy_met and solution.estimated_error <= 0.01
    assert solution.peak.value == pytest.approx(job["peak"], rel=0.01)


@pytest.mark.parametrize("job", some_quick({n: FINITE[n] for n in ("unotch", "shaft")}, "unotch"))
def test_patches_save_whole_solves(job, monkeypatch, caplog):
    monkeypatch.setattr(patches, "_MANY_UNKNOWNS", 0)
    monkeypatch.setattr(patches, "_SMALL_SHARE", 0.9)
    with caplog.at_level(logging.INFO, "gwgform"):
        solution = model_of(job).solve(accuracy=0.01)
    of_patches = [float(line.split()[-1]) for line in caplog.messages if "patch" in line]
    assert of_patches[-1] == pytest.approx(job["peak"], rel=0.03)
    assert solution.accuracy_met and solution.peak.value == pytest.approx(job["peak"], rel=0.01)


def test_computed_loads_move_to_the_true_shape():
    model = thick_ring()
    mesh = model.mesh
    x, y = SpatialCoordinate(mesh)
    formula = 100 * ln(100 / sqrt(x**2 + y**2)) / ln(2)
    model.temperature(project(formula, WeakSpace(mesh, P(3), P(2))))
    # These two cancel.
    model.traction("inner", cell_function(mesh, np.full(mesh.num_cells, 50)) * FacetNormal(mesh))
    model.pressure("inner", np.full(mesh.num_cells, 50.0))
    solution = model.solve(accuracy=0.002)
    assert solution.accuracy_met
    assert solution.peak.value == pytest.approx(FINITE["ring thermal"]["peak"], rel=0.002)


def test_a_load_on_facets_alone_ends_the_search():
    model = thick_ring()
    model.pressure("inner", project(100, FacetSpace(model.mesh, P(0))))
    with pytest.warns(GwgWarning, match="not met.*facets alone"):
        assert model.solve(accuracy=0.01).accuracy_met is False


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [None, (3, 4)])
def test_a_probe_is_accurate_too(degrees):
    options = {}
    if degrees:
        by_cell = np.resize(degrees, thick_ring().mesh.num_cells)
        options = {"interior": P(by_cell), "facet": P(by_cell - 1)}
    model = thick_ring(**options)
    model.pressure("inner", 100)
    solution = model.solve(accuracy=1e-3, probes=[(60, 0)])
    hoop = evaluate(solution.smoothed(solution.stress), (60, 0))[0, 1, 1]
    assert solution.accuracy_met and hoop == pytest.approx(100 / 3 * (1 + 100**2 / 60**2), rel=1e-3)


@pytest.mark.slow
def test_the_end_of_a_pressure_does_not_stop_a_claim():
    solution = strip_load().solve(accuracy=0.01)
    finer = strip_load().repeated(RectangleMesh((0, 0), (4, 4), 24, 24), 4).solve()
    below = evaluate(finer.von_mises, np.c_[np.zeros(200), np.linspace(2, 3.9, 200)]).max()
    assert solution.accuracy_met and solution.peak.value == pytest.approx(below, rel=0.01)


@pytest.mark.slow
def test_a_load_that_is_singular_by_its_formula_is_found_by_its_growth():
    mesh = UnitSquareMesh(4, 4)
    x, _ = SpatialCoordinate(mesh)
    model = Elasticity(mesh, Material(1, 0.3))
    model.fix("left", direction="x")
    model.fix("bottom", direction="y")
    model.pressure("top", x**-0.3)
    with pytest.warns(GwgWarning, match="not met"):
        solution = model.solve(accuracy=0.01)
    assert solution.accuracy_met is False and solution.hot_spots[0].is_singular


def test_a_singular_peak_without_a_finite_spot_is_not_met():
    with pytest.warns(GwgWarning, match="not met.*grows without end.*give a probe"):
        solution = model_of(JOBS["clamped edge"]).solve(accuracy=0.01)
    assert solution.accuracy_met is False


def test_a_shape_that_the_mesh_cannot_tell_is_not_met():
    square = UnitSquareMesh(5, 2)
    tops = 1 + 0.2 * np.sin(4 * square.points[:, 0] ** 2)
    mesh = Mesh(square.points * np.c_[np.ones(len(tops)), tops], square.cells.vertices.tolist())
    mesh.facet_entities[:] = np.where(mesh.on_boundary & (mesh.facets.centroid[1] > 0.8), 1, 0)
    model = Elasticity(mesh, Material(1, 0.3))
    model.fix("x < 1e-9", direction="x")
    model.fix("y < 1e-9", direction="y")
    model.pressure("x > 0.999", 1)
    with pytest.warns(GwgWarning) as caught:
        assert model.solve(accuracy=0.05).accuracy_met is False
    assert "not met" in str(caught[-1].message) and "order 2" in str(caught[-1].message)


def test_a_lack_of_memory_ends_with_the_best_result(monkeypatch):
    room = iter([np.inf, 0])
    monkeypatch.setattr(steps, "available_memory", lambda: next(room))
    model = thick_ring()
    model.pressure("inner", 100)
    with pytest.warns(GwgWarning, match="not met.*memory.*best result"):
        solution = model.solve(accuracy=0.01)
    assert solution.accuracy_met is False
    assert solution.peak.value == pytest.approx(700 / 3, rel=0.01)


def test_the_command_logs_its_steps_and_writes_the_best_result_after_an_interrupt(
    tmp_path, monkeypatch, capsys
):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(steps._Search, "_improved", interrupt)
    files = ["--json", str(tmp_path / "a.json"), "-o", str(tmp_path / "a.vtu")]
    files += ["--png", str(tmp_path / "a.png"), "--html", str(tmp_path / "a.html")]
    assert main([*arguments_of(JOBS["hidden sharp corner"]), "--accuracy", "0.01", *files]) == 130
    report, (out, err) = json.loads((tmp_path / "a.json").read_text()), capsys.readouterr()
    assert report["accuracy_met"] is False and (tmp_path / "a.vtu").exists()
    assert [spot["singular"] for spot in report["hot_spots"]] == [False, True]
    assert "gwgform: step 1: 81 cells of degree 4" in err and "interrupted" in err
    assert "singular stress in a sharp inner corner" in out and "highest finite hot spot" in out
    assert "singular stress" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize("accuracy", [0, 1, -0.01, np.nan, "0.01"])
def test_an_accuracy_is_a_share(accuracy):
    with pytest.raises(FormError, match="a share such as"):
        strip_load().solve(accuracy=accuracy)


def heated_wedge(degrees):
    """Clamped on one side, its tip has a finite stress that is neared like a small power of r."""
    angle = np.radians(degrees)
    mesh = refine(refine(Mesh([(0, 0), (1, 0), (0.5, 0.5 * np.tan(angle))], [[0, 1, 2]])))
    model = Elasticity(mesh, Material(1000, 0.3, expansion=1e-3), plane="stress")
    model.fix("y == 0")
    model.temperature(1)
    return model, 1 / (np.cos(angle) ** 2 - 0.3 * np.sin(angle) ** 2)


@pytest.mark.parametrize("degrees", [45, 58])
def test_the_estimate_covers_a_limit_that_is_neared_slowly(degrees):
    model, peak = heated_wedge(degrees)
    solution = model.solve()
    assert peak / solution.peak.value - 1 < 3 * solution.estimated_error
    assert pickle.loads(pickle.dumps(solution)).hot_spots[0].value == solution.peak.value


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "accuracy"), [(40, 0.01), (45, 0.05)])
def test_a_claim_on_such_a_limit_is_true(degrees, accuracy):
    model, peak = heated_wedge(degrees)
    solution = model.solve(accuracy=accuracy)
    assert solution.accuracy_met and solution.peak.value == pytest.approx(peak, rel=accuracy)


def test_a_narrow_load_and_a_probe_at_a_singular_place_show_in_the_estimates():
    model = strip_load(degree=3)
    x, _ = SpatialCoordinate(model.mesh)
    model.pressure("top", 20 * exp(-(((x - 2.42) / 0.01) ** 2)))
    assert model.solve().estimated_error > 1
    model.fix("right")
    assert model.solve().errors([(4, 4)])[1] >= 1


def test_a_small_stress_beside_a_large_translation_is_not_zero():
    model = Elasticity(UnitSquareMesh(20, 20), Material(210e3, 0.3), plane="stress")
    model.fix("left", 1000, direction="x")
    model.fix("bottom", direction="y")
    model.traction("right", (1, 0))
    assert model.solve().peak.value == pytest.approx(1, rel=1e-2)
