"""Gram-Schmidt on many cells at once, dropping the functions that are dependent."""

import numpy as np

from gwgform.arrays import Array
from gwgform_codegen.runtime import product, transpose

# A function is dependent if less than this share of it is new: half its digits would be rounding.
_DEPENDENT = 1e-8
# With more points, as curved cells have, the products go to BLAS, which works cell by cell.
_MANY_POINTS = 200
# With still more, as in curved solids, Gram matrices are ten times as quick. They square the
# condition, so they serve only if at least the second share of each function is new.
_VERY_MANY_POINTS, _CLEARLY_NEW = 1000, 1e-5


def orthonormalise(tables: Array, weights: Array, floors: Array) -> tuple[Array, Array]:
    """Lower triangular T with orthonormal rows T @ tables, and its inverse.

    `tables` is (functions, points, 1, cells) and `weights` (points, 1, cells). Dropped functions
    have zero rows in T. So has one whose new part is below its `floors` (functions, 1, cells).
    """
    count, points = tables.shape[:2]
    sizes = np.sqrt(np.einsum("iq...,iq...,q...->i...", tables, tables, np.abs(weights)))
    floors = np.maximum(_DEPENDENT * sizes, floors)

    if points > _VERY_MANY_POINTS and (found := _by_cholesky(tables, weights, floors, sizes)):
        return found

    # Each row carries its coefficients along behind its values.
    rows = np.zeros((count, points + count, *weights.shape[1:]))
    if points > _MANY_POINTS:
        rows, weights = _cell_by_cell(rows), _cell_by_cell(weights)
    rows[:, :points] = tables
    inverse = np.zeros((count, count, *weights.shape[1:]))
    for i in range(count):
        row, done = rows[i : i + 1, : points + i + 1], rows[:i, : points + i + 1]
        row[0, -1] = 1
        for _ in range(2 if i else 0):  # the second pass removes the rounding of the first
            overlaps = product(row[:, :points] * weights, transpose(done[:, :points]))
            row -= product(overlaps, done)
            inverse[i, :i] += overlaps[0]
        length = np.sqrt(
            np.einsum("q...,q...,q...->...", row[0, :points], row[0, :points], weights)
        )
        is_new = length > floors[i]
        row *= np.where(is_new, 1 / length, 0)
        inverse[i, i] = np.where(is_new, length, 0)
    return rows[:, points:], inverse


def _by_cholesky(
    tables: Array, weights: Array, floors: Array, sizes: Array
) -> tuple[Array, Array] | None:
    """Return the same from two Cholesky factorisations; or None, if a function may be dependent."""
    rows = np.ascontiguousarray(tables[:, :, 0].transpose(2, 0, 1))
    weights = np.ascontiguousarray(weights.transpose(2, 1, 0))
    try:
        first = np.linalg.cholesky((rows * weights) @ rows.swapaxes(1, 2))
        lengths = np.diagonal(first, axis1=1, axis2=2).T[:, None]
        if not (lengths > np.maximum(_CLEARLY_NEW * sizes, 2 * floors)).all():
            return None
        rough = np.tril(np.linalg.inv(first))
        rows = rough @ rows
        second = np.linalg.cholesky((rows * weights) @ rows.swapaxes(1, 2))
    except np.linalg.LinAlgError:
        return None
    transform, inverse = np.tril(np.linalg.inv(second)) @ rough, first @ second
    return transform.transpose(1, 2, 0)[:, :, None], inverse.transpose(1, 2, 0)[:, :, None]


def _cell_by_cell(array: Array) -> Array:
    """Return the same array (..., cells), stored so that each cell's entries lie together."""
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(array, -1, 0)), 0, -1)
