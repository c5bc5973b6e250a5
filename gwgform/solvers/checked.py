"""A factorised sparse matrix whose solves are refined and checked."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.errors import SolverError
from gwgform.solvers.direct import factorise
from gwgform.solvers.scaling import expected_pivots

# Residuals relative to |A| |x| + |b|: what is aimed at, and what is still accepted.
_GOOD, _ACCEPTED = 1e-14, 1e-10
# The share of its expected pivot that stands in for a zero on the diagonal.
_SHIFT = 1e-8
_MOST_STEPS = 25


class CheckedSolver:
    """A factorised matrix A. With S = diag(`scale`), the entries of S^-1 A S^-1 are about 1.

    The factorisation keeps its ordering whatever the pivots are, so zeros on the diagonal of a
    saddle-point matrix are shifted a little. Refinement takes the shift out of the solution.
    """

    def __init__(self, matrix: scipy.sparse.csr_matrix) -> None:
        pivots = expected_pivots(matrix)
        self.matrix, self.scale = matrix, np.sqrt(np.abs(pivots))
        self._generic = np.random.default_rng(0).standard_normal(matrix.shape[0])
        probe = self._generic / self.scale
        image = matrix @ probe
        is_symmetric = self.size_of_load(image - matrix.T @ probe) <= 1e-14 * self.size_of_load(
            image
        )
        shifts = _SHIFT * pivots * (np.abs(matrix.diagonal()) < _SHIFT * np.abs(pivots))
        self._is_shifted = shifts.any()
        if self._is_shifted:
            matrix = (matrix + scipy.sparse.diags(shifts)).tocsr()
        self._inverse = factorise(matrix, is_symmetric, self.scale)

    def size_of(self, solution: Array) -> float:
        return float(np.linalg.norm(solution * self.scale))

    def size_of_load(self, load: Array) -> float:
        return float(np.linalg.norm(load / self.scale))

    def solve(self, load: Array) -> Array:
        """A^-1 load, refined by minimal residuals until the residual is rounding."""
        solution = self._inverse(load)
        directions: list[tuple[Array, Array]] = []
        for _ in range(_MOST_STEPS):
            residual = load - self.matrix @ solution
            reference = self.size_of(solution) + self.size_of_load(load)
            error = self.size_of_load(residual) / (reference or 1)
            if not error > _GOOD or len(directions) == _MOST_STEPS - 1:
                break
            step = self._inverse(residual)
            image = self.matrix @ step / self.scale
            for old_step, old_image in directions:
                overlap = old_image @ image
                step, image = step - overlap * old_step, image - overlap * old_image
            if not (length := np.linalg.norm(image)) > 0:
                break
            directions.append((step / length, image / length))
            solution = solution + (image @ (residual / self.scale)) / length**2 * step
        if not error <= _ACCEPTED:
            raise SolverError(
                f"The solve missed its residual: {error:.1e}, where {_ACCEPTED:.0e} is needed. The "
                "matrix is singular or badly scaled; check the boundary conditions and the data."
            )
        return solution

    def weakest_mode(self) -> tuple[float, Array]:
        """An estimate of the smallest scaled eigenvalue, and its vector, by inverse iteration."""
        if not len(self.scale):
            return 1.0, self._generic
        load = self._generic * self.scale
        mode = self.solve(load) if self._is_shifted else self._inverse(load)
        size = self.size_of(mode)
        if not np.isfinite(size):
            return 0.0, self._generic
        return abs(float(self._generic @ (mode * self.scale / size))) / size, mode / size
