"""Batches of plane polygons: convexity, self-crossing and triangulation.

A batch is an array (2, corners, polygons) of counter-clockwise loops.
"""

import numpy as np

from gwgform.arrays import Array, norm, rounding_of

# Areas below this share of the polygon's own are rounding.
_FLAT = 1e-12


def cross(a: Array, b: Array) -> Array:
    """Return the scalar cross product of plane vectors along the first axis."""
    return a[0] * b[1] - a[1] * b[0]


def spanned_area(edges: Array | list[Array]) -> Array:
    """Return measure times unit normal of facet simplices with the edges (dim - 1, dim, ...)."""
    if len(edges) == 1:
        return np.stack([edges[0][1], -edges[0][0]])
    (ax, ay, az), (bx, by, bz) = edges
    return np.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx]) / 2


def area_vectors(loops: Array) -> Array:
    """Return measure times unit normal of loops (3, corners, n), or of segments (2, 2, n)."""
    spokes = loops[:, 1:] - loops[:, :1]
    edges = [spokes] if len(loops) == 2 else [spokes[:, :-1], spokes[:, 1:]]
    return spanned_area(edges).sum(axis=1)


def flatten(loops: Array) -> Array:
    """Lay loops in space (3, corners, polygons) counter-clockwise into their own planes."""
    spokes = loops - loops[:, :1]
    normal = area_vectors(loops)
    longest = np.take_along_axis(spokes, norm(spokes).argmax(axis=0)[None, None], axis=1)[:, 0]
    across = np.cross(normal, longest, axis=0)
    axes = np.stack([longest, across])
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), np.finfo(float).tiny)
    return np.einsum("adp,dcp->acp", axes, spokes)


def crosses_itself(loops: Array) -> Array:
    """Tell whether two edges of each polygon cross, or a corner lies on an edge not its own."""
    count = loops.shape[1]
    edges = np.roll(loops, -1, axis=1) - loops
    noise = _FLAT * (edges**2).sum(axis=(0, 1))

    def straddles(shift: int) -> Array:
        start = np.roll(loops, -shift, axis=1) - loops
        first, second = cross(edges, start), cross(edges, start + np.roll(edges, -shift, axis=1))
        return (np.minimum(first, second) < -noise) & (np.maximum(first, second) > noise)

    crossing = np.zeros(loops.shape[2], bool)
    for shift in range(2, count // 2 + 1):
        crossing |= (straddles(shift) & np.roll(straddles(-shift), -shift, axis=0)).any(axis=0)
    for shift in range(2, count if count > 3 else 0):
        spokes = np.roll(loops, -shift, axis=1) - loops
        along, length = (edges * spokes).sum(axis=0), (edges * edges).sum(axis=0)
        on_line = np.abs(cross(edges, spokes)) <= _FLAT * length
        crossing |= (on_line & (along >= 0) & (along <= length)).any(axis=0)
    return crossing


def triangulate(loops: Array, avoid_slivers: bool = False) -> Array:
    """Corner numbers (3, corners - 2, polygons) of triangles that tile each polygon.

    A fan from corner 0 serves where it stays inside; other polygons have their ears clipped.
    """
    count = loops.shape[1]
    steps = np.arange(1, count - 1)
    fan = np.stack([0 * steps, steps, steps + 1])
    triangles = np.repeat(fan[:, :, None], loops.shape[2], axis=2)
    spokes = loops[:, 1:] - loops[:, :1]
    areas = cross(spokes[:, :-1], spokes[:, 1:])
    hard = avoid_slivers | (areas < -_FLAT * np.abs(areas).sum(axis=0)).any(axis=0)
    if hard.any():
        triangles[:, :, hard] = _clip_ears(
            loops[:, :, hard] - loops[:, :1, hard], rounding_of(loops)
        )
    return triangles


def _clip_ears(loops: Array, rounding: float) -> Array:
    count, num_polygons = loops.shape[1:]
    each = np.arange(num_polygons)
    noise = _FLAT * np.abs(cross(loops, np.roll(loops, -1, axis=1)).sum(axis=0))
    noise += rounding * norm(loops).max(axis=0)
    remaining = np.repeat(np.arange(count)[:, None], num_polygons, axis=1)
    triangles = []
    for size in range(count, 3, -1):
        tip = loops[:, remaining, each]
        before, after = np.roll(tip, 1, axis=1), np.roll(tip, -1, axis=1)
        area = cross(tip - before, after - tip)
        is_ear = area > noise
        for shift in range(2, size - 1):
            other = np.roll(tip, -shift, axis=1)
            sides = [(before, tip), (tip, after), (after, before)]
            is_ear &= np.any([cross(b - a, other - a) < -noise for a, b in sides], axis=0)
        # The ear with the shortest cut; rounded, so that ties do not hang on the last digit.
        cut = norm(after - before)
        ear = np.where(is_ear, np.round(cut / cut.max(axis=0), 8), 2).argmin(axis=0)
        triangles.append([remaining[(ear + step) % size, each] for step in (-1, 0, 1)])
        places = np.arange(size - 1)[:, None]
        remaining = remaining[places + (places >= ear), each]
    return np.stack([*triangles, remaining], axis=1)
