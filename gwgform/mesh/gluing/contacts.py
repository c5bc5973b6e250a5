"""Find the boundary faces that lie on one another, and the planes in which they do."""

from dataclasses import dataclass

import numpy as np

from gwgform.arrays import Array, Ragged, connected_parts, norm
from gwgform.mesh.geometry.polygons import area_vectors
from gwgform.mesh.gluing.boxes import Boxes
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.unrefined import UnrefinedBoundary

# Rounding turns a facet by a few degrees at most, so this cosine only sorts out the clear cases.
_PARALLEL = 0.9
# A bulge is a difference of rounded nodes, and between them it may be larger than at them.
BULGE_TOLERANCES = 2


@dataclass(frozen=True, eq=False)
class Contacts:
    """The faces that touch others. A face is a facet, or the facets into which rounding warped it.

    Attributes:
        face_of_facet: (facets of the mesh,), -1 for the facets that touch nothing.
        facets: (faces,), one facet of each face.
        planes: (faces,), the plane of each.
        is_back: (faces,), True where the outward normal is opposite to that of the plane.
        pairs: (2, n), the faces that overlap, in both orders.
        edges: (2, m), the tails and heads of the faces' edges, which turn about the plane's normal.
            In 2D a face is its own single edge.
        edge_faces: (m,), the face of each edge, in ascending order.
        origins, normals: (dim, planes), a point in each plane, and its unit normal.
    """

    face_of_facet: Array
    facets: Array
    planes: Array
    is_back: Array
    pairs: Array
    edges: Array
    edge_faces: Array
    origins: Array
    normals: Array


def find_contacts(mesh: Mesh, tolerances: Array) -> Contacts | None:
    """Return the faces that touch within the `tolerances` of the facets, or None if none do."""
    boundary = UnrefinedBoundary.of(mesh.cells, mesh.facets, mesh.on_boundary)
    simplices = _Simplices(mesh, tolerances)
    overlapping, coplanar = (boundary.holders[facets] for facets in simplices.pairs_of_facets())
    if not overlapping.size:
        return None
    # A plane is glued whole or not at all, so that a gap near the tolerance is not half closed.
    contacts = _contacts(mesh, boundary, overlapping, coplanar)
    planes = contacts.planes[contacts.edge_faces]
    offsets = mesh.facets.at(contacts.edges) - contacts.origins[:, None, planes]
    heights = np.abs((offsets * contacts.normals[:, None, planes]).sum(axis=0)).max(axis=0)
    is_off = heights > tolerances[contacts.facets[contacts.edge_faces]]
    if not is_off.any():
        return contacts
    uneven = boundary.holders[contacts.facets[np.isin(contacts.planes, planes[is_off])]]
    overlapping = overlapping[:, ~np.isin(overlapping[0], uneven)]
    return _contacts(mesh, boundary, overlapping, coplanar) if overlapping.size else None


def _contacts(
    mesh: Mesh, boundary: UnrefinedBoundary, overlapping: Array, coplanar: Array
) -> Contacts:
    """Gather the faces of the `overlapping` pairs into planes, which `coplanar` pairs connect."""
    faces = np.unique(overlapping)
    numbers = np.full(len(boundary.corner_counts) + 1, -1)  # the last is for interior facets
    numbers[faces] = np.arange(len(faces))
    face_of_facet, pairs, links = numbers[boundary.holders], numbers[overlapping], numbers[coplanar]
    facets = np.zeros(len(faces), np.int64)
    facets[face_of_facet[face_of_facet >= 0]] = np.flatnonzero(face_of_facet >= 0)
    planes = connected_parts(links[:, links.min(axis=0) >= 0], len(faces))

    loops = boundary.loops.take(faces)
    origins, normals = _fitted_planes(mesh.facets.at(loops.values), planes[loops.owners])
    is_back = (mesh.outward_normals(facets) * normals[:, planes]).sum(axis=0) < 0
    turns = np.zeros(len(faces))
    for rows, table in loops.by_size():
        turns[rows] = (area_vectors(mesh.facets.at(table)) * normals[:, planes[rows]]).sum(axis=0)
    edges, edge_faces = _edges_of(loops.reversed(turns < 0), mesh.dim)
    pairs = np.hstack([pairs, pairs[::-1]])
    return Contacts(
        face_of_facet, facets, planes, is_back, pairs, edges, edge_faces, origins, normals
    )


def _edges_of(loops: Ragged, dim: int) -> tuple[Array, Array]:
    if dim == 2:
        return loops.values.reshape(-1, 2).T, np.arange(len(loops))
    return np.stack([loops.values, loops.successors]), loops.owners


def _fitted_planes(points: Array, planes: Array) -> tuple[Array, Array]:
    """Return the origins and normals of the least-squares planes through points (dim, n)."""
    members = Ragged.from_sizes(planes.argsort(kind="stable"), np.bincount(planes))
    # Sums are taken from a vertex, so that a plane far from the origin loses no digits.
    firsts = points[:, members.values[members.starts]]
    offsets = points[:, members.values] - firsts[:, members.owners]
    means = members.reduce(np.add, offsets) / members.sizes
    offsets -= means[:, members.owners]
    moments = members.reduce(np.add, offsets[:, None] * offsets)
    return firsts + means, np.linalg.eigh(moments.T)[1][:, :, 0].T


def proper_simplices(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """Return the numbers of the facets' simplices that are no slivers, and the facet of each."""
    sizes = mesh.facets.simplex_sizes
    simplices, owners = sizes.positions(facets), np.repeat(facets, sizes.sizes[facets])
    is_proper = mesh.facets.is_proper_simplex[simplices]
    return simplices[is_proper], owners[is_proper]


def is_plane(mesh: Mesh, tolerances: Array) -> Array:
    """Return True for the facets that stay in the plane of their corners; edges may be curved."""
    if mesh.curved_shape is None:
        return np.ones(mesh.num_facets, bool)
    patches, sizes = mesh.curved_shape.patches, mesh.facets.simplex_sizes
    curved, heights = patches.curved_simplices, np.zeros(len(sizes.values))
    bulges = patches.bulges[:, :, patches.columns[curved]]
    normals = mesh.facet_normals[:, None, sizes.owners[curved]]
    heights[curved] = np.abs((bulges * normals).sum(axis=0)).max(axis=0)
    return sizes.reduce(np.maximum, heights) <= BULGE_TOLERANCES * tolerances


class _Simplices:
    """The segments or triangles of the plane boundary facets."""

    def __init__(self, mesh: Mesh, tolerances: Array) -> None:
        plane = np.flatnonzero(mesh.on_boundary & is_plane(mesh, tolerances))
        simplices, self.facets = proper_simplices(mesh, plane)
        self.corners = mesh.facets.at(mesh.facets.simplices[:, simplices])
        self.normals, self.tolerances = mesh.outward_normals(self.facets), tolerances[self.facets]
        spokes = self.corners[:, 1:] - self.corners[:, :1]
        gradients = np.linalg.pinv(spokes.transpose(2, 0, 1)).transpose(2, 1, 0)
        # Those of the barycentric coordinates, (dim, corners, simplices).
        self.gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)

    def pairs_of_facets(self) -> tuple[Array, Array]:
        """Return the pairs (2, n) that lie on one another, and all near ones that share a plane."""
        boxes = Boxes.around(self.corners, 2 * self.tolerances)
        pairs = boxes.meeting(boxes)
        pairs = pairs[:, pairs[0] < pairs[1]]
        cosines = (self.normals[:, pairs[0]] * self.normals[:, pairs[1]]).sum(axis=0)
        opposite, alike = pairs[:, cosines < -_PARALLEL], pairs[:, cosines > _PARALLEL]
        is_coplanar, overlaps = self._compare(opposite)
        overlapping = opposite[:, is_coplanar & overlaps]
        alike = alike[:, np.isin(alike, overlapping).all(axis=0)]
        coplanar = np.hstack([opposite[:, is_coplanar], alike[:, self._compare(alike)[0]]])
        return self.facets[overlapping], self.facets[coplanar]

    def _compare(self, pairs: Array) -> tuple[Array, Array]:
        """Tell whether the two of each pair may share a plane, and whether they overlap in it."""
        tolerances = self.tolerances[pairs].min(axis=0)
        is_coplanar, overlaps = np.ones((2, pairs.shape[1]), bool)
        for own, other in (pairs, pairs[::-1]):
            offsets = self.corners[:, :, other] - self.corners[:, :1, own]
            gradients = self.gradients[:, :, own]
            barycentric = np.einsum("dcn,dpn->cpn", gradients, offsets)
            barycentric[0] += 1
            # The plane of rounded corners is less certain the further it is extrapolated.
            heights = np.abs(np.einsum("dpn,dn->pn", offsets, self.normals[:, own]))
            allowed = tolerances * (1 + np.abs(barycentric).sum(axis=0))
            is_coplanar &= (heights <= allowed).all(axis=0)
            # Two simplices overlap unless a side of one separates them.
            overlaps &= (barycentric.max(axis=1) > tolerances * norm(gradients)).all(axis=0)
        return is_coplanar, overlaps
