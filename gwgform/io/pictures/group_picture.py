"""A picture of a part from several sides, with a label on each group. Lengths are in pixels."""

from __future__ import annotations

import os
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from gwgform.arrays import Array, norm, rounded
from gwgform.io.pictures.charts import NO_GROUP_COLOUR, Chart, Patch
from gwgform.io.pictures.depth import box_corners
from gwgform.io.pictures.figures import DOTS_PER_INCH, draw_lines, new_figure, save_figure
from gwgform.io.pictures.labels import Room
from gwgform.io.pictures.sights import Sight, groups_without_label, unseen_note
from gwgform.io.pictures.view import brightness

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The font's size in points; and in its units, the height of a line and the padding of a label.
_FONT_SIZE, _LINE_HEIGHT, _PADDING = 9, 1.2, 0.2
_EM = _FONT_SIZE * DOTS_PER_INCH / 72
# Longer labels are broken into lines of this many characters.
_LABEL_WIDTH = 24
# Dots get smaller in a group of more points than this, so that they do not hide the faces.
_FEW_POINTS = 20
# This bounds the size of the picture. Labels that have no room by then are listed.
_MOST_REPEATS = 5
_AXIS_COLOUR, _LINE_COLOUR = "#44546a", "#1a1a1a"


def draw_groups(
    path: str | os.PathLike[str],
    charts: list[tuple[Chart, list[Sight]]],
    title: str,
    notes: list[str],
) -> Figure:
    """Save the views of each chart side by side, above notes that say what they do not show."""
    figure, notes = new_figure(for_file=True), list(notes)
    for chart, sights in charts:
        labelled = _draw_views(figure, chart, sights)
        unseen = groups_without_label(chart, {i for sight in sights for i in sight.spots})
        if crowded := [g for g in groups_without_label(chart, labelled) if g not in unseen]:
            notes.append(f"No room for the labels of these {chart.title}: " + "; ".join(crowded))
        notes += unseen_note(chart, sights)
    width = _arrange(figure)

    characters = int(width / (0.6 * _EM))  # which is about the width of one
    text = "\n".join(textwrap.fill(note, characters) for note in notes)
    figure.text(0.01, 1, title, va="bottom", size=_FONT_SIZE + 3, parse_math=False)
    figure.text(0.01, 0, text, va="top", size=_FONT_SIZE, parse_math=False)
    return save_figure(figure, path)


def _draw_views(figure: Figure, chart: Chart, sights: list[Sight]) -> set[int]:
    """Draw each view, and again for labels that had no room. Return the patches with a label."""
    labelled: set[int] = set()
    for sight in sights:
        labelled |= _draw_view(figure.add_axes((0, 0, 1, 1)), chart, sight, labelled)
    for _ in range(_MOST_REPEATS):
        fullest = max(sights, key=lambda sight: len(sight.spots.keys() - labelled))
        if not (left := {i: spot for i, spot in fullest.spots.items() if i not in labelled}):
            break
        axes = figure.add_axes((0, 0, 1, 1))
        if not (placed := _draw_view(axes, chart, fullest._replace(spots=left), labelled)):
            axes.remove()
            break
        labelled |= placed
    return labelled


def _arrange(figure: Figure) -> int:
    """Put the views in a grid, each with the size of its image. Return the figure's width."""
    sizes = np.array([axes.images[0].get_size()[::-1] for axes in figure.axes])
    columns = min(len(sizes), 2 if len(sizes) <= 4 else 3)
    rows = -(-len(sizes) // columns)
    cell = sizes.max(axis=0)
    whole = cell * (columns, rows)
    figure.set_layout_engine("none")
    figure.set(size_inches=whole / DOTS_PER_INCH, dpi=DOTS_PER_INCH)
    for number, (axes, size) in enumerate(zip(figure.axes, sizes, strict=True)):
        row, column = divmod(number, columns)
        corner = cell * (column, rows - 1 - row) + (cell - size) // 2
        axes.set_position((*(corner / whole), *(size / whole)))
    return int(whole[0])


def _draw_view(axes: Axes, chart: Chart, sight: Sight, labelled: set[int]) -> set[int]:
    """Draw one view, and return the patches that it labels. Those not yet `labelled` go first."""
    depths = sight.depths
    room = Room(depths.triangles >= 0 if chart.dim == 3 else sight.patches >= 0)
    axes.imshow(_image(chart, sight), origin="lower", interpolation="none", zorder=1)
    axes.set_axis_off()
    axes.set_autoscale_on(False)
    heading = chart.title + _viewpoint(depths.frame[2]) * (chart.dim == 3)
    _write(
        axes,
        room,
        np.array(sight.patches.shape[::-1]) * (0.5, 1) - (0, _EM),
        heading,
        np.array([0, 1]),
    )
    _draw_box(axes, room, chart, sight)

    def visible(lines: Array) -> Array:
        return depths.project(depths.split(lines)[0])[:2]

    draw_lines(axes, visible(chart.edges), colors=_LINE_COLOUR, linewidths=0.8, capstyle="round")
    for patch in chart.patches:
        if patch.lines.size:
            lines = visible(patch.lines)
            room.keep_lines_free(lines)
            draw_lines(axes, lines, colors=_LINE_COLOUR, linewidths=4.4, capstyle="round")
            draw_lines(axes, lines, colors=patch.colour, linewidths=3.2, capstyle="round")
        if patch.points.size:
            x, y, _ = depths.project(patch.points[:, depths.sees(patch.points)])
            size = 8 if patch.points.shape[1] <= _FEW_POINTS else 3
            axes.plot(x, y, "o", markersize=size, color=patch.colour, mec=_LINE_COLOUR, mew=0.6)
    return _draw_labels(axes, room, chart, sight, labelled)


def _image(chart: Chart, sight: Sight) -> Array:
    """Return the shaded patches (rows, columns, 4), with a dark outline round each."""
    from matplotlib.colors import to_rgba_array

    colours = to_rgba_array([*(patch.colour for patch in chart.patches), NO_GROUP_COLOUR])
    colours = colours[chart.patch_of_triangles()]
    if chart.dim == 3:
        # The root halves the shading, so that a face keeps nearly the colour of its label.
        colours[:, :3] *= np.sqrt(brightness(sight.depths.frame @ chart.normals))[:, None]
    image = np.vstack([colours, [1, 1, 1, 0]])[sight.depths.triangles]
    regions = np.where(sight.depths.triangles < 0, -2, sight.patches)
    is_outline = (regions != np.roll(regions, 1, 0)) | (regions != np.roll(regions, 1, 1))
    image[is_outline] = 0.3, 0.3, 0.3, 1
    return (255 * image).astype(np.uint8)


def _viewpoint(towards: Array) -> str:
    sides = [f"{'+' if s > 0 else '-'}{x}" for x, s in zip("xyz", towards, strict=True) if s]
    return ", seen from " + " ".join(sides)


def _draw_box(axes: Axes, room: Room, chart: Chart, sight: Sight) -> None:
    """Draw the bounding box behind the part, and beside it an arrow with the range of each axis."""
    box = box_corners(chart.corners)
    corners = sight.depths.project(box)[:2]
    for axis, name in enumerate("xyz"[: chart.dim]):
        edges = np.moveaxis(corners, 1 + axis, 1).reshape(2, 2, 4)
        draw_lines(axes, edges, colors="#b4bcc8", linewidths=0.6, zorder=0)
        along = edges[:, 1, 0] - edges[:, 0, 0]
        length = norm(along)
        # The arrow runs beside the outermost of the four edges, below the part or to its left.
        along = along / length if length else np.array([1.0, -1.0]) / np.sqrt(2)
        outward = np.array([along[1], -along[0]])
        outward *= -np.sign(outward @ (0.1, 1))
        edge = edges[:, :, (outward @ edges[:, 0]).argmax()] + 0.6 * _EM * outward[:, None]
        if length:
            start, end = edge.mean(axis=1) + np.outer((-1, 1), along) * max(length / 2, 0.6 * _EM)
            arrow = {"arrowstyle": "->", "color": _AXIS_COLOUR, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", end, start, arrowprops=arrow | {"linewidth": 0.7}, zorder=0)
            room.keep_lines_free(np.transpose([start, end])[:, :, None])
        limits = rounded(box[axis], np.ptp(box, axis=(1, 2, 3)).max())
        gap = "\n" if abs(outward[0]) > abs(outward[1]) else " "  # the margin is narrow
        text = f"{name}\n{limits.min():g}{gap}to {limits.max():g}"
        clear_of_arrow = np.abs(outward) @ _size_of(text) / 2
        _write(axes, room, edge.mean(axis=1) + clear_of_arrow * outward, text, outward)


def _write(axes: Axes, room: Room, centre: Array, text: str, outward: Array) -> None:
    x, y = room.take_from(centre, _size_of(text), outward)
    axes.text(x, y, text, ha="center", va="center", size=_FONT_SIZE, color=_AXIS_COLOUR)


def _draw_labels(
    axes: Axes, room: Room, chart: Chart, sight: Sight, labelled: set[int]
) -> set[int]:
    """Put each label on its patch if it fits there, and else beside it with a leader line."""
    order = sorted(sight.spots, key=lambda number: number in labelled)
    dots = {number: sight.depths.project(sight.spots[number].point)[:2] for number in order}
    texts = {number: _text_of(chart.patches[number]) for number in order}
    for number in order:
        if not len(chart.patches[number].triangles):
            room.keep_dot_free(dots[number])
    placed = set()
    for number in order:
        if room.take_within(sight.patches == number, dots[number], _size_of(texts[number])):
            _draw_label(axes, chart.patches[number], texts[number], dots[number])
            placed.add(number)
        else:
            room.keep_dot_free(dots[number])
    for number in [number for number in order if number not in placed]:
        if (centre := room.take_beside(dots[number], _size_of(texts[number]))) is not None:
            leader = np.transpose([dots[number], centre])
            axes.plot(*leader, "-o", color="black", lw=0.7, markersize=2.6, markevery=[0], zorder=3)
            _draw_label(axes, chart.patches[number], texts[number], centre)
            placed.add(number)
    return placed


def _draw_label(axes: Axes, patch: Patch, text: str, centre: Array) -> None:
    box = {"boxstyle": f"round,pad={_PADDING}", "facecolor": patch.colour, "linewidth": 0.6}
    style = {"ha": "center", "va": "center", "size": _FONT_SIZE, "linespacing": _LINE_HEIGHT}
    axes.text(centre[0], centre[1], text, style, bbox=box, parse_math=False, zorder=4)


def _text_of(patch: Patch) -> str:
    return "\n".join(textwrap.fill(group, _LABEL_WIDTH) for group in patch.groups)


def _size_of(text: str) -> Array:
    """Return the width and height of a label."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, lines = FontProperties(size=_EM), text.split("\n")
    width = max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)
    return np.array([width, _LINE_HEIGHT * _EM * len(lines)]) + 2 * _PADDING * _EM
