"""The rows, or the columns, of a global matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, index_type, offsets_of, ranges
from gwgform.spaces.spaces import Space


class Numbering:
    """Consecutive numbers for the `kept` unknowns of a space; the others get -1.

    Unknowns sit on *nodes*: cell c is node c, and facet f is node `facet_nodes[f]`. Facets come
    after the cells, in their own order or in `facet_order`.
    """

    def __init__(self, space: Space, kept: Array, facet_order: Array | None = None) -> None:
        self.space, self.kept = space, kept
        self.size = int(np.count_nonzero(kept))
        self.counts = np.concatenate(
            [np.einsum("ij->i", space.by_entity(kept, on), dtype=np.int32) for on in (False, True)]
        )
        num_cells = space.mesh.num_cells
        self.facet_nodes = np.arange(num_cells, len(self.counts))
        places = np.flatnonzero(kept)
        if facet_order is not None:
            self.facet_nodes[facet_order] = self.facet_nodes.copy()
            starts, on_facets = offsets_of(self.counts)[num_cells:-1], self.counts[num_cells:]
            on_facets[:] = on_facets[facet_order]
            places[starts[0] :] = places[ranges(starts[facet_order], on_facets)]
        self.starts = offsets_of(self.counts)
        self.numbers: Array = np.full(len(kept), -1, index_type(self.size))
        self.numbers[places] = np.arange(self.size, dtype=self.numbers.dtype)

    def incidence(self, is_own: Array) -> scipy.sparse.csr_matrix:
        """(cells, nodes): 1 where one of the chosen cells touches a node that has unknowns."""
        mesh = self.space.mesh
        nodes, offsets = self.facet_nodes[mesh.cell_facets.values], mesh.cell_facets.offsets
        if self.starts[mesh.num_cells]:
            nodes = np.insert(nodes, offsets[:-1], np.arange(mesh.num_cells))
            offsets = offsets + np.arange(mesh.num_cells + 1)
        touches = (self.counts > 0).view(np.int8)[nodes]
        shape = (mesh.num_cells, len(self.counts))
        incidence = scipy.sparse.csr_matrix((touches, nodes, offsets), shape)
        return incidence if is_own.all() else incidence[is_own]
