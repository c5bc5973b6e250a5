"""Connect a list of cells: find the facets, and on which side of each its cells lie."""

from dataclasses import dataclass

import numpy as np

from gwgform.arrays import Array, Ragged, connected_parts, look_up, number_distinct, scramble
from gwgform.errors import MeshError
from gwgform.mesh.topology.cell_list import CellList


@dataclass(frozen=True, eq=False)
class Topology:
    """Facets and the cells' use of them.

    `cell_facets` has a row for each cell. `signs` goes with its values: it tells whether a facet's
    own loop turns with (+1) or against (-1) the cell's other sides. `face_keys` names, for each
    facet, the edge or face of the input that it is, or is a part of.
    """

    facets: Ragged
    cell_facets: Ragged
    signs: Array
    face_keys: Array


def keys_of(rows: Ragged) -> Array:
    """Return a 64-bit key of each row that does not depend on the order of its vertices."""
    hashes = scramble(np.arange(rows.values.max(initial=0) + 1))
    return scramble(rows.reduce(np.add, hashes[rows.values]))


def edge_keys(tails: Array, heads: Array) -> Array:
    """Return a key of each edge, whichever way it runs, from which `ends_of` gives it back."""
    return np.minimum(tails, heads) << 32 | np.maximum(tails, heads)


def ends_of(keys: Array) -> Array:
    """Return the lower and the higher vertex (2, n) of the edges with these `edge_keys`."""
    return np.stack([keys >> 32, keys & (2**32 - 1)])


def among(keys: Array, known: Array) -> Array:
    """Return True for the keys that are known."""
    return look_up(known, keys) >= 0


def joints_of(loops: Ragged, dim: int) -> Array:
    """Find the vertices (dim = 1) or edges (dim = 2) that exactly two facets share.

    Returns:
        For each, its two places (2, joints) among the values of the loops. An edge is at the place
        of its first vertex.
    """
    ends = np.stack([loops.values, loops.successors][:dim])
    numbers = number_distinct(keys_of(Ragged.from_table(ends.T)))[1]
    is_joint = np.bincount(numbers)[numbers] == 2
    return np.flatnonzero(is_joint)[numbers[is_joint].argsort(kind="stable")].reshape(-1, 2).T


def geometric_order(coordinates: Array, used: Array) -> Array:
    """Return the place of each used vertex in the order of x, then y, then z.

    Every arbitrary choice (where a loop starts, how a cell is cut up) follows this order, so
    that no result depends on how the input was numbered.
    """
    points = coordinates[:, used]
    relative = (points - points.min(axis=1, keepdims=True)) / (np.ptp(points, axis=1).max() or 1)
    grid = np.floor(relative * 2**24 + 0.37)  # the shift keeps round coordinates off the steps
    vertex_order = np.full(coordinates.shape[1], len(used), dtype=np.int64)
    vertex_order[used[np.lexsort(np.concatenate([grid, relative])[::-1])]] = np.arange(len(used))
    return vertex_order


def connect(cells: CellList, vertex_order: Array, labels: Array) -> Topology:
    """Match the sides of the cells. `labels` are the cells' numbers for error messages."""
    keys = keys_of(cells.sides)
    first, side_facets = number_distinct(keys)
    crowded = np.flatnonzero(np.bincount(side_facets) > 2)
    if len(crowded):
        users = labels[cells.side_cells[side_facets == crowded[0]]]
        raise MeshError(
            f"The facet with vertices {cells.sides[first[crowded[0]]].tolist()} belongs to "
            f"{len(users)} cells, {users.tolist()}; a facet can have two at most. "
            "Remove the cells that overlap."
        )
    signs = _directions(cells.sides, vertex_order)
    if not cells.standard.all():
        signs = signs * _turn_alike(cells, labels)
    cell_facets = Ragged.from_sizes(side_facets, cells.side_counts)
    return Topology(
        canonical_loops(cells.sides.take(first), vertex_order)[0], cell_facets, signs, keys[first]
    )


def canonical_loops(loops: Ragged, vertex_order: Array) -> tuple[Ragged, Array]:
    """Start each loop at its first vertex in `geometric_order`, towards the earlier neighbour.

    Also returns -1 for each loop that this reverses, and +1 for the others.
    """
    values, signs = np.empty_like(loops.values), _directions(loops, vertex_order)
    for rows, vertices in loops.by_size():
        size, each = len(vertices), np.arange(len(rows))
        place, direction, positions = (
            vertex_order[vertices].argmin(axis=0),
            signs[rows],
            loops.starts[rows],
        )
        for step in range(size):
            values[positions + step] = np.take(vertices, place * len(rows) + each, mode="wrap")
            place += direction
    return loops.with_values(values), signs


def _directions(loops: Ragged, vertex_order: Array) -> Array:
    signs = np.empty(len(loops), dtype=np.int8)
    for rows, order in loops.with_values(vertex_order.astype(np.int32)[loops.values]).by_size():
        if len(order) == 2:
            forward = order[0] < order[1]
        elif len(order) == 3:
            forward = ~((order[0] < order[1]) ^ (order[1] < order[2]) ^ (order[2] < order[0]))
        else:
            start, each = order.argmin(axis=0), np.arange(len(rows))
            forward = order[start + 1 - len(order), each] < order[start - 1, each]
        signs[rows] = 2 * forward.view(np.int8) - 1
    return signs


def _turn_alike(cells: CellList, labels: Array) -> Array:
    """+1 or -1 for each face, such that neighbours run through their common edge oppositely."""
    faces, count = cells.sides, len(cells.sides)
    tail, head, face = faces.values, faces.successors, faces.owners
    edges = np.stack([cells.side_cells[face], np.minimum(tail, head), np.maximum(tail, head)])
    _, numbers = number_distinct(
        scramble(scramble(scramble(edges[0]) + edges[1].astype("u8")) + edges[2].astype("u8"))
    )
    uses = np.bincount(numbers)[numbers]
    if (uses != 2).any():
        bad = np.flatnonzero(uses != 2)[0]
        raise MeshError(
            f"Cell {labels[edges[0, bad]]} is open, or not a simple solid: its edge between "
            f"vertices {tail[bad]} and {head[bad]} lies in {uses[bad]} of its faces, not in two. "
            "List every face once, each with all the vertices on its edges."
        )
    one, other = np.argsort(numbers).reshape(-1, 2).T
    # Node f is face f as given, node count + f is it reversed; links join what fits together.
    clash = (tail[one] == tail[other]) * count
    sources = np.concatenate([face[one], face[one] + count])
    targets = np.concatenate([face[other] + clash, face[other] + count - clash])
    as_given, turned = connected_parts(np.stack([sources, targets]), 2 * count).reshape(2, count)
    leader = np.repeat(as_given[np.cumsum(cells.side_counts) - 1], cells.side_counts)
    stray = (as_given == leader) == (turned == leader)
    if stray.any():
        raise MeshError(
            f"The faces of cell {labels[cells.side_cells[stray][0]]} do not form one closed "
            "surface with an inside. Split the cell into simple solids."
        )
    return np.where(as_given == leader, 1, -1).astype(np.int8)
