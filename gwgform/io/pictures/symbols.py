"""The signs of supports and loads, as lines and markers that pictures and pages draw alike."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gwgform.arrays import Array, norm, unit_across
from gwgform.io.pictures.depth import DepthMap
from gwgform.io.pictures.figures import draw_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Plotly's names of the markers, and matplotlib's.
_MARKERS = {"square": "s", "circle": "o", "diamond": "D", "x": "X", "circle-open": "o"}
# Those of hot spots stand out from the others.
_STYLES: dict[str | None, dict[str, Any]] = {
    "x": {"markersize": 8},
    "circle-open": {"markersize": 11, "fillstyle": "none", "mec": None, "mew": 1.8},
}
# The length and half width of an arrow's head, as shares of the arrow.
_HEAD_LENGTH, _HEAD_WIDTH = 0.3, 0.11
# The opacity of what is behind the body.
_FAINT = 0.5


class Symbol(NamedTuple):
    """A support, load or kind of hot spot. Without lines and points, only the legend names it.

    Attributes:
        outline: lines (dim, 2, n) round the face, or along the line, that it acts on.
        strokes: the lines (dim, 2, m) of its arrows or struts.
        points: where its markers are, (dim, k).
        marker: "square", "circle", "diamond", "x" or "circle-open"; or None.
    """

    label: str
    colour: str
    outline: Array
    strokes: Array
    points: Array
    marker: str | None = None

    @property
    def lines(self) -> Array:
        return np.concatenate([self.outline, self.strokes], axis=2)


def points_of(symbols: list[Symbol], dim: int) -> Array:
    """Return all points (dim, n) that a picture needs room for."""
    parts = [part for symbol in symbols for part in (symbol.lines.reshape(dim, -1), symbol.points)]
    return np.hstack([np.zeros((dim, 0)), *parts])


def arrows(tails: Array, heads: Array) -> Array:
    """Return the lines (dim, 2, m) of arrows between points (dim, n)."""
    along = heads - tails
    if len(along) == 2:
        sideways = [np.array([-along[1], along[0]])]
    else:  # four barbs, so that the head is seen from every side
        first = unit_across(along)
        sideways = [first * norm(along), np.cross(along, first, axis=0)]
    neck = heads - _HEAD_LENGTH * along
    barbs = [neck + sign * _HEAD_WIDTH * side for side in sideways for sign in (1, -1)]
    return np.concatenate([np.stack([start, heads], axis=1) for start in (tails, *barbs)], axis=2)


def draw_symbols(axes: Axes, symbols: list[Symbol], depths: DepthMap | None = None) -> None:
    """Draw the symbols, and a legend below. A solid's `depths` dim what is behind it."""
    from matplotlib.lines import Line2D

    entries = []
    for symbol in symbols:
        if depths is None:  # the outline is behind the body, or it would hide a thin wall's stress
            draw_lines(axes, symbol.outline, colors=symbol.colour, linewidths=3, zorder=0.5)
            layers = [(symbol.strokes, symbol.points, 1.0)]
        else:
            frame, is_seen = depths.frame[:2], depths.sees(symbol.points)
            seen, hidden = (np.tensordot(frame, part, 1) for part in depths.split(symbol.lines))
            points = frame @ symbol.points
            layers = [(hidden, points[:, ~is_seen], _FAINT), (seen, points[:, is_seen], 1.0)]
        marker = _MARKERS.get(symbol.marker or "", "")
        style: dict[str, Any] = {
            "color": symbol.colour,
            "markersize": 4.5,
            "mec": "white",
            "mew": 0.5,
            **_STYLES.get(symbol.marker, {}),
        }
        for lines, points, opacity in layers:
            if opacity == 1:  # a white rim sets them off from dark colours
                draw_lines(axes, lines, colors="white", linewidths=1.9, zorder=3)
            draw_lines(axes, lines, colors=symbol.colour, linewidths=1.1, alpha=opacity, zorder=3)
            axes.plot(*points, linestyle="", marker=marker, alpha=opacity, zorder=4, **style)
        if symbol.strokes.size and not marker:
            marker, style = r"$\rightarrow$", style | {"markersize": 13, "mew": 0}
        entries.append(Line2D([], [], linestyle="", marker=marker, label=symbol.label, **style))
    if entries:
        below_ticks = 4 if depths is None else 0.5  # in units of the font's size
        legend = axes.legend(
            handles=entries,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=below_ticks,
            fontsize="small",
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
