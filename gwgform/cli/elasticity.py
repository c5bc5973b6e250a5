"""`gwgform elasticity MESH`: from a mesh file to stresses and a picture."""

import argparse
import json
import logging
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from gwgform.algebra.formulas import parse_formula
from gwgform.arrays import Array
from gwgform.cli.arguments import CONSTANTS
from gwgform.cli.outputs import check_pictures, refuse_to_replace
from gwgform.cli.pictures import draw_results
from gwgform.cli.report import report_of
from gwgform.cli.wording import echoed_vectors, in_words, naming_flags
from gwgform.errors import GwgError, GwgWarning, warn
from gwgform.io.atomic import check_output, save_text
from gwgform.io.readers.read import read_mesh
from gwgform.language.functions import Function
from gwgform.mesh.geometry.quality import is_thin
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import as_points, locate
from gwgform.mesh.topology.groups import GroupKey
from gwgform.models.elasticity import Elasticity, ElasticSolution
from gwgform.models.free_motions import FreeToMove
from gwgform.models.hyperelasticity import Hyperelasticity
from gwgform.models.materials import Material
from gwgform.models.solution import Solution
from gwgform.progress import Progress

# Beyond this gradient of the displacement, the theory of small strains is off by about as much.
_SMALL_STRAIN = 0.1
# Each is the name of an option, and of the method of the model that takes its values.
_LOADS = ("traction", "force", "gravity", "temperature", "pressure", "body_force")
# What is left of the report if the loads have no static solution.
_WITHOUT_STATICS = ("format", "cells", "unknowns", "accuracy_met", "frequencies")


def run(options: argparse.Namespace) -> int:
    outputs = _outputs(options)
    with (
        naming_flags(),
        Progress() as progress,
        _noting_warnings() as notes,
        _saying_steps(progress),
    ):
        progress.update(0, "reading")
        mesh = read_mesh(options.mesh, merge=options.merge, size=options.size, glue=options.glue)
        model, supported = _model(mesh, options)
        probes = as_points([_numbers(text) for (text,) in options.probe], mesh.dim)
        locate(mesh, probes)
        progress.update(0.1, f"solving on {mesh.num_cells} cells", 0.8)
        frequencies, shapes = (None, []) if options.modes is None else model.modes(options.modes)
        static = _solve(model, options, probes)
        solution = static or _at_rest(model)
        progress.update(0.8, "writing")
        report = report_of(solution, supported, probes)
        if not options.large_strain and (gradient := solution.largest_gradient()) > _SMALL_STRAIN:
            warn(
                f"The displacements are too large for small strain: strains or rotations reach "
                f"{gradient:.2g}. Check the units and the loads, or use --large-strain."
            )
        if frequencies is not None:
            report["frequencies"] = frequencies.tolist()
        kind = "3D" if mesh.dim == 3 else f"plane {model.plane}".replace("plane axi", "axi")
        lines = in_words(report, kind)
        if static is None:  # the zeros of rest would pass for the effect of the loads
            report, lines = {key: report[key] for key in _WITHOUT_STATICS}, [lines[0], lines[-1]]
        summary = [*echoed_vectors(options, mesh.dim), *lines]
        modes = {f"mode_{i}": solution.on_its_mesh(u.interior) for i, u in enumerate(shapes, 1)}
        solution.write(outputs[0], **modes)
        progress.update(0.9, "drawing")
        draw_results(solution, modes, options, [*summary, *(f"warning: {note}" for note in notes)])
        if options.json:
            save_text(json.dumps(report | {"warnings": notes}, indent=1) + "\n", options.json)
    print(*summary, "wrote " + " and ".join(map(str, outputs)), sep="\n")
    if solution.was_interrupted:
        raise KeyboardInterrupt  # so that a script that runs the command stops too
    return 0


def _outputs(options: argparse.Namespace) -> list[Path]:
    """Return the paths of the output files, which are checked before anything is computed."""
    result = check_output(options.output or f"{options.mesh.stem}-result.vtu", ".vtu")
    report = [check_output(options.json)] if options.json else []
    refuse_to_replace(options.mesh, [result, *report])
    return [result, *check_pictures(options.mesh, options.png, options.html), *report]


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Show each warning once, and collect their texts in the list that is yielded."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *arguments: Any) -> None:
            if str(message) not in notes:
                notes.append(str(message))
                show(message, *arguments)

        warnings.simplefilter("always", GwgWarning)
        warnings.showwarning = cast(Any, note)
        yield notes


@contextmanager
def _saying_steps(progress: Progress) -> Iterator[None]:
    """Print what the library logs, which is a line for each step towards an accuracy."""

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            progress.say(f"gwgform: {record.getMessage()}")

    log, lines = logging.getLogger("gwgform"), Lines()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(lines)
    try:
        yield
    finally:
        log.removeHandler(lines)
        log.setLevel(level)


def _solve(model: Any, options: argparse.Namespace, probes: Array) -> Solution | None:
    """Return the static solution; or None, with a warning, if the body has only its modes."""
    if options.modes is not None and not _is_loaded(options):
        if options.accuracy is not None:
            warn("--accuracy is for stresses, and there is no load. It does not refine for modes.")
        return _at_rest(model)
    try:
        if options.accuracy is None:  # large strains take neither an accuracy nor its probes
            return model.solve(solver=options.solver)
        return model.solve(accuracy=options.accuracy, probes=probes, solver=options.solver)
    except FreeToMove as error:
        if options.modes is None:
            raise
        warn(
            f"{error.motion} So no static displacement or stress was computed, and the files show "
            "it at rest. The frequencies and modes hold, since they do not depend on the loads. "
            f"For stresses, add a support with --fix{f'-{error.axis}' if error.axis else ''} GROUP."
        )
        return None


def _is_loaded(options: argparse.Namespace) -> bool:
    """Whether there is a load, or a support that moves."""
    moves = (parse_formula(text).entries for _, text, _ in options.supports)
    return any(getattr(options, name) for name in _LOADS) or any((m != 0).any() for m in moves)


def _at_rest(model: Any) -> Solution:
    return ElasticSolution(model, Function(model.space))


def _model(
    mesh: Mesh, options: argparse.Namespace
) -> tuple[Elasticity | Hyperelasticity, list[GroupKey]]:
    """Return the model, and the groups that have supports."""
    whole = {name: text for name in CONSTANTS if (text := getattr(options, name)) is not None}
    shared = {name: whole[name] for name in ("density", "expansion") if name in whole}
    materials: dict[GroupKey | None, Material] = {None: _material(whole)} if whole != shared else {}
    for group, constants in options.material:
        pairs = (part.partition("=") for part in constants.split(","))
        materials[_key(group, mesh.cell_groups)] = _material(
            shared | {k.strip(): text for k, _, text in pairs}
        )
    if not materials:
        raise GwgError("No material is given. Use --E and --nu, --mu and --lam, or --material.")
    degree = 3 if options.degree is None and _bends_stiffly(mesh, options) else options.degree
    kind = Hyperelasticity if options.large_strain else Elasticity
    model = kind(mesh, materials, plane=options.plane, degree=degree)

    def facets(text: str) -> GroupKey:
        return _key(text, {*mesh.facet_groups, *mesh.line_groups, *mesh.point_groups})

    supports = [(facets(group), text, direction) for group, text, direction in options.supports]
    for group, text, direction in supports:
        model.fix(group, parse_formula(text), direction)
    for name in _LOADS:
        for *groups, text in getattr(options, name):
            getattr(model, name)(*map(facets, groups), parse_formula(text))
    return model, list(dict.fromkeys(group for group, _, _ in supports))


def _bends_stiffly(mesh: Mesh, options: argparse.Namespace) -> bool:
    """Tell whether degree 2 would miss the peak of a thin plate, or lock a plate on lines."""
    keys = (_key(group, mesh.line_groups) for group, _, _ in options.supports)
    return is_thin(mesh) or any(k in mesh.line_groups and k not in mesh.facet_groups for k in keys)


def _material(texts: dict[str, str]) -> Material:
    numbers = {name: _numbers(text) for name, text in texts.items() if name in CONSTANTS}
    if len(numbers) < len(texts) or any(number.shape for number in numbers.values()):
        raise GwgError('A material has single numbers, as in "E=210e9, nu=0.3" or "mu=1, lam=2".')
    return Material(**{name: float(number) for name, number in numbers.items()})


def _numbers(text: str) -> Array:
    try:
        return parse_formula(text).entries.astype(float)
    except TypeError as error:
        raise GwgError(f"{text!r} must be made of real numbers, without x, y or z.") from error


def _key(text: str, groups: Container[GroupKey]) -> GroupKey:
    text = text.removeprefix(" ") if text.startswith(" -") else text
    return int(text) if text.removeprefix("-").isdecimal() and text not in groups else text
