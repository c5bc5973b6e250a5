"""Decide for each wedge whether the stress is singular at its tip, and name the cause."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, by_value
from gwgform.models.singular_places import place
from gwgform.models.singular_places.place import CAUSES
from gwgform.models.singular_places.rays import Conditions, Rays
from gwgform.models.singular_places.ridges import Wedges
from gwgform.models.singular_places.wedge import NEGLIGIBLE, Wedge, WedgeLoads
from gwgform.models.supports import ON_AXIS

# A notch that opens by less than this is called a crack.
_CRACK = np.radians(2)
# Wedges share one solve if their angles agree within twice the root of this number times their
# distance from a right angle. In 3D that is at most 2 degrees, and far less near 90 or 180.
_ALIKE = {2: 1e-12, 3: 4e-4}
# A stress that nears its limit like a lower power of r than this is further from it than it looks.
_SLOW = 0.98


class WedgeVerdicts(NamedTuple):
    """For n wedges: the number of the cause, or -1 if there is none; and as in `SingularPlace`."""

    causes: Array
    exponents: Array
    is_bounded: Array


class Judge:
    """It solves one of each set of like wedges, and tests the loads of all."""

    def __init__(self, conditions: Conditions, plane: str, extent: float) -> None:
        self._conditions, self._plane, self._extent = conditions, plane, extent

    def verdicts(self, wedges: Wedges, uncertainties: Array) -> WedgeVerdicts:
        """Judge wedges whose rays may be off by the `uncertainties` (rays, n)."""
        rays = self._conditions.on(wedges, uncertainties)
        is_held = np.einsum("raan->rn", rays.held) > 0
        angles = wedges.regular_angles(uncertainties, is_held)
        n, moduli = angles.shape[1], rays.moduli
        found = WedgeVerdicts(np.full(n, -1), np.zeros(n), np.zeros(n, bool))
        is_bare = ~is_held.any(axis=0) & ~rays.tractions.any(axis=(0, 1))
        is_plain = is_bare & (len(angles) == 2) & (angles[-1] <= np.pi)
        for alike in _alike(np.flatnonzero(~is_plain), angles, moduli, rays.held, wedges.is_closed):
            first = alike[0]
            held = rays.held[..., first]
            wedge = Wedge(angles[:, first], moduli[..., first], held, wedges.is_closed[first])
            # Loads that would fit a wedge within the play of this one do fit.
            play = uncertainties[:, alike].sum(axis=0) + NEGLIGIBLE
            play += np.abs(angles[:, alike] - angles[:, [first]]).sum(axis=0)
            play += np.abs(rays.held[..., alike] - held[..., None]).max(axis=(0, 1, 2))
            own = self._judged(wedge, rays.take(alike), play, wedges.take(alike))
            for whole, part in zip(found, own, strict=True):
                whole[alike] = part
        return found

    def _judged(self, wedge: Wedge, rays: Rays, play: Array, wedges: Wedges) -> WedgeVerdicts:
        values = rays.displacements[0]
        least = play * np.abs(values).max(axis=(0, 1))
        least += NEGLIGIBLE * self._conditions.largest_displacement
        is_torn = wedge.common_vector(values)[1] > least
        if wedge.exponent:
            causes = np.where(is_torn, CAUSES.index(place.TORN), self._causes(wedge, wedges))
            return WedgeVerdicts(
                causes, np.where(is_torn, 1, wedge.exponent), np.zeros_like(is_torn)
            )

        loads = self._loads(wedge, rays)
        jumps, has_logarithm = wedge.misfits(loads) > play
        only_tractions = WedgeLoads(loads.tractions, *(0 * part for part in loads[1:]))
        by_tractions = wedge.misfits(only_tractions) > play
        causes = np.select(
            [is_torn, ~jumps, has_logarithm & by_tractions[1], ~has_logarithm & by_tractions[0]],
            [
                CAUSES.index(place.TORN),
                -1,
                CAUSES.index(place.SHEAR_END),
                CAUSES.index(place.LOAD_END),
            ],
            self._causes(wedge, wedges),
        )
        exponents = 1.0 * is_torn
        if wedge.slowest_approach < _SLOW:
            exponents[causes < 0] = -wedge.slowest_approach
            causes[causes < 0] = CAUSES.index(place.SLOW)
        return WedgeVerdicts(causes, exponents, ~has_logarithm & ~is_torn)

    def _loads(self, wedge: Wedge, rays: Rays) -> WedgeLoads:
        dim, thermal = rays.tractions.shape[1], rays.thermal_strains
        strains = -thermal[:, None, None] * np.eye(dim)[:, :, None]
        dilations = -(2 if self._plane == "stress" else 3) * thermal
        if dim == 3:  # what is prescribed may vary along the edge
            along_edge = wedge.common_vector(rays.displacements[2])[0]
            strains[:, 2] += along_edge / 2
            strains[:, :, 2] += along_edge / 2
            dilations += along_edge[2]
        return WedgeLoads(rays.tractions, rays.displacements[1], strains, dilations)

    def _causes(self, wedge: Wedge, wedges: Wedges) -> Array:
        """Return the number of what a user would see there, among the `CAUSES`."""
        is_held, angle = np.einsum("raa->r", wedge.held) > 0, wedge.angles[-1]
        has_materials = len(wedge.angles) > 2
        if not is_held.any():
            if wedge.is_closed:
                cause = place.MATERIAL_CORNER if has_materials else place.LOAD_END
            elif angle > np.pi:
                cause = place.CRACK if angle > 2 * np.pi - _CRACK else place.INNER_CORNER
            else:
                cause = place.MATERIALS_AT_SURFACE
        elif not (is_held[0] and is_held[-1]) or wedge.is_closed:
            cause = place.SUPPORT_EDGE
        elif has_materials:
            cause = place.MATERIALS_AT_SURFACE
        else:
            cause = place.SUPPORT_EDGE if np.isclose(angle, np.pi) else place.SUPPORT_CORNER
        is_cone = (
            (self._plane == "axisymmetric") & (is_held[0] != is_held[-1]) & (not has_materials)
        )
        is_cone &= wedges.points[0] <= ON_AXIS * self._extent
        return np.where(is_cone, CAUSES.index(place.CONE), CAUSES.index(cause))


def _alike(
    which: Array, angles: Array, moduli: Array, held: Array, is_closed: Array
) -> list[Array]:
    """Divide some of the wedges into sets that can share one solve."""
    if not len(which):
        return []
    n, square = len(is_closed), np.round(angles / (np.pi / 2))
    offsets = np.vstack([angles - square * np.pi / 2, held.reshape(-1, n)]).round(9)
    grades = np.sign(offsets) * np.ceil(np.sqrt(np.abs(offsets) / _ALIKE[held.shape[1]]))
    keys = np.vstack([square, grades + 0.0, moduli.reshape(-1, n), is_closed])[:, which]
    numbers = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    return [which[members] for _, members in by_value(numbers)]
