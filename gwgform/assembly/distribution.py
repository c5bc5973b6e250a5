"""Which rank owns each row of a global matrix.

A facet belongs to the rank of one of its cells. A rank also computes the cells across its own
facets, a thin layer, so that its rows are complete and no matrix entry is ever sent.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gwgform.arrays import Array, offsets_of, scramble
from gwgform.assembly.numbering import Numbering
from gwgform.ranks import ranks


def owned_ranges(owners: Array) -> tuple[Array, Array]:
    """An order in which each rank's items are together, and where each rank's begin."""
    return np.argsort(owners, kind="stable"), offsets_of(np.bincount(owners, minlength=ranks.size))


class Distribution:
    """This rank's share of the unknowns of a numbering.

    Attributes:
        is_own: True for each of its unknowns in a full vector.
        own_facets: True for its facets.
        cells: True for the cells that its rows need.
        rows, columns: the numberings of its part of the matrix. PETSc wants each rank's unknowns
            to be consecutive, so the columns are ordered by rank.
    """

    def __init__(self, numbering: Numbering) -> None:
        space, mesh = numbering.space, numbering.space.mesh
        self._mesh, self._numbering = mesh, numbering
        self.cells, self.rows, self.columns = mesh.own_cells, numbering, numbering
        self._facet_ranks = np.zeros(mesh.num_facets, mesh.cell_ranks.dtype)
        self.is_own, self.own_facets = np.ones(space.size, bool), np.ones(mesh.num_facets, bool)
        if ranks.size == 1:
            return
        # Two ranks take their common facets at random, so that their layers are equally thick.
        takes_second = ~mesh.on_boundary & (scramble(np.arange(mesh.num_facets)) % 2 == 1)
        self._facet_ranks = mesh.cell_ranks[np.where(takes_second, *mesh.facet_cells[::-1])]
        self.own_facets = self._facet_ranks == ranks.rank
        space.by_entity(self.is_own, False)[:] = self.cells[:, None]
        space.by_entity(self.is_own, True)[:] = self.own_facets[:, None]
        self.cells[mesh.facet_cells[:, self.own_facets & ~mesh.on_boundary]] = True
        order = owned_ranges(self._facet_ranks)[0]
        self.rows = Numbering(space, numbering.kept & self.is_own, order)
        self.columns = Numbering(space, numbering.kept, order)

    @cached_property
    def own(self) -> Array:
        """The places of its unknowns in a condensed vector."""
        return np.flatnonzero(self.is_own[self._numbering.kept])

    def block_sizes(self) -> Array:
        return self.rows.counts[self.rows.counts > 0]

    def vertex_owners(self) -> Array:
        loops = self._mesh.facets.vertices
        owners = np.zeros(len(self._mesh.points), self._facet_ranks.dtype)
        np.maximum.at(owners, loops.values, self._facet_ranks[loops.owners])
        return owners
