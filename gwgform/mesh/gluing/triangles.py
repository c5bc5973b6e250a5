"""The constrained Delaunay triangulation of a plane region, which may have holes."""

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.geometry.polygons import cross

# Three points are in a row if the sine of their angle is below this.
_IN_A_ROW = 1e-10


def triangles_within(points: Array, edges: Array) -> list[list[int]]:
    """Return the counter-clockwise triangles that fill the region to the left of the edges.

    `points` is (2, n) and `edges` is (2, m). Each step puts on one edge the triangle with the
    widest angle at its tip that crosses no other edge. Edges that bound no region give too few.
    """
    front, triangles = dict.fromkeys(zip(*edges.tolist(), strict=True)), []
    while front:
        tail, head = next(iter(front))
        if (tip := _best_tip(points, np.array(list(front)).T, tail, head)) is None:
            break
        triangles.append([tail, head, tip])
        for edge in ((tail, head), (head, tip), (tip, tail)):
            if edge in front:
                del front[edge]
            else:
                front[edge[::-1]] = None
    return triangles


def _best_tip(points: Array, front: Array, tail: int, head: int) -> int | None:
    tips = np.setdiff1d(front[0], [tail, head])
    to_tail, to_head = (points[:, [end]] - points[:, tips] for end in (tail, head))
    angles = np.arctan2(cross(to_tail, to_head), (to_tail * to_head).sum(axis=0))
    for best in np.argsort(-angles):
        if angles[best] <= 0:
            break
        if not any(_is_blocked(points, front, end, tips[best]) for end in (tail, head)):
            return int(tips[best])
    return None


def _is_blocked(points: Array, front: Array, start: int, end: int) -> bool:
    """Tell whether the segment between two vertices crosses an edge, or passes through a vertex."""
    chord = points[:, [end]] - points[:, [start]]
    tails, heads = (points[:, ends] - points[:, [start]] for ends in front)
    is_across = cross(chord, tails) * cross(chord, heads) < 0
    separates = cross(tails, heads) * cross(tails - chord, heads - chord) < 0
    is_apart = (front != start) & (front != end)
    along, beyond = (tails * chord).sum(axis=0), ((tails - chord) * chord).sum(axis=0)
    is_on = np.abs(cross(chord, tails)) < _IN_A_ROW * np.minimum(along, -beyond)
    return bool(((is_across & separates & is_apart.all(axis=0)) | (is_on & is_apart[0])).any())
