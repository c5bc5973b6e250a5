"""Natural frequencies of bodies that are free in some directions."""

import json

import meshio
import numpy as np
import pytest

from gwgform import *
from gwgform.cli.main import main

# With these a bar of length 1 has the axial frequencies n / 2 if it is free at both ends.
BAR = Material(E=1, nu=0, density=1)
OPTIONS = ["--E", "1", "--nu", "0", "--density", "1", "--degree", "3", "--modes", "3"]
ROLLERS = ["--fix-y", "y < 1e-9", "--fix-y", "y > 0.099"]


def bars(count):
    """Return so many bars of the size 1 x 0.1, each of four cells, side by side."""
    points = [(i / 4, k + j / 10) for k in range(count) for j in (0, 1) for i in range(5)]
    return points, [np.add([0, 1, 6, 5], 10 * k + i) for k in range(count) for i in range(4)]


def run(tmp_path, *options):
    points, cells = bars(1)
    meshio.write(
        tmp_path / "bar.vtu", meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), {"quad": cells})
    )
    files = ["--json", str(tmp_path / "a.json"), "-o", str(tmp_path / "a.vtu")]
    assert main(["elasticity", str(tmp_path / "bar.vtu"), *OPTIONS, *options, *files]) == 0
    return json.loads((tmp_path / "a.json").read_text())


def test_a_bar_that_slides_stays_at_rest(tmp_path):
    report = run(tmp_path, *ROLLERS)
    assert report["frequencies"] == pytest.approx([0, 0.5, 1], rel=1e-3, abs=0)
    assert report["energy"] == 0
    assert not report["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("load", [("--gravity", "1,0"), ("--displace-y", "y > 0.099", "0.001")])
def test_loads_on_a_free_bar_leave_the_frequencies_and_no_stress(load, tmp_path):
    report = run(tmp_path, *ROLLERS, *load)
    assert "slide along x. So no static displacement or stress" in report["warnings"][0]
    assert report["frequencies"] == pytest.approx([0, 0.5, 1], rel=1e-3, abs=0)
    assert "largest_von_mises" not in report


@pytest.mark.parametrize("solver", ["direct", pytest.param("iterative", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("supports", "free"),
    [
        ([], 6),
        ([((0.0, 0.0), "y")], 5),
        ([((0.0, 0.0), None)], 4),
        ([("x < 1e-9", "normal")], 2),
        ([("x < 1e-9", "x"), ((0.0, 1.0), "y")], 1),
        ([("x < 1e-9", None)], 0),
    ],
)
def test_each_free_motion_of_two_bars_is_a_mode_without_frequency(supports, free, solver):
    model = Elasticity(Mesh(*bars(2)), BAR)
    for where, direction in supports:
        model.fix(where, direction=direction)
    assert model.count_rigid_modes() == free
    frequencies = model.modes(free + 2, solver=solver)[0]
    # The lowest of all is that of a cantilever, 1.875^2 t / (2 pi sqrt(12)) = 0.0162.
    assert (frequencies[:free] < 1e-5).all()
    assert (frequencies[free:] > 0.015).all()
