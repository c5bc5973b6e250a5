"""What `gwgform elasticity` reports: a dictionary for JSON, and the same in words."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwgform.arrays import Array
from gwgform.io.evaluate import evaluate
from gwgform.mesh.topology.groups import GroupKey
from gwgform.models.solution import Peak, Solution

FORMAT = 1


def report_of(solution: Solution, supported: list[GroupKey], probes: Array) -> dict[str, Any]:
    moves: Any
    stresses: Any
    moves, stresses = (
        evaluate(solution.smoothed(field), probes) if len(probes) else np.zeros(0)
        for field in (solution.displacement, solution.stress_3d)
    )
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
            for point, move, stress in zip(probes, moves, stresses, strict=True)
        ],
        "reactions": dict(zip(names, _cleaned(forces, largest_force), strict=True)),
        "reaction_moments": dict(zip(names, _cleaned(moments, largest_moment), strict=True)),
        "energy": solution.energy(),
        "estimated_error": solution.estimated_error,
    }


def in_words(report: dict[str, Any], kind: str) -> list[str]:
    lines = [f"{report['cells']} cells, {kind}, {report['unknowns']} facet unknowns"]
    for name, key in (("displacement", "displacement"), ("von Mises stress", "von_mises")):
        peak = report[f"largest_{key}"]
        lines.append(f"largest {name}: {peak['value']:.5g} at {vector_text(peak['at'])}")
    lines.append(f"estimated error of that stress: {report['estimated_error']:.2%}")
    lines.append(f"strain energy: {report['energy']:.5g}")
    for group, force in report["reactions"].items():
        moment = vector_text(report["reaction_moments"][group])
        lines.append(f"reaction on {group}: {vector_text(force)}")
        lines.append(f"  its moment about the origin: {moment}")
    for probe in report["probes"]:
        lines.append(
            f"at {vector_text(probe['at'])}: displacement {vector_text(probe['displacement'])}, "
            f"von Mises {probe['von_mises']:.5g}"
        )
        lines.append(f"  principal stresses: {vector_text(probe['principal_stresses'])}")
    if "frequencies" in report:
        lines.append("frequencies: " + ", ".join(f"{value:.6g}" for value in report["frequencies"]))
    return lines


def vector_text(values: Any) -> str:
    return "(" + ", ".join(f"{value:.5g}" for value in values) + ")"


def _probe(point: Array, move: list[float], stress: Array) -> dict[str, Any]:
    principal = np.linalg.eigvalsh(stress)[::-1]
    return {
        "at": point.tolist(),
        "displacement": move,
        "stress": stress.tolist(),
        "von_mises": float(np.linalg.norm(principal - np.roll(principal, 1)) / np.sqrt(2)),
        "principal_stresses": _cleaned(principal, np.abs(principal).max()),
    }


def _peak(peak: Peak) -> dict[str, Any]:
    return {"value": peak.value, "at": _cleaned(peak.at, 1e-4 * np.abs(peak.at).max())}


def _cleaned(values: Array, size: float) -> Any:
    """Lists, with zeros for what is rounding beside that size."""
    return np.where(np.abs(values) < 1e-9 * size, 0.0, values).tolist()
