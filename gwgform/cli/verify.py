"""`gwgform verify FILE`: a patch test and a convergence study of a user's scheme."""

from __future__ import annotations

import argparse
import os
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from gwgform.algebra.derivatives import Vanished
from gwgform.cli.generated_test import source_of_test
from gwgform.cli.plan import PATCH_TOLERANCE, TERMS, TIME_STEPS, Field, Plan, plan_for
from gwgform.errors import GwgError
from gwgform.io.atomic import OutputError, check_output, replacing
from gwgform.io.pictures.figures import PICTURE_SUFFIXES
from gwgform.mesh.mesh import Mesh
from gwgform.verification.convergence import (
    TABLE_SUFFIXES,
    ConvergenceStudy,
    convergence_study,
    time_study,
)
from gwgform.verification.norms import errornorm


def run(options: argparse.Namespace) -> int:
    outputs = [check_output(path, *TABLE_SUFFIXES, *PICTURE_SUFFIXES) for path in options.save]
    outputs += [check_output(options.pytest, ".py")] if options.pytest else []
    for path in filter(Path.exists, outputs):
        if path.samefile(options.file) or not options.force:
            raise OutputError(
                f"{path} exists. Choose another name, or add --force to replace output."
            )

    with _user_code(options.file):
        problem = runpy.run_path(str(options.file))
        plan = plan_for(problem, options)
        study, passed = _check_space(plan, options.norms)
        if "time_order" in problem:
            passed &= _check_time(plan)
        passed &= _report_untested(plan.vanished())

    for path in options.save:
        study.save(path)
    if options.pytest:
        relative = Path(os.path.relpath(options.file.resolve(), options.pytest.resolve().parent))
        with replacing(options.pytest) as scratch:
            scratch.write_text(source_of_test(plan, relative), encoding="utf-8")
    for path in outputs:
        print(f"wrote {path}")
    return 0 if passed else 1


def _check_space(plan: Plan, norms: list[str]) -> tuple[ConvergenceStudy, bool]:
    """The study, with a column for each field and norm, and whether all is well."""
    meshes, exact, errors = [plan.mesh(n) for n in plan.sizes], plan.exact(), []
    if plan.has_patch:
        patch = plan.exact(is_patch=True)
        errors = list(map(errornorm, patch, plan.solution(meshes[0], patch)))
    solution, shown = cache(lambda mesh: plan.solution(mesh, exact)), dict.fromkeys(["L2", *norms])

    def field_on(number: int, mesh: Mesh) -> Any:
        return solution(mesh)[number]

    studies = [
        convergence_study(partial(field_on, number), field, meshes, list(shown))
        for number, field in enumerate(exact)
    ]
    factors = "".join(f", times 1 + {name}" for name in plan.times)
    for field in plan.fields:
        print(f"exact solution{_of(field)}: {field.exact}{factors}")
    print(f"\n{(table := _side_by_side(plan, studies))}\n")
    passed = all(error < PATCH_TOLERANCE for error in errors)
    if errors:
        degrees = " and ".join(str(field.degree) for field in plan.fields)
        print(f"patch test of degree {degrees}: {_verdict(passed)} (error {max(errors):.1e})")
    for field, study in zip(plan.fields, studies, strict=True):
        passed &= _report_rate(study, field.order, f"L2{_of(field)}")
    return table, passed


def _check_time(plan: Plan) -> bool:
    if not plan.times and not plan.is_own:
        raise GwgError("time_order needs an operator that has diff(u, t), for a Constant t.")
    mesh, exact = plan.mesh(plan.sizes[0]), plan.exact(plan.has_patch and not plan.is_own, True)
    study = time_study(lambda n: plan.solution(mesh, exact, steps=n)[0], TIME_STEPS)
    print(f"\n{study}\n")
    return _report_rate(study, plan.problem["time_order"], "time")


def _of(field: Field) -> str:
    return f" for {field.name}" if field.name else ""


def _side_by_side(plan: Plan, studies: list[ConvergenceStudy]) -> ConvergenceStudy:
    if not plan.is_mixed:
        return studies[0]
    named = [(field.name, study) for field, study in zip(plan.fields, studies, strict=True)]
    errors = {f"{name} {norm}": e for name, study in named for norm, e in study.errors.items()}
    floors = {f"{name} {norm}": f for name, study in named for norm, f in study.floors.items()}
    return replace(studies[0], errors=errors, floors=floors)


def _report_rate(study: ConvergenceStudy, order: float, what: str) -> bool:
    try:
        study.assert_rate("L2", order)
        passed = True
    except AssertionError:
        passed = False
    print(f"order {order:g} in {what}: {_verdict(passed)}")
    return passed


def _report_untested(vanished: frozenset[Vanished]) -> bool:
    """Name what the exact solution leaves untested. False if that is a whole term, or the time."""
    is_whole = {note: note.variable is not None or note.name in TERMS for note in vanished}
    for note in sorted(vanished, key=lambda note: note.name):
        print(
            f"{'FAILED' if is_whole[note] else 'warning'}: {note.name} is zero for this exact "
            "solution, so that term is not tested. Choose a solution for which it is not."
        )
    return not any(is_whole.values())


@contextmanager
def _user_code(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, and tell on which of its lines an error arose."""
    sys.path.insert(0, str(path.resolve().parent))
    try:
        yield
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}: " if lines else ""
        kind = "" if isinstance(error, GwgError) else f"{type(error).__name__}: "
        raise GwgError(f"{place}{kind}{error}") from error
    finally:
        sys.path.pop(0)


def _verdict(passed: bool) -> str:
    return "passed" if passed else "FAILED"
