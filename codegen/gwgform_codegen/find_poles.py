"""Polynomials at whose zeros an integrand may be singular, as r^2 is for r^(2/3)."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

import sympy

from gwgform_codegen.description import COORDINATES, Description, Family, Kind, kind_of


@lru_cache(maxsize=512)
def poles_of_form(description: Description) -> tuple[sympy.Expr, ...]:
    problems = [field.problem for field in description.fields if field.problem]
    integrals = [*description.integrals, *(i for p in problems for i in p.lhs + p.rhs)]
    families = {block.basis.family for field in description.fields for block in field.blocks}
    found = {pole for family in families for pole in poles_of_family(family)}
    return tuple(found | _poles([*(i.integrand for i in integrals), *_formulas(description)]))


@lru_cache(maxsize=512)
def poles_of_family(family: Family) -> tuple[sympy.Expr, ...]:
    return tuple(_poles(function for component in family.functions for function in component))


def _formulas(description: Description) -> list[sympy.Expr]:
    """The definitions, in which those that may be poles are written out."""
    polynomials: dict[sympy.Symbol, sympy.Expr] = {}
    formulas = []
    for symbol, definition in description.definitions:
        formulas.append(formula := definition.xreplace(polynomials))
        if formula.free_symbols <= set(COORDINATES) and formula.is_polynomial():
            polynomials[symbol] = formula
    return formulas


def _poles(expressions: Iterable[sympy.Expr]) -> set[sympy.Expr]:
    candidates = set()
    for part in sympy.Tuple(*expressions).atoms(sympy.Pow, sympy.log, sympy.atan2):
        if isinstance(part, sympy.atan2):
            candidates.add(part.args[0] ** 2 + part.args[1] ** 2)
        elif not (part.is_Pow and part.exp.is_Integer and part.exp > 0):
            candidates.add(part.args[0])
    return {
        pole
        for pole in candidates
        if pole.has(*COORDINATES)
        and all(s in COORDINATES or kind_of(s) is Kind.CONSTANT for s in pole.free_symbols)
        and not pole.atoms(sympy.Function)
    }
