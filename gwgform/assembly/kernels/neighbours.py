"""Supply the coefficients that fields have in the cells across the facets.

A kernel never leaves its cell. It reads the neighbours' coefficients of a known field from a table.
Those of a field that is linear in a trial or test function become further unknowns of the cell, and
a sparse matrix expresses them in the true unknowns.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.kernels.kernel_chunk import KernelChunk, run_on_chunks
from gwgform.linalg.sparse import Entries, nonzero_entries, sparse_matrix
from gwgform.parallel import Result
from gwgform_codegen.compiler import compile_coefficients
from gwgform_codegen.description import Across
from gwgform_codegen.lower_fields import KNOWN


def fill_tables_across(inputs: Inputs) -> None:
    """Fill `inputs.across`. A table has a row for each cell, or for each side if on facets."""
    described = inputs.described
    for field, across in described.across.items():
        if field in inputs.across or not described.description.is_given(field):
            continue
        if across.field in inputs.vectors:
            known, seams = described.fields[across.field], inputs.seams
            block = known.space.blocks[across.block]
            table = known.space.view(inputs.vectors[across.field], block)
            if seams and seams.have_jumps and seams.unknown is known:
                inputs.corrections_across[field] = seams.corrections(known.space, block)
        else:
            table = _solve_everywhere(inputs, field, across)
        inputs.across[field] = table


class ExtendedUnknowns:
    """These are the unknowns of an argument, followed by copies of those of its neighbours.

    Each block that is taken from across a facet has one copy for every side. `matrix` maps the
    argument's own unknowns to all of them.
    """

    def __init__(self, inputs: Inputs, argument: int) -> None:
        described = inputs.described
        self._inputs, self._space = inputs, described.fields[argument].space
        self._bases = [block.basis for block in self._space.blocks]
        self._starts: dict[int, int] = {}
        self.matrix = scipy.sparse.identity(self._space.size, format="csr")
        for field, across in described.across.items():
            if described.description.fields[field].argument == argument:
                further = self._rows_for(field, across)
                self._bases.append(described.basis_across(field))
                self._starts[across.column] = self.matrix.shape[0]
                self.matrix = scipy.sparse.vstack([self.matrix, further], "csr")

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def of(self, chunk: KernelChunk, column: int) -> Array:
        """Return the numbers (unknowns, cells) of a kernel's column, by function and then facet."""
        space, basis = self._space, self._bases[column]
        if column in self._starts:
            firsts = self._starts[column] + chunk.sides * basis.width
            size = chunk.size_across(basis)
        else:
            firsts = chunk.entities(basis.on_facets)[1] * space.widths[basis.on_facets]
            firsts += space.blocks[column].columns.start + space.first_on_facets * basis.on_facets
            size = chunk.variant.bases[basis].size
        return np.add.outer(np.arange(size), firsts).reshape(-1, len(chunk.cells))

    def _rows_for(self, field: int, across: Across) -> scipy.sparse.csr_matrix:
        mesh, basis = self._inputs.mesh, self._inputs.described.basis_across(field)

        def entries(chunk: KernelChunk, columns: dict[int, Array]) -> list[Entries]:
            own = chunk.sides if basis.on_facets else chunk.cells[None]
            rows = np.add.outer(np.arange(chunk.variant.bases[basis].size), own * basis.width)
            return [
                nonzero_entries(values, rows[:, None], self.of(chunk, column)[:, None])
                for column, values in columns.items()
            ]

        count = len(mesh.facet_signs) if basis.on_facets else mesh.num_cells
        parts = _for_coefficients(self._inputs, across, entries)
        in_cells = sparse_matrix(parts, (count * basis.width, len(self))) @ self.matrix
        if basis.on_facets and (seams := self._inputs.seams):
            in_cells = seams.change_of_basis(basis) @ in_cells
        connections = self._inputs.connections
        opposite = connections.opposite_sides if basis.on_facets else connections.cells_across
        return in_cells[np.add.outer(opposite * basis.width, np.arange(basis.width)).ravel()]


def _solve_everywhere(inputs: Inputs, field: int, across: Across) -> Array:
    mesh, basis = inputs.mesh, inputs.described.basis_across(field)
    table = np.zeros((len(mesh.facet_signs) if basis.on_facets else mesh.num_cells, basis.width))

    def fill(chunk: KernelChunk, columns: dict[int, Array]) -> None:
        if (values := columns.get(KNOWN)) is not None:
            rows = chunk.sides if basis.on_facets else chunk.cells[None]
            table[rows, : len(values)] = values[:, 0].transpose(1, 2, 0)

    _for_coefficients(inputs, across, fill)
    if basis.on_facets and inputs.seams:
        return (inputs.seams.change_of_basis(basis) @ table.ravel()).reshape(table.shape)
    return table


def _for_coefficients(
    inputs: Inputs, across: Across, job: Callable[[KernelChunk, dict[int, Array]], Result]
) -> list[Result]:
    """Call job(chunk, coefficients) for each chunk of the mesh, and return the results.

    The coefficients are those of the block `across` in the chunk's own cells, with one array for
    each column of the kernel that they depend on.
    """
    descriptions = inputs.described.descriptions
    modules = [compile_coefficients(d, across.field, across.block) for d in descriptions]

    def run(chunk: KernelChunk, _: Array) -> Result:
        return job(chunk, modules[chunk.number].kernels[None](chunk))

    return run_on_chunks(inputs, modules, np.arange(inputs.mesh.num_cells), run, lambda _: 0)
