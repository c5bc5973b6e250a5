"""A still picture of a solid's surface, with colours that blend across each triangle.

Matplotlib's 3D axes give a triangle one colour, so the surface is projected and sorted here.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gwgform.arrays import TINY, Array, norm
from gwgform.io.pictures.depth import DepthMap, view_frame
from gwgform.io.pictures.symbols import Symbol, draw_symbols, points_of
from gwgform.mesh.geometry.polygons import area_vectors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_WIDTH = 0.0016  # of the picture's
_PIECES = 12  # of an edge, so that none is longer than the triangles beside it
_DEPTH_PIXELS = 600  # about as many as the picture has across


def draw_solid(
    axes: Axes,
    corners: Array,
    colours: Array,
    edges: Array,
    towards: Array,
    mark: Array | None,
    symbols: list[Symbol],
) -> None:
    """Draw triangles (3, 3, n) in colours (3, n, 4), and edges (3, 2, m), seen from `towards`."""
    from matplotlib.collections import TriMesh
    from matplotlib.tri import Triangulation

    frame = view_frame(towards)
    if symbols:
        draw_symbols(axes, symbols, DepthMap(corners, towards, _DEPTH_PIXELS))
    corners, edges = (np.tensordot(frame, points, 1) for points in (corners, edges))
    normals, size = area_vectors(corners), np.ptp(corners[:2], axis=(1, 2)).max()
    colours = colours * np.where(np.arange(4) < 3, brightness(normals)[:, None], 1)

    # Edges are thin triangles, a little nearer than they are, so that the same sorting hides them.
    shares = np.linspace(0, 1, _PIECES + 1)[:, None]
    stops = edges[:, :1] + shares * (edges[:, 1:] - edges[:, :1])
    edges = np.stack([stops[:, :-1], stops[:, 1:]], axis=1).reshape(3, 2, -1)
    along = edges[:, 1] - edges[:, 0]
    across = np.array([-along[1], along[0], 0 * along[0]])
    across *= _LINE_WIDTH * size / np.maximum(norm(across), TINY)
    box = np.stack(
        [edges[:, 0] - across, edges[:, 1] - across, edges[:, 1] + across, edges[:, 0] + across], 1
    )
    box[2] += 0.9 * np.median(norm(corners[:, 1] - corners[:, 0]))
    corners = np.concatenate([corners, box[:, :3], box[:, [0, 2, 3]]], axis=2)
    black = np.broadcast_to([0.1, 0.1, 0.1, 1], (3, 2 * box.shape[2], 4))
    order = corners[2].mean(axis=0).argsort()
    x, y = corners[:2, :, order].transpose(0, 2, 1).reshape(2, -1)
    surface: Any = TriMesh(Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)))
    surface.set_facecolor(np.hstack([colours, black])[:, order].swapaxes(0, 1).reshape(-1, 4))
    axes.add_collection(surface, autolim=False)

    x, y = np.hstack([[x, y], frame[:2] @ points_of(symbols, 3)])
    origin = np.array([x.min(), y.min()]) - 0.05 * size
    for name, step in zip("xyz", 0.09 * size * frame[:2].T, strict=True):
        axes.plot(
            *np.transpose([origin, origin + 0.75 * step]), color="grey", linewidth=1, clip_on=False
        )
        axes.text(
            origin[0] + step[0], origin[1] + step[1], name, ha="center", va="center", color="grey"
        )
    if mark is not None:
        draw_mark(axes, frame[:2] @ mark)
    limits = [
        (low - 0.05 * size, high + 0.02 * size)
        for low, high in zip(origin, (x.max(), y.max()), strict=True)
    ]
    axes.set(xlim=limits[0], ylim=limits[1], aspect="equal")
    axes.set_axis_off()


def brightness(normals: Array) -> Array:
    """Return the shade, up to 1, of faces with these normals (3, n) in the frame of the view."""
    light = np.abs(np.array([-0.3, 0.45, 0.84]) @ normals) / np.maximum(norm(normals), TINY)
    return 0.6 + 0.4 * light


def draw_mark(axes: Axes, place: Array) -> None:
    axes.plot(
        *place, "o", markersize=11, fillstyle="none", color="red", markeredgewidth=1.8, zorder=5
    )
