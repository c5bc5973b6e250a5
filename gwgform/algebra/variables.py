"""Variables: marked expressions, by which others can be differentiated."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from gwgform.algebra.chain_rule import ChainRule
from gwgform.algebra.expression import Expression, as_expression, combine
from gwgform.algebra.named import Named
from gwgform.algebra.spelling import spelled


@spelled
def variable(value: Any) -> Expression:
    """The same value, marked for `diff`: with F = variable(...), the stress is diff(psi(F), F)."""
    return as_expression(value).map(lambda entry: Named.of(entry, is_variable=True))


@spelled
def diff(value: Any, by: Any) -> Expression:
    """diff(f, A)[I, J] = df[I] / dA[J], for a `variable` A.

    It also differentiates by a coordinate, and a formula by a scalar `Constant` such as the time.
    """
    value = as_expression(value)
    if not isinstance(by, Expression) or not all(map(_is_variable, by.entries.flat)):
        return value.diff(by)
    seeds = list(by.entries.flat)
    rule = ChainRule(set(seeds).__contains__)
    slopes = np.empty((value.entries.size, len(seeds)), object)
    for row, entry in zip(slopes, value.entries.flat, strict=True):
        gradient = rule.forwards(entry) if value.shape else rule.backwards(entry)
        row[:] = [
            sympy.Add(*(slope * key.total.coeff(seed) for key, slope in gradient.items()))
            for seed in seeds
        ]
    return combine(slopes.reshape(value.shape + by.shape), value, by)


def _is_variable(entry: sympy.Expr) -> bool:
    return isinstance(entry, Named) and entry.is_variable
