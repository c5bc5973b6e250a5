"""What `gwgform elasticity` says: its summary, and the errors of a model in terms of flags."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gwgform.errors import FormError, SolverError
from gwgform.models.free_motions import FreeToMove
from gwgform.models.materials import MissingConstant

# The summary names so many singular places, and so many finite spots.
_MOST_NAMED = 4


@contextmanager
def naming_flags() -> Iterator[None]:
    """Reword the errors that advise a Python call, so that they name the command's flag."""
    try:
        yield
    except MissingConstant as error:
        cure = f"Give --{error.name}, or {error.name}= among the material's constants."
        raise FormError(f"{error.need} {cure}") from error
    except FreeToMove as error:
        means = "--fix GROUP or fix(group)"
        if axis := error.axis:
            means = f"--fix-{axis} GROUP or --fix GROUP; in Python, fix(group, direction={axis!r})"
        raise SolverError(error.advising(means)) from error


def echoed_vectors(options: argparse.Namespace, dim: int) -> Iterator[str]:
    """Repeat the vectors of a 2D job, since "1,5" is one and may have been meant as 1.5."""
    given = [("displacement of", group, text) for group, text, axis in options.supports if not axis]
    given += [
        (f"{name} on", group, text)
        for name in ("traction", "force")
        for group, text in getattr(options, name)
    ]
    given += [
        (name.replace("_", " "), "", text)
        for name in ("body_force", "gravity")
        for (text,) in getattr(options, name)
    ]
    for what, group, text in given:
        if "," in text and dim == 2:
            parts = ", ".join(part.strip() for part in text.split(","))
            yield f"{what} {group.strip()}".rstrip() + f": the vector ({parts})"


def in_words(report: dict[str, Any], kind: str) -> list[str]:
    lines = [f"{report['cells']} cells, {kind}, {report['unknowns']} facet unknowns"]
    for name, key in (("displacement", "displacement"), ("von Mises stress", "von_mises")):
        peak = report[f"largest_{key}"]
        lines.append(f"largest {name}: {peak['value']:.5g} at {_vector_text(peak['at'])}")
    lines += _of_hot_spots(report)
    lines.append(f"strain energy: {report['energy']:.5g}")
    for group, force in report["reactions"].items():
        moment = _vector_text(report["reaction_moments"][group])
        lines.append(f"reaction on {group}: {_vector_text(force)}")
        lines.append(f"  its moment about the origin: {moment}")
    for probe in report["probes"]:
        lines.append(
            f"at {_vector_text(probe['at'])}: displacement {_vector_text(probe['displacement'])}, "
            f"von Mises {probe['von_mises']:.5g}"
        )
        lines.append(f"  principal stresses: {_vector_text(probe['principal_stresses'])}")
    if "frequencies" in report:
        lines.append("frequencies: " + ", ".join(f"{value:.6g}" for value in report["frequencies"]))
    return lines


def _of_hot_spots(report: dict[str, Any]) -> Iterator[str]:
    spots = report["hot_spots"]
    singular = [spot for spot in spots if spot["cause"]]
    finite = [spot for spot in spots if not spot["cause"]]
    if spots and spots[0]["singular"]:
        yield "estimated error of that stress: unbounded, since it is singular"
    else:
        yield f"estimated error of that stress: {report['estimated_error']:.2%}"
    for spot in singular[:_MOST_NAMED]:
        verdict = "singular" if spot["singular"] else "unknown"
        yield f"{verdict} stress {spot['cause']}: at {_vector_text(spot['at'])}"
    if len(singular) > _MOST_NAMED:
        yield f"  and at {len(singular) - _MOST_NAMED} more places, which --json lists"
    if singular and not finite:
        yield "no finite hot spot: the stress only rises towards those places"
    for place, spot in list(enumerate(finite))[not singular : _MOST_NAMED]:
        yield (
            f"{'further' if place else 'highest finite'} hot spot: {spot['value']:.5g} at "
            f"{_vector_text(spot['at'])}, estimated error {spot['estimated_error']:.2%}"
        )
    if (is_met := report["accuracy_met"]) is not None:
        parts = ["the finite hot spots"] * bool(finite) + ["the probes"] * bool(report["probes"])
        scope = f" for {' and '.join(parts)}" if parts else ""
        yield f"the accuracy is met{scope}" if is_met else "the accuracy is NOT met"


def _vector_text(values: Iterable[float]) -> str:
    return "(" + ", ".join(f"{value:.5g}" for value in values) + ")"
