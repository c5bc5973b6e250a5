"""The hot spots and estimates of one solve, against true peaks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgform import *
from gwgform.arrays import Ragged
from gwgform.models.peaks.basins import summits_of, without_ripples
from peak_parts import FINITE, SINGULAR, model_of, some_quick

STEEL = Material(210e3, 0.3, expansion=1e-5)


@pytest.mark.parametrize(
    "job", some_quick(FINITE, "hidden hot spot", "shaft_o1", "thermal shock 2")
)
@pytest.mark.filterwarnings("ignore:Curved cell")
def test_the_estimate_of_a_plain_run_is_honest(job):
    solution = model_of(job).solve()
    error = abs(solution.peak.value / job["peak"] - 1)
    assert error <= max(3 * solution.estimated_error, 0.005)
    assert solution.hot_spots[0].value == solution.peak.value
    assert not any(spot.is_singular for spot in solution.hot_spots)
    assert solution.accuracy_met is None


@pytest.mark.parametrize("job", some_quick(SINGULAR, "corner200", "hidden sharp corner"))
def test_a_singular_place_is_found(job):
    spots = model_of(job).solve().hot_spots
    assert any(spot.is_singular and spot.cause and spot.estimated_error == 1 for spot in spots)
    assert [spot.value for spot in spots] == sorted((spot.value for spot in spots), reverse=True)


def test_a_hidden_fillet_is_a_spot_of_its_own():
    hole, fillet = model_of(FINITE["hidden hot spot"]).solve().hot_spots
    assert np.linalg.norm(fillet.at - (40, 80)) < 1 < np.linalg.norm(hole.at - (40, 80))
    assert fillet.value * (1 + 3 * fillet.estimated_error) > FINITE["hidden hot spot"]["peak"]


def test_the_highest_finite_spot_of_a_clamped_beam_is_at_its_middle():
    model = Elasticity(RectangleMesh((0, 0), (20, 1), 20, 2), STEEL, plane="stress", degree=3)
    model.fix(["left", "right"])
    model.body_force((0, -1))
    solution = model.solve()
    assert {tuple(spot.at) for spot in solution.hot_spots if spot.is_singular} == {
        (x, y) for x in (0, 20) for y in (0, 1)
    }
    with pytest.warns(GwgWarning, match="on the edge of a support. It is singular"):
        assert solution.estimated_error == 1
    assert solution.singularity == "on the edge of a support"
    finite = [spot for spot in solution.hot_spots if not spot.is_singular]
    assert finite[0].value == pytest.approx(6 * 20**2 / 24, rel=0.02)
    assert finite[0].at[0] == pytest.approx(10, abs=0.5)


def test_a_pin_is_singular_only_if_it_carries_a_force():
    mesh = UnitSquareMesh(3, 3)
    _, y = SpatialCoordinate(mesh)
    model = Elasticity(mesh, STEEL)
    model.fix("left", direction="x")
    model.fix((0.0, 0.5), direction="y")
    model.traction("right", (sin(5 * y), 0))
    assert not any(spot.is_singular for spot in model.solve().hot_spots)
    model.traction("right", (0, y * (1 - y)))
    (pin,) = [spot for spot in model.solve().hot_spots if spot.is_singular]
    assert pin.at == pytest.approx([0, 0.5])


def test_a_peak_between_the_nodes_is_found():
    mesh = UnitSquareMesh(2, 2)
    x, y = SpatialCoordinate(mesh)
    model = Elasticity(mesh, Material(1, 0), degree=4)
    strain = 1 - (x - 0.3) ** 2 - (y - 0.1) ** 2
    u = as_vector([x - (x - 0.3) ** 3 / 3 - x * (y - 0.1) ** 2, 0])
    model.fix("on_boundary", u)
    model.body_force(-div(sym(grad(u))))
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 201)] * 2)).reshape(2, -1).T
    true = evaluate(sqrt(strain**2 + 3 * (x * (y - 0.1)) ** 2), points).max()
    assert model.solve().peak.value == pytest.approx(true, rel=2e-3)


def test_smoothing_stays_bounded_in_a_curved_cell_with_a_hanging_node():
    model = model_of(FINITE["groove"])
    mesh = CurvedMesh(model.mesh)
    for _ in range(4):
        mesh = refine(mesh, np.linalg.norm(mesh.cells.centroid.T - (99.2, 120), axis=1) < 1.5)
    solution = model.repeated(mesh, 4).solve()
    centroids = mesh.cells.centroid.T[~mesh.cells.is_curved | (mesh.cell_facets.sizes > 3)]
    own, smoothed = (
        evaluate(field, centroids)
        for field in (solution.von_mises, solution.smoothed(solution.von_mises))
    )
    assert np.abs(own - smoothed).max() < 0.2 * FINITE["groove"]["peak"]


def test_a_free_expansion_of_a_curved_part_has_no_stress():
    model = Elasticity(read_mesh("demos/data/plate_curved.msh"), STEEL, plane="stress")
    model.fix("left", direction="x")
    model.fix("bottom", direction="y")
    model.temperature(100)
    solution = model.solve()
    assert (solution.peak.value, solution.estimated_error, solution.hot_spots) == (0, 0, [])
    assert not evaluate(solution.smoothed(solution.stress), solution.peak.at).any()


def test_large_strains_meet_their_follower_load():
    model = Hyperelasticity(UnitSquareMesh(2, 2), Material(mu=1, lam=2))
    model.fix("left", direction="x")
    model.fix("bottom", direction="y")
    model.pressure("right", 0.5)
    model.traction("top", (0, 0.4))
    assert model.solve().estimated_error < 1e-6  # the stress is uniform


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 9), min_size=2, max_size=25), st.integers(0, 4))
def test_on_a_path_the_summits_that_stay_are_those_that_stand_out(levels, ripple):
    heights = np.array(levels) + np.arange(len(levels)) / 1000
    cells = Ragged.from_table(np.c_[np.arange(len(heights) - 1), np.arange(1, len(heights))])
    summits = without_ripples(
        summits_of(heights, cells), heights, cells, np.full(len(heights), ripple + 0.5)
    )

    def stands_out(i):
        sides = heights[i::-1], heights[i:]
        passes = [s[: (s > s[0]).argmax()].min() for s in sides if (s > s[0]).any()]
        return heights[i] - max(passes, default=-np.inf) > ripple + 0.5

    assert set(summits) == set(filter(stands_out, range(len(heights))))
