"""Local coordinates xi = frame (x - centroid). A frame is (coordinates, space dimension, n)."""

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.mesh.entities import Entities


def round_frame(entities: Entities, which: Array) -> Array:
    """Coordinates in which a cell or facet is round and of size one, however thin it is."""
    return _exhaust(entities.corners(which), entities.dim)


def edge_frame(entities: Entities, which: Array) -> Array:
    """Coordinates of a face along and across its longest edge."""
    corners = entities.corners(which)
    return 2 * _exhaust(np.roll(corners, -1, axis=1) - corners, entities.dim)


def axis_frame(entities: Entities, which: Array) -> Array:
    """x, y and z, each scaled by the extent of the cell."""
    extents = np.abs(entities.corners(which)).max(axis=1)
    return np.eye(len(extents))[:, :, None] / extents


def diameter_frame(entities: Entities, which: Array) -> Array:
    """(x - centroid) / h."""
    return np.eye(len(entities.coordinates))[:, :, None] / entities.diameter[which]


def _exhaust(vectors: Array, count: int) -> Array:
    """Take the longest vector as an axis, remove that direction from all, and repeat."""
    # Among equally long vectors the first must win, whatever the rounding: bases of different
    # degrees are nested only if they share their frame.
    handicap = 1 - 1e-6 * np.arange(vectors.shape[1])[:, None]
    rows = []
    while True:
        longest = (norm(vectors) * handicap).argmax(axis=0)
        axis = vectors[:, longest, np.arange(len(longest))]
        rows.append(axis / (axis * axis).sum(axis=0))
        if len(rows) == count:
            return np.stack(rows)
        vectors = vectors - axis[:, None] * np.einsum("dn,dvn->vn", rows[-1], vectors)
