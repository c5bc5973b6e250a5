"""Read a typed formula or condition as mathematics. It is never run as code."""

import ast
import cmath
import operator
import re
from itertools import pairwise

import sympy
from sympy.logic.boolalg import Boolean

from gwgform.algebra.expression import Expression, as_expression, shorten
from gwgform.algebra.numbers import checked_power
from gwgform.algebra.sympy_bridge import USUAL_COORDINATES
from gwgform.errors import FormError

_NAMES = {**{symbol.name: symbol for symbol in USUAL_COORDINATES}, "pi": sympy.pi, "e": sympy.E}
_SYMPY_NAMES = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log ln sqrt erf sign"
_FUNCTIONS = {
    **{name: getattr(sympy, name) for name in _SYMPY_NAMES.split()},
    **{"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max},
}
_ARGUMENTS = {"atan2": [2], "log": [1, 2], "ln": [1, 2], "min": range(1, 9), "max": range(1, 9)}
# These limits keep the time and memory that sympy spends on a typed formula small.
_LONGEST, _MOST_NESTED, _HIGHEST_EXPONENT = 10_000, 20, 1000
# Numerator and denominator together may have about twice the range of a float, which is 2^1024.
_MOST_BITS = 2200


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    _check_exponent(exponent)
    return checked_power(base, exponent)


def _check_exponent(exponent: sympy.Expr) -> None:
    if exponent.is_number and not abs(complex(exponent)) <= _HIGHEST_EXPONENT:
        raise OverflowError(f"an exponent is above {_HIGHEST_EXPONENT}")


def _checked(value: sympy.Expr) -> sympy.Expr:
    """Each step is held within floating point, so that sympy never meets a huge number."""
    for factor in sympy.Mul.make_args(value):
        if factor.is_Pow:
            _check_exponent(factor.exp)
        is_long = factor.is_Rational and abs(factor.p * factor.q).bit_length() > _MOST_BITS
        if is_long or (
            factor.is_number and factor.is_finite and not cmath.isfinite(complex(factor))
        ):
            raise OverflowError("a number is beyond floating point")
    return value


def _call(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    if len(arguments) not in _ARGUMENTS.get(name, [1]):
        raise ValueError(f"{name} cannot take {len(arguments)} arguments")
    if name == "exp":  # sympy makes a power of exp(n log(a))
        for term in sympy.Add.make_args(arguments[0]):
            if term.has(sympy.log):
                _check_exponent(term.as_coeff_Mul()[0])
    return _FUNCTIONS[name](*arguments)


_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}
_COMPARISONS = {
    ast.Lt: sympy.Lt,
    ast.LtE: sympy.Le,
    ast.Eq: sympy.Eq,
    ast.NotEq: sympy.Ne,
    ast.GtE: sympy.Ge,
    ast.Gt: sympy.Gt,
}
_OTHER_SPELLINGS = {
    r"&&?": " and ",
    r"\|\|?": " or ",
    r"~|!(?!=)": " not ",
    r"(?<![<>=!])=(?!=)": "==",
}
_FAULTS = (SyntaxError, TypeError, ValueError, ArithmeticError, RecursionError, MemoryError)


def parse_formula(text: str) -> Expression:
    """A scalar such as "2*sin(pi*x)^2", or a vector of them with commas between."""
    try:
        tree = _tree(text)
        return as_expression(
            [_read(e) for e in tree.elts] if isinstance(tree, ast.Tuple | ast.List) else _read(tree)
        )
    except _FAULTS as error:
        raise FormError(
            f"{shorten(repr(text))} is not a formula: {getattr(error, 'msg', error)}. Use numbers, "
            f"{', '.join(_NAMES)}, + - * / ^ and {', '.join(_FUNCTIONS)}."
        ) from error


def _tree(text: str) -> ast.expr:
    if len(text) > _LONGEST:
        raise ValueError(f"it is longer than {_LONGEST:,} characters")
    return ast.parse(text.strip().replace("^", "**"), mode="eval").body


def _read(node: ast.expr, nesting: int = 0) -> sympy.Expr:
    if nesting > _MOST_NESTED:
        raise ValueError(f"functions and powers are nested more than {_MOST_NESTED} deep")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _checked(sympy.sympify(number))
        case ast.Name(id=name) if name in _NAMES:
            return _NAMES[name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _read(operand, nesting) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            nesting += isinstance(op, ast.Pow)
            return _checked(_OPERATORS[type(op)](_read(left, nesting), _read(right, nesting)))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in _FUNCTIONS:
            return _checked(_call(name, [_read(argument, nesting + 1) for argument in args]))
    raise ValueError(f"{shorten(ast.unparse(node))} is unknown")


def parse_condition(text: str) -> Boolean:
    """Comparisons of formulas, such as "0 < x < 1 and not y^2 >= 2"."""
    # As words, & and | bind less tightly than a comparison, which is how they are meant.
    spelled_out = text
    for sign, word in _OTHER_SPELLINGS.items():
        spelled_out = re.sub(sign, word, spelled_out)
    try:
        return _read_condition(_tree(spelled_out))
    except _FAULTS as error:
        raise FormError(
            f"{shorten(repr(text))} is not a condition: {getattr(error, 'msg', error)}. Compare "
            "formulas in x, y and z by < <= == != >= >, and join comparisons by and, or, not."
        ) from error


def _read_condition(node: ast.expr) -> Boolean:
    match node:
        case ast.BoolOp(op=op, values=values):
            join = sympy.And if isinstance(op, ast.And) else sympy.Or
            return join(*map(_read_condition, values))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return sympy.Not(_read_condition(operand))
        case ast.Compare(left=left, ops=ops, comparators=others):
            if all(type(op) in _COMPARISONS for op in ops):
                sides = pairwise(map(_read, [left, *others]))
                chain = zip(ops, sides, strict=True)
                return sympy.And(*(_COMPARISONS[type(op)](*both) for op, both in chain))
    raise ValueError(f"{shorten(ast.unparse(node))} is no comparison")
