"""The geometry of a mesh's cells, or of its facets: polytopes made of signed simplices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, Ragged, norm, scramble
from gwgform.mesh.read_only import read_only
from gwgform.parallel import run_all

# Threads take this many entities at a time. An odd count keeps rows off the same cache lines.
_AT_ONCE = 25_001
# A simplex with less than this share of its polytope is a sliver, with huge gradients.
_SLIVER = 1e-4


class Bent(NamedTuple):
    """The polytopes that are curved, with their true measures and centroids.

    `outline(which, origins)` gives points (space dimension, points, n) all over their surfaces.
    """

    members: Array
    measure: Array
    centroid: Array
    outline: Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Entities:
    """Polytopes of dimension `dim`. In every array the last axis counts them.

    `simplices` (dim + 1, all simplices) holds vertex numbers, and `simplex_sizes` has a row for
    each polytope with the signed measures of its simplices, so non-convex solids come out right.
    Of a curved polytope these describe the straight one with the same vertices.
    """

    coordinates: Array
    vertex_order: Array
    vertices: Ragged
    simplices: Array
    simplex_sizes: Ragged
    bent: Bent | None = None

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def dim(self) -> int:
        return len(self.simplices) - 1

    @cached_property
    def measure(self) -> Array:
        measure = self.simplex_sizes.reduce(np.add, self.simplex_sizes.values)
        if self.bent:
            measure[self.bent.members] = self.bent.measure
        return read_only(measure)

    @cached_property
    def is_curved(self) -> Array:
        is_curved = np.zeros(len(self), bool)
        if self.bent:
            is_curved[self.bent.members] = True
        return read_only(is_curved)

    @cached_property
    def are_simplices(self) -> bool:
        return len(self.vertices.values) == (self.dim + 1) * len(self)

    @cached_property
    def centroid(self) -> Array:
        centroid = self._in_batches(self._centroids, len(self.coordinates))
        if self.bent:
            centroid[:, self.bent.members] = self.bent.centroid
        return read_only(centroid)

    @cached_property
    def diameter(self) -> Array:
        return read_only(self._in_batches(self._diameters))

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box of them all."""
        used = np.flatnonzero(np.bincount(self.vertices.values))
        return float(np.ptp(self.at(used), axis=1).max())

    @cached_property
    def fingerprint(self) -> Array:
        """A 64-bit label that survives renumbering, moving and rescaling the mesh."""
        return self.vertices.reduce(np.add, scramble(self.vertex_order)[self.vertices.values])

    @cached_property
    def largest_simplices(self) -> Array:
        """For each polytope, the number of its largest simplex."""
        return np.lexsort((-self.simplex_sizes.values, self.simplex_sizes.owners))[
            self.simplex_sizes.starts
        ]

    @cached_property
    def is_proper_simplex(self) -> Array:
        """True for the simplices that are no slivers, such as those of corners in a row."""
        sizes = self.simplex_sizes
        return np.abs(sizes.values) > _SLIVER * self.measure[sizes.owners]

    def at(self, vertices: Array) -> Array:
        """Return coordinates (space dimension, *vertices.shape)."""
        return np.take(self.coordinates, vertices, axis=1)

    def corners(self, which: Array) -> Array:
        """Return vertices from the centroid, (space dimension, vertices, *which.shape), padded."""
        return self._from_centroid(self.vertices.table(which), which)

    def outline(self, which: Array) -> Array:
        """Return centroid offsets that span each polytope; all must be curved, or all straight."""
        if self.bent and self.is_curved[which[0]]:
            return self.bent.outline(which, self.centroid[:, which])
        return self.corners(which)

    def decomposition(self, which: Array) -> tuple[Array, Array]:
        """Return simplices from the centroid, and their signed measures.

        Shapes: (space dimension, dim + 1, simplices, *which.shape) and (simplices, *which.shape).
        Polytopes with fewer simplices are padded with ones of measure zero.
        """
        positions, real = self.simplex_sizes.padded(which)
        simplices = self._from_centroid(np.take(self.simplices, positions, axis=1), which)
        return simplices, self.simplex_sizes.values[positions] * real

    def _in_batches(self, compute: Callable[[Array], Array], *shape: int) -> Array:
        result = np.empty((*shape, len(self)))

        def fill(start: int) -> None:
            stop = min(start + _AT_ONCE, len(self))
            result[..., start:stop] = compute(np.arange(start, stop))

        run_all(fill, range(0, len(self), _AT_ONCE))
        return result

    def _centroids(self, which: Array) -> Array:
        # Sums are taken from a vertex, so that a mesh far from the origin loses no digits.
        if self.are_simplices:
            origin, *others = self.at(np.take(self.simplices, which, axis=1)).swapaxes(0, 1)
            return origin + sum(other - origin for other in others) / (self.dim + 1)
        positions, real = self.simplex_sizes.padded(which)
        corners = self.at(np.take(self.simplices, positions, axis=1))
        origin, shares = corners[:, 0, 0], self.simplex_sizes.values[positions] * real
        moments = np.einsum("dcsn,sn->dn", corners - origin[:, None, None], shares)
        return origin + moments / ((self.dim + 1) * shares.sum(axis=0))

    def _diameters(self, which: Array) -> Array:
        corners = self.at(self.vertices.table(which))
        reaches = (norm(corners[:, i:] - corners[:, i - 1 : i]) for i in range(1, corners.shape[1]))
        return np.max([reach.max(axis=0) for reach in reaches], axis=0)

    def _from_centroid(self, vertices: Array, which: Array) -> Array:
        centroid = np.take(self.centroid, which, axis=1)
        between = tuple(range(1, 1 + vertices.ndim - which.ndim))
        return self.at(vertices) - np.expand_dims(centroid, between)
