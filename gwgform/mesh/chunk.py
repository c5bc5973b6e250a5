"""Cells with equally many facets, and their geometry as flat arrays that end in (facets, cells)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh import quadrature
from gwgform.mesh.cutting import cut_along
from gwgform.mesh.entities import Entities
from gwgform.mesh.mesh import Mesh

# Numbers in the largest arrays of a chunk: many enough to hide Python, few enough for the cache.
# Longer chunks make threads wait less for the interpreter, but there should be many of them,
# and all arrays of one must fit into the 64 MB that glibc keeps for a thread.
_CHUNK_NUMBERS = (1_500_000, 2_400_000)
_MANY_CHUNKS = 32
_MOST_CELLS = 24_000


class Chunk:
    """`cells` (cells,) and their `facets` (facets, cells). A cell may appear more than once.

    The rules of a chunk that `is_graded` crowd their points towards the vertices.
    """

    def __init__(
        self, mesh: Mesh, cells: Array, is_graded: bool, facets: Array | None = None
    ) -> None:
        self.mesh, self.cells, self._is_graded = mesh, cells, is_graded
        self._sides = mesh.cell_facets.padded(cells)[0] if facets is None else None
        self.facets = mesh.cell_facets.values[self._sides] if facets is None else facets
        self.num_facets = len(self.facets)
        self._decompositions: dict[bool, tuple[Array, Array]] = {}

    def entities(self, on_facets: bool) -> tuple[Entities, Array]:
        """The mesh's facets or cells, and which of them belong here, as (facets or 1, cells)."""
        return (self.mesh.facets, self.facets) if on_facets else (self.mesh.cells, self.cells[None])

    @cached_property
    def cell_volume(self) -> Array:
        return self.mesh.cells.measure[self.cells]

    @cached_property
    def cell_diameter(self) -> Array:
        return self.mesh.cells.diameter[self.cells]

    @cached_property
    def facet_area(self) -> Array:
        return self.mesh.facets.measure[self.facets]

    @cached_property
    def facet_diameter(self) -> Array:
        return self.mesh.facets.diameter[self.facets]

    @cached_property
    def normal(self) -> Array:
        return np.take(self.mesh.facet_normals, self.facets, axis=1) * self.facet_signs

    @cached_property
    def facet_signs(self) -> Array:
        """+1 for one cell of a facet, and -1 for the other."""
        return self.mesh.facet_signs[self._sides]

    def centroid(self, on_facets: bool) -> Array:
        """(space dimension, 1, facets or 1, cells)."""
        entities, which = self.entities(on_facets)
        return np.take(entities.centroid, which, axis=1)[:, None]

    def cell_corners(self) -> Points:
        return self._corners(False)

    def boundary_corners(self) -> Points:
        return self._corners(True)

    def cell_rule(self, degree: int, kinks: Sequence[Array] = ()) -> Points:
        """A rule for means over each cell. `kinks` are affine functions at `cell_corners`."""
        if not kinks and not self._is_graded and self.mesh.is_box[self.cells].all():
            offsets, weights = quadrature.on_boxes(self.mesh.cells, self.cells, degree)
            return Points(self, False, offsets[:, :, None], (weights / self.cell_volume)[:, None])
        return self._rule(False, degree, kinks)

    def boundary_rule(self, degree: int, kinks: Sequence[Array] = ()) -> Points:
        """A rule for means over each facet. `kinks` are affine functions at `boundary_corners`."""
        return self._rule(True, degree, kinks)

    def _decomposition(self, on_facets: bool) -> tuple[Array, Array]:
        if on_facets not in self._decompositions:
            entities, which = self.entities(on_facets)
            simplices, measures = entities.decomposition(which)
            self._decompositions[on_facets] = simplices, measures / entities.measure[which]
        return self._decompositions[on_facets]

    def _corners(self, on_facets: bool) -> Points:
        simplices, shares = self._decomposition(on_facets)
        return Points(self, on_facets, simplices.reshape(len(simplices), -1, *shares.shape[1:]))

    def _rule(self, on_facets: bool, degree: int, kinks: Sequence[Array]) -> Points:
        simplices, shares = self._decomposition(on_facets)
        if kinks:
            levels = np.stack(kinks).reshape(-1, *simplices.shape[1:])
            simplices, shares = cut_along(simplices, shares, levels)
        rule = _reference_rule(simplices.shape[1] - 1, degree, self._is_graded)
        return Points(self, on_facets, *quadrature.on_simplices(simplices, shares, rule))


class Points:
    """Points in each cell, or on each facet, of a chunk.

    `offsets` (space dimension, points, facets or 1, cells) start at the centroid of that cell or
    facet. The `weights` of a rule sum to one.
    """

    def __init__(
        self, chunk: Chunk, on_facets: bool, offsets: Array, weights: Array | None = None
    ) -> None:
        self._chunk, self._on_facets = chunk, on_facets
        self.offsets, self.weights, self.shape = offsets, weights, offsets.shape[1:]

    @cached_property
    def x(self) -> Array:
        return self.offsets + self._chunk.centroid(self._on_facets)

    def from_centroid(self, of_facet: bool) -> Array:
        if of_facet == self._on_facets:
            return self.offsets
        return self.offsets + (self._chunk.centroid(True) - self._chunk.centroid(False))


def _reference_rule(dim: int, degree: int, is_graded: bool) -> tuple[Array, Array]:
    return (quadrature.graded_rule if is_graded else quadrature.simplex_rule)(dim, degree)


def count_points(
    mesh: Mesh, cell: int, is_graded: bool, rules: Iterable[tuple[bool, int, int]]
) -> int:
    """About how many points the largest rule (on boundary, degree, kinks) puts in a cell."""
    simplices = {
        False: mesh.cells.pieces.sizes[cell],
        True: mesh.facets.pieces.sizes[mesh.cell_facets[cell]].sum(),
    }
    most = 1
    for on_facets, degree, kinks in rules:
        dim = mesh.dim - on_facets
        pieces = simplices[on_facets] * (1 + kinks) ** (dim + (dim > 1))
        most = max(most, int(pieces) * len(_reference_rule(dim, degree, is_graded)[1]))
    return most


def groups_by_shape(mesh: Mesh, cells: Array, graded: Array) -> list[Array]:
    """Positions in `cells` of those that can share a chunk."""
    kinds = 4 * mesh.cell_facets.sizes[cells] + 2 * mesh.is_box[cells] + graded[cells]
    return [np.flatnonzero(kinds == kind) for kind in np.flatnonzero(np.bincount(kinds))]


def in_pieces(items: Array, numbers_each: int) -> list[Array]:
    """The items in runs of a good length for work that takes this many numbers for each."""
    numbers = int(np.clip(len(items) * numbers_each // _MANY_CHUNKS, *_CHUNK_NUMBERS))
    length = min(max(numbers // numbers_each, 1), _MOST_CELLS)
    count = -(-len(items) // length)
    # An odd length keeps the rows of an array off the same cache lines, which costs a factor of 8.
    length = -(-len(items) // count) | 1
    return np.split(items, range(length, len(items), length))
