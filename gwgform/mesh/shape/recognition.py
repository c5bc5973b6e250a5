"""Divide an outline into the faces that it stands for, and find the surface of each."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.mesh.shape.creases import (
    COPLANAR,
    SHARP,
    angles_between,
    joint_angles,
    smooth_joints,
)
from gwgform.mesh.shape.fitting import Fit, largest_miss, plane_through, simplest_fit
from gwgform.mesh.shape.free_form import fitted_pieces, roughness
from gwgform.mesh.shape.outline import Outline
from gwgform.mesh.shape.surfaces import ImplicitSurface, Plane

# A face without a formula needs more nodes than a quadric has parameters, by dimension.
_FEWEST_NODES = {2: 6, 3: 10}
# Nodes show a smooth face if splines predict them 4 times better than chords do, and a polygon if
# not even twice as well. In between, only an entity can tell.
_SMOOTH, _JAGGED = 0.25, 0.5
# Without an entity it also takes so many planes, whose facets grow by less than this factor from
# one to the next. A much longer one is a straight side.
_FEWEST_PLANES, _MOST_GROWTH = 12, 3
# Mirror symmetry alone puts four nodes on a circle. So it takes two spare nodes to check a surface,
# unless the mesh itself says that these facets form one bent face.
_SPARE = 2
# A face is sought from seeds of so many nodes, by dimension: large ones fix a surface well, and
# small ones fit into narrow faces. After so many failures, the rest is taken to have no formula.
_SEED_NODES, _MOST_SEEDS = {2: (7, 5, 4), 3: (24, 15, 10)}, 30
# Past the border of a true face, nodes miss its surface by far more than its own do. Past a surface
# that only osculates a smooth face, the misses grow bit by bit, and by much less than this factor.
_ABRUPT = 100
# Facets are a polygon's if this share of their edges span sharp angles of the surface. In a coarse
# entity more may; but some writers make one entity of a whole rectangle, where half of them do.
_MOST_SHARP, _MOST_SHARP_IN_ENTITY = 1 / 3, {2: 1 / 2, 3: 0.9}
# Gmsh gives half a circle 3 facets by default, so in an entity 60 degrees are not yet sharp.
_SHARP_IN_ENTITY = np.radians(65)
# The corners of a chamfered rectangle lie on a conic by symmetry alone. So as few nodes, at angles
# nearer to its 45 degrees than to 30, count as round only if they are evenly spaced.
_SPARE_OF_AN_OCTAGON, _COARSE, _EVEN = 5, np.radians(37.5), 1.1
# Two surfaces are tangent, or square to each other, if they miss that by less than this angle.
_EXACT_ANGLE = 1e-4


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
    search.take_smooth_regions()
    search.take_tangent_or_square()
    search.take_joined_entities()
    search.take_rest()
    return search.faces


class _Search:
    """Each step makes faces of some of the facets that are still open."""

    def __init__(self, outline: Outline) -> None:
        self.outline, self.faces = outline, list[Face]()
        self._labels = np.full(len(outline), -1)
        self._is_smooth, self._angles = smooth_joints(outline), joint_angles(outline)
        self._is_in_entity = np.equal(*outline.entities[outline.pairs])

    @property
    def _is_open(self) -> Array:
        return self._labels < 0

    def take_flat_facets(self) -> None:
        """A mesh of higher order says which facets are flat."""
        self._take_planes(~self.outline.is_bent & (not self.outline.is_first_order))

    def take_whole_entities(self) -> None:
        """Gmsh's entities tell a polygon from a circle, and a chamfer from a fillet."""
        for facets in self._entities():
            if self._is_plane(facets):
                self._add(Face(facets, self._plane(facets)))
            elif (fit := self._fit(facets)) and fit.spare >= self._spare_needed(facets):
                self._add(Face(facets, fit.surface))

    def take_smooth_regions(self) -> None:
        """Between sharp edges there may be one face, or several that are tangent."""
        # Rounded coordinates may feign planes within a face, so these are at first disregarded.
        is_mild = (self._angles < SHARP) & self._is_in_entity
        for facets in [*self._regions(is_joined=is_mild), *self._regions()]:
            self._take_whole(facets)
        for count in _SEED_NODES[self.outline.dim]:
            waiting = self._regions(self.outline.entities == 0)
            while waiting:
                if self._take_one_from_seeds(region := waiting.pop(), count):
                    for facets in self._regions(self._mask(region)):
                        self._take_whole(facets)
                    waiting += self._regions(self._mask(region))

    def take_tangent_or_square(self) -> None:
        """A surface with too few spare nodes may be checked by how it meets its neighbours."""
        candidates = [*self._entities(), *self._regions(self.outline.entities == 0)]
        waiting = [(facets, fit) for facets in candidates if (fit := self._fit(facets))]
        while waiting:
            count = len(self.faces)
            for facets, fit in waiting:
                if fit.spare + self._count_exact_meetings(facets, fit) >= self._spare_needed(
                    facets
                ):
                    self._add(Face(facets, fit.surface))
            still_open = [each for each in waiting if self._is_open[each[0][0]]]
            waiting = still_open if len(self.faces) > count else []

    def take_joined_entities(self) -> None:
        """Entities may be parts of one surface, as the quarters of an ellipse are."""
        for facets in self.outline.components(self._is_open, self._is_smooth):
            if np.ptp(self.outline.entities[facets]) > 0:
                self._take_whole(facets, _SPARE)

    def take_rest(self) -> None:
        """What has no formula is a smooth face, a polygon, or has too few nodes to tell."""
        for facets in self._regions():
            if self._is_one_bent_face(facets) or not self._is_wedge(facets):
                self._take_free_form(facets)
        for facets in self._entities():
            if 1 < len(facets) == len(self._planes(self._mask(facets))):  # none is a wide plane
                self._add(Face(facets, None, is_known=False))
        self._take_planes(self._is_open)

    def _take_free_form(self, facets: Array) -> None:
        outline, is_one_face = self.outline, self._is_one_bent_face(facets)
        pieces = fitted_pieces(outline, facets, self._is_smooth)
        if not all(self._are_chords(piece.spline, piece.facets).all() for piece in pieces):
            pieces = []
        if outline.nodes_of(facets).shape[1] < _FEWEST_NODES[outline.dim]:
            spline = pieces[0].spline if len(pieces) == 1 else None
            guess = fit.surface if (fit := self._fit(facets)) else spline
            self._add(Face(facets, guess, is_known=False))
        elif pieces and (rough := roughness(outline, pieces)) < _JAGGED:
            is_known = is_one_face or (rough < _SMOOTH and self._is_finely_divided(facets))
            for number, piece in enumerate(pieces):
                self._add(Face(piece.facets, piece.spline, is_known, is_continued=number > 0))
        elif is_one_face:
            self._add(Face(facets, None, is_known=False))

    def _add(self, face: Face) -> None:
        self._labels[face.facets] = len(self.faces)
        self.faces.append(face)

    def _mask(self, facets: Array) -> Array:
        return np.bincount(facets, minlength=len(self.outline)) > 0

    def _entities(self) -> list[Array]:
        """Return the connected sets of open facets that are in one entity."""
        is_member = self._is_open & (self.outline.entities > 0)
        return self.outline.components(is_member, self._is_in_entity)

    def _regions(
        self, is_wanted: Array | bool = True, is_joined: Array | None = None
    ) -> list[Array]:
        """Return the bent sets of open facets that no sharp edge or border of an entity divides."""
        is_joined = self._is_smooth & self._is_in_entity if is_joined is None else is_joined
        regions = self.outline.components(self._is_open & is_wanted, is_joined)
        return [facets for facets in regions if not self._is_plane(facets)]

    def _planes(self, is_member: Array) -> list[Array]:
        return self.outline.components(is_member, (self._angles < COPLANAR) & self._is_in_entity)

    def _take_planes(self, is_member: Array) -> None:
        for facets in self._planes(is_member):
            self._add(Face(facets, self._plane(facets)))

    def _plane(self, facets: Array) -> Plane:
        return plane_through(self.outline.nodes_of(facets))

    def _is_plane(self, facets: Array) -> bool:
        if len(facets) == 1 and len(self.outline.nodes[facets[0]]) <= self.outline.dim:
            return True
        samples = self.outline.samples(facets)
        return largest_miss(plane_through(samples.nodes), samples.nodes) <= samples.tolerance

    def _is_finely_divided(self, facets: Array) -> bool:
        """Tell whether flat facets are so many, and so alike, that they cannot be meant as such.

        An interface never counts, since marked cells have many jagged bits that may look smooth.
        """
        outline, is_member = self.outline, self._mask(facets)
        joints = is_member[outline.pairs].all(axis=0)
        sizes = outline.diameters[outline.pairs[:, joints]]
        return bool(
            outline.is_outer[facets[0]]
            and len(self._planes(is_member)) >= _FEWEST_PLANES
            and self._angles[joints].max() < _COARSE
            and (sizes.max(axis=0) < _MOST_GROWTH * sizes.min(axis=0)).all()
        )

    def _is_wedge(self, facets: Array) -> bool:
        """Tell whether they are two planes, or one warped facet. It takes more to show a bend."""
        planes = self._planes(self._mask(facets))
        return len(facets) == 1 or (len(planes) == 2 and all(map(self._is_plane, planes)))

    def _is_one_bent_face(self, facets: Array) -> bool:
        """Tell whether the mesh says so, by its order or by an entity."""
        return not self.outline.is_first_order or bool(self.outline.entities[facets[0]])

    def _spare_needed(self, facets: Array) -> int:
        return 1 if self._is_one_bent_face(facets) else _SPARE

    def _take_whole(self, facets: Array, spare: int | None = None) -> None:
        if self._is_open[facets].all():  # unless another face has grown into them
            fit = self._fit(facets)
            if fit and fit.spare >= (spare or self._spare_needed(facets)):
                self._add(Face(self._extended(fit.surface, facets), fit.surface))

    def _fit(self, facets: Array) -> Fit | None:
        """Return the simplest surface that these facets can stand for."""
        if self._is_plane(facets) or not (fit := simplest_fit(self.outline.samples(facets))):
            return None
        is_near = self._are_chords(fit.surface, facets).all()
        return fit if is_near and not self._is_polygon(fit, facets) else None

    def _vertex_normals(self, surface: ImplicitSurface, facets: Array) -> Array:
        vertices = self.outline.loops.take(facets).values
        return surface.distances(self.outline.points[:, vertices]).normals

    def _are_chords(self, surface: ImplicitSurface, facets: Array) -> Array:
        """Return True for the facets that are chords of the surface, and do not cut across it.

        A chord of length c, at the angle a to an arc, is c tan(a / 2) / 2 from it.
        """
        outline, loops = self.outline, self.outline.loops.take(facets)
        sags, at_centres = surface.distances(outline.centres[:, facets])
        cosines = (at_centres * outline.normals[:, facets]).sum(axis=0)
        sense = np.sign(cosines.sum())
        tilts = angles_between(
            sense * self._vertex_normals(surface, facets), outline.normals[:, facets[loops.owners]]
        )
        most = outline.diameters[facets] * (loops.reduce(np.maximum, tilts) + COPLANAR)
        return (sense * cosines > COPLANAR) & (np.abs(sags) <= most)

    def _is_polygon(self, fit: Fit, facets: Array) -> bool:
        """Tell whether the flat facets span more of the surface than a mesher would let them."""
        outline, loops = self.outline, self.outline.loops
        if not outline.is_first_order or outline.bulges[:, loops.positions(facets)].any():
            return False
        turns = self._turns(fit.surface, facets)
        turns = turns[turns > COPLANAR]
        if not len(turns):
            return False
        if outline.entities[facets[0]]:
            return bool((turns > _SHARP_IN_ENTITY).mean() >= _MOST_SHARP_IN_ENTITY[outline.dim])
        is_uneven = turns.max() > _EVEN * turns.min()
        is_like_chamfers = (
            fit.spare <= _SPARE_OF_AN_OCTAGON and turns.mean() > _COARSE and is_uneven
        )
        return bool((turns > SHARP).mean() >= _MOST_SHARP or is_like_chamfers)

    def _turns(self, surface: ImplicitSurface, facets: Array) -> Array:
        """Return the angle by which the surface turns along each edge of the facets."""
        normals = self._vertex_normals(surface, facets)
        return angles_between(normals, normals[:, self.outline.loops.take(facets).following])

    def _misses(self, surface: ImplicitSurface, facets: Array) -> Array:
        """Return for each facet how far its farthest node is from the surface."""
        nodes = self.outline.nodes.take(facets)
        distances = surface.distances(self.outline.points[:, nodes.values]).values
        return nodes.reduce(np.maximum, np.abs(distances))

    def _extended(self, surface: ImplicitSurface, facets: Array) -> Array:
        """Return the facets with all open ones that continue them on the surface."""
        outline, others = self.outline, np.flatnonzero(self._is_open)
        is_on = self._mask(
            others[self._misses(surface, others) <= outline.samples(facets).tolerance]
        )
        is_on[facets] = True
        for is_checked in (False, True):
            found = [own for own in outline.components(is_on) if np.isin(own, facets).any()]
            reached = np.concatenate(found)
            if not is_checked:
                is_on = self._mask(reached[self._may_extend(surface, reached)])
                is_on[facets] = True
        return reached

    def _may_extend(self, surface: ImplicitSurface, facets: Array) -> Array:
        """Return True for the chords of the surface that are not at a sharp angle to it."""
        turns = self.outline.loops.take(facets).reduce(np.maximum, self._turns(surface, facets))
        is_short = (turns < SHARP) | (self.outline.dim == 3) | (not self.outline.is_first_order)
        return self._are_chords(surface, facets) & is_short

    def _take_one_from_seeds(self, region: Array, count: int) -> bool:
        """Fit surfaces to seeds of about `count` nodes, until one of them grows into a face."""
        outline, is_untried = self.outline, self._mask(region) & self._is_open
        joints = np.flatnonzero(self._is_smooth & is_untried[outline.pairs].all(axis=0))
        starts = (
            start for start in np.random.default_rng(0).permutation(region) if is_untried[start]
        )
        for number, start in enumerate(islice(starts, _MOST_SEEDS)):
            seed = self._seed(start, joints, count, is_by_angle=number % 2 == 1)
            facets, fit = self._grown(seed)
            if fit and self._is_a_face(facets, fit):
                self._add(Face(facets, fit.surface))
                return True
            # Another seed among the same facets would end the same way.
            is_untried[facets if len(facets) > len(seed) else seed[: 1 + len(seed) // 4]] = False
        return False

    def _seed(self, start: int, joints: Array, count: int, is_by_angle: bool) -> Array:
        """Gather facets across the joints until they have `count` nodes, or there are no more.

        The nearest come first, which suits a wide face; or those at the least angle, for a strip.
        """
        outline, facets = self.outline, np.array([start])
        pairs = outline.pairs[:, joints]
        while outline.nodes_of(facets).shape[1] < count:
            is_member = self._mask(facets)[pairs]
            if not len(rim := np.flatnonzero(is_member[0] != is_member[1])):
                break
            beyond = np.where(is_member[0, rim], pairs[1, rim], pairs[0, rim])
            distances = norm(outline.centres[:, beyond] - outline.centres[:, [start]])
            costs = self._angles[joints[rim]] if is_by_angle else distances
            facets = np.append(facets, np.unique(beyond[costs <= np.quantile(costs, 1 / 3)]))
        return facets

    def _grown(self, facets: Array) -> tuple[Array, Fit | None]:
        """Return a surface through the facets, and all that it reaches after further fits."""
        found: tuple[Array, Fit | None] = facets, None
        while not self._is_plane(facets) and (fit := simplest_fit(self.outline.samples(facets))):
            found, facets = (facets, fit), self._extended(fit.surface, facets)
            if len(facets) == len(found[0]):
                break
        return found

    def _is_a_face(self, facets: Array, fit: Fit) -> bool:
        """Tell whether a surface that has grown from a seed is a face of the part."""
        surface, spare = fit.surface, fit.spare
        # A few facets of an extrusion have their nodes on a few lines, and so on some quadric.
        is_in_doubt = fit.is_general and len(facets) < _SEED_NODES[self.outline.dim][0]
        if fit.is_one_row or is_in_doubt or not self._are_chords(surface, facets).all():
            return False
        if spare < _SPARE and spare + self._count_exact_meetings(facets, fit) < _SPARE + 1:
            return False
        beyond = np.setdiff1d(self.outline.widened(facets, self.outline.pairs), facets)
        own_miss = self._misses(surface, facets).max()
        is_abrupt = not len(beyond) or np.median(self._misses(surface, beyond)) > _ABRUPT * own_miss
        return bool(is_abrupt) and not self._is_polygon(fit, facets)

    def _count_exact_meetings(self, facets: Array, fit: Fit) -> int:
        """Count the neighbours to which the profile of a surface is tangent or square."""
        outline, loops = self.outline, self.outline.loops
        is_shared = (
            np.isin(loops.values, loops.take(facets).values) & ~self._mask(facets)[loops.owners]
        )
        neighbours, vertices = loops.owners[is_shared], loops.values[is_shared]
        # An open neighbour counts as the plane of its facet.
        labels = np.where(self._is_open[neighbours], -1 - neighbours, self._labels[neighbours])
        count = 0
        for label in np.unique(labels):
            points = outline.points[:, np.unique(vertices[labels == label])]
            other = self.faces[label].surface if label >= 0 else self._plane(np.array([-1 - label]))
            if other is None or points.shape[1] < outline.dim - 1:
                continue
            normals = other.distances(points).normals
            angles = angles_between(normals, fit.surface.distances(points).normals)
            is_exact = np.abs(np.sin(2 * angles)).max() < 2 * _EXACT_ANGLE
            # The ends of an extrusion are square to it, whatever its profile.
            is_end = np.abs((normals * fit.surface.sweep(points)).sum(axis=0)).max() > _EXACT_ANGLE
            count += bool(is_exact and not is_end)
        return count
