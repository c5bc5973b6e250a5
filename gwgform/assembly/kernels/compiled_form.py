"""Compile a form, and run its kernels on chunks of cells."""

from __future__ import annotations

from collections.abc import Callable, Set
from itertools import count
from math import prod

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.kernels.kernel_chunk import (
    KernelChunk,
    cells_first,
    check_finite,
    numbers_for_quadrature,
)
from gwgform.assembly.kernels.layout import Layout, Window
from gwgform.assembly.kernels.neighbours import fill_tables_across
from gwgform.assembly.kernels.seams import seams_of, with_seams_of
from gwgform.language.checks import compiling
from gwgform.language.describe import describe_form
from gwgform.language.fields import Field
from gwgform.language.forms import Form, as_form
from gwgform.memory import expect_job, in_batches
from gwgform.parallel import Result, run_all
from gwgform.progress import Progress
from gwgform_codegen.compiler import compile_form

# Local tensors with up to this many entries are stored with the cells as the fastest axis. Kernels
# return small results in that order, so no transposition is needed.
_SMALL_TENSOR = 2500
_WHOLE = Window(slice(None), 1, slice(None))


def kernel_source(form: Form) -> str:
    """Return the source of the numpy module that is generated for a form and its spaces.

    On a curved mesh, the module for the curved cells follows that for the straight ones. With
    an array of degrees, there is a module for each degree of a cell and highest degree of its
    facets. Last come the modules for the terms that couple a cell to the unknowns of its
    neighbours, if there are any.

    Args:
        form: any form that `assemble` takes.

    Returns:
        Python source, to be read. It holds no value of a `Constant` or a `Function`.

    Raises:
        FormError: if the form cannot be compiled.

    Example:
        >>> coarse, fine = UnitSquareMesh(1, 1), UnitSquareMesh(2, 2)
        >>> kernel_source(1 * dx(coarse)) == kernel_source(1 * dx(fine))
        True
    """
    compiled = CompiledForm(as_form(form))
    modules = compiled.modules + compiled.coupling_modules
    return "\n".join(dict.fromkeys(module.source for module in modules))


class CompiledForm:
    """It holds the kernels of a form, and runs them to get the local tensor of each cell.

    Args:
        is_action: whether to compile the product of a bilinear form with a given trial vector.
        is_data: whether its `ds_cell` only reads data on facets, as for a projection.
        unknown: the function that a nonlinear problem solves for.

    Attributes:
        spaces: those of the rows and of the columns of the local tensors.
        modules: the kernels for a cell's own unknowns, one for each of `described.variants`.
        coupling_modules: likewise the kernels for the terms with unknowns of neighbours. It is
            empty if the form has no such terms.
    """

    def __init__(
        self,
        form: Form,
        is_action: bool = False,
        is_data: bool = False,
        unknown: Field | None = None,
    ) -> None:
        self.form, self._options = form, (is_action, is_data, unknown)
        described = describe_form(form, is_action, is_data, unknown, seams_of(form))
        self.described = with_seams_of(form, described)
        self.mesh, description = self.described.mesh, self.described.description
        descriptions = self.described.descriptions
        is_coupled = not all(map(description.is_given, self.described.across))
        with compiling():
            self.modules = [compile_form(d) for d in descriptions]
            self.coupling_modules = [compile_form(d, True) for d in descriptions if is_coupled]
        self.is_symmetric = all(module.is_symmetric for module in self.modules)
        roles = (description.test, None if is_action else description.trial)
        self.spaces = [self.described.fields[role].space for role in roles if role is not None]

    def __reduce__(self) -> tuple[type[CompiledForm], tuple[object, ...]]:
        return CompiledForm, (self.form, *self._options)

    def for_each_chunk(
        self,
        inputs: Inputs,
        job: Callable[[KernelChunk, list[Layout], Array], Result],
        inner: Set[int] = frozenset(),
        cells: Array | None = None,
    ) -> list[Result]:
        """Return job(chunk, layouts, local tensors) for each chunk, computed in threads.

        Args:
            inputs: the values of the form's data.
            job: it gets a layout for each of `spaces`, and tensors (cells, rows, columns).
            inner: the leaves whose unknowns come first in the layouts.
            cells: True for the cells to take. The default is the working cells of this process that
                lie in the domain of some integral.
        """
        kernels = dict.fromkeys(r for module in self.modules for r in module.kernels)
        regions = {r: inputs.cells_of(r) for r in kernels if r is not None}
        if cells is None:
            needed = np.full(self.mesh.num_cells, None in kernels)
            cells = np.any([needed, *regions.values()], axis=0) & self.mesh.part.working_cells
        cells = np.flatnonzero(cells)
        tasks = []
        for group in inputs.groups(cells):
            first = cells[group[0]]
            shape = self.mesh.cell_facets.sizes[first], self.described.variant_at(first).bases
            layouts = [Layout(space, *shape, inner) for space in self.spaces]
            numbers = prod(layout.size for layout in layouts)
            numbers += numbers_for_quadrature(inputs, self.modules, first)
            expect_job(len(group) * numbers)
            tasks += [(batch, layouts) for batch in in_batches(cells[group], numbers)]
        together = self.mesh.part.team.together
        if self.described.across:
            together(lambda: fill_tables_across(inputs))
        bases = together(lambda: inputs.bases_on(cells, self.modules))

        def integrate(chunk: KernelChunk, layouts: list[Layout]) -> Array:
            tensors = self._tensors(None, chunk, layouts)
            for region, members in regions.items():
                if len(inside := np.flatnonzero(members[chunk.cells])):
                    part = KernelChunk(inputs, bases, chunk.cells[inside])
                    tensors[inside] += self._tensors(region, part, layouts)
            check_finite(tensors, chunk)
            return tensors

        def run(task: tuple[Array, list[Layout]]) -> Result:
            progress.update(next(begun) / len(tasks), "")
            chunk, layouts = KernelChunk(inputs, bases, task[0]), task[1]
            return job(chunk, layouts, integrate(chunk, layouts))

        begun = count()
        with Progress(needs_outer=True) as progress:
            return together(lambda: run_all(run, tasks))

    def _tensors(self, region: int | None, chunk: KernelChunk, layouts: list[Layout]) -> Array:
        kernel = self.modules[chunk.number].kernels.get(region)
        blocks = kernel(chunk) if kernel else {}
        rows, columns, *_ = [layout.size for layout in layouts] + [1, 1]
        is_full = len(blocks) == prod(len(layout.windows) for layout in layouts)
        allocate = np.empty if is_full else np.zeros
        if rows * columns <= _SMALL_TENSOR:
            tensors = allocate((rows, columns, len(chunk.cells))).transpose(2, 0, 1)
        else:
            tensors = allocate((len(chunk.cells), rows, columns))
        for key, block in blocks.items():
            windows = [layout.windows[i] for layout, i in zip(layouts, key, strict=False)]
            _place(tensors, cells_first(block), *windows)
        return tensors


def _place(tensors: Array, block: Array, rows: Window = _WHOLE, columns: Window = _WHOLE) -> None:
    """Copy a kernel's result into its windows of the local tensors.

    A kernel orders unknowns by function and then by facet, and a layout orders them the other way.
    """
    spanned = tensors[:, rows.span, columns.span]
    cells, height, _ = spanned.shape
    by_site = spanned.reshape(cells, rows.sites, height // rows.sites, columns.sites, -1)
    cells, height, _ = block.shape
    by_function = block.reshape(cells, height // rows.sites, rows.sites, -1, columns.sites)
    by_site[:, :, rows.part, :, columns.part] = by_function.transpose(0, 2, 1, 4, 3)
