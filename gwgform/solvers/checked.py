"""A sparse matrix whose solves are checked, in a scaling that does not depend on units."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.errors import SolverError
from gwgform.solvers.direct import factorise

# Residuals relative to |A| |x| + |b|: what is aimed at, and what is still accepted.
_GOOD, _ACCEPTED = 1e-14, 1e-10


class CheckedSolver:
    """A factorised matrix A. With S = diag(`scale`), the entries of S^-1 A S^-1 are about 1."""

    def __init__(self, matrix: scipy.sparse.csr_matrix) -> None:
        self.matrix, self.scale = matrix, natural_scale(matrix)
        self._generic = np.random.default_rng(0).standard_normal(matrix.shape[0])
        probe = self._generic / self.scale
        skew = self.size_of_load(matrix @ probe - matrix.T @ probe)
        self._inverse = factorise(matrix, skew <= 1e-14 * self.size_of_load(matrix @ probe))

    def size_of(self, solution: Array) -> float:
        return float(np.linalg.norm(solution * self.scale))

    def size_of_load(self, load: Array) -> float:
        return float(np.linalg.norm(load / self.scale))

    def solve(self, load: Array) -> Array:
        """A^-1 load, refined until the residual is rounding."""
        solution, residual = np.zeros_like(load), load
        error = 1.0
        for _ in range(6):
            solution = solution + self._inverse(residual)
            residual = load - self.matrix @ solution
            reference = self.size_of(solution) + self.size_of_load(load)
            previous, error = error, self.size_of_load(residual) / (reference or 1)
            if not _GOOD < error < previous / 2:
                break
        if not error <= _ACCEPTED:
            raise SolverError(
                f"The solve missed its residual: {error:.1e}, where {_ACCEPTED:.0e} is needed. The "
                "matrix is singular or badly scaled; check the boundary conditions and the data."
            )
        return solution

    def weakest_mode(self) -> tuple[float, Array]:
        """An estimate of the smallest scaled eigenvalue, and its vector, by inverse iteration."""
        mode = self._inverse(self._generic * self.scale)
        size = self.size_of(mode)
        if not np.isfinite(size):
            return 0.0, self._generic
        return abs(float(self._generic @ (mode * self.scale / size))) / size, mode / size


def natural_scale(matrix: scipy.sparse.csr_matrix) -> Array:
    """sqrt |A_ii|; for a row like a constraint's, the size of its Schur complement instead."""
    diagonal = np.abs(matrix.diagonal())
    weak = np.flatnonzero(diagonal <= 1e-8 * diagonal.max())
    rows = matrix[weak].tocoo()
    stronger = diagonal[rows.col] > diagonal[weak[rows.row]]
    through = rows.data[stronger] ** 2 / diagonal[rows.col[stronger]]
    np.maximum.at(diagonal, weak[rows.row[stronger]], through)
    return np.sqrt(np.where(diagonal > 0, diagonal, 1))
