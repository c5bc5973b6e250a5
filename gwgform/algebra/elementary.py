"""Elementary functions of scalars. Given only numbers or sympy, they return sympy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy

from gwgform.algebra.expression import Expression, as_expression, as_scalar, combine

pi = sympy.pi


def _lift(function: Callable[..., sympy.Expr], name: str) -> Callable[..., Any]:
    def lifted(*arguments: Any) -> Any:
        operands = [argument for argument in arguments if isinstance(argument, Expression)]
        scalars = [as_scalar(argument, name) for argument in arguments]
        # Plain sympy keeps its own symbols, so that the caller can go on to use diff or subs.
        return combine(function(*scalars), *operands) if operands else function(*arguments)

    lifted.__name__ = lifted.__qualname__ = name
    lifted.__doc__ = f"{name} of scalar expressions."
    return lifted


sin = _lift(sympy.sin, "sin")
cos = _lift(sympy.cos, "cos")
tan = _lift(sympy.tan, "tan")
asin = _lift(sympy.asin, "asin")
acos = _lift(sympy.acos, "acos")
atan = _lift(sympy.atan, "atan")
atan2 = _lift(sympy.atan2, "atan2")
sinh = _lift(sympy.sinh, "sinh")
cosh = _lift(sympy.cosh, "cosh")
tanh = _lift(sympy.tanh, "tanh")
exp = _lift(sympy.exp, "exp")
ln = _lift(sympy.log, "ln")
log = _lift(sympy.log, "log")
sqrt = _lift(sympy.sqrt, "sqrt")
erf = _lift(sympy.erf, "erf")
sign = _lift(sympy.sign, "sign")
max_value = _lift(sympy.Max, "max_value")
min_value = _lift(sympy.Min, "min_value")


def lt(a: Any, b: Any) -> Any:
    """The condition a < b."""
    return as_expression(a) < b


def le(a: Any, b: Any) -> Any:
    """The condition a <= b."""
    return as_expression(a) <= b


def gt(a: Any, b: Any) -> Any:
    """The condition a > b."""
    return as_expression(a) > b


def ge(a: Any, b: Any) -> Any:
    """The condition a >= b."""
    return as_expression(a) >= b
