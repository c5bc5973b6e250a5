"""The hot spots of a stress: its singular places, and the highest finite peaks beside them.

Each node belongs to the summit that it reaches by climbing, where singular places are infinitely
high. The nodes of a singular place are its *flank*: their stress may be above that of every finite
spot, but it only rises towards the place.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gwgform.arrays import TINY, Array, by_value, connected_parts, norm
from gwgform.models.peaks.basins import summits_of, without_ripples
from gwgform.models.peaks.stress_errors import StressErrors
from gwgform.models.singular_places import SingularPlace
from gwgform.models.smoothed_stress import SmoothedStress

# An error may be the first multiple of its estimate; and the second, if the cell is far too coarse.
MARGIN, _SAFETY = 2, 4
# A finite spot is listed if its true stress might reach this share of the highest one's.
RIVAL = 0.9
# The discrete stress has ripples of about its error, each way.
_RIPPLE = 2
# A stress below this share of the level needs no more digits than one of that size.
_SMALL = 0.1
# The two rings of cells round a point reach so many diameters.
_NEAR = 2
# A cell resolves a fillet if its diameter is below about the radius.
RESOLVED = 1.0

IN_DOUBT = "at a kink of a face whose shape the mesh cannot tell"


@dataclass(frozen=True, eq=False)
class HotSpot:
    """A local maximum of the smoothed von Mises stress, or a place where it has no finite value.

    Attributes:
        value: the computed stress. At a singular place it says more of the mesh than of the part.
        at: the point (dim,).
        estimated_error: a share of the value. At a singular place it is 1.
        is_singular: whether the true stress grows without end there.
        cause: the reason in words, such as "in a sharp inner corner"; None for a finite spot.
        points: (n, dim), the vertices of a singular edge; otherwise `at` alone.
    """

    value: float
    at: Array
    estimated_error: float
    is_singular: bool
    cause: str | None
    points: Array = field(repr=False)
    # The node of the smoothed stress that stands for it.
    summit: int = field(repr=False)


class Survey:
    """It finds the hot spots of one stress.

    Args:
        stress, errors: the smoothed stress, and its errors.
        places: where the true stress is singular, or has no single value.
        outside: nodes that count as singular, and are not listed: those on the cut of a patch.

    Attributes:
        finite, singular: the spots, the highest first. The latter include those `IN_DOUBT`.
        summits: (nodes,), the summit of each node.
        is_flank: (nodes,), True if that is a singular place.
        excess: (nodes,), the share by which each node, with `MARGIN` times its error, may exceed
            its spot. It is 0 on flanks, and where the spot is not listed.
        level: the stress that matters, which is that of the highest finite spot if there is one.
    """

    def __init__(
        self,
        stress: SmoothedStress,
        errors: StressErrors,
        places: Sequence[SingularPlace],
        outside: Array | None = None,
    ) -> None:
        self.stress, self.errors = stress, errors
        self._rows, values = stress.nodes.of_cells, stress.von_mises
        unbounded = [place for place in places if not place.is_bounded]
        on_places = [self._nodes_on(place) for place in unbounded]
        self.is_singular = np.zeros(len(values), bool)
        for nodes in [*on_places, *([] if outside is None else [outside])]:
            self.is_singular[nodes] = True
        self.summits = self._find_summits()
        self.is_flank = self.is_singular[self.summits]

        self._errors = errors.of_nodes.copy()
        for place in (place for place in places if place.is_bounded):
            self._allow_for_jump(place)
        self.bounds = values + _SAFETY * self._errors

        self.excess, self.level = np.zeros(len(values)), self._mean_stress()
        self.finite = self._finite_spots()
        self._places = {
            self._singular_spot(place, nodes): place
            for place, nodes in zip(unbounded, on_places, strict=True)
        }
        self.singular = _highest_first(list(self._places))

    @property
    def spots(self) -> list[HotSpot]:
        return _highest_first([*self.singular, *self.finite])

    def sizes_of(self, stresses: Array) -> Array:
        """Return the sizes (n,) against which the errors of tensors (n, 3, 3) are measured."""
        return np.maximum(np.abs(stresses).max(axis=(1, 2)), max(_SMALL * self.level, TINY))

    def cells_at(self, is_chosen: Array) -> Array:
        """Return True for the cells that have one of the chosen nodes."""
        return self._rows.reduce(np.logical_or, is_chosen[self._rows.values])

    def cells_near(self, points: Array) -> Array:
        """Return True for the two rings of cells round some points (dim, n)."""
        from scipy.spatial import KDTree  # slow to import

        cells = self.stress.nodes.mesh.cells
        return KDTree(points.T).query(cells.centroid.T)[0] < _NEAR * cells.diameter

    def place_of(self, spot: HotSpot) -> SingularPlace:
        return self._places[spot]

    def cells_round(self, node: int) -> Array:
        return self._rows.owners[self._rows.values == node]

    def _nodes_on(self, place: SingularPlace) -> Array:
        """Return the nodes that are nearest to the points of a place, in all materials."""
        nodes = self.stress.nodes
        near = np.unique(self._rows.take(place.cells).values)
        nearest = [
            near[norm(nodes.points[:, near] - point[:, None]).argmin()] for point in place.points.T
        ]
        return near[np.isin(nodes.sites[near], nodes.sites[nearest])]

    def _find_summits(self) -> Array:
        values = self.stress.von_mises
        heights = np.where(self.is_singular, np.inf, values)
        summits = summits_of(heights, self._rows)
        ripples = np.where(self.is_singular, -1, _RIPPLE * self.errors.of_nodes)
        is_summit = summits_of(values, self._rows) == np.arange(len(values))
        is_coarse = np.zeros(len(values), bool)
        is_coarse[self._rows.values[self.errors.coarseness[self._rows.owners] > RESOLVED]] = True
        # A fillet is a spot of its own, even if the mesh is too coarse to show a summit there.
        for notch in self._notches():
            top = notch[values[notch].argmax()]
            if is_summit[top] or is_coarse[notch].any():
                summits[notch[~np.isin(summits[notch], notch)]] = top
                summits[top], ripples[top] = top, -1
        return without_ripples(summits, heights, self._rows, ripples)

    def _notches(self) -> list[Array]:
        """Return the nodes of each connected hollow face that touches no singular place."""
        nodes, owners = self._rows.values, self._rows.owners
        is_on = self.errors.is_hollow[nodes] & (self.errors.coarseness[owners] > 0)
        hollow, numbers = np.unique(nodes[is_on], return_inverse=True)
        if not len(hollow):
            return []
        is_same_cell = np.diff(owners[is_on]) == 0
        links = np.stack([numbers[:-1], numbers[1:]])[:, is_same_cell]
        parts = (hollow[own] for _, own in by_value(connected_parts(links, len(hollow))))
        return [notch for notch in parts if not self.is_singular[notch].any()]

    def _allow_for_jump(self, place: SingularPlace) -> None:
        """Where the stress jumps, the misfits stay as large as the jump on every mesh.

        But polynomials overshoot at a jump. So unless there is a summit or a fillet nearby, the
        cells' own largest stress is taken as the bound.
        """
        rows, values = self._rows, self.stress.von_mises
        cells = np.union1d(place.cells, np.flatnonzero(self.cells_near(place.points)))
        nodes = np.unique(rows.take(cells).values)
        bound = self.stress.own_von_mises[rows.positions(cells)].max()
        if bound < values[self.summits[nodes]].max() and not self.errors.coarseness[cells].any():
            self._errors[nodes] = np.minimum(
                self._errors[nodes], (bound - values[nodes]).clip(0) / _SAFETY
            )

    def _mean_stress(self) -> float:
        rows = self._rows
        means = rows.reduce(np.add, self.stress.von_mises[rows.values]) / rows.sizes
        return float(np.average(means, weights=self.stress.nodes.mesh.cells.measure))

    def _finite_spots(self) -> list[HotSpot]:
        """List the spots that might be the highest. One below the mean stress is not hot."""
        values, spots = self.stress.von_mises, []
        self.level = max(self.level, values[~self.is_flank].max(initial=0))
        might_lead = ~self.is_flank & (self.bounds >= RIVAL * self.level) & (self.bounds > 0)
        members = np.flatnonzero(np.isin(self.summits, self.summits[might_lead]))
        for _, own in by_value(self.summits[members]):
            nodes = members[own]
            summit = int(nodes[values[nodes].argmax()])
            value, at = self.stress.highest(nodes)
            errors, deficits = self._errors[nodes], values[summit] - values[nodes]
            # What was found between the nodes rests on the fit alone, and is less sure.
            errors[nodes == summit] += (value - values[summit]) / _SAFETY
            # A lower node counts as far as its bound is above the summit.
            likely = errors - deficits / _SAFETY
            size = max(value, _SMALL * self.level)
            self.excess[nodes] = np.maximum(likely, MARGIN * errors - deficits).clip(0) / size
            error = float(likely.max() / size)
            spots.append(HotSpot(value, at, error, False, None, at[None], summit))
        return _highest_first(spots)

    def _singular_spot(self, place: SingularPlace, nodes: Array) -> HotSpot:
        values = self.stress.von_mises
        summit = int(nodes[values[nodes].argmax()])
        # Smoothing may have moved the largest stress of the body a little off its place.
        value = float(values[summit])
        if (with_peak := self.summits[values.argmax()]) in nodes:
            value = self.stress.highest(np.flatnonzero(self.summits == with_peak)).value
        cause = IN_DOUBT if place.is_in_doubt else place.cause
        at = (
            place.points[:, 0]
            if place.points.shape[1] == 1
            else self.stress.nodes.points[:, summit]
        )
        return HotSpot(value, at, 1.0, not place.is_in_doubt, cause, place.points.T, summit)


def _highest_first(spots: list[HotSpot]) -> list[HotSpot]:
    return sorted(spots, key=lambda spot: -spot.value)
