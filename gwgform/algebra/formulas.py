"""Read a typed formula as mathematics. It is never run as code."""

from __future__ import annotations

import ast
import operator
from typing import Any

import sympy

from gwgform.algebra.expression import Expression, as_expression, shorten
from gwgform.errors import FormError
from gwgform_codegen.description import COORDINATES

_NAMES = {**{symbol.name: symbol for symbol in COORDINATES}, "pi": sympy.pi, "e": sympy.E}
_SYMPY_NAMES = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log ln sqrt erf sign"
_FUNCTIONS = {
    **{name: getattr(sympy, name) for name in _SYMPY_NAMES.split()},
    **{"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max},
}


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_number and not abs(complex(exponent)) <= 1000:
        raise OverflowError("an exponent is above 1000")
    if base.is_number and exponent.is_number:  # an exact tower of powers would never end
        complex(base) ** complex(exponent)
    return base**exponent


_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}


def parse_formula(text: str) -> Expression:
    """A scalar such as "2*sin(pi*x)^2", or a vector of them with commas between."""
    try:
        tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
        is_vector = isinstance(tree, ast.Tuple | ast.List)
        return as_expression(
            [_read(e) for e in getattr(tree, "elts", ())] if is_vector else _read(tree)
        )
    except (SyntaxError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise FormError(
            f"{shorten(repr(text))} is not a formula: {getattr(error, 'msg', error)}. Use numbers, "
            f"{', '.join(_NAMES)}, + - * / ^ and {', '.join(_FUNCTIONS)}."
        ) from error


def _read(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return sympy.sympify(number)
        case ast.Name(id=name) if name in _NAMES:
            return _NAMES[name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return -_read(operand) if isinstance(sign, ast.USub) else _read(operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_read(left), _read(right))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](*map(_read, args))
    raise ValueError(f"{shorten(ast.unparse(node))} is unknown")
