"""Static condensation: eliminate the unknowns of each cell, so that only the rest is global."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.dense import decouple
from gwgform.assembly.distribution import Distribution
from gwgform.assembly.elimination import Cholesky, Keep, Pivoted, Singular, eliminate, times
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.assembly.layout import Layout
from gwgform.assembly.numbering import Numbering
from gwgform.assembly.pattern import Pattern
from gwgform.assembly.prescribed import Prescribed
from gwgform.assembly.scatter import GlobalMatrix
from gwgform.mesh.chunk import Chunk
from gwgform.parallel import in_background
from gwgform.ranks import ranks

# A diagonal entry this far below the cell's largest is rounding.
_NEGLIGIBLE = 1e-15
# An elimination that makes the diagonal this much larger would drown the rest of the matrix.
_INFLATED = 1e6


class _CannotCondense(Exception):
    def __init__(self, leaf: int, cell: int) -> None:
        super().__init__(leaf, cell)
        self.leaf, self.cell = leaf, cell


class Eliminated(NamedTuple):
    """What it takes to condense the loads of a chunk, and to recover its inner unknowns."""

    inner: Array
    outer: Array
    factors: Pivoted | Cholesky
    constrained: Array  # the cells with a Dirichlet condition,
    constrained_blocks: Array  # and their condensed matrices

    def moved(self, load: Array, values: Array) -> Array:
        """What inner loads and fixed values take from the loads of the outer unknowns."""
        share = self.factors.moved_load(load[self.inner])
        share[self.constrained] += times(
            self.constrained_blocks, values[self.outer[self.constrained]]
        )
        return share


class Condensation:
    """This rank's rows of the `matrix` of the free unknowns that cannot be eliminated.

    A leaf on cells is eliminated unless its local block is singular somewhere, as a pressure's is;
    `singular_on` maps each such leaf to a cell where that was seen. All vectors here are in the
    unknowns of `prescribed`. A subclass decides what becomes of each chunk's factors.
    """

    def __init__(self, form: CompiledForm, inputs: Inputs, prescribed: Prescribed) -> None:
        self.space, self.inputs, self.prescribed = form.spaces[0], inputs, prescribed
        self.singular_on: dict[int, int] = {}
        on_cells = {i for i, leaf in enumerate(self.space.leaves) if not leaf.on_facets}
        while True:
            try:
                self._assemble(form, on_cells - set(self.singular_on))
                return
            except _CannotCondense as obstacle:
                self.singular_on[obstacle.leaf] = obstacle.cell

    def _begin(self) -> Keep:
        """Get ready for the chunks, and say how their factors are to be stored."""
        raise NotImplementedError

    def _receive(self, chunk: Eliminated) -> None:
        """Called for each chunk, in any order and from any thread."""
        raise NotImplementedError

    def _assemble(self, form: CompiledForm, leaves: set[int]) -> None:
        # Finding the pattern takes one thread; the others compute bases and loads meanwhile.
        fixed, own_cells = self.prescribed.fixed, np.flatnonzero(self.space.mesh.own_cells)
        pattern = in_background(lambda: self._find_pattern(leaves))
        ranks.together(lambda: self.inputs.bases_on(own_cells, form.modules))
        keep = self._begin()
        target = GlobalMatrix(pattern())

        def condense(chunk: Chunk, layouts: list[Layout], matrices: Array) -> None:
            layout, n = layouts[0], layouts[0].num_inner
            unknowns = layout.unknowns(chunk)
            inner, outer = unknowns[:, :n], unknowns[:, n:]
            self.prescribed.turn_matrices(chunk, layout, matrices)
            decouple(matrices, fixed[inner])
            factors, blocks = _eliminate(chunk, layout, matrices, form.is_symmetric, keep)
            del matrices  # the scatter can reuse its memory
            target.add(chunk, blocks, (outer, outer), (layout.sites[n:],) * 2)
            constrained = np.flatnonzero(self.prescribed.is_held[chunk.facets].any(axis=0))
            self._receive(Eliminated(inner, outer, factors, constrained, blocks[constrained]))

        form.for_each_chunk(self.inputs, condense, leaves, self.distribution.cells)
        self.matrix = target.finish()

    def _find_pattern(self, leaves: set[int]) -> Pattern:
        kept = ~self.prescribed.fixed
        for block in self.space.blocks:
            if block.leaf in leaves:
                self.space.view(kept, block)[:] = False
        self.numbering: Numbering = Numbering(self.space, kept)
        self.distribution: Distribution = Distribution(self.numbering)
        return Pattern(self.distribution.rows, self.distribution.columns, self.distribution.cells)


def _eliminate(
    chunk: Chunk, layout: Layout, matrices: Array, is_symmetric: bool, keep: Keep
) -> tuple[Pivoted | Cholesky, Array]:
    """The factors of the inner blocks, and the Schur complements."""
    n, diagonal = layout.num_inner, np.abs(np.einsum("cii->ci", matrices))
    try:
        _require(diagonal[:, :n].min(axis=1, initial=np.inf) > _NEGLIGIBLE * diagonal.max(axis=1))
        factors = eliminate(matrices, n, is_symmetric, keep)
        blocks = factors.coupling()
        np.subtract(matrices[:, n:, n:], blocks, out=blocks)
        before = diagonal[:, n:] * (layout.sites[n:] < chunk.num_facets)
        after = np.abs(np.einsum("cii->ci", blocks)) * (before > 0)
        _require(after.max(axis=1, initial=0) <= _INFLATED * before.max(axis=1, initial=0))
    except Singular as singular:
        weakest = diagonal[singular.position, :n].argmin()
        raise _CannotCondense(layout.leaves[weakest], chunk.cells[singular.position]) from None
    return factors, blocks


def _require(is_regular: Array) -> None:
    if not is_regular.all():
        raise Singular(int(is_regular.argmin()))
