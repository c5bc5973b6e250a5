"""Bend a mesh onto the faces that its own nodes lie on."""

from __future__ import annotations

from itertools import combinations, permutations

import numpy as np

from gwgform.arrays import Array, Ragged, by_value, look_up, most_central, norm, point_text
from gwgform.errors import warn
from gwgform.mesh.generators.bending import bent_onto
from gwgform.mesh.generators.following import within_planes
from gwgform.mesh.generators.moving import side_keys
from gwgform.mesh.geometry.curved.patches import term_table
from gwgform.mesh.geometry.curved.rules import on_patches
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.free_form import Spline
from gwgform.mesh.shape.outline import Outline, not_plane
from gwgform.mesh.shape.recognition import Face
from gwgform.mesh.shape.surfaces import Plane
from gwgform.mesh.shape.true_faces import true_faces
from gwgform.mesh.topology.connect import edge_keys

# Faces are tangent if their normals differ by less than this on their border, in the mean. At its
# rim, the normal of a spline through a coarse mesh may be off by several degrees.
_TANGENT, _TANGENT_SPLINE = 0.02, 0.2
# Steps are damped by this, so that a point does not run along two surfaces that hardly cross. It is
# below `_TANGENT`, so that the steps still converge where faces cross at that angle.
_DAMPING, _MOST_STEPS = 0.005, 12
# A point is in place when its step is below this share of its facet; the next is far smaller.
_SETTLED = 1e-10
# A polynomial fits an arc best through evenly spaced nodes. Each of so many rounds evens them out
# by two digits or more.
_SPACINGS = 3
# At the tip of an ellipse it is better through crowded ones. They are tried with at least so many
# nodes, if the differences of even ones are above this share of the edge.
_FEWEST_TO_CROWD, _POOR = 4, 1e-4
# A fold is worth a warning if it adds this share to the plane facets with bent edges.
_FOLDED = 1e-5
# The warning names so many places.
_MOST_NAMED = 5


def with_true_shape(mesh: Mesh, degree: int) -> Mesh:
    """Return a copy whose boundary and interfaces lie on the faces that they stand for."""
    outline = Outline.of(mesh, np.arange(mesh.num_facets))
    assert outline is not None
    found = true_faces(mesh)
    faces = found.of_outline(outline)
    if unknown := [face for face in faces if not (face.is_known or face.is_continued)]:
        _warn_of(unknown, outline)
    if mesh.curved_shape:
        degree = max(degree, mesh.curved_shape.patches.degree)
    target = _TrueShape(mesh, outline, faces)
    copy = bent_onto(mesh, target, degree, easing_planes=target.is_plane)
    _warn_of_folds(copy)
    # Unless a face is in doubt, a facet that is still flat is truly so.
    copy.is_first_order = mesh.is_first_order and (bool(unknown) or degree == 1)
    copy.known_faces = found.known.passed_on(look_up(side_keys(mesh), copy.face_keys))
    return copy


def _warn_of(faces: list[Face], outline: Outline) -> None:
    places = []
    for facets, *_ in faces[:_MOST_NAMED]:
        centres, entity = outline.centres[:, facets], outline.entities[facets[0]]
        middle = centres[:, most_central(centres)]
        places.append(point_text(middle) + (f" (Gmsh's number {entity})" if entity else ""))
    more = f" and {len(faces) - _MOST_NAMED} more places" if len(faces) > _MOST_NAMED else ""
    warn(
        f"The mesh has too few nodes to tell the shape of the face at {', '.join(places)}{more}, "
        "so it is left as it is there. Mesh it finer or with order 2, or read the CAD file."
    )


def _warn_of_folds(mesh: Mesh) -> None:
    """Warn of plane facets that a bent edge has crossed, so that part of them counts twice."""
    if mesh.dim == 2 or mesh.curved_shape is None:
        return
    curved = np.flatnonzero(mesh.facets.is_curved & (mesh.on_boundary | mesh.on_interfaces()))
    plane = np.setdiff1d(curved, not_plane(mesh, curved))
    if not len(plane):
        return
    shell = mesh.curved_shape.facet_shell(plane, mesh.facets.centroid[:, plane])
    _, weights, normals = on_patches(shell, 0)
    excess = weights.sum(axis=0) - norm((weights * normals).sum(axis=1))
    if excess.sum() > _FOLDED * mesh.facets.measure[plane].sum():
        place = point_text(mesh.facets.centroid[:, plane[excess.argmax()]])
        warn(
            f"Bending has folded thin facets, as at {place}, so that loads there act on an area "
            f"that is {excess.sum():.2g} too large. Mesh the part finer there; or if its bodies "
            "were glued, fuse them before meshing."
        )


def _evenly_spaced(nodes: Array, ends: Array) -> Array:
    """Slide the nodes (dim, nodes, n) along their edges, towards equal distances between them."""
    path = _with_ends(nodes, ends)
    along = np.cumsum(norm(np.diff(path, axis=1)), axis=0)
    lags = np.outer(np.arange(1, len(along)) / len(along), along[-1]) - along[:-1]
    tangents = path[:, 2:] - path[:, :-2]
    return nodes + lags * tangents / norm(tangents)


def _nearest_to_parabola(nodes: Array, ends: Array) -> Array:
    """Slide the nodes along their edges, to the least squares of their third differences."""
    path = _with_ends(nodes, ends)
    tangents = path[:, 2:] - path[:, :-2]
    differences = np.diff(np.eye(path.shape[1]), 3, axis=0)
    effects = np.einsum("rq,dqn->ndrq", differences[:, 1:-1], tangents)
    effects = effects.reshape(len(effects), -1, nodes.shape[1])
    present = np.einsum("rq,dqn->ndr", differences, path).reshape(len(effects), -1, 1)
    return nodes - (np.linalg.pinv(effects) @ present)[..., 0].T * tangents


def _highest_differences(nodes: Array, ends: Array) -> Array:
    """Return the size (n,) of the differences of the last order but one, a guide to the error."""
    path = _with_ends(nodes, ends)
    return norm(np.diff(path, nodes.shape[1], axis=1)).max(axis=0)


def _with_ends(nodes: Array, ends: Array) -> Array:
    return np.concatenate([ends[:, :1], nodes, ends[:, 1:]], axis=1)


class _TrueShape:
    """The `Target` that is made of the known faces."""

    def __init__(self, mesh: Mesh, outline: Outline, faces: list[Face]) -> None:
        self._mesh, self._labels = mesh, np.full(mesh.num_facets, -1)
        known = [(face.facets, face.surface) for face in faces if face.is_known and face.surface]
        self._surfaces = [surface for _, surface in known]
        for label, (facets, _) in enumerate(known):
            self._labels[outline.parts.take(facets).values] = label
        is_plane = np.array([isinstance(surface, Plane) for surface in self._surfaces] + [False])
        self._is_spline = np.array([isinstance(each, Spline) for each in self._surfaces] + [False])
        self.is_plane = is_plane[self._labels]
        self.is_bound = (self._labels >= 0) & ~self.is_plane
        labels = self._labels[outline.first_parts]
        # A vertex of a plane may be on a chord of the bent face beside it.
        nodes = outline.nodes.take(np.flatnonzero((labels >= 0) & ~is_plane[labels])).values
        self._is_node = np.bincount(nodes, minlength=len(mesh.points)) > 0
        self._tangent_pairs = self._find_tangent_pairs(outline, labels)

    def vertices(self, facets: Ragged) -> Array:
        """Only the vertices that refinement or gluing have put on chords have to move."""
        points = np.array(self._mesh.points.T)
        moving = np.flatnonzero((facets.sizes > 0) & ~self._is_node[: len(facets)])
        if len(moving):
            points[:, moving] = self._moved(points[:, None, moving], facets.take(moving))[:, 0]
        return points

    def nodes(self, starts: Array, facets: Ragged, corners: Array, weights: Array) -> Array:
        """The corners miss the faces by a file's rounding, and the nodes are to miss them alike."""
        if not starts.size:
            return starts
        wanted = weights @ self._misses(corners, *self._faces_at(facets))[0]
        nodes = self._moved(starts, facets, wanted)
        if weights.shape[1] == 2:
            for _ in range(_SPACINGS):
                nodes = self._moved(_evenly_spaced(nodes, corners), facets, wanted)
            nodes = self._crowded(nodes, facets, corners, weights)
        if len(nodes) == 2 and len(weights) > 1:
            nodes += self._against_kinks(nodes, facets, corners, weights)
        return nodes

    def _crowded(self, nodes: Array, facets: Ragged, ends: Array, weights: Array) -> Array:
        """Crowd the nodes of edges where the curvature is highest, if that fits them far better."""
        if nodes.shape[1] < _FEWEST_TO_CROWD:
            return nodes
        misfits = _highest_differences(nodes, ends)
        if not len(poor := np.flatnonzero(misfits > _POOR * norm(ends[:, 1] - ends[:, 0]))):
            return nodes
        crowded, ends, facets = nodes[:, :, poor], ends[:, :, poor], facets.take(poor)
        wanted = weights @ self._misses(ends, *self._faces_at(facets))[0]
        for _ in range(_SPACINGS + 1):
            crowded = self._moved(_nearest_to_parabola(crowded, ends), facets, wanted)
        is_better = _highest_differences(crowded, ends) < misfits[poor] / 2
        nodes[:, :, poor[is_better]] = crowded[:, :, is_better]
        return nodes

    def _against_kinks(self, nodes: Array, facets: Ragged, ends: Array, weights: Array) -> Array:
        """Return moves that give edges in 2D the tangents of their spline at both ends.

        A spline has more detail than one polynomial can follow, so they would meet in kinks.
        """
        labels, degree = self._labels[facets.values[facets.starts]], len(weights) + 1
        normals = self._distances(ends, np.where(self._is_spline[labels], labels, -1))[1]
        all_nodes = _with_ends(nodes, ends) - ends[:, :1]
        inwards = [[1], [-1]] * term_table(degree, np.eye(2))[1, :, 2:] @ all_nodes
        # Each of these has the slope 1 into the edge at one end, and 0 at the other.
        shapes = weights[:, ::-1] * weights ** (degree - 1)
        return -shapes @ (normals * (normals * inwards).sum(axis=0))

    def _moved(self, starts: Array, facets: Ragged, wanted: Array | None = None) -> Array:
        """Move points (dim, nodes, n) within their planes until their `_misses` are as wanted."""
        planes = facets.keep(self.is_plane[facets.values])
        freedom = within_planes(self._mesh, planes.values, planes.owners, len(facets))
        labels, sizes = self._faces_at(facets)
        points, damping = starts.copy(), _DAMPING**2 * np.eye(len(starts))
        moving = np.arange(len(facets))
        for _ in range(_MOST_STEPS):
            misses, slopes = self._misses(points[:, :, moving], labels[:, moving], sizes[moving])
            misses -= 0 if wanted is None else wanted[:, :, moving]
            slopes = np.einsum("rdqn,nde->qnre", slopes, freedom[moving])
            descent = -np.einsum("qnrd,rqn->qnd", slopes, misses)[..., None]
            steps = np.linalg.solve(slopes.swapaxes(2, 3) @ slopes + damping, descent)[..., 0]
            points[:, :, moving] += np.moveaxis(steps, 2, 0)
            if not len(moving := moving[np.abs(steps).max(axis=(0, 2)) > _SETTLED * sizes[moving]]):
                break
        return points

    def _misses(self, points: Array, labels: Array, sizes: Array) -> tuple[Array, Array]:
        """Return how points (dim, nodes, n) miss their faces (rows, nodes, n), and the gradients.

        There is a row with the distance from each face. Tangent faces do not cross, so for them
        further rows hold the difference of the normals, which vanishes on their border.
        """
        distances = np.zeros((len(labels), *points.shape[1:]))
        normals = np.zeros((len(labels), *points.shape))
        for row, own in enumerate(labels):
            distances[row], normals[row] = self._distances(points, own)
        misses, slopes = [distances], [normals]
        for first, second in combinations(range(len(labels)), 2):
            is_tangent = np.isin(edge_keys(labels[first], labels[second]), self._tangent_pairs)
            sense = np.sign((normals[first] * normals[second]).sum(axis=0))
            one, other = (
                self._curvatures(points, np.where(is_tangent, labels[row], -1), sizes)
                for row in (first, second)
            )
            misses.append(sizes * is_tangent * (normals[first] - sense * normals[second]))
            slopes.append(sizes * (one - sense * other))
        return np.concatenate(misses), np.concatenate(slopes)

    def _faces_at(self, facets: Ragged) -> tuple[Array, Array]:
        """Return the distinct faces (rows, n) of each row of facets, padded by -1; and its size."""
        labels = np.sort(self._labels[facets.table(np.arange(len(facets)))], axis=0)
        labels[1:][labels[1:] == labels[:-1]] = -1
        # A spline is too rough to tell where it touches another face, so that face decides alone.
        for own, other in permutations(labels, 2):
            own[self._is_spline[own] & np.isin(edge_keys(own, other), self._tangent_pairs)] = -1
        labels = np.sort(labels, axis=0)
        sizes = self._mesh.facets.diameter[facets.values[facets.starts]]
        return labels[(labels >= 0).any(axis=1)], sizes

    def _distances(self, points: Array, labels: Array) -> tuple[Array, Array]:
        values, normals = np.zeros(points.shape[1:]), np.zeros(points.shape)
        for label, own in by_value(labels):
            if label >= 0:
                found = self._surfaces[label].distances(points[:, :, own].reshape(len(points), -1))
                values[:, own] = found.values.reshape(-1, len(own))
                normals[:, :, own] = found.normals.reshape(len(points), -1, len(own))
        return values, normals

    def _curvatures(self, points: Array, labels: Array, sizes: Array) -> Array:
        dim, count = points.shape[:2]
        curvatures = np.zeros((dim, *points.shape))
        for label, own in by_value(labels):
            if label >= 0:
                own_points, own_sizes = (
                    points[:, :, own].reshape(dim, -1),
                    np.tile(sizes[own], count),
                )
                found = self._surfaces[label].curvatures(own_points, own_sizes)
                curvatures[..., own] = found.reshape(dim, dim, count, -1)
        return curvatures

    def _find_tangent_pairs(self, outline: Outline, labels: Array) -> Array:
        pairs = labels[outline.pairs]
        is_border = (pairs[0] != pairs[1]) & (pairs >= 0).all(axis=0)
        pairs, places = pairs[:, is_border], outline.joints[:, is_border]
        ends = outline.points[:, outline.loops.values[places]]
        one, other = (self._distances(ends, own)[1] for own in pairs)
        angles = np.minimum(norm(one - other), norm(one + other)).max(axis=0)
        keys, numbers = np.unique(edge_keys(*pairs), return_inverse=True)
        limits = np.where(self._is_spline[pairs].any(axis=0), _TANGENT_SPLINE, _TANGENT)
        return keys[np.bincount(numbers, angles - limits) < 0]
