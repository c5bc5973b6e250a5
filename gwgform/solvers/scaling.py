"""The size of each unknown's pivot: a scaling that does not depend on units."""

import numpy as np
import scipy.sparse

from gwgform.arrays import Array


def expected_pivots(matrix: scipy.sparse.csr_matrix) -> Array:
    """A_ii; but for a row like a constraint's, the largest -A_ij A_ji / pivot_j. Never zero."""
    pivots = matrix.diagonal()
    is_settled = np.zeros(len(pivots), bool)
    # From the largest down: a pressure takes its size from the velocity, and its mean from it.
    while (largest := np.abs(pivots[~is_settled]).max(initial=0)) > 0:
        is_settled |= np.abs(pivots) > 1e-8 * largest
        if len(weak := np.flatnonzero(~is_settled)) == 0:
            break
        pairs = matrix[weak].multiply(matrix[:, weak].T).tocoo()
        usable = is_settled[pairs.col]
        rows, through = weak[pairs.row[usable]], -pairs.data[usable] / pivots[pairs.col[usable]]
        sizes = np.abs(pivots)
        np.maximum.at(sizes, rows, np.abs(through))
        wins = np.abs(through) == sizes[rows]
        pivots[rows[wins]] = through[wins]
    return np.where(pivots == 0, 1, pivots)
