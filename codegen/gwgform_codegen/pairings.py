"""A term after lowering: left^T moment(left table, weight, right table) right."""

from __future__ import annotations

from typing import NamedTuple

import sympy

from gwgform_codegen.find_degrees import HIGHEST_DEGREE
from gwgform_codegen.graph import Node
from gwgform_codegen.symbols import UNIT, Symbols
from gwgform_codegen.tables import Table

# A functional is cheap and is often a reported number, so its smooth data get at least this degree.
_LOWEST_FOR_FUNCTIONALS = {2: 10, 3: 8}
# Marks the sum over all components of a vector-valued basis.
ALL_COMPONENTS = -1


class Operand(NamedTuple):
    """A linear expression as coefficients (table size, unknowns) of the functions in a table."""

    table: Table
    coefficients: Node


class Pairing(NamedTuple):
    """The mean of test x weight x trial over a cell, or over each of its facets.

    With a `point`, it is the value at the point of the region with that number.
    """

    test: Operand
    weight: sympy.Expr
    trial: Operand
    on_boundary: bool
    degree: int | None
    point: int | None = None

    @property
    def is_exact(self) -> bool:
        """Whether it has no weight, and the user's degree, if any, changes nothing."""
        left, right = self.test.table, self.trial.table
        polynomial = left.family.is_polynomial and right.family.is_polynomial
        needed = left.degree + right.degree
        is_own_rule = left.basis == right.basis and self.degree == needed
        enough = self.degree is None or is_own_rule or (polynomial and self.degree >= needed)
        return self.weight == 1 and enough and self.point is None

    @property
    def is_orthonormal(self) -> bool:
        """Whether the moment is known to be the identity (cut off, for nested polynomials)."""
        left, right = self.test.table, self.trial.table
        if not self.is_exact or left.basis.is_across:
            return False
        if left.basis != right.basis or left.basis.on_facets != self.on_boundary:
            return False
        whole = left.family.num_components == 1 or left.component == ALL_COMPONENTS
        return whole and not left.derivative and not right.derivative


def quadrature_degree(
    left: Table, weight: sympy.Expr, right: Table, on_boundary: bool, symbols: Symbols
) -> int:
    """The lowest exact degree for polynomials, and a capped one for anything else."""
    of_tables = left.degree + right.degree
    # A non-polynomial basis meets the rule that made it orthonormal, so that projections onto
    # it keep what it spans, to rounding.
    involved = [left, right, *symbols.known_tables_in(weight)]
    lowest = max([of_tables, *(2 * t.degree for t in involved if not t.family.is_polynomial)])
    lowest = max(lowest, symbols.lowest_on_boundary * on_boundary)
    of_weight = symbols.finder.degree(weight)
    extra = of_weight.total
    if of_weight.allowance and left == right == UNIT:
        extra = max(extra, _LOWEST_FOR_FUNCTIONALS[symbols.dim])
    elif of_weight.allowance:
        extra = min(extra, symbols.allowance + 2)
    return max(lowest, min(of_tables + extra, HIGHEST_DEGREE[symbols.dim]))


# Pairings with their factors, which are constant on each cell or facet.
Pairings = dict[Pairing, sympy.Expr]


def mirrored(pairings: Pairings) -> Pairings:
    """The pairings of the transposed block."""
    return {p._replace(test=p.trial, trial=p.test): factor for p, factor in pairings.items()}


def join_components(pairings: Pairings) -> Pairings:
    """Replace the pairings that add up to the dot product of a vector-valued basis by one."""
    joined = dict(pairings)
    for pairing, factor in pairings.items():
        table = pairing.test.table
        if table != pairing.trial.table or table.component or table.family.num_components == 1:
            continue
        whole, *parts = (
            _with_component(pairing, c) for c in range(ALL_COMPONENTS, table.family.num_components)
        )
        if whole.is_orthonormal and all(pairings.get(part) == factor for part in parts):
            joined = {key: value for key, value in joined.items() if key not in parts}
            joined[whole] = factor
    return joined


def _with_component(pairing: Pairing, component: int) -> Pairing:
    table = pairing.test.table._replace(component=component)
    return pairing._replace(
        test=pairing.test._replace(table=table), trial=pairing.trial._replace(table=table)
    )
