"""The results that `gwgform elasticity` reports, as a dictionary for JSON."""

import numpy as np

from gwgform.arrays import Array
from gwgform.io.evaluate import evaluate
from gwgform.mesh.topology.groups import GroupKey
from gwgform.models.peaks.hot_spots import HotSpot
from gwgform.models.solution import Peak, Solution

FORMAT = 1
# A component below this share of the largest is what the solver leaves, and is shown as zero.
_ROUNDING = 1e-9
# Coordinates have no error from the solver, so their threshold is lower by this factor.
_FINER_FOR_PLACES = 1e-4


def report_of(solution: Solution, supported: list[GroupKey], probes: Array) -> dict[str, object]:
    fields = solution.displacement, solution.stress_3d
    values = [evaluate(solution.smoothed(field), probes) for field in fields if len(probes)]
    forces = np.array([solution.reaction(group) for group in supported])
    moments = np.array([solution.reaction_moment(group) for group in supported])
    largest_force, names = np.abs(forces).max(initial=0), list(map(str, supported))
    largest_moment = max(largest_force * solution.mesh.cells.extent, np.abs(moments).max(initial=0))
    return {
        "format": FORMAT,
        "cells": solution.mesh.num_cells,
        "unknowns": int(solution.displacement.space.leaves[-1].num_dofs),
        "largest_displacement": _peak(solution.largest_displacement),
        "largest_von_mises": _peak(solution.peak),
        "probes": [
            _probe(point, _cleaned(move, solution.largest_displacement.value), stress)
            for point, move, stress in zip(probes, *values, strict=True)
        ],
        "reactions": dict(zip(names, _cleaned(forces, largest_force), strict=True)),
        "reaction_moments": dict(zip(names, _cleaned(moments, largest_moment), strict=True)),
        "energy": solution.energy(),
        "estimated_error": solution.estimated_error,
        "hot_spots": list(map(_hot_spot, solution.hot_spots)),
        "accuracy_met": solution.accuracy_met,
    }


def _probe(point: Array, move: list[object], stress: Array) -> dict[str, object]:
    principal = np.linalg.eigvalsh(stress)[::-1]
    return {
        "at": point.tolist(),
        "displacement": move,
        "stress": stress.tolist(),
        "von_mises": float(np.linalg.norm(principal - np.roll(principal, 1)) / np.sqrt(2)),
        "principal_stresses": _cleaned(principal, np.abs(principal).max()),
    }


def _hot_spot(spot: HotSpot) -> dict[str, object]:
    verdict = {"estimated_error": spot.estimated_error, "singular": spot.is_singular}
    return _peak(spot) | verdict | {"cause": spot.cause}


def _peak(peak: Peak | HotSpot) -> dict[str, object]:
    return {"value": peak.value, "at": _cleaned(peak.at, _FINER_FOR_PLACES * np.abs(peak.at).max())}


def _cleaned(values: Array, size: float) -> list[object]:
    """Return nested lists, with zeros for what is rounding beside that size."""
    return np.where(np.abs(values) < _ROUNDING * size, 0.0, values).tolist()
