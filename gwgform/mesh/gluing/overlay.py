"""Lay the two sides of each plane over one another, and cut their faces into common pieces.

In 3D the edges of both sides, cut where they cross, form a plane graph. The pieces are its regions.
Each edge is two *half-edges* of opposite directions, and a half-edge has its region on its left.
"""

from typing import NamedTuple

import numpy as np

from gwgform.arrays import (
    Array,
    Ragged,
    connected_parts,
    norm,
    point_text,
    rounding_of,
    unit_across,
)
from gwgform.errors import MeshError
from gwgform.mesh.geometry.polygons import cross
from gwgform.mesh.gluing.boxes import Boxes
from gwgform.mesh.gluing.contacts import Contacts
from gwgform.mesh.gluing.cuts import distinct_edges
from gwgform.mesh.gluing.snapping import Snapped
from gwgform.mesh.gluing.triangles import triangles_within
from gwgform.mesh.topology.connect import edge_keys

# The pieces of a face must have its area to this share, beyond the rounding of the coordinates.
_AREA_MISFIT = 1e-9


class Pieces(NamedTuple):
    """The `loops` of the pieces, which turn about their planes' normals, and all `points`.

    `faces` (2, pieces) holds the front and the back face that each lies in, or -1.
    """

    points: Array
    loops: Ragged
    faces: Array


def overlay(contacts: Contacts, snapped: Snapped, face_tolerances: Array) -> Pieces:
    """Return the pieces of the faces. The crossings of edges are added to `snapped.cuts`.

    Raises:
        MeshError: if the pieces do not fill the faces, as when faces of one side overlap.
    """
    if len(snapped.points) == 2:
        return _segments(contacts, snapped)
    axes = _plane_axes(contacts.normals)
    points = _with_crossings(contacts, snapped, axes)
    graph = _Graph(contacts, points, axes, *_cut_edges(contacts, snapped))
    cycles = graph.cycles()
    faces = np.stack([graph.faces_around(cycles, side) for side in (0, 1)])
    inner = np.flatnonzero(faces.max(axis=0) >= 0)
    loops = cycles.with_values(graph.tails[cycles.values]).take(inner)
    faces = faces[:, inner]
    loops, faces = _simple_polygons(graph.places, loops, faces, face_tolerances[faces.max(axis=0)])
    _require_filled(graph, loops, faces)
    return Pieces(points, loops.with_values(graph.vertices[loops.values]), faces)


def _cut_edges(contacts: Contacts, snapped: Snapped) -> tuple[Array, Array]:
    """Return the parts (2, n) of the faces' edges, and the face of each."""
    edges, sources = snapped.cuts.parts_of(snapped.numbers[contacts.edges])
    return edges, contacts.edge_faces[sources]


def _segments(contacts: Contacts, snapped: Snapped) -> Pieces:
    """Return the pieces in 2D, where snapping has cut both sides at the same vertices."""
    edges, owners = _cut_edges(contacts, snapped)
    _, first, numbers = np.unique(edge_keys(*edges), return_index=True, return_inverse=True)
    sides, faces = contacts.is_back[owners].astype(int), np.full((2, len(first)), -1)
    faces[sides, numbers] = owners
    if len(lost := np.flatnonzero(faces[sides, numbers] != owners)):
        raise _misfit(snapped.points[:, edges[:, lost[0]]].mean(axis=1))
    return Pieces(snapped.points, Ragged.from_table(edges[:, first].T), faces)


def _misfit(place: Array) -> MeshError:
    return MeshError(
        f"The facets at {point_text(place)} cannot be glued: more than two lie on one another, or "
        "they are as small as the rounding of the coordinates. Move the bodies so that they only "
        "touch, or save the mesh with more digits."
    )


def _plane_axes(normals: Array) -> Array:
    """Return two orthonormal axes (2, 3, planes) that are counter-clockwise about each normal."""
    first = unit_across(normals)
    return np.stack([first, np.cross(normals, first, axis=0)])


def _with_crossings(contacts: Contacts, snapped: Snapped, axes: Array) -> Array:
    """Put a new vertex wherever a front edge crosses a back edge, and return all the points."""
    points, (edges, faces) = snapped.points, _cut_edges(contacts, snapped)
    distinct, numbers = distinct_edges(edges)
    count, sides = distinct.shape[1], []
    for is_own in (~contacts.is_back[faces], contacts.is_back[faces]):
        planes, own = np.divmod(
            np.unique((contacts.planes[faces] * count + numbers)[is_own]), count
        )
        boxes = Boxes.around(points[:, distinct[:, own]], np.array(rounding_of(points)))
        sides.append((planes, distinct[:, own], boxes))
    (planes, fronts, front_boxes), (back_planes, backs, back_boxes) = sides
    one, other = front_boxes.meeting(back_boxes)
    have_no_common_end = (fronts[:, None, one] != backs[:, other]).all(axis=(0, 1))
    may_cross = have_no_common_end & (planes[one] == back_planes[other])
    one, other = one[may_cross], other[may_cross]
    fronts, backs, frames = fronts[:, one], backs[:, other], axes[:, :, planes[one]]

    def in_plane(tails: Array, heads: Array) -> Array:
        return np.einsum("adn,dn->an", frames, points[:, heads] - points[:, tails])

    def areas_over(edges: Array, others: Array) -> Array:
        """Return twice the signed areas (2, n) between each edge and the ends of the other."""
        return np.array([cross(in_plane(*edges), in_plane(edges[0], ends)) for ends in others])

    areas = np.stack([areas_over(backs, fronts), areas_over(fronts, backs)])
    crossing = np.flatnonzero((np.sign(areas).prod(axis=1) < 0).all(axis=0))
    fronts, backs, areas = fronts[:, crossing], backs[:, crossing], areas[:, :, crossing]
    shares = areas[:, 0] / (areas[:, 0] - areas[:, 1])
    vertices = points.shape[1] + np.arange(len(crossing))
    snapped.cuts.add(np.hstack([fronts, backs]), np.tile(vertices, 2), shares.ravel())
    tails, heads = points[:, fronts[0]], points[:, fronts[1]]
    return np.hstack([points, tails + shares[0] * (heads - tails)])


class _Graph:
    """The edges of all planes. A vertex is a separate *node* in each of its planes.

    Attributes:
        vertices, places: the vertex of each node, and its coordinates (2, nodes) in its plane.
        tails: the first node of each half-edge. Half-edges 2 i and 2 i + 1 are twins.
        labels: (2, half-edges), the front and the back face that has the half-edge, or -1.
        areas: those of the faces.
    """

    def __init__(
        self, contacts: Contacts, points: Array, axes: Array, edges: Array, faces: Array
    ) -> None:
        self.contacts, self.points, count = contacts, points, points.shape[1]
        keys, nodes = np.unique(contacts.planes[faces] * count + edges, return_inverse=True)
        nodes, (planes, self.vertices) = nodes.reshape(2, -1), np.divmod(keys, count)
        offsets = points[:, self.vertices] - contacts.origins[:, planes]
        self.places = np.einsum("adn,dn->an", axes[:, :, planes], offsets)
        self.face_loops = Ragged.from_sizes(nodes[0], np.bincount(faces))
        self.areas = _areas(self.places, self.face_loops)

        distinct, numbers = distinct_edges(nodes)
        self.tails = distinct.T.ravel()
        self.twins = np.arange(len(self.tails)) ^ 1
        self.labels = np.full((2, len(self.tails)), -1)
        self.labels[contacts.is_back[faces].astype(int), 2 * numbers + (nodes[0] > nodes[1])] = (
            faces
        )

    def cycles(self) -> Ragged:
        """Return the half-edges round each region, in order. A hole has a cycle of its own."""
        x, y = self.places[:, self.tails[self.twins]] - self.places[:, self.tails]
        stars = Ragged.from_sizes(
            np.lexsort((-np.arctan2(y, x), self.tails)), np.bincount(self.tails)
        )
        # A half-edge is followed by the one that is next to its twin, clockwise.
        following = np.empty_like(self.twins)
        following[self.twins[stars.values]] = stars.successors
        numbers = connected_parts(np.stack([np.arange(len(following)), following]), len(following))
        cycles = Ragged.from_sizes(np.empty_like(following), np.bincount(numbers))
        current, unfinished = np.unique(numbers, return_index=True)[1], np.arange(len(cycles))
        for step in range(cycles.sizes.max()):
            cycles.values[cycles.starts[unfinished] + step] = current
            goes_on = cycles.sizes[unfinished] > step + 1
            current, unfinished = following[current[goes_on]], unfinished[goes_on]
        return cycles

    def faces_around(self, cycles: Ragged, side: int) -> Array:
        """Return the face of the front (0) or back (1) that each cycle lies in, or -1."""
        labels, cycle_of = self.labels[side], np.empty_like(self.twins)
        cycle_of[cycles.values] = cycles.owners
        # Across an edge that only the other side has, the face stays the same.
        is_own = np.maximum(labels, labels[self.twins]) >= 0
        links = np.stack([cycle_of, cycle_of[self.twins]])[:, ~is_own]
        patch_of_cycle = connected_parts(links, len(cycles))
        patches, faces = patch_of_cycle[cycle_of], np.full(patch_of_cycle.max() + 1, -1)
        np.maximum.at(faces, patches, labels)

        # Faces of the other side that meet no edge of this one lie within any larger face that
        # they overlap.
        small, large = self.contacts.pairs
        is_within = self.areas[small] < self.areas[large]
        holders = np.full(len(self.areas) + 1, -1)  # the last is for the label -1
        holders[small[is_within]] = large[is_within]
        is_island = np.bincount(patches, is_own)[patches] == 0
        np.maximum.at(faces, patches[is_island], holders[self.labels[1 - side, is_island]])
        return faces[patch_of_cycle]


def _areas(places: Array, loops: Ragged) -> Array:
    spokes = places[:, loops.values] - places[:, loops.values[loops.starts][loops.owners]]
    return loops.reduce(np.add, cross(spokes, spokes[:, loops.following])) / 2


def _simple_polygons(
    places: Array, loops: Ragged, faces: Array, tolerances: Array
) -> tuple[Ragged, Array]:
    """Cut the regions that cannot be facets into triangles. Return the loops and their faces.

    Such a region has a hole or touches itself; or it has a straight corner, at which quadrature and
    refinement might cut off a sliver.
    """
    areas, count = _areas(places, loops), places.shape[1]
    distinct = np.bincount(np.unique(loops.owners * count + loops.values) // count)
    edges = places[:, loops.successors] - places[:, loops.values]
    chords = edges + edges[:, loops.following]
    heights = np.abs(cross(edges, chords)) / norm(chords)
    is_straight = heights < 2 * tolerances[loops.owners]
    is_straight &= (edges * edges[:, loops.following]).sum(axis=0) > 0
    is_awkward = (areas <= 0) | (distinct < loops.sizes)
    is_awkward |= loops.reduce(np.logical_or, is_straight) & (loops.sizes > 3)

    # All cycles within the same two faces go together, since one may be a hole in another.
    regions = (faces[0] + 1) << 32 | (faces[1] + 1)
    is_cut = np.isin(regions, regions[is_awkward])
    cut = np.flatnonzero(is_cut)[regions[is_cut].argsort()]
    parts, sources = [loops.take(np.flatnonzero(~is_cut))], [np.flatnonzero(~is_cut)]
    for members in np.split(cut, np.unique(regions[cut], return_index=True)[1])[1:]:
        rims = loops.take(members)
        triangles = triangles_within(places, np.stack([rims.values, rims.successors]))
        parts.append(Ragged.from_lists(triangles))
        sources.append(np.full(len(triangles), members[0]))
    return Ragged.join(parts), faces[:, np.concatenate(sources)]


def _require_filled(graph: _Graph, loops: Ragged, faces: Array) -> None:
    """Raise unless the pieces of each face sum to its area."""
    areas = np.broadcast_to(np.abs(_areas(graph.places, loops)), faces.shape)
    sums = np.bincount(faces[faces >= 0], areas[faces >= 0], len(graph.areas))
    rounding = rounding_of(graph.places) * np.sqrt(np.abs(graph.areas))
    if len(wrong := np.flatnonzero(np.abs(sums - graph.areas) > _AREA_MISFIT * sums + rounding)):
        raise _misfit(graph.points[:, graph.vertices[graph.face_loops[wrong[0]]]].mean(axis=1))
