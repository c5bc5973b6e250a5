"""Condense loads and recover the eliminated unknowns, for many loads or for a single one."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gwgform.arrays import Array, index_type
from gwgform.assembly.condensation.condensed_matrix import Condensation, Eliminated, Structure
from gwgform.assembly.condensation.elimination import Copier
from gwgform.assembly.conditions.constrained_space import ConstrainedSpace
from gwgform.assembly.kernels.compiled_form import CompiledForm
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.scattering.scatter import GlobalVector
from gwgform.memory import Arena
from gwgform.parallel import run_all


class CondensedSystem(Condensation):
    """This condensation keeps the factors of all cells, and so serves any number of loads."""

    def reduce(self, load: Array, values: Array) -> Array:
        """Return the owned rows of the condensed load, given the load and the fixed values."""
        values = self.constrained.with_ties(values)
        return self._less(load, lambda chunk: chunk.moved(load, values), values)

    def reduce_functional(self, row: Array) -> Array:
        """Return the row that gives row . u from the kept unknowns, if the load is zero."""
        return self._less(row, lambda chunk: chunk.factors.moved_functional(row[chunk.inner]))

    def expand(self, solution: Array, load: Array, values: Array) -> Array:
        """Return the vector of all unknowns, given the solution of the condensed system."""
        full = values.copy()
        full[self.numbering.kept] = solution
        tied = self.constrained.with_ties(full)

        def recover(chunk: Eliminated) -> None:
            full[chunk.inner] = chunk.factors.inner_values(load[chunk.inner], tied[chunk.outer])

        run_all(recover, self._chunks)
        self.space.mesh.part.complete(self.space.by_entity(full, False), "cells")
        return full

    def _less(
        self, vector: Array, share_of: Callable[[Eliminated], Array], values: Array | None = None
    ) -> Array:
        rows = self._scattered_rows
        total = GlobalVector(np.zeros(rows.size + 1))
        run_all(lambda chunk: _add_share(total, rows.numbers, chunk, share_of(chunk)), self._chunks)
        return vector[self.rows.kept] - self._links.folded(total.values[:-1], values)

    def _begin(self) -> Copier:
        self._chunks: list[Eliminated] = []
        return Arena().copy

    def _receive(self, chunk: Eliminated) -> None:
        small = index_type(self.space.size)
        self._chunks.append(
            chunk._replace(inner=chunk.inner.astype(small), outer=chunk.outer.astype(small))
        )


class CondensedOnce(Condensation):
    """It condenses the vector that `load` returns into `reduced_load`, and keeps no factors."""

    def __init__(
        self,
        form: CompiledForm,
        inputs: Inputs,
        constrained: ConstrainedSpace,
        load: Callable[[], Array],
    ) -> None:
        self._load, self._values = cache(load), constrained.with_ties(constrained.values)
        super().__init__(form, inputs, constrained, Structure())
        moved = self._links.folded(self._moved.values[: self._scattered_rows.size], self._values)
        self.reduced_load = self._load()[self.rows.kept] - moved

    def _begin(self) -> Copier:
        self._load()
        self._moved = GlobalVector(np.zeros(self.space.size + 1))
        return np.ndarray.copy

    def _receive(self, chunk: Eliminated) -> None:
        share = chunk.moved(self._load(), self._values)
        _add_share(self._moved, self._scattered_rows.numbers, chunk, share)


def _add_share(total: GlobalVector, numbers: Array, chunk: Eliminated, share: Array) -> None:
    """Add a share (cells, outer unknowns). Unknowns with the number -1 go to a spare last entry."""
    total.add(numbers[chunk.outer.T].ravel().astype(np.intp), share.T.ravel())
