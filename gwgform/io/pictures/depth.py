"""What is in front when a surface is seen from one side: a depth buffer, in parallel projection."""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import TINY, Array, norm, ranges
from gwgform.mesh.geometry.polygons import area_vectors

# Solids are first seen from here: from above, and along no axis or diagonal.
USUAL_VIEW = np.array([0.6, -0.8, 0.55])
# A point on the surface is up to a pixel from the nearest centre of a pixel, where a slanted face
# has another depth. So it counts as seen up to this many pixels behind.
_DEPTH_TOLERANCE = 2
# Lines are tested in pieces of at most this many pixels.
_PIECE = 3
# A triangle whose picture is below this share of a pixel is seen edge on.
_EDGE_ON = 1e-9


def view_frame(towards: Array) -> Array:
    """Return the rows right, up and towards the eye. z is up, or y if one looks along z."""
    right = np.cross([0, 0, 1], towards) if towards[:2].any() else np.cross([0, 1, 0], towards)
    frame = np.array([right, np.cross(towards, right), towards], float)
    return frame / np.linalg.norm(frame, axis=1, keepdims=True)


def box_corners(points: Array) -> Array:
    """Return the corners (3, 2, 2, 2) of the bounding box of points (3, ...)."""
    limits = [(along.min(), along.max()) for along in points]
    return np.transpose(list(product(*limits))).reshape(3, 2, 2, 2)


class DepthMap:
    """The nearest triangle at each pixel. Rows count upwards.

    Args:
        corners: of the triangles, (3, 3, n).
        towards: the direction (3,) to the eye.
        size: the pixels that the triangles' bounding box takes in its longer direction.
        margin: the pixels left free round that box.

    Attributes:
        triangles: (rows, columns), with -1 for the background.
        scale: the pixels to a unit of length.
    """

    def __init__(self, corners: Array, towards: Array, size: int, margin: int = 2) -> None:
        self.frame = view_frame(towards)
        box = self.frame @ box_corners(corners).reshape(3, -1)
        extents = np.ptp(box[:2], axis=1)
        self.scale = size / extents.max()
        # The half keeps pixels' centres off the box, where faces in front and behind meet.
        self._origin = box.min(axis=1) - (margin + 0.5) / self.scale
        columns, rows = np.ceil(self.scale * extents).astype(int) + 2 * margin + 2

        triangle, row, column, depth = _fragments(self.project(corners))
        pixel, nearest = row * columns + column, np.full(rows * columns, -np.inf)
        np.maximum.at(nearest, pixel, depth)
        is_in_front = depth == nearest[pixel]
        self._depths, self.triangles = nearest.reshape(rows, columns), np.full((rows, columns), -1)
        self.triangles.flat[pixel[is_in_front]] = triangle[is_in_front]

    def project(self, points: Array) -> Array:
        """Return the column, row and nearness (3, ...) of points (3, ...), all in pixels."""
        return self.scale * (points.T @ self.frame.T - self._origin).T

    def point_at(self, row: int, column: int) -> Array:
        """Return the point (3,) of the surface that a pixel shows."""
        seen = np.array([column, row, self._depths[row, column]])
        return (seen / self.scale + self._origin) @ self.frame

    def sees(self, points: Array) -> Array:
        """Tell for each of the points (3, n) whether no triangle is in front of it."""
        column, row, depth = self.project(points)
        rows, columns = self.triangles.shape
        pixel = row.round().clip(0, rows - 1), column.round().clip(0, columns - 1)
        return depth >= self._farthest_nearby[tuple(np.array(pixel, int))] - _DEPTH_TOLERANCE

    def split(self, lines: Array) -> tuple[Array, Array]:
        """Return the pieces of lines (3, 2, n) that are seen, and those that are hidden."""
        pieces = in_pieces(lines, _PIECE / self.scale)
        is_seen = self.sees(pieces.mean(axis=1))
        return pieces[:, :, is_seen], pieces[:, :, ~is_seen]

    @cached_property
    def _farthest_nearby(self) -> Array:
        return scipy.ndimage.minimum_filter(self._depths, size=3)


def in_pieces(lines: Array, longest: float) -> Array:
    """Cut lines (dim, 2, n) into equal pieces that are no longer than `longest`."""
    along = lines[:, 1] - lines[:, 0]
    counts = np.ceil(norm(along) / longest).astype(int)
    line, step = np.repeat(np.arange(len(counts)), counts), ranges(0 * counts, counts)
    shares = np.array([step, step + 1]) / counts[line]
    return lines[:, :1, line] + shares * along[:, None, line]


def _fragments(corners: Array) -> tuple[Array, Array, Array, Array]:
    """Return the triangle, row, column and depth for each pixel's centre in each triangle."""
    normals = area_vectors(corners)
    first_rows, row_counts = _integers_between(corners[1].min(axis=0), corners[1].max(axis=0))
    row_counts[np.abs(normals[2]) < _EDGE_ON] = 0
    triangle, row = (
        np.repeat(np.arange(len(row_counts)), row_counts),
        ranges(first_rows, row_counts),
    )

    # A row enters and leaves a triangle where it crosses two of the edges.
    x, y = corners[:2, :, triangle]
    next_x, next_y = np.roll(x, -1, axis=0), np.roll(y, -1, axis=0)
    is_crossed = (np.minimum(y, next_y) <= row) & (row <= np.maximum(y, next_y)) & (y != next_y)
    crossings = x + (next_x - x) * is_crossed * (row - y) / np.where(is_crossed, next_y - y, TINY)
    first_columns, counts = _integers_between(
        np.where(is_crossed, crossings, np.inf).min(axis=0),
        np.where(is_crossed, crossings, -np.inf).max(axis=0),
    )
    triangle, row = np.repeat(triangle, counts), np.repeat(row, counts)
    column = ranges(first_columns, counts)

    start, normal = corners[:, 0, triangle], normals[:, triangle]
    fall = (normal[0] * (column - start[0]) + normal[1] * (row - start[1])) / normal[2]
    return triangle, row, column, start[2] - fall


def _integers_between(lows: Array, highs: Array) -> tuple[Array, Array]:
    """Return the first integer in each interval, and how many there are."""
    firsts = np.ceil(lows).astype(int)
    return firsts, np.floor(highs).astype(int) + 1 - firsts
