"""Judge whether facets stand for a surface that their nodes lie on, or lie on it by chance."""

import numpy as np

from gwgform.arrays import Array, angles_between
from gwgform.mesh.shape.creases import COPLANAR, SHARP
from gwgform.mesh.shape.fitting import Fit, largest_miss, plane_through, simplest_fit
from gwgform.mesh.shape.outline import Outline
from gwgform.mesh.shape.surfaces import ImplicitSurface

# Facets are a polygon's if this share of their edges span sharp angles of the surface. In a coarse
# entity more may; but some writers make one entity of a whole rectangle, where half of them do.
_MOST_SHARP, _MOST_SHARP_IN_ENTITY = 1 / 3, {2: 1 / 2, 3: 0.9}
# Gmsh gives half a circle 3 facets by default, so in an entity 60 degrees are not yet sharp.
_SHARP_IN_ENTITY = np.radians(65)
# An angle above this is nearer to the 45 degrees of a chamfer than to the 30 of a usual circle.
COARSE = np.radians(37.5)
# The corners of a chamfered rectangle lie on a conic by symmetry alone. So as few nodes, at coarse
# angles, count as round only if their spacings agree to this factor.
_SPARE_OF_AN_OCTAGON, _EVEN = 5, 1.1
# Two surfaces are tangent, or square to each other, if they miss that by less than this angle.
_EXACT_ANGLE = 1e-4


def is_plane(outline: Outline, facets: Array) -> bool:
    if len(facets) == 1 and len(outline.nodes[facets[0]]) <= outline.dim:
        return True
    samples = outline.samples(facets)
    return largest_miss(plane_through(samples.nodes), samples.nodes) <= samples.tolerance


def plausible_fit(outline: Outline, facets: Array) -> Fit | None:
    """Return the simplest bent surface that the facets can stand for."""
    if is_plane(outline, facets) or not (fit := simplest_fit(outline.samples(facets))):
        return None
    return fit if is_plausible(outline, facets, fit) else None


def is_plausible(outline: Outline, facets: Array, fit: Fit) -> bool:
    is_near = bool(are_chords(outline, facets, fit.surface).all())
    return is_near and not _is_polygon(outline, facets, fit)


def are_chords(outline: Outline, facets: Array, surface: ImplicitSurface) -> Array:
    """Return True for the facets that are chords of the surface, and do not cut across it.

    A chord of length c, at the angle a to an arc, is c tan(a / 2) / 2 from it.
    """
    loops, normals = outline.loops.take(facets), outline.normals[:, facets]
    sags, at_centres = surface.distances(outline.centres[:, facets])
    cosines = (at_centres * normals).sum(axis=0)
    sense = np.sign(cosines.sum())
    at_vertices = sense * surface.distances(outline.points[:, loops.values]).normals
    tilts = loops.reduce(np.maximum, angles_between(at_vertices, normals[:, loops.owners]))
    is_near = np.abs(sags) <= outline.diameters[facets] * (tilts + COPLANAR)
    return is_near & (sense * cosines > COPLANAR)


def turns_along_edges(outline: Outline, facets: Array, surface: ImplicitSurface) -> Array:
    """Return the angle by which the surface turns along each edge of the facets."""
    loops = outline.loops.take(facets)
    normals = surface.distances(outline.points[:, loops.values]).normals
    return angles_between(normals, normals[:, loops.following])


def farthest_nodes(outline: Outline, facets: Array, surface: ImplicitSurface) -> Array:
    """Return for each facet how far its farthest node is from the surface."""
    nodes = outline.nodes.take(facets)
    distances = surface.distances(outline.points[:, nodes.values]).values
    return nodes.reduce(np.maximum, np.abs(distances))


def is_tangent_or_square(surface: ImplicitSurface, other: ImplicitSurface, points: Array) -> bool:
    """Tell whether the profile of a surface meets another so, at all these points (dim, n)."""
    normals = other.distances(points).normals
    angles = angles_between(normals, surface.distances(points).normals)
    # The ends of an extrusion are square to it, whatever its profile.
    is_end = np.abs((normals * surface.sweep(points)).sum(axis=0)).max() > _EXACT_ANGLE
    return bool(np.abs(np.sin(2 * angles)).max() < 2 * _EXACT_ANGLE and not is_end)


def _is_polygon(outline: Outline, facets: Array, fit: Fit) -> bool:
    """Tell whether flat facets span more of the surface than a mesher would let them."""
    if not outline.is_first_order or outline.bulges[:, outline.loops.positions(facets)].any():
        return False
    turns = turns_along_edges(outline, facets, fit.surface)
    if not len(turns := turns[turns > COPLANAR]):
        return False
    if outline.entities[facets[0]]:
        return bool((turns > _SHARP_IN_ENTITY).mean() >= _MOST_SHARP_IN_ENTITY[outline.dim])
    is_coarse = fit.spare <= _SPARE_OF_AN_OCTAGON and turns.mean() > COARSE
    is_uneven = turns.max() > _EVEN * turns.min()
    return bool((turns > SHARP).mean() >= _MOST_SHARP or (is_coarse and is_uneven))
