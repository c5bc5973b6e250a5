"""Preconditioned conjugate gradients for a condensed system on facets."""

from __future__ import annotations

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.condensed_system import CondensedSystem
from gwgform.errors import SolverError
from gwgform.solvers.coarse_space import CoarseSpace, is_free_to_move, motion_grams
from gwgform.solvers.direct import ZeroPivot
from gwgform.solvers.scaled_matrix import ScaledMatrix
from gwgform.solvers.two_level import RowBands, TwoLevel


class NotConverged(SolverError):
    """An iteration stopped short of its tolerance."""

    def __init__(self, reason: str, residual: float, tolerance: float) -> None:
        super().__init__(reason, residual, tolerance)

    def __str__(self) -> str:
        return (
            "The iteration did not converge: {}, the relative residual is {:.1e}, and {:.0e} is "
            "needed. Near incompressibility it is slow, and for an indefinite matrix it fails. Try "
            "solver='direct' in a serial run, a larger max_iterations, or a looser tolerance."
        ).format(*self.args)


class ConjugateGradients:
    """Stops when the preconditioned residual, which estimates the error in energy, has fallen by
    the factor `tolerance`. `iterations` is that of the last solve.

    Scipy's `cg` can stop only on the plain residual, and took a fifth to a third more iterations.
    """

    def __init__(
        self, matrix: ScaledMatrix, system: CondensedSystem, tolerance: float, max_iterations: int
    ) -> None:
        self._matrix, self._tolerance, self._max_iterations = matrix, tolerance, max_iterations
        self.iterations = 0
        coarse = system.kept_for_pattern("coarse space", lambda: CoarseSpace(system))
        modes = coarse.prolongation @ coarse.modes
        forces = RowBands(matrix.stored) @ modes
        if is_free_to_move(motion_grams(system, modes, forces, matrix.diagonal)):
            raise ZeroPivot
        del modes, forces
        try:
            self._precondition = TwoLevel(matrix.stored, system.numbering, coarse)
        except np.linalg.LinAlgError as error:
            raise ZeroPivot from error

    def solve(self, load: Array, tolerance: float | None = None) -> Array:
        tolerance = tolerance or self._tolerance
        product, self.iterations = self._precondition.product, 0
        solution, residual = np.zeros_like(load), load.copy()
        if not load.any():
            return solution
        direction = self._precondition(residual)
        first = square = residual @ direction
        while not 0 <= square <= tolerance**2 * first:
            image = product @ direction
            if not min(curvature := direction @ image, square) > 0:
                raise self._failure("the matrix is not positive definite", load, solution)
            if self.iterations == self._max_iterations:
                raise self._failure(f"after {self.iterations} iterations", load, solution)
            solution += square / curvature * direction
            residual -= square / curvature * image
            step = self._precondition(residual)
            previous, square = square, residual @ step
            direction = step + square / previous * direction
            self.iterations += 1
        # The recurrence can drift away from the true residual.
        reference = self._matrix.size_of(solution) + self._matrix.size_of_load(load)
        if (
            not self._matrix.size_of_load(load - product @ solution)
            <= max(100 * tolerance, 1e-13) * reference
        ):
            raise self._failure("rounding has stopped it", load, solution)
        return solution

    def _failure(self, reason: str, load: Array, solution: Array) -> NotConverged:
        size = self._matrix.size_of_load
        return NotConverged(
            reason, size(load - self._matrix @ solution) / size(load), self._tolerance
        )
