"""A page to turn a body and switch between its fields."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import numpy as np

from gwgform.algebra.expression import Operand
from gwgform.arrays import Array
from gwgform.io.pictures.drawing import drawing_of, feature_edges
from gwgform.io.pictures.plot import corner_values
from gwgform.io.pictures.scene import (
    Settings,
    layered,
    line_trace,
    plain,
    point_trace,
    save_page,
    triangle_trace,
)
from gwgform.io.pictures.symbols import Symbol
from gwgform.mesh.mesh import Mesh


def write_page(
    path: str | os.PathLike[str],
    mesh: Mesh,
    fields: Mapping[str, Operand],
    mark: Array,
    title: str,
    text: str,
    symbols: Sequence[Symbol] = (),
) -> None:
    """Vectors are shown by their magnitudes. All names and texts stay plain text."""
    surface = drawing_of(mesh, is_refined=True)
    shown = {
        plain(name): corner_values(field, mesh, surface).T.ravel().astype("f4")
        for name, field in fields.items()
    }
    traces = [
        triangle_trace(
            surface.corners,
            intensity=next(iter(shown.values())),
            colorscale="Viridis",
            hovertemplate="%{intensity:.5g}<extra></extra>",
            lighting={"ambient": 0.75} if mesh.dim == 3 else {"ambient": 1, "diffuse": 0},
        ),
        line_trace(surface.lines[:, :, feature_edges(mesh, surface)], "black", 2, hoverinfo="skip"),
        point_trace(mark[:, None], {"color": "red", "size": 6}, name="peak"),
    ]
    size = mesh.cells.extent
    for number, symbol in enumerate(symbols):
        if mesh.dim == 2:  # an outline in front would hide the stress in a thin wall
            symbol = symbol._replace(
                outline=layered(symbol.outline, -1, size),
                strokes=layered(symbol.strokes, 1, size),
                points=layered(symbol.points, 1, size),
            )
        traces += _symbol_traces(symbol, str(number))
    buttons = [
        {"label": name, "method": "restyle", "args": [{"intensity": [_packed(values)]}, [0]]}
        for name, values in shown.items()
    ]
    save_page(path, traces, buttons, mesh.dim, title, text)


def _symbol_traces(symbol: Symbol, group: str) -> list[Settings]:
    """Return traces with one entry in the legend, where a click hides them all."""
    style: Settings = {"name": plain(symbol.label), "legendgroup": group, "hoverinfo": "skip"}
    if not symbol.lines.size and not symbol.points.size:  # plotly lists no empty trace
        nowhere = np.full((3, 1), np.nan)
        return [point_trace(nowhere, {"color": "white"}, showlegend=True, **style)]
    size = 10 if symbol.marker == "circle-open" else 4
    marker = {"color": symbol.colour, "symbol": symbol.marker, "size": size}
    return [
        line_trace(symbol.lines, symbol.colour, 5, showlegend=not symbol.points.size, **style),
        point_trace(symbol.points, marker, showlegend=True, **style),
    ]


def _packed(values: Array) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]
