"""Carry the bulges of curved facets into their cells, so that all descendants share one shape."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.errors import MeshError
from gwgform.mesh.geometry.curved.patches import Patches, lattice, term_table
from gwgform.mesh.mesh import Mesh

_POINTS_AT_ONCE = 50_000
# A bulge below this share of its facet is rounding. Any more could open the surface of a cell.
_ROUNDING = 1e-11


def moves_in(root: Mesh, cells: Array, points: Array) -> Array:
    """How far points (dim, n) of the straight `cells` move when the cells are bent.

    On a facet that is its bulge, and in a quadratic simplex it is the usual quadratic map.
    """
    moves, counts = np.zeros_like(points), root.cell_facets.sizes[cells]
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for some in np.array_split(alike, 1 + len(alike) // _POINTS_AT_ONCE):
            moves[:, some] = _moves(root, cells[some], points[:, some])
    return moves


def patches_like(root: Mesh, mesh: Mesh, roots: Array, straight: Array) -> Patches:
    """The patches of a descendant whose cells lie in `roots`, with vertices once at `straight`."""
    assert root.curved_shape is not None
    degree, sizes = root.curved_shape.patches.degree, mesh.facets.simplex_sizes
    cells = roots[mesh.facet_cells[0, sizes.owners]]
    simplices = np.flatnonzero(root.cells.is_curved[cells])
    nodes, corners = lattice(mesh.dim, degree), mesh.facets.simplices[:, simplices]
    points = (nodes @ straight[:, corners]).reshape(mesh.dim, -1)
    moves = moves_in(root, np.tile(cells[simplices], len(nodes)), points)
    corner_moves = mesh.facets.at(corners) - straight[:, corners]
    bulges = moves.reshape(mesh.dim, len(nodes), -1) - nodes @ corner_moves
    is_bent = norm(bulges).max(axis=0) > _ROUNDING * mesh.facets.diameter[sizes.owners[simplices]]
    return Patches.of(mesh.facets, degree, simplices[is_bent], bulges[:, :, is_bent])


def _moves(root: Mesh, cells: Array, points: Array) -> Array:
    assert root.curved_shape is not None
    patches, sides = root.curved_shape.patches, root.cell_facets.padded(cells)[0]
    vertices = root.cells.vertices.values[root.cells.vertices.padded(cells)[0]]
    if root.dim == 3 and len(sides) > 4:
        raise MeshError(
            "Of curved solids, only tetrahedra can be refined. Mesh the part with those, or read "
            "it with curved=False."
        )
    simplices = root.facets.simplex_sizes.starts[root.cell_facets.values[sides]]
    corners = root.facets.simplices[:, simplices]  # (dim, facets, n)
    is_corner = corners[:, :, None] == vertices  # (dim, facets, vertices, n)
    shares = _wachspress(root, sides, vertices, is_corner.any(axis=0), points)
    on_facets = (is_corner * shares).sum(axis=2)

    def faded(weights: Array) -> Array:
        """The bulges where the facets' corners have these weights, fading with their sum."""
        total = weights.sum(axis=0)
        barycentric = (weights / np.maximum(total, 1e-300)).reshape(root.dim, -1)
        table = term_table(patches.degree, barycentric.T)[0, :, root.dim :]
        bulges = patches.bulges[:, :, patches.columns[simplices.ravel()]]
        values = np.einsum("pk,dkp->dp", table, bulges).reshape(root.dim, *total.shape)
        # Between the opposite sides of a thin wall, only a linear blend keeps the cell in shape.
        return (values * total ** (2 if len(vertices) == root.dim + 1 else 1)).sum(axis=1)

    moves = faded(on_facets)
    for edge in combinations(range(3), 2) if root.dim == 3 else ():  # each is in two facets
        moves -= faded(on_facets * np.isin(range(3), edge)[:, None, None]) / 2
    return moves


def _wachspress(root: Mesh, sides: Array, vertices: Array, touches: Array, points: Array) -> Array:
    """The coordinates (vertices, n) of points in convex cells; in simplices, barycentric."""
    facets = root.cell_facets.values[sides]
    normals = root.facet_normals[:, facets] * root.facet_signs[sides]
    anchors = root.facets.at(root.facets.vertices.values[root.facets.vertices.starts[facets]])
    depths = np.einsum(
        "dfn,dfvn->fvn", normals, anchors[:, :, None] - root.cells.at(vertices)[:, None]
    )
    if (depths[~touches] <= 1e-9 * depths.max(axis=(0, 1)).min()).any():
        raise MeshError(
            "A curved cell can be refined only if its corners form a strictly convex polygon. "
            "Refine the straight mesh, and bend it afterwards with CurvedMesh."
        )
    heights = np.maximum(np.einsum("dfn,dfn->fn", normals, anchors - points[:, None]), 0)
    heights /= heights.max(axis=0)
    meeting = np.argsort(~touches, axis=0, kind="stable")[: root.dim]
    volumes = np.abs(np.linalg.det(normals[:, meeting, np.arange(points.shape[1])].T).T)
    weights = volumes * np.where(touches, 1, heights[:, None]).prod(axis=0)
    return weights / weights.sum(axis=0)
