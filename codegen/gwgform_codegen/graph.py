"""The array operations of a kernel as a graph, in which equal operations are one node."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum


class Binding(IntEnum):
    """How tightly a piece of code holds together; it decides where brackets go."""

    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


@dataclass(frozen=True, eq=False)
class Node:
    """One line of code: `template` with the code of the operands in its {} slots.

    A node with a `name` gets a variable; others are written where they are used, unless shared.
    Operands that bind less tightly than `needs` are put in brackets.
    """

    serial: int
    template: str
    operands: tuple[Node, ...]
    name: str | None
    binding: Binding
    needs: Binding

    @property
    def is_large(self) -> bool:
        """Whether it is computed in the kernel. The chunk's own arrays outlive that anyway."""
        return bool(self.operands)

    @property
    def is_list(self) -> bool:
        return self.template.startswith("[")


class Graph:
    """Makes nodes, and returns the existing one for an operation that it has seen before."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[str, tuple[Node, ...]], Node] = {}

    def node(
        self,
        template: str,
        *operands: Node,
        name: str | None = None,
        binding: Binding = Binding.ATOM,
        needs: Binding = Binding.COMPARISON,
    ) -> Node:
        key = (template, operands)
        if key not in self._nodes:
            self._nodes[key] = Node(len(self._nodes), template, operands, name, binding, needs)
        return self._nodes[key]

    def call(self, function: str, *operands: Node | int, name: str | None = None) -> Node:
        """function(a, b, ...), where whole numbers are written as they are."""
        slots = ", ".join("{}" if isinstance(x, Node) else str(x) for x in operands)
        nodes = [x for x in operands if isinstance(x, Node)]
        return self.node(f"{function}({slots})", *nodes, name=name)

    def listing(self, items: list[Node]) -> Node:
        return self.node("[" + ", ".join(["{}"] * len(items)) + "]", *items)

    def suffix(self, operand: Node, suffix: str, name: str | None = None) -> Node:
        """An attribute, an index or a slice of the operand."""
        return self.node("{}" + suffix, operand, name=name, needs=Binding.ATOM)

    def add(self, terms: list[tuple[bool, Node]], name: str | None = None) -> Node:
        """The sum of (is negative, node) pairs."""
        terms = sorted(terms, key=lambda term: term[0])
        # Short lines read better, and Python's own compiler recurses once for each operator.
        while len(terms) > 8:
            terms = [(False, self.add(terms[i : i + 8], "part")) for i in range(0, len(terms), 8)]
        if len(terms) == 1 and not terms[0][0]:
            return terms[0][1]
        signs = [" - {}" if negative else " + {}" for negative, _ in terms]
        template = ("-{}" if terms[0][0] else "{}") + "".join(signs[1:])
        nodes = [node for _, node in terms]
        return self.node(template, *nodes, name=name, binding=Binding.SUM, needs=Binding.PRODUCT)

    def multiply(self, factors: list[Node]) -> Node:
        if len(factors) == 1:
            return factors[0]
        template = " * ".join(["{}"] * len(factors))
        return self.node(template, *factors, binding=Binding.PRODUCT, needs=Binding.PRODUCT)
