"""Let the rest of a mesh follow the vertices that move onto a surface."""

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, Ragged, norm
from gwgform.mesh.geometry.entities import Entities
from gwgform.mesh.mesh import Mesh

# The rest of the mesh follows a vertex that moves by more than this share of its shortest edge.
_FAR = 0.1
# This relative residual suffices, since the moves that follow only keep the cells in shape.
_RESIDUAL = 1e-8
# A direction lies in all planes if its squared components along their normals sum to less than
# this, which admits normals that differ by rounding.
_IN_PLANES = 1e-8


def within_planes(mesh: Mesh, facets: Array, places: Array, count: int) -> Array:
    """Return for `count` places the projector (dim, dim) onto the directions within their facets.

    Facet `facets[i]` is at the place `places[i]`.
    """
    normals, sums = mesh.facet_normals[:, facets].T, np.zeros((count, mesh.dim, mesh.dim))
    np.add.at(sums, places, normals[:, :, None] * normals[:, None])
    strengths, axes = np.linalg.eigh(sums)
    return axes * (strengths < _IN_PLANES)[:, None] @ axes.swapaxes(1, 2)


def with_followers(mesh: Mesh, moves: Array, is_placed: Array, is_kept: Array) -> Array:
    """Add moves of the vertices that are not placed, if the others' moves (dim, points) are far.

    The facets that are kept stay in their planes.
    """
    loops = mesh.facets.vertices
    lengths = norm(mesh.facets.at(loops.successors) - mesh.facets.at(loops.values))
    if not (norm(moves[:, loops.values]) > _FAR * lengths).any():
        return moves
    of_kept = is_kept[loops.owners]
    freedom = within_planes(mesh, loops.owners[of_kept], loops.values[of_kept], len(mesh.points))
    return moves + _following(_laplacian(mesh.cells), moves, freedom * ~is_placed[:, None, None])


def _laplacian(cells: Entities) -> scipy.sparse.csr_array:
    """Return the stiffness matrix of linear elements on the cells' simplices, without slivers.

    Each cell's mean gradient is counted with the signs of its simplices, and the rest without. So
    linear fields are in balance on non-convex cells too.
    """
    is_proper = cells.is_proper_simplex
    volumes, simplices = cells.simplex_sizes.keep(is_proper), cells.simplices[:, is_proper].T
    corners, total = cells.coordinates.T[simplices], volumes.reduce(np.add, volumes.values)
    slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
    shares = volumes.values / total[volumes.owners]
    means = scipy.sparse.csr_array((shares, np.arange(len(shares)), volumes.offsets))
    rows, roots = Ragged.from_table(simplices), []
    for along_axis in slopes.swapaxes(0, 1):
        shape = (len(simplices), cells.coordinates.shape[1])
        derivative = scipy.sparse.csr_array((along_axis.ravel(), rows.values, rows.offsets), shape)
        mean = means @ derivative
        rest = derivative - mean[volumes.owners]
        roots += [mean * np.sqrt(total)[:, None], rest * np.sqrt(np.abs(volumes.values))[:, None]]
    root = scipy.sparse.vstack(roots, "csr")
    return root.T @ root


def _following(laplacian: scipy.sparse.csr_array, moves: Array, freedom: Array) -> Array:
    """Extend the moves harmonically to the other vertices, each within its `freedom`."""
    from scipy.sparse.linalg import cg  # slow to import

    dim, count = moves.shape
    stiffness = scipy.sparse.kron(laplacian, np.eye(dim), "csr")
    free = scipy.sparse.bsr_array((freedom, np.arange(count), np.arange(count + 1)))
    forces = -(free @ (stiffness @ moves.T.ravel()))
    return (free @ cg(free @ stiffness @ free, forces, rtol=_RESIDUAL)[0]).reshape(count, dim).T
