"""Which rank owns each row of a global matrix, and the exchange that completes those rows."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, offsets_of
from gwgform.assembly.pattern import Numbering
from gwgform.ranks import ranks


def owned_ranges(owners: Array) -> tuple[Array, Array]:
    """An order in which each rank's items are together, and where each rank's begin."""
    return np.argsort(owners, kind="stable"), offsets_of(np.bincount(owners, minlength=ranks.size))


class Distribution:
    """A facet's unknowns belong to the rank of its first cell; `own` lists this rank's.

    PETSc wants each rank's unknowns numbered consecutively, and the matrix here is in that order.
    """

    def __init__(self, numbering: Numbering) -> None:
        self._mesh = mesh = numbering.space.mesh
        owners = np.concatenate([mesh.cell_ranks, mesh.cell_ranks[mesh.facet_cells[0]]])
        self._order, self._bounds = owned_ranges(np.repeat(owners, numbering.counts))
        self.own = self._rows_of(ranks.rank)
        self.block_sizes = numbering.counts[(owners == ranks.rank) & (numbering.counts > 0)]

    def own_rows(self, share: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
        """This rank's rows of the sum of all ranks' shares."""
        if ranks.size == 1:
            return share
        numbers = np.empty(len(self._order), share.indices.dtype)
        numbers[self._order] = np.arange(len(numbers))
        parts = [share[self._rows_of(rank)] for rank in range(ranks.size)]
        for part in parts:
            part.indices, part.has_sorted_indices = np.take(numbers, part.indices), False
            part.sort_indices()
        own, parts[ranks.rank] = parts[ranks.rank], None
        ranks.together(lambda: None)
        received = [part for part in ranks.comm.alltoall(parts) if part is not None and part.nnz]
        return own + sum(received[1:], received[0]) if received else own

    def vertex_owners(self) -> Array:
        loops, mesh = self._mesh.facets.vertices, self._mesh
        owners = np.zeros(len(mesh.points), mesh.cell_ranks.dtype)
        np.maximum.at(owners, loops.values, mesh.cell_ranks[mesh.facet_cells[0]][loops.owners])
        return owners

    def _rows_of(self, rank: int) -> Array:
        return self._order[self._bounds[rank] : self._bounds[rank + 1]]
