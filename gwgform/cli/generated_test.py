"""The text of the pytest file that `gwgform verify` writes."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import sympy

from gwgform.cli.plan import PATCH_TOLERANCE, TIME_STEPS, Plan

_HEAD = '''\
"""A patch test and the rate of convergence of a scheme. Written by `gwgform verify`."""

import runpy
import sys
{cache}from pathlib import Path

from sympy import {functions}

from gwgform import {imports}

SCHEME_FILE = Path(__file__).parent / {path!r}
sys.path.insert(0, str(SCHEME_FILE.parent))
problem = runpy.run_path(str(SCHEME_FILE))
x, y, z = symbols("x y z")


def make_mesh(n):
    return {plan.family}


def solution(mesh, exact{steps}):
    data = manufacture(exact, {terms}, mesh=mesh)
    return problem["scheme"](mesh, data{steps})
'''
_PATCH = """

def test_polynomials_of_degree_{degree}_are_reproduced():
    exact = {patch}
    assert errornorm(exact, solution(make_mesh({plan.sizes[0]}), exact)) < {tolerance}
"""
_RATE = """

def test_rate_of_convergence():
    exact = {exact}
    meshes = [make_mesh(n) for n in {plan.sizes}]
    study = convergence_study(lambda mesh: solution(mesh, exact), exact, meshes)
    study.assert_rate("L2", {plan.fields[0].order})
"""
_MIXED_PATCH = """

def test_polynomials_are_reproduced():
    exact = {patch}
    for field, found in zip(exact.values(), solution(make_mesh({plan.sizes[0]}), exact)):
        assert errornorm(field, found) < {tolerance}
"""
_MIXED_RATE = """

def test_rates_of_convergence():
    exact = {exact}
    meshes = [make_mesh(n) for n in {plan.sizes}]
    fields = cache(lambda mesh: dict(zip(exact, solution(mesh, exact))))
    for name, order in {orders}.items():
        study = convergence_study(lambda mesh: fields(mesh)[name], exact[name], meshes)
        study.assert_rate("L2", order)
"""
_TIME = """

def test_rate_in_time():
    exact, mesh = {waving}, make_mesh({plan.sizes[0]})
    study = time_study(lambda n: solution(mesh, exact, steps=n){first}, {counts})
    study.assert_rate("L2", {plan.problem[time_order]})
"""


def source_of_test(plan: Plan, problem_file: Path) -> str:
    is_timed = "time_order" in plan.problem
    linear = "".join(f' * (1 + problem["{name}"])' for name in plan.times)
    wave = "".join(f' * cos(2 * problem["{name}"] + 1)' for name in plan.times)
    patch, rate = (_MIXED_PATCH, _MIXED_RATE) if plan.is_mixed else (_PATCH, _RATE)
    codes = {
        "exact": _fields(plan, False, linear),
        "patch": _fields(plan, True, linear) if plan.has_patch else "",
        "waving": _fields(plan, plan.has_patch and not plan.is_own, wave) if is_timed else "",
    }
    called = set(re.findall(r"\b([A-Za-z]\w*)\(", " ".join(codes.values())))
    constants = set(re.findall(r"\b(pi|E)\b", " ".join(codes.values())))
    imports = {"convergence_study", "manufacture", *re.findall(r"\w+Mesh", plan.family)}
    imports |= {*["errornorm"] * plan.has_patch, *["time_study"] * is_timed} | called & {
        "as_tensor"
    }
    return (_HEAD + patch * plan.has_patch + rate + _TIME * is_timed).format(
        plan=plan,
        path=problem_file.as_posix(),
        cache="from functools import cache\n" * plan.is_mixed,
        functions=", ".join(sorted({"symbols", *called, *constants} - imports)),
        imports=", ".join(sorted(imports)),
        terms=", ".join(f'{name}=problem["{name}"]' for name in plan.terms),
        steps=", **steps" * is_timed,
        degree=plan.fields[0].degree,
        tolerance=PATCH_TOLERANCE,
        orders={field.name: field.order for field in plan.fields},
        first="[0]" * plan.is_mixed,
        counts=TIME_STEPS,
        **codes,
    )


def _fields(plan: Plan, is_patch: bool, factors: str) -> str:
    """The code of the exact solution or of the patch: one field, or a dictionary of them."""
    codes = {}
    for field in plan.fields:
        if plan.is_own and not is_patch:
            code = 'problem["exact"]' + (f"[{field.name!r}]" if plan.is_mixed else "")
        else:
            code = _code(
                (field.patch if is_patch and field.patch else field.exact).entries.tolist()
            )
        codes[field.name] = f"as_tensor({code}){factors}" if factors else code
    if not plan.is_mixed:
        return codes[None]
    return "{" + ", ".join(f"{name!r}: {code}" for name, code in codes.items()) + "}"


def _code(entries: Any) -> str:
    if isinstance(entries, list):
        return "[" + ", ".join(map(_code, entries)) + "]"
    return sympy.sstr(entries, full_prec=False)
