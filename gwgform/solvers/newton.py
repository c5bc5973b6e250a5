"""Newton's method, with steps that are halved until they bring the solution nearer.

A step d solves J(w) d = -F(w). At a trial point w + t d, the *correction* solves with the same
matrix for the new residual. It estimates what is left of the error, and the step is taken if it has
shrunk (Deuflhard's natural monotonicity). No residuals of different equations are ever compared, so
their units do not matter, and a nearly incompressible material does not stall the search.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble_vector
from gwgform.assembly.constrained_space import ConstrainedSpace
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.errors import DataError, SolverError
from gwgform.language.functions import Function
from gwgform.memory import Store
from gwgform.progress import Progress
from gwgform.solvers.driver import Driver

_SHORTEST_STEP = 1e-4
# A step below this share of the solution that brings it no nearer has met the rounding.
_ROUNDING = 1e-7


class Diverged(SolverError):
    """It has the history of `residuals`, and its message without the advice as `cause`."""

    residuals: list[float]
    cause: str


@dataclass(frozen=True)
class NewtonOptions:
    """See `NonlinearProblem`."""

    tolerance: float = 1e-10
    max_iterations: int = 50

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < 1 or self.max_iterations < 1:
            raise SolverError(
                "The tolerance must lie between 0 and 1, and max_iterations be positive."
            )


class Newton:
    """One solve. Its vectors are in the constrained unknowns, followed by the multipliers.

    `residuals` gets the size of the first step and of each correction, over that of the solution.
    The `weights` of the fields in that norm are found at the first step, unless they are given.
    """

    def __init__(
        self,
        residual: CompiledForm,
        tangent: Driver,
        w: Function,
        options: NewtonOptions,
        weights: Array | None,
    ) -> None:
        self._form, self._tangent, self._w, self._options = residual, tangent, w, options
        self._constrained: ConstrainedSpace = tangent.constrained_space()
        self._rows, self._targets = tangent.border(self._constrained), tangent.targets()
        self._steady, self.weights = Store(), weights
        self.residuals: list[float] = []
        self.iterations = 0

    def run(self) -> None:
        """Leave the solution in w; or raise, with w as it was."""
        start = self._w.stored()
        self._tangent.steady = Store()
        try:
            with Progress() as progress:
                self._iterate(start, progress)
        except BaseException:
            self._w.store(start)
            raise
        finally:
            self._tangent.steady = None

    def _iterate(self, start: Array, progress: Progress) -> None:
        point = np.append(self._constrained.in_new_unknowns(start), np.zeros(len(self._rows)))
        first, tolerance = point, self._options.tolerance
        if (load := self._load_at(point)) is None:
            raise self._failure("The residual is NaN or infinite at the start")
        while self.iterations < self._options.max_iterations:
            self.iterations += 1
            step = self._step(point, load)
            length = self._norm(step)
            size = max(self._norm(first), self._norm(point + step)) or 1
            self.residuals = self.residuals or [length / size]
            if not (found := self._search(point, step, length, length <= _ROUNDING * size)):
                raise self._failure("No step along Newton's direction brings the solution nearer")
            point, load, correction = found
            left = self._norm(correction)
            self.residuals.append(left / size)
            is_stalled = length <= _ROUNDING * size and left > length / 2
            if left <= tolerance * size or is_stalled:
                self._move_to(point + correction)
                return
            share = np.clip(np.log(left / size) / np.log(tolerance), 0, 1)
            progress.update(share, f"Newton step {self.iterations}, error {left / size:.0e}")
        raise self._failure(f"Newton's method has not converged after {self.iterations} steps")

    def _step(self, point: Array, load: Array) -> Array:
        try:
            return self._tangent.solve_for(self._constrained, load, self._gaps_at(point))
        except DataError as error:
            cause = f"The tangent has no value at step {self.iterations}. {error}"
            raise self._failure(cause.removesuffix(".")) from error
        except SolverError as error:
            cause = f"The tangent of step {self.iterations} could not be solved. {error}"
            raise self._failure(cause.removesuffix(".")) from error

    def _search(
        self, point: Array, step: Array, length: float, is_tiny: bool
    ) -> tuple[Array, Array, Array] | None:
        """The new point, its load and its correction."""
        share = 1.0
        while share > _SHORTEST_STEP:
            trial = point + share * step
            if (load := self._load_at(trial)) is not None:
                correction = self._tangent.solve_roughly(load, self._gaps_at(trial))
                if is_tiny or self._norm(correction) <= (1 - share / 4) * length:
                    return trial, load, correction
            share /= 2
        return None

    def _move_to(self, point: Array) -> None:
        self._w.store(self._constrained.rotate(point[: self._w.space.size], back=True))

    def _load_at(self, point: Array) -> Array | None:
        """Minus the residual; None where that is not finite, as in a cell turned inside out."""
        self._move_to(point)
        try:
            residual = assemble_vector(
                self._form, Inputs(self._form.described, steady=self._steady)
            )
        except (DataError, SolverError):
            return None
        unknowns, multipliers = np.split(point, [len(residual)])
        forces = self._constrained.rotate(residual) + multipliers @ self._rows
        load = -np.append(forces, self._w.space.product(self._rows, unknowns) - self._targets)
        return load if self._w.space.mesh.part.team.sum(np.abs(load).max()) < 1e150 else None

    def _gaps_at(self, point: Array) -> Array:
        """What the fixed unknowns lack of their values."""
        constrained = self._constrained
        return (constrained.values - point[: len(constrained.values)]) * constrained.fixed

    def _norm(self, vector: Array) -> float:
        if self.weights is None:
            self.weights = self._field_weights()
        return float(np.linalg.norm(self.weights * self._w.space.field_norms(vector)))

    def _field_weights(self) -> Array:
        """The root of each field's stiffness, by itself or through the fields before it."""
        space = self._w.space
        fields = space.field_of_unknowns()
        if (count := fields.max() + 1) == 1:
            return np.ones(1)
        probe = np.sin(np.arange(space.size) ** 1.5) * ~self._constrained.fixed
        space.share_with_ghosts(probe)
        sizes = np.maximum(space.field_norms(probe), 1e-300)
        images = (self._tangent.times(probe * (fields == field)) for field in range(count))
        blocks = np.array([space.field_norms(image) for image in images]) / sizes[:, None]
        weights = np.zeros(count)
        for field in np.argsort(blocks.diagonal() == 0, kind="stable"):
            through = np.sqrt(blocks[field] * blocks[:, field])[weights > 0] / weights[weights > 0]
            weights[field] = max([np.sqrt(blocks[field, field]), *through]) or 1
        return weights

    def _failure(self, cause: str) -> Diverged:
        history = ", ".join(f"{residual:.1e}" for residual in self.residuals) or "none yet"
        cause = f"{cause}. The relative residuals were: {history}."
        advice = "The function is left as it was. Start nearer, or raise the load in steps."
        failure = Diverged(f"{cause} {advice}")
        failure.residuals, failure.cause = self.residuals, cause
        return failure
