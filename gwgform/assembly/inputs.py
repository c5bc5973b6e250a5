"""What kernels read: the present values of a form's data, and a chunk's share of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gwgform.arrays import Array, offsets_of
from gwgform.assembly.dense import decouple, solve_each
from gwgform.errors import DataError, SolverError
from gwgform.language.describe import Described, Region
from gwgform.language.fields import KnownField
from gwgform.mesh.chunk import Chunk, Points
from gwgform.mesh.geometry.singular import touching_poles
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.basis import Basis, BasisArrays, BasisOnChunk
from gwgform_codegen.compiler import Module
from gwgform_codegen.find_poles import poles_of_form
from gwgform_codegen.runtime import split_facets

# By the number of a basis, and whether it is for curved cells.
KnownBases = dict[tuple[int, bool], BasisArrays]


class Inputs:
    """A snapshot of constants, known functions and groups.

    `trial_vector` stands in for the trial function, for the action of a form.
    """

    def __init__(self, described: Described, trial_vector: Array | None = None) -> None:
        self.described, self.mesh = described, described.mesh
        self.constants = np.array([constant.value for constant in described.constants])
        self.vectors = {
            index: field.vector.copy()
            for index, field in enumerate(described.fields)
            if isinstance(field, KnownField)
        }
        if trial_vector is not None:
            self.vectors[1] = trial_vector
        self.masks = [_mask(self.mesh, region) for region in described.regions]
        if not np.isfinite(self.constants).all():
            raise DataError("A Constant is NaN or infinite. Assign it a finite value.")
        poles = poles_of_form(described.description)
        self.graded = touching_poles(self.mesh.cells, poles, list(self.constants))

    def equals(self, other: Inputs) -> bool:
        mine, theirs = ([x.constants, *x.vectors.values(), *x.masks] for x in (self, other))
        return all(map(np.array_equal, mine, theirs))

    def bases_on(self, cells: Array, modules: Mapping[bool, Module]) -> KnownBases:
        """Compute the bases that kernels will ask for, each with all threads, before they start."""
        known: KnownBases = {}
        for is_curved, module in modules.items():
            some = cells[self.mesh.cells.is_curved[cells] == is_curved]
            for index in module.bases:
                known[index, is_curved] = (
                    self.described.bases[index].serving(is_curved).arrays(some)
                )
        return known

    def cells_of(self, region: int) -> Array:
        """True for the cells that have a share in the region."""
        mask = self.masks[region]
        if self.described.regions[region].kind == "dx":
            return mask
        return self.mesh.cell_facets.reduce(np.logical_or, mask)


def _mask(mesh: Mesh, region: Region) -> Array:
    """True for each cell, or for each facet of each cell, under the measure."""
    if region.kind == "dx":
        return mesh.cell_groups.mask(region.where)
    chosen = (
        np.ones(mesh.num_facets, bool) if region.where is None else mesh.facet_mask(region.where)
    )
    facets = mesh.cell_facets.values
    if region.kind == "ds":
        return (chosen & mesh.on_boundary)[facets]
    if region.kind == "dS":
        return (chosen & ~mesh.on_boundary)[facets] & (mesh.facet_signs > 0)
    if region.cells is not None:
        return chosen[facets] & mesh.cell_groups.mask(region.cells)[mesh.cell_facets.owners]
    return chosen[facets]


class KernelChunk(Chunk):
    """The argument of a generated kernel. `bases` are those of `Inputs.bases_on`."""

    points: Points

    def __init__(self, inputs: Inputs, bases: KnownBases, cells: Array) -> None:
        super().__init__(inputs.mesh, cells, inputs.graded[cells[0]])
        self._inputs, self._bases, self.constants = inputs, bases, inputs.constants
        self.cell_values = [values[cells] for values in inputs.described.cell_values]

    def basis(self, index: int) -> BasisOnChunk:
        basis = self._inputs.described.bases[index].serving(self.is_curved)
        return BasisOnChunk(basis, self._bases[index, self.is_curved], self)

    def coefficients(self, field: int, block: int) -> Array:
        """(functions, 1, facets or 1, cells)."""
        space = self._inputs.described.fields[field].space
        values = space.view(self._inputs.vectors[field], space.blocks[block])
        values = self._own(space.blocks[block].basis, values)
        return np.ascontiguousarray(values.transpose(2, 0, 1))[:, None]

    def cell_region(self, index: int) -> Array:
        return self._inputs.masks[index][self.cells].astype(float)

    def facet_region(self, index: int) -> Array:
        return self._inputs.masks[index][self._sides].astype(float)

    def solve(
        self,
        bases: Sequence[int],
        matrix: Sequence[Sequence[Array | None]],
        loads: Sequence[Array | None],
    ) -> list[Array]:
        """The solution of a local problem that is given by blocks, where None is zero."""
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
        """From a table (entities, width), this chunk's part (facets or 1, cells, functions)."""
        return table[self.entities(basis.on_facets)[1], : basis.serving(self.is_curved).size]


def cells_first(matrix: Array) -> Array:
    """A kernel's matrix (rows, columns, 1, cells) as (cells, rows, columns)."""
    return matrix[:, :, 0].transpose(2, 0, 1)


def check_finite(values: Array, chunk: Chunk) -> None:
    """`values` has the cells along its first axis."""
    if not np.isfinite(values.sum()):
        cells = chunk.mesh.part.cell_numbers(chunk.cells)
        bad = ~np.isfinite(values.reshape(len(cells), -1).sum(axis=1))
        raise DataError(
            f"The integrand is NaN or infinite on cell {cells[bad.argmax()]}. Check that the data "
            "are finite there, and that nothing is divided by zero."
        )
