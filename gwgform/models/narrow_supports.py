"""Supports on faces that are narrower than the cells which bear on them are thick.

The force of such a support enters the body through slivers. A sliver has hardly any volume, so only
the stabiliser keeps it in shape, and that misses the part of the gap u_b - u_0 which is beyond the
degree of the facets. The support would yield. So these slivers get a *grip*: their whole gap is
penalised, with the width of the support in place of h.

No other cell may get one, since a thin cell bends by just that part of the gap. The edge face of a
shell needs none: it is as wide as the cells are thick, so the force meets nothing stiffer than
those. Nor do points and lines, which hold the facets of the thick cells themselves.
"""

from functools import partial

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.mesh.geometry.thickness import cell_thicknesses, facet_widths
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import GroupKey
from gwgform.models.supports import Support

# A cell is a sliver if it is so many times as long as its facet is wide. Meshers and refinement
# hardly make one by chance, and up to here the plain stabiliser holds a support well enough.
_NARROW = 8
# Cells that are alike in kind differ in thickness by up to this factor, as after a bisection.
_ALIKE = 2


def grips(supports: list[Support], mesh: Mesh) -> Array:
    """Return h_T / width for the slivers at a narrow support, and 0 for other cells, (cells,)."""
    faces = [support.condition.where for support in supports if support.places is None]
    return mesh.from_whole(partial(_grips, faces), lambda all_, held: all_[held.cells])


def _grips(faces: list[tuple[GroupKey, ...]], mesh: Mesh) -> Array:
    is_narrow, cells = _narrow_facets(faces, mesh), mesh.cells
    widths = _largest_around(cells.vertices, facet_widths(mesh) * is_narrow, mesh.facets.vertices)
    thicknesses = cell_thicknesses(mesh)
    thickest = _largest_around(cells.vertices, thicknesses, cells.vertices)
    # A sliver has a facet in the support, or it fills the wedge between two that have.
    is_held = mesh.cell_facets.reduce(np.logical_or, is_narrow[mesh.cell_facets.values])
    is_wedge = thicknesses < np.minimum(widths, thickest / _ALIKE)
    return np.divide(cells.diameter, widths, out=np.zeros(len(widths)), where=is_held | is_wedge)


def _narrow_facets(faces: list[tuple[GroupKey, ...]], mesh: Mesh) -> Array:
    """Return True for the facets of slivers, where the support is narrower than a cell is thick.

    The facets and cells round a facet count too, so a stray sliver on a wide face is left alone.
    """
    widths, corners = facet_widths(mesh), mesh.facets.vertices
    sides = np.where(mesh.on_boundary, mesh.facet_cells[0], mesh.facet_cells)
    is_of_sliver = mesh.cells.diameter[sides].max(axis=0) > _NARROW * widths
    thickest = _largest_around(corners, cell_thicknesses(mesh), mesh.cells.vertices)
    is_narrow = np.zeros(mesh.num_facets, bool)
    for keys in faces:
        is_held = mesh.facet_mask(keys)
        widest = _largest_around(corners, widths * is_held, corners)
        is_narrow |= is_held & is_of_sliver & (widest < thickest)
    return is_narrow


def _largest_around(rows: Ragged, values: Array, their_rows: Ragged) -> Array:
    """Return for each row of vertices the largest of the values whose row shares one with it."""
    at_vertices = np.zeros(max(rows.values.max(), their_rows.values.max()) + 1)
    np.maximum.at(at_vertices, their_rows.values, values[their_rows.owners].astype(float))
    return rows.reduce(np.maximum, at_vertices[rows.values])
