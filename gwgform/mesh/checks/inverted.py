"""Find curved cells that are turned inside out, and straighten those that cannot be used."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from gwgform.arrays import Array, norm, point_text
from gwgform.errors import warn
from gwgform.mesh.geometry.curved.cell_types import face_type
from gwgform.mesh.geometry.curved.faces import Faces
from gwgform.mesh.geometry.curved.patches import Patches, edge_nodes, lattice
from gwgform.mesh.geometry.curved.shape import CurvedShape
from gwgform_codegen.runtime import monomials

# A cell is usable if the squares of the polynomials up to this degree have positive integrals.
_DEGREE = 4
# Bulges lose this share at a time, so that no more of the shape is lost than must be.
_STEP, _MOST_STEPS = 0.1, 150
# A corner's unit edges span a volume; within this share of the straight one's, it is only flat.
_FLAT_CORNER = 1e-2
# The chord over this share of a curved edge stands for its tangent: it is short enough to follow
# the curve, and long enough to survive rounding.
_TANGENT_STEP = 1e-5
# The scaled mass matrix has eigenvalues in [-1, 1], so one below minus this is not rounding.
_NEGATIVE = 1e-10


def untangled(shape: CurvedShape, are_mapped: bool) -> CurvedShape:
    """Reduce the bulges around unusable cells, and warn of the inverted ones.

    Cells that `are_mapped` from a reference cell, as those of files are, are also inverted where a
    corner opens beyond a half turn.
    """
    cells = np.flatnonzero(shape.is_curved_cell)
    inverted = _with_inverted_corner(shape, cells, are_mapped)
    tangled = _unusable(shape, cells, inverted)
    inverted, straightened = np.union1d(inverted, tangled), tangled
    for _ in range(_MOST_STEPS):
        if not len(tangled):
            break
        is_marked = np.zeros(shape.cells.coordinates.shape[1], bool)
        is_marked[shape.cells.vertices.take(tangled).values] = True
        as_given = shape.as_given or shape.patches
        shape = replace(shape, patches=_straighter(shape.patches, is_marked), as_given=as_given)
        vertices = shape.cells.vertices.take(cells)
        changed = cells[vertices.reduce(np.logical_or, is_marked[vertices.values])]
        tangled = _unusable(shape, changed, tangled)
    if len(inverted):
        _warn(shape, inverted, straightened, are_mapped)
    return shape


def _warn(shape: CurvedShape, inverted: Array, straightened: Array, are_mapped: bool) -> None:
    place = point_text(shape.cells.centroid[:, inverted[0]])
    others = ", ".join(map(str, inverted[1:10])) + (", ..." if len(inverted) > 10 else "")
    outcome = "The fault is slight, and the shape is kept."
    if len(straightened):
        outcome = (
            f"The edges of {len(straightened)} of them are made straighter, until they are not."
        )
    warn(
        f"Curved cell {inverted[0]}, at {place}, is inverted in part"
        + (f", and so are the cells {others}" if others else "")
        + f". {outcome} Refine the mesh there"
        + (", or in Gmsh set Mesh.HighOrderOptimize = 2." if are_mapped else ".")
    )


def _with_inverted_corner(shape: CurvedShape, cells: Array, are_mapped: bool) -> Array:
    """Return the cells with a corner where the curved edges turn against the straight ones."""
    facets, sides, dim = shape.patches.facets, shape.cell_facets.take(cells), shape.cells.dim
    loops = facets.vertices.take(sides.values)
    owners, ends = sides.owners[loops.owners], (loops.values, loops.successors)
    edges = np.hstack([[owners, *ends], [owners, *ends[::-1]]])
    edges = edges[:, np.lexsort(edges[::-1])]
    owners, tails, heads = edges[:, np.diff(edges, prepend=-1).any(axis=0)]
    starts = np.flatnonzero(np.diff([owners, tails], prepend=-1).any(axis=0))
    simple = starts[np.diff(starts, append=len(tails)) == dim] + np.arange(dim)[:, None]
    spokes = shape.patches.along_edges(tails[simple], heads[simple], np.array([_TANGENT_STEP, 1]))
    spokes /= norm(spokes)
    curved, straight = np.linalg.det(spokes.transpose(1, 3, 0, 2))
    is_acute = (np.einsum("dan,dbn->abn", spokes[:, 0], spokes[:, 0]) > 0).all(axis=(0, 1))
    is_inverted = (curved * straight < -_FLAT_CORNER * straight**2) & (is_acute | are_mapped)
    return np.unique(cells[owners[simple[0, is_inverted]]])


def _unusable(shape: CurvedShape, cells: Array, suspects: Array) -> Array:
    """Return the cells whose mass matrix is indefinite, because they are inverted in part."""
    found = [suspects]
    for batch in shape.batches(cells, 2):
        weights = shape.cell_rule(batch, shape.cells.centroid[:, batch], 2)[1]
        found.append(batch[(weights < 0).any(axis=0)])
    suspects, found = np.unique(np.concatenate(found)), [np.zeros(0, int)]
    for batch in shape.batches(suspects, 2 * _DEGREE, numbers=5):
        points, weights = shape.cell_rule(batch, shape.cells.centroid[:, batch], 2 * _DEGREE)
        roots = np.sqrt(np.abs(weights))
        # Orthonormal for the weights without their signs, so that the test needs no scale.
        table = monomials(points / shape.cells.diameter[batch], _DEGREE) * roots
        basis = np.linalg.qr(table.T)[0]
        gram = basis.swapaxes(1, 2) @ (basis * np.sign(weights).T[:, :, None])
        found.append(batch[np.linalg.eigvalsh(gram)[:, 0] < -_NEGATIVE])
    return np.concatenate(found)


def _straighter(patches: Patches, is_marked: Array) -> Patches:
    """Return the patches with less bulge between marked vertices."""
    simplices, degree, bulges = patches.curved_simplices, patches.degree, patches.bulges.copy()
    columns, marks = patches.columns[simplices], is_marked[patches.facets.simplices[:, simplices]]
    bulges[:, :, columns[marks.all(axis=0)]] *= 1 - _STEP
    if len(marks) == 3:  # a triangle with one such edge loses a share of what that edge adds
        weights = face_type(3, degree).node_weights()
        nodes = np.abs(weights[:, None] - lattice(3, degree)).sum(axis=2).argmin(axis=1)
        for tail, head in combinations(range(3), 2):
            own = columns[marks[tail] & marks[head] & ~marks.all(axis=0)]
            is_on_edge = np.isin(nodes, edge_nodes(3, degree, tail, head))[:, None]
            corners = np.repeat(np.arange(3)[:, None], len(own), axis=1)
            edge = Faces(weights, corners, bulges[:, nodes][:, :, own] * is_on_edge, own)
            bulges[:, :, own] -= _STEP * edge.bulges(np.arange(len(own)), corners, degree)
    return replace(patches, bulges=bulges)
