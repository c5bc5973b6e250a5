"""Classical derivatives, taken within each cell."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from gwgform.algebra.derivation import is_deriving, note_divergence
from gwgform.algebra.expression import Expression, as_expression, as_scalar, combine
from gwgform.algebra.tensors import as_vector
from gwgform.algebra.terminals import Terminal
from gwgform.errors import FormError
from gwgform_codegen.description import COORDINATES


def Dx(value: Any, axis: int) -> Expression:
    """The derivative of each entry by x[axis]."""
    return as_expression(value).map(lambda entry: _divergence({axis: entry}))


def diff(value: Any, constant: Any) -> Expression:
    """The derivative of each entry by a scalar `Constant`, such as the time."""
    value, symbol = as_expression(value), as_scalar(constant, "diff")
    if not hasattr(symbol, "constant") or any(hasattr(s, "field") for s in value.free_symbols):
        raise FormError(
            "diff takes a formula and a scalar Constant. For coordinates, use Dx or grad."
        )
    return value.map(lambda entry: entry.diff(symbol))


def grad(value: Any, dim: int | None = None) -> Expression:
    """grad(v)[..., j] = dv[...] / dx_j.

    The dimension is that of the mesh. An expression in sympy's x, y, z alone is taken as 3D if it
    holds z or has three components, unless `dim` says otherwise.
    """
    value = as_expression(value)
    slopes = [Dx(value, axis).entries for axis in range(dim or _dimension(value))]
    return combine(np.stack(slopes, axis=-1), value)


def div(value: Any) -> Expression:
    """div(v)[...] = the sum of dv[..., j] / dx_j; of a matrix, row by row."""
    value = as_expression(value)
    if not value.shape or value.shape[-1] != _dimension(value):
        raise FormError(
            f"div needs a vector or tensor whose last index runs over the {_dimension(value)} "
            f"coordinates, not {value.summary()}."
        )
    rows = value.entries.reshape(-1, value.shape[-1])
    results = np.array([_divergence(dict(enumerate(row))) for row in rows], dtype=object)
    return combine(results.reshape(value.shape[:-1]), value)


def curl(value: Any) -> Expression:
    """The curl in 3D. In 2D: dv_1/dx - dv_0/dy of a vector, and (ds/dy, -ds/dx) of a scalar."""
    value = as_expression(value)
    dim = _dimension(value)
    if dim == 2 and not value.shape:
        return as_vector([Dx(value, 1), -Dx(value, 0)])
    if value.shape != (dim,):
        raise FormError(f"curl needs a vector with {dim} components, not {value.summary()}.")
    pairs = [(0, 1)] if dim == 2 else [(1, 2), (2, 0), (0, 1)]
    parts = [_divergence({i: value.entries[j], j: -value.entries[i]}) for i, j in pairs]
    return combine(parts[0] if dim == 2 else np.array(parts, dtype=object), value)


def _divergence(field: dict[int, sympy.Expr]) -> sympy.Expr:
    """The sum of d field[j] / dx_j."""
    note_divergence(field)
    total = sympy.Add(*(_total_derivative(scalar, axis) for axis, scalar in field.items()))
    # Whoever is deriving looks for jumps afterwards, in what was noted.
    return total.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) if is_deriving() else total


def _total_derivative(scalar: sympy.Expr, axis: int) -> sympy.Expr:
    terms = []
    for symbol in scalar.free_symbols:
        if isinstance(symbol, Terminal):
            slope = symbol.derivative(axis)
        else:
            slope = sympy.Integer(symbol == COORDINATES[axis])
        if slope != 0:
            terms.append(scalar.diff(symbol) * slope)
    return sympy.Add(*terms)


def _dimension(value: Expression) -> int:
    symbols = value.free_symbols
    meshes = [getattr(source, "mesh", source) for source in value.sources]
    meshes += [symbol.mesh for symbol in symbols if isinstance(symbol, Terminal) and symbol.mesh]
    if meshes:
        return max(getattr(mesh, "dim", mesh) for mesh in meshes)
    return 3 if COORDINATES[2] in symbols or value.shape[-1:] == (3,) else 2
