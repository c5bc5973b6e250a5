"""What a solution says of its own peak stress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gwgform.arrays import Array, point_text
from gwgform.io.evaluate import evaluate
from gwgform.mesh.probes import locate
from gwgform.mesh.shape.true_faces import true_faces
from gwgform.models.peaks.hot_spots import HotSpot, Survey
from gwgform.models.peaks.stress_errors import StressErrors
from gwgform.models.reactions import Reactions
from gwgform.models.singular_places import SingularPlace
from gwgform.models.singular_places.place import POINT_LOAD
from gwgform.models.singular_places.wedge import NEGLIGIBLE
from gwgform.models.smoothed_stress import SmoothedStress

# A solver leaves less than this share of the peak where the true stress is zero.
_ROUNDING = 1e-7

SHAPE_CURE = "Mesh the part with order 2 or finer there, or give the CAD file."


def stressed_places(
    places: list[SingularPlace],
    stress: SmoothedStress,
    errors: StressErrors,
    reactions: Callable[[], Reactions],
) -> list[SingularPlace]:
    """Return the places that the present loads do make singular.

    A stress that grows like r^-a leaves misfits of about a times its size, on any mesh. So a place
    without them is idle, such as a crack along a uniform tension; and so is a pin without a force.
    """
    values, rows = stress.von_mises, stress.nodes.of_cells

    def is_stressed(place: SingularPlace) -> bool:
        size = values[rows.take(place.cells).values].max(initial=0)
        # A point load is singular however small it is.
        least = max(NEGLIGIBLE / 4 * size * (place.cause != POINT_LOAD), _ROUNDING * values.max())
        if place.support:
            is_point = place.points.shape[1] == 1
            if reactions().largest_traction(place.support, place.cells, is_point) <= least:
                return False
        return bool(errors.of_cells[place.cells].max(initial=0) > least)

    return list(filter(is_stressed, places))


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The hot spots with their final estimates.

    Attributes:
        pollution: the share of each stress that errors in the rest of the body may add to its own.
    """

    survey: Survey
    spots: list[HotSpot]
    pollution: float

    def error_of_peak(self) -> float:
        """Return the error of the highest spot, or how far above it a lower one might reach."""
        if not self.spots or not self.spots[0].value:
            return 0.0
        top = self.spots[0]
        reaches = [s.value * (1 + s.estimated_error) for s in self.spots if s.cause is None]
        return max(top.estimated_error, max(reaches, default=0) / top.value - 1)

    def errors_at(self, points: Array) -> Array:
        return local_errors_at(self.survey, points) + self.pollution

    def cautions(self) -> Iterator[str]:
        """Yield a warning for each reason not to take the peak as it stands."""
        if self.spots and (top := self.spots[0]).is_singular:
            yield (
                f"The peak stress near {point_text(top.at)} is {top.cause}. It is singular there, "
                "and would grow without end on finer meshes. Round the corner or spread the "
                "support, or read the stress at a finite hot spot or at a probe some way off."
            )
        if (place := self._hot_place_in_doubt()) is not None:
            yield (
                f"The mesh has too few nodes to tell the shape near {point_text(place)}, where the "
                f"stress is high. {SHAPE_CURE}"
            )

    def _hot_place_in_doubt(self) -> Array | None:
        """Return a point of a face whose shape is unknown, and where the stress may be highest."""
        survey, mesh = self.survey, self.survey.stress.nodes.mesh
        if not self.spots:
            return None
        facets = np.flatnonzero(true_faces(mesh).is_in_doubt)
        is_hot = survey.cells_at(survey.bounds >= survey.level)[mesh.facet_cells[0, facets]]
        if is_hot.any():
            return mesh.facets.centroid[:, facets[is_hot.argmax()]]
        return None


def plain_verdicts(survey: Survey) -> Verdicts:
    """Return the verdicts of one solve.

    By Galerkin orthogonality, what the rest of the body adds to the error of a stress is about the
    square of the relative error in energy.
    """
    stress = survey.stress
    rows, measures = stress.nodes.of_cells, stress.nodes.mesh.cells.measure
    squares = rows.reduce(np.add, stress.von_mises[rows.values] ** 2) / rows.sizes
    total = measures @ (squares + survey.errors.in_cells**2)
    pollution = float(measures @ survey.errors.in_cells**2 / total) if total else 0.0
    spots = [
        spot if spot.cause else replace(spot, estimated_error=spot.estimated_error + pollution)
        for spot in survey.spots
    ]
    return Verdicts(survey, spots, pollution)


def local_errors_at(survey: Survey, points: Array) -> Array:
    """Return the relative errors (n,) of the stress at points (n, dim), without pollution."""
    if not len(points):
        return np.zeros(0)
    mesh = survey.stress.nodes.mesh
    touches = locate(mesh, points)
    weights = mesh.cells.diameter[touches.cells] ** -2.0  # as in smoothing
    errors = np.bincount(touches.points, weights * survey.errors.of_cells[touches.cells])
    means = errors / np.bincount(touches.points, weights)
    shares = means / survey.sizes_of(evaluate(survey.stress.tensor, points))
    # As far as this mesh can tell, a point in a cell at a singular place is on that place.
    is_singular = (
        np.bincount(touches.points, survey.cells_at(survey.is_singular)[touches.cells]) > 0
    )
    return np.where(is_singular, np.maximum(shares, 1), shares)
