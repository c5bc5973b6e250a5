"""Quadrature rules, tables of basis functions at their points, and moments of the tables."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from math import comb
from typing import NamedTuple

import sympy

from gwgform_codegen.description import (
    COORDINATES,
    INPUTS,
    Basis,
    Family,
    Kind,
    input_symbol,
    local_symbol,
)
from gwgform_codegen.find_degrees import Degree, DegreeFinder
from gwgform_codegen.find_jumps import depth_for
from gwgform_codegen.graph import Graph, Node
from gwgform_codegen.translate_scalars import ScalarTranslator


class Table(NamedTuple):
    """One component of a basis, differentiated along some axes.

    Polynomial bases are nested, so a table may stop at a lower `degree` than its basis.
    """

    basis: Basis
    degree: int
    component: int = 0
    derivative: tuple[int, ...] = ()

    @property
    def family(self) -> Family:
        return self.basis.family

    @property
    def size(self) -> int:
        if self.family.is_complete:
            return comb(self.degree + self.family.frame_size, self.degree)
        return self.family.size

    @property
    def is_constant(self) -> bool:
        return self.family.is_complete and self.degree == 0


def family_degree_finder(frame_size: int, allowance: int = 1) -> DegreeFinder:
    """Finds degrees and kinks of functions of local and global coordinates."""
    symbols = {*map(local_symbol, range(frame_size)), *COORDINATES}
    return DegreeFinder(dict.fromkeys(symbols, Degree(1)), symbols, allowance)


@cache
def family_kinks(family: Family) -> tuple[sympy.Expr, ...]:
    """The planes along which the functions of a family change their formula."""
    if family.is_complete:
        return ()
    functions = sympy.Tuple(*(f for component in family.functions for f in component))
    return tuple(family_degree_finder(family.frame_size).kinks(functions))


@cache
def _differentiate(family: Family, component: int, axes: tuple[int, ...]) -> list[sympy.Expr]:
    """Derivatives by x, through the frame: d xi_r / d x_a is the symbol frame{r}_{a}."""
    if not axes:
        return list(family.functions[component])
    axis = axes[-1]
    chain = [(COORDINATES[axis], sympy.S.One)] + [
        (local_symbol(r), input_symbol(Kind.FRAME, r, axis)) for r in range(family.frame_size)
    ]
    return [
        sympy.Add(*(f.diff(symbol) * slope for symbol, slope in chain if f.has(symbol)))
        for f in _differentiate(family, component, axes[:-1])
    ]


class Tables:
    """Builds the nodes of rules, tables and moments."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._translators: dict[tuple[Basis, Node], ScalarTranslator] = {}
        # For each rule: whether it is on the boundary, its degree and its number of kinks.
        self.rules: set[tuple[bool, int, int]] = set()
        self.bases: set[int] = set()
        # The sets of points that may lie on the facets of their cells.
        self.on_facets: set[Node] = set()

    def basis(self, basis: Basis) -> Node:
        self.bases.add(basis.index)
        if basis.is_across:
            return self.graph.call("chunk.basis_across", basis.index, name="basis_across")
        name = "facet_basis" if basis.on_facets else "cell_basis"
        return self.graph.call("chunk.basis", basis.index, name=name)

    def corners(self, on_boundary: bool) -> Node:
        """The corners of the simplices that quadrature starts from, as a set of points."""
        where = "boundary" if on_boundary else "cell"
        return self.graph.call(f"chunk.{where}_corners", name="corners")

    def rule(
        self, on_boundary: bool, degree: int, bases: Iterable[Basis], levels: Iterable[Node] = ()
    ) -> Node:
        """A rule that is cut along the kinks of the bases, and where the `levels` vanish."""
        corners = self.corners(on_boundary)
        cuts = dict.fromkeys(levels)
        for basis in sorted(set(bases), key=lambda basis: (basis.index, basis.is_across)):
            cuts.update(dict.fromkeys(map(self._at(basis, corners), family_kinks(basis.family))))
        self.rules.add((on_boundary, degree, len(cuts)))
        where = "boundary" if on_boundary else "cell"
        kinks = [self.graph.listing(list(cuts))] if cuts else []
        rule = self.graph.call(f"chunk.{where}_rule", degree, *kinks, name="rule")
        if on_boundary:
            self.on_facets.add(rule)
        return rule

    def point_rule(self, on_boundary: bool, region: int) -> Node:
        """The one point of a region, with the weight 1."""
        return self.graph.call("chunk.point_rule", region, on_boundary, name="point")

    def inside(self, points: Node, depth: str) -> Node:
        """The points, moved from their facets into their cells."""
        return self.graph.suffix(points, f".inside({depth!r})", name="inside_points")

    def coordinate(self, points: Node, axis: int, is_across: bool = False) -> Node:
        points = self.graph.suffix(points, ".across") if is_across else points
        return self.graph.suffix(points, f".x[{axis}]", name="xyz"[axis])

    def raw(self, table: Table, points: Node) -> Node:
        """The family's own functions at the points."""
        if table.family.is_complete:
            return self.graph.call("monomials", self._local(table.basis, points), table.degree)
        functions = _differentiate(table.family, table.component, table.derivative)
        values = self.graph.listing([self._at(table.basis, points)(f) for f in functions])
        return self.graph.call("tabulate", points, values, name="functions")

    def orthonormal(self, table: Table, points: Node) -> Node:
        """The orthonormal functions at the points."""
        if table.is_constant:
            return self.graph.node("tabulate({}, [1.0])", points)
        part = "" if table.size == table.family.size else f"[:{table.size}, :{table.size}]"
        raw = self.raw(table, points)
        transform = self.graph.suffix(self.basis(table.basis), ".transform" + part)
        return self.graph.call("product", transform, raw, name="table")

    def moment(self, left: Table, weight: Node | None, right: Table, rule: Node) -> Node:
        """The mean of left_i weight right_j on each cell or facet."""
        graph = self.graph
        weights = graph.suffix(rule, ".weights")
        if weight is not None:
            weights = graph.multiply([weights, weight])
        if right.is_constant:
            return graph.call("mean", self.orthonormal(left, rule), weights, name="moment")
        if left.is_constant:
            return graph.call("transpose", self.moment(right, weight, left, rule))
        first, second = self.orthonormal(left, rule), self.orthonormal(right, rule)
        if second.serial < first.serial:  # so that a moment and its transpose are computed once
            return graph.call("transpose", self.moment(right, weight, left, rule))
        return graph.call("moment", first, weights, second, name="moment")

    def _local(self, basis: Basis, points: Node) -> Node:
        return self.graph.node("{}.coordinates({})", self.basis(basis), points, name="xi")

    def _at(self, basis: Basis, points: Node) -> ScalarTranslator:
        def lookup(symbol: sympy.Symbol) -> Node:
            if symbol in COORDINATES:
                return self.coordinate(points, COORDINATES.index(symbol), basis.is_across)
            kind, numbers = INPUTS[symbol]
            indices = str(list(numbers))
            if kind is Kind.FRAME:
                return self.graph.suffix(self.basis(basis), ".frame" + indices)
            return self.graph.suffix(self._local(basis, points), indices)

        def inside(jump: sympy.Basic) -> ScalarTranslator | None:
            in_cells = basis.is_across or not basis.on_facets
            if points in self.on_facets and in_cells and jump.has(*COORDINATES):
                return self._at(basis, self.inside(points, depth_for(jump, set(COORDINATES))))
            return None

        translator = ScalarTranslator(self.graph, lookup, inside)
        return self._translators.setdefault((basis, points), translator)
