"""Divide the nodes of a field among its summits, as a watershed divides a landscape."""

import numpy as np

from gwgform.arrays import Array, Ragged


def summits_of(heights: Array, of_cells: Ragged) -> Array:
    """Return for each node the summit that it reaches by climbing from cell to cell.

    Args:
        heights: (nodes,).
        of_cells: a row of nodes for each cell.
    """
    order = heights.argsort(kind="stable")
    levels = order.argsort()  # distinct, so that a plateau has a way up too
    tops = of_cells.reduce(np.maximum, levels[of_cells.values])
    np.maximum.at(levels, of_cells.values, tops[of_cells.owners])
    summits = order[levels]
    while (summits != (further := summits[summits])).any():
        summits = further
    return summits


def without_ripples(summits: Array, heights: Array, of_cells: Ragged, ripples: Array) -> Array:
    """Return the `summits` again, after each low one has joined the basin across its pass.

    A summit is low if it rises by at most its entry of `ripples` (nodes,) above the highest pass
    that leads to a higher summit.
    """
    groups: dict[int, int] = {}  # for a summit, a higher one that passes connect it to
    joined = np.arange(len(heights))

    def highest_with(summit: int) -> int:
        while summit in groups:
            summit = groups[summit]
        return summit

    for one, other, level in _passes(summits, heights, of_cells):
        low, high = highest_with(one), highest_with(other)
        if low == high:
            continue
        if (heights[low], low) > (heights[high], high):
            low, high, other = high, low, one
        groups[low] = high
        if ripples[low] >= 0 and heights[low] - level <= ripples[low]:
            joined[low] = other
    while (joined != (further := joined[joined])).any():
        joined = further
    return joined[summits]


def _passes(summits: Array, heights: Array, of_cells: Ragged) -> list[tuple[int, int, float]]:
    """Return each two neighbouring basins with the height of their pass, the highest first."""
    nodes = of_cells.values
    tops = nodes[np.lexsort([heights[nodes], of_cells.owners])[of_cells.offsets[1:] - 1]]
    pairs = np.sort([summits[nodes], summits[tops][of_cells.owners]], axis=0)
    crossings = np.flatnonzero(pairs[0] != pairs[1])
    crossings = crossings[np.argsort(-heights[nodes[crossings]], kind="stable")]
    keys = pairs[0, crossings] * len(heights) + pairs[1, crossings]
    best = crossings[np.sort(np.unique(keys, return_index=True)[1])]
    return list(zip(*pairs[:, best].tolist(), heights[nodes[best]].tolist(), strict=True))
