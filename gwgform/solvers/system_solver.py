"""Solve a condensed system, and make sure that the answer is that of the form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.constraints import BorderedSystem
from gwgform.errors import SolverError
from gwgform.solvers.checked import CheckedSolver
from gwgform.solvers.direct import ZeroPivot
from gwgform.solvers.scaled_matrix import ScaledMatrix

# Smallest scaled eigenvalues. Below the first, the rounding of the matrix shows in the solution;
# below the second the eigenvalue may be that rounding; below the third it can be nothing else.
_SENSITIVE, _DOUBTFUL, _ZERO = 1e-6, 1e-12, 1e-18


class SystemSolver:
    """`apply(u)` is the whole matrix times u, computed from the form instead of the matrix.

    There a term such as lambda div u is as accurate as div u, whereas the matrix has rounding of
    the size of lambda in every entry. So it tells a singular matrix from a nearly singular one,
    and gives back the digits that the latter loses.
    """

    def __init__(self, system: BorderedSystem, apply: Callable[[Array], Array]) -> None:
        self._system, self._apply = system, apply
        self._no_values = np.zeros(system.condensed.space.size)
        self._matrix = ScaledMatrix(system.take_matrix(), system.tiers())
        try:
            self._sparse = CheckedSolver(self._matrix, system.condensed.space.mesh.dim)
            eigenvalue, mode = self._sparse.weakest_mode()
            if eigenvalue < _ZERO or (eigenvalue < _DOUBTFUL and self._is_rounding(mode)):
                raise ZeroPivot
        except (ZeroPivot, SolverError):
            raise SolverError(_why_singular(system)) from None
        self._is_sensitive = eigenvalue < _SENSITIVE

    def solve(self, load: Array, values: Array) -> Array:
        """The full solution for a full load and the values of the fixed unknowns."""
        solution = self._solve_once(load, values)
        if not self._is_sensitive:
            return solution
        size = previous = self._matrix.size_of(solution[self._system.kept])
        for _ in range(40):
            correction = self._solve_once(load - self._apply(solution), self._no_values)
            solution += correction
            step = self._matrix.size_of(correction[self._system.kept])
            if step * step <= 1e-13 * size * previous or step > 0.7 * previous:
                break  # the next step would be rounding, or this one already was
            previous = step
        if step > 1e-4 * size:
            raise SolverError(_why_singular(self._system))
        return solution

    def _solve_once(self, load: Array, values: Array) -> Array:
        return self._system.expand(
            self._sparse.solve(self._system.reduce(load, values)), load, values
        )

    def _is_rounding(self, mode: Array) -> bool:
        """Whether the matrix and the form disagree on the stiffness of the mode."""
        system = self._system
        load = self._apply(system.expand(mode, np.zeros(len(system.kept)), self._no_values))
        echo = self._sparse.solve(system.reduce(load, self._no_values))
        return not self._matrix.size_of(echo - mode) < 0.5


def _why_singular(system: BorderedSystem) -> str:
    message = (
        "The problem is singular to working precision: some function has no stiffness. A body that "
        "is free to move, wholly or in one direction or piece, needs a DirichletBC there; a "
        "pressure needs constraints=[p * dx]; and the stabiliser must control what the weak "
        "operators miss."
    )
    leaves = system.condensed.space.leaves
    for leaf, cell in system.condensed.singular_on.items():
        message += f" The local block of {leaves[leaf]!r} is singular on cell {cell}."
    return message
