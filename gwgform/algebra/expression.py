"""The expression: a scalar, vector or tensor whose entries are sympy expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import sympy

from gwgform.algebra.derivation import is_deriving, with_fractions
from gwgform.algebra.terminals import Terminal, with_plain_coordinates
from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform_codegen.description import COORDINATES

_COORDINATES_BY_NAME = {symbol.name: symbol for symbol in COORDINATES}


class Expression:
    """A tensor of sympy scalars. Numbers, tuples and sympy objects mix with it freely.

    `sources` holds the fields and meshes it was built from, even if they have cancelled: 0 * v is
    still a form in v. A number among them is the dimension of space.
    """

    _op_priority = 100.0  # sympy leaves mixed arithmetic to this class,
    __array_ufunc__ = None  # and so does numpy

    def __init__(self, entries: Any, sources: frozenset[Any] = frozenset()) -> None:
        self.entries: Array = _object_array(entries)
        self.sources = sources

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def T(self) -> Expression:
        if len(self.shape) != 2:
            raise FormError(f"Only a matrix has a transpose, not {self.summary()}.")
        return Expression(self.entries.T, self.sources)

    @property
    def interior(self) -> Any:
        """The expression with v_0 for each weak function v in it, as in (u - uh).interior."""
        return self.part(False)

    @property
    def facet(self) -> Any:
        """The expression with v_b for each weak function v in it."""
        return self.part(True)

    def part(self, on_facets: bool) -> Expression:
        """`facet` or `interior`."""
        parts = {s: s.part(on_facets) for s in self.free_symbols if isinstance(s, Terminal)}
        return self.map(lambda entry: entry.xreplace(parts))

    @property
    def is_plain_zero(self) -> bool:
        """Whether it is the number 0, which fits any shape."""
        return not self.shape and self.entries.item().is_Number and self.entries.item().is_zero

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set().union(*(entry.free_symbols for entry in self.entries.flat))

    @np.errstate(all="ignore")  # numpy would report flags that sympy's own floats leave behind
    def map(self, function: Callable[[sympy.Expr], sympy.Expr]) -> Expression:
        """The function applied to each entry."""
        return Expression(np.frompyfunc(function, 1, 1)(self.entries), self.sources)

    def to_sympy(self) -> Any:
        """A sympy scalar, column or matrix in the plain symbols x, y, z."""
        entries = self.map(with_plain_coordinates).entries
        if len(self.shape) > 2:
            return sympy.Array(entries.tolist())
        return sympy.Matrix(entries.tolist()) if self.shape else entries.item()

    def summary(self) -> str:
        """A short description for error messages."""
        kind = f"shape {self.shape}" if self.shape else "a scalar"
        return f"{shorten(self.entries.tolist())} ({kind})"

    def __repr__(self) -> str:
        return str(self.entries.tolist())

    def _sympy_(self) -> sympy.Expr:
        if self.shape:
            raise sympy.SympifyError(f"{self.summary()} is not a scalar")
        return self.entries.item()

    @property
    def _iterable(self) -> bool:  # sympy asks this before it treats an object as a sequence
        return bool(self.shape)

    def __getitem__(self, index: Any) -> Expression:
        try:
            return Expression(self.entries[index], self.sources)
        except IndexError as error:
            raise FormError(f"The index {index} does not fit {self.summary()}.") from error

    def __iter__(self) -> Iterator[Expression]:
        return (self[i] for i in range(len(self)))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A scalar expression has no length.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __float__(self) -> float:
        return float(as_scalar(self, "float"))

    def __neg__(self) -> Expression:
        return Expression(-self.entries, self.sources)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return self.map(sympy.Abs)

    def __add__(self, other: Any) -> Expression:
        return _binary(_add, self, other)

    def __radd__(self, other: Any) -> Expression:
        return _binary(_add, other, self)

    def __sub__(self, other: Any) -> Expression:
        return _binary(lambda a, b: _add(a, -b), self, other)

    def __rsub__(self, other: Any) -> Expression:
        return _binary(lambda a, b: _add(a, -b), other, self)

    def __mul__(self, other: Any) -> Any:  # a form, if the other is a measure
        return _binary(_multiply, self, other)

    def __rmul__(self, other: Any) -> Expression:
        return _binary(_multiply, other, self)

    def __matmul__(self, other: Any) -> Expression:
        return _binary(contract, self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        return _binary(contract, other, self)

    def __truediv__(self, other: Any) -> Expression:
        return _binary(_divide, self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return _binary(_divide, other, self)

    def __pow__(self, other: Any) -> Expression:
        return _binary(_power, self, other)

    def __rpow__(self, other: Any) -> Expression:
        return _binary(_power, other, self)

    def __lt__(self, other: Any) -> Any:
        return as_scalar(self, "<") < as_scalar(other, "<")

    def __le__(self, other: Any) -> Any:
        return as_scalar(self, "<=") <= as_scalar(other, "<=")

    def __gt__(self, other: Any) -> Any:
        return as_scalar(self, ">") > as_scalar(other, ">")

    def __ge__(self, other: Any) -> Any:
        return as_scalar(self, ">=") >= as_scalar(other, ">=")


def as_expression(value: Any) -> Expression:
    """A number, a nested sequence, a sympy expression or matrix (a column is a vector)."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, sympy.MatrixBase):
        rows = value.tolist() if min(value.shape) > 1 else list(value)
        return as_expression(rows[0] if len(value) == 1 else rows)
    if isinstance(value, np.ndarray | sympy.NDimArray):
        return as_expression(value.tolist())
    if isinstance(value, list | tuple | sympy.Tuple):
        parts = [as_expression(part) for part in value]
        if len({part.shape for part in parts}) != 1:
            shapes = [part.shape for part in parts]
            raise FormError(f"The entries of a vector or matrix must have one shape, not {shapes}.")
        return combine(np.stack([part.entries for part in parts]), *parts)
    if isinstance(value, Real | sympy.Expr):
        scalar = normalise(sympy.sympify(value))
        return Expression(with_fractions(scalar) if is_deriving() else scalar)
    cure = "write it with SpatialCoordinate(mesh) or the sympy symbols x, y, z"
    if hasattr(value, "split") and not isinstance(value, str):
        cure = "take its parts with split()"
    raise FormError(f"{shorten(value)} ({type(value).__name__}) is not an expression: {cure}.")


def as_scalar(value: Any, operation: str) -> sympy.Expr:
    expression = as_expression(value)
    if expression.shape:
        raise FormError(f"{operation} needs a scalar, not {expression.summary()}.")
    return expression.entries.item()


def normalise(scalar: Any) -> Any:
    """Make every symbol named x, y or z the coordinate, and x**2.0 a polynomial."""
    renamed = {
        symbol: _COORDINATES_BY_NAME[symbol.name]
        for symbol in scalar.free_symbols
        if not isinstance(symbol, Terminal) and str(symbol) in _COORDINATES_BY_NAME
    }
    scalar = scalar.xreplace(renamed)
    if scalar.has(sympy.Derivative, sympy.Subs):
        scalar = scalar.doit()
    return scalar.xreplace({p: p.base ** _exponent(p.exp) for p in scalar.atoms(sympy.Pow)})


def combine(entries: Any, *operands: Expression) -> Expression:
    """The result of an operation, which inherits the sources of its operands."""
    return Expression(entries, frozenset().union(*(operand.sources for operand in operands)))


def contract(a: Expression, b: Expression) -> Expression:
    """The sum over the last index of a and the first of b."""
    if not a.shape or not b.shape or a.shape[-1] != b.shape[0]:
        raise mismatch("dot", a, b)
    return combine(np.tensordot(a.entries, b.entries, axes=1), a, b)


def mismatch(operation: str, a: Expression, b: Expression) -> FormError:
    return FormError(f"The shapes do not match in {operation}: {a.summary()} and {b.summary()}.")


def shorten(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 120 else text[:116] + " ..."


def _object_array(entries: Any) -> Array:
    if isinstance(entries, np.ndarray):
        return entries
    array = np.empty((), dtype=object)
    array[()] = entries
    return array


@np.errstate(all="ignore")
def _binary(operation: Callable[[Expression, Expression], Expression], a: Any, b: Any) -> Any:
    if getattr(b, "_op_priority", 0) > Expression._op_priority:  # a measure or a form
        return NotImplemented
    return operation(as_expression(a), as_expression(b))


def _add(a: Expression, b: Expression) -> Expression:
    if a.shape != b.shape and not (a.is_plain_zero or b.is_plain_zero):
        raise mismatch("a sum", a, b)
    return combine(a.entries + b.entries, a, b)


def _multiply(a: Expression, b: Expression) -> Expression:
    if not a.shape or not b.shape:
        return combine(a.entries * b.entries, a, b)
    if len(a.shape) != 2:
        raise FormError(
            f"The product of {a.summary()} and {b.summary()} is ambiguous: use inner, dot or outer."
        )
    return contract(a, b)


def _divide(a: Expression, b: Expression) -> Expression:
    return combine(a.entries * _object_array(1 / as_scalar(b, "A divisor")), a, b)


def _power(a: Expression, b: Expression) -> Expression:
    exponent = _exponent(as_scalar(b, "An exponent"))
    if a.shape and exponent == 2:
        return combine((a.entries * a.entries).sum(), a)
    return combine(as_scalar(a, "A power") ** exponent, a, b)


def _exponent(exponent: sympy.Expr) -> sympy.Expr:
    is_round = exponent.is_Float and (2 * float(exponent)).is_integer()
    return sympy.Rational(exponent) if is_round else exponent
