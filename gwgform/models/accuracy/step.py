"""One solve on the way to an accuracy, and the evidence that it adds to the solve before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gwgform.arrays import TINY, Array, norm
from gwgform.io.evaluate import evaluate
from gwgform.mesh.probes import locate
from gwgform.models.accuracy import marking
from gwgform.models.accuracy.influence import Respond, Target, influences, pollution_of
from gwgform.models.peaks.hot_spots import MARGIN, HotSpot, Survey
from gwgform.models.peaks.verdicts import Verdicts, local_errors_at
from gwgform.models.smoothed_stress import as_tensors, von_mises
from gwgform.models.solution import Solution

# The share of the error that a step leaves is read from the indicators, within these limits. A
# change may be small by chance, so splitting is never trusted to leave less than this.
_LEFT_BY_SPLITTING = 1 / 3
# Near a small fillet, one more degree leaves this share.
_LEFT_BY_DEGREE = 3 / 5
# This keeps the remainder finite.
_MOST_LEFT = 2 / 3
# The shares of a tolerance that splitting leaves to these two. They aim low, since a near miss
# costs a whole solve.
_FOR_LOCAL_ERRORS, _FOR_POLLUTION = 0.5, 0.3
# Splitting a cell takes away this much of a smooth stress's error, and none of a singular one's.
_SMOOTH_GAIN = 4
# So many of the highest singular places are put to that test.
_MOST_TESTED = 10
# In 3D, the dual load also acts on neighbouring cells that reach this share of the spot's stress.
# On a single sliver, it would mostly measure the noise of the next ones.
_CORE = 0.9


class Step:
    """A solution with the estimates for its *targets*: the finite spots, and then the probes.

    An *indicator* is what one solve says of its own error: the local estimate and the pollution,
    which each have a margin and add as squares.
    The *remainder* is what the change since the solve before says: if a step leaves the share q of
    the error, it leaves q / (1 - q) times the change. The estimate is the larger of the two.

    Args:
        solution, respond: the solve.
        probes: (n, dim).
        on_flanks: the relative error that may stay on flanks.
        before: the step before, or None.
        parents: (cells,), the cell of that step which holds each cell of this one.

    Attributes:
        surprise: how many times the largest remainder exceeds the indicator, but at least 1.
        indicator: the largest among the targets.
        estimates: (targets,).
    """

    def __init__(
        self,
        solution: Solution,
        respond: Respond,
        probes: Array,
        on_flanks: float,
        before: Step | None,
        parents: Array,
    ) -> None:
        self.solution, self.survey = solution, solution._survey
        mesh, survey = solution.mesh, self.survey
        self._at_probes = np.zeros((0, 3, 3))
        if len(probes):
            self._at_probes = evaluate(survey.stress.tensor, probes)
        self.targets = [*map(self._of_spot, survey.finite), *self._of_probes(probes)]
        self._hiding = marking.hiding_spots(survey, on_flanks)

        self._influence = influences(solution, respond, self.targets)
        self.pollution = pollution_of(self._influence, mesh.cells.centroid, self.targets)
        of_spots = [
            survey.excess[survey.summits == survey.summits[spot.summit]].max()
            for spot in survey.finite
        ]
        self._local = np.append(of_spots, MARGIN * local_errors_at(survey, probes))
        self.indicator = float(np.hypot(self._local.max(initial=0), self.pollution))

        self._remainders = np.zeros(len(self.targets))
        self._is_growing = np.zeros(mesh.num_cells, bool)
        if before is not None:
            self._compare(before, parents)
        self.surprise = max(float(self._remainders.max(initial=0)) / max(self.indicator, TINY), 1)
        self.estimates = np.maximum(np.hypot(self._local, self.pollution), self._remainders)

    @property
    def is_clear(self) -> bool:
        """Whether no further spot can hide on a flank."""
        return not self._hiding.any()

    def at_targets(self, values: Array) -> Array:
        """Return the largest of the values (cells,) round each target."""
        return np.array([values[target.cells].max() for target in self.targets])

    def verdicts(self, estimates: Array) -> Verdicts:
        """Return the hot spots with these estimates for the targets."""
        pairs = zip(self.survey.finite, estimates, strict=False)
        finite = [replace(spot, estimated_error=float(error)) for spot, error in pairs]
        spots = sorted([*self.survey.singular, *finite], key=lambda spot: -spot.value)
        return Verdicts(self.survey, spots, self.pollution)

    def marks(self, tolerance: float) -> Array:
        """Return True for the cells to split, so that the estimates fall below the tolerance."""
        for_local = _FOR_LOCAL_ERRORS * tolerance
        marks = marking.for_hot_spots(self.survey, for_local)
        if self.pollution > for_local:
            marks |= marking.for_pollution(self._influence, _FOR_POLLUTION * tolerance)
        for index, target in enumerate(self.targets):
            if max(self._local[index], self._remainders[index]) > for_local:
                marks[target.touching] = True
        return marks | self._hiding | self.unconfirmed()

    def unconfirmed(self) -> Array:
        """Return True for one cell at each singular place whose growth has not yet been seen."""
        marks, errors = np.zeros(len(self._is_growing), bool), self.survey.errors.of_cells
        for spot in self.survey.singular[:_MOST_TESTED]:
            if spot.is_singular and not self._is_growing[self.survey.place_of(spot).cells].any():
                cells = self.survey.cells_round(spot.summit)
                marks[cells[errors[cells].argmax()]] = True
        return marks

    def _of_spot(self, spot: HotSpot) -> Target:
        """The derivative of the von Mises stress s is 3/2 times the deviator over s."""
        survey = self.survey
        stress = as_tensors(survey.stress.values[spot.summit])
        deviator = stress - np.trace(stress) / 3 * np.eye(3)
        cells = touching = survey.cells_round(spot.summit)
        if self.solution.mesh.dim == 3:
            theirs = survey.stress.nodes.of_cells.take(touching).values
            is_core = np.bincount(theirs, minlength=len(survey.summits)) > 0
            is_core &= survey.stress.von_mises >= _CORE * survey.stress.von_mises[spot.summit]
            cells = np.flatnonzero(survey.cells_at(is_core))
        return Target(spot.at, touching, cells, 1.5 * deviator / spot.value**2)

    def _of_probes(self, probes: Array) -> list[Target]:
        touches, targets = locate(self.solution.mesh, probes), []
        sizes = self.survey.sizes_of(self._at_probes)
        for index, stress in enumerate(self._at_probes):
            direction = stress / max(float(np.linalg.norm(stress)), TINY) / sizes[index]
            cells = touches.cells[touches.points == index]
            targets.append(Target(probes[index], cells, cells, direction))
        return targets

    def _compare(self, before: Step, parents: Array) -> None:
        changes = [self._change_of(spot, before.survey, parents) for spot in self.survey.finite]
        of_probes = np.abs(self._at_probes - before._at_probes).max(axis=(1, 2))
        changes += list(of_probes / self.survey.sizes_of(self._at_probes))
        is_raised = before.solution._model.degree < self.solution._model.degree
        least = _LEFT_BY_DEGREE if is_raised else _LEFT_BY_SPLITTING
        left = np.clip(self.indicator / max(before.indicator, TINY), least, _MOST_LEFT)
        self._remainders = np.array(changes) * left / (1 - left)

        is_split = np.bincount(parents)[parents] > 1
        errors, old_errors = self.survey.errors.of_cells, before.survey.errors.of_cells[parents]
        has_not_fallen = _SMOOTH_GAIN * errors > old_errors
        self._is_growing = np.where(is_split, has_not_fallen, before._is_growing[parents])

    def _change_of(self, spot: HotSpot, before: Survey, parents: Array) -> float:
        """Return the relative change at a spot's summit; or that of its value, if that is less.

        Along a ridge, the highest point moves from step to step while its value settles.
        """
        stress, cell = self.survey.stress, parents[self.survey.cells_round(spot.summit)[:1]]
        point = stress.nodes.points[:, spot.summit, None]
        there = von_mises(before.stress.in_cells(cell, point[:, None])).item()
        nodes = before.stress.nodes.of_cells[cell[0]]
        summit = before.summits[nodes[norm(before.stress.nodes.points[:, nodes] - point).argmin()]]
        values = [old.value for old in before.finite if before.summits[old.summit] == summit]
        changes = [there - stress.von_mises[spot.summit], *(old - spot.value for old in values)]
        return float(np.abs(changes).min() / spot.value)
