"""The text of the pytest file that `gwgform verify` writes."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

import sympy

from gwgform.algebra.derivatives import Vanished
from gwgform.algebra.expression import Expression


class Plan(NamedTuple):
    """What is checked. `family` is code in n; `is_own` says that `exact` is the problem file's.

    `exact` and `patch` are yet to be multiplied by 1 + t, for each constant t named in `times`.
    """

    terms: list[str]
    family: str
    sizes: list[int]
    exact: Expression
    is_own: bool
    order: float
    patch: Expression | None
    degree: int | None
    tolerance: float
    times: list[str]
    vanished: frozenset[Vanished]


_HEAD = '''\
"""A patch test and the rate of convergence of a scheme. Written by `gwgform verify`."""

import runpy
import sys
from pathlib import Path

from sympy import {functions}

from gwgform import {imports}

SCHEME_FILE = Path(__file__).parent / {path!r}
sys.path.insert(0, str(SCHEME_FILE.parent))
problem = runpy.run_path(str(SCHEME_FILE))
x, y, z = symbols("x y z")


def make_mesh(n):
    return {plan.family}


def solution(mesh, exact):
    data = manufacture(exact, {terms}, mesh=mesh)
    return problem["scheme"](mesh, data)
'''
_PATCH = """

def test_polynomials_of_degree_{plan.degree}_are_reproduced():
    exact = {patch}
    assert errornorm(exact, solution(make_mesh({plan.sizes[0]}), exact)) < {plan.tolerance}
"""
_RATE = """

def test_rate_of_convergence():
    exact = {exact}
    meshes = [make_mesh(n) for n in {plan.sizes}]
    study = convergence_study(lambda mesh: solution(mesh, exact), exact, meshes)
    study.assert_rate("L2", {plan.order})
"""


def source_of_test(plan: Plan, problem_file: Path) -> str:
    exact = 'problem["exact"]' if plan.is_own else _code(plan.exact.entries.tolist())
    patch = "" if plan.patch is None else _code(plan.patch.entries.tolist())
    functions = {"symbols", *re.findall(r"\b[A-Za-z]\w*\b", "" if plan.is_own else exact)} - set(
        "xyz"
    )
    imports = {"convergence_study", "manufacture", *re.findall(r"\w+Mesh", plan.family)}
    if plan.times:
        factors = "".join(f' * (1 + problem["{name}"])' for name in plan.times)
        exact, patch = (code and f"as_tensor({code}){factors}" for code in (exact, patch))
        imports.add("as_tensor")
    return (_HEAD + _PATCH * bool(patch) + _RATE).format(
        plan=plan,
        path=problem_file.as_posix(),
        functions=", ".join(sorted(functions)),
        imports=", ".join(sorted(imports | ({"errornorm"} if patch else set()))),
        terms=", ".join(f'{name}=problem["{name}"]' for name in plan.terms),
        exact=exact,
        patch=patch,
    )


def _code(entries: Any) -> str:
    if isinstance(entries, list):
        return "[" + ", ".join(map(_code, entries)) + "]"
    return sympy.sstr(entries, full_prec=False)
