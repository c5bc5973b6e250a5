"""Sympy symbols that know what they stand for."""

from __future__ import annotations

import weakref
from itertools import count
from typing import Any, Self

import numpy as np
import sympy

from gwgform.arrays import Array
from gwgform.mesh.mesh import Mesh
from gwgform_codegen.description import (
    CELL_DIAMETER,
    CELL_VOLUME,
    COORDINATES,
    NORMAL,
    PLANE_NORMAL,
)

_serials = count()


class Link:
    """A symbol's way to its field or mesh. It is weak, because sympy's cache keeps symbols alive.

    Expressions and forms hold those among their sources. A bare sympy object cannot, so a link is
    made strong by `keep` when its symbol leaves in one.
    """

    def __init__(self, target: Any) -> None:
        self._reference, self._kept = weakref.ref(target), None

    def __call__(self) -> Any:
        return self._reference()

    def keep(self) -> None:
        self._kept = self()
        note_in_cache(self().mesh)


_cached_mesh: int | None = None


def note_in_cache(mesh: Mesh) -> None:
    """Sympy's cache is about to keep this mesh alive. Clear it of any other."""
    global _cached_mesh
    if _cached_mesh not in (None, mesh.serial):
        sympy.core.cache.clear_cache()
    _cached_mesh = mesh.serial


class Terminal(sympy.Symbol):
    """A real symbol that is equal to another of its class if their keys are.

    It is constant within a cell unless a subclass says otherwise. All that is known of it travels
    with the symbol, so it may pass through any sympy function.
    """

    lives_on_facets = False
    # Whether the two cells of a facet may each have their own value.
    has_sides = False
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

    @property
    def mesh(self) -> Mesh | None:
        return None

    @property
    def source(self) -> Any:
        """The field or mesh that an expression with this symbol must hold, if any."""
        return self.mesh

    def leave(self) -> None:
        """Get ready to stand in a bare sympy object."""

    def derivative(self, axis: int) -> sympy.Expr:
        return sympy.S.Zero

    def slope(self, axis: int) -> sympy.Expr:
        """The same, but a function on a facet is continued beside it in some smooth way."""
        return self.derivative(axis)

    def part(self, on_facets: bool) -> Terminal:
        """The interior or facet value, if this is one of a weak function; else itself."""
        return self


class Geometric(Terminal):
    """A geometric quantity of a mesh; `plain` is the compiler's symbol for it."""

    plain: sympy.Symbol
    link: Link

    @staticmethod
    def of(mesh: Mesh, plain: sympy.Symbol, lives_on_facets: bool = False) -> Geometric:
        return Geometric.create(
            plain.name,
            (plain.name, mesh.serial),
            link=Link(mesh),
            plain=plain,
            lives_on_facets=lives_on_facets,
            has_sides=plain in (CELL_DIAMETER, CELL_VOLUME),
        )

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.mesh is None:
            return self.plain.__reduce_ex__(protocol)
        return Geometric.of, (self.mesh, self.plain, self.lives_on_facets)

    @property
    def mesh(self) -> Mesh | None:
        return self.link()

    def derivative(self, axis: int) -> sympy.Expr:
        return sympy.Integer(self.plain == COORDINATES[axis])


class CellValues(Terminal):
    """A number for each cell, from an array."""

    values: Array
    has_sides = True

    @staticmethod
    def of(values: Array) -> CellValues:
        return CellValues.create("cell_values", (next(_serials),), values=np.array(values, float))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return CellValues.of, (self.values,)

    @property
    def order(self) -> tuple[Any, ...]:
        return self._key


def is_coordinate(symbol: sympy.Symbol) -> bool:
    return getattr(symbol, "plain", symbol) in COORDINATES


def is_normal(symbol: sympy.Symbol) -> bool:
    return getattr(symbol, "plain", None) in (*NORMAL, *PLANE_NORMAL)


def with_plain_coordinates(scalar: sympy.Expr) -> sympy.Expr:
    """The scalar with the symbols x, y, z in place of the coordinates of any mesh."""
    bound = (s for s in scalar.free_symbols if isinstance(s, Geometric) and is_coordinate(s))
    return scalar.xreplace({symbol: symbol.plain for symbol in bound})
