"""The record of the vertices that gluing puts on edges, so that all cells list them alike."""

import numpy as np

from gwgform.arrays import Array, Ragged, offsets_of, ranges
from gwgform.mesh.topology.connect import edge_keys


def distinct_edges(edges: Array) -> tuple[Array, Array]:
    """Return the distinct edges (2, m), each from its lower vertex, and the number of each edge."""
    _, first, numbers = np.unique(edge_keys(*edges), return_index=True, return_inverse=True)
    return np.sort(edges[:, first], axis=0), numbers


class Cuts:
    """Vertices on edges. They are added in rounds, and a later round cuts the parts of edges."""

    def __init__(self) -> None:
        self._rounds: list[tuple[Array, Array]] = []

    def add(self, edges: Array, vertices: Array, shares: Array) -> None:
        """Put each vertex on its edge (2, n), at a share of the way from the lower vertex."""
        keys = edge_keys(*edges)
        order = np.lexsort((shares, keys))
        self._rounds.append((keys[order], vertices[order]))

    def parts_of(self, edges: Array) -> tuple[Array, Array]:
        """Return the parts (2, m) of the edges (2, n) from tail to head, and the edge of each."""
        sources = np.arange(edges.shape[1])
        for keys, vertices in self._rounds:
            first, last = (keys.searchsorted(edge_keys(*edges), side) for side in ("left", "right"))
            counts = last - first
            inner = Ragged.from_sizes(vertices[ranges(first, counts)], counts)
            inner = inner.reversed(edges[0] > edges[1])
            tails = np.insert(inner.values, inner.starts, edges[0])
            heads = np.insert(inner.values, inner.offsets[1:], edges[1])
            edges, sources = np.stack([tails, heads]), np.repeat(sources, 1 + counts)
        return edges, sources

    def in_loops(self, loops: Ragged) -> tuple[Ragged, Array]:
        """Return the loops with all vertices on their edges.

        Also return for each vertex the position in `loops` of the edge that it starts or lies on.
        """
        parts, sources = self.parts_of(np.stack([loops.values, loops.successors]))
        counts = np.bincount(sources, minlength=len(loops.values))
        return Ragged(parts[0], offsets_of(counts)[loops.offsets]), sources
