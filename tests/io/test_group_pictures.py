"""The pictures of a mesh's groups show each label on its own face, and say what they leave out."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwgform import *
from gwgform.cli.main import main
from gwgform.io.pictures.charts import charts_of
from gwgform.io.pictures.depth import DepthMap
from gwgform.io.pictures.group_picture import draw_groups
from gwgform.io.pictures.sights import sights_of, unseen_note
from schemes import DATA


def block_without(is_removed, n):
    """Return the unit cube in n^3 cubes, without those whose centroids are chosen."""
    whole = UnitCubeMesh(n, n, n, "hexahedron")
    kept = np.flatnonzero(~is_removed(whole.cells.centroid))
    return Mesh(whole.points, whole.cells.vertices.take(kept).tolist())


def picture_of(mesh, path):
    figure = draw_groups(path, [(chart, sights_of(chart)) for chart in charts_of(mesh)], "$", [])
    labels = [text for axes in figure.axes for text in axes.texts if text.get_bbox_patch()]
    return figure, labels


@given(st.integers(0, 1000))
def test_each_pixel_has_the_triangle_that_its_ray_meets_first(seed):
    random = np.random.default_rng(seed)
    corners, towards = random.normal(size=(3, 3, 6)), random.normal(size=3)
    depths = DepthMap(corners, towards, 30)
    rows, columns = np.indices(depths.triangles.shape).reshape(2, -1)
    nearness = np.full((7, len(rows)), -np.inf)
    nearness[6] = -1e9  # the background
    for number, (x, y, z) in enumerate(depths.project(corners).transpose(2, 0, 1)):
        weights = np.linalg.solve([x, y, np.ones(3)], [columns, rows, np.ones(len(rows))])
        nearness[number] = np.where((weights >= 0).all(axis=0), z @ weights, -np.inf)
    assert np.array_equal(depths.triangles.ravel() % 7, nearness.argmax(axis=0))


@pytest.mark.parametrize(
    "upper", [(1, 2, 3), pytest.param((100, 100, 0.01), marks=pytest.mark.slow)]
)
def test_each_side_of_a_box_is_labelled_on_itself_and_from_outside(upper):
    (chart,) = charts_of(BoxMesh((0, 0, 0), upper, 2, 2, 1))
    found = set()
    for sight in sights_of(chart):
        for number, spot in sight.spots.items():
            corners = chart.corners[:, :, chart.patches[number].triangles]
            axis = np.ptp(corners, axis=(1, 2)).argmin()
            level = corners[axis, 0, 0]
            assert spot.point[axis] == pytest.approx(level, abs=1e-9)
            assert (sight.depths.frame[2, axis] > 0) == (level > 0)
            found.add((axis, level > 0))
    assert found == set(product(range(3), (False, True)))


@pytest.mark.slow
def test_the_floor_of_a_deep_hole_is_shown_and_a_cavity_is_listed():
    def near(x, *centre):
        return (np.abs(x[: len(centre)].T - centre) < 0.11).all(axis=1)

    mesh = block_without(lambda x: near(x, 0.3, 0.3) & (x[2] > 0.2) | near(x, 0.7, 0.7, 0.5), 5)
    mesh.mark_facets("floor", lambda x: near(x, 0.3, 0.3) & np.isclose(x[2], 0.2))
    mesh.mark_facets("cavity", lambda x: near(x, 0.7, 0.7, 0.5))
    mesh.mark_facets("inner", lambda x: near(x, 0.1, 0.9) & np.isclose(x[2], 0.4))
    (chart,) = charts_of(mesh)
    sights = sights_of(chart)
    (spot,) = [spot for sight in sights for spot in sight.spots.values()]
    assert spot.point == pytest.approx([0.3, 0.3, 0.2], abs=0.01)
    assert unseen_note(chart, sights)[0].endswith(": cavity; inner")


def test_overlapping_groups_share_labels_and_neighbours_differ_in_colour():
    mesh = UnitSquareMesh(4, 4, "quadrilateral")
    mesh.mark_cells("west", lambda x: x[0] < 0.5)
    mesh.mark_cells("south", lambda x: x[1] < 0.5)
    mesh.mark_cells(7, lambda x: x[1] < 0.5)
    chart = charts_of(mesh)[1]
    (sight,) = sights_of(chart)
    places = {chart.patches[i].label: tuple(s.point[:2].round(2)) for i, s in sight.spots.items()}
    assert places == {
        "west": (0.25, 0.75),
        "west, south = 7": (0.25, 0.25),
        "south = 7": (0.75, 0.25),
    }
    assert len({patch.colour for patch in chart.patches}) == 3


@pytest.mark.parametrize("n", [6, pytest.param(80, marks=pytest.mark.slow)])
def test_all_groups_have_labels_that_do_not_overlap(n, tmp_path):
    mesh = UnitSquareMesh(n, n, "quadrilateral")
    names = [f"{i}" for i in range(4 * n - 2)] + ["$a_$", "<é"]
    for name, facet in zip(names, np.flatnonzero(mesh.on_boundary), strict=True):
        mesh.facet_groups.define(name, [facet])
    mesh.point_groups["P"] = np.array([[0.5, 0.5]])
    _, labels = picture_of(mesh, tmp_path / "a.png")
    assert {label.get_text().split("\n")[-1] for label in labels} == {*names, "point P"}
    boxes = [label.get_window_extent() for label in labels]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_command_prints_places_and_writes_both_files(tmp_path, capsys):
    png, page = tmp_path / "a.png", tmp_path / "a.html"
    assert main(["mesh", str(DATA / "parts" / "le10.msh"), f"--png={png}", f"--html={page}"]) == 0
    # The face x = 0 of the NAFEMS plate is a rectangle.
    place = "centre (0, 1.875, 0.3), in [0, 0] x [1, 2.75] x [0, 0.6]"
    assert f"plane with the normal (-1, 0, 0)\n      {place}" in capsys.readouterr().out
    assert png.read_bytes().startswith(b"\x89PNG")
    assert "line midline" in page.read_text("utf-8")


def test_a_mesh_without_groups_has_a_picture(tmp_path):
    figure, labels = picture_of(Mesh([(0, 0), (2, 0), (0, 1)], [[0, 1, 2]]), tmp_path / "a.svg")
    assert not labels
    assert "x\n0 to 2" in [text.get_text() for text in figure.axes[0].texts]


@pytest.mark.parametrize(
    ("flag", "name", "words"),
    [
        ("--png", "a.jpg", "must end in"),
        ("--html", "none/a.html", "does not exist"),
        ("--png", "part.png", "would replace the mesh"),
    ],
)
def test_outputs_are_checked_before_the_mesh_is_read(flag, name, words, tmp_path, capsys):
    (tmp_path / "part.png").write_text("no mesh")
    assert main(["mesh", str(tmp_path / "part.png"), flag, str(tmp_path / name)]) == 1
    assert words in capsys.readouterr().err
    assert (tmp_path / "part.png").read_text() == "no mesh"
