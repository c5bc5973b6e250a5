"""A mode for deriving data: floats become fractions, and each derivative taken is noted."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import sympy

# The fields F of which sum_j dF[j]/dx_j was taken, each as {j: F[j]}.
Divergences = list[dict[int, sympy.Expr]]

_noted: ContextVar[Divergences | None] = ContextVar("noted", default=None)


@contextmanager
def deriving() -> Iterator[Divergences]:
    noted: Divergences = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def is_deriving() -> bool:
    return _noted.get() is not None


def note_divergence(field: dict[int, sympy.Expr]) -> None:
    if (noted := _noted.get()) is not None:
        noted.append(field)


def with_fractions(scalar: sympy.Expr) -> sympy.Expr:
    """Each float as the decimal fraction that it prints as. Exponents stay as they are."""
    if scalar.is_Float:
        return sympy.Rational(repr(float(scalar)))
    if scalar.is_Pow:
        return with_fractions(scalar.base) ** scalar.exp
    return scalar.func(*map(with_fractions, scalar.args)) if scalar.has(sympy.Float) else scalar
