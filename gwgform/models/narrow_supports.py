"""Supports on faces that are narrower than the cells which bear on them.

The force of such a support enters the body through slivers. A sliver has hardly any volume, so only
the stabiliser keeps it in shape, and that misses the part of the gap u_b - u_0 which is beyond the
degree of the facets. The support would yield. So a sliver gets a *grip*: its whole gap is
penalised, with the width of the support in place of h.

No other cell may get one, since a thin cell bends by just that part of the gap. The edge face of a
shell needs none: it is as wide as the cells are thick, and the force meets nothing stiffer than
those. Nor do points and lines, which hold the facets of the thick cells themselves.
"""

from functools import partial

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import GroupKey
from gwgform.models.supports import Support

# A cell is a sliver if it is so many times as long as its facet is wide. Meshers and refinement
# make none by chance, so the cells on ordinary supports keep their full degree.
_NARROW = 8


def grips(supports: list[Support], mesh: Mesh) -> Array:
    """Return h_T / width for the cells on a narrow support, and 0 for all others, (cells,)."""
    faces = [support.condition.where for support in supports if support.places is None]
    return mesh.from_whole(partial(_grips, faces), lambda all_, held: all_[held.cells])


def near_concentrated(supports: list[Support], mesh: Mesh) -> Array:
    """Return True for the cells that touch a support on a point, a line or a narrow face."""
    faces = [support.condition.where for support in supports if support.places is None]
    pins = [support.places for support in supports if support.places is not None]
    return mesh.from_whole(partial(_near, faces, pins), lambda all_, held: all_[held.cells])


def _grips(faces: list[tuple[GroupKey, ...]], mesh: Mesh) -> Array:
    is_narrow, sides = _narrow_facets(faces, mesh), mesh.cell_facets
    widths = np.where(is_narrow, _widths(mesh), np.inf)
    ratios = mesh.cells.diameter / sides.reduce(np.minimum, widths[sides.values])
    return np.where(ratios > _NARROW, ratios, 0)


def _near(faces: list[tuple[GroupKey, ...]], pins: list[Array], mesh: Mesh) -> Array:
    narrow, corners = np.flatnonzero(_narrow_facets(faces, mesh)), mesh.cells.vertices
    is_on = np.isin(corners.values, mesh.facets.vertices.take(narrow).values)
    is_near = corners.reduce(np.logical_or, is_on)
    for places in pins:
        is_near[mesh.locator.touching(places.T)[1]] = True
    return is_near


def _narrow_facets(faces: list[tuple[GroupKey, ...]], mesh: Mesh) -> Array:
    """Return True for the facets of slivers, where the support is narrower than a cell is thick.

    The facets and cells round a facet count too, so a stray sliver on a wide face is left alone.
    """
    widths, sides = _widths(mesh), mesh.cell_facets
    is_of_sliver = np.zeros(len(widths), bool)
    is_long = mesh.cells.diameter[sides.owners] > _NARROW * widths[sides.values]
    is_of_sliver[sides.values[is_long]] = True
    surfaces = sides.reduce(np.add, mesh.facets.measure[sides.values])
    thicknesses = 2 * mesh.cells.measure / surfaces  # that of a plate, if the cell is flat
    thickest = _largest_around(mesh, mesh.cells.vertices, thicknesses)
    is_narrow = np.zeros(len(widths), bool)
    for keys in faces:
        is_held = mesh.facet_mask(keys)
        widest = _largest_around(mesh, mesh.facets.vertices, widths * is_held)
        is_narrow |= is_held & is_of_sliver & (widest < thickest)
    return is_narrow


def _widths(mesh: Mesh) -> Array:
    """Return the length of each facet in 2D, and in 3D its least height if it is a triangle."""
    facets = mesh.facets
    return facets.measure if mesh.dim == 2 else 2 * facets.measure / facets.diameter


def _largest_around(mesh: Mesh, vertices: Ragged, values: Array) -> Array:
    """Return for each facet the largest of the `values` whose `vertices` include one of its own."""
    at_points, corners = np.zeros(len(mesh.points)), mesh.facets.vertices
    np.maximum.at(at_points, vertices.values, values[vertices.owners])
    return corners.reduce(np.maximum, at_points[corners.values])
