"""This process's rows of a global matrix, and its exchange with the others."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, index_type
from gwgform.assembly.numbering import Numbering


class Distribution:
    """A *condensed vector* has all the unknowns of the numbering, those of ghosts too.

    Attributes:
        rows: the numbering of its own unknowns.
        columns: that of all.
    """

    def __init__(self, numbering: Numbering) -> None:
        space, part = numbering.space, numbering.space.mesh.part
        self._space, self._part, self.team = space, part, part.team
        self.rows, self.columns, self._is_shared = numbering, numbering, part.team.size > 1
        if self._is_shared:
            is_own = np.empty(space.size, bool)
            space.by_entity(is_own, False)[:] = part.own("cells")[:, None]
            space.by_entity(is_own, True)[:] = part.own("facets")[:, None]
            self.rows = Numbering(space, numbering.kept & is_own)

    def own_part(self, condensed: Array) -> Array:
        """The entries of a condensed vector for this process's rows."""
        return condensed[self._own] if self._is_shared else condensed

    def with_ghosts(self, own: Array) -> Array:
        """The condensed vector of which each process gives its own part."""
        return self.spreader(np.ones(self.columns.size, bool))(own) if self._is_shared else own

    def spreader(self, chosen: Array) -> Callable[[Array], Array]:
        """The same for the part of a condensed vector where `chosen` is true."""
        if not self._is_shared:
            return lambda own: own
        places, space = np.flatnonzero(self.columns.kept)[chosen], self._space
        own_places = places[self.rows.kept[places]]
        is_on_facet = places >= space.first_on_facets
        kinds = [on for on in (False, True) if any(self.team.gather((is_on_facet == on).any()))]

        def spread(own: Array) -> Array:
            full = np.zeros(space.size)
            full[own_places] = own
            for on_facets in kinds:
                self._part.complete(
                    space.by_entity(full, on_facets), "facets" if on_facets else "cells"
                )
            return full[places]

        return spread

    def with_global_columns(
        self, matrix: scipy.sparse.csr_matrix, spread: Callable[[Array], Array]
    ) -> scipy.sparse.csr_matrix:
        """Own rows of a square matrix, with the columns in the order of their owners.

        `spread` completes a vector on those rows. The matrix gives up its entries.
        """
        if not self._is_shared:
            return matrix
        counts = self.team.gather(matrix.shape[0])
        numbers = spread(sum(counts[: self.team.number]) + np.arange(matrix.shape[0]))
        columns = numbers.astype(index_type(sum(counts)))[matrix.indices]
        matrix = scipy.sparse.csr_matrix(
            (matrix.data, columns, matrix.indptr), (matrix.shape[0], sum(counts))
        )
        matrix.sort_indices()
        return matrix

    def norm(self, vector: Array) -> float:
        """Of a condensed vector, which may go on with entries that all processes have."""
        own, common = self.own_part(vector[: self.columns.size]), vector[self.columns.size :]
        return float(np.linalg.norm([*self.team.gather(np.linalg.norm(own)), *common]))

    @cached_property
    def _own(self) -> Array:
        return np.flatnonzero(self.rows.kept[self.columns.kept])
