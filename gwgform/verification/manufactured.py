"""Manufactured problems: the data for which a chosen field is the exact solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy

from gwgform.algebra.calculus import div
from gwgform.algebra.derivatives import Divergence, Vanished
from gwgform.algebra.elementary import atan2, cos, sin, sqrt
from gwgform.algebra.expression import Expression, as_expression
from gwgform.algebra.numbers import Mark, with_fractions
from gwgform.algebra.sympy_bridge import USUAL_COORDINATES
from gwgform.algebra.tensors import dot
from gwgform.errors import FormError
from gwgform.language import checks
from gwgform.mesh.generators.boxes import UnitCubeMesh, UnitSquareMesh
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import alone
from gwgform.verification.cancellation import cancel_exactly
from gwgform.verification.jumps import refuse_deltas
from gwgform_codegen.description import COORDINATES

Operator = Callable[[Expression], Any]


@dataclass(frozen=True)
class Manufactured:
    """`exact` is also the Dirichlet data. All are expressions that serve on any mesh.

    `vanished` has the derivatives and terms that are zero for this solution, and so are not tested.
    """

    exact: Expression
    source: Expression
    flux: Expression | None
    vanished: frozenset[Vanished] = field(default=frozenset(), repr=False)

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

    sources = {source for source in given.sources if not isinstance(source, Divergence)}
    u = Expression(given.map(with_fractions).entries, frozenset({*sources, mesh.dim, Mark.EXACT}))
    terms: dict[str, Expression] = {}
    try:
        for name, term in {"flux": flux, "operator": operator}.items():
            if term is not None:
                terms[name] = as_expression(term(u)).map(with_fractions).map(cancel_exactly)
        source = 0 * u + terms.get("operator", 0) - (div(terms["flux"]) if flux else 0)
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
    smooth_at = refuse_deltas([s for s in source.sources if isinstance(s, Divergence)], mesh)
    source = _finished(source, smooth_at)
    for scalar in source.entries.flat:
        checks.check_values(scalar)
    vanished = {
        s for term in (source, *terms.values()) for s in term.sources if isinstance(s, Vanished)
    }
    vanished |= {
        Vanished(name) for name, term in terms.items() if all(e == 0 for e in term.entries.flat)
    }
    its_flux = _finished(terms["flux"], smooth_at) if flux else None
    return Manufactured(_finished(u, smooth_at), source, its_flux, frozenset(vanished))


def _finished(expression: Expression, smooth_at: set[sympy.Expr]) -> Expression:
    """Without the mark and notes of deriving, and the deltas that have proved to be zero."""

    def without_deltas(scalar: sympy.Expr) -> sympy.Expr:
        deltas = (d for d in scalar.atoms(sympy.DiracDelta) if {d.args[0], -d.args[0]} & smooth_at)
        return scalar.xreplace(dict.fromkeys(deltas, sympy.S.Zero))

    sources = frozenset(s for s in expression.sources if not isinstance(s, Mark | Divergence))
    return Expression(expression.map(without_deltas).entries, sources)


def polar_coordinates(centre: Sequence[float] = (0, 0), bisector: Any = 0) -> tuple[Any, Any]:
    """(r, theta) about a point of the x-y plane, with theta within pi of `bisector`.

    Point `bisector` into the domain, so that theta jumps outside it.
    """
    x, y = (as_expression(USUAL_COORDINATES[axis]) - centre[axis] for axis in range(2))
    c, s = cos(bisector), sin(bisector)
    return sqrt(x**2 + y**2), bisector + atan2(c * y - s * x, c * x + s * y)


def random_field(
    shape: tuple[int, ...], dim: int, seed: int, degree: int | None = None
) -> Expression:
    """A smooth field with no symmetry; with a `degree`, a polynomial with all its terms."""
    rng, x = np.random.default_rng(seed), USUAL_COORDINATES[:dim]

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
    with alone():
        if is_3d:
            return UnitCubeMesh(3, 3, 3, "hexahedron")
        return UnitSquareMesh(7, 7, "quadrilateral")
