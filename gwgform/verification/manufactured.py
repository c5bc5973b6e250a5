"""Manufactured problems: the data for which a chosen field is the exact solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from gwgform.algebra.calculus import div
from gwgform.algebra.derivation import deriving, with_fractions
from gwgform.algebra.elementary import atan2, cos, sin, sqrt
from gwgform.algebra.expression import Expression, as_expression
from gwgform.algebra.tensors import dot
from gwgform.errors import FormError
from gwgform.language import checks
from gwgform.mesh.boxes import UnitCubeMesh, UnitSquareMesh
from gwgform.mesh.mesh import Mesh
from gwgform.verification.cancellation import cancel_exactly
from gwgform.verification.jumps import refuse_deltas
from gwgform_codegen.description import COORDINATES

Operator = Callable[[Expression], Any]


@dataclass(frozen=True)
class Manufactured:
    """`exact` is also the Dirichlet data. All are expressions that serve on any mesh."""

    exact: Expression
    source: Expression
    flux: Expression | None

    def traction(self, normal: Any) -> Expression:
        """flux . n, the Neumann data."""
        if self.flux is None:
            raise FormError("A traction needs the flux: call manufacture(exact, flux=...).")
        return dot(self.flux, normal)


def manufacture(
    exact: Any,
    flux: Operator | None = None,
    operator: Operator | None = None,
    mesh: Mesh | None = None,
) -> Manufactured:
    """The data of -div flux(u) + operator(u) = source, for u = exact. Either term may be absent.

    Floats are taken as decimal fractions, so large terms cancel exactly. The mesh gives the
    dimension, and the domain in which piecewise fields are checked for Dirac deltas; by default it
    is that of the coordinates in `exact`, or else the unit square or cube.
    """
    if flux is None and operator is None:
        raise FormError("manufacture needs a flux or an operator, such as flux=lambda u: grad(u).")
    given = as_expression(exact)
    for scalar in given.entries.flat:
        checks.check_values(scalar)
    mesh = mesh or checks.find_mesh(given.entries.flat, given.sources) or _unit_box(given)
    if given.free_symbols & set(COORDINATES[mesh.dim :]):
        raise FormError(f"The exact solution {given.summary()} holds z, but the mesh is 2D.")

    with deriving() as divergences:
        u = Expression(given.map(with_fractions).entries, given.sources | {mesh.dim})
        source, its_flux = 0 * u, None
        try:
            if flux is not None:
                its_flux = as_expression(flux(u)).map(cancel_exactly)
                source -= div(its_flux)
            if operator is not None:
                source += as_expression(operator(u)).map(cancel_exactly)
        except FormError as error:
            raise FormError(
                f"The exact solution, of shape {u.shape}, does not suit the operator in "
                f"{mesh.dim}D. {error}"
            ) from error
    if source.shape != u.shape:
        raise FormError(
            f"The exact solution, of shape {u.shape}, does not suit the operator, whose result has "
            f"shape {source.shape}."
        )
    for scalar in source.entries.flat:
        checks.check_values(scalar)
    refuse_deltas(divergences, mesh)
    return Manufactured(u, source, its_flux)


def polar_coordinates(centre: Sequence[float] = (0, 0), bisector: Any = 0) -> tuple[Any, Any]:
    """(r, theta) about a point of the x-y plane, with theta within pi of `bisector`.

    Point `bisector` into the domain, so that theta jumps outside it.
    """
    x, y = (COORDINATES[axis] - centre[axis] for axis in range(2))
    c, s = cos(bisector), sin(bisector)
    return sqrt(x**2 + y**2), bisector + atan2(c * y - s * x, c * x + s * y)


def random_field(
    shape: tuple[int, ...], dim: int, seed: int, degree: int | None = None
) -> Expression:
    """A smooth field with no symmetry; with a `degree`, a polynomial with all its terms."""
    rng, x = np.random.default_rng(seed), COORDINATES[:dim]

    def whole() -> int:
        return int(rng.choice([-2, -1, 1, 2]))

    def entry() -> sympy.Expr:
        if degree is not None:
            monomials = sorted(sympy.itermonomials(x, degree), key=sympy.default_sort_key)
            return sum(whole() * monomial for monomial in monomials)
        wave, growth = (sum(whole() * axis for axis in x) for _ in range(2))
        return sympy.sin(wave + whole()) + sympy.exp(growth / 3)

    return as_expression(np.array([entry() for _ in np.ndindex(shape)]).reshape(shape))


def _unit_box(exact: Expression) -> Mesh:
    is_3d = COORDINATES[2] in exact.free_symbols or exact.shape[-1:] == (3,)
    return UnitCubeMesh(3, 3, 3, "hexahedron") if is_3d else UnitSquareMesh(7, 7, "quadrilateral")
