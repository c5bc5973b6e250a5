"""Evaluate a known expression at points that are given cell by cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
import sympy

from gwgform.algebra.expression import Operand, as_expression
from gwgform.algebra.named import Named, terminals_of
from gwgform.algebra.sides import without_side
from gwgform.algebra.terminals import is_coordinate
from gwgform.arrays import Array, Ragged
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.kernels.kernel_chunk import KernelChunk, run_on_chunks
from gwgform.assembly.kernels.neighbours import fill_tables_across
from gwgform.errors import FormError
from gwgform.language import checks
from gwgform.language.data import as_data
from gwgform.language.describe import describe_expressions
from gwgform.language.fields import FieldValue
from gwgform.mesh.chunk import Chunk, Points
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import Touches
from gwgform_codegen.compiler import compile_expressions
from gwgform_codegen.find_degrees import HIGHEST_DEGREE, Degree, DegreeFinder

# An expression that is no polynomial is integrated like one of this many degrees more than its
# functions have, so that the error of quadrature is of higher order than theirs.
_FOR_SMOOTH_DATA = 3
# These estimates of memory set only the length of a chunk. A kernel keeps about 20 floats at each
# point; a cell has about 4 facets, and at most about 30 points in `facet_samples`.
_FLOATS_AT_A_POINT, _FACETS_OF_A_CELL, _SAMPLES_OF_A_CELL = 20, 4, 30


def mesh_of(values: Sequence[Operand | Mesh]) -> Mesh:
    """Return the one mesh that some expressions and meshes belong to, or raise a `FormError`."""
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
    """It compiles an expression, and evaluates it inside cells or on their facets.

    It uses the values that the constants and functions have when it is first evaluated.
    """

    def __init__(self, value: Operand, mesh: Mesh | None = None, on_facets: bool = False) -> None:
        expression = as_data(value, as_expression(value).shape, on_facets, "An evaluation")
        self.scalars, self.on_facets = list(expression.entries.flat), on_facets
        for scalar in self.scalars:
            checks.check_values(scalar)
            if not on_facets:
                checks.check_in_cells(scalar, "inside a cell")
        self.shape, self._expression = expression.shape, expression
        self.mesh = mesh_of([expression, mesh] if mesh else [expression])
        self._described = describe_expressions(self.mesh, self.scalars)
        with checks.compiling():
            self._modules = [compile_expressions(d) for d in self._described.descriptions]

    def __reduce__(self) -> tuple[object, ...]:
        return Sampler, (self._expression, self.mesh, self.on_facets)

    @staticmethod
    def wherever_it_lives(value: Operand, mesh: Mesh | None = None) -> Sampler:
        """Return a sampler on facets if the value needs them, and otherwise one in cells.

        A weak function stands for its interior part.
        """
        expression = as_expression(value).part(False)
        return Sampler(expression, mesh, any(map(checks.needs_facet, expression.entries.flat)))

    @property
    def degree(self) -> int:
        """Return the highest degree among the spaces of its functions."""
        return max((basis.family.degree for basis in self._described.bases), default=0)

    @property
    def quadrature_degree(self) -> int:
        """Return its degree in a cell, or that of a polynomial that is as hard to integrate."""
        return min(_degree_of(self.scalars), HIGHEST_DEGREE[self.mesh.dim])

    def prepare_all_cells(self) -> None:
        """Compute at once what many small calls, perhaps from threads, would each need."""
        self._inputs.bases_on(np.arange(self.mesh.num_cells), self._modules)

    def in_cells(self, cells: Array, offsets: Array, are_on_rim: bool = False) -> Array:
        """Return the values (points, cells, *shape) at `offsets` from the centroids of the cells.

        The offsets are (dim, points, cells). If the points `are_on_rim`, that is on the boundaries
        of their cells, data that jump there take the limit from inside each cell.
        """
        values = np.empty((*offsets.shape[1:], *self.shape))

        def place(chunk: Chunk, positions: Array) -> Points:
            points = Points(chunk, False, np.take(offsets, positions, axis=2)[:, :, None])
            points.are_on_rim = are_on_rim
            return points

        for positions, part in self._run(cells, place, offsets.shape[1]):
            values[:, positions] = part[:, 0]
        return values

    def table(self, cells: Array, points: Array, are_on_rim: bool = False) -> Array:
        """Return the values (components, points, n) at `points` (dim, points, n) of n cells."""
        offsets = points - self.mesh.cells.centroid[:, None, cells]
        return _components_first(self.in_cells(cells, offsets, are_on_rim))

    def facet_table(self, facets: Array, points: Array, normals: Array) -> Array:
        """Return the values (components, points, n) at `points` (dim, points, n) of n facets.

        The facets have the given `normals` at those points. The values of both sides are averaged.
        """
        sides = self.mesh.first_sides[facets]
        values = self.on_sides(sides, points, normals)
        if any(map(checks.may_have_two_values, self.scalars)):
            values = (values + self.on_sides(self.mesh.opposite_sides[sides], points, normals)) / 2
        return _components_first(values)

    def on_sides(self, sides: Array, points: Array, normals: Array) -> Array:
        """Return the values (points, sides, *shape) at `points` (dim, points, sides) of some sides.

        `normals` are those of the facets at these points, and not the outward normals of the cells.
        """
        cell_facets = self.mesh.cell_facets
        cells = cell_facets.offsets.searchsorted(sides, "right") - 1
        offsets = points - self.mesh.facets.centroid[:, None, cell_facets.values[sides]]
        values = np.empty((*points.shape[1:], *self.shape))
        needs_whole_cells = any(field.problem for field in self._described.description.fields)

        def place(chunk: Chunk, positions: Array) -> Points:
            if not needs_whole_cells:
                chunk.sides, chunk.num_facets = sides[None, positions], 1
                chunk.facets = cell_facets.values[chunk.sides]
            is_wanted = chunk.sides == sides[positions]
            its_offsets = offsets[:, :, None, positions] * is_wanted
            its_normals = np.broadcast_to(normals[:, :, None, positions], its_offsets.shape)
            return Points(chunk, True, its_offsets, None, its_normals)

        for positions, part in self._run(cells, place, _FACETS_OF_A_CELL * points.shape[1]):
            wanted = (sides[positions] - cell_facets.starts[cells[positions]]) * needs_whole_cells
            values[:, positions] = part[:, wanted, np.arange(len(positions))]
        return values

    def means(self, places: Array, touches: Touches) -> Array:
        """Return the values (points, *shape) at `places` (points, dim).

        Each is the mean over the cells, or the sides, that the point touches.
        """
        mesh = self.mesh
        touches = touches.take(mesh.part.collected("cells")[touches.cells])
        points = places.T[:, None, touches.points]
        if self.on_facets:
            values = self.on_sides(touches.sides(mesh), points, touches.normals[:, None])
        else:
            values = self.in_cells(
                touches.cells, points - mesh.cells.centroid[:, None, touches.cells]
            )
        sums = np.zeros((len(places), *self.shape))
        np.add.at(sums, touches.points, values[0])
        counts = sum(mesh.part.collect(np.bincount(touches.points, minlength=len(places))))
        return (np.sum(mesh.part.collect(sums), axis=0).T / counts).T

    def at_centroids(self) -> Array:
        """Return the values (cells, *shape) at the centroids of all cells."""
        cells = np.arange(self.mesh.num_cells)
        return self.in_cells(cells, np.zeros((self.mesh.dim, 1, len(cells))))[0]

    def at_points(self, cells: Array, numbers: Ragged, points: Array) -> Array:
        """Return the values (all numbers, *shape) at points on the boundaries of the cells.

        Row i of `numbers` lists the columns of `points` (dim, n) that are evaluated in `cells[i]`.
        """
        values = np.empty((len(numbers.values), *self.shape))
        for rows, table in numbers.by_size():
            offsets = points[:, table] - self.mesh.cells.centroid[:, None, cells[rows]]
            values[numbers.padded(rows)[0]] = self.in_cells(cells[rows], offsets, are_on_rim=True)
        return values

    def at_facet_centroids(self) -> Array:
        """Return the values (sides, *shape) at the middle of each side, as `mesh.cell_facets`."""
        sides = self.mesh.cell_facets
        values = np.empty((len(sides.values), *self.shape))
        all_cells = np.arange(self.mesh.num_cells)
        for cells, part in self._run(all_cells, lambda chunk, _: chunk.facet_middles(), 1):
            values[sides.padded(cells)[0]] = part[0]
        return values

    def on_both_sides(self, facets: Array) -> Array:
        """Return the values (2, facets, points, *shape) from both cells of some interior facets.

        Both cells are evaluated at the same few points of each facet.
        """
        cells, places = np.unique(self.mesh.facet_cells[:, facets], return_inverse=True)
        sides = self.mesh.cell_facets.take(cells)
        parts = self._run(cells, lambda chunk, _: chunk.facet_samples(), _SAMPLES_OF_A_CELL)
        values = np.empty((len(sides.values), len(parts[0][1]), *self.shape))
        for rows, part in parts:
            values[sides.padded(rows)[0]] = np.moveaxis(part, 0, 2)
        keys = sides.owners * self.mesh.num_facets + sides.values
        order, wanted = keys.argsort(), places.reshape(2, -1) * self.mesh.num_facets + facets
        return values[order[keys[order].searchsorted(wanted)]]

    @cached_property
    def _inputs(self) -> Inputs:
        fill_tables_across(inputs := Inputs(self._described))
        return inputs

    def _run(
        self, cells: Array, place: Callable[[Chunk, Array], Points], count: int
    ) -> list[tuple[Array, Array]]:
        def run(chunk: KernelChunk, positions: Array) -> tuple[Array, Array]:
            chunk.points = place(chunk, positions)
            entries = self._modules[chunk.number].kernels[None](chunk).values()
            stacked = np.stack([np.broadcast_to(e, chunk.points.shape) for e in entries], axis=-1)
            return positions, stacked.reshape(*chunk.points.shape, *self.shape)

        numbers = _FLOATS_AT_A_POINT * count
        return run_on_chunks(self._inputs, self._modules, cells, run, lambda _: numbers)


def _components_first(values: Array) -> Array:
    """Rearrange values (points, n, *shape) as (components, points, n)."""
    return np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)


def _degree_of(scalars: Sequence[sympy.Expr]) -> int:
    """Return the highest degree of the scalars, where a function has the degree of its space."""
    terminals = {
        terminal: _degree_of_terminal(terminal)
        for scalar in scalars
        for terminal in terminals_of(scalar)
    }
    varying = {terminal: Degree(degree) for terminal, degree in terminals.items() if degree}
    allowance = max(terminals.values(), default=0) + _FOR_SMOOTH_DATA
    finder = DegreeFinder(varying, set(), allowance)

    @cache
    def define_names_in(scalar: sympy.Expr) -> None:
        for symbol in scalar.free_symbols:
            if isinstance(symbol, Named):
                define_names_in(symbol.definition)
                finder.define(symbol, symbol.definition)

    for scalar in scalars:
        define_names_in(scalar)
    return max(finder.degree(scalar).total for scalar in scalars)


def _degree_of_terminal(terminal: sympy.Symbol) -> int:
    terminal = without_side(terminal)
    if not isinstance(terminal, FieldValue):
        return int(is_coordinate(terminal))
    blocks = terminal.field.space.blocks
    return max(block.basis.family.degree for block in blocks if terminal.slot in block.slots)
