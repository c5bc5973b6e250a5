"""Join coincident points, for bodies that were not fused and for cells with their own copies."""

from dataclasses import replace

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import Array, Ragged, connected_parts
from gwgform.mesh.mesh_data import MeshData
from gwgform.mesh.topology.points import parse_points

# Points coincide within this share of the shortest edge, if that is no more than single precision.
_OF_AN_EDGE, _OF_THE_SIZE = 1e-3, 1e-6
# An edge below this share of the largest coordinate is a point but for rounding, so it does not
# count as the shortest.
_COLLAPSED = 1e-12


def with_merged_points(data: MeshData) -> MeshData:
    """Replace each point in the cells and groups by the first at its place. None is renumbered."""
    points, sides = parse_points(data.points), data.cells.sides
    ends = points.take(sides.values, axis=0, mode="clip")
    lengths = np.linalg.norm(ends - ends[sides.following], axis=1)
    size = np.abs(ends).max()
    shortest = lengths[lengths > _COLLAPSED * size].min(initial=np.inf)
    firsts = first_at_each_place(points, min(_OF_AN_EDGE * shortest, _OF_THE_SIZE * size))

    def new(numbers: Array) -> Array:  # those out of range are reported later
        is_valid = (numbers >= 0) & (numbers < len(firsts))
        return np.where(is_valid, firsts.take(numbers, mode="clip"), numbers)

    def new_rows(rows: Ragged) -> Ragged:
        return rows.with_values(new(rows.values))

    return replace(
        data,
        cells=replace(data.cells, corners=new_rows(data.cells.corners), sides=new_rows(sides)),
        facet_groups={key: new_rows(loops) for key, loops in data.facet_groups.items()},
        unnamed_facets=new_rows(data.unnamed_facets),
        high_order=[some._replace(table=new(some.table)) for some in data.high_order],
        node_sets={key: new(nodes) for key, nodes in data.node_sets.items()},
        entities=data.entities and data.entities.renumbered(new),
    )


def first_at_each_place(points: Array, tolerance: float) -> Array:
    """Return for each point (n, dim) the first that is linked to it by steps within `tolerance`."""
    distinct, copies = np.unique(points + 0.0, axis=0, return_inverse=True)
    pairs = scipy.spatial.KDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    places = connected_parts(pairs.T, len(distinct))[copies.ravel()]
    return np.unique(places, return_index=True)[1][places]
