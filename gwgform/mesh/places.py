"""Carry groups of points and of lines to a mesh that is refined, or whose vertices have moved.

These groups hold coordinates. So each member is first found among the vertices and edges of the
old mesh, whose numbers the new mesh shares. One that is neither stays where it is.
"""

from collections.abc import Callable

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import Array, norm
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.connect import edge_keys, ends_of
from gwgform.mesh.topology.groups import GroupKey

# Two places are one if they differ by less than this share of the edge that they belong to.
_SAME_PLACE = 1e-6


def refine_lines(old: Mesh, new: Mesh, split: Callable[[Array], Array]) -> None:
    """Give the new mesh the parts of the lines. `split` maps edges (2, n) to their parts."""
    for key, (edges, loose_lines) in _edges_of_lines(old).items():
        new.line_groups[key] = np.concatenate([_lines_along(new, split(edges)), loose_lines])


def move_places(old: Mesh, new: Mesh) -> None:
    """Let the new mesh's points and lines follow the vertices and edges that they were on."""
    refine_lines(old, new, lambda edges: edges)
    for key, (ends, is_found) in _nodes_of_points(old).items():
        new.point_groups[key] = old.point_groups[key].copy()
        new.point_groups[key][is_found] = _middles(new, ends).T


def vertices_of_places(mesh: Mesh) -> Array:
    """Return the vertices that must stay for the groups of lines and of single points to stay.

    The point group 0 of unmarked vertices names no places, nor does one that holds a whole cell.
    """
    staying = [ends.ravel() for ends, _ in _edges_of_lines(mesh).values()]
    corners = mesh.cells.vertices
    for key, (ends, _) in _nodes_of_points(mesh).items():
        is_member = np.isin(corners.values, ends[0, ends[0] == ends[1]])
        if key != 0 and not corners.reduce(np.logical_and, is_member).any():
            staying.append(ends.ravel())
    return np.concatenate([np.zeros(0, int), *staying])


def _edges_of_lines(mesh: Mesh) -> dict[GroupKey, tuple[Array, Array]]:
    """Return each group's lines that are edges, as (2, n), and its lines that are not."""
    if not mesh.line_groups:
        return {}
    edges, found = _edges(mesh), {}
    tails, heads = mesh.facets.at(edges).swapaxes(0, 1)
    find = _finder((tails + heads) / 2, norm(heads - tails))
    for key, lines in mesh.line_groups.items():
        nearest, is_found = find((lines[:, 0] + lines[:, 2]) / 2)
        chords, along = (lines[:, 2] - lines[:, 0]).T, (heads - tails)[:, nearest]
        misses = np.minimum(norm(chords - along), norm(chords + along))
        is_found &= misses <= _SAME_PLACE * norm(along)
        ends = np.where((chords * along).sum(axis=0) > 0, edges[:, nearest], edges[::-1, nearest])
        found[key] = ends[:, is_found], lines[~is_found]
    return found


def _nodes_of_points(mesh: Mesh) -> dict[GroupKey, tuple[Array, Array]]:
    """Return for each group the edges (2, n) whose middles it holds, and a mask of those points.

    A vertex counts as an edge from itself to itself.
    """
    if not mesh.point_groups:
        return {}
    edges, found = _edges(mesh), {}
    lengths = norm(mesh.facets.at(edges[1]) - mesh.facets.at(edges[0]))
    vertices, first = np.unique(edges, return_index=True)
    nodes = np.hstack([edges, [vertices, vertices]])
    find = _finder(_middles(mesh, nodes), np.append(lengths, lengths[first % len(lengths)]))
    for key, points in mesh.point_groups.items():
        nearest, is_found = find(points)
        found[key] = nodes[:, nearest[is_found]], is_found
    return found


def _finder(places: Array, sizes: Array) -> Callable[[Array], tuple[Array, Array]]:
    """Return a function that finds the nearest of the places (dim, n), and whether it coincides."""
    tree = scipy.spatial.KDTree(places.T, balanced_tree=False, compact_nodes=False)

    def find(points: Array) -> tuple[Array, Array]:
        distances, nearest = tree.query(points)
        return nearest, distances <= _SAME_PLACE * sizes[nearest]

    return find


def _edges(mesh: Mesh) -> Array:
    """Return the ends (2, n) of the distinct edges of all facets."""
    loops = mesh.facets.vertices
    return ends_of(np.unique(edge_keys(loops.values, loops.successors)))


def _middles(mesh: Mesh, edges: Array) -> Array:
    """Return the points (dim, n) halfway along edges, which may be curved."""
    if mesh.curved_shape is None:
        return mesh.facets.at(edges).mean(axis=1)
    offsets = mesh.curved_shape.patches.along_edges(edges[0], edges[1], np.array([0.5]))
    return mesh.facets.at(edges[0]) + offsets[:, 0]


def _lines_along(mesh: Mesh, edges: Array) -> Array:
    """Return the start, middle and end of each edge, (n, 3, dim)."""
    starts, ends = mesh.facets.at(edges).swapaxes(0, 1)
    return np.stack([starts.T, _middles(mesh, edges).T, ends.T], axis=1)
