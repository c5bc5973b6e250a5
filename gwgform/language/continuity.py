"""Whether an integrand jumps where one of its steps switches, and so has no derivative there."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import sympy

from gwgform.algebra.expression import shorten
from gwgform.algebra.named import Named, leaves_of, opened
from gwgform.errors import FormError, warn
from gwgform.language.constants import ConstantValue
from gwgform_codegen.find_degrees import switches

_SECANT_STEPS = 30


def report_jumps(
    integrand: sympy.Expr, steps: Iterable[sympy.Basic], is_seed: Callable[[Any], bool]
) -> None:
    """Refuse a step that makes the integrand jump, or for a conditional, warn of it."""
    for step in sorted(steps, key=sympy.default_sort_key):
        levels = switches(step)
        if levels and not _jumps_at(integrand, levels[0], is_seed):
            continue
        fault = f"The integrand jumps where {shorten(opened(step, entirely=True))} does"
        cure = "Smooth it, as tanh does a sign, or write it with a copy of the function."
        if not step.is_Relational:
            raise FormError(f"{fault}, so its derivative does not exist. {cure}")
        warn(f"{fault} or does not hold. It has no derivative there, and gets none. {cure}")


def _jumps_at(integrand: sympy.Expr, level: sympy.Expr, is_seed: Callable[[Any], bool]) -> bool:
    """Give all symbols values, move one until the level vanishes, and look on both sides."""
    symbols, rng = (
        sorted(leaves_of(integrand) | leaves_of(level), key=str),
        np.random.default_rng(0),
    )
    values = {
        s: s.value if isinstance(s, ConstantValue) else rng.uniform(0.1, 0.4) for s in symbols
    }
    moved = min(filter(is_seed, leaves_of(level)), key=str, default=None)

    def at(scalar: sympy.Expr, place: float) -> float:
        return _evaluate(scalar, values | {moved: place})

    with np.errstate(all="ignore"):
        places, levels = [0.2, 0.3], [np.float64(at(level, place)) for place in (0.2, 0.3)]
        while len(places) < _SECANT_STEPS and abs(levels[-1] - levels[-2]) > 0:
            slope = (levels[-1] - levels[-2]) / np.float64(places[-1] - places[-2])
            places.append(places[-1] - levels[-1] / slope)
            levels.append(np.float64(at(level, places[-1])))
        size = abs(places[-1]) or 1
        far, below, above = (at(integrand, places[-1] + size * t) for t in (0.5, -1e-12, 1e-12))
        return bool(abs(above - below) > 1e-3 * max(abs(far), abs(below), abs(above)))


def _evaluate(scalar: sympy.Expr, values: dict[Any, float]) -> float:
    @cache
    def number(symbol: Any) -> Any:
        if isinstance(symbol, Named):
            return within(symbol.definition)
        return sympy.Float(values[symbol])

    def within(part: sympy.Expr) -> Any:
        return part.xreplace({symbol: number(symbol) for symbol in part.free_symbols})

    try:
        return float(within(scalar))
    except (TypeError, ValueError):  # it is complex or undefined there
        return np.nan
