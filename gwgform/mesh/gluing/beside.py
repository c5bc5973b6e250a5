"""The facets beside a joint in 3D, which must list the new vertices on their edges."""

from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, Ragged, norm
from gwgform.mesh.geometry import polygons
from gwgform.mesh.gluing.cuts import Cuts

# Within this share of a facet's width, `polygons.triangulate` takes a vertex to be on its edge. At
# one that is a little further off it would cut off a sliver.
_ON_THE_EDGE = 2e-13


class Triangles(NamedTuple):
    """Triangles with `vertices` (3, n), each cut from one of some loops, its `owners` (n,).

    Each vertex lies on one of its loop's `edges` (3, n), at one of the `shares` of the way along.
    """

    vertices: Array
    owners: Array
    edges: Array
    shares: Array


class CutLoops:
    """Some loops of vertices, and the `full` ones that also have the vertices on their edges."""

    def __init__(self, points: Array, loops: Ragged, cuts: Cuts) -> None:
        self.full, sources = cuts.in_loops(loops)
        self._edges = sources - loops.starts[self.full.owners]
        origins = points[:, loops.values[loops.starts][self.full.owners]]
        tails = points[:, loops.values[sources]] - origins
        chords = points[:, loops.successors[sources]] - origins - tails
        self._spokes = points[:, self.full.values] - origins
        self._shares = ((self._spokes - tails) * chords).sum(axis=0) / (chords * chords).sum(axis=0)
        self._straight = tails + self._shares * chords

    def are_bent(self, widths: Array) -> Array:
        """Return True for the loops with a new vertex that is off its edge, if only by rounding."""
        misses = self.full.reduce(np.maximum, norm(self._spokes - self._straight))
        return misses > _ON_THE_EDGE * widths

    def triangles(self, which: Array) -> Triangles:
        """Cut some loops as if their edges were straight, so that no triangle lies along one."""
        positions = Ragged(np.arange(len(self.full.values)), self.full.offsets).take(which)
        found = [np.zeros((3, 0), np.int64)]
        for rows, table in positions.by_size():
            corners = polygons.triangulate(polygons.flatten(self._straight[:, table]), True)
            found.append(table[corners, np.arange(len(rows))].reshape(3, -1))
        places = np.hstack(found)
        owners = self.full.owners[places[0]]
        return Triangles(
            self.full.values[places], owners, self._edges[places], self._shares[places]
        )
