"""The driver of assembling and solving: from compiled forms to the vector of the solution.

| Stage                 | In                        | Out                                         |
|-----------------------|---------------------------|---------------------------------------------|
| `ConstrainedSpace`    | the conditions            | fixed and tied unknowns, values, rotations  |
| `Inputs`              | constants, known functions | a snapshot for the kernels                 |
| `assemble_vector`     | the linear form           | the load on all unknowns                    |
| `CondensedSystem`     | the bilinear form         | the matrix of what cells cannot eliminate   |
| `BorderedSystem`      | constraints               | that matrix with their multipliers          |
| `SystemSolver`        | the matrix and the load   | all unknowns, checked against the form      |
| `warn_of_loose_bodies` | the supports             | a warning if only the mesh holds a body     |

From the load to the solution, vectors are in the rotated unknowns of the constrained space.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble, assemble_vector
from gwgform.assembly.condensation import MOST_INFLATION, SAFE_INFLATION
from gwgform.assembly.condensed_system import CondensedOnce, CondensedSystem
from gwgform.assembly.constrained_space import Condition, ConstrainedSpace
from gwgform.assembly.constraints import BorderedSystem
from gwgform.assembly.facet_checks import check_facet_integrals
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.language.forms import Form
from gwgform.solvers.choice import SolverOptions
from gwgform.solvers.loose_bodies import warn_of_loose_bodies
from gwgform.solvers.system_solver import Singular, SystemSolver


class Driver:
    """It keeps the last system and its solver. A constraint is its linear form and its target."""

    def __init__(
        self,
        a: CompiledForm,
        L: CompiledForm | None,
        conditions: Sequence[Condition],
        constraints: Sequence[tuple[CompiledForm, Form]],
        options: SolverOptions,
    ) -> None:
        self._a, self._L, self._space = a, L, a.spaces[0]
        self._conditions, self._constraints, self._options = conditions, constraints, options
        self._kept: tuple[BorderedSystem, SystemSolver] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    @property
    def iterations(self) -> int:
        return self._kept[1].iterations if self._kept else 0

    def solve(self) -> Array:
        constrained = ConstrainedSpace(self._space, self._conditions)
        inputs = Inputs(self._a.described)
        load = self._load(constrained)
        if self._kept and self._is_current(self._kept[0], inputs, constrained):
            solution = self._kept[1].solve(load, constrained.values)
        else:
            try:
                solution = self._solve_anew(inputs, constrained, load, MOST_INFLATION)
            except Singular:  # perhaps only because too much was eliminated
                if not (self._kept and self._kept[0].condensed.is_inflated):
                    raise
                solution = self._solve_anew(inputs, constrained, load, SAFE_INFLATION)
        return constrained.rotate(solution[: self._space.size], back=True)

    def assemble(self) -> tuple[scipy.sparse.csr_matrix, Array]:
        """The stages before the solver."""
        constrained = ConstrainedSpace(self._space, self._conditions)
        inputs, load = Inputs(self._a.described), partial(self._load, constrained)
        if self._constraints:
            system = self._system(inputs, constrained, MOST_INFLATION)
            return system.take_matrix(), system.reduce(load(), constrained.values)
        check_facet_integrals(self._a)
        condensed = CondensedOnce(self._a, inputs, constrained, load)
        return condensed.matrix, condensed.reduced_load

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
        self, inputs: Inputs, constrained: ConstrainedSpace, most_inflation: float
    ) -> BorderedSystem:
        check_facet_integrals(self._a)
        condensed = CondensedSystem(self._a, inputs, constrained, most_inflation)
        return BorderedSystem(condensed, self._border(constrained))

    def _border(self, constrained: ConstrainedSpace) -> Array:
        rows = [_vector(form, constrained) for form, _ in self._constraints]
        return np.reshape(rows, (len(rows), self._space.size))

    def _load(self, constrained: ConstrainedSpace) -> Array:
        forces = np.zeros(self._space.size) if self._L is None else _vector(self._L, constrained)
        targets = [assemble(target) for _, target in self._constraints]
        return np.append(forces, targets) if targets else forces

    def _is_current(
        self, system: BorderedSystem, inputs: Inputs, constrained: ConstrainedSpace
    ) -> bool:
        is_same = (
            inputs.equals(system.condensed.inputs)
            and constrained.fixes_the_same(system.condensed.constrained)
            and np.array_equal(self._border(constrained), system.rows)
        )
        return all(self._space.mesh.part.team.gather(is_same))


def _vector(form: CompiledForm, constrained: ConstrainedSpace) -> Array:
    check_facet_integrals(form)
    return constrained.rotate(assemble_vector(form, Inputs(form.described)))


def _apply(action: CompiledForm, system: BorderedSystem, vector: Array) -> Array:
    """The whole matrix times the vector, computed from the form."""
    constrained = system.condensed.constrained
    trial = constrained.rotate(vector[: constrained.space.size], back=True)
    product = constrained.rotate(assemble_vector(action, Inputs(action.described, trial)))
    return system.with_border(product, vector)
