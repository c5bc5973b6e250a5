"""Expressions with two branches."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from gwgform.algebra.expression import Expression, combine, mismatch, operands
from gwgform.algebra.spelling import spelled
from gwgform.algebra.sympy_bridge import take_in
from gwgform.errors import FormError


@spelled
def conditional(condition: Any, if_true: Any, if_false: Any) -> Expression:
    """`if_true` where the condition holds, else `if_false`.

    A condition is a comparison such as x[0] < 0.5; join several with &, | and ~.
    """
    if not isinstance(condition, Boolean) or condition.is_Symbol:
        raise FormError(
            f"The condition must be a comparison such as x[0] < 0.5, not {condition!r}. "
            "For equality, use sympy.Eq."
        )
    condition, sources = take_in(condition)
    origin, a, b = operands(Expression(sympy.S.One, sources), if_true, if_false)
    if a.shape != b.shape and not (a.is_plain_zero or b.is_plain_zero):
        raise mismatch("conditional", a, b)

    def choose(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
        symbols = first.free_symbols | second.free_symbols
        if any(getattr(symbol, "argument", None) for symbol in symbols):
            # Trial and test functions stay outside, where the form is seen to be linear in them.
            one, zero = sympy.S.One, sympy.S.Zero
            return choose(one, zero) * first + choose(zero, one) * second
        return sympy.Piecewise((first, condition), (second, True))

    return combine(np.frompyfunc(choose, 2, 1)(a.entries, b.entries), a, b, origin)
