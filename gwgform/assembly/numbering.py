"""The rows, or the columns, of a global matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, index_type, offsets_of
from gwgform.spaces.spaces import Space


class Numbering:
    """Consecutive numbers for the `kept` unknowns of a space; the others get -1.

    Unknowns sit on *nodes*: cell c is node c, and the facets come after the cells.
    """

    def __init__(self, space: Space, kept: Array) -> None:
        self.space, self.kept = space, kept
        self.size = int(np.count_nonzero(kept))
        self.counts = np.concatenate(
            [np.einsum("ij->i", space.by_entity(kept, on), dtype=np.int32) for on in (False, True)]
        )
        self.starts = offsets_of(self.counts)
        self.numbers: Array = np.full(len(kept), -1, index_type(self.size))
        self.numbers[kept] = np.arange(self.size, dtype=self.numbers.dtype)

    def nodes(self) -> Array:
        """The node of each number."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def incidence(self, is_own: Array) -> scipy.sparse.csr_matrix:
        """(cells, nodes): 1 where one of the chosen cells touches a node that has unknowns."""
        mesh = self.space.mesh
        nodes, offsets = mesh.num_cells + mesh.cell_facets.values, mesh.cell_facets.offsets
        if self.starts[mesh.num_cells]:
            nodes = np.insert(nodes, offsets[:-1], np.arange(mesh.num_cells))
            offsets = offsets + np.arange(mesh.num_cells + 1)
        touches = (self.counts > 0).view(np.int8)[nodes]
        shape = (mesh.num_cells, len(self.counts))
        incidence = scipy.sparse.csr_matrix((touches, nodes, offsets), shape)
        return incidence if is_own.all() else incidence[is_own]
