"""Matrix algebra on graph nodes, which skips products with identities and keeps factors aside."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from gwgform_codegen.graph import Graph, Node

# A sum of matrices, each times a factor that is constant on a cell or on a facet. Factors stay
# symbolic as long as possible, so that they can cancel and so that equal matrices are recognised.
Combination = dict[Node, sympy.Expr]


def accumulate(total: Combination, addend: Combination, factor: sympy.Expr = sympy.S.One) -> None:
    """total += factor * addend."""
    for node, own in addend.items():
        total[node] = total.get(node, 0) + factor * own
        if total[node] == 0:
            del total[node]


class Matrices:
    """Builds matrix nodes. `signed` translates a factor into (is negative, node)."""

    def __init__(self, graph: Graph, signed: Callable[[sympy.Expr], tuple[bool, Node]]) -> None:
        self.graph, self._signed = graph, signed
        self.num_facets = graph.node("chunk.num_facets")
        self._cell_identities: set[Node] = set()
        self._facet_identities: set[Node] = set()

    def identity(self, size: int, on_facets: bool) -> Node:
        """The coefficients of a block's own unknowns."""
        if on_facets:
            node = self.graph.call("facet_identity", size, self.num_facets)
        else:
            node = self.graph.call("identity", size)
        (self._facet_identities if on_facets else self._cell_identities).add(node)
        return node

    def is_identity(self, node: Node) -> bool:
        return node in self._cell_identities or node in self._facet_identities

    def transpose(self, matrix: Node) -> Node:
        if matrix.template == "transpose({})":
            return matrix.operands[0]
        return self.graph.call("transpose", matrix)

    def product(self, left: Node, right: Node) -> Node:
        if right in self._cell_identities:
            return left
        return self.graph.call("product", left, right, name="mapped")

    def contract(self, left: Node, right: Node) -> Node:
        """left^T right, summed over the facets."""
        if left in self._cell_identities:
            return right
        if left in self._facet_identities:
            return self.graph.call("join_facets", right)
        if self.is_identity(right):
            return self.transpose(self.contract(right, left))
        return self.graph.call("contract", left, right, name="paired")

    def resize(self, matrix: Node, rows: int, wanted: int) -> Node:
        """Drop the last rows, or add zero rows."""
        if wanted < rows:
            return self.graph.suffix(matrix, f"[:{wanted}]")
        return matrix if wanted == rows else self.graph.call("pad_rows", matrix, wanted)

    def stack(self, matrices: list[Node]) -> Node:
        if len(matrices) == 1:
            return matrices[0]
        return self.graph.call("stack_rows", self.graph.listing(matrices), name="stacked")

    def evaluate(self, combination: Combination, name: str | None = None) -> Node:
        """The sum as one node."""
        terms = []
        for node in sorted(combination, key=lambda node: node.serial):
            negative, factor = self._signed(combination[node])
            is_unit = factor.template == "1.0"
            terms.append((negative, node if is_unit else self.graph.multiply([factor, node])))
        return self.graph.add(terms, name)

    def normalise(self, combination: Combination) -> tuple[sympy.Expr, Node]:
        """The sum as factor x node, with the same node for all its multiples."""
        first = combination[min(combination, key=lambda node: node.serial)]
        if not all((factor / first).is_number for factor in combination.values()):
            first = first.as_coeff_Mul()[0]
        scaled = {node: factor / first for node, factor in combination.items()}
        return first, self.evaluate(scaled, "coefficients")
