"""Make exact what the faces in contact have in common but for rounding.

Afterwards they lie in their planes, and a vertex either belongs to an edge or is clear of it. So
whether two edges cross no longer hangs on the last digits.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import Array, connected_parts, norm, rounding_of
from gwgform.mesh.gluing.boxes import Boxes
from gwgform.mesh.gluing.contacts import Contacts
from gwgform.mesh.gluing.cuts import Cuts, distinct_edges

# Vertices merge within this many tolerances. So one that is put on an edge is far enough from the
# ends to turn the edge's parts by less than 20 degrees.
_MERGING_TOLERANCES = 3
# Planes that meet at under about 1 degree count as one, since their intersection is uncertain.
# This is the ratio of the eigenvalues that their normals then give.
_SAME_DIRECTION = 1e-4


class Snapped(NamedTuple):
    """The moved `points` (dim, n), the vertex that stands for each, and the vertices on edges."""

    points: Array
    numbers: Array
    cuts: Cuts


def snap(points: Array, contacts: Contacts, face_tolerances: Array) -> Snapped:
    """Move the faces' vertices into their planes, merge close ones, and find those on edges."""
    tolerances = np.full(points.shape[1], np.inf)
    for ends in contacts.edges:
        np.minimum.at(tolerances, ends, face_tolerances[contacts.edge_faces])
    points = _in_planes(points, contacts, contacts.edges, contacts.edge_faces)
    points, numbers = _merged(points, np.unique(contacts.edges), tolerances)
    np.minimum.at(tolerances, numbers, tolerances.copy())

    cuts = Cuts()
    while True:
        edges, sources = cuts.parts_of(numbers[contacts.edges])
        faces = contacts.edge_faces[sources]
        cut_edges, vertices, shares = _vertices_on_edges(points, edges, faces, tolerances)
        if not len(vertices):
            break
        cuts.add(cut_edges, vertices, shares)
    # Where joints meet, a vertex has now become part of further planes.
    return Snapped(_in_planes(points, contacts, edges, faces)[:, numbers], numbers, cuts)


def _in_planes(points: Array, contacts: Contacts, edges: Array, faces: Array) -> Array:
    """Return the points, with the ends of the edges moved into the planes of all their faces."""
    count = points.shape[1]
    planes, ends = np.divmod(np.unique(contacts.planes[faces] * count + edges), count)
    vertices, rows = np.unique(ends, return_inverse=True)
    normals = contacts.normals[:, planes].T
    heights = ((points[:, ends] - contacts.origins[:, planes]).T * normals).sum(axis=1)

    matrices = np.zeros((len(vertices), len(points), len(points)))
    loads = np.zeros((len(vertices), len(points)))
    np.add.at(matrices, rows, normals[:, :, None] * normals[:, None])
    np.add.at(loads, rows, -heights[:, None] * normals)
    moves = np.einsum("nab,nb->an", np.linalg.pinv(matrices, _SAME_DIRECTION, True), loads)
    moved = points.copy()
    moved[:, vertices] += moves * (norm(moves) > rounding_of(points[:, vertices]))
    return moved


def _merged(points: Array, vertices: Array, tolerances: Array) -> tuple[Array, Array]:
    """Let the first of some close vertices stand for all, at their mean.

    Return the points, and the number of the vertex that stands for each.
    """
    places, radii = points[:, vertices], _MERGING_TOLERANCES * tolerances[vertices]
    pairs = scipy.spatial.KDTree(places.T).query_pairs(radii.max(), output_type="ndarray").T
    is_close = norm(places[:, pairs[0]] - places[:, pairs[1]]) <= radii[pairs].min(axis=0)
    clusters = connected_parts(pairs[:, is_close], len(vertices))
    firsts = vertices[np.unique(clusters, return_index=True)[1]]

    numbers, merged = np.arange(points.shape[1]), points.copy()
    numbers[vertices] = firsts[clusters]
    offsets = places - points[:, numbers[vertices]]
    merged[:, firsts] += [np.bincount(clusters, axis) / np.bincount(clusters) for axis in offsets]
    return merged, numbers


def _vertices_on_edges(
    points: Array, edges: Array, faces: Array, tolerances: Array
) -> tuple[Array, Array, Array]:
    """Return edges (2, n), a vertex on each, and its share of the way along.

    A vertex goes to its nearest edge only, and not to an edge of a face that has it already. So no
    face gets it twice, as the tip of a sharp one would.
    """
    vertices, distinct, numbers = np.unique(edges), *distinct_edges(edges)
    of_edges = tolerances[distinct].min(axis=0)
    reach = np.full(len(vertices), of_edges.min())
    near, own = Boxes.around(points[:, None, vertices], reach).meeting(
        Boxes.around(points[:, distinct], of_edges)
    )
    near, (tails, heads) = vertices[near], distinct[:, own]
    chords, spokes = points[:, heads] - points[:, tails], points[:, near] - points[:, tails]
    shares = (chords * spokes).sum(axis=0) / (chords * chords).sum(axis=0)
    distances = norm(spokes - shares * chords)
    is_on = (distances <= np.minimum(tolerances[near], of_edges[own])) & (shares > 0) & (shares < 1)
    found = np.flatnonzero(is_on & (near != tails) & (near != heads))

    ones, shape = np.ones(len(faces)), (points.shape[1], faces.max() + 1)
    faces_of_vertices = scipy.sparse.csr_array(
        (np.tile(ones, 2), (edges.ravel(), np.tile(faces, 2))), shape
    )
    faces_of_edges = scipy.sparse.csr_array((ones, (numbers, faces)))
    found = found[(faces_of_vertices[near[found]] * faces_of_edges[own[found]]).sum(axis=1) == 0]
    found = found[distances[found].argsort(kind="stable")]
    nearest = found[np.unique(near[found], return_index=True)[1]]
    return distinct[:, own[nearest]], near[nearest], shares[nearest]
