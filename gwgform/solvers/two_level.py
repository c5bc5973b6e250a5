"""The preconditioner: a sweep forwards, a correction in the coarse space, and a sweep backwards.

With A = L + D + U, the prolongation P and the coarse matrix C, these three multiply out to

    (D + U)^-1 M (L + D)^-1,   M = D + (L P) C^-1 (P^T U).

As in Eisenstat's trick, the product with A then comes almost free with the sweeps.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.solvers import krylov
from gwgform.solvers.coarse_space import CoarseSpace
from gwgform.solvers.direct import TooLarge, factorise
from gwgform.solvers.smoother import ColouredMatrix

# Coarse problems up to these sizes are factorised, by dimension; larger ones get multigrid.
_MOST_FOR_DIRECT = {2: 400_000, 3: 30_000}
_COARSEST = 1000


class TwoLevel:
    """A matrix A, and an approximation of its inverse that is symmetric if A is.

    The coarse matrix is made regular by the share `shift` of its diagonal.
    """

    def __init__(self, matrix: ColouredMatrix, coarse: CoarseSpace, shift: float) -> None:
        self._matrix = matrix
        matrix.invert_blocks()
        coarsened, self._up, self._down = matrix.coarsened(coarse.prolongation[matrix.order])
        diagonal = coarsened.diagonal()
        largest = diagonal[np.abs(diagonal).argmax()] or 1
        coarsened += scipy.sparse.diags(
            np.where(diagonal != 0, shift * diagonal, largest), format="csr"
        )
        self._coarse_solve = _coarse_solver(coarsened, coarse, matrix.is_symmetric)

    def times(self, vector: Array) -> Array:
        return self._matrix.times(vector)

    def inverse(self, load: Array) -> Array:
        return self._back(self._middle(self._matrix.forwards(load[self._matrix.order])))

    def inverse_times(self, vector: Array, forces: Array | None = None) -> Array:
        """inverse(A vector + forces)."""
        matrix, x = self._matrix, vector[self._matrix.order]
        rest = matrix.upper_times(x)
        if forces is not None:
            rest += forces[matrix.order]
        return self._back(self._middle(x + matrix.forwards(rest)))

    def conjugate_gradients(
        self, load: Array, tolerance: float, total: krylov.Total, watch: krylov.Watch
    ) -> Array:
        """They run on (L + D)^-1 A (D + U)^-1, with the preconditioner M."""
        matrix = self._matrix

        def times(vector: Array) -> Array:
            x, from_later = matrix.backwards(vector)
            return x + matrix.forwards(from_later)

        swept = matrix.forwards(load[matrix.order])
        solution = krylov.conjugate_gradients(times, self._middle, swept, tolerance, total, watch)
        return self._back(solution)

    def _middle(self, x: Array) -> Array:
        return self._matrix.diagonal_times(x) + self._up @ self._coarse_solve(self._down @ x)

    def _back(self, load: Array) -> Array:
        return self._matrix.backwards(load)[0][self._matrix.places]


def _coarse_solver(
    matrix: scipy.sparse.csr_matrix, coarse: CoarseSpace, is_symmetric: bool
) -> Callable[[Array], Array]:
    has_multigrid = find_spec("pyamg") is not None
    if matrix.shape[0] <= _MOST_FOR_DIRECT[coarse.dim] or not has_multigrid:
        with suppress(*[TooLarge] * has_multigrid):
            stored = scipy.sparse.triu(matrix, format="csr") if is_symmetric else matrix
            return factorise(stored, is_symmetric, np.sqrt(np.abs(matrix.diagonal())), coarse.dim)
    import pyamg  # slow to import

    blocked = matrix.tobsr((coarse.width,) * 2)
    blocked.indices = blocked.indices.astype(np.int32)
    blocked.indptr = blocked.indptr.astype(np.int32)
    levels = pyamg.smoothed_aggregation_solver(
        blocked,
        coarse.modes,
        symmetry="hermitian" if is_symmetric else "nonsymmetric",
        smooth=("jacobi", {"weighting": "local"}),
        improve_candidates=None,
        max_coarse=_COARSEST,
        coarse_solver="splu",
    )
    return lambda load: levels.solve(load, maxiter=1, cycle="W", tol=0)
