"""Lower a local problem to the coefficients of its solution."""

from __future__ import annotations

import sympy

from gwgform_codegen.description import Block
from gwgform_codegen.graph import Node
from gwgform_codegen.integrate_pairings import Integrator
from gwgform_codegen.matrices import Combination, Matrices
from gwgform_codegen.pairings import Pairings

# The coefficients of one block of a field, for each column.
Coefficients = dict[int, Combination]


def solve_locally(
    blocks: tuple[Block, ...],
    lhs: dict[tuple[int, int], Pairings],
    rhs: dict[tuple[int, int], Pairings],
    integrator: Integrator,
    matrices: Matrices,
) -> list[Coefficients]:
    """Solve each set of coupled blocks. Where the matrix is a multiple of I, just divide."""
    solution: list[Coefficients] = [{} for _ in blocks]
    for coupled in _coupled_sets(len(blocks), list(lhs)):
        columns = sorted({column for row, column in rhs if row in coupled})
        first, basis = coupled[0], blocks[coupled[0]].basis
        diagonal = integrator.rows(lhs.get((first, first), {}), basis.on_facets)
        identity = matrices.identity(basis.family.size, basis.on_facets)
        if len(coupled) == 1 and list(diagonal) == [identity]:
            for column in columns:
                load = integrator.rows(rhs[first, column], basis.on_facets)
                solution[first][column] = {n: f / diagonal[identity] for n, f in load.items()}
            continue

        graph = matrices.graph
        matrix = graph.listing(
            [_block_row(lhs, [(i, j) for j in coupled], integrator, matrices) for i in coupled]
        )
        bases = graph.node(str([blocks[i].basis.index for i in coupled]))
        for column in columns:
            loads = _block_row(rhs, [(i, column) for i in coupled], integrator, matrices)
            parts = graph.call("chunk.solve", bases, matrix, loads, name="solution")
            for place, i in enumerate(coupled):
                solution[i][column] = {graph.suffix(parts, f"[{place}]"): sympy.S.One}
    return solution


def _block_row(
    form: dict[tuple[int, int], Pairings],
    keys: list[tuple[int, int]],
    integrator: Integrator,
    matrices: Matrices,
) -> Node:
    sums = [integrator.rows(form.get(key, {}), on_facets=False) for key in keys]
    zero = matrices.graph.node("None")
    return matrices.graph.listing([matrices.evaluate(s, "block") if s else zero for s in sums])


def _coupled_sets(count: int, links: list[tuple[int, int]]) -> list[list[int]]:
    labels = list(range(count))
    for a, b in links:
        labels = [labels[a] if label == labels[b] else label for label in labels]
    return [[i for i in range(count) if labels[i] == label] for label in dict.fromkeys(labels)]
