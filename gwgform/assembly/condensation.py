"""Static condensation: eliminate the unknowns of each cell, so that only the rest is global."""

from __future__ import annotations

from dataclasses import dataclass
from threading import Lock

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.dense import decouple, solve_each
from gwgform.assembly.dirichlet import Prescribed
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.assembly.layout import Layout
from gwgform.assembly.pattern import GlobalMatrix, Numbering
from gwgform.mesh.chunk import Chunk
from gwgform.parallel import run_all

# A diagonal entry this far below the cell's largest is rounding.
_NEGLIGIBLE = 1e-15
# An elimination that makes the diagonal this much larger would drown the rest of the matrix.
_INFLATED = 1e6


class _CannotCondense(Exception):
    def __init__(self, leaf: int, cell: int) -> None:
        self.leaf, self.cell = leaf, cell


@dataclass
class _Elimination:
    """What is kept of a chunk with local matrices [[A, B], [C, D]], inner unknowns first."""

    inner: Array
    outer: Array
    A: Array
    C: Array
    extension: Array  # A^-1 B
    constrained: Array  # the cells that have fixed unknowns,
    constrained_blocks: Array  # and their D - C A^-1 B


class CondensedSystem:
    """The `matrix` of the free unknowns that cannot be eliminated cell by cell.

    A leaf on cells is eliminated unless its local block is singular somewhere, as a pressure's is;
    `singular_on` maps each such leaf to a cell where that was seen. All vectors here are in the
    unknowns of `prescribed`.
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

    def reduce(self, load: Array, values: Array) -> Array:
        """The right-hand side, from the full load vector and the values of the fixed unknowns."""
        total, lock = np.zeros_like(load), Lock()

        def subtract(chunk: _Elimination) -> None:
            moved = _times(chunk.C, _solve(chunk.A, load[chunk.inner]))
            given = values[chunk.outer[chunk.constrained]]
            moved[chunk.constrained] += _times(chunk.constrained_blocks, given)
            with lock:
                np.add.at(total, chunk.outer.ravel(), moved.ravel())

        run_all(subtract, self._chunks)
        return (load - total)[self.numbering.kept]

    def reduce_functional(self, row: Array) -> Array:
        """The row that gives row . u from the kept unknowns, when there are no loads."""
        reduced = row.copy()
        for chunk in self._chunks:
            np.subtract.at(
                reduced, chunk.outer, _times(chunk.extension.swapaxes(1, 2), row[chunk.inner])
            )
        return reduced[self.numbering.kept]

    def expand(self, solution: Array, load: Array, values: Array) -> Array:
        """The full vector, from the solution of the condensed system."""
        full = values.copy()
        full[self.numbering.kept] = solution

        def recover(chunk: _Elimination) -> None:
            own = _solve(chunk.A, load[chunk.inner])
            full[chunk.inner] = own - _times(chunk.extension, full[chunk.outer])

        run_all(recover, self._chunks)
        return full

    def _assemble(self, form: CompiledForm, leaves: set[int]) -> None:
        kept = ~self.prescribed.fixed
        for block in self.space.blocks:
            if block.leaf in leaves:
                self.space.view(kept, block)[:] = False
        self.numbering = Numbering(self.space, kept)
        target = GlobalMatrix(self.numbering, self.numbering)

        def condense(chunk: Chunk, layouts: list[Layout], matrices: Array) -> _Elimination:
            layout, n = layouts[0], layouts[0].num_inner
            unknowns = layout.unknowns(chunk)
            inner, outer = unknowns[:, :n], unknowns[:, n:]
            self.prescribed.turn_matrices(chunk, layout, matrices)
            decouple(matrices, self.prescribed.fixed[inner])
            extension, blocks = _eliminate(matrices, layout, chunk)
            target.add(chunk, blocks, (outer, outer), (layout.sites[n:],) * 2)
            constrained = np.flatnonzero(self.prescribed.fixed[outer].any(axis=1))
            A, C = matrices[:, :n, :n].copy(), matrices[:, n:, :n].copy()
            return _Elimination(inner, outer, A, C, extension, constrained, blocks[constrained])

        self._chunks = form.for_each_chunk(self.inputs, condense, leaves, everywhere=True)
        self.matrix = target.finish()


def _eliminate(matrices: Array, layout: Layout, chunk: Chunk) -> tuple[Array, Array]:
    """A^-1 B and D - C A^-1 B."""
    n = layout.num_inner
    if n == 0:
        return matrices[:, :0].copy(), matrices
    diagonal = np.abs(np.einsum("cii->ci", matrices))
    failed = diagonal[:, :n].min(axis=1) <= _NEGLIGIBLE * diagonal.max(axis=1)
    if not failed.any():
        extension, failed = solve_each(matrices[:, :n, :n], matrices[:, :n, n:])
    if not failed.any():
        blocks = matrices[:, n:, :n] @ extension
        np.subtract(matrices[:, n:, n:], blocks, out=blocks)
        before = diagonal[:, n:] * (layout.sites[n:] < chunk.num_facets)
        after = np.abs(np.einsum("cii->ci", blocks)) * (before > 0)
        failed = after.max(axis=1, initial=0) > _INFLATED * before.max(axis=1, initial=0)
    if failed.any():
        cell = failed.argmax()
        raise _CannotCondense(layout.leaves[diagonal[cell, :n].argmin()], chunk.cells[cell])
    return extension, blocks


def _solve(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0] if vectors.any() else vectors


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("cij,cj->ci", matrices, vectors)
