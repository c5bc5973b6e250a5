"""The driver of assembling and solving: from compiled forms to the vector of the solution.

| Stage              | Method              | In                 | Out                             |
|--------------------|---------------------|--------------------|---------------------------------|
| 1. constrain       | `constrained_space` | the conditions     | fixed, tied, rotated unknowns   |
| 2. assemble load   | `_load`             | the linear form    | the load on all unknowns        |
| 3. choose          | `_strategy_for`     | options, the space | the kept solver, or a new plan  |
| 4. condense        | `_condense`         | the bilinear form  | the matrix of the rest          |
| 5. set up a solver | `_prepare`          | that matrix        | factors, or a preconditioner    |
| 6. solve           | `solve_for`         | the load           | all unknowns, checked           |

The strategy runs stages 4 to 6 for each attempt. From the load to the solution, vectors are in the
rotated unknowns of the constrained space, and end in one entry for each constraint.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble, assemble_vector
from gwgform.assembly.condensation.bordered_system import BorderedSystem
from gwgform.assembly.condensation.condensed_matrix import Structure
from gwgform.assembly.condensation.condensed_system import CondensedOnce, CondensedSystem
from gwgform.assembly.conditions.constrained_space import Condition, ConstrainedSpace
from gwgform.assembly.conditions.gluing import glued, with_jumps_off_trial
from gwgform.assembly.kernels.compiled_form import CompiledForm
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.sampling.facet_checks import check_facet_integrals
from gwgform.language.fields import Field
from gwgform.language.forms import Form
from gwgform.linalg.sparse import Sparse
from gwgform.linalg.system import bordered
from gwgform.memory import Store
from gwgform.progress import Progress
from gwgform.solvers.linear.description import Reusable
from gwgform.solvers.linear.loose_bodies import warn_of_loose_bodies
from gwgform.solvers.linear.options import SolverOptions
from gwgform.solvers.linear.refinement import RefiningSolver
from gwgform.solvers.linear.strategy import Attempt, Strategy, plan

# For the progress bar: the usual shares of the time at which assembling ends, and a factorisation
# or the set-up of an iteration.
_ASSEMBLED, _FACTORISED, _SET_UP = 0.3, 0.9, 0.45


class Driver:
    """It keeps the last matrix with its solver, for as long as nothing in the matrix changes.

    Args:
        constraints: for each, its linear form and the form of its target value.
        unknown: that of a nonlinear problem, if `a` is its tangent. The driver then keeps what the
            pattern decides from one matrix to the next, and leaves refining to Newton's method.
    """

    def __init__(
        self,
        a: CompiledForm,
        L: CompiledForm | None,
        conditions: Sequence[Condition],
        constraints: Sequence[tuple[CompiledForm, Form]],
        options: SolverOptions,
        unknown: Field | None = None,
    ) -> None:
        self._a, self._L, self.space = a, L, a.spaces[0]
        self._unknown, self._is_tangent = unknown, unknown is not None
        self.conditions, self._constraints, self._options = conditions, constraints, options
        self.strategy, self._reusable = Strategy([]), Reusable()
        self.action = _Action(a.form)
        affine = None if self._is_tangent else with_jumps_off_trial(a.form)
        self._action_with_jumps = None if affine is None else _Action(affine)
        self.steady: Store | None = None  # see `Inputs`

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"strategy": Strategy([]), "_reusable": Reusable()}

    def solve(self) -> Array:
        """Return the solution, in the space's own unknowns."""
        constrained = self.constrained_space()
        solution = self.solve_for(constrained, self._load(constrained), constrained.values)
        return constrained.rotate(solution[: self.space.size], back=True)

    def assemble(self) -> tuple[Sparse, Array]:
        """Return the condensed matrix and load, without solving."""
        constrained = self.constrained_space()
        inputs, load = Inputs(self._a.described), partial(self._load, constrained)
        if self._constraints:
            self.space.mesh.part.team.refuse_if_distributed("Assembled matrices with constraints")
            system = self._condense(inputs, constrained, Structure())
            matrix = bordered(system.condensed.matrix, system.border())
            return matrix, system.reduce(load(), constrained.values)
        check_facet_integrals(self._a)
        condensed = CondensedOnce(self._a, inputs, constrained, load)
        return condensed.distribution.with_global_columns(condensed.matrix), condensed.reduced_load

    def glued(self, form: Form) -> Form:
        """Return a further form of the problem, so that it too sees across the periodic facets."""
        return glued(form, self.conditions, self._unknown)

    def constrained_space(self) -> ConstrainedSpace:
        return ConstrainedSpace(self.space, self.conditions)

    def constraint_rows(self, constrained: ConstrainedSpace) -> Array:
        rows = [_vector(form, constrained) for form, _ in self._constraints]
        return np.reshape(rows, (len(rows), self.space.size))

    def targets(self) -> Array:
        return np.array([assemble(target) for _, target in self._constraints])

    def solve_for(self, constrained: ConstrainedSpace, load: Array, values: Array) -> Array:
        """Solve for a load and the values of the fixed unknowns, with the form as it is now."""
        inputs = Inputs(self._a.described, steady=self.steady)
        self.strategy = self._strategy_for(inputs, constrained)
        with Progress(needs_outer=True) as progress:
            prepare = partial(self._prepare, inputs, constrained, progress)
            solution = self.strategy.solve(prepare, load, values, is_rough=False)
        if not self._reusable.has_checked_supports:
            system = self._system()
            warn_of_loose_bodies(constrained, partial(_product, self.action, system), system.rows)
            self._reusable.has_checked_supports = True
        return solution

    def solve_roughly(self, load: Array, values: Array) -> Array:
        """Solve to a few digits at least, with the matrix of the last `solve_for`."""
        condensed = self._system().condensed
        prepare = partial(self._prepare, condensed.inputs, condensed.constrained, Progress())
        del condensed  # another attempt would need its memory
        return self.strategy.solve(prepare, load, values, is_rough=True)

    def response(self, constrained: ConstrainedSpace, forces: Array) -> Array:
        """Return the solution for these forces alone; both are in the space's own unknowns."""
        load = np.append(constrained.rotate(forces), np.zeros(len(self._constraints)))
        solution = self.solve_for(constrained, load, np.zeros(self.space.size))
        return constrained.rotate(solution[: self.space.size], back=True)

    def _load(self, constrained: ConstrainedSpace) -> Array:
        forces = np.zeros(self.space.size) if self._L is None else _vector(self._L, constrained)
        if self._action_with_jumps:
            forces -= constrained.rotate(self._action_with_jumps(np.zeros(self.space.size)))
        return np.append(forces, self.targets()) if self._constraints else forces

    def _strategy_for(self, inputs: Inputs, constrained: ConstrainedSpace) -> Strategy:
        """Return the last strategy if its matrix is still the right one, and else a new one."""
        if self.strategy.solver:
            system, gather = self._system(), self.space.mesh.part.team.gather
            if all(gather(constrained.fixes_the_same(system.condensed.constrained))):
                has_same_rows = np.array_equal(self.constraint_rows(constrained), system.rows)
                if all(gather(has_same_rows and inputs.equals(system.condensed.inputs))):
                    return self.strategy
                if self._is_tangent:  # what has failed for one tangent is not tried on the next
                    return Strategy(self.strategy.remaining)
        self._reusable = Reusable()
        return Strategy(plan(self._options, self.space))

    def _condense(
        self,
        inputs: Inputs,
        constrained: ConstrainedSpace,
        structure: Structure,
        is_cautious: bool = False,
        takes_stiff_rows: bool = False,
    ) -> BorderedSystem:
        check_facet_integrals(self._a)
        condensed = CondensedSystem(
            self._a, inputs, constrained, structure, is_cautious, takes_stiff_rows
        )
        return BorderedSystem(condensed, self.constraint_rows(constrained))

    def _prepare(
        self, inputs: Inputs, constrained: ConstrainedSpace, progress: Progress, attempt: Attempt
    ) -> tuple[Attempt, RefiningSolver]:
        def reusable() -> Reusable:
            """A single matrix keeps nothing, so that each stage's memory is freed after it."""
            return self._reusable if self._is_tangent else Reusable()

        takes_stiff_rows = attempt.method.takes_stiff_rows(self._options)
        progress.update(0, "assembling", _ASSEMBLED)
        system = self._condense(
            inputs, constrained, reusable().structure, attempt.is_cautious, takes_stiff_rows
        )

        attempt = attempt.revised(system.condensed, self._options.loads)
        method, settings = attempt.method, replace(self._options, budget=attempt.budget)
        progress.update(_ASSEMBLED, "factorising" if method.is_direct else "preparing")
        product = partial(_product, self.action, system)
        solver = RefiningSolver(system, product, method, settings, reusable(), not self._is_tangent)
        progress.update(_FACTORISED if method.is_direct else _SET_UP, "", 1)
        return attempt, solver

    def _system(self) -> BorderedSystem:
        assert self.strategy.solver is not None
        return self.strategy.solver.system


def _vector(form: CompiledForm, constrained: ConstrainedSpace) -> Array:
    check_facet_integrals(form)
    return constrained.rotate(assemble_vector(form, Inputs(form.described)))


class _Action:
    """It multiplies a vector by the matrix of a bilinear form, without assembling that matrix."""

    def __init__(self, form: Form) -> None:
        self._form = form

    @cached_property
    def _compiled(self) -> CompiledForm:
        return CompiledForm(self._form, is_action=True)

    def __call__(self, vector: Array) -> Array:
        return assemble_vector(self._compiled, Inputs(self._compiled.described, vector))


def _product(action: _Action, system: BorderedSystem, vector: Array) -> Array:
    """Return the whole bordered matrix times a vector of rotated unknowns, from the form."""
    constrained = system.condensed.constrained
    unknowns = constrained.rotate(vector[: constrained.space.size], back=True)
    return system.with_border(constrained.rotate(action(unknowns)), vector)
