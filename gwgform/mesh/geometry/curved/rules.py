"""Quadrature on curved facets, and in the cells that they bound.

Rules are exact for polynomials in x, times the normal on a facet, up to a cap on the degree in the
parameters of a patch. Points start at the given origins, and the last axis counts the cells.
"""

from typing import NamedTuple

import numpy as np

from gwgform.arrays import TINY, Array, norm
from gwgform.mesh.geometry.curved.patches import Patches, Surface, lattice, map_points, subdivision
from gwgform.mesh.geometry.cutting import cut_along
from gwgform.mesh.geometry.polygons import spanned_area
from gwgform.mesh.geometry.quadrature import on_simplices, reference_rule, simplex_rule

# Degrees in the parameters of a segment and of a triangle, by number of corners. The lowest makes
# up for the area, which is no polynomial. Terms beyond the highest are below rounding.
_LOWEST = {2: 24, 3: 10}
_HIGHEST = {2: 120, 3: 30}
# Each of these further degrees gains about a digit, on triangles that span up to a quarter circle.
_ROUGH_SURPLUS = 7
# Kinks are found between the points of a lattice of this degree.
_KINK_STEPS = {2: 16, 3: 2}


class Shell(NamedTuple):
    """Some patches for each cell or facet, as `Patches.coefficients` (..., patches, *shape).

    `signs` (patches, *shape) turn their normals outwards, and are 0 for those that only pad.
    """

    patches: Patches
    coefficients: Array
    signs: Array

    def kink_corners(self) -> Array:
        """Return the points (space dimension, points, *shape) where `_sample` needs levels."""
        corners = len(self.coefficients)
        points = self.patches.at(self.coefficients, lattice(corners, _KINK_STEPS[corners])).points
        return _merge(points, 1)


def parameter_degree(patches: Patches, degree: int, on_facets: bool) -> int:
    """Return the degree on a patch that integrates polynomials of `degree`, on it or beneath it."""
    corners = patches.facets.dim + 1
    exact = patches.degree * (degree + (not on_facets)) + (corners - 1) * (patches.degree - 1)
    highest = degree + _ROUGH_SURPLUS if patches.are_rough else _HIGHEST[corners]
    return max(min(exact, highest, _HIGHEST[corners]), degree, _LOWEST[corners] * on_facets)


def on_patches(
    shell: Shell, degree: int, is_graded: bool = False, levels: Array | None = None
) -> tuple[Array, Array, Array]:
    """Return points, weights and unit normals. The patches are cut where `levels` vanish."""
    corners = len(shell.coefficients)
    rule = reference_rule(corners - 1, parameter_degree(shell.patches, degree, True), is_graded)
    surface, _, weights = _sample(shell, rule, levels)
    areas = surface.areas
    sizes = np.maximum(norm(areas), TINY)  # corners in a row leave a patch without area
    return _merge(surface.points, 1), _merge(weights * sizes), _merge(areas / sizes, 1)


def in_cones(shell: Shell, degree: int) -> tuple[Array, Array]:
    """Return points and weights in the cones from the origins to the patches.

    In a cell whose whole boundary is seen from the origin, they are inside and positive.
    """
    dim = len(shell.coefficients)
    rule = simplex_rule(dim - 1, parameter_degree(shell.patches, degree, False))
    surface, _, weights = _sample(shell, rule, None)
    steps, step_weights = simplex_rule(1, degree + dim - 1)
    volumes = weights * (surface.points * surface.areas).sum(axis=0)
    points = np.einsum("t,dq...->dtq...", steps[:, 1], _merge(surface.points, 1))
    shares = step_weights * steps[:, 1] ** (dim - 1)
    return _merge(points, 1), _merge(np.multiply.outer(shares, _merge(volumes)))


def in_caps(shell: Shell, degree: int, levels: Array | None) -> tuple[Array, Array]:
    """Return points and signed weights between the straight simplices and their patches."""
    dim = len(shell.coefficients)
    rule = simplex_rule(dim - 1, parameter_degree(shell.patches, degree, False))
    surface, barycentric, weights = _sample(shell, rule, levels)
    corners = shell.coefficients[:, :dim]
    flat = np.einsum("cq...,dc...->dq...", barycentric, corners)
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)[:, :, None]
    bulges, points, volumes = surface.points - flat, [], []
    steps, step_weights = simplex_rule(1, degree + dim - 1)
    for step, step_weight in zip(steps[:, 1], step_weights, strict=True):
        layer = Surface(flat + step * bulges, edges + step * (surface.tangents - edges))
        points.append(_merge(layer.points, 1))
        volumes.append(_merge(step_weight * weights * (bulges * layer.areas).sum(axis=0)))
    return np.concatenate(points, axis=1), np.concatenate(volumes)


def in_quadratic_simplices(
    patches: Patches, vertices: Array, origins: Array, degree: int
) -> tuple[Array, Array]:
    """Return points and weights by the quadratic map of whole simplices, which needs few points."""
    dim, nodes = len(vertices) - 1, lattice(len(vertices), 2)
    tails, heads = nodes.argmax(axis=1), dim - nodes[:, ::-1].argmax(axis=1)
    corners = patches.facets.at(vertices)
    middles = patches.along_edges(vertices[tails], vertices[heads], np.array([0.5]))[:, 0]
    bulges = middles - (corners[:, heads] - corners[:, tails]) / 2
    barycentric, weights = simplex_rule(dim, 2 * degree + dim)
    coefficients = np.concatenate([corners - origins[:, None], bulges], axis=1)
    points, tangents = map_points(2, coefficients, barycentric)
    straight = _volumes((corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))
    return points, weights[:, None] * _volumes(tangents) * np.sign(straight)


def _volumes(edges: Array) -> Array:
    """Return the signed volumes of simplices with these edges (dim, dim, ...)."""
    return (edges[0] * spanned_area(edges[1:])).sum(axis=0) / len(edges)


def _sample(
    shell: Shell, rule: tuple[Array, Array], levels: Array | None
) -> tuple[Surface, Array, Array]:
    """Return the surface, barycentric points and signed weights (..., points, patches, *shape)."""
    patches, coefficients, signs = shell
    if levels is None:
        barycentric = rule[0].T.reshape(*rule[0].T.shape, *[1] * signs.ndim)
        return patches.at(coefficients, rule[0]), barycentric, np.multiply.outer(rule[1], signs)
    corners = len(coefficients)
    steps = _KINK_STEPS[corners]
    parts = subdivision(corners, steps)
    simplices = np.multiply.outer(lattice(corners, steps).T[:, parts], np.ones(signs.shape))
    shares = np.full(simplices.shape[2:], 1 / parts.shape[1])
    on_parts = levels.reshape(len(levels), -1, *signs.shape)[:, parts]
    barycentric, weights = on_simplices(*cut_along(simplices, shares, on_parts), rule)
    return patches.at_own(coefficients, barycentric), barycentric, weights * signs


def _merge(array: Array, axis: int = 0) -> Array:
    """Merge this axis of the array with the next."""
    return array.reshape(*array.shape[:axis], -1, *array.shape[axis + 2 :])
