"""What all pages share: one HTML file with plotly inside it, whose scene opens with all in view."""

from __future__ import annotations

import os
from html import escape
from types import ModuleType
from typing import Any

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.errors import GwgError
from gwgform.io.atomic import check_output, save_text
from gwgform.io.pictures.depth import USUAL_VIEW
from gwgform.io.pictures.drawing import in_space

PAGE_SUFFIXES = (".html", ".htm")
# A trace or a part of the layout, in plotly's terms.
Settings = dict[str, Any]

# Some versions of plotly show by default a button that uploads the figure to their cloud.
_TOOLBAR = {"displaylogo": False, "showSendToCloud": False}
_TOOLBAR_HEIGHT = 28  # in pixels
# Plotly's own resets would undo the fit to the window.
_RESETS, _TURNS = (
    ["resetCameraDefault3d", "resetCameraLastSave3d"],
    ["orbitRotation", "tableRotation"],
)
# The axes reach this share of the body's size beyond it, so that none has the length zero.
_BORDER = 0.03
# From this distance, a dragged body keeps up with the pointer.
_EYE_DISTANCE = 2
# The layers of a 2D scene are this share of its size apart: more than the depth buffer resolves.
_LAYER = 1e-3
_PAGE = """<!DOCTYPE html>
<html lang="en" style="overflow-y: scroll">
<head><meta charset="utf-8"><title>{title}</title><link rel="icon" href="data:,">
</head><body style="font-family: sans-serif"><h1 style="font-size: 1.2em">{title}</h1>
{figure}<pre style="white-space: pre-wrap">{text}</pre></body></html>
"""
# In parallel projection the scene is 2 high, and the box of the axes has the sides `aspectratio`.
_FIT = """
const plot = document.getElementById("body");
const sceneSize = () => plot.querySelector("#scene").getBoundingClientRect();
const sides = [..."xyz"].map(x => plot.layout.scene[x + "axis"].range).map(r => r[1] - r[0]);
const EYE_DISTANCE = Math.hypot(...Object.values(plot.layout.scene.camera.eye));
const BUTTON_HEIGHT = 34, NARROW_WINDOW = 600, ROOM_FOR_TICKS = 40;  // in pixels
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [1, 2, 0].map(i => a[i] * b[(i + 1) % 3] - a[(i + 1) % 3] * b[i]);
const unit = a => a.map(x => x / Math.hypot(...a));

function viewFrame() {  // the directions rightwards, downwards and towards the eye
  const {eye, center, up} = plot._fullLayout.scene.camera;
  const towards = unit([..."xyz"].map(x => eye[x] - center[x]));
  const right = unit(cross([up.x, up.y, up.z], towards));
  return [right, cross(right, towards), towards];
}

async function fitMenu(menu) {  // a column of buttons if there is room, and else a dropdown list
  const fits = plot.clientWidth > NARROW_WINDOW
    && (menu.buttons.length + 1) * BUTTON_HEIGHT < plot.clientHeight;
  if (fits === (menu.type === "buttons")) return;
  const [type, xanchor, yanchor] =
    fits ? ["buttons", "right", "top"] : ["dropdown", "left", "bottom"];
  await Plotly.relayout(plot, {updatemenus: null});  // or the old buttons would stay
  await Plotly.relayout(plot, {updatemenus: [{...menu, type, xanchor, yanchor}]});
}

async function fit() {
  for (const menu of plot.layout.updatemenus || []) await fitMenu(menu);
  const {width, height} = sceneSize();
  const free = pixels => Math.max(pixels - 2 * ROOM_FOR_TICKS, pixels / 2);
  const [across, up, deep] = viewFrame().map(row => dot(row.map(Math.abs), sides));
  const scale = Math.min(free(width) / across, free(height) / up) * 2 / height;
  const [x, y, z] = sides.map(side => side * scale);
  // The eye steps back from a long solid, or it would be inside it.
  const {center} = plot._fullLayout.scene.camera, towards = viewFrame()[2];
  const distance = Math.max(EYE_DISTANCE, 2 * deep * scale);
  const eye = Object.fromEntries([..."xyz"].map((x, i) => [x, center[x] + distance * towards[i]]));
  await Plotly.relayout(plot, {"scene.aspectratio": {x, y, z}, "scene.camera.eye": eye});
}
const fitted = fit();
window.addEventListener("resize", () => Plotly.Plots.resize(plot).then(fit));
"""


def require_plotly() -> ModuleType:
    try:
        from plotly import graph_objects
    except ImportError as error:
        raise GwgError("An HTML page needs plotly: pip install 'gwgform[html]'") from error
    return graph_objects


def plain(text: str) -> str:
    """Return text that plotly shows as it is. It reads tags, and knows no entity for quotes."""
    return escape(text, quote=False)


def triangle_trace(corners: Array, **style: Any) -> Settings:
    """Return the trace of triangles (dim, 3, n). Its vertices go triangle by triangle."""
    numbers = np.arange(corners[0].size, dtype="i4").reshape(-1, 3).T
    vertices = dict(zip("ijk", numbers, strict=True))
    return {"type": "mesh3d", **_coordinates(corners), **vertices, **style}


def layered(points: Array, layer: int, size: float) -> Array:
    """Put points (dim, ...) behind a 2D body of this size if `layer` < 0, and else in front."""
    return np.concatenate([points[:2], np.full_like(points[:1], layer * _LAYER * size)])


def line_trace(lines: Array, colour: str, width: float, **style: Any) -> Settings:
    """Return the trace of lines (dim, 2, n)."""
    with_gaps = np.hstack([lines, np.full_like(lines[:, :1], np.nan)])
    line = {"color": colour, "width": width}
    return {"type": "scatter3d", **_coordinates(with_gaps), "mode": "lines", "line": line, **style}


def point_trace(points: Array, marker: Settings, **style: Any) -> Settings:
    """Return the trace of points (dim, n)."""
    return {
        "type": "scatter3d",
        **_coordinates(points),
        "mode": "markers",
        "marker": marker,
        **style,
    }


def save_page(
    path: str | os.PathLike[str],
    traces: list[Settings],
    buttons: list[Settings],
    dim: int,
    title: str,
    text: str,
    script: str = "",
) -> None:
    """Write a page with the traces above the text. The script may use what `_FIT` defines."""
    menu = {"type": "buttons", "buttons": buttons, "x": 0, "xanchor": "right", "y": 1}
    layout = {
        "scene": _scene(traces, dim),
        "updatemenus": [menu] if buttons else [],
        "legend": {"orientation": "h", "x": 0, "y": 0, "yanchor": "top", "itemsizing": "constant"},
        "margin": {"l": 0, "r": 0, "b": 0, "t": _TOOLBAR_HEIGHT},
    }
    figure = require_plotly().Figure([{"showlegend": False} | trace for trace in traces], layout)
    toolbar = _TOOLBAR | {"modeBarButtonsToRemove": _RESETS + _TURNS * (dim == 2)}
    inner = figure.to_html(
        toolbar, full_html=False, div_id="body", default_height="80vh", post_script=_FIT + script
    )
    page = _PAGE.format(title=escape(title), figure=inner, text=escape(text))
    save_text(page, check_output(path, *PAGE_SUFFIXES))


def _coordinates(points: Array) -> Settings:
    return {x: along.T.ravel() for x, along in zip("xyz", in_space(points), strict=True)}


def _scene(traces: list[Settings], dim: int) -> Settings:
    """Return axes round all traces, and a camera: a 2D body is seen flat, with y up."""
    points = np.hstack([[trace[x] for x in "xyz"] for trace in traces])
    low, high = np.nanmin(points, axis=1), np.nanmax(points, axis=1)
    border = _BORDER * norm(high - low)
    low, high = low - border, high + border
    eye, up = (USUAL_VIEW, (0, 0, 1)) if dim == 3 else (np.array([0, 0, 1]), (0, 1, 0))

    def vector(components: Array | tuple[int, ...]) -> Settings:
        return dict(zip("xyz", map(float, components), strict=True))

    axes: Settings = {
        f"{x}axis": {"range": [low[i], high[i]], "visible": i < dim, "showspikes": False}
        for i, x in enumerate("xyz")
    }
    if dim == 2:
        axes["xaxis"]["tickangle"] = 0
    camera = {"eye": vector(_EYE_DISTANCE * eye), "up": vector(up)}
    return axes | {
        "aspectmode": "manual",
        "aspectratio": vector((high - low) / norm(high - low)),
        "camera": camera | {"projection": {"type": "orthographic"}},
        "dragmode": "turntable" if dim == 3 else "pan",
    }
