"""Divide an outline into the faces that it stands for, and find the surface of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.shape.creases import COPLANAR, SHARP, smooth_joints
from gwgform.mesh.shape.evidence import (
    COARSE,
    are_chords,
    is_plane,
    is_tangent_or_square,
    plausible_fit,
)
from gwgform.mesh.shape.fitting import Fit, plane_through
from gwgform.mesh.shape.free_form import fitted_pieces, roughness
from gwgform.mesh.shape.growing import SEED_NODES, extended, grown_faces
from gwgform.mesh.shape.outline import Outline
from gwgform.mesh.shape.surfaces import ImplicitSurface

# Mirror symmetry alone puts four nodes on a circle. So it takes two spare nodes to check a surface,
# unless the mesh itself says that these facets form one bent face.
_SPARE = 2
# A face without a formula needs more nodes than a quadric has parameters, by dimension.
_FEWEST_NODES = {2: 6, 3: 10}
# Nodes show a smooth face if splines predict them 4 times better than chords do, and a polygon if
# not even twice as well. In between, only an entity can tell.
_SMOOTH, _JAGGED = 0.25, 0.5
# Without an entity it also takes so many planes, whose facets grow by less than this factor from
# one to the next. A much longer one is a straight side.
_FEWEST_PLANES, _MOST_GROWTH = 12, 3


class Face(NamedTuple):
    """Facets of an outline, and their surface.

    If too few nodes tell the shape, `is_known` is false, and the surface is a guess or None.
    A face without a formula comes in pieces, and `is_continued` marks all but the first.
    """

    facets: Array
    surface: ImplicitSurface | None
    is_known: bool = True
    is_continued: bool = False


def faces_of(outline: Outline) -> list[Face]:
    """Return faces that hold each facet once."""
    search = _Search(outline)
    search.take_flat_facets()
    search.take_whole_entities()
    search.take_whole_regions()
    search.take_grown_faces()
    search.take_tangent_or_square()
    search.take_joined_entities()
    search.take_rest()
    return search.faces


class _Search:
    """Each step makes faces of some of the facets that are still open.

    A *region* is a bent set of open facets that no sharp edge and no border of an entity divides.
    """

    def __init__(self, outline: Outline) -> None:
        self.outline, self.faces = outline, list[Face]()
        self._labels = np.full(len(outline), -1)
        self._is_smooth = smooth_joints(outline)
        self._is_in_entity = np.equal(*outline.entities[outline.pairs])

    def take_flat_facets(self) -> None:
        """A mesh of higher order says which facets are flat."""
        if not self.outline.is_first_order:
            self._take_planes(self._planes(~self.outline.is_bent))

    def take_whole_entities(self) -> None:
        """Gmsh's entities tell a polygon from a circle, and a chamfer from a fillet."""
        for facets in self._entities():
            if is_plane(self.outline, facets):
                self._take_planes([facets])
            elif (fit := plausible_fit(self.outline, facets)) and self._lacks(facets, fit) <= 0:
                self._add(Face(facets, fit.surface))

    def take_whole_regions(self) -> None:
        """Rounded coordinates may feign planes within a face, so these are at first disregarded."""
        for facets in [*self._regions(is_smooth=self.outline.angles < SHARP), *self._regions()]:
            self._take_whole(facets)

    def take_grown_faces(self) -> None:
        """Without entities, a region may hold several faces that are tangent."""
        for count in SEED_NODES[self.outline.dim]:
            waiting = self._regions(self.outline.entities == 0)
            while waiting:
                if self._take_one_grown(region := waiting.pop(), count):
                    for facets in self._regions(self.outline.mask(region)):
                        self._take_whole(facets)
                    waiting += self._regions(self.outline.mask(region))

    def take_tangent_or_square(self) -> None:
        """A surface that lacks spare nodes may be checked by how it meets its neighbours."""
        candidates = [*self._entities(), *self._regions(self.outline.entities == 0)]
        waiting = [(own, fit) for own in candidates if (fit := plausible_fit(self.outline, own))]
        while waiting:
            count = len(self.faces)
            for facets, fit in waiting:
                if self._count_exact_meetings(facets, fit) >= self._lacks(facets, fit):
                    self._add(Face(facets, fit.surface))
            still_open = [(facets, fit) for facets, fit in waiting if self._is_open[facets[0]]]
            waiting = still_open if len(self.faces) > count else []

    def take_joined_entities(self) -> None:
        """Entities may be parts of one surface, as the quarters of an ellipse are."""
        for facets in self.outline.components(self._is_open, self._is_smooth):
            if np.ptp(self.outline.entities[facets]) > 0:
                self._take_whole(facets, is_joined=True)

    def take_rest(self) -> None:
        """What has no formula is a smooth face, a polygon, or has too few nodes to tell."""
        for facets in self._regions():
            if self._is_one_bent_face(facets) or not self._is_wedge(facets):
                self._take_free_form(facets)
        for facets in self._entities():
            if 1 < len(facets) == len(self._planes(self.outline.mask(facets))):  # none is wide
                self._add(Face(facets, None, is_known=False))
        self._take_planes(self._planes(self._is_open))

    @property
    def _is_open(self) -> Array:
        return self._labels < 0

    def _add(self, face: Face) -> None:
        self._labels[face.facets] = len(self.faces)
        self.faces.append(face)

    def _entities(self) -> list[Array]:
        """Return the connected sets of open facets that are in one entity."""
        is_member = self._is_open & (self.outline.entities > 0)
        return self.outline.components(is_member, self._is_in_entity)

    def _regions(self, within: Array | bool = True, is_smooth: Array | None = None) -> list[Array]:
        is_joined = self._is_in_entity & (self._is_smooth if is_smooth is None else is_smooth)
        regions = self.outline.components(self._is_open & within, is_joined)
        return [facets for facets in regions if not is_plane(self.outline, facets)]

    def _planes(self, is_member: Array) -> list[Array]:
        return self.outline.components(
            is_member, (self.outline.angles < COPLANAR) & self._is_in_entity
        )

    def _take_planes(self, planes: list[Array]) -> None:
        for facets in planes:
            self._add(Face(facets, plane_through(self.outline.nodes_of(facets))))

    def _take_whole(self, facets: Array, is_joined: bool = False) -> None:
        if not self._is_open[facets].all():  # another face has grown into them
            return
        fit = plausible_fit(self.outline, facets)
        if fit and (fit.spare >= _SPARE if is_joined else self._lacks(facets, fit) <= 0):
            self._add(Face(extended(self.outline, facets, fit.surface, self._is_open), fit.surface))

    def _take_one_grown(self, region: Array, count: int) -> bool:
        outline, is_open = self.outline, self._is_open
        joints = self._is_smooth & (outline.mask(region) & is_open)[outline.pairs].all(axis=0)
        for facets, fit in grown_faces(outline, region, joints, is_open, count):
            # Nothing marks where such a face ends, so meetings count for one node less.
            if fit.spare >= _SPARE or fit.spare + self._count_exact_meetings(facets, fit) > _SPARE:
                self._add(Face(facets, fit.surface))
                return True
        return False

    def _take_free_form(self, facets: Array) -> None:
        outline, is_one_face = self.outline, self._is_one_bent_face(facets)
        pieces = fitted_pieces(outline, facets, self._is_smooth)
        if not all(are_chords(outline, piece.facets, piece.spline).all() for piece in pieces):
            pieces = []
        if outline.nodes_of(facets).shape[1] < _FEWEST_NODES[outline.dim]:
            spline = pieces[0].spline if len(pieces) == 1 else None
            guess = fit.surface if (fit := plausible_fit(outline, facets)) else spline
            self._add(Face(facets, guess, is_known=False))
        elif pieces and (rough := roughness(outline, pieces)) < _JAGGED:
            is_known = is_one_face or (rough < _SMOOTH and self._is_finely_divided(facets))
            for number, piece in enumerate(pieces):
                self._add(Face(piece.facets, piece.spline, is_known, is_continued=number > 0))
        elif is_one_face:
            self._add(Face(facets, None, is_known=False))

    def _is_one_bent_face(self, facets: Array) -> bool:
        """Tell whether the mesh says so, by its order or by an entity."""
        return not self.outline.is_first_order or bool(self.outline.entities[facets[0]])

    def _lacks(self, facets: Array, fit: Fit) -> int:
        """Return how many more spare nodes it would take to check the surface."""
        return (1 if self._is_one_bent_face(facets) else _SPARE) - fit.spare

    def _is_wedge(self, facets: Array) -> bool:
        """Tell whether they are two planes, or one warped facet. It takes more to show a bend."""
        planes = self._planes(self.outline.mask(facets))
        is_two = len(planes) == 2 and all(is_plane(self.outline, plane) for plane in planes)
        return is_two or len(facets) == 1

    def _is_finely_divided(self, facets: Array) -> bool:
        """Tell whether flat facets are so many, and so alike, that they cannot be meant as such.

        An interface never counts, since marked cells have many jagged bits that may look smooth.
        """
        outline, is_member = self.outline, self.outline.mask(facets)
        joints = is_member[outline.pairs].all(axis=0)
        sizes = outline.diameters[outline.pairs[:, joints]]
        return bool(
            outline.is_outer[facets[0]]
            and len(self._planes(is_member)) >= _FEWEST_PLANES
            and self.outline.angles[joints].max() < COARSE
            and (sizes.max(axis=0) < _MOST_GROWTH * sizes.min(axis=0)).all()
        )

    def _count_exact_meetings(self, facets: Array, fit: Fit) -> int:
        """Count the neighbours to which the profile of a surface is tangent or square."""
        outline, loops = self.outline, self.outline.loops
        is_shared = np.isin(loops.values, loops.take(facets).values)
        is_shared &= ~outline.mask(facets)[loops.owners]
        neighbours, vertices = loops.owners[is_shared], loops.values[is_shared]
        # An open neighbour counts as the plane of its facet.
        labels = np.where(self._is_open[neighbours], -1 - neighbours, self._labels[neighbours])
        count = 0
        for label in np.unique(labels):
            points = outline.points[:, np.unique(vertices[labels == label])]
            if label >= 0:
                other = self.faces[label].surface
            else:
                other = plane_through(outline.points[:, loops[-1 - label]])
            if other and points.shape[1] >= outline.dim - 1:
                count += is_tangent_or_square(fit.surface, other, points)
        return count
