"""What `gwgform verify` checks, as read from a problem file and the options."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import sympy

import gwgform
from gwgform.algebra.derivatives import Vanished
from gwgform.algebra.elementary import cos
from gwgform.algebra.expression import Expression, as_expression
from gwgform.algebra.formulas import parse_formula
from gwgform.cli.families import FAMILIES
from gwgform.errors import GwgError
from gwgform.language.constants import Constant
from gwgform.mesh.mesh import Mesh
from gwgform.verification.manufactured import manufacture, random_field

TERMS = ("flux", "operator", "energy")
PATCH_TOLERANCE = 1e-9
TIME_STEPS = [8, 16, 32]
# Generated displacements are this small for an energy, so that no cell is turned inside out.
_SMALL = 0.03


class Field(NamedTuple):
    """One unknown. The only one of a problem has no name."""

    name: str | None
    exact: Expression
    order: float
    patch: Expression | None
    degree: int | None


class Plan(NamedTuple):
    """`family` is code in n; `is_own` says that the exact fields are the problem file's.

    Those and the patches are yet to be multiplied by 1 + t, for each constant t named in `times`.
    """

    problem: dict[str, Any]
    terms: list[str]
    family: str
    sizes: list[int]
    fields: list[Field]
    is_own: bool
    times: list[str]

    @property
    def is_mixed(self) -> bool:
        return self.fields[0].name is not None

    @property
    def has_patch(self) -> bool:
        return all(field.patch is not None for field in self.fields)

    def mesh(self, n: int) -> Mesh:
        # The very code that the written test holds; it comes from a table, not from the user.
        return eval(self.family, vars(gwgform), {"n": n})

    def exact(self, is_patch: bool = False, is_waving: bool = False) -> list[Expression]:
        """Linear in time, so that any consistent stepping is exact; or a wave in time."""
        times = [self.problem[name] for name in self.times]
        factor = prod(cos(2 * t + 1) if is_waving else 1 + t for t in times)
        fields = [field.patch if is_patch else field.exact for field in self.fields]
        return [as_expression(field) * factor for field in fields]

    def data(self, mesh: Mesh, exact: list[Expression]) -> Any:
        names = [field.name for field in self.fields]
        given = dict(zip(names, exact, strict=True)) if self.is_mixed else exact[0]
        return manufacture(given, mesh=mesh, **{name: self.problem[name] for name in self.terms})

    def solution(self, mesh: Mesh, exact: list[Expression], **steps: int) -> list[Any]:
        """The scheme's discrete fields."""
        found = self.problem["scheme"](mesh, self.data(mesh, exact), **steps)
        if not self.is_mixed:
            return [found]
        if not isinstance(found, tuple | list) or len(found) != len(self.fields):
            raise GwgError(
                f"scheme must return a tuple of the {len(self.fields)} fields, in order."
            )
        return list(found)

    def vanished(self) -> frozenset[Vanished]:
        data = self.data(self.mesh(self.sizes[0]), self.exact())
        return frozenset().union(
            *(d.vanished for d in (data.values() if self.is_mixed else [data]))
        )


def plan_for(problem: dict[str, Any], options: argparse.Namespace) -> Plan:
    terms = [name for name in TERMS if callable(problem.get(name))]
    if not callable(problem.get("scheme")) or not terms:
        raise GwgError(
            f"{options.file} must define scheme(mesh, data), and flux(u) or operator(u), or "
            "energy(F). See gwgform verify --help."
        )
    dim, family = FAMILIES[options.cells]
    if len(sizes := sorted(set(options.sizes or ([8, 16, 32] if dim == 2 else [2, 4, 8])))) < 2:
        raise GwgError("A rate needs two different --sizes.")
    kinds = problem.get("fields", {None: "vector" if problem.get("vector") else "scalar"})
    if not isinstance(kinds, Mapping) or not kinds or {*kinds.values()} - {"scalar", "vector"}:
        raise GwgError('fields names the unknowns, as in fields = {"u": "vector", "p": "scalar"}.')
    if options.exact is not None and None not in kinds:
        raise GwgError("For several fields, give the dictionary `exact` in the file, not --exact.")
    fields = [
        _field(problem, options, name, (dim,) * (kind == "vector"), options.seed + number)
        for number, (name, kind) in enumerate(kinds.items())
    ]
    is_own = options.exact is None and "exact" in problem
    plan = Plan(problem, terms, family, sizes, fields, is_own, [])
    if not is_own and options.exact is None:  # a generated solution must depend on the time too
        variables = {note.variable for note in plan.vanished()}
        constants = {n: c for n, c in problem.items() if isinstance(c, Constant) and not c.shape}
        plan.times.extend(n for n, c in constants.items() if c.entries.item() in variables)
    return plan


def _field(
    problem: dict[str, Any],
    options: argparse.Namespace,
    name: str | None,
    shape: tuple[int, ...],
    seed: int,
) -> Field:
    def setting(key: str, default: Any) -> Any:
        value = problem.get(key, default)
        if isinstance(value, Mapping) and name not in value:
            raise GwgError(f"The dictionary {key} has no entry for the field {name!r}.")
        return value[name] if isinstance(value, Mapping) else value

    dim, is_small = FAMILIES[options.cells][0], callable(problem.get("energy")) and shape
    amplitude = sympy.Rational(str(setting("amplitude", _SMALL if is_small else 1)))
    if options.exact is not None:
        exact = parse_formula(options.exact)
    elif "exact" in problem:
        exact = as_expression(setting("exact", None))
    else:
        exact = amplitude * random_field(shape, dim, seed)
    degree = setting("degree", 1)
    patch = None if degree is None else amplitude * random_field(exact.shape, dim, seed, degree)
    return Field(
        name, exact, setting("order", (1 if degree is None else degree) + 1), patch, degree
    )
