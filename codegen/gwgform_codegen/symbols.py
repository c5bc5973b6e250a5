"""What the symbols of a description stand for, and how they vary within a cell."""

from __future__ import annotations

from enum import IntEnum

import sympy

from gwgform_codegen import description as names
from gwgform_codegen.description import Basis, Description, Family, Integral, Kind, Value
from gwgform_codegen.find_degrees import Degree, DegreeFinder
from gwgform_codegen.tables import Table

# The constant function 1 stands in for the missing trial or test function of a term.
UNIT = Table(Basis(-1, Family(((sympy.S.One,),), 0, 0, True, True), False), 0)
_KINDS_BY_FACET = (Kind.FACET_REGION, Kind.VALUES_ACROSS)


class Varies(IntEnum):
    """The smallest thing from which to the next an expression changes."""

    BY_CELL = 0
    BY_FACET = 1
    BY_POINT = 2


def region_symbol(integral: Integral) -> sympy.Symbol:
    """1 where the integral is taken, and 0 elsewhere; for a point, the share of each side."""
    kind = Kind.FACET_REGION if integral.on_boundary else Kind.CELL_REGION
    assert integral.region is not None
    return names.input_symbol(kind, integral.region)


class Symbols:
    """Answers questions about the symbols of one description."""

    def __init__(self, description: Description) -> None:
        self.fields, self.dim = description.fields, description.dim
        self.is_curved = description.is_curved
        self.values = {value.symbol: value for value in description.values}
        bases = [block.basis for field in self.fields for block in field.blocks]
        # All complete polynomials are taken from the highest basis, whose first functions they are.
        complete = sorted((b for b in bases if b.family.is_complete), key=lambda b: b.family.degree)
        self._highest = {(b.on_facets, b.is_across): b for b in complete}
        self.known_tables = {
            symbol: self.table_of(value)
            for symbol, value in self.values.items()
            if self.fields[value.field].argument is None
        }
        coordinates = {*names.COORDINATES, *names.COORDINATES_ACROSS}
        degrees = dict.fromkeys(coordinates, Degree(1))
        self._by_facet = {
            *names.NORMAL,
            *names.PLANE_NORMAL,
            names.FACET_AREA,
            names.FACET_DIAMETER,
            names.IS_INTERIOR,
            names.IS_PLUS,
            names.DIAMETER_ACROSS,
            names.VOLUME_ACROSS,
        }
        # No rule is exact on a curved facet, so terms that should cancel must share one.
        self.lowest_on_boundary = 0
        if description.is_curved:
            degrees |= dict.fromkeys(names.NORMAL, Degree(1))
            self.lowest_on_boundary = max([0, *(2 * b.family.degree for b in bases if b.on_facets)])
        for symbol, table in self.known_tables.items():
            if not table.is_constant:
                exact = table.family.is_polynomial
                degrees[symbol] = Degree(table.degree) if exact else Degree(0, table.degree)
            elif table.basis.on_facets:
                self._by_facet.add(symbol)
        self._by_point = set(degrees)
        in_cells = {
            s for s, t in self.known_tables.items() if t.basis.is_across or not t.basis.on_facets
        }
        self.vary_in_cells = {*coordinates, *(in_cells & self._by_point)}
        # Three degrees above the spaces, the error of quadrature is far below that of the scheme.
        self.allowance = (
            max([1, *(b.family.degree - (not b.family.is_polynomial) for b in bases)]) + 3
        )
        self.finder = DegreeFinder(degrees, coordinates, self.allowance)
        self.definitions = dict(description.definitions)
        self._tables_of = {symbol: {table} for symbol, table in self.known_tables.items()}
        for symbol, definition in description.definitions:
            self._define(symbol, definition)

    def _define(self, symbol: sympy.Symbol, definition: sympy.Expr) -> None:
        self._tables_of[symbol] = set(self.known_tables_in(definition))
        if (varies := self.varies(definition)) is Varies.BY_POINT:
            self._by_point.add(symbol)
            self.finder.define(symbol, definition)
        elif varies is Varies.BY_FACET:
            self._by_facet.add(symbol)
        if not self.vary_in_cells.isdisjoint(definition.free_symbols):
            self.vary_in_cells.add(symbol)

    def linear_in(self, argument: int | None) -> set[sympy.Symbol]:
        """The symbols that are linear in the given trial or test field."""
        return {
            symbol
            for symbol, value in self.values.items()
            if argument is not None and self.fields[value.field].argument == argument
        }

    def block_of(self, value: Value) -> int:
        blocks = self.fields[value.field].blocks
        return next(i for i, block in enumerate(blocks) if value.slot in block.slots)

    def whole_table(self, basis: Basis) -> Table:
        """The table of a block's own functions (their first component)."""
        kind = basis.on_facets, basis.is_across
        source = self._highest[kind] if basis.family.is_complete else basis
        return Table(source, basis.family.degree)

    def table_of(self, value: Value) -> Table:
        """The table whose span holds the value."""
        block = self.fields[value.field].blocks[self.block_of(value)]
        table = self.whole_table(block.basis)
        degree = table.degree - (len(value.derivative) if table.family.is_polynomial else 0)
        if table.family.is_complete:
            return Table(table.basis, max(degree, 0))
        return Table(table.basis, max(degree, 0), block.slots.index(value.slot), value.derivative)

    def varies(self, expression: sympy.Expr) -> Varies:
        symbols = expression.free_symbols
        if symbols & self._by_point:
            return Varies.BY_POINT
        if any(s in self._by_facet or names.kind_of(s) in _KINDS_BY_FACET for s in symbols):
            return Varies.BY_FACET
        return Varies.BY_CELL

    def separate(self, expression: sympy.Expr, level: Varies) -> tuple[sympy.Expr, sympy.Expr]:
        """The factors that vary less than `level`, and the others."""
        factors = sympy.Mul.make_args(expression)
        fast = [factor for factor in factors if self.varies(factor) >= level]
        return sympy.Mul(*(factor for factor in factors if factor not in fast)), sympy.Mul(*fast)

    def known_tables_in(self, expression: sympy.Expr) -> list[Table]:
        return [table for s in expression.free_symbols for table in self._tables_of.get(s, ())]
