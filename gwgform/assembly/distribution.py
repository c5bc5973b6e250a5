"""This process's rows of a global matrix, and the global numbers of its columns."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.numbering import Numbering


class Distribution:
    """A *condensed vector* has all the unknowns of the numbering, those of ghosts too.

    Attributes:
        rows: the numbering of its own unknowns.
        columns: that of all, in the order of their owners, as PETSc wants them.
    """

    def __init__(self, numbering: Numbering) -> None:
        space, part = numbering.space, numbering.space.mesh.part
        self._space, self._part, self._kept = space, part, numbering.kept
        self.rows, self.columns, self._is_shared = numbering, numbering, part.team.size > 1
        if self._is_shared:
            is_own = np.empty(space.size, bool)
            space.by_entity(is_own, False)[:] = part.own("cells")[:, None]
            space.by_entity(is_own, True)[:] = part.own("facets")[:, None]
            order = np.argsort(part.owners("facets"), kind="stable")
            self.rows = Numbering(space, numbering.kept & is_own, order)
            self.columns = Numbering(space, numbering.kept, order)

    def global_columns(self) -> tuple[Array, int]:
        """The global number of the first column of each node, and the number of all columns."""
        columns, part = self.columns, self._part
        if not part.is_split:
            return columns.starts, columns.size
        if part.anywhere(columns.starts[self._space.mesh.num_cells]):
            part.team.refuse_if_distributed("Cell unknowns that stay global, as a pressure's do,")
        starts = np.zeros(len(columns.counts), np.int64)
        on_facets, size = part.consecutive(columns.counts[columns.facet_nodes], "facets")
        starts[columns.facet_nodes] = on_facets
        return starts, size

    def own_part(self, condensed: Array) -> Array:
        """The entries of a condensed vector for this process's rows."""
        return condensed[self._own] if self._is_shared else condensed

    def with_ghosts(self, own: Array) -> Array:
        """The condensed vector on facets of which each process gives its own part."""
        full = np.zeros(self._space.size)
        full[self.rows.kept] = own
        self._part.complete(self._space.by_entity(full, True), "facets")
        return full[self._kept]

    def norm(self, condensed: Array) -> float:
        own = self.own_part(condensed)
        return float(np.linalg.norm(self._part.team.gather(np.linalg.norm(own))))

    def block_sizes(self) -> Array:
        return self.rows.counts[self.rows.counts > 0]

    @cached_property
    def _own(self) -> Array:
        return np.flatnonzero(self.rows.kept[self._kept])
