"""Tensor algebra."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from gwgform.algebra.expression import (
    Expression,
    as_expression,
    combine,
    contract,
    mismatch,
    operands,
)
from gwgform.algebra.spelling import name, spelled
from gwgform.arrays import Array
from gwgform.errors import FormError


@spelled
def as_tensor(entries: Any) -> Expression:
    """The expression with the given (nested) entries."""
    return as_expression(entries)


@spelled
def as_vector(entries: Any) -> Expression:
    """The vector with the given scalar entries."""
    return _with_axes(entries, 1, "as_vector")


@spelled
def as_matrix(rows: Any) -> Expression:
    """The matrix with the given rows."""
    return _with_axes(rows, 2, "as_matrix")


def Identity(dim: int) -> Expression:
    """The dim x dim identity matrix."""
    identity = as_expression(np.eye(dim, dtype=int).tolist())
    identity.spelling = name("I")
    return identity


@spelled
def inner(a: Any, b: Any) -> Expression:
    """The sum of a[I] b[I] over all indices I; the shapes must be equal."""
    a, b = operands(a, b)
    if a.shape != b.shape:
        raise mismatch("inner", a, b)
    products = (p * q for p, q in zip(a.entries.flat, b.entries.flat, strict=True))
    return combine(sympy.Add(*products), a, b)


@spelled
def dot(a: Any, b: Any) -> Expression:
    """The sum of a[..., k] b[k, ...] over k; the product, for two scalars."""
    a, b = operands(a, b)
    return contract(a, b) if a.shape or b.shape else a * b


@spelled
def outer(a: Any, b: Any) -> Expression:
    """outer(a, b)[I, J] = a[I] b[J]."""
    a, b = operands(a, b)
    return combine(np.multiply.outer(a.entries, b.entries), a, b)


@spelled
def cross(a: Any, b: Any) -> Expression:
    """a x b: a vector in 3D, and the scalar a[0] b[1] - a[1] b[0] in 2D."""
    a, b = operands(a, b)
    if a.shape != b.shape or a.shape not in ((2,), (3,)):
        raise mismatch("cross", a, b)
    if a.shape == (2,):
        return a[0] * b[1] - a[1] * b[0]
    return as_vector([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


@spelled
def transpose(matrix: Any) -> Expression:
    """A^T."""
    return as_expression(matrix).T


@spelled
def sym(matrix: Any) -> Expression:
    """(A + A^T) / 2."""
    matrix = _square(matrix, "sym")
    return (matrix + matrix.T) / 2


@spelled
def skew(matrix: Any) -> Expression:
    """(A - A^T) / 2."""
    matrix = _square(matrix, "skew")
    return (matrix - matrix.T) / 2


@spelled
def tr(matrix: Any) -> Expression:
    """The sum of A[i, i]."""
    matrix = _square(matrix, "tr")
    return combine(matrix.entries.trace(), matrix)


@spelled
def dev(matrix: Any) -> Expression:
    """A - tr(A) I / n, for an n x n matrix."""
    matrix = _square(matrix, "dev")
    return matrix - tr(matrix) / len(matrix) * Identity(len(matrix))


@spelled
def det(matrix: Any) -> Expression:
    """The determinant."""
    matrix = _square(matrix, "det")
    return combine(_determinant(matrix.entries), matrix)


@spelled
def inv(matrix: Any) -> Expression:
    """The inverse matrix."""
    matrix = _square(matrix, "inv")
    return cofac(matrix).T / det(matrix)


@spelled
def cofac(matrix: Any) -> Expression:
    """The matrix of cofactors, det(A) A^-T."""
    matrix = _square(matrix, "cofac")
    cofactors = [_cofactor(matrix.entries, *place) for place in np.ndindex(matrix.shape)]
    return combine(np.array(cofactors, dtype=object).reshape(matrix.shape), matrix)


def _determinant(entries: Array) -> sympy.Expr:
    """By Laplace. Sympy's own multiplies the entries out, and a derivative needs them whole."""
    terms = (entries[0, j] * _cofactor(entries, 0, j) for j in range(len(entries)))
    return sympy.Add(*terms) if len(entries) else sympy.S.One


def _cofactor(entries: Array, row: int, column: int) -> sympy.Expr:
    return (-1) ** (row + column) * _determinant(np.delete(np.delete(entries, row, 0), column, 1))


def _with_axes(entries: Any, axes: int, operation: str) -> Expression:
    expression = as_expression(entries)
    if len(expression.shape) != axes:
        wanted = "a list of scalars" if axes == 1 else "a list of rows"
        raise FormError(f"{operation} needs {wanted}, not {expression.summary()}.")
    return expression


def _square(value: Any, operation: str) -> Expression:
    matrix = as_expression(value)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise FormError(f"{operation} needs a square matrix, not {matrix.summary()}.")
    return matrix
