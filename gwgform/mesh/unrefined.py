"""The boundary and the interfaces that a mesh had before it was refined.

Refinement puts its new vertices on the old facets, and not on the smooth face that those stand in
for. So only the old facets can tell a circle from a polygon, and give the circle's normal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, Ragged, norm
from gwgform.mesh.geometry.entities import Entities


class UnrefinedBoundary(NamedTuple):
    """The facets on the boundary and the interfaces of a mesh's first ancestor.

    Vertices keep their numbers in refinement, so those here are rows of the mesh's own `points`.
    A warped face counts as one facet: the vertex at its centre does not lie on the surface, and the
    kinks between its triangles are no edges.

    Attributes:
        holders: (facets of the mesh,), the unrefined facet that each is part of; -1 if none.
        corners, corner_counts: the vertices of the unrefined facets, loop after loop, and the
            length of each loop.
    """

    holders: Array
    corners: Array
    corner_counts: Array

    @staticmethod
    def of(cells: Entities, facets: Entities, is_member: Array) -> UnrefinedBoundary:
        """Return some facets of a mesh that was not refined."""
        outer = np.flatnonzero(is_member)
        loops = facets.vertices.take(outer)
        is_centre = _are_centres(cells, loops)
        is_in_fan = loops.reduce(np.logical_or, is_centre)

        holders, whole = np.full(len(is_member), -1), np.flatnonzero(~is_in_fan)
        holders[outer[whole]] = np.arange(len(whole))
        parts = [loops.take(whole)]
        if is_in_fan.any():
            centres, fans = np.unique(loops.values[is_centre], return_inverse=True)
            holders[outer[is_in_fan]] = len(whole) + fans
            rim_edges = loops.values[is_in_fan[loops.owners] & ~is_centre].reshape(-1, 2)
            parts.append(_rims(facets.coordinates, centres, fans, rim_edges))
        loops = Ragged.join(parts)
        return UnrefinedBoundary(holders, loops.values, loops.sizes)

    @property
    def loops(self) -> Ragged:
        return Ragged.from_sizes(self.corners, self.corner_counts)

    def passed_on(self, parents: Array) -> UnrefinedBoundary:
        """Return the boundary of a mesh whose facets are parts of `parents`, or of none (-1)."""
        return self._replace(holders=np.where(parents < 0, -1, self.holders[parents]))

    def renewed(self, is_reshaped: Array, present: UnrefinedBoundary) -> UnrefinedBoundary:
        """Return a copy with `present` facets for the reshaped ones, and for their holders."""
        is_renewed = np.isin(self.holders, self.holders[is_reshaped & (self.holders >= 0)])
        is_renewed = (is_renewed | is_reshaped) & (present.holders >= 0)
        holders = np.where(is_renewed, len(self.corner_counts) + present.holders, self.holders)
        loops = Ragged.join([self.loops, present.loops])
        return UnrefinedBoundary(holders, loops.values, loops.sizes)


def _are_centres(cells: Entities, loops: Ragged) -> Array:
    """Return, for each value of the loops, whether it is the centre of a warped face.

    Such a vertex is no cell's own, and has only triangles around it, whose other two are.
    """
    is_added = np.ones(cells.coordinates.shape[1], bool)
    is_added[cells.vertices.values] = False
    counts = loops.reduce(np.add, is_added[loops.values].astype(int))
    is_other_loop = (loops.sizes != 3) | (counts != 1)
    is_added[loops.values[is_other_loop[loops.owners]]] = False
    return is_added[loops.values]


def _rims(coordinates: Array, centres: Array, fans: Array, edges: Array) -> Ragged:
    """Return the loop round each of the `centres`.

    Triangle i has the centre `fans[i]` and `edges[i]`.
    """
    owners, vertices = np.unique([np.repeat(fans, 2), edges.ravel()], axis=1)
    # The spokes of one triangle span a plane, in which the vertices are sorted by their angle.
    first_edges = edges[np.unique(fans, return_index=True)[1]]
    along, beside = (coordinates[:, ends] - coordinates[:, centres] for ends in first_edges.T)
    across = np.cross(np.cross(along, beside, axis=0), along, axis=0)
    spokes = coordinates[:, vertices] - coordinates[:, centres[owners]]
    x, y = ((spokes * (axis / norm(axis))[:, owners]).sum(axis=0) for axis in (along, across))
    return Ragged.from_sizes(vertices[np.lexsort([np.arctan2(y, x), owners])], np.bincount(owners))
