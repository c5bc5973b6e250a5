"""`gwgform verify FILE`: a patch test and a convergence study of a user's scheme."""

from __future__ import annotations

import argparse
import os
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import gwgform
from gwgform.algebra.derivatives import Vanished
from gwgform.algebra.expression import Expression, as_expression
from gwgform.algebra.formulas import parse_formula
from gwgform.cli.generated_test import Plan, source_of_test
from gwgform.errors import GwgError
from gwgform.io.atomic import OutputError, check_output, replacing
from gwgform.io.pictures.figures import PICTURE_SUFFIXES
from gwgform.language.constants import Constant
from gwgform.mesh.mesh import Mesh
from gwgform.verification.convergence import TABLE_SUFFIXES, ConvergenceStudy, convergence_study
from gwgform.verification.manufactured import manufacture, random_field
from gwgform.verification.norms import NORMS, errornorm

SUMMARY = "run a patch test and a convergence study of a scheme, and write them as a test"
# The dimension, and the code that makes the mesh with n cells to a side.
_FAMILIES = {
    "triangle": (2, "PerturbedMesh(UnitSquareMesh(n, n))"),
    "quadrilateral": (2, 'UnitSquareMesh(n, n, "quadrilateral")'),
    "voronoi": (2, "VoronoiMesh(n**2)"),
    "nonconvex": (2, "NonConvexMesh(n)"),
    "tetrahedron": (3, "PerturbedMesh(UnitCubeMesh(n, n, n))"),
    "hexahedron": (3, 'UnitCubeMesh(n, n, n, "hexahedron")'),
    "voronoi3d": (3, "VoronoiMesh(n**3, dim=3)"),
}
_PATCH_TOLERANCE = 1e-9
_TERMS = ("flux", "operator")
_FILE_HELP = """\
FILE is a Python file that defines:
  scheme(mesh, data)    returns the discrete solution for data.source and data.exact
  flux(u), operator(u)  one or both: the equation is -div flux(u) + operator(u) = source
and, if the defaults do not fit:
  vector = True         the unknown is a vector (default: a scalar)
  degree = 2            of the polynomials in the patch test (default 1; None: no patch test)
  order = 3             the order in L2 (default: degree + 1)
  exact = ...           the exact solution of the study (default: generated from --seed)
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _FILE_HELP
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--exact", metavar="FORMULA", help='such as "sin(pi*x)*y, x^2"')
    parser.add_argument("--seed", type=int, default=0, help="of the generated solutions")
    parser.add_argument("--cells", choices=_FAMILIES, default="triangle")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="N", help="cells to a side")
    parser.add_argument("--norms", choices=NORMS, nargs="+", default=[], help="to show beside L2")
    parser.add_argument(
        "--save", type=Path, nargs="+", default=[], help=".md, .tex, .csv, .png ..."
    )
    parser.add_argument("--pytest", type=Path, metavar="TEST_FILE", help="write the checks here")
    parser.add_argument("--force", action="store_true", help="overwrite existing files")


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
        plan = _plan(problem, options)
        patch_error, study = _measure(problem, plan, options.norms)
    factors = "".join(f", times 1 + {name}" for name in plan.times)
    print(f"exact solution: {plan.exact}{factors}\n\n{study}\n")
    passed = patch_error is None or patch_error < plan.tolerance
    if patch_error is not None:
        print(f"patch test of degree {plan.degree}: {_verdict(passed)} (error {patch_error:.1e})")
    try:
        study.assert_rate("L2", plan.order)
        print(f"order {plan.order:g} in L2: {_verdict(True)}")
    except AssertionError:
        print(f"order {plan.order:g} in L2: {_verdict(passed := False)}")

    passed &= _report_untested(plan.vanished)

    for path in options.save:
        study.save(path)
    if options.pytest:
        relative = Path(os.path.relpath(options.file.resolve(), options.pytest.resolve().parent))
        with replacing(options.pytest) as scratch:
            scratch.write_text(source_of_test(plan, relative), encoding="utf-8")
    for path in outputs:
        print(f"wrote {path}")
    return 0 if passed else 1


def _plan(problem: dict[str, Any], options: argparse.Namespace) -> Plan:
    terms = [name for name in _TERMS if callable(problem.get(name))]
    if not callable(problem.get("scheme")) or not terms:
        raise GwgError(
            f"{options.file} must define scheme(mesh, data), and flux(u) or operator(u). "
            "See gwgform verify --help."
        )
    dim, family = _FAMILIES[options.cells]
    is_own = options.exact is None and "exact" in problem
    if is_own:
        exact = as_expression(problem["exact"])
    elif options.exact is not None:
        exact = parse_formula(options.exact)
    else:
        exact = random_field((dim,) if problem.get("vector") else (), dim, options.seed)
    degree = problem.get("degree", 1)
    patch = None if degree is None else random_field(exact.shape, dim, options.seed, degree)
    order = problem.get("order", (1 if degree is None else degree) + 1)
    sizes = options.sizes or ([8, 16, 32] if dim == 2 else [2, 4, 8])
    if len(set(sizes)) < 2:
        raise GwgError("A rate needs two different --sizes.")
    equation, mesh = {name: problem[name] for name in terms}, _mesh(family, min(sizes))
    vanished, times = manufacture(exact, mesh=mesh, **equation).vanished, []
    if not is_own and options.exact is None:  # a generated solution must depend on the time too
        variables = {note.variable for note in vanished}
        constants = {n: c for n, c in problem.items() if isinstance(c, Constant) and not c.shape}
        times = [
            name for name, constant in constants.items() if constant.entries.item() in variables
        ]
        vanished = manufacture(_in_time(exact, problem, times), mesh=mesh, **equation).vanished
    return Plan(
        terms,
        family,
        sorted(set(sizes)),
        exact,
        is_own,
        order,
        patch,
        degree,
        _PATCH_TOLERANCE,
        times,
        vanished,
    )


def _mesh(family: str, n: int) -> Mesh:
    # The very code that the written test holds; it comes from the table above, not from the user.
    return eval(family, vars(gwgform), {"n": n})


def _in_time(field: Expression, problem: dict[str, Any], times: list[str]) -> Expression:
    """Linear in time, so that any consistent stepping is exact, and the rate is that in space."""
    return field * prod(1 + problem[name] for name in times)


def _report_untested(vanished: frozenset[Vanished]) -> bool:
    """Name what the exact solution leaves untested. False if that is a whole term, or the time."""
    is_whole = {note: note.variable is not None or note.name in _TERMS for note in vanished}
    for note in sorted(vanished, key=lambda note: note.name):
        print(
            f"{'FAILED' if is_whole[note] else 'warning'}: {note.name} is zero for this exact "
            "solution, so that term is not tested. Choose a solution for which it is not."
        )
    return not any(is_whole.values())


def _measure(
    problem: dict[str, Any], plan: Plan, norms: list[str]
) -> tuple[float | None, ConvergenceStudy]:
    meshes = [_mesh(plan.family, n) for n in plan.sizes]
    equation = {name: problem[name] for name in plan.terms}

    def solution(mesh: Mesh, exact: Expression) -> Any:
        return problem["scheme"](mesh, manufacture(exact, mesh=mesh, **equation))

    exact, patch_error = _in_time(plan.exact, problem, plan.times), None
    if plan.patch is not None:
        patch = _in_time(plan.patch, problem, plan.times)
        patch_error = errornorm(patch, solution(meshes[0], patch))
    shown = list(dict.fromkeys(["L2", *norms]))
    return patch_error, convergence_study(lambda m: solution(m, exact), exact, meshes, shown)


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
