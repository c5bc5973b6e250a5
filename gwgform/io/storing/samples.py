"""A function by its values at a few points of each cell or facet, which no basis can outdate."""

from functools import partial

import numpy as np

from gwgform.arrays import TINY, Array
from gwgform.mesh.chunk import Points
from gwgform.spaces.basis import Basis
from gwgform.spaces.spaces import Block, Leaf
from gwgform.spaces.tabulation import for_each_table

# Points beyond those that determine a function show whether it lies in a given space.
_SPARE_POINTS, _SPARE_DEGREES = 2, 4
# Bases are orthonormal, so at good points no singular value is near this share of the largest.
_SINGULAR = 1e-10


def sample_points(leaf: Leaf) -> Array:
    """Return unisolvent points, as offsets (dim, points, entities) from the centroids."""
    return np.concatenate([_unisolvent_points(basis) for basis in _bases(leaf)], axis=1)


def count_samples(leaf: Leaf) -> int:
    """Return the most `sample_points` that a cell or facet needs."""
    return int(needed_samples(leaf).sum(axis=0).max())


def needed_samples(leaf: Leaf) -> Array:
    """Return True (points, entities) for the `sample_points` that each entity's degree needs."""
    masks = []
    for basis in _bases(leaf):
        sizes = np.full(len(basis.entities), basis.width)
        if leaf.element.varying:
            for part, is_served in basis.parts_on(_all(basis)):
                sizes[is_served] = part.size
        masks.append(np.arange(basis.width + _SPARE_POINTS)[:, None] < sizes + _SPARE_POINTS)
    return np.concatenate(masks)


def values_of(leaf: Leaf, vector: Array, offsets: Array) -> Array:
    """Return the values (slots, points, entities) of a stored vector at the offsets."""
    values = np.empty((leaf.num_slots, *offsets.shape[1:]))

    def fill(block: Block, which: Array, tables: list[Array], _: Points) -> None:
        coefficients = leaf.view(vector, block)[which, : len(tables[0])]
        for slot, table in zip(block.slots, tables, strict=True):
            values[slot][:, which] = np.einsum("iqn,ni->qn", table[:, :, 0], coefficients)

    for block in leaf.blocks:
        for_each_table(block.basis, _all(block.basis), partial(fill, block), offsets=offsets)
    return values


def fitted(leaf: Leaf, offsets: Array, values: Array) -> tuple[Array, Array]:
    """Return the least-squares fit as a stored vector, and the largest residual of each slot.

    The residuals are infinite if the samples do not determine a function of the leaf.
    """
    vector, misses = np.zeros(leaf.size), [np.zeros(leaf.num_slots)]

    def fit(basis: Basis, which: Array, tables: list[Array], _: Points) -> None:
        matrices = _by_entity(tables)
        inverses = np.linalg.pinv(matrices, _SINGULAR)
        # The trace of a projection is the number of functions that the points tell apart.
        told_apart = np.rint(np.einsum("nij,nji->n", inverses, matrices))
        if (told_apart < basis.active[which].sum(axis=1)).any():
            misses.append(np.full(leaf.num_slots, np.inf))
        for block in (block for block in leaf.blocks if block.basis is basis):
            wanted = values[:, :, which][list(block.slots)].reshape(-1, len(which)).T[:, :, None]
            coefficients = inverses @ wanted
            leaf.view(vector, block)[which, : len(tables[0])] = coefficients[:, :, 0]
            errors = np.abs(matrices @ coefficients - wanted).reshape(len(which), len(tables), -1)
            miss = np.zeros(leaf.num_slots)
            miss[list(block.slots)] = errors.max(axis=(0, 2))
            misses.append(miss)

    for basis in _bases(leaf):
        for_each_table(basis, _all(basis), partial(fit, basis), offsets=offsets)
    return vector * leaf.active, np.max(misses, axis=0)


def noise_in_values(leaf: Leaf, vector: Array, offsets: Array, is_placed: bool) -> Array:
    """Return for each slot how much the values change if the points move in their last digit.

    That is the last digit of the offsets, or if `is_placed` of the coordinates. The change is far
    more than the values' own last digit in a basis of nearly dependent functions.
    """
    centroids = leaf.blocks[0].basis.entities.centroid[:, None]
    nudged = offsets + np.spacing(is_placed * np.abs(centroids) + np.abs(offsets))
    changes = values_of(leaf, vector, nudged) - values_of(leaf, vector, offsets)
    return np.abs(changes).max(axis=(1, 2))


def _bases(leaf: Leaf) -> list[Basis]:
    return list(dict.fromkeys(block.basis for block in leaf.blocks))


def _all(basis: Basis) -> Array:
    return np.arange(len(basis.entities))


def _by_entity(tables: list[Array]) -> Array:
    """Stack tables (functions, points, 1, n) into (n, components x points, functions)."""
    return np.concatenate(tables, axis=1)[:, :, 0].T


def _unisolvent_points(basis: Basis) -> Array:
    """Choose unisolvent points among those of a quadrature rule, by pivoted QR."""
    chosen = np.empty((basis.mesh.dim, basis.width + _SPARE_POINTS, len(basis.entities)))

    def choose(which: Array, tables: list[Array], rule: Points) -> None:
        offsets = rule.offsets[:, :, 0]
        rows, each, count = _by_entity(tables).copy(), np.arange(len(which)), offsets.shape[1]
        is_taken = np.zeros((len(which), count), bool)
        for step in range(chosen.shape[1]):
            if step < len(tables[0]):
                best = np.einsum("nri,nri->nr", rows, rows).argmax(axis=1)
                row = rows[each, best]
                row /= np.maximum(np.linalg.norm(row, axis=1, keepdims=True), TINY)
                rows -= (rows @ row[:, :, None]) * row[:, None]
                points = best % count
            else:
                points = is_taken.argmin(axis=1)
            is_taken[each, points] = True
            chosen[:, step, which] = offsets[:, points, each]

    for_each_table(basis, _all(basis), choose, _SPARE_DEGREES)
    return chosen
