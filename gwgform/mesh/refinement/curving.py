"""Carry the bulges of curved facets into their cells, so that all descendants share one shape."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from gwgform.arrays import TINY, Array, norm, point_text
from gwgform.errors import MeshError
from gwgform.mesh.geometry.curved.patches import Patches, lattice, term_table
from gwgform.mesh.geometry.curved.rules import Shell
from gwgform.mesh.geometry.polygons import cross
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.refinement.mapped import MappedCells, is_mapped
from gwgform.mesh.refinement.stars import CLEARLY_SEEN, JUST_SEEN, seeing_point

# Each point needs tables for all facets of its cell, so batches of this size bound the memory.
_POINTS_AT_ONCE = 50_000
# A bulge below this share of its facet is rounding. Any more could open the surface of a cell.
# The second share is of the largest coordinate, whose last digits matter far from the origin.
_ROUNDING, _LAST_DIGITS = 1e-11, 1e-15
# A corner is strictly convex if the sine of its turn exceeds this. Wachspress coordinates
# degenerate at a straight corner, such as a hanging node.
_LEAST_TURN = 1e-6


def moves_in(root: Mesh, cells: Array, points: Array) -> Array:
    """Return how far points (dim, n) of the straight `cells` move when the cells are bent.

    On a facet that is its bulge, and in a quadratic simplex it is the usual quadratic map.
    """
    moves, is_simple = np.zeros_like(points), _is_simple(root, cells)
    counts = root.cell_facets.sizes[cells]
    for count in np.unique(counts[is_simple]):
        for some in _in_parts(np.flatnonzero(is_simple & (counts == count))):
            moves[:, some] = _moves(root, cells[some], points[:, some])
    for some, solids in _mapped_solids(root, cells):
        moves[:, some] = solids.moves(solids.coordinates(points[:, some]))
    for some in [] if is_mapped(root) else _in_parts(np.flatnonzero(~is_simple)):
        moves[:, some] = _moves_in_cones(root, cells[some], points[:, some])
    return moves


def patches_like(root: Mesh, mesh: Mesh, roots: Array, straight: Array) -> Patches:
    """Return the patches of a descendant with cells in `roots` and unbent vertices `straight`."""
    assert root.curved_shape is not None
    degree, sizes = root.curved_shape.patches.degree, mesh.facets.simplex_sizes
    cells = roots[mesh.facet_cells[0, sizes.owners]]
    simplices = np.flatnonzero(root.cells.is_curved[cells])
    nodes, corners = lattice(mesh.dim, degree), mesh.facets.simplices[:, simplices]
    points = nodes @ straight[:, corners]
    for some, solids in _mapped_solids(root, cells[simplices]):
        xi = np.stack([solids.coordinates(straight[:, corner[some]]) for corner in corners], axis=1)
        points[:, :, some] = np.stack([solids.straight_points(node @ xi) for node in nodes], axis=1)
    moves = moves_in(root, np.tile(cells[simplices], len(nodes)), points.reshape(mesh.dim, -1))
    moves = moves.reshape(points.shape)
    bulges = points - nodes @ straight[:, corners]
    bulges += moves - nodes @ (mesh.facets.at(corners) - straight[:, corners])

    # On a face that has not moved, a bulge within its plane only renames the points.
    facets = sizes.owners[simplices]
    heights = np.abs((bulges * mesh.facet_normals[:, None, facets]).sum(axis=0))
    changes = np.minimum(norm(bulges).max(axis=0), (heights + norm(moves)).max(axis=0))
    is_bent = (
        changes > _ROUNDING * mesh.facets.diameter[facets] + _LAST_DIGITS * np.abs(straight).max()
    )
    return Patches.of(mesh.facets, degree, simplices[is_bent], bulges[:, :, is_bent])


def _in_parts(items: Array) -> list[Array]:
    return np.array_split(items, -(-len(items) // _POINTS_AT_ONCE)) if len(items) else []


def _mapped_solids(root: Mesh, cells: Array) -> Iterator[tuple[Array, MappedCells]]:
    """Yield the places of the prisms and of the hexahedra among the cells, if they are mapped."""
    for count in (6, 8) if is_mapped(root) else ():
        for some in _in_parts(np.flatnonzero(root.cells.vertices.sizes[cells] == count)):
            yield some, MappedCells(root, cells[some])


def _is_simple(root: Mesh, cells: Array) -> Array:
    """Return True for tetrahedra and strictly convex polygons."""
    if root.dim == 3:
        return root.cells.vertices.sizes[cells] == 4
    loops = root.cells.vertices.take(cells)
    edges = root.cells.at(loops.successors) - root.cells.at(loops.values)
    edges /= norm(edges)
    return loops.reduce(np.minimum, cross(edges, edges[:, loops.following])) > _LEAST_TURN


def _moves_in_cones(root: Mesh, cells: Array, points: Array) -> Array:
    """Return the moves in cells of any shape, by mapping the cone over each patch to a bent one."""
    shape = root.curved_shape
    assert shape is not None
    distinct, places = np.unique(cells, return_inverse=True)
    centroids = shape.cells.centroid[:, distinct]
    patches, coefficients, signs = shape.cell_shell(distinct, centroids)
    corners, bulges = coefficients[:, : root.dim], coefficients[:, root.dim :]
    flat = Shell(patches, np.concatenate([corners, 0 * bulges], axis=1), signs)
    apexes = _seeing_points(flat, centroids, np.zeros_like(centroids))
    bent = Shell(patches, coefficients, signs)
    bent_apexes = _seeing_points(bent, centroids, root.cells.centroid[:, distinct] - centroids)

    to_weights = np.linalg.inv((corners - apexes[:, None, None]).transpose(2, 3, 0, 1))
    offsets = points - (centroids + apexes)[:, places]
    weights = np.einsum("pncd,dn->pnc", to_weights[:, places], offsets)
    cones = weights.min(axis=2).argmax(axis=0)
    weights = np.maximum(weights[cones, np.arange(len(cells))], 0)
    total = weights.sum(axis=1)
    table = term_table(patches.degree, weights / np.maximum(total, TINY)[:, None])[0]
    on_patches = np.einsum("pk,dkp->dp", table[:, root.dim :], bulges[:, :, cones, places])
    return total * on_patches + (1 - total) * (bent_apexes - apexes)[:, places]


def _seeing_points(shell: Shell, origins: Array, guesses: Array) -> Array:
    """Return points from which each cell is star-shaped: the `guesses`, where they do well."""
    surface = shell.patches.at(shell.coefficients, lattice(len(origins), 4))
    normals = surface.areas / np.maximum(norm(surface.areas), TINY) * shell.signs
    heights = (normals * (surface.points - guesses[:, None, None])).sum(axis=0)
    heights = np.where(shell.signs != 0, heights, np.nan)
    lowest, highest = np.nanmin(heights, axis=(0, 1)), np.nanmax(heights, axis=(0, 1))
    points = guesses.copy()
    for cell in np.flatnonzero(lowest < CLEARLY_SEEN * highest):
        is_real = np.isfinite(heights[..., cell])
        offset, depth = seeing_point(normals[..., cell][:, is_real], heights[..., cell][is_real])
        if depth <= JUST_SEEN:
            raise MeshError(
                f"The curved cell at {point_text(origins[:, cell])} is bent too far to be refined: "
                "no point sees all of it. Start from a finer mesh, or from one of simplices."
            )
        points[:, cell] += offset
    return points


def _moves(root: Mesh, cells: Array, points: Array) -> Array:
    assert root.curved_shape is not None
    patches, sides = root.curved_shape.patches, root.cell_facets.padded(cells)[0]
    vertices = root.cells.vertices.table(cells)
    simplices = root.facets.simplex_sizes.starts[root.cell_facets.values[sides]]
    corners = root.facets.simplices[:, simplices]  # (dim, facets, n)
    is_corner = corners[:, :, None] == vertices  # (dim, facets, vertices, n)
    shares = _wachspress(root, sides, is_corner.any(axis=0), points)
    on_facets = (is_corner * shares).sum(axis=2)

    def faded(weights: Array) -> Array:
        """Return the bulges where the facets' corners have these weights, fading with their sum."""
        total = weights.sum(axis=0)
        columns, values = patches.columns[simplices], np.zeros((root.dim, *total.shape))
        is_bent = (columns > 0) & (total > 0)
        table = term_table(patches.degree, (weights[:, is_bent] / total[is_bent]).T, False)
        bulges = patches.bulges[:, :, columns[is_bent]]
        values[:, is_bent] = np.einsum("pk,dkp->dp", table[0, :, root.dim :], bulges)
        # Between the opposite sides of a thin wall, only a linear blend keeps the cell in shape.
        return (values * total ** (2 if len(vertices) == root.dim + 1 else 1)).sum(axis=1)

    moves = faded(on_facets)
    for edge in combinations(range(3), 2) if root.dim == 3 else ():  # each is in two facets
        moves -= faded(on_facets * np.isin(range(3), edge)[:, None, None]) / 2
    return moves


def _wachspress(root: Mesh, sides: Array, touches: Array, points: Array) -> Array:
    """Return the coordinates (vertices, n) of points in convex cells; in simplices, barycentric."""
    facets = root.cell_facets.values[sides]
    normals = root.facet_normals[:, facets] * root.facet_signs[sides]
    anchors = root.facets.at(root.facets.vertices.values[root.facets.vertices.starts[facets]])
    heights = np.maximum(np.einsum("dfn,dfn->fn", normals, anchors - points[:, None]), 0)
    heights /= heights.max(axis=0)
    meeting = np.argsort(~touches, axis=0, kind="stable")[: root.dim]
    volumes = np.abs(np.linalg.det(normals[:, meeting, np.arange(points.shape[1])].T).T)
    weights = volumes * np.where(touches, 1, heights[:, None]).prod(axis=0)
    return weights / weights.sum(axis=0)
