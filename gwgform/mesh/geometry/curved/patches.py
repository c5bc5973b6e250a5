"""The shape of curved facets: each simplex of a facet is moved by a polynomial, its *bulge*.

A simplex with its bulge is a *patch*. Bulges vanish at the vertices, and two patches have the same
bulge on a common edge, so the surface of a cell stays closed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from typing import NamedTuple

import basix
import numpy as np

from gwgform.arrays import Array, norm
from gwgform.mesh.geometry.entities import Entities
from gwgform.mesh.geometry.polygons import spanned_area
from gwgform.mesh.geometry.quadrature import SIMPLICES

# The weights of nodes are simple fractions, so one that is this near to 0 or 1 is exactly that.
WEIGHT_ROUNDING = 1e-9


class Surface(NamedTuple):
    """Points (space dimension, ...) on patches, and a tangent like them for each parameter."""

    points: Array
    tangents: Array

    @property
    def areas(self) -> Array:
        """The normal times the area that the patch would have, if it were everywhere as here."""
        return spanned_area(self.tangents)


@dataclass(frozen=True, eq=False)
class Patches:
    """The bulges of the straight `facets`, as polynomials of one `degree`.

    `bulges` (space dimension, nodes, columns) holds their values on the `lattice`. Simplex i of
    `facets` has the column `columns[i]`; column 0 is zero, and serves all flat ones. Rules on
    patches that `are_rough` are right to about eight digits, and have a third of the points.
    """

    facets: Entities
    degree: int
    columns: Array
    bulges: Array
    are_rough: bool = False

    @staticmethod
    def of(facets: Entities, degree: int, simplices: Array, bulges: Array) -> Patches:
        """Make the patches from the bulges (space dimension, nodes, n) of the given simplices."""
        columns = np.zeros(len(facets.simplex_sizes.values), np.int64)
        columns[simplices] = 1 + np.arange(len(simplices))
        return Patches(facets, degree, columns, np.pad(bulges, [(0, 0), (0, 0), (1, 0)]))

    @cached_property
    def is_curved(self) -> Array:
        """True for each facet that has a bulge."""
        return self.facets.simplex_sizes.reduce(np.logical_or, self.columns > 0)

    @cached_property
    def curved_simplices(self) -> Array:
        return np.flatnonzero(self.columns)

    @cached_property
    def largest_bulges(self) -> Array:
        """How far each facet leaves the straight one."""
        return self.facets.simplex_sizes.reduce(
            np.maximum, norm(self.bulges).max(axis=0)[self.columns]
        )

    def coefficients(self, simplices: Array, origins: Array) -> Array:
        """Return the corners from `origins`, then the bulges: (space dimension, terms, *shape)."""
        corners = self.facets.at(np.take(self.facets.simplices, simplices, axis=1))
        bulges = np.take(self.bulges, self.columns[simplices], axis=2)
        return np.concatenate([corners - origins[:, None], bulges], axis=1)

    def at(self, coefficients: Array, barycentric: Array) -> Surface:
        """Evaluate all patches at the same barycentric points (points, corners)."""
        return map_points(self.degree, coefficients, barycentric)

    def at_own(self, coefficients: Array, barycentric: Array) -> Surface:
        """Evaluate each patch at its own barycentric points (corners, points, *shape)."""
        table = term_table(self.degree, barycentric.reshape(len(barycentric), -1).T)
        table = table.reshape(len(table), *barycentric.shape[1:], -1)
        mapped = np.einsum("aq...k,dk...->adq...", table, coefficients)
        return Surface(mapped[0], mapped[1:])

    def along_edges(self, tails: Array, heads: Array, steps: Array) -> Array:
        """Return offsets (space dimension, steps, *shape) from the tails, at shares of edges."""
        places, is_found = self._find_edges(tails, heads)
        own = np.take(self._edges[1], places, axis=2) * is_found
        table = term_table(self.degree, np.stack([1 - steps, steps], axis=1))[0, :, 2:]
        chords = self.facets.at(heads) - self.facets.at(tails)
        return np.einsum("q,d...->dq...", steps, chords) + np.einsum("qk,dk...->dq...", table, own)

    def is_curved_edge(self, tails: Array, heads: Array) -> Array:
        """Return True for the edges that belong to a patch."""
        return self._find_edges(tails, heads)[1]

    def _find_edges(self, tails: Array, heads: Array) -> tuple[Array, Array]:
        keys, wanted = self._edges[0], tails * self.facets.coordinates.shape[1] + heads
        places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        return places, keys[places] == wanted

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """The sorted keys of the patches' edges in both directions, and their bulges."""
        vertices = self.facets.simplices[:, self.curved_simplices]
        bulges = self.bulges[:, :, self.columns[self.curved_simplices]]
        keys, along = [], []
        for pair in combinations(range(len(vertices)), 2):
            for tail, head in (pair, pair[::-1]):
                keys.append(vertices[tail] * self.facets.coordinates.shape[1] + vertices[head])
                along.append(bulges[:, edge_nodes(len(vertices), self.degree, tail, head)])
        distinct, first = np.unique(np.concatenate(keys), return_index=True)
        return distinct, np.concatenate(along, axis=2)[:, :, first]


def map_points(degree: int, coefficients: Array, barycentric: Array) -> Surface:
    """Return the images of points (points, corners) under maps that have a bulge of this degree."""
    space_dim, terms, *shape = coefficients.shape
    mapped = term_table(degree, barycentric)[:, None] @ coefficients.reshape(space_dim, terms, -1)
    mapped = mapped.reshape(*mapped.shape[:3], *shape)
    return Surface(mapped[0], mapped[1:])


@cache
def lattice(corners: int, degree: int) -> Array:
    """Return evenly spaced barycentric points (nodes, corners) of a simplex."""
    steps = [s for s in product(range(degree + 1), repeat=corners - 1) if sum(s) <= degree]
    return np.array([[degree - sum(s), *s] for s in steps]) / degree


def edge_nodes(corners: int, degree: int, tail: int, head: int) -> Array:
    """Return the nodes of the lattice from one corner to another."""
    nodes = lattice(corners, degree)
    on_edge = np.flatnonzero(nodes[:, tail] + nodes[:, head] > 1 - WEIGHT_ROUNDING)
    return on_edge[nodes[on_edge, head].argsort()]


@cache
def subdivision(corners: int, degree: int) -> Array:
    """Return the small segments or triangles (corners, parts) between the nodes of the lattice."""
    steps = np.rint(degree * lattice(corners, degree)).astype(int)
    number = {tuple(step): i for i, step in enumerate(steps)}
    units, parts = np.eye(corners, dtype=int), []
    for base in product(range(degree + 1), repeat=corners):
        if sum(base) == degree - 1:
            parts.append([number[tuple(base + unit)] for unit in units])
        elif sum(base) == degree + 1 and corners == 3 and min(base) > 0:  # those that point down
            parts.append([number[tuple(base - unit)] for unit in units])
    return np.transpose(parts)


def term_table(degree: int, barycentric: Array, with_slopes: bool = True) -> Array:
    """(1 + parameters, points, terms): the weights of corners and bulges, and their derivatives.

    The parameters are the barycentric coordinates after the first. Unless `with_slopes`, only the
    weights are given.
    """
    corners = barycentric.shape[1]
    slopes = np.eye(corners)[1:] - np.eye(corners)[0]
    linear = np.concatenate([barycentric[None], np.repeat(slopes[:, None], len(barycentric), 1)])
    lagrange = _polynomials(degree, barycentric, with_slopes) @ _to_lagrange(corners, degree)
    return np.concatenate([linear[: len(lagrange)], lagrange], axis=2)


def _polynomials(degree: int, barycentric: Array, with_slopes: bool = False) -> Array:
    simplex, points = SIMPLICES[barycentric.shape[1] - 1], np.ascontiguousarray(barycentric[:, 1:])
    standard = basix.PolysetType.standard
    table = basix.polynomials.tabulate_polynomial_set(
        simplex, standard, degree, int(with_slopes), points
    )
    return np.swapaxes(table, 1, 2)


@cache
def _to_lagrange(corners: int, degree: int) -> Array:
    return np.linalg.inv(_polynomials(degree, lattice(corners, degree))[0])
