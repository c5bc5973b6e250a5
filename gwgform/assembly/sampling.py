"""Values of a known expression at points that are given cell by cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gwgform.algebra.expression import as_expression
from gwgform.arrays import Array, Ragged
from gwgform.assembly.inputs import Inputs, KernelChunk
from gwgform.assembly.kernels import compiling, numbers_for_quadrature
from gwgform.errors import FormError
from gwgform.language import checks
from gwgform.language.data import as_data
from gwgform.language.describe import describe_expressions
from gwgform.memory import in_batches
from gwgform.mesh.chunk import Chunk, Points, groups_by_shape
from gwgform.mesh.mesh import Mesh
from gwgform.parallel import run_all
from gwgform_codegen.compiler import compile_expressions


def mesh_of(values: Sequence[Any]) -> Mesh:
    """The one mesh of some expressions and meshes."""
    expressions = [as_expression(value) for value in values if not isinstance(value, Mesh)]
    mesh = checks.find_mesh(
        [scalar for expression in expressions for scalar in expression.entries.flat],
        [source for expression in expressions for source in expression.sources],
        [value for value in values if isinstance(value, Mesh)],
    )
    if mesh is None:
        raise FormError(
            "Nothing here tells which mesh is meant. Give a Function, or an expression that is "
            "written with SpatialCoordinate(mesh)."
        )
    return mesh


class Sampler:
    """An expression, compiled for evaluation inside cells or on their facets."""

    def __init__(self, value: Any, mesh: Mesh | None = None, on_facets: bool = False) -> None:
        expression = as_data(value, as_expression(value).shape, on_facets, "An evaluation")
        scalars = list(expression.entries.flat)
        for scalar in scalars:
            checks.check_values(scalar)
            if not on_facets:
                checks.check_in_cells(scalar, "inside a cell")
        self.shape = expression.shape
        self.mesh = mesh_of([expression, mesh] if mesh else [expression])
        self._described = describe_expressions(self.mesh, scalars)
        with compiling():
            descriptions = self._described.descriptions
            self._modules = {key: compile_expressions(d) for key, d in descriptions.items()}

    @property
    def degree(self) -> int:
        """The highest of its functions' spaces."""
        return max((basis.family.degree for basis in self._described.bases), default=0)

    def in_cells(self, cells: Array, offsets: Array, are_on_rim: bool = False) -> Array:
        """Values (points, cells, *shape) at `offsets` (dim, points, cells) from the centroids.

        At points that `are_on_rim`, data that jump there have each cell's own value.
        """
        values = np.empty((*offsets.shape[1:], *self.shape))

        def place(chunk: Chunk, positions: Array) -> Points:
            points = Points(chunk, False, np.take(offsets, positions, axis=2)[:, :, None])
            points.are_on_rim = are_on_rim
            return points

        for positions, part in self._run(cells, place, offsets.shape[1]):
            values[:, positions] = part[:, 0]
        return values

    def at_centroids(self) -> Array:
        """Values (cells, *shape)."""
        cells = np.arange(self.mesh.num_cells)
        return self.in_cells(cells, np.zeros((self.mesh.dim, 1, len(cells))))[0]

    def at_vertices(self, cells: Array, vertices: Ragged) -> Array:
        """Values (all vertices, *shape) from within each cell, given a row of vertices for each."""
        return self.at_points(cells, vertices, self.mesh.cells.coordinates)

    def at_points(self, cells: Array, numbers: Ragged, points: Array) -> Array:
        """The same for rows of `numbers` of any `points` (dim, n)."""
        values = np.empty((len(numbers.values), *self.shape))
        for rows, table in numbers.by_size():
            offsets = points[:, table] - self.mesh.cells.centroid[:, None, cells[rows]]
            positions = numbers.starts[rows] + np.arange(len(table))[:, None]
            values[positions] = self.in_cells(cells[rows], offsets, are_on_rim=True)
        return values

    def at_facet_centroids(self) -> Array:
        """Values (facets of all cells, *shape), in the order of `mesh.cell_facets`."""
        sides = self.mesh.cell_facets
        values = np.empty((len(sides.values), *self.shape))

        def place(chunk: Chunk, _: Array) -> Points:
            return chunk.facet_middles()

        for cells, part in self._run(np.arange(self.mesh.num_cells), place, 1):
            values[sides.padded(cells)[0]] = part[0]
        return values

    def on_both_sides(self, facets: Array) -> Array:
        """Values (2, interior facets, a few points, *shape), at the same points from each cell."""
        cells, places = np.unique(self.mesh.facet_cells[:, facets], return_inverse=True)
        sides, values = self.mesh.cell_facets.take(cells), None
        for rows, part in self._run(cells, lambda chunk, _: chunk.facet_samples(), 30):
            values = (
                np.empty((len(sides.values), *part[:, 0, 0].shape)) if values is None else values
            )
            values[sides.padded(rows)[0]] = np.moveaxis(part, 0, 2)
        assert values is not None
        keys = sides.owners * self.mesh.num_facets + sides.values
        order, wanted = keys.argsort(), places.reshape(2, -1) * self.mesh.num_facets + facets
        return values[order[keys[order].searchsorted(wanted)]]

    def _run(
        self, cells: Array, place: Callable[[Chunk, Array], Points], count: int
    ) -> list[tuple[Array, Array]]:
        inputs, batches = Inputs(self._described), []
        for group in groups_by_shape(self.mesh, cells, inputs.graded):
            numbers = numbers_for_quadrature(inputs, self._modules, cells[group[0]])
            batches += in_batches(group, numbers + 20 * count)
        bases = inputs.bases_on(cells, self._modules)

        def run(positions: Array) -> tuple[Array, Array]:
            chunk = KernelChunk(inputs, bases, cells[positions])
            chunk.points = place(chunk, positions)
            entries = self._modules[chunk.is_curved].kernels[None](chunk).values()
            stacked = np.stack([np.broadcast_to(e, chunk.points.shape) for e in entries], axis=-1)
            return positions, stacked.reshape(*chunk.points.shape, *self.shape)

        return run_all(run, batches)
