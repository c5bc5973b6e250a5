"""Linear problems: assemble, condense, solve and recover."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from gwgform.algebra.spelling import Printable, Text, text_of
from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble, assemble_vector
from gwgform.assembly.condensation import MOST_INFLATION, SAFE_INFLATION
from gwgform.assembly.condensed_system import CondensedOnce, CondensedSystem
from gwgform.assembly.constrained_space import ConstrainedSpace
from gwgform.assembly.constraints import BorderedSystem
from gwgform.assembly.dirichlet import DirichletBC
from gwgform.assembly.facet_checks import check_facet_integrals
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.errors import FormError
from gwgform.language.checks import find_mesh
from gwgform.language.forms import Equation, Form, as_form, lhs, rhs, sides_of
from gwgform.language.functions import Function
from gwgform.parallel import one_blas_thread
from gwgform.ranks import ranks
from gwgform.solvers.choice import SolverOptions
from gwgform.solvers.loose_bodies import warn_of_loose_bodies
from gwgform.solvers.system_solver import Singular, SystemSolver

Conditions = DirichletBC | Sequence[DirichletBC] | None


def solve(
    equation: Equation, uh: Function | None = None, bcs: Conditions = None, **options: Any
) -> Function:
    """The u with a(u, v) = L(v) for all v that vanish where `bcs` hold; stored in `uh` if given.

    The options are those of `LinearProblem`.
    """
    return LinearProblem(*sides_of(equation, "solve"), bcs, **options).solve(uh)


class LinearProblem(Printable):
    """a(u, v) = L(v) with Dirichlet conditions.

    Each of the `constraints` is an integral of the trial function that must vanish, such as
    `p * dx` for a pressure's mean; a Lagrange multiplier imposes it.

    Options:
        solver: "auto", "direct" or "iterative".
        tolerance, max_iterations: of an iterative solver; by default 1e-11 and 2000.
        petsc_options: a dictionary such as {"pc_type": "gamg"}, for use after `use_mpi`.

    Constants and known functions are read at each call. The matrix and its factorisation are kept
    for as long as nothing that they depend on has changed.
    """

    def __init__(
        self,
        a: Form,
        L: Form | int,
        bcs: Conditions = None,
        *,
        constraints: Sequence[Form] = (),
        **options: Any,
    ) -> None:
        a, L = as_form(a), as_form(L)
        _check_sides(a, L)
        self._options = SolverOptions.of(options)
        self._equation, self._a = Equation(a, L), CompiledForm(a)
        self._L = CompiledForm(L) if L.arguments() else None
        self.space = self._a.spaces[0]
        self._conditions = list(bcs) if isinstance(bcs, Sequence) else [bcs] if bcs else []
        for condition in self._conditions:
            if not isinstance(condition, DirichletBC):
                raise FormError(f"bcs must be a DirichletBC or a list of them, not {condition!r}.")
            condition.first_column(self.space)
        constraints = [constraints] if isinstance(constraints, Form) else constraints
        if any(lhs(form).arguments() != a.arguments()[1:] for form in constraints):
            raise FormError(
                "A constraint must be an integral of the trial function, such as p * dx."
            )
        if constraints and ranks.comm is not None:
            raise FormError(
                "Constraints are not available under MPI. Run this problem without use_mpi."
            )
        self._given_constraints = list(constraints)
        self._constraints = [(CompiledForm(lhs(form)), rhs(form)) for form in constraints]
        self._kept: tuple[BorderedSystem, SystemSolver] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def as_text(self, is_latex: bool) -> Text:
        constraints = [Equation(form, 0) for form in self._given_constraints]
        lines = [
            text_of(x, is_latex).string for x in (self._equation, *self._conditions, *constraints)
        ]
        if is_latex:
            return Text(r"\begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}")
        return Text("\n  ".join([f"Find u in {self.space!r} with", *lines]))

    @property
    def iterations(self) -> int:
        """How many the last solve took; 0 for the direct solver."""
        return self._kept[1].iterations if self._kept else 0

    def assemble(self) -> tuple[scipy.sparse.csr_matrix, Array]:
        """The condensed matrix and right-hand side, for the unknowns that are not fixed.

        After `use_mpi`, these are this rank's rows, with the unknowns in the order of their ranks.
        """
        constrained = ConstrainedSpace(self.space, self._conditions)
        inputs, load = Inputs(self._a.described), partial(self._load, constrained)
        if self._constraints:
            system = self._system(inputs, constrained)
            return system.take_matrix(), system.reduce(load(), constrained.values)
        check_facet_integrals(self._a)
        condensed = CondensedOnce(self._a, inputs, constrained, load)
        return condensed.matrix, condensed.reduced_load

    def solve(self, uh: Function | None = None) -> Function:
        """The solution, in `uh` if that is given. Raises `SolverError` unless it can be trusted."""
        if uh is not None and not (isinstance(uh, Function) and uh.space == self.space):
            raise FormError(f"The solution needs a Function on {self.space!r}, not {uh!r}.")
        with one_blas_thread():
            solution = self._solution()
        uh = Function(self.space, "solution") if uh is None else uh
        uh.store(solution)
        return uh

    def _solution(self) -> Array:
        constrained, inputs = (
            ConstrainedSpace(self.space, self._conditions),
            Inputs(self._a.described),
        )
        load = self._load(constrained)
        if self._kept and self._is_current(self._kept[0], inputs, constrained):
            solution = self._kept[1].solve(load, constrained.values)
        else:
            try:
                solution = self._solve_anew(inputs, constrained, load, MOST_INFLATION)
            except Singular:
                if not (self._kept and self._kept[0].condensed.is_inflated):
                    raise
                solution = self._solve_anew(inputs, constrained, load, SAFE_INFLATION)
        return constrained.rotate(solution[: self.space.size], back=True)

    def _solve_anew(
        self, inputs: Inputs, constrained: ConstrainedSpace, load: Array, most_inflation: float
    ) -> Array:
        self._kept = None  # frees its memory first
        system = self._system(inputs, constrained, most_inflation)
        apply = partial(_apply, CompiledForm(self._a.form, is_action=True), system)
        self._kept = system, SystemSolver(system, apply, self._options)
        solution = self._kept[1].solve(load, constrained.values)
        warn_of_loose_bodies(constrained, apply, system.rows)
        return solution

    def _system(
        self, inputs: Inputs, constrained: ConstrainedSpace, most_inflation: float = MOST_INFLATION
    ) -> BorderedSystem:
        check_facet_integrals(self._a)
        return BorderedSystem(
            CondensedSystem(self._a, inputs, constrained, most_inflation), self._rows(constrained)
        )

    def _rows(self, constrained: ConstrainedSpace) -> Array:
        rows = [constrained.rotate(_vector(form)) for form, _ in self._constraints]
        return np.reshape(rows, (len(rows), self.space.size))

    def _load(self, constrained: ConstrainedSpace) -> Array:
        forces = np.zeros(self.space.size) if self._L is None else _vector(self._L)
        forces, targets = constrained.rotate(forces), [assemble(c) for _, c in self._constraints]
        return np.append(forces, targets) if targets else forces

    def _is_current(
        self, system: BorderedSystem, inputs: Inputs, constrained: ConstrainedSpace
    ) -> bool:
        return (
            inputs.equals(system.condensed.inputs)
            and constrained.fixes_the_same(system.condensed.constrained)
            and np.array_equal(self._rows(constrained), system.rows)
        )


def _vector(form: CompiledForm) -> Array:
    check_facet_integrals(form)
    return assemble_vector(form, Inputs(form.described))


def _apply(action: CompiledForm, system: BorderedSystem, vector: Array) -> Array:
    constrained = system.condensed.constrained
    inputs = Inputs(
        action.described, constrained.rotate(vector[: constrained.space.size], back=True)
    )
    return system.with_border(constrained.rotate(assemble_vector(action, inputs)), vector)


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
