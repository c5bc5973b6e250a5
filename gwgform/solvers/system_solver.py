"""Solve a condensed system, and make sure that the answer is that of the form."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.constraints import BorderedSystem
from gwgform.errors import SolverError
from gwgform.solvers.checked import CheckedSolver
from gwgform.solvers.choice import SolverOptions, candidates
from gwgform.solvers.direct import TooLarge, ZeroPivot
from gwgform.solvers.iterative import ConjugateGradients, NotConverged
from gwgform.solvers.petsc import PetscSolver
from gwgform.solvers.scaled_matrix import ScaledMatrix

# Smallest scaled eigenvalues. Below the first, the rounding of the matrix shows in the solution;
# below the second the eigenvalue may be that rounding; below the third it can be nothing else.
_SENSITIVE, _DOUBTFUL, _ZERO = 1e-6, 1e-8, 1e-18
# An iteration measures its error in energy. Where the stiffness is lower by more than this factor,
# the solution can be far off without showing in that.
_HIGH_CONTRAST = 1e5
_FAR_OUTSIDE = 1e3  # times the tolerance
_ROUGH = 1e-3


class Singular(SolverError):
    """The problem is singular to working precision."""


class _Sparse(Protocol):
    iterations: int

    def solve(self, load: Array, tolerance: float | None = None) -> Array: ...


class SystemSolver:
    """`apply(u)` is the whole matrix times u, computed from the form instead of the matrix.

    There a term such as lambda div u is as accurate as div u, whereas the matrix has rounding of
    the size of lambda in every entry. So it tells a singular matrix from a nearly singular one,
    and gives back the digits that the latter loses.
    """

    def __init__(
        self,
        system: BorderedSystem,
        apply: Callable[[Array], Array],
        options: SolverOptions,
        refines: bool,
    ) -> None:
        self._refines = refines
        self._system, self._apply, self._options = system, apply, options
        self._no_values = np.zeros(system.condensed.space.size)
        self._is_sensitive, self.iterations = False, 0
        self.sparse: _Sparse | None = None
        self._team = system.condensed.space.mesh.part.team
        self._distribution = system.condensed.distribution
        if self._team.is_distributed:
            self._candidates = ["petsc"]
        else:
            self._matrix = ScaledMatrix(
                system.take_matrix(), system.row_kinds(), system.condensed.is_symmetric
            )
            self._candidates = candidates(options, self._matrix, system)

    def solve(self, load: Array, values: Array) -> Array:
        """The full solution for a full load and the values of the fixed unknowns."""
        failures, self.iterations = [], 0
        while True:
            try:
                self.sparse = self.sparse or self._set_up(self._candidates[0])
                solution = self._solve_once(load, values)
                return (
                    self._refine(solution, load)
                    if self._is_sensitive and self._refines
                    else solution
                )
            except ZeroPivot:
                # At a high contrast, only a factorisation can tell a weak support from none.
                is_sure = self._candidates[0] == "direct" or not self._is_sensitive
                if is_sure or len(self._candidates) == 1:
                    doubt = (
                        ""
                        if is_sure
                        else " Or its contrast is too high to iterate: use solver='direct'."
                    )
                    raise Singular(_why_singular(self._system) + doubt) from None
            except (TooLarge, NotConverged) as error:
                failures.append(str(error))
                if len(self._candidates) == 1:
                    raise SolverError(" Also: ".join(failures)) from None
            self._candidates, self.sparse = self._candidates[1:], None
            self.iterations = 0

    def solve_roughly(self, load: Array, values: Array) -> Array:
        """The same to a few digits at least, after `solve` has settled on a solver."""
        assert self.sparse is not None
        solution = self.sparse.solve(self._system.reduce(load, values), _ROUGH)
        return self._system.expand(solution, load, values)

    def _set_up(self, kind: str) -> _Sparse:
        options, condensed = self._options, self._system.condensed
        if kind == "petsc":
            petsc = PetscSolver(self._system, options)
            self._scale, self._is_sensitive = petsc.scale, self._has_high_contrast(petsc.scale)
            return petsc
        self._matrix.store_half(kind == "direct")
        self._scale = self._matrix.scale
        if kind == "iterative":
            self._is_sensitive = self._has_high_contrast(self._scale)
            return ConjugateGradients(
                self._matrix, condensed, options.tolerance, options.max_iterations
            )
        direct = CheckedSolver(
            self._matrix, condensed.space.mesh.dim, condensed.kept("ordering", dict)
        )
        try:
            eigenvalue, mode = direct.weakest_mode()
            if eigenvalue < _ZERO or (eigenvalue < _DOUBTFUL and self._is_rounding(direct, mode)):
                raise ZeroPivot
        except SolverError as error:
            raise ZeroPivot from error
        self._is_sensitive = eigenvalue < _SENSITIVE
        return direct

    def _has_high_contrast(self, scale: Array) -> bool:
        numbering = self._system.condensed.numbering
        stiffest = np.maximum.reduceat(scale, numbering.starts[:-1][numbering.counts > 0]) ** 2
        highest = max(self._team.gather(stiffest.max(initial=0)))
        lowest = min(self._team.gather(stiffest.min(initial=np.inf)))
        return bool(highest > _HIGH_CONTRAST * lowest)

    def _solve_once(self, load: Array, values: Array) -> Array:
        assert self.sparse is not None
        solution = self.sparse.solve(reduced := self._system.reduce(load, values))
        self.iterations += self.sparse.iterations
        if self._candidates[0] != "direct":
            # The matrix's rounding shows in a solution that is this much softer than its diagonal.
            energy = abs(self._team.sum(reduced @ self._distribution.own_part(solution)))
            rounding = np.finfo(float).eps * self._distribution.norm(self._scale * solution) ** 2
            self._is_sensitive |= bool(rounding > _FAR_OUTSIDE * self._options.tolerance * energy)
        return self._system.expand(solution, load, values)

    def _refine(self, solution: Array, load: Array) -> Array:
        """Correct the solution by the residuals of the form, until that changes nothing."""
        kept, previous = self._system.kept, 1.0
        # An iteration is also held to the plain coefficients, in which soft parts count in full.
        scales = [self._scale, *[1.0] * (self._candidates[0] != "direct")]
        enough = 1e-13 if self._candidates[0] == "direct" else 10 * self._options.tolerance
        for _ in range(40):
            correction = self._solve_once(load - self._apply(solution), self._no_values)
            solution += correction
            step = max(
                self._share(correction[kept] * scale, solution[kept] * scale) for scale in scales
            )
            if step * step <= enough * previous or step > 0.7 * previous:
                break  # the next step would be rounding, or this one already was
            previous = step
        if step > max(1e-4, enough):
            raise ZeroPivot
        return solution

    def _share(self, part: Array, whole: Array) -> float:
        return self._distribution.norm(part) / (self._distribution.norm(whole) or 1)

    def _is_rounding(self, direct: CheckedSolver, mode: Array) -> bool:
        """Whether the matrix and the form disagree on the stiffness of the mode."""
        system = self._system
        load = self._apply(system.expand(mode, np.zeros(len(system.kept)), self._no_values))
        response = direct.solve(system.reduce(load, self._no_values))
        return not self._matrix.size_of(response - mode) < 0.5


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
