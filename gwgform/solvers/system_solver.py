"""Solve a condensed system, and make sure that the answer is that of the form."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.constraints import BorderedSystem
from gwgform.errors import SolverError
from gwgform.ranks import ranks
from gwgform.solvers.checked import CheckedSolver
from gwgform.solvers.choice import SolverOptions, candidates
from gwgform.solvers.direct import TooLarge, ZeroPivot
from gwgform.solvers.iterative import ConjugateGradients, NotConverged
from gwgform.solvers.petsc import PetscSolver
from gwgform.solvers.scaled_matrix import ScaledMatrix

# Smallest scaled eigenvalues. Below the first, the rounding of the matrix shows in the solution;
# below the second the eigenvalue may be that rounding; below the third it can be nothing else.
_SENSITIVE, _DOUBTFUL, _ZERO = 1e-6, 1e-8, 1e-18


class _Sparse(Protocol):
    iterations: int

    def solve(self, load: Array) -> Array: ...


class SystemSolver:
    """`apply(u)` is the whole matrix times u, computed from the form instead of the matrix.

    There a term such as lambda div u is as accurate as div u, whereas the matrix has rounding of
    the size of lambda in every entry. So it tells a singular matrix from a nearly singular one,
    and gives back the digits that the latter loses.
    """

    def __init__(
        self, system: BorderedSystem, apply: Callable[[Array], Array], options: SolverOptions
    ) -> None:
        self._system, self._apply, self._options = system, apply, options
        self._no_values = np.zeros(system.condensed.space.size)
        self._is_sensitive = False
        self.sparse: _Sparse | None = None
        if ranks.comm is not None:
            self._candidates = ["petsc"]
        else:
            self._matrix = ScaledMatrix(system.take_matrix(), system.tiers())
            self._candidates = candidates(options.solver, self._matrix, system)

    def solve(self, load: Array, values: Array) -> Array:
        """The full solution for a full load and the values of the fixed unknowns."""
        failures = []
        while True:
            try:
                self.sparse = self.sparse or self._set_up(self._candidates[0])
                solution = self._solve_once(load, values)
                return self._refine(solution, load) if self._is_sensitive else solution
            except ZeroPivot:
                raise SolverError(_why_singular(self._system)) from None
            except (TooLarge, NotConverged) as error:
                failures.append(str(error))
                if len(self._candidates) == 1:
                    raise SolverError(" Also: ".join(failures)) from None
            self._candidates, self.sparse = self._candidates[1:], None

    def _set_up(self, kind: str) -> _Sparse:
        options, condensed = self._options, self._system.condensed
        if kind == "petsc":
            return PetscSolver(self._system, options)
        self._matrix.store_half(kind == "direct")
        if kind == "iterative":
            return ConjugateGradients(
                self._matrix, condensed, options.tolerance, options.max_iterations
            )
        direct = CheckedSolver(self._matrix, condensed.space.mesh.dim)
        try:
            eigenvalue, mode = direct.weakest_mode()
            if eigenvalue < _ZERO or (eigenvalue < _DOUBTFUL and self._is_rounding(direct, mode)):
                raise ZeroPivot
        except SolverError as error:
            raise ZeroPivot from error
        self._is_sensitive = eigenvalue < _SENSITIVE
        return direct

    def _solve_once(self, load: Array, values: Array) -> Array:
        assert self.sparse is not None
        return self._system.expand(
            self.sparse.solve(self._system.reduce(load, values)), load, values
        )

    def _refine(self, solution: Array, load: Array) -> Array:
        size = previous = self._matrix.size_of(solution[self._system.kept])
        for _ in range(40):
            correction = self._solve_once(load - self._apply(solution), self._no_values)
            solution += correction
            step = self._matrix.size_of(correction[self._system.kept])
            if step * step <= 1e-13 * size * previous or step > 0.7 * previous:
                break  # the next step would be rounding, or this one already was
            previous = step
        if step > 1e-4 * size:
            raise ZeroPivot
        return solution

    def _is_rounding(self, direct: CheckedSolver, mode: Array) -> bool:
        """Whether the matrix and the form disagree on the stiffness of the mode."""
        system = self._system
        load = self._apply(system.expand(mode, np.zeros(len(system.kept)), self._no_values))
        echo = direct.solve(system.reduce(load, self._no_values))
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
