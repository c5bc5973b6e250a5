"""Assemble the Schur complement that is left when the unknowns of each cell are eliminated."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.condensation import regularity
from gwgform.assembly.condensation.elimination import Copier, Factors, Pivoted, by_cholesky
from gwgform.assembly.condensation.links import Links
from gwgform.assembly.condensation.stiff_parts import take_stiff_rows_among
from gwgform.assembly.conditions.constrained_space import ConstrainedSpace
from gwgform.assembly.kernels.compiled_form import CompiledForm
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.kernels.layout import Layout
from gwgform.assembly.scattering.numbering import Numbering
from gwgform.assembly.scattering.pattern import Pattern
from gwgform.assembly.scattering.scatter import GlobalMatrix
from gwgform.linalg.dense import decouple, solve_each, times
from gwgform.linalg.sparse import Entries, nonzero_entries, sparse_matrix
from gwgform.memory import expect_job
from gwgform.mesh.chunk import Chunk
from gwgform.parallel import in_background

# An elimination that makes a few directions much stiffer than the rest leaves rounding errors of
# that size in the rest; see `regularity.inflation`. Up to the first factor, ten digits are left. Up
# to the second, iterative refinement usually recovers them. If it does not, the solver finds the
# system singular, and a cautious condensation is tried.
_SAFE_INFLATION, _MOST_INFLATION = 1e6, 1e10


@dataclass
class Structure:
    """It keeps what a condensation finds out that also holds for later matrices of the form.

    Attributes:
        singular_on: the leaves on cells that cannot be eliminated, each with a cell that shows it.
        patterns: for a set of eliminated leaves, the numberings of the kept unknowns and of the
            owned ones, and the pattern that the cells are added into.
    """

    singular_on: dict[int, int] = field(default_factory=dict)
    patterns: dict[frozenset[int], tuple[Numbering, Numbering, Pattern]] = field(
        default_factory=dict
    )


class _CannotCondense(Exception):
    """Its argument maps each leaf that cannot be eliminated to a cell that shows this."""


class Eliminated(NamedTuple):
    """It holds what is needed to condense the loads of a chunk, and to recover its inner unknowns.

    Attributes:
        inner, outer: (cells, n), the indices of the eliminated unknowns and of the others.
        factors: the factorisation of the matrices of the inner unknowns.
        held, held_blocks: the cells that have a condition on a facet, and their Schur complements.
    """

    inner: Array
    outer: Array
    factors: Factors
    held: Array
    held_blocks: Array

    def moved(self, load: Array, values: Array) -> Array:
        """Return what the inner loads and the fixed values subtract from the outer loads."""
        share = self.factors.moved_load(load[self.inner])
        share[self.held] += times(self.held_blocks, values[self.outer[self.held]])
        return share


class Condensation(ABC):
    """It assembles the Schur complement on the free unknowns that cannot be eliminated by cell.

    The leaves on cells are eliminated together if their joint matrix is nonsingular on every cell.
    If it is not, some of them stay in the global system, as a pressure does. Those that couple to
    neighbours stay too. Vectors are in the unknowns of `constrained`. A subclass decides what
    becomes of the factors of each chunk.

    Args:
        structure: what an earlier matrix with the same pattern has found; it is brought up to date.
        is_cautious: whether leaves also stay if their elimination might cost too many digits.
        takes_stiff_rows: whether to take stiff directions out of the matrix; see `stiff_parts`.

    Attributes:
        matrix: the rows that this process owns, with a column for each kept unknown.
        numbering, rows, distribution: the kept unknowns, the owned ones, and how they are shared.
        staying: the leaves that are not eliminated.
        is_inflated: whether a cautious condensation would keep more leaves.
        stiff_rows: B, if the true matrix is `matrix` + B^T B. It has a row for each cell.
        stiffness: how much stiffer those rows are than the rest; 0 if there are none.
        stiff_field: the field that they act on, which is that with most unknowns on a facet.
    """

    def __init__(
        self,
        form: CompiledForm,
        inputs: Inputs,
        constrained: ConstrainedSpace,
        structure: Structure,
        is_cautious: bool = False,
        takes_stiff_rows: bool = False,
    ) -> None:
        self.space, self.inputs, self.constrained = form.spaces[0], inputs, constrained
        self._most_inflation = _SAFE_INFLATION if is_cautious else _MOST_INFLATION
        mesh = self.space.mesh
        local = self.space.mean_width(False) + (mesh.dim + 1) * self.space.mean_width(True)
        expect_job(int(mesh.num_cells * local**2))
        self._takes_stiff_rows, self.singular_on = takes_stiff_rows, structure.singular_on
        widths = [leaf.widths[True] for leaf in self.space.leaves]
        self.stiff_field = self.space.fields[int(np.argmax(widths))]
        self._links = Links(form, inputs, constrained)
        on_cells = frozenset(i for i, leaf in enumerate(self.space.leaves) if not leaf.on_facets)
        while True:
            eliminated = on_cells - self._links.leaves - set(self.singular_on)
            try:
                self._assemble(form, eliminated, structure)
                break
            except _CannotCondense as obstacle:  # It has stopped all threads and processes.
                self.singular_on |= obstacle.args[0]
        self.staying = frozenset(range(len(self.space.leaves))) - eliminated
        self.distribution = self.numbering.distribution(self.rows, bool(self.staying & on_cells))

    @abstractmethod
    def _begin(self) -> Copier:
        """Prepare for the chunks, and return the function that stores their factors."""

    @abstractmethod
    def _receive(self, chunk: Eliminated) -> None:
        """Take the factors of one chunk. Chunks come in any order, and from any thread."""

    def _assemble(self, form: CompiledForm, leaves: frozenset[int], structure: Structure) -> None:
        # Finding the pattern takes one thread; the others compute bases and loads meanwhile.
        fixed, part = self.constrained.fixed, self.space.mesh.part
        working = part.working_cells
        pattern = in_background(lambda: self._find_pattern(leaves, working, structure))
        part.team.together(lambda: self.inputs.bases_on(np.flatnonzero(working), form.modules))
        copy = self._begin()
        target = GlobalMatrix(pattern())
        self.is_symmetric, self.is_inflated = self._links.are_symmetric, False

        stiff: list[tuple[float, Entries]] = []

        def condense(chunk: Chunk, layouts: list[Layout], matrices: Array) -> None:
            layout, n = layouts[0], layouts[0].num_inner
            unknowns = layout.unknowns(chunk)
            inner, outer = unknowns[:, :n], unknowns[:, n:]
            self.constrained.rotate_matrices(chunk, layout, matrices)
            is_in_doubt = self.is_symmetric and not form.is_symmetric
            if is_in_doubt and not regularity.is_symmetric(matrices, layout.fields):
                self.is_symmetric = False
            decouple(matrices, fixed[inner], layout.fields)
            local = _LocalSystem(
                matrices, layout.fields, layout.sites < chunk.num_facets, fixed[inner]
            )
            factors, blocks, inflation = local.eliminate(form.is_symmetric, copy)
            is_sound = inflation <= self._most_inflation
            if factors is None or not is_sound.all():
                cell = int(is_sound.argmin())
                staying = local.leaves_to_keep(cell, layout.leaves, self._most_inflation)
                raise _CannotCondense(dict.fromkeys(staying, part.cell_numbers(chunk.cells[cell])))
            if inflation.max() > _SAFE_INFLATION:
                self.is_inflated = True
            del matrices, local  # The scatter can reuse their memory.
            held = np.flatnonzero(self.constrained.is_held[chunk.facets].any(axis=0))
            self._receive(Eliminated(inner, outer, factors, held, blocks[held]))
            if self._takes_stiff_rows and n == layout.num_on_cell:
                is_own = layout.fields[n:] == self.stiff_field
                cells, rows, stiffness = take_stiff_rows_among(blocks, is_own)
                stiff.append(
                    (stiffness, nonzero_entries(rows, chunk.cells[cells, None], outer[cells]))
                )
            target.add(chunk, blocks, (outer, outer), (layout.sites[n:],) * 2)

        form.for_each_chunk(self.inputs, condense, leaves, working)
        self.matrix = self._links.complete(target.finish())
        self.is_symmetric = all(part.team.gather(self.is_symmetric))
        self.is_inflated = any(part.team.gather(self.is_inflated))
        self.has_full_blocks = self._links.are_none
        self.stiffness = max(part.team.gather(max((ratio for ratio, _ in stiff), default=0)))
        if self.stiffness:
            shape = self.space.mesh.num_cells, self.space.size
            self.whole_stiff_rows = sparse_matrix([[entries for _, entries in stiff]], shape)
            self.stiff_rows = self._links.in_kept_columns(self.whole_stiff_rows)

    def stiff_part_of(self, values: Array) -> Array:
        """Return the product (cells,) of the stiff rows B with the fixed values."""
        return self.whole_stiff_rows @ self.constrained.with_ties(values)

    def _find_pattern(self, leaves: frozenset[int], cells: Array, structure: Structure) -> Pattern:
        kept = ~self.constrained.fixed
        for block in self.space.blocks:
            if block.leaf in leaves:
                self.space.view(kept, block)[:] = False
        scattered = self._links.scattered(kept)

        if leaves not in structure.patterns:
            numbering = Numbering(self.space, kept)
            columns = numbering if scattered is kept else Numbering(self.space, scattered)
            rows = columns.owned()
            owned = rows if scattered is kept else numbering.owned()
            structure.patterns[leaves] = numbering, owned, Pattern(rows, columns, cells)
        self.numbering, self.rows, pattern = structure.patterns[leaves]
        self._scattered_rows = pattern.rows
        return pattern


class _LocalSystem(NamedTuple):
    """It holds the local matrices of a chunk, with what their elimination needs to know.

    Attributes:
        matrices: (cells, n, n), with the inner unknowns first.
        fields, is_on_facet: (n,), the field of each unknown, and whether it is on a facet.
        is_fixed: (cells, inner unknowns).
    """

    matrices: Array
    fields: Array
    is_on_facet: Array
    is_fixed: Array

    def eliminate(self, is_symmetric: bool, copy: Copier) -> tuple[Factors | None, Array, Array]:
        """Return the factors, the Schur complements, and the inflation of each cell.

        The inflation is infinite where the matrix of the inner unknowns is singular, and the
        factors are then None.
        """
        matrices, n = self.matrices, self.is_fixed.shape[1]
        diagonals = np.abs(np.einsum("cii->ci", matrices))
        is_plain = regularity.has_diagonal(diagonals, self.fields, n).all()
        factors = by_cholesky(matrices, n, copy) if is_symmetric and is_plain else None
        if factors is None:
            is_mixed, row_factors = len(set(self.fields[:n])) > 1, np.ones(n)
            if is_mixed:
                row_factors = regularity.pivoting_factors(matrices, self.fields, n)
            if is_plain and n and not is_mixed:  # One solve decides, and is needed anyway.
                extension, is_singular = solve_each(matrices[:, :n, :n], matrices[:, :n, n:])
            else:
                extension = None
                is_singular = ~regularity.is_regular(
                    matrices, self.fields, self.is_fixed, row_factors
                )
            if is_singular.any():
                return None, matrices[:, n:, n:], np.where(is_singular, np.inf, 0)
            factors = Pivoted(matrices, row_factors, copy, extension)
        blocks = factors.coupling()
        np.subtract(matrices[:, n:, n:], blocks, out=blocks)
        before = diagonals[:, n:] * self.is_on_facet[n:]
        return (
            factors,
            blocks,
            regularity.inflation(before, blocks, self.fields[n:], _SAFE_INFLATION),
        )

    def leaves_to_keep(self, cell: int, leaves: Array, most_inflation: float) -> set[int]:
        """Return the leaves with fewest unknowns that must stay for a cell to be condensed."""
        n = self.is_fixed.shape[1]
        inner = sorted(set(leaves[:n].tolist()))
        choices = [set(c) for size in range(1, len(inner)) for c in combinations(inner, size)]
        for staying in sorted(choices, key=lambda choice: np.isin(leaves, list(choice)).sum()):
            stays = np.isin(leaves, list(staying)) | (np.arange(len(leaves)) >= n)
            order = np.argsort(stays, kind="stable")
            rest = _LocalSystem(
                self.matrices[cell][np.ix_(order, order)][None],
                self.fields[order],
                self.is_on_facet[order],
                self.is_fixed[[cell]][:, ~stays[:n]],
            )
            if rest.eliminate(False, np.ndarray.copy)[2] <= most_inflation:
                return staying
        return set(inner)
