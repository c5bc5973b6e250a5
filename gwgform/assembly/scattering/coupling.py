"""Assemble the part of a form that couples the unknowns of a cell to those of its neighbours."""

from functools import partial

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.kernels.compiled_form import CompiledForm
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.kernels.kernel_chunk import KernelChunk, check_finite, run_on_chunks
from gwgform.assembly.kernels.neighbours import ExtendedUnknowns, fill_tables_across
from gwgform.language.variants import Variant
from gwgform.linalg.sparse import Entries, Sparse, nonzero_entries, sparse_matrix


def assemble_coupling(form: CompiledForm, inputs: Inputs) -> Sparse:
    """Return the terms that `form.for_each_chunk` leaves out, as a matrix on all stored unknowns.

    The matrix is T^T B S, where B holds what the coupling kernels return, and T and S map the test
    and the trial unknowns to their `ExtendedUnknowns`. A linear form gives a single column.
    """
    fill_tables_across(inputs)
    mesh, modules = form.mesh, form.coupling_modules
    rows, *rest = (ExtendedUnknowns(inputs, argument) for argument in range(len(form.spaces)))
    columns = rest[0] if rest else None

    def entries(region: int | None, chunk: KernelChunk, _: Array) -> list[Entries]:
        found, kernel = [], modules[chunk.number].kernels.get(region)
        for (row, column), block in (kernel(chunk) if kernel else {}).items():
            check_finite(block.T, chunk)
            its_columns = columns.of(chunk, column) if columns else np.zeros(1, int)
            found.append(nonzero_entries(block[:, :, 0], rows.of(chunk, row)[:, None], its_columns))
        return found

    def numbers(variant: Variant) -> int:
        bases = variant.bases | variant.across
        return (sum(bases[b.basis].size for b in form.spaces[0].blocks) * (mesh.dim + 2)) ** 2

    def on_own_cells() -> list[list[Entries]]:
        parts = []
        for region in dict.fromkeys(r for module in modules for r in module.kernels):
            cells = np.flatnonzero(is_own if region is None else is_own & inputs.cells_of(region))
            parts += run_on_chunks(inputs, modules, cells, partial(entries, region), numbers)
        return parts

    is_own, team = mesh.own_cells, mesh.part.team
    blocks = sparse_matrix(team.together(on_own_cells), (len(rows), len(columns) if columns else 1))
    matrix = rows.matrix.T.tocsr() @ blocks
    return team.sum(matrix @ columns.matrix if columns else matrix)
