"""Linear problems: assemble, condense, solve, check and recover."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble_vector
from gwgform.assembly.condensation import CondensedSystem
from gwgform.assembly.dirichlet import DirichletBC, Prescribed
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.errors import FormError, SolverError
from gwgform.language.checks import find_mesh
from gwgform.language.forms import Equation, Form, as_form, sides_of
from gwgform.language.functions import Function
from gwgform.solvers.checked import CheckedSolver
from gwgform.solvers.direct import ZeroPivot

Conditions = DirichletBC | Sequence[DirichletBC] | None

# Smallest scaled eigenvalues. Below the first, the rounding of the matrix shows in the solution;
# below the second the eigenvalue may be that rounding; below the third it can be nothing else.
_SENSITIVE, _DOUBTFUL, _ZERO = 1e-8, 1e-12, 1e-18


def solve(equation: Equation, uh: Function | None = None, bcs: Conditions = None) -> Function:
    """The u with a(u, v) = L(v) for all v that vanish where `bcs` hold; stored in `uh` if given."""
    return LinearProblem(*sides_of(equation, "solve"), bcs).solve(uh)


class LinearProblem:
    """a(u, v) = L(v) with Dirichlet conditions.

    Constants and known functions are read at each call. The matrix and its factorisation are kept
    for as long as nothing that they depend on has changed.
    """

    def __init__(self, a: Form, L: Form | int, bcs: Conditions = None) -> None:
        self._form, load = as_form(a), as_form(L)
        _check_sides(self._form, load)
        self._a = CompiledForm(self._form)
        self._L = CompiledForm(load) if load.arguments() else None
        self.space = self._a.spaces[0]
        self._conditions = list(bcs) if isinstance(bcs, Sequence) else [bcs] if bcs else []
        for condition in self._conditions:
            if not isinstance(condition, DirichletBC):
                raise FormError(f"bcs must be a DirichletBC or a list of them, not {condition!r}.")
            condition.first_column(self.space)
        self._system: CondensedSystem | None = None
        self._solver: CheckedSolver | None = None
        self._is_sensitive = False

    def assemble(self) -> tuple[scipy.sparse.csr_matrix, Array]:
        """The condensed matrix and right-hand side, for the unknowns that are not fixed."""
        self._system = None  # the caller may change the matrix, so it is not kept
        system, load, values = self._update()
        self._system = None
        return system.matrix, system.reduce(load, values)

    def solve(self, uh: Function | None = None) -> Function:
        """The solution, in `uh` if that is given. Raises `SolverError` unless it can be trusted."""
        if uh is not None and not (isinstance(uh, Function) and uh.space == self.space):
            raise FormError(f"The solution needs a Function on {self.space!r}, not {uh!r}.")
        system, load, values = self._update()
        if self._solver is None and system.numbering.size:
            self._factorise(system)
        solution = self._solve_for(system, load, values)
        if self._is_sensitive:
            solution = self._refine(system, load, solution)
        uh = Function(self.space, "solution") if uh is None else uh
        uh.store(system.prescribed.turn(solution, back=True))
        return uh

    def _update(self) -> tuple[CondensedSystem, Array, Array]:
        """The system, the load and the fixed values for the present data."""
        prescribed, inputs = Prescribed(self.space, self._conditions), Inputs(self._a.described)
        load = np.zeros(self.space.size)
        if self._L is not None:
            data = Inputs(self._L.described)
            data.warn_of_empty_regions()
            load = assemble_vector(self._L, data)
        old = self._system
        if old is None or not (
            inputs.equals(old.inputs) and prescribed.fixes_the_same(old.prescribed)
        ):
            old = self._system = self._solver = None  # frees their memory first
            inputs.warn_of_empty_regions()
            self._system = CondensedSystem(self._a, inputs, prescribed)
        assert self._system is not None
        return self._system, prescribed.turn(load), prescribed.values

    def _factorise(self, system: CondensedSystem) -> None:
        try:
            self._solver = solver = CheckedSolver(system.matrix)
            eigenvalue, mode = solver.weakest_mode()
            if eigenvalue < _ZERO or (eigenvalue < _DOUBTFUL and self._is_rounding(system, mode)):
                raise ZeroPivot
        except ZeroPivot:
            self._solver = None
            raise SolverError(_why_singular(system)) from None
        self._is_sensitive = eigenvalue < _SENSITIVE

    def _solve_for(self, system: CondensedSystem, load: Array, values: Array) -> Array:
        reduced = system.reduce(load, values)
        return system.expand(self._solver.solve(reduced) if self._solver else reduced, load, values)

    @cached_property
    def _action(self) -> CompiledForm:
        return CompiledForm(self._form, is_action=True)

    def _apply(self, system: CondensedSystem, vector: Array) -> Array:
        """a(u, .) computed from the form, not the matrix.

        A term such as lambda div u is then as accurate as div u, whereas the matrix has rounding
        of the size of lambda in every entry.
        """
        inputs = Inputs(self._action.described, system.prescribed.turn(vector, back=True))
        return system.prescribed.turn(assemble_vector(self._action, inputs))

    def _is_rounding(self, system: CondensedSystem, mode: Array) -> bool:
        """Whether the matrix and the form disagree on the stiffness of the mode."""
        assert self._solver is not None
        zero = np.zeros(self.space.size)
        load = self._apply(system, system.expand(mode, zero, zero))
        return not self._solver.size_of(self._solver.solve(system.reduce(load, zero)) - mode) < 0.5

    def _refine(self, system: CondensedSystem, load: Array, solution: Array) -> Array:
        assert self._solver is not None
        kept, zero = system.numbering.kept, np.zeros(self.space.size)
        size = previous = self._solver.size_of(solution[kept])
        for _ in range(40):
            correction = self._solve_for(system, load - self._apply(system, solution), zero)
            solution = solution + correction
            step = self._solver.size_of(correction[kept])
            if step * step <= 1e-13 * size * previous or step > 0.7 * previous:
                break  # the next step would be rounding, or this one already was
            previous = step
        return solution


def _check_sides(a: Form, L: Form) -> None:
    find_mesh([], [], [a.mesh, L.mesh])
    pair, single = a.arguments(), L.arguments()
    if len(pair) != 2:
        raise FormError(
            f"The left side must be bilinear, with a trial and a test function in every term; it "
            f"holds {list(pair) or 'neither'}."
        )
    if pair[0].space != pair[1].space:
        raise FormError(f"The spaces must be the same for {pair[1]!r} and {pair[0]!r}.")
    if single != pair[:1] and any(integral.integrand != 0 for integral in L.integrals):
        raise FormError(
            f"The right side must be linear in {pair[0]!r} alone; "
            f"it holds {list(single) or 'no test function'}."
        )


def _why_singular(system: CondensedSystem) -> str:
    message = (
        "The problem is singular to working precision: some function has no stiffness. A body that "
        "is free to move, wholly or in one direction or piece, needs a DirichletBC there; a "
        "pressure needs its mean fixed; and the stabiliser must control what the weak operators "
        "miss."
    )
    for leaf, cell in system.singular_on.items():
        message += f" The local block of {system.space.leaves[leaf]!r} is singular on cell {cell}."
    return message
