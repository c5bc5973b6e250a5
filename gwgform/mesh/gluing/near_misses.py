"""Find the bodies that overlap, nearly touch, or touch where they cannot be glued.

Points on the faces that are not glued, the *probes*, are held against the other bodies.
"""

from collections.abc import Iterator

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import Array, Ragged, by_value, most_central, norm
from gwgform.mesh.geometry.curved.inside import feet
from gwgform.mesh.geometry.curved.patches import Patches, lattice
from gwgform.mesh.gluing.boxes import Boxes
from gwgform.mesh.gluing.contacts import is_plane, proper_simplices
from gwgform.mesh.gluing.wording import MOST_LISTED, bodies_text, place_text
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.connect import edge_keys

# A gap is narrow below this share of the facets on both its sides: the mesh does not resolve it.
_NARROW = 0.1
# The two sides of a gap face each other: their normals have a cosine below minus this.
_FACING = 0.9
# A probe is straight above a facet if its height is its distance but for this share.
_UPRIGHT = 1e-3
# Each simplex has a probe in its middle, and one this share of the way from each corner to there.
_FROM_A_CORNER = 0.1
# The depth of a point in a body is its least distance from so many of the nearest simplices.
_NEAREST = 8

_FUSE = (
    "Only plane faces are glued, so they are not joined there. Fuse them before meshing (in Gmsh, "
    "with BooleanFragments); if their nodes match, use merge=True or --merge."
)
_GAP = (
    "At {place}, {names} nearly touch: there is a gap of {gap:.3g}, so they are not joined there. "
    "Unless it is meant, move them together."
)
_NOT_PLANE = (
    "At {place}, {names} touch or nearly touch along a curved face, with a gap of {gap:.3g}. "
    + _FUSE
)
_CURVED_OVERLAP = (
    "At {place}, {names} touch along a curved face, where they overlap by {depth:.3g}. " + _FUSE
)
_OVERLAP = (
    "At {place}, {names} overlap by {depth:.3g}, so they are not joined there. Move them so that "
    "they only touch, along plane faces, or fuse them before meshing (in Gmsh, with "
    "BooleanFragments)."
)


def near_misses(mesh: Mesh, is_glued: Array, tolerances: Array) -> list[str]:
    """Return a message for each two bodies that miss. `is_glued` and `tolerances` are by facet."""
    if mesh.pieces.max() == 0:
        return []
    surface = _Surface(mesh, is_glued, tolerances)
    # Of bodies that overlap in one place and have a gap in another, the overlap is named.
    texts = list((dict(surface.gaps()) | dict(surface.overlaps())).values())
    if len(texts) > MOST_LISTED:
        texts[MOST_LISTED:] = [f"{len(texts) - MOST_LISTED} more pairs of bodies miss each other."]
    return texts


class _Surface:
    """The simplices of the boundary, and the probes that are near the box of another body."""

    def __init__(self, mesh: Mesh, is_glued: Array, tolerances: Array) -> None:
        self.mesh, dim = mesh, mesh.dim
        no_bulges = np.zeros((dim, len(lattice(dim, 1)), 0))
        straight = Patches.of(mesh.facets, 1, np.zeros(0, int), no_bulges)
        self.patches = mesh.curved_shape.patches if mesh.curved_shape else straight
        self.simplices, facets = proper_simplices(mesh, np.flatnonzero(mesh.on_boundary))
        self.cells, self.normals = mesh.facet_cells[0, facets], mesh.outward_normals(facets)
        self.bodies, self.tolerances = mesh.pieces[self.cells], tolerances[facets]
        self.is_curved = ~is_plane(mesh, tolerances)[facets]
        self.narrow = _NARROW * mesh.facets.diameter[facets]
        corners = mesh.facets.at(mesh.facets.simplices[:, self.simplices])
        self.boxes = Boxes.around(corners, self.narrow + self.patches.largest_bulges[facets])

        near, bodies = self.boxes.meeting(self._boxes_of_bodies())
        near = np.unique(near[(self.bodies[near] != bodies) & ~is_glued[facets[near]]])
        weights = np.vstack([np.eye(dim), np.full(dim, 1 / dim)])
        weights += _FROM_A_CORNER * (1 / dim - weights)
        self.probed, self.probes = np.tile(near, len(weights)), np.zeros((dim, 0))
        if len(near):
            coefficients = self.patches.coefficients(self.simplices[near], np.zeros((dim, 1)))
            self.probes = self.patches.at(coefficients, weights).points.reshape(dim, -1)

    def _boxes_of_bodies(self) -> Boxes:
        members = Ragged.from_sizes(self.bodies.argsort(), np.bincount(self.bodies))
        centres, reaches = (values[:, members.values] for values in self.boxes)
        low = members.reduce(np.minimum, centres - reaches)
        high = members.reduce(np.maximum, centres + reaches)
        return Boxes((low + high) / 2, (high - low) / 2)

    def gaps(self) -> Iterator[tuple[int, str]]:
        """Yield a key of each two bodies with a narrow gap between them, and a message."""
        at_probes = Boxes.around(self.probes[:, None], self.tolerances.min())
        probes, others = at_probes.meeting(self.boxes)
        own = self.probed[probes]
        are_facing = (self.normals[:, own] * self.normals[:, others]).sum(axis=0) < -_FACING
        are_facing &= self.bodies[own] != self.bodies[others]
        probes, pairs = probes[are_facing], np.stack([own, others])[:, are_facing]
        heights, distances = self._heights(self.probes[:, probes], pairs[1])
        tolerances = self.tolerances[pairs].min(axis=0)
        is_near = np.abs(heights) >= (1 - _UPRIGHT) * distances - _UPRIGHT * tolerances
        is_near &= (heights > -tolerances) & (heights < self.narrow[pairs].min(axis=0))
        probes, pairs, heights = probes[is_near], pairs[:, is_near], heights[is_near].clip(min=0)
        for bodies, found in by_value(edge_keys(*self.bodies[pairs])):
            points = self.probes[:, probes[found]]
            middle = found[most_central(points)]
            names = bodies_text(self.mesh, *np.sort(self.cells[pairs[:, middle]]))
            place, gap = place_text(self.mesh, self.probes[:, probes[middle]]), heights[middle]
            if self.is_curved[pairs[:, found]].any() or gap <= self.tolerances[pairs[0, middle]]:
                yield bodies, _NOT_PLANE.format(names=names, place=place, gap=gap)
            else:
                yield bodies, _GAP.format(names=names, place=place, gap=gap)

    def overlaps(self) -> Iterator[tuple[int, str]]:
        """Yield a key of each two bodies that overlap, and a message."""
        mesh = self.mesh
        # Where the faces of two bodies are flush, only points inside their cells show the overlap.
        inner = self.probed[np.unique(self.cells[self.probed], return_index=True)[1]]
        points = np.hstack([self.probes, mesh.cells.centroid[:, self.cells[inner]]])
        which, hosts = mesh.locator.touching(points)
        own = np.append(self.probed, inner)[which]
        is_foreign = mesh.pieces[hosts] != self.bodies[own]
        points, own, hosts = points[:, which[is_foreign]], own[is_foreign], hosts[is_foreign]
        host_bodies = mesh.pieces[hosts]
        for bodies, found in by_value(edge_keys(self.bodies[own], host_bodies)):
            depths = np.zeros(len(found))
            for body in np.unique(host_bodies[found]):
                is_in = host_bodies[found] == body
                depths[is_in] = self._depths(points[:, found[is_in]], body)
            deepest, depth = found[depths.argmax()], depths.max()
            simplex = own[deepest]
            if depth > self.tolerances[simplex]:
                names = bodies_text(mesh, *sorted([self.cells[simplex], hosts[deepest]]))
                place = place_text(mesh, points[:, deepest])
                is_slight = self.is_curved[own[found]].any() and depth < self.narrow[simplex]
                text = _CURVED_OVERLAP if is_slight else _OVERLAP
                yield bodies, text.format(names=names, place=place, depth=depth)

    def _depths(self, points: Array, body: int) -> Array:
        """Return the distances of points (dim, n) from the boundary of a body."""
        members = np.flatnonzero(self.bodies == body)
        count = min(_NEAREST, len(members))
        nearest = scipy.spatial.KDTree(self.boxes.centres.T[members]).query(points.T, count)[1]
        distances = self._heights(np.repeat(points, count, axis=1), members[nearest.ravel()])[1]
        return distances.reshape(-1, count).min(axis=1)

    def _heights(self, points: Array, which: Array) -> tuple[Array, Array]:
        """Return the outward height of each point (dim, n) over its simplex, and its distance."""
        if not len(which):
            return np.zeros(0), np.zeros(0)
        coefficients = self.patches.coefficients(self.simplices[which], points)
        foot = feet(self.patches, coefficients, np.full(points.shape, 1 / len(points)))
        offsets, normals = -foot.points[:, 0], foot.areas[:, 0] / norm(foot.areas[:, 0])
        normals *= np.sign((normals * self.normals[:, which]).sum(axis=0))
        return (offsets * normals).sum(axis=0), norm(offsets)
