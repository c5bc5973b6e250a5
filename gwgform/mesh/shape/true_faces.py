"""The true face behind each facet of the boundary and the interfaces.

The faces are recognised once. A mesh keeps them, and hands them down to its bent copy and to its
refinements, whose new vertices tell nothing new.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, angles_between, by_value, norm
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.free_form import Spline
from gwgform.mesh.shape.outline import Outline, whole_outline
from gwgform.mesh.shape.recognition import Face, faces_of
from gwgform.mesh.shape.surfaces import ImplicitSurface, Quadric, Revolution
from gwgform.mesh.topology.connect import edge_keys

# Normals from a formula are trusted to this angle, as CAD kernels make fillets tangent to it.
_EXACT = 1e-4
# A chord misses the tangents at its ends by half the angle that the face turns by over it, and by
# more where the curvature varies. A spline or a curved facet is right to a smaller share of it.
_OF_CHORDS, _OF_CURVES = 1.0, 0.25


class KnownFaces(NamedTuple):
    """What a mesh keeps. A *piece* is a face, or that part of it which one spline serves.

    Attributes:
        surfaces, is_known, labels: for each piece, as in `Face`; and the number of its face.
        is_smooth: for each piece, False if its facets may as well be the sides of a polygon.
        tangent_pairs: the `edge_keys` of the labels of faces that are tangent along their border.
        pieces, uncertainties, entities: for each facet, its piece or -1; the angle by which its
            true normal may be off; and the `facet_entities` that all this was found with.
    """

    surfaces: list[ImplicitSurface | None]
    is_known: Array
    labels: Array
    is_smooth: Array
    tangent_pairs: Array
    pieces: Array
    uncertainties: Array
    entities: Array

    def passed_on(self, parents: Array) -> KnownFaces:
        """Return the faces of a mesh whose facets are parts of `parents`, or of none (-1)."""
        return self._replace(
            pieces=np.append(self.pieces, -1)[parents],
            uncertainties=np.append(self.uncertainties, 0)[parents],
            entities=np.append(self.entities, 0)[parents],
        )


@dataclass(frozen=True, eq=False)
class TrueFaces:
    """The faces that the boundary and the interfaces of a mesh stand for.

    Attributes:
        labels: (facets,), the face of each facet, or -1.
        is_in_doubt: (facets,), True where the nodes are too few to tell the shape.
    """

    mesh: Mesh
    known: KnownFaces
    labels: Array
    is_in_doubt: Array

    @property
    def uncertainties(self) -> Array:
        """The angle (facets,) by which the `normals` may be off."""
        return self.known.uncertainties

    def normals(self, facets: Array, points: Array) -> Array:
        """Return the unit normals (dim, n) of the true faces at points (dim, n) near the facets.

        They are oriented like `mesh.facet_normals`. A facet without a known face gives its own.
        """
        own = self.mesh.facet_normals[:, facets]
        normals, is_left = own.copy(), self.mesh.facets.is_curved[facets].copy()
        for surface, which in self._by_surface(facets):
            normals[:, which], is_left[which] = surface.distances(points[:, which]).normals, False
        if is_left.any():
            normals[:, is_left] = self.mesh.locator.on_facets(points[:, is_left], facets[is_left])[
                1
            ]
        return np.where((normals * own).sum(axis=0) < 0, -normals, normals)

    def projected(self, facets: Array, points: Array) -> Array:
        """Return the points (dim, n), moved onto the true faces of the facets where known."""
        points = points.copy()
        for surface, which in self._by_surface(facets):
            distances, normals = surface.distances(points[:, which])
            points[:, which] -= distances * normals
        return points

    def are_in_one_face(self, facets: Array, others: Array) -> Array:
        """Return True for the pairs of facets that surely lie in one smooth face."""
        is_smooth = np.append(self.known.is_smooth, False)[self.known.pieces[facets]]
        return is_smooth & (self.labels[facets] == self.labels[others])

    def are_tangent(self, facets: Array, others: Array) -> Array:
        """Return True for the pairs of facets whose two faces are tangent along their border."""
        return np.isin(
            edge_keys(self.labels[facets], self.labels[others]), self.known.tangent_pairs
        )

    def may_have_apex(self, facets: Array) -> Array:
        """Return True for the facets of bent faces with a formula, among which are the cones."""
        has_formula = [isinstance(each, Quadric | Revolution) for each in self.known.surfaces]
        return np.append(has_formula & self.known.is_known, False)[self.known.pieces[facets]]

    def of_outline(self, outline: Outline) -> list[Face]:
        """Return the faces as `faces_of` gives them, for the whole outline of the mesh."""
        known, pieces = self.known, self.known.pieces[outline.first_parts]
        is_continued = np.diff(known.labels, prepend=-1) == 0
        return [
            Face(facets, known.surfaces[i], bool(known.is_known[i]), bool(is_continued[i]))
            for i, facets in by_value(pieces)
            if i >= 0
        ]

    def _by_surface(self, facets: Array) -> list[tuple[ImplicitSurface, Array]]:
        known = self.known
        return [
            (surface, which)
            for piece, which in by_value(known.pieces[facets])
            if piece >= 0 and known.is_known[piece] and (surface := known.surfaces[piece])
        ]


def true_faces(mesh: Mesh) -> TrueFaces:
    """Return the true faces of a whole mesh. They are sought only if it does not have them yet."""
    if not _is_current(mesh):
        mesh.known_faces = _recognised(mesh)
    return _on(mesh, mesh.known_faces)


def _is_current(mesh: Mesh) -> bool:
    """Tell whether the mesh has faces, and no interfaces or entities have been marked since."""
    known = mesh.known_faces
    return (
        known is not None
        and np.array_equal(known.entities, mesh.facet_entities)
        and np.array_equal(known.pieces >= 0, whole_outline(mesh).holders >= 0)
    )


def _on(mesh: Mesh, known: KnownFaces) -> TrueFaces:
    labels, is_known = np.append(known.labels, -1), np.append(known.is_known, True)
    return TrueFaces(mesh, known, labels[known.pieces], ~is_known[known.pieces])


def _recognised(mesh: Mesh) -> KnownFaces:
    outline = Outline.of(mesh, np.arange(mesh.num_facets))
    assert outline is not None
    faces, pieces = faces_of(outline), np.zeros(len(outline), int)
    for number, face in enumerate(faces):
        pieces[face.facets] = number
    is_known = np.array([face.is_known for face in faces])
    labels = np.cumsum([not face.is_continued for face in faces]) - 1
    # Without a formula or a spline, only an entity or the order says that facets form a bent face.
    has_entity = outline.entities[[face.facets[0] for face in faces]] > 0
    is_smooth = is_known | has_entity | (not outline.is_first_order)

    is_spline = np.array([isinstance(face.surface, Spline) for face in faces])
    shares = np.where(is_known, _OF_CURVES * is_spline, is_smooth * _OF_CURVES)
    if outline.is_first_order:
        shares[is_smooth & ~is_known] = _OF_CHORDS
    uncertainties = shares[pieces] * _turns(outline, labels[pieces])
    uncertainties += _EXACT + outline.rounding / outline.diameters

    holders = np.full(mesh.num_facets, -1)
    holders[outline.parts.values] = outline.parts.owners
    surfaces, no_pairs = [face.surface for face in faces], np.zeros(0, int)
    known = KnownFaces(
        surfaces, is_known, labels, is_smooth, no_pairs, pieces, uncertainties, outline.entities
    )
    known = known.passed_on(holders)._replace(entities=mesh.facet_entities.copy())
    return known._replace(tangent_pairs=_tangent_pairs(outline, _on(mesh, known)))


def _turns(outline: Outline, labels: Array) -> Array:
    """Return the largest angle by which the face turns over each facet, or over one beside it."""
    loops = outline.loops
    chords = outline.points[:, loops.successors] - outline.points[:, loops.values]
    # An arc that bulges by b over a chord c turns by about 8 b / c.
    turns = loops.reduce(np.maximum, 8 * norm(outline.bulges) / norm(chords))
    is_inner = np.equal(*labels[outline.pairs])
    pairs = outline.pairs[:, is_inner]
    for facets in pairs:
        np.maximum.at(turns, facets, outline.angles[is_inner])
    np.maximum.at(turns, pairs.ravel(), turns[pairs[::-1].ravel()])
    return turns


def _tangent_pairs(outline: Outline, faces: TrueFaces) -> Array:
    """Judge them at the nodes, since the rest of a chord may be far from a small fillet."""
    if outline.dim == 2:  # faces meet only in nodes
        return np.zeros(0, int)
    facets = outline.first_parts[outline.pairs]
    is_border = np.not_equal(*faces.labels[facets]) & ~faces.is_in_doubt[facets].any(axis=0)
    facets = facets[:, is_border]
    nodes = outline.points[:, outline.loops.values[outline.joints[0, is_border]]]
    one, other = (faces.normals(own, nodes) for own in facets)
    angles = np.minimum(angles_between(one, other), angles_between(one, -other))
    keys, numbers = np.unique(edge_keys(*faces.labels[facets]), return_inverse=True)
    return keys[np.bincount(numbers, angles - faces.uncertainties[facets].sum(axis=0)) < 0]
