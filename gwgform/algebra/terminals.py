"""Sympy symbols that know what they stand for."""

from __future__ import annotations

from typing import Any, Self

import sympy

from gwgform.mesh.mesh import Mesh
from gwgform_codegen.description import COORDINATES


class Terminal(sympy.Symbol):
    """A real symbol that is equal to another of its class if their keys are.

    It is constant within a cell unless a subclass says otherwise. All that is known of it travels
    with the symbol, so it may pass through any sympy function.
    """

    mesh: Mesh | None = None
    lives_on_facets = False
    _key: tuple[Any, ...]

    @classmethod
    def create(cls, name: str, key: tuple[Any, ...], **attributes: Any) -> Self:
        symbol = sympy.Symbol.__xnew__(cls, name, real=True)
        symbol.__dict__.update(attributes, _key=key)
        return symbol

    def _hashable_content(self) -> tuple[Any, ...]:
        return self._key

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def derivative(self, axis: int) -> sympy.Expr:
        return sympy.S.Zero

    def part(self, on_facets: bool) -> Terminal:
        """The interior or facet value, if this is one of a weak function; else itself."""
        return self


class Geometric(Terminal):
    """A geometric quantity of a mesh; `plain` is the compiler's symbol for it."""

    plain: sympy.Symbol

    @staticmethod
    def of(mesh: Mesh, plain: sympy.Symbol, lives_on_facets: bool = False) -> Geometric:
        return Geometric.create(
            plain.name,
            (plain.name, id(mesh)),
            mesh=mesh,
            plain=plain,
            lives_on_facets=lives_on_facets,
        )

    def derivative(self, axis: int) -> sympy.Expr:
        return sympy.Integer(self.plain == COORDINATES[axis])


def is_coordinate(symbol: sympy.Symbol) -> bool:
    return getattr(symbol, "plain", symbol) in COORDINATES


def with_plain_coordinates(scalar: sympy.Expr) -> sympy.Expr:
    """The scalar with the symbols x, y, z in place of the coordinates of any mesh."""
    bound = (s for s in scalar.free_symbols if isinstance(s, Geometric) and is_coordinate(s))
    return scalar.xreplace({symbol: symbol.plain for symbol in bound})
