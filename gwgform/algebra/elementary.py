"""Elementary functions of scalars. Given only numbers or sympy, they return sympy."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Any

import numpy as np
import sympy

from gwgform.algebra.expression import Expression, as_expression, as_scalar, combine, operands
from gwgform.algebra.spelling import spelled
from gwgform.errors import FormError

pi = sympy.pi


def _lift(
    function: Callable[..., sympy.Expr], name: str, counts: Container[int] = (1,)
) -> Callable[..., Any]:
    def lifted(*arguments: Any) -> Any:
        if len(arguments) not in counts:
            raise FormError(f"{name} cannot take {len(arguments)} arguments.")
        # Plain sympy keeps its own symbols, so that the caller can go on to use diff or subs.
        if not any(isinstance(argument, Expression | np.ndarray) for argument in arguments):
            for argument in arguments:
                as_scalar(argument, name)
            return function(*arguments)
        given = operands(*arguments)
        return combine(function(*(as_scalar(operand, name) for operand in given)), *given)

    lifted.__name__ = lifted.__qualname__ = name
    lifted.__doc__ = f"{name} of scalar expressions."
    return spelled(lifted)


sin = _lift(sympy.sin, "sin")
cos = _lift(sympy.cos, "cos")
tan = _lift(sympy.tan, "tan")
asin = _lift(sympy.asin, "asin")
acos = _lift(sympy.acos, "acos")
atan = _lift(sympy.atan, "atan")
atan2 = _lift(sympy.atan2, "atan2", [2])
sinh = _lift(sympy.sinh, "sinh")
cosh = _lift(sympy.cosh, "cosh")
tanh = _lift(sympy.tanh, "tanh")
exp = _lift(sympy.exp, "exp")
ln = _lift(sympy.log, "ln", [1, 2])
log = _lift(sympy.log, "log", [1, 2])
sqrt = _lift(sympy.sqrt, "sqrt")
erf = _lift(sympy.erf, "erf")
sign = _lift(sympy.sign, "sign")
max_value = _lift(sympy.Max, "max_value", range(1, 100))
min_value = _lift(sympy.Min, "min_value", range(1, 100))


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
