"""The generalized weak gradient and divergence of Wang and Wang, written in the language."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from gwgform.algebra.calculus import div, grad
from gwgform.algebra.expression import Expression, as_expression
from gwgform.algebra.spelling import spelled
from gwgform.algebra.tensors import dot, inner
from gwgform.errors import FormError
from gwgform.language.fields import FieldValue
from gwgform.language.forms import Form, ds_cell, dx
from gwgform.language.functions import FieldExpression
from gwgform.language.geometry import FacetNormal, plane_normal
from gwgform.language.local_operators import LocalFunctions, local_project, local_solve
from gwgform.spaces.elements import Element, P, Q
from gwgform.spaces.spaces import CellSpace, FacetSpace, Space, WeakSpace

BoundaryOperator = str | Callable[[Expression], Expression]


@spelled
def weak_gap(v: Expression, Rb: BoundaryOperator = "Qb") -> Expression:
    """Return R_b(v_b - v_0), the mismatch between the two parts of a weak function.

    The stabilizer of a scheme is inner(weak_gap(u), weak_gap(v)) / h * ds_cell, times a factor.

    Args:
        v: a function on a `WeakSpace`, or an expression of functions on one such space.
        Rb: the operator R_b. It is "Qb" for the L2 projection onto the facet space, "I" for the
            identity, or a function that maps an expression to an expression.

    Returns:
        An expression of the shape of v that has a value only on the cell's boundary.

    Raises:
        FormError: if v does not belong to exactly one weak space.

    Example:
        >>> mesh = UnitSquareMesh(1, 1)
        >>> v = Function(WeakSpace(mesh, P(0), P(0)))
        >>> v.facet.assign(2)
        >>> round(assemble(weak_gap(v) * ds), 10)
        8.0
    """
    return apply_Rb(Rb, v.facet - v.interior, _weak_space(v))


@spelled
def weak_grad(
    v: Expression, correction: Element | Space | None = None, Rb: BoundaryOperator = "Qb"
) -> Expression:
    """Return the generalized weak gradient grad(v_0) + delta of v = {v_0, v_b}.

    On each cell T, delta is the function in the correction space with

        (delta, psi)_T = <R_b(v_b - v_0), psi n>_dT    for all psi in that space.

    Args:
        v: a function on a `WeakSpace`, or an expression of functions on one such space.
        correction: the element or the `CellSpace` of delta. By default it is P(k - 1) for an
            interior of degree k >= 1, and otherwise P(0); with an array of degrees, cell by cell.
        Rb: the operator R_b. It is "Qb" for the L2 projection onto the facet space, "I" for the
            identity, or a function that maps an expression to an expression.

    Returns:
        An expression of shape (*v.shape, dim).

    Raises:
        FormError: if v does not belong to exactly one weak space.

    Example:
        >>> mesh = UnitSquareMesh(1, 1)
        >>> x, y = SpatialCoordinate(mesh)
        >>> v = project(3 * x, WeakSpace(mesh, P(0), P(0)))
        >>> round(assemble(weak_grad(v)[0] * dx), 10)
        3.0
    """
    V = _weak_space(v)
    delta, psi = LocalFunctions(_correction(V, correction, (*v.shape, V.mesh.dim)))
    load = _gap_load(v, Rb, lambda gap, n: inner(gap, dot(psi, n)))
    return grad(v.interior) + local_solve(inner(delta, psi) * dx == load)


@spelled
def weak_div(
    v: Expression, correction: Element | Space | None = None, Rb: BoundaryOperator = "Qb"
) -> Expression:
    """Return the generalized weak divergence div(v_0) + delta of v = {v_0, v_b}.

    On each cell T, delta is the function in the correction space with

        (delta, phi)_T = <R_b(v_b - v_0) . n, phi>_dT    for all phi in that space.

    Args:
        v: a function on a `WeakSpace`, or an expression of functions on one such space. Its shape
            is (*s, dim).
        correction: the element or the `CellSpace` of delta. By default it is P(k - 1) for an
            interior of degree k >= 1, and otherwise P(0); with an array of degrees, cell by cell.
        Rb: the operator R_b. It is "Qb" for the L2 projection onto the facet space, "I" for the
            identity, or a function that maps an expression to an expression.

    Returns:
        An expression of shape s.

    Raises:
        FormError: if v does not belong to exactly one weak space, or its last axis does not have
            the dimension of space.

    Example:
        >>> mesh = UnitSquareMesh(1, 1)
        >>> v = project(SpatialCoordinate(mesh), WeakSpace(mesh, P(0), P(0), (2,)))
        >>> round(assemble(weak_div(v) * dx), 10)
        2.0
    """
    V = _weak_space(v)
    classical = div(v.interior)
    delta, phi = LocalFunctions(_correction(V, correction, v.shape[:-1]))
    load = _gap_load(v, Rb, lambda gap, n: inner(dot(gap, n), phi))
    return classical + local_solve(inner(delta, phi) * dx == load)


def _gap_load(
    v: Expression, Rb: BoundaryOperator, pair: Callable[[Expression, Expression], Expression]
) -> Form:
    """Return the integral of pair(R_b(v_b - v_0), n) over the boundary of the cell.

    On a curved facet n is not in the facet space, and Q_b would lose some of the flux. So the part
    of n that varies meets the whole gap; then a constant gradient is exact, as on flat facets.
    """
    mesh = _weak_space(v).mesh
    n = FacetNormal(mesh)
    if Rb != "Qb" or not mesh.is_curved:
        return pair(weak_gap(v, Rb), n) * ds_cell
    flat = plane_normal(mesh)
    return (pair(weak_gap(v), flat) + pair(weak_gap(v, "I"), n - flat)) * ds_cell


def apply_Rb(Rb: BoundaryOperator, trace: Expression, V: WeakSpace) -> Expression:
    if callable(Rb):
        return Rb(trace)
    if Rb not in ("Qb", "I"):
        raise FormError(f"Rb must be 'Qb', 'I' or a function of an expression, not {Rb!r}.")
    return local_project(trace, _facet_space(V, trace.shape)) if Rb == "Qb" else trace


def _facet_space(V: WeakSpace, shape: tuple[int, ...]) -> Space:
    """Return the facet space of V, or its element in another shape, as for u[0] or b * u."""
    facet = V.facet
    if shape == V.shape:
        return facet
    is_mixing = any(len(components) > 1 for _, components in facet.bases)
    if is_mixing or any(term.is_random for term in facet.element.terms):
        raise FormError(
            f"Q_b onto {facet.element!r} is defined only for the shape {V.shape}, not {shape}. "
            "Apply the weak operator first, as in weak_grad(u)[0], or give Rb='I'."
        )
    return FacetSpace(V.mesh, facet.element, shape)


def _weak_space(v: Expression) -> WeakSpace:
    """Return the space of a weak function, or of an expression of such, like b * u or u[0]."""
    if isinstance(v, FieldExpression) and isinstance(v.space, WeakSpace):
        return v.space
    spaces = {s.weak_space for s in as_expression(v).terminals if isinstance(s, FieldValue)} - {
        None
    }
    if len(spaces) != 1 or (space := spaces.pop()) is None:
        raise FormError(
            "A weak operator needs a function on a WeakSpace, or an expression of functions "
            "on one such space. For other expressions use grad and div."
        )
    return space


def default_correction(V: WeakSpace) -> Element:
    degrees = [term.degree for term in V.interior.element.terms if isinstance(term, P | Q)]
    return P(reduce(np.maximum, degrees, 1) - 1)


def _correction(V: WeakSpace, given: Element | Space | None, shape: tuple[int, ...]) -> Space:
    given = default_correction(V) if given is None else given
    return given if isinstance(given, Space) else CellSpace(V.mesh, given, shape)
