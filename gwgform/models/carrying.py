"""Carry the values of loads and supports to a mesh whose cells come from those of their own.

A computed temperature is one. Each cell takes the polynomial of its parent, which also serves where
bending has moved it a little out of that parent.
"""

from typing import Any

import numpy as np
import sympy

from gwgform.algebra.expression import Expression, as_expression, has_a_row_for_each_cell
from gwgform.algebra.named import substituted, terminals_of
from gwgform.algebra.terminals import CellValues, Geometric, Terminal, is_coordinate, is_normal
from gwgform.arrays import Array
from gwgform.assembly.sampling.sampled_data import projected_values
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.errors import FormError
from gwgform.language.fields import FieldValue
from gwgform.language.functions import Function
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.elements import P
from gwgform.spaces.spaces import CellSpace


def carried(source: Mesh, target: Mesh, parents: Array, value: Any) -> Any:
    """Return the value for the target mesh, whose cell i lies in cell `parents[i]` of the source.

    Of a weak function, the interior part is taken. What is not bound to a mesh stays as it is.

    Raises:
        FormError: if the value holds a function that lives on facets alone.
    """
    if has_a_row_for_each_cell(value, source):
        return value[parents]
    if isinstance(value, tuple | list):
        return type(value)(carried(source, target, parents, entry) for entry in value)
    if not isinstance(value, Expression | sympy.Expr):
        return value
    expression = as_expression(value)
    terminals = frozenset().union(*map(terminals_of, expression.entries.flat))
    swap: dict[sympy.Symbol, sympy.Expr] = {}
    sources: frozenset[object] = frozenset([target])
    for symbol in sorted(terminals, key=sympy.default_sort_key):
        if isinstance(symbol, CellValues):
            swap[symbol] = CellValues.of(symbol.values[parents])
        elif isinstance(symbol, Geometric) and (is_normal(symbol) or is_coordinate(symbol)):
            swap[symbol] = Geometric.of(target, symbol.plain, symbol.lives_on_facets)
        elif isinstance(symbol, Terminal) and symbol.mesh is not None:
            function = _in_children(_in_cells(symbol), expression, target, parents)
            swap[symbol] = function.entries.item()
            sources |= function.sources
    if not swap:
        return value
    return Expression(expression.map(lambda entry: substituted(entry, swap)).entries, sources)


def _in_cells(symbol: Terminal) -> sympy.Expr:
    """Return the symbol whose values in the cells stand for this one."""
    if not symbol.lives_on_facets:
        return symbol.part(False)
    if isinstance(symbol, FieldValue):
        for slot, space in symbol.field.weak_spaces.items():
            if slot + space.interior.num_slots == symbol.slot:
                return FieldValue.of(symbol.field, slot, (), symbol.label, False)
    raise FormError(f"{symbol} lives on facets alone, and has no values on a finer mesh")


def _in_children(scalar: sympy.Expr, whole: Expression, target: Mesh, parents: Array) -> Function:
    sampler = Sampler(Expression(np.array(scalar, object), whole.sources))
    sampler.prepare_all_cells()
    space = CellSpace(target, P(sampler.quadrature_degree))

    def sample(cells: Array, points: Array) -> Array:
        return sampler.table(parents[cells], points)

    function = Function(space, "carried")
    function.store(projected_values(space, np.arange(target.num_cells), sample, 0))
    return function
