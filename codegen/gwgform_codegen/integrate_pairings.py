"""Turn pairings into moments and matrix products."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import sympy

from gwgform_codegen.graph import Node
from gwgform_codegen.matrices import Combination, Matrices, accumulate
from gwgform_codegen.pairings import (
    Operand,
    Pairing,
    Pairings,
    join_components,
    mirrored,
    quadrature_degree,
)
from gwgform_codegen.symbols import Symbols, Varies
from gwgform_codegen.tables import Tables


class Integrator:
    """`at_points(expression, points)` gives the node of a weight at a set of points."""

    def __init__(
        self,
        symbols: Symbols,
        tables: Tables,
        matrices: Matrices,
        at_points: Callable[[sympy.Expr, Node], Node],
    ) -> None:
        self._symbols, self._tables = symbols, tables
        self._matrices, self._at_points = matrices, at_points

    def blocks(self, form: dict[tuple[int, int], Pairings]) -> dict[tuple[int, int], Node]:
        """The blocks of a local matrix. A block that mirrors another is its transpose."""
        blocks: dict[tuple[int, int], Node] = {}
        for (row, column), pairings in sorted(form.items(), reverse=True):
            if (column, row) in blocks and form[column, row] == mirrored(pairings):
                blocks[row, column] = self._matrices.transpose(blocks[column, row])
            elif total := self.rows(pairings, on_facets=False):
                blocks[row, column] = self._matrices.evaluate(total, "block")
        return dict(sorted(blocks.items()))

    def rows(self, pairings: Pairings, on_facets: bool) -> Combination:
        """The sum of the pairings. With `on_facets`, its rows are kept apart by facet."""
        matrices = self._matrices
        by_test: dict[tuple[Node, bool, int], Combination] = defaultdict(dict)
        for pairing, factor in join_components(pairings).items():
            table, coefficients = pairing.test
            key = (coefficients, table.basis.on_facets, table.size)
            accumulate(by_test[key], self._against_table(pairing, factor))

        total: Combination = {}
        stacks: dict[bool, list[tuple[Node, Node]]] = defaultdict(list)
        for (test, by_facet, _), tested in by_test.items():
            if not tested:
                continue
            if matrices.is_identity(test) and by_facet == on_facets:
                accumulate(total, tested)
            elif matrices.is_identity(test):
                joined = matrices.contract(test, matrices.evaluate(tested))
                accumulate(total, {joined: sympy.S.One})
            else:
                stacks[by_facet].append((test, matrices.evaluate(tested)))
        for pairs in stacks.values():  # one long product is faster than several short ones
            tests, trials = (matrices.stack(list(side)) for side in zip(*pairs, strict=True))
            node = matrices.contract(tests, trials)
            if on_facets:
                node = matrices.graph.call("split_facets", node, matrices.num_facets)
            accumulate(total, {node: sympy.S.One})
        return total

    def _against_table(self, pairing: Pairing, factor: sympy.Expr) -> Combination:
        """factor x moment x trial coefficients: a row for each function of the test table."""
        matrices = self._matrices
        left, (right, trial) = pairing.test.table, pairing.trial
        if pairing.is_orthonormal:
            return {matrices.resize(trial, right.size, left.size): factor}
        moment = self._moment(pairing)
        if left.basis.on_facets or not pairing.on_boundary:
            return {matrices.product(moment, trial): factor}
        # The rows belong to the cell, so the facets are summed, each with its own factor.
        of_cell, of_facet = self._symbols.separate(factor, Varies.BY_FACET)
        moment = matrices.evaluate({moment: of_facet})
        if right.basis.on_facets:
            return {matrices.contract(matrices.transpose(moment), trial): of_cell}
        return {matrices.product(matrices.graph.call("sum_facets", moment), trial): of_cell}

    def _moment(self, pairing: Pairing) -> Node:
        left, right = pairing.test.table, pairing.trial.table
        if pairing.is_exact and left.family.is_complete and right.family.is_complete:
            # Nested bases: all such moments are corners of the one between the highest.
            high = [t._replace(degree=t.family.degree) for t in (left, right)]
            if high != [left, right] and left.basis.on_facets != right.basis.on_facets:
                test, trial = (Operand(table, pairing.test.coefficients) for table in high)
                whole = self._moment(pairing._replace(test=test, trial=trial, degree=None))
                return self._matrices.graph.suffix(whole, f"[:{left.size}, :{right.size}]")
        rule = self._rule(pairing)
        values = None if pairing.weight == 1 else self._at_points(pairing.weight, rule)
        return self._tables.moment(left, values, right, rule)

    def _rule(self, pairing: Pairing) -> Node:
        if pairing.point is not None:
            return self._tables.point_rule(pairing.on_boundary, pairing.point)
        symbols, weight = self._symbols, pairing.weight
        corners = self._tables.corners(pairing.on_boundary)
        left, right, degree = pairing.test.table, pairing.trial.table, pairing.degree
        if degree is None or (pairing.is_exact and not symbols.is_curved):
            degree = quadrature_degree(left, weight, right, pairing.on_boundary, symbols)
        tables = left, right, *symbols.known_tables_in(weight)
        return self._tables.rule(
            pairing.on_boundary,
            degree,
            [table.basis for table in tables],
            [self._at_points(level, corners) for level in symbols.finder.kinks(weight)],
        )
