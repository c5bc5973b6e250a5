"""Smooth faces without a simple formula, as the zeros of polyharmonic splines."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gwgform.arrays import TINY, Array, Ragged, connected_parts, norm
from gwgform.mesh.shape.creases import COPLANAR
from gwgform.mesh.shape.outline import Outline
from gwgform.mesh.shape.surfaces import Distances, ImplicitSurface

# A spline costs the cube of its number of nodes, so a face is cut into pieces of so many facets.
_MOST_FACETS = 100
# The normals of a piece stay within this cosine of their mean, so that it does not fold back.
_LEAST_COSINE = 0.3
# Each piece also fits so many rings of facets around it, by dimension. A node's influence falls by
# more than half with each ring, so that neighbouring pieces agree far better than they are right.
_OVERLAP = {2: 10, 3: 6}
# The slope is set this share of the shortest edge off each vertex.
_OFFSET = 0.2
# A spline sags between nodes that are much further apart than others beside them. So an edge that
# is so many times as long as its facet's shortest gets further nodes from its own parabola.
_LONG = 2
# This weight makes a quadratic term vanish if the nodes leave it open, as two rings of them do.
_LEAST_TERMS = 1e-9
# Parabolas through 7 points of a circle are 100 times nearer to it than its chords. A spline that
# leaves them by a tenth of the sag is worse than they are, so that distance counts so many times.
_TRUSTED = 5


class Spline(ImplicitSurface):
    """The zeros of f = sum_i c_i |x - x_i|^5 + a quadratic polynomial.

    Of all functions that meet the conditions, it has the least third derivatives and beyond. So it
    is a quadric wherever the nodes lie on one with the same slopes.

    Args:
        vertices, offsets: (dim, n). f is 0 at each vertex, and has the mean slope 1 from vertex -
            offset to vertex + offset.
        others: (dim, m), further points where f is 0.
    """

    def __init__(self, vertices: Array, offsets: Array, others: Array) -> None:
        centres = np.hstack([vertices + offsets, vertices - offsets, vertices, others])
        self._origin = centres.mean(axis=1, keepdims=True)
        self._size = norm(centres - self._origin).max()
        self._centres, self._spans = (
            (centres - self._origin) / self._size,
            2 * norm(offsets) / self._size,
        )
        # A quadratic polynomial is a combination of products of two of 1, x, y and z.
        self._factors = np.array([*combinations_with_replacement(range(len(centres) + 1), 2)]).T
        matrix, count = self._matrix(), len(self._spans)
        solution = np.linalg.solve(matrix, np.arange(len(matrix)) < count)
        self._multipliers, polynomial = np.split(solution, [-self._factors.shape[1]])
        of_slopes = self._multipliers[:count] / self._spans
        self._weights = np.concatenate([of_slopes, -of_slopes, self._multipliers[count:]])
        self._polynomial = np.zeros((len(centres) + 1,) * 2)
        self._polynomial[*self._factors] = polynomial

    def misses_without(self, sets: Ragged) -> Array:
        """Return by how much the spline misses the vertices of each set, if that set is left out.

        If B is the block of the inverse matrix for their conditions, and c has the multipliers of
        those, then they are missed by B^-1 c (Rippa's formula).
        """
        inverse, misses = np.linalg.inv(self._matrix()), [np.zeros(0)]
        for _, vertices in sets.by_size():
            rows = np.vstack([vertices + len(self._spans), vertices]).T
            blocks = inverse[rows[:, :, None], rows[:, None]]
            found = np.linalg.solve(blocks, self._multipliers[rows, None])
            misses.append(found[:, : len(vertices)].ravel())
        return self._size * np.concatenate(misses)

    def distances(self, points: Array) -> Distances:
        y = (points - self._origin) / self._size
        squares = self._squared_distances(y)
        cubes = squares * np.sqrt(squares) * self._weights
        lifted = np.vstack([np.ones(y.shape[1]), y])
        slopes = (self._polynomial + self._polynomial.T) @ lifted
        values = (cubes * squares).sum(axis=1) + (slopes * lifted).sum(axis=0) / 2
        gradients = 5 * (y * cubes.sum(axis=1) - self._centres @ cubes.T) + slopes[1:]
        return Distances.from_level(self._size * values, gradients)

    def _matrix(self) -> Array:
        lifted = np.pad(self._centres, [(1, 0), (0, 0)], constant_values=1)
        terms = self._conditions(lifted[self._factors].prod(axis=0))
        kernel = self._conditions(self._conditions(self._squared_distances(self._centres) ** 2.5).T)
        return np.block([[kernel, terms.T], [terms, _LEAST_TERMS * np.eye(len(terms))]])

    def _conditions(self, values: Array) -> Array:
        """Turn values at the centres (last axis) into the slopes, and the values at the nodes."""
        above, below, at_nodes = np.split(values, len(self._spans) * np.array([1, 2]), axis=1)
        return np.hstack([(above - below) / self._spans, at_nodes])

    def _squared_distances(self, y: Array) -> Array:
        return norm(y[:, :, None] - self._centres[:, None]) ** 2


class Piece(NamedTuple):
    """A spline that serves some `facets`, and the `vertices` around them that it was fitted to."""

    facets: Array
    vertices: Array
    spline: Spline


def fitted_pieces(outline: Outline, facets: Array, is_joined: Array) -> list[Piece]:
    """Return splines through the nodes of a face, or none if they fix none."""
    pairs = outline.pairs[:, is_joined & np.isin(outline.pairs, facets).all(axis=0)]
    pieces = []
    for own in _split(outline, facets):
        around = own
        for _ in range(_OVERLAP[outline.dim]):
            around = outline.widened(around, pairs)
        try:
            pieces.append(Piece(own, *_spline(outline, around)))
        except np.linalg.LinAlgError:
            return []
    return pieces


def roughness(outline: Outline, pieces: list[Piece]) -> float:
    """Return how far the splines are in doubt, as a share of how far flat facets are from them.

    It is small if the nodes resolve a smooth face, and about 1 if they are those of a polygon. At
    first order, the doubt is by how much a vertex is missed if it is left out. At higher order, it
    is the distance from the given edges, between their nodes.
    """
    doubts, sags = [], []
    for facets, vertices, spline in pieces:
        if outline.is_first_order:
            sets = _sets_to_leave_out(outline, facets)
            sets = sets.keep(np.isin(sets.values, vertices))
            inner = sets.with_values(vertices.searchsorted(sets.values)).take(
                np.flatnonzero(sets.sizes)
            )
            doubts.append(spline.misses_without(inner) / 4)  # a chord twice as long sags 4 times
        else:
            doubts.append(spline.distances(outline.between_nodes(facets)).values * _TRUSTED)
        sags.append(spline.distances(outline.centres[:, facets]).values)
    doubt, sag = (norm(each) / np.sqrt(len(each)) for each in map(np.concatenate, (doubts, sags)))
    return float(doubt / sag)


def _sets_to_leave_out(outline: Outline, facets: Array) -> Ragged:
    """Return the vertices off the rim, one by one; or the lines between the strips of an extrusion.

    There a vertex would be predicted from the others on its line, whatever the profile.
    """
    loops, is_inside = outline.loops, np.isin(outline.pairs, facets).all(axis=0)
    bends = outline.joints[0, is_inside & (outline.angles >= COPLANAR)]
    if outline.dim == 3 and len(bends):
        vertices, edges = np.unique(
            [loops.values[bends], loops.successors[bends]], return_inverse=True
        )
        lines = connected_parts(edges.reshape(2, -1), len(vertices))
        if len(vertices) - len(bends) == lines.max() + 1:  # they close no loop
            return Ragged.from_sizes(vertices[lines.argsort(kind="stable")], np.bincount(lines))
    own = loops.positions(facets)
    inner = np.setdiff1d(
        loops.values[own], loops.values[np.setdiff1d(own, outline.joints[:, is_inside])]
    )
    return Ragged.from_table((inner if len(inner) else np.unique(loops.values[own]))[:, None])


def _split(outline: Outline, facets: Array) -> Iterator[Array]:
    """Halve the facets by their normals or their places, until they form small, open pieces."""
    normals = outline.normals[:, facets]
    mean = normals.mean(axis=1)
    is_open = (mean @ normals).min() > _LEAST_COSINE * norm(mean)
    if is_open and len(facets) <= _MOST_FACETS:
        yield facets
        return
    features = outline.centres[:, facets] if is_open else normals
    features = features - features.mean(axis=1, keepdims=True)
    widest = np.linalg.eigh(features @ features.T)[1][:, -1]
    for half in np.array_split(facets[np.argsort(widest @ features)], 2):
        yield from _split(outline, half)


def _spline(outline: Outline, facets: Array) -> tuple[Array, Spline]:
    """Return the vertices, and a spline through the nodes with the slope 1 along the mean normals.

    Its slopes along the face are free, so the error of those normals does not tilt it.
    """
    loops = outline.loops.take(facets)
    lengths = norm(outline.points[:, loops.successors] - outline.points[:, loops.values])
    vertices, places = np.unique(loops.values, return_inverse=True)
    normals, steps = np.zeros((len(vertices), outline.dim)), np.full(len(vertices), np.inf)
    np.add.at(normals, places, (outline.normals[:, facets[loops.owners]] / lengths).T)
    for ends in (places, places[loops.following]):
        np.minimum.at(steps, ends, _OFFSET * lengths)

    nodes = np.unique(outline.nodes.take(facets).values)
    is_node = np.isin(vertices, nodes)
    offsets = (steps * normals.T / np.maximum(norm(normals.T), TINY))[:, is_node]
    others = outline.points[:, np.setdiff1d(nodes, vertices)]
    if outline.order == 2:
        is_long = lengths > _LONG * loops.reduce(np.minimum, lengths)[loops.owners]
        others = np.hstack([others, outline.between_nodes(facets)[:, is_long]])
    return vertices[is_node], Spline(outline.points[:, vertices[is_node]], offsets, others)
