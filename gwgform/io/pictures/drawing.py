"""The triangles and lines that show a mesh: a 2D body whole, a 3D body by its surface."""

from typing import NamedTuple

import numpy as np

from gwgform.arrays import TINY, Array, Ragged, norm
from gwgform.mesh.geometry import polygons
from gwgform.mesh.geometry.curved.tessellation import sampled_loops, small_triangles
from gwgform.mesh.merging import first_at_each_place
from gwgform.mesh.mesh import Mesh

# Triangles are subdivided up to about this many, so that coarse cells show their polynomials.
_TRIANGLES = 20_000
# Facets in 2D are halved until there are this many pieces, so that symbols can be spread on them.
_LINES = 200
# Straight pieces along a curved edge, by dimension.
_STEPS = {2: 8, 3: 4}
# Two copies of a line differ by rounding, which is far below this share of the body's size.
_SAME_PLACE = 1e-9
# An edge is sharp below these cosines. Two curved facets need more of an angle than others, since
# their mean normals differ on a smooth surface too.
_SHARP_COSINES = 0.6, 0.85


class Drawing(NamedTuple):
    """Triangles (dim, 3, n) and lines (dim, 2, n), with their cells and in 3D their facets."""

    corners: Array
    cells: Array
    facets: Array
    lines: Array
    line_cells: Array
    line_facets: Array


def drawing_of(mesh: Mesh, is_refined: bool) -> Drawing:
    entities = mesh.cells if mesh.dim == 2 else mesh.facets
    shown = np.arange(mesh.num_cells) if mesh.dim == 2 else np.flatnonzero(mesh.on_boundary)
    corners, owners = _triangles(mesh, shown, is_refined)
    cell_of = np.arange(mesh.num_cells) if mesh.dim == 2 else mesh.facet_cells[0]
    lines, loop_of_line = _segments(mesh, entities.vertices.take(shown))
    outlined = shown[loop_of_line]
    return Drawing(corners, cell_of[owners], owners, lines, cell_of[outlined], outlined)


def _triangles(mesh: Mesh, shown: Array, is_refined: bool) -> tuple[Array, Array]:
    """Return the triangles of some cells in 2D or facets in 3D, and which of these each is in."""
    entities = mesh.cells if mesh.dim == 2 else mesh.facets
    flat, curved = shown[~entities.is_curved[shown]], shown[entities.is_curved[shown]]
    owners = flat[entities.simplex_sizes.take(flat).owners]
    corners = entities.at(entities.simplices[:, entities.simplex_sizes.positions(flat)])
    if len(curved):
        if is_refined:  # to about the size of the curved ones' pieces
            corners, owners = _quartered(corners, owners, 2)
        more, their_owners = (_curved_cells if mesh.dim == 2 else _curved_facets)(mesh, curved)
        corners, owners = np.concatenate([corners, more], axis=2), np.append(owners, their_owners)
    return _quartered(corners, owners) if is_refined else (corners, owners)


def _quartered(corners: Array, owners: Array, most_times: int = 8) -> tuple[Array, Array]:
    for _ in range(most_times):
        if 4 * len(owners) > _TRIANGLES:
            break
        middles = (corners + np.roll(corners, -1, axis=1)) / 2
        tips = [
            np.stack([corners[:, i], middles[:, i], middles[:, i - 1]], axis=1) for i in range(3)
        ]
        corners, owners = np.concatenate([*tips, middles], axis=2), np.tile(owners, 4)
    return corners, owners


def feature_edges(mesh: Mesh, surface: Drawing, regions: Array | None = None) -> Array:
    """Return the indices of the lines on the outline (2D), or on sharp edges (3D).

    If `regions` has a number for each cell (2D) or facet (3D), their borders count too.
    """
    places = _first_copies(mesh, surface.lines)
    region = np.zeros(len(places)) if regions is None else regions[surface.line_facets]
    is_border = region != region[places]
    if mesh.dim == 2:
        return np.flatnonzero(is_border | (np.bincount(places)[places] == 1))
    normals = mesh.facet_normals[:, surface.line_facets]
    is_curved = mesh.facets.is_curved[surface.line_facets]
    cosines = np.abs((normals * normals[:, places]).sum(axis=0))
    is_sharp = cosines < np.where(is_curved & is_curved[places], *_SHARP_COSINES)
    return np.flatnonzero(is_border | is_sharp)


def facet_pieces(mesh: Mesh, facets: Array, is_refined: bool = False) -> tuple[Array, Array]:
    """Return the lines (2D) or triangles (3D) of facets, (dim, dim, n), and the facet of each."""
    if mesh.dim == 3:
        return _triangles(mesh, facets, is_refined)
    lines, owners = _segments(mesh, mesh.facets.vertices.take(facets))
    # As a loop, a facet runs there and back.
    is_forwards = _first_copies(mesh, lines) == np.arange(len(owners))
    lines, owners = lines[:, :, is_forwards], facets[owners[is_forwards]]
    while is_refined and len(owners) < _LINES:
        middles = lines.mean(axis=1, keepdims=True)
        halves = np.hstack([lines[:, :1], middles]), np.hstack([middles, lines[:, 1:]])
        lines, owners = np.concatenate(halves, axis=2), np.tile(owners, 2)
    return lines, owners


def facet_outline(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """Return the lines (dim, 2, n) along facets (2D) or round them (3D), and the facet of each."""
    if mesh.dim == 2:
        return facet_pieces(mesh, facets)
    lines, owners = _segments(mesh, mesh.facets.vertices.take(facets))
    places = _first_copies(mesh, lines)
    is_single = np.bincount(places)[places] == 1
    return lines[:, :, is_single], facets[owners[is_single]]


def segments_of_lines(lines: Array) -> Array:
    """Return the two halves (dim, 2, 2 n) of the lines (n, 3, dim) of a group."""
    return np.concatenate([lines[:, :2], lines[:, 1:]]).T


def normals_of(pieces: Array) -> Array:
    """Return the unit normals (dim, n) of lines in 2D or of triangles in 3D, to either side."""
    normals = polygons.area_vectors(pieces)
    return normals / np.maximum(norm(normals), TINY)


def outward_normals(mesh: Mesh, pieces: Array, facets: Array) -> Array:
    """Return the unit normals (dim, n) of pieces of facets, out of each facet's first cell."""
    normals = normals_of(pieces)
    return np.where((normals * mesh.outward_normals(facets)).sum(axis=0) < 0, -normals, normals)


def in_space(points: Array) -> Array:
    """Return points (dim, ...) with three coordinates."""
    return np.concatenate([points, np.zeros((3 - len(points), *points.shape[1:]))])


def _first_copies(mesh: Mesh, lines: Array) -> Array:
    return first_at_each_place(lines.mean(axis=1).T, _SAME_PLACE * mesh.cells.extent)


def _outlines(mesh: Mesh, loops: Ragged) -> tuple[Ragged, Array]:
    if not mesh.curved_shape:
        return loops, mesh.cells.coordinates
    return sampled_loops(mesh.curved_shape.patches, loops, _STEPS[mesh.dim])


def _segments(mesh: Mesh, loops: Ragged) -> tuple[Array, Array]:
    loops, points = _outlines(mesh, loops)
    return points[:, np.stack([loops.values, loops.successors])], loops.owners


def _curved_cells(mesh: Mesh, cells: Array) -> tuple[Array, Array]:
    loops, points = _outlines(mesh, mesh.cells.vertices.take(cells))
    corners, owners = [], []
    for rows, table in loops.by_size():
        triangles = table[polygons.triangulate(points[:, table]), np.arange(len(rows))]
        corners.append(points[:, triangles.reshape(3, -1)])
        owners.append(np.tile(cells[rows], len(table) - 2))
    return np.concatenate(corners, axis=2), np.concatenate(owners)


def _curved_facets(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    assert mesh.curved_shape is not None
    simplices = mesh.facets.simplex_sizes.positions(facets)
    steps = int(np.clip(np.sqrt(4 * _TRIANGLES / len(simplices)), 2, _STEPS[3]))
    corners = small_triangles(mesh.curved_shape.patches, simplices, steps)
    return corners.reshape(3, 3, -1), np.tile(mesh.facets.simplex_sizes.owners[simplices], steps**2)
