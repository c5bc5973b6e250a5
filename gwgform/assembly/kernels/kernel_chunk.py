"""Present a chunk of cells, with its part of the inputs, to a generated kernel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gwgform.arrays import Array, offsets_of
from gwgform.assembly.kernels.inputs import Inputs, KnownBases
from gwgform.errors import DataError, SolverError
from gwgform.language.variants import Variant
from gwgform.linalg.dense import decouple, solve_each
from gwgform.memory import in_batches
from gwgform.mesh.chunk import Chunk, Points, count_points
from gwgform.parallel import Result, run_all
from gwgform.spaces.basis import Basis, BasisAcross, BasisOnChunk, GatheredBasis
from gwgform.spaces.varying_basis import VaryingBasis
from gwgform_codegen.compiler import Module
from gwgform_codegen.runtime import split_facets


class KernelChunk(Chunk):
    """A generated kernel takes this as its argument. `bases` come from `Inputs.bases_on`.

    Its cells are all of one `variant`, whose module has the `number`.
    """

    points: Points

    def __init__(self, inputs: Inputs, bases: KnownBases, cells: Array) -> None:
        super().__init__(inputs.mesh, cells, inputs.graded[cells[0]])
        self._inputs, self._bases, self.constants = inputs, bases, inputs.constants
        self.cell_values = [values[cells] for values in inputs.described.cell_values]
        self.number = int(inputs.described.variant_of[cells[0]])
        self.variant = inputs.described.variants[self.number]

    @cached_property
    def is_interior(self) -> Array:
        return (~self._inputs.connections.on_boundary[self.facets]).astype(float)

    @cached_property
    def is_plus(self) -> Array:
        return self._inputs.connections.is_plus[self.sides].astype(float)

    @cached_property
    def cells_across(self) -> Array:
        """The neighbour at each facet; at an exterior one, the cell itself."""
        return self._inputs.connections.cells_across[self.sides]

    @cached_property
    def diameter_across(self) -> Array:
        return self.mesh.cells.diameter[self.cells_across]

    @cached_property
    def volume_across(self) -> Array:
        return self.mesh.cells.measure[self.cells_across]

    @property
    def shifts_across(self) -> Array | None:
        seams = self._inputs.seams
        return None if seams is None else np.take(seams.shifts, self.facets, axis=1)

    def once(self, kernel: Callable[[KernelChunk], dict[int, Array]]) -> dict[int, Array]:
        """Return kernel(self), which may be stored since it does not depend on the unknown."""
        if (steady := self._inputs.steady) is None:
            return kernel(self)
        return steady.get((kernel, self.cells.tobytes()), lambda: kernel(self))

    def basis(self, index: int) -> BasisOnChunk | GatheredBasis:
        basis = self._inputs.described.bases[index]
        serving = self.variant.bases[basis]
        if basis.on_facets and isinstance(basis, VaryingBasis):
            return GatheredBasis(basis, serving, self._bases, self.facets)
        return BasisOnChunk(serving, self._bases[serving], self)

    def basis_across(self, index: int) -> BasisAcross:
        basis = self._inputs.described.bases[index]
        return BasisAcross(basis, self.variant.across[basis], self._bases, self, self.cells_across)

    def size_across(self, basis: Basis) -> int:
        """Return how many functions the kernel gives to a basis that it takes from across."""
        return (self.variant.bases if basis.on_facets else self.variant.across)[basis].size

    def values_across(self, index: int) -> Array:
        return self._inputs.described.cell_values[index][self.cells_across]

    def coefficients(self, field: int, block: int) -> Array:
        """Return a known field's coefficients in one block, (functions, 1, facets or 1, cells)."""
        described = self._inputs.described
        if field in self._inputs.across:
            basis = described.basis_across(field)
            opposite = self._inputs.connections.opposite_sides
            rows = opposite[self.sides] if basis.on_facets else self.cells_across
            size = self.size_across(basis)
            values = self._inputs.across[field][rows, :size]
            if field in self._inputs.corrections_across:
                values = values + self._inputs.corrections_across[field][self.sides, :size]
        else:
            space = described.fields[field].space
            values = space.view(self._inputs.vectors[field], space.blocks[block])
            values = self._own(space.blocks[block].basis, values)
        return np.ascontiguousarray(values.transpose(2, 0, 1))[:, None]

    def point_rule(self, index: int, on_facets: bool) -> Points:
        """Return the one-point rule of a point measure. Entities without a share use a centroid."""
        region = self._inputs.described.regions[index]
        shares = self.facet_region(index) if on_facets else self.cell_region(index)
        point = self._inputs.points[region].reshape(-1, 1, 1, 1)
        offsets = (point - self.centroid(on_facets)) * (shares > 0)
        normals = None
        if on_facets and self.is_curved:
            touches, by_facet = self._inputs.touches[region], self.mesh.facet_normals.copy()
            by_facet[:, touches.facets] = touches.normals
            normals = by_facet[:, None, self.facets]
        return Points(self, on_facets, offsets, np.ones(offsets.shape[1:]), normals)

    def cell_region(self, index: int) -> Array:
        return self._inputs.masks[index][self.cells].astype(float)

    def facet_region(self, index: int) -> Array:
        return self._inputs.masks[index][self.sides].astype(float)

    def solve(
        self,
        bases: Sequence[int],
        matrix: Sequence[Sequence[Array | None]],
        loads: Sequence[Array | None],
    ) -> list[Array]:
        """Solve a local problem, given as a block matrix and loads in which None is zero."""
        used = [self._inputs.described.bases[index] for index in bases]
        dropped = [~self._own(basis, basis.active).transpose(1, 2, 0) for basis in used]
        dropped = [mask.reshape(len(self.cells), -1) for mask in dropped]
        offsets = offsets_of(np.array([mask.shape[1] for mask in dropped]))
        rows = [slice(*offsets[i : i + 2]) for i in range(len(used))]
        columns = max((load.shape[1] for load in loads if load is not None), default=1)
        lhs = np.zeros((len(self.cells), offsets[-1], offsets[-1]))
        rhs = np.zeros((len(self.cells), offsets[-1], columns))
        for row, blocks, load in zip(rows, matrix, loads, strict=True):
            rhs[:, row] = 0 if load is None else cells_first(load)
            for column, block in zip(rows, blocks, strict=True):
                lhs[:, row, column] = 0 if block is None else cells_first(block)
        check_finite(lhs, self)
        decouple(lhs, np.concatenate(dropped, axis=1))
        solution, singular = solve_each(lhs, rhs)
        if singular.any():
            raise SolverError(
                f"The problem of a local_solve is singular on cell {self.cells[singular][0]}. Its "
                "left side must determine every function of its space; for example, a form of "
                "gradients alone leaves the mean free."
            )
        parts = [solution[:, row].transpose(1, 2, 0)[:, :, None] for row in rows]
        return [
            split_facets(part, self.num_facets) if basis.on_facets else part
            for part, basis in zip(parts, used, strict=True)
        ]

    def _own(self, basis: Basis, table: Array) -> Array:
        """Return this chunk's part (facets or 1, cells, functions) of a table (entities, width)."""
        return table[self.entities(basis.on_facets)[1], : self.variant.bases[basis].size]


def cells_first(matrix: Array) -> Array:
    """Return a view (cells, rows, columns) of a kernel's matrix (rows, columns, 1, cells)."""
    return matrix[:, :, 0].transpose(2, 0, 1)


def check_finite(values: Array, chunk: Chunk) -> None:
    """Raise a `DataError` that names a cell, unless all `values` (cells, ...) are finite."""
    if not np.isfinite(values.sum()):
        cells = chunk.mesh.part.cell_numbers(chunk.cells)
        bad = ~np.isfinite(values.reshape(len(cells), -1).sum(axis=1))
        raise DataError(
            f"The integrand is NaN or infinite on cell {cells[bad.argmax()]}. Check that the data "
            "are finite there, and that nothing is divided by zero. No limit of 0 / 0 is taken "
            "where leading terms cancel, as in (1 - cos(r)) / r**2, nor one of exp(-1 / r): write "
            "conditional(r < small, series, formula)."
        )


def numbers_for_quadrature(inputs: Inputs, modules: Sequence[Module], cell: int) -> int:
    """Estimate how many floats the tables and local problems of a kernel take on one cell."""
    number = int(inputs.described.variant_of[cell])
    variant = inputs.described.variants[number]
    largest = max((b.size for b in (*variant.bases.values(), *variant.across.values())), default=1)
    facets = inputs.mesh.cell_facets.sizes[cell]
    module = modules[number]
    return (
        count_points(inputs.mesh, cell, inputs.graded[cell], module.rules) + facets * largest
    ) * (largest + 3)


def run_on_chunks(
    inputs: Inputs,
    modules: Sequence[Module],
    cells: Array,
    job: Callable[[KernelChunk, Array], Result],
    numbers: Callable[[Variant], int],
) -> list[Result]:
    """Call job(chunk, its positions in `cells`) for each chunk in threads, and return the results.

    The job needs numbers(variant) floats on each cell, which limits the length of a chunk.
    """
    batches = []
    for group in inputs.groups(cells):
        first = cells[group[0]]
        for_job = numbers(inputs.described.variant_at(first))
        batches += in_batches(group, numbers_for_quadrature(inputs, modules, first) + for_job)
    bases = inputs.bases_on(cells, modules)
    return run_all(lambda places: job(KernelChunk(inputs, bases, cells[places]), places), batches)
