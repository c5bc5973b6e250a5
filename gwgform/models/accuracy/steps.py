"""Improve a solution step by step, until its finite hot spots and its probes are accurate.

1. The mesh is bent onto its true shape, since no refinement converges on kinks.
2. It is refined at the spots, and wherever it pollutes them, until the accuracy is within reach.
   On a large mesh, patches find out how far, and so save whole solves.
3. The degree is raised in every cell. The change shows what the indicators may have missed.
4. If that is not enough, stages 2 and 3 are repeated; in 3D, refining goes on at the higher degree.

An accuracy is claimed only after stage 3, and only if the indicators and the last change agree.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from time import monotonic
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gwgform.arrays import Array, point_text
from gwgform.errors import FormError, GwgError, warn
from gwgform.memory import available_memory
from gwgform.mesh.probes import as_points, locate
from gwgform.models.accuracy.grading import Model, Refined
from gwgform.models.accuracy.influence import Respond
from gwgform.models.accuracy.patches import scouted
from gwgform.models.accuracy.shape import on_true_shape, too_few_nodes
from gwgform.models.accuracy.step import Step
from gwgform.models.loads import LoadedBody
from gwgform.models.solution import Solution
from gwgform.solvers.linear.options import LinearKeywords

Found = TypeVar("Found", bound=Solution)
# It solves a model, with these options where the user has given none.
Solve = Callable[[Model, LinearKeywords], tuple[Found, Respond]]

# The degree of stage 2, by dimension. A lower one needs more steps than it saves.
_FIRST_DEGREE = {2: 4, 3: 3}
# In 2D, stage 3 is repeated up to this degree.
_HIGHEST_DEGREE = 8
# One more degree takes away about two thirds of a resolved error.
_REACH = 3
# Coarse fillets are split so many more times without a solve. In 3D each time costs fourfold.
_LEVELS_UNSOLVED = {2: 3, 3: 1}
# Splitting gains at most about this factor, so cells with far smaller errors can wait.
_BEST_GAIN = 8
# The search ends after so many steps.
_MOST_STEPS = 30
# It also ends if so many steps, by dimension, have not halved the best estimate. A narrow load
# looks singular until the cells are as small, so only the number for 2D is evidence of that.
_MOST_IDLE_STEPS = {2: 10, 3: 4}
# A stress grows unabated if each gain is above this share of the one before.
_UNABATED = 0.8
# The indicators are never taken to be more than so many times too small.
_MOST_DISTRUST = 4
# In 2D, singular places are first split so many times, which frees the spots close beside them.
_GRADINGS = 3
# In 3D, a flank keeps errors of this share, since it runs along a whole edge.
_ON_SOLID_FLANKS = 0.05
# If the shape uses up more than this share of the accuracy, the rest is not worth the refining.
_MOST_FOR_SHAPE = 0.9
# An iteration may stop at this share of the accuracy, which leaves room for small, thin cells.
_FOR_ITERATIONS = 1e-5
# A solve takes about so many bytes for each entry of its local matrices.
_BYTES_AN_ENTRY = 14

_GROWING = "where it has grown with every refinement"
_INTERRUPTED = "the run was interrupted"

_log = logging.getLogger("gwgform")


def to_accuracy(
    model: Model,
    solve: Solve[Model, Found],
    accuracy: float,
    probes: ArrayLike,
) -> Found:
    """Return the first solution that is good enough; or the best, with a warning that says why."""
    if not isinstance(accuracy, Real) or not 0 < accuracy < 1:
        raise FormError(f"The accuracy is a share such as 0.01, not {accuracy!r}.")
    model.mesh.part.require_whole("An accuracy")
    points = as_points(probes, model.mesh.dim)
    locate(model.mesh, points)
    search = _Search(solve, accuracy, points)
    try:
        obstacle = search.run(model)
    except KeyboardInterrupt:
        if search.best is None:
            raise
        obstacle = _INTERRUPTED
    except (MemoryError, GwgError) as error:
        obstacle = str(error).rstrip(".")
        if isinstance(error, MemoryError):
            obstacle = "a finer solution would not fit in memory"
    solution = search.best or solve(model, {})[0]
    solution.accuracy_met, solution.was_interrupted = obstacle is None, obstacle == _INTERRUPTED
    if obstacle:
        finite = [spot.estimated_error for spot in solution.hot_spots if not spot.cause]
        errors = [*finite, *solution.errors(points)[1:]] if search.error is None else [search.error]
        estimate = (
            f", with an estimated error of {100 * max(errors):.3g}%"
            if errors and not search.doubt
            else ""
        )
        warn(
            f"The accuracy of {100 * accuracy:g}% is not met: {obstacle}. This is the best result "
            f"so far{estimate}."
        )
    return solution


class _Search(Generic[Model, Found]):
    """It keeps the `best` solution so far and its estimated `error`, whatever ends the search."""

    def __init__(self, solve: Solve[Model, Found], accuracy: float, probes: Array) -> None:
        self._solve, self._accuracy, self._probes = solve, accuracy, probes
        self.best: Found | None = None
        self.error: float | None = None
        self._is_raised = self._has_only_raised = False
        self._distrust = 1.0
        self.doubt: str | None = None
        # The first solve keeps all digits, to tell a stress from rounding.
        self._rough: LinearKeywords = {"tolerance": _FOR_ITERATIONS * accuracy}
        self._start, self._estimates, self._peaks = monotonic(), list[float](), list[float]()

    def run(self, given: Model) -> str | None:
        """Return None if the accuracy is met, and otherwise the reason."""
        degree = given.degree
        if not given.has_own_elements:
            degree = max(degree, _FIRST_DEGREE[given.mesh.dim])
        model, ancestors, self._shape = on_true_shape(given, degree, self._accuracy)
        self.doubt = self._shape.doubt
        refined, step = Refined.first(model), self._take(model, None, ancestors, ancestors)
        if step.survey.stress.is_zero:
            return None
        while len(self._estimates) < _MOST_STEPS:
            if step.is_clear and not step.unconfirmed().any() and not step.targets:
                return self.doubt or _nothing_finite(step)
            if self._is_done(step):
                return self.doubt or self._short_of_shape(step)
            if self._is_idle(model.mesh.dim):
                return self.doubt or self._give_up(step)
            refined = self._improved(refined.solved(), step)
            ancestors = ancestors[refined.parents]
            step = self._take(refined.model, step, refined.parents, ancestors)
        return f"{_MOST_STEPS} steps have not reached it"

    def _improved(self, refined: Refined[Model], step: Step) -> Refined[Model]:
        tolerance, dim = self._tolerance(step), refined.model.mesh.dim
        if self._has_only_raised and step.estimates.max(initial=0) > tolerance:
            # The indicators have missed something. So they must get smaller by that much; and in
            # 2D, where it is cheap, stage 3 is repeated afterwards.
            self._distrust = min(self._distrust * step.surprise, _MOST_DISTRUST)
            if dim == 2 and refined.model.degree < _HIGHEST_DEGREE:
                self._is_raised = self._has_only_raised = False
                return refined.split(step.marks(tolerance / self._distrust))
        self._has_only_raised = False
        if dim == 2 and len(self._estimates) == 1 and step.survey.singular:
            points = np.array([spot.at for spot in step.survey.singular])
            marks = step.marks(max(tolerance, step.indicator / _BEST_GAIN))
            return refined.split(marks, _LEVELS_UNSOLVED[dim]).graded_towards(points, _GRADINGS)

        tolerance /= self._distrust
        is_near = step.is_clear and step.indicator <= _REACH * tolerance
        # In 3D, splitting costs so much more that the degree goes first.
        if not self._is_raised and (is_near or dim == 3):
            self._is_raised = True
            if refined.model.has_own_elements:  # they have no degree to raise
                return refined.split(np.ones(len(refined.levels), bool))
            refined = refined.raised()
            if is_near:
                self._has_only_raised = True
                return refined.split(step.unconfirmed())
        marks = step.marks(max(tolerance, step.indicator / _BEST_GAIN))
        refined = refined.split(marks, _LEVELS_UNSOLVED[dim])
        if is_near:
            return refined
        return scouted(refined, step, _REACH * tolerance, lambda m: self._solve(m, self._rough)[0])

    def _take(self, model: Model, before: Step | None, parents: Array, ancestors: Array) -> Step:
        if _BYTES_AN_ENTRY * _entries(model) > available_memory():
            raise MemoryError
        solution, respond = self._solve(model, {} if before is None else self._rough)
        solution._ancestors = ancestors
        self.best = self.best or solution
        on_flanks = self._accuracy if model.mesh.dim == 2 else max(self._accuracy, _ON_SOLID_FLANKS)
        step = Step(solution, respond, self._probes, on_flanks, before, parents)
        estimates = np.hypot(step.estimates, step.at_targets(self._shape.errors[ancestors]))
        solution._verdicts = step.verdicts(estimates)
        self.best, self.error = solution, float(estimates.max()) if step.targets else None
        self._estimates.append(step.estimates.max(initial=0))
        self._peaks.append(step.survey.level)

        finite = step.survey.finite
        _log.info(
            f"step {len(self._estimates)}: {model.mesh.num_cells} cells of degree {model.degree}, "
            + (f"hot spot {finite[0].value:.5g}, " if finite else "no finite hot spot, ")
            + (f"estimated error {self.error:.2%}, " if self.error is not None else "")
            + f"{monotonic() - self._start:.0f} s"
        )
        return step

    def _is_done(self, step: Step) -> bool:
        """Tell whether the accuracy is met, or only the shape stands in its way."""
        is_complete = self._is_raised and step.targets and step.is_clear
        if not is_complete or step.unconfirmed().any():
            return False
        doubted = 0 if self._has_only_raised else self._distrust * step.indicator
        return bool(max(step.estimates.max(), doubted) <= self._tolerance(step))

    def _tolerance(self, step: Step) -> float:
        """Return what the shape leaves of the accuracy; or all, if that is too little to try."""
        of_shape = step.at_targets(self._shape.errors[step.solution._ancestors]).max(initial=0)
        if of_shape > _MOST_FOR_SHAPE * self._accuracy:
            return self._accuracy
        return float(np.sqrt(self._accuracy**2 - of_shape**2))

    def _short_of_shape(self, step: Step) -> str | None:
        if self.error is None or self.error <= self._accuracy:
            return None
        of_shape = step.at_targets(self._shape.errors[step.solution._ancestors])
        return too_few_nodes(step.targets[of_shape.argmax()].at)

    def _is_idle(self, dim: int) -> bool:
        count = _MOST_IDLE_STEPS[dim]
        earlier, last = (
            [error for error in self._estimates[:-count] if error],
            self._estimates[-count:],
        )
        return bool(earlier) and min(last) > max(min(earlier) / 2, self._accuracy)

    def _give_up(self, step: Step) -> str:
        """Return the reason. A finite spot that has grown unabated is singular after all."""
        gains, place = (
            np.diff(self._peaks)[-_MOST_IDLE_STEPS[2] :],
            step.targets[step.estimates.argmax()].at,
        )
        is_growing = (gains[1:] > _UNABATED * gains[:-1]).all() and (gains > 0).all()
        is_of_spot = step.survey.finite and step.estimates.argmax() == 0
        if not (is_growing and is_of_spot and len(gains) == _MOST_IDLE_STEPS[2]):
            return f"the stress near {point_text(place)} does not settle"
        verdicts = step.solution._verdicts
        index = next(i for i, spot in enumerate(verdicts.spots) if not spot.cause)
        verdicts.spots[index] = replace(
            verdicts.spots[index], estimated_error=1.0, is_singular=True, cause=_GROWING
        )
        return f"the stress near {point_text(place)} is singular, and grows without end"


def _nothing_finite(step: Step) -> str:
    top = step.survey.singular[0]
    return (
        f"the peak stress is singular {top.cause}, and grows without end. There is no finite hot "
        "spot beside it, so give a probe"
    )


def _entries(model: LoadedBody) -> float:
    widths, sides = model.space.widths, model.mesh.cell_facets.sizes
    return float(((widths[False] + widths[True] * sides) ** 2.0).sum())
