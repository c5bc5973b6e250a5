"""A page on which a part turns with its groups labelled, and the pointer names each face."""

from __future__ import annotations

import json
import os
from collections.abc import Callable

import numpy as np

from gwgform.arrays import Array
from gwgform.io.pictures.charts import NO_GROUP_COLOUR, Chart, Patch
from gwgform.io.pictures.scene import (
    Settings,
    layered,
    line_trace,
    plain,
    point_trace,
    save_page,
    triangle_trace,
)
from gwgform.io.pictures.sights import Sight, unseen_note
from gwgform.io.pictures.spreading import spread_out

# A label moves to the first of its spots that is in sight. It has so many beyond the views'.
_FURTHER_SPOTS = 10
# Plotly would show every label, also through the part and on top of others. So whenever the view
# has changed, this casts a ray from each spot to the eye, and looks for room beside those in sight.
_SHOW_LABELS = """
const LETTER = 8, LINE = 22, DOT = 6, DEPTH_TOLERANCE = 0.5, EDGE_ON = 1e-6;  // in pixels
const LEADERS = [24, 46, 68], TURNS = [0, 1, -1, 2, -2, 3, -3, 4].map(i => i * Math.PI / 4);

function projection() {  // from a point to its pixels in the view's frame, from the view's middle
  const {scene} = plot._fullLayout, frame = viewFrame();
  const scale = scene.aspectratio.x / sides[0] * sceneSize().height / 2;
  const middle = [..."xyz"].map((x, i) => scene[x + "axis"].range[0]
    + sides[i] * (0.5 + scene.camera.center[x] / scene.aspectratio[x]));
  const origin = frame.map(row => dot(row, middle));
  return point => frame.map((row, i) => scale * (dot(row, point) - origin[i]));
}

function covers([a, b, c], [x, y, depth]) {
  const area = (p, q) => (p[0] - x) * (q[1] - y) - (p[1] - y) * (q[0] - x);
  const u = area(b, c), v = area(c, a), w = area(a, b), sum = u + v + w;
  return Math.abs(sum) > EDGE_ON && u * sum >= 0 && v * sum >= 0 && w * sum >= 0
    && (u * a[2] + v * b[2] + w * c[2]) / sum > depth + DEPTH_TOLERANCE;
}

function labelsInSight(project) {
  const triangles = [], towards = viewFrame()[2];
  for (const {type, visible, x, y, z} of plot._fullData) {
    for (let i = 0; type === "mesh3d" && visible === true && i < x.length; i += 3) {
      triangles.push([i, i + 1, i + 2].map(j => project([x[j], y[j], z[j]])));
    }
  }
  const isHidden = place => triangles.some(triangle => covers(triangle, place));
  const isInSight = spot => dot(spot.normal, towards) >= 0 && !isHidden(project(spot.point));
  return LABELS.filter(label => plot._fullData[label.trace].visible === true)
    .map(label => ({...label, ...label.spots.find(isInSight)})).filter(label => label.point);
}

function showLabels() {
  const project = projection(), labels = labelsInSight(project), annotations = [];
  const boxAt = ([column, row], width, height) => ({column, row, width, height});
  const taken = labels.map(label => boxAt(project(label.point), DOT, DOT));
  const areApart = (a, b) => Math.abs(a.row - b.row) > (a.height + b.height) / 2
    || Math.abs(a.column - b.column) > (a.width + b.width) / 2;
  const view = sceneSize();
  const isInView = box => 2 * Math.abs(box.column) + box.width < view.width
    && 2 * Math.abs(box.row) + box.height < view.height;
  for (const {text, letters, colour, point} of labels) {
    const [column, row] = project(point), width = LETTER * (letters + 1);
    const angles = TURNS.map(turn => Math.atan2(row, column) + turn);  // outwards first
    const box = LEADERS.flatMap(length => angles.map(angle => boxAt(
      [column + (length + width / 3) * Math.cos(angle), row + length * Math.sin(angle)], width, LINE
    ))).find(box => isInView(box) && taken.every(other => areApart(other, box)));
    if (!box) continue;
    taken.push(box);
    const [x, y, z] = point, ax = box.column - column, ay = box.row - row;
    annotations.push({x, y, z, ax, ay, text, bgcolor: colour, bordercolor: "black",
      font: {color: "black"}, arrowcolor: "black", arrowwidth: 1, arrowhead: 6});
  }
  Plotly.relayout(plot, {"scene.annotations": annotations});
}

let pending;
const showLabelsSoon = () => { clearTimeout(pending); pending = setTimeout(showLabels, 50); };
fitted.then(showLabels);
plot.on("plotly_restyle", showLabelsSoon);
plot.on("plotly_relayout", change => "scene.annotations" in change || showLabelsSoon());
"""


def write_group_page(
    path: str | os.PathLike[str],
    charts: list[tuple[Chart, list[Sight]]],
    describe: Callable[[Array], list[str]],
    title: str,
    text: str,
) -> None:
    """Write the page. `describe` gives the lines that the pointer shows for some facets."""
    traces: list[Settings] = []
    titles: list[str] = []  # of each trace's chart
    labels, notes = [], []
    for chart, sights in charts:
        for number, patch in enumerate(chart.patches):
            if patch.is_labelled:
                label = {"text": plain(patch.label), "letters": len(patch.label)}
                spots = _spots(chart, number, sights)
                labels.append(
                    label | {"colour": patch.colour, "trace": len(traces), "spots": spots}
                )
            lines = [patch.label, *describe(patch.facets)] if len(patch.facets) else [patch.label]
            traces.append(_trace(chart, patch, "<br>".join(map(plain, lines))))
        if len(rest := np.flatnonzero(chart.patch_of_triangles() < 0)):
            hover = "in no group" if chart.dim == 3 else None
            traces.append(_trace(chart, Patch((), NO_GROUP_COLOUR, triangles=rest), hover))
        traces.append(line_trace(chart.edges, "black", 2, hoverinfo="skip"))
        titles += [chart.title] * (len(traces) - len(titles))
        notes += unseen_note(chart, sights)

    traces = [
        trace | {"visible": its == titles[0]} for trace, its in zip(traces, titles, strict=True)
    ]
    buttons = [
        {"label": name, "method": "restyle", "args": [{"visible": [its == name for its in titles]}]}
        for name in dict.fromkeys(titles)
    ]
    # No name may end the script, or hold the "{plot_id}" that plotly replaces in it.
    data = json.dumps(labels).replace("<", r"\u003c").replace("{plot_id}", r"\u007bplot_id}")
    script = f"const LABELS = {data};{_SHOW_LABELS}"
    text = "\n\n".join([*notes, text])
    save_page(path, traces, buttons * (len(charts) > 1), charts[0][0].dim, title, text, script)


def _trace(chart: Chart, patch: Patch, hover: str | None) -> Settings:
    style: Settings = {"text": hover, "hoverinfo": "text" if hover else "skip"}
    if len(patch.triangles):
        light = (
            {"ambient": 0.7, "diffuse": 0.4, "specular": 0} if chart.dim == 3 else {"ambient": 1}
        )
        corners = chart.corners[:, :, patch.triangles]
        return triangle_trace(corners, color=patch.colour, lighting=light, **style)
    lines, points = patch.lines, patch.points
    if chart.dim == 2:
        size = np.ptp(chart.corners, axis=(1, 2)).max()
        lines, points = layered(lines, 1, size), layered(points, 2, size)
    if lines.size:
        return line_trace(lines, patch.colour, 10, **style)
    marker = {"color": patch.colour, "size": 5, "line": {"color": "black", "width": 1}}
    return point_trace(points, marker, **style)


def _spots(chart: Chart, number: int, sights: list[Sight]) -> list[Settings]:
    """Return points of a patch with their normals, which are zero on lines and points."""
    patch = chart.patches[number]
    middles = chart.corners[:, :, patch.triangles].mean(axis=1)
    points = np.hstack([middles, patch.lines.mean(axis=1), patch.points])
    normals = chart.normals[:, patch.triangles] if middles.size else 0 * points
    if not points.size:
        return []
    best = [sight.spots[number].point for sight in sights if number in sight.spots]
    spots = [(point, ((points.T - point) ** 2).sum(axis=1).argmin()) for point in best]
    spots += [(points[:, i], i) for i in spread_out(points, _FURTHER_SPOTS)]
    return [{"point": point.tolist(), "normal": normals[:, i].tolist()} for point, i in spots]
