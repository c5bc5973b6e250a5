"""Carry the shape of the curved facets over to the glued mesh."""

from itertools import combinations

import numpy as np

from gwgform.arrays import TINY, Array, norm, point_text
from gwgform.errors import MeshError
from gwgform.mesh.geometry.curved.patches import Patches, edge_nodes, lattice
from gwgform.mesh.gluing.beside import Triangles
from gwgform.mesh.gluing.contacts import BULGE_TOLERANCES, Contacts
from gwgform.mesh.gluing.overlay import Pieces
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.connect import edge_keys

# An edge of order 5 that is straight at these shares of its length is straight everywhere.
_ALONG_AN_EDGE = np.arange(1, 5) / 5
# Newton's method finds a point on an edge to this share. Beside a quarter-point node it only halves
# its error at each step, so it may need as many steps as a float has bits.
_SHARE_ROUNDING, _MOST_STEPS = 1e-14, 53


def pieces_with_curved_edges(
    mesh: Mesh, contacts: Contacts, pieces: Pieces, tolerances: Array
) -> Array:
    """Return True for the pieces of faces with a curved edge. Each is the whole of two like faces.

    Raises:
        MeshError: if such a face has no like one opposite to it.
    """
    if mesh.curved_shape is None or mesh.dim == 2:
        return np.zeros(len(pieces.loops), bool)
    tails, heads = contacts.edges
    offsets = mesh.curved_shape.patches.along_edges(tails, heads, _ALONG_AN_EDGE)
    aside = offsets - _along(offsets, mesh.facets.at(heads) - mesh.facets.at(tails))
    allowed = BULGE_TOLERANCES * tolerances[contacts.facets]
    curved = contacts.edge_faces[norm(aside).max(axis=0) > allowed[contacts.edge_faces]]
    is_curved = np.isin(pieces.faces, curved).max(axis=0)

    faces, facets = pieces.faces[:, is_curved], mesh.facets
    one, other = contacts.facets[faces]
    is_whole = np.bincount(pieces.faces[pieces.faces >= 0])[faces] == 1
    is_whole &= (faces >= 0) & (
        facets.vertices.sizes[[one, other]] == pieces.loops.sizes[is_curved]
    )
    misses = norm(facets.centroid[:, one] - facets.centroid[:, other])
    misses += np.abs(facets.measure[one] - facets.measure[other]) / facets.diameter[one]
    is_alike = is_whole.all(axis=0) & (misses <= allowed[faces].sum(axis=0))
    if not is_alike.all():
        facet = contacts.facets[np.intersect1d(faces[:, ~is_alike], curved)[0]]
        raise MeshError(
            f"The joint at {point_text(facets.centroid[:, facet])} cannot be glued: a facet there "
            "has a curved edge, and the other side has no like facet. Fuse the bodies before "
            "meshing (in Gmsh, with BooleanFragments), or read with curved=False, which makes all "
            "edges straight."
        )
    return is_curved


def bulges_of_parts(patches: Patches, simplices: Array, parts: Triangles) -> Array:
    """Return the bulges (3, lattice, n) with which triangles cut from patches keep their shape."""
    origins = patches.facets.at(patches.facets.simplices[0, simplices])
    coefficients = patches.coefficients(simplices, origins)
    corners = _barycentric(patches, coefficients, parts)
    coefficients[:, :3] = 0  # which leaves the bulges
    nodes = lattice(3, patches.degree)
    at_corners = patches.at_own(coefficients, corners).points
    bulges = patches.at_own(coefficients, nodes @ corners).points - nodes @ at_corners
    bulges[:, nodes.max(axis=1) == 1] = 0
    return bulges


def _barycentric(patches: Patches, coefficients: Array, parts: Triangles) -> Array:
    """Return the coordinates (3, corners, n) of the parts' corners in their patches.

    Even a straight edge has them unevenly spaced, if its middle node is off its middle.
    """
    tails = np.eye(3)[:, parts.edges]
    steps = np.eye(3)[:, (parts.edges + 1) % 3] - tails
    starts, chords = (np.einsum("dcn,cqn->dqn", coefficients[:, :3], x) for x in (tails, steps))
    duals, parameters = chords / (chords * chords).sum(axis=0), parts.shares
    for _ in range(_MOST_STEPS):
        points, tangents = patches.at_own(coefficients, tails + parameters * steps)
        misses = ((points - starts) * duals).sum(axis=0) - parts.shares
        if np.abs(misses).max() < _SHARE_ROUNDING:
            break
        slopes = np.einsum("adqn,aqn,dqn->qn", tangents, steps[1:], duals)
        parameters = np.clip(parameters - misses / np.maximum(slopes, TINY), 0, 1)
    return tails + np.where(parts.shares > 0, parameters, 0) * steps


def straighten(
    bulges: Array, degree: int, vertices: Array, points: Array, edges: Array, tolerances: Array
) -> None:
    """Take from the bulges of triangles (3, n) what rounding has left on the given straight edges.

    The flat pieces of a joint have these edges too, and a cell's surface must stay closed.
    """
    for tail, head in combinations(range(3), 2):
        own = np.flatnonzero(np.isin(edge_keys(*vertices[[tail, head]]), edge_keys(*edges)))
        nodes = edge_nodes(3, degree, tail, head)[:, None]
        chords = points[:, vertices[head, own]] - points[:, vertices[tail, own]]
        along = _along(bulges[:, nodes, own], chords)
        is_meant = norm(along).max(axis=0) > BULGE_TOLERANCES * tolerances[own]
        bulges[:, nodes, own] = along * is_meant


def _along(vectors: Array, chords: Array) -> Array:
    """Return the components of vectors (dim, points, n) along chords (dim, n)."""
    directions = (chords / norm(chords))[:, None]
    return directions * (vectors * directions).sum(axis=0)
