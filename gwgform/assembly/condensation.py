"""Static condensation: eliminate the unknowns of each cell, so that only the rest is global."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gwgform.arrays import Array, index_type
from gwgform.assembly.dense import decouple
from gwgform.assembly.dirichlet import Prescribed
from gwgform.assembly.distribution import Distribution
from gwgform.assembly.elimination import Cholesky, Pivoted, Singular, eliminate, times
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.assembly.layout import Layout
from gwgform.assembly.pattern import GlobalMatrix, Numbering
from gwgform.memory import Arena
from gwgform.mesh.chunk import Chunk
from gwgform.parallel import in_background, run_all
from gwgform.ranks import ranks

# A diagonal entry this far below the cell's largest is rounding.
_NEGLIGIBLE = 1e-15
# An elimination that makes the diagonal this much larger would drown the rest of the matrix.
_INFLATED = 1e6


class _CannotCondense(Exception):
    def __init__(self, leaf: int, cell: int) -> None:
        super().__init__(leaf, cell)
        self.leaf, self.cell = leaf, cell


class _Kept(NamedTuple):
    """What is kept of a chunk, to condense loads and to recover its inner unknowns."""

    inner: Array
    outer: Array
    factors: Pivoted | Cholesky
    constrained: Array  # the cells that have fixed unknowns,
    constrained_blocks: Array  # and their condensed matrices

    def moved(self, load: Array, values: Array) -> tuple[Array, Array]:
        """The outer unknowns, and what inner loads and fixed values take from their loads."""
        share = self.factors.moved_load(load[self.inner])
        share[self.constrained] += times(
            self.constrained_blocks, values[self.outer[self.constrained]]
        )
        return self.outer, share


class CondensedSystem:
    """This rank's rows of the `matrix` of the free unknowns that cannot be eliminated.

    A leaf on cells is eliminated unless its local block is singular somewhere, as a pressure's is;
    `singular_on` maps each such leaf to a cell where that was seen. All vectors here are in the
    unknowns of `prescribed`.

    With `only_load`, the load that it returns is condensed at once into `reduced_load`, and no
    factors are kept.
    """

    def __init__(
        self,
        form: CompiledForm,
        inputs: Inputs,
        prescribed: Prescribed,
        only_load: Callable[[], Array] | None = None,
    ) -> None:
        self.space, self.inputs, self.prescribed = form.spaces[0], inputs, prescribed
        self.singular_on: dict[int, int] = {}
        on_cells = {i for i, leaf in enumerate(self.space.leaves) if not leaf.on_facets}
        while True:
            try:
                self._assemble(form, on_cells - set(self.singular_on), only_load)
                return
            except _CannotCondense as obstacle:
                self.singular_on[obstacle.leaf] = obstacle.cell

    def reduce(self, load: Array, values: Array) -> Array:
        """This rank's rows of the right-hand side, from the full load and the fixed values."""
        return self._less(load, run_all(lambda chunk: chunk.moved(load, values), self._chunks))

    def reduce_functional(self, row: Array) -> Array:
        """The row that gives row . u from the kept unknowns, when there are no loads."""
        return self._less(
            row, [(c.outer, c.factors.moved_functional(row[c.inner])) for c in self._chunks]
        )

    def expand(self, solution: Array, load: Array, values: Array) -> Array:
        """The full vector, from the solution of the condensed system."""
        full, inner = values.copy(), np.zeros(self.space.first_on_facets)
        full[self.numbering.kept] = solution

        def recover(chunk: _Kept) -> None:
            inner[chunk.inner] = chunk.factors.inner_values(load[chunk.inner], full[chunk.outer])

        run_all(recover, self._chunks)
        full[: len(inner)] += ranks.sum(inner * self.distribution.is_own[: len(inner)])
        return full

    def _less(self, vector: Array, shares: list[tuple[Array, Array]]) -> Array:
        rows = self.distribution.rows
        rest = np.zeros(rows.size + 1)  # the last takes what has no row here
        rest[:-1] = vector[rows.kept]
        for unknowns, values in shares:
            np.subtract.at(rest, rows.numbers[unknowns.T].ravel(), values.T.ravel())
        return rest[:-1]

    def _assemble(
        self, form: CompiledForm, leaves: set[int], only_load: Callable[[], Array] | None
    ) -> None:
        fixed = self.prescribed.fixed
        kept = ~fixed
        for block in self.space.blocks:
            if block.leaf in leaves:
                self.space.view(kept, block)[:] = False
        self.numbering = Numbering(self.space, kept)
        # Finding the pattern takes one thread; the others compute bases and loads meanwhile.
        self.distribution = share = Distribution(self.numbering)
        pattern = in_background(lambda: GlobalMatrix(share.rows, share.columns, share.cells))
        ranks.together(lambda: self.inputs.bases_on(np.flatnonzero(share.cells), form.module.bases))
        load, target = None if only_load is None else only_load(), pattern()
        keep = Arena().copy if load is None else np.ndarray.copy

        def condense(chunk: Chunk, layouts: list[Layout], matrices: Array) -> Any:
            layout, n = layouts[0], layouts[0].num_inner
            unknowns = layout.unknowns(chunk)
            if load is None:  # they are kept
                unknowns = unknowns.astype(index_type(self.space.size))
            inner, outer = unknowns[:, :n], unknowns[:, n:]
            self.prescribed.turn_matrices(chunk, layout, matrices)
            decouple(matrices, fixed[inner])
            diagonal = np.abs(np.einsum("cii->ci", matrices))
            try:
                _require(
                    diagonal[:, :n].min(axis=1, initial=np.inf) > _NEGLIGIBLE * diagonal.max(axis=1)
                )
                factors = eliminate(matrices, n, form.module.is_symmetric, keep)
                blocks = factors.coupling()
                np.subtract(matrices[:, n:, n:], blocks, out=blocks)
                before = diagonal[:, n:] * (layout.sites[n:] < chunk.num_facets)
                after = np.abs(np.einsum("cii->ci", blocks)) * (before > 0)
                _require(after.max(axis=1, initial=0) <= _INFLATED * before.max(axis=1, initial=0))
            except Singular as singular:
                weakest = diagonal[singular.position, :n].argmin()
                raise _CannotCondense(
                    layout.leaves[weakest], chunk.cells[singular.position]
                ) from None
            target.add(chunk, blocks, (outer, outer), (layout.sites[n:],) * 2)
            constrained = np.flatnonzero(fixed[outer].any(axis=1))
            result = _Kept(inner, outer, factors, constrained, blocks[constrained])
            return result if load is None else result.moved(load, self.prescribed.values)

        results = form.for_each_chunk(self.inputs, condense, leaves, share.cells)
        self._chunks: list[_Kept] = results if load is None else []
        matrix = in_background(target.finish)
        if load is not None:
            self.reduced_load = self._less(load, results)
        self.matrix = matrix()


def _require(is_regular: Array) -> None:
    if not is_regular.all():
        raise Singular(int(is_regular.argmin()))
