"""Cut some cells out of a mesh, so that everything computed on them is as it was in the whole."""

from copy import copy
from dataclasses import replace

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.geometry.curved.patches import Patches
from gwgform.mesh.geometry.curved.shape import CurvedShape
from gwgform.mesh.geometry.entities import Entities
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import Selection
from gwgform.mesh.topology.groups import Groups


def deciding_cells(mesh: Mesh) -> Array:
    """Return the few cells with which a submesh makes the same choices as the whole mesh.

    They tell whether it is curved and whether it has only simplices, and give the simplex on which
    bases are made, the thinnest cell, the bounding box and the number of pieces.
    """
    cells, facets, cell_of_facet = mesh.cells, mesh.facets, mesh.facet_cells[0]
    corners = cells.at(cells.vertices.values)
    outermost = np.concatenate([corners.argmin(axis=1), corners.argmax(axis=1)])
    return np.unique(
        [
            cells.is_curved.argmax(),
            cells.vertices.sizes.argmax(),
            cell_of_facet[facets.vertices.sizes.argmax()],
            cells.is_curved.argmin(),
            cell_of_facet[facets.is_curved.argmin()],
            (cells.measure / cells.diameter**mesh.dim).argmin(),
            *cells.vertices.owners[outermost],
            mesh.pieces.argmax(),
        ]
    )


def with_ghosts(mesh: Mesh, own_cells: Array, further: Array) -> Selection:
    """Select the `own_cells`, their facet neighbours and `further` cells, with all they touch."""
    neighbours = mesh.facet_cells[:, mesh.cell_facets.take(own_cells).values]
    cells = np.union1d(neighbours[neighbours >= 0], further)
    return _with_rims(mesh, cells)


def cut_out(whole: Mesh, cells: Array) -> tuple[Mesh, Array]:
    """Return the sorted cells as a mesh whose cut is a boundary, and the numbers of its facets."""
    chosen = _with_rims(whole, cells)
    return submesh(whole, chosen, has_open_cut=False), chosen.facets


def _with_rims(mesh: Mesh, cells: Array) -> Selection:
    facets = np.unique(mesh.cell_facets.take(cells).values)
    vertices = np.union1d(
        mesh.facets.vertices.take(facets).values, mesh.cells.vertices.take(cells).values
    )
    return Selection(cells, facets, vertices)


def submesh(whole: Mesh, chosen: Selection, has_open_cut: bool = True) -> Mesh:
    """Return the chosen part of a mesh.

    A facet on an open cut is not on the boundary: it has its one cell on both sides.
    """
    cells, facets, vertices = chosen
    mesh = Mesh.__new__(Mesh)
    mesh.dim, mesh.is_first_order = whole.dim, whole.is_first_order
    coordinates = whole.cells.at(vertices)
    mesh.points = coordinates.T
    mesh.cells = _straight(whole.cells, cells, vertices, coordinates)
    mesh.facets = _straight(whole.facets, facets, vertices, coordinates)

    sides = whole.cell_facets.take(cells)
    mesh.cell_facets = sides.with_values(facets.searchsorted(sides.values))
    mesh.facet_signs = whole.facet_signs[whole.cell_facets.positions(cells)]
    mesh.facet_normals = np.take(whole.facet_normals, facets, axis=1)
    mesh.face_keys, mesh.facet_entities = whole.face_keys[facets], whole.facet_entities[facets]
    pairs = whole.facet_cells[:, facets]
    pairs = np.where(np.isin(pairs, cells) | (pairs < 0), pairs, pairs[::-1])
    is_closed = (pairs[0] == pairs[1]) & (not has_open_cut)
    pairs[1, is_closed] = -1
    mesh.facet_cells = np.where(pairs < 0, -1, cells.searchsorted(pairs))

    for name in ("is_standard", "is_warped", "is_mirrored", "pieces"):
        vars(mesh)[name] = getattr(whole, name)[cells]
    mesh.cell_groups = Groups("cell", len(cells))
    mesh.inherit_from(whole, cells)
    mesh.facet_groups = Groups("facet", len(facets))
    for key in whole.facet_groups:
        mesh.facet_groups.define(key, whole.facet_groups.mask(key)[facets])
    mesh.curved_shape = None
    if whole.curved_shape:
        patches = _patches(whole.curved_shape.patches, facets, mesh.facets)
        mesh.set_shape(CurvedShape(patches, mesh.cells, mesh.cell_facets, mesh.facet_signs))
    return copy(mesh)  # which gives it an identity of its own


def _straight(whole: Entities, which: Array, vertices: Array, coordinates: Array) -> Entities:
    corners = whole.vertices.take(which)
    simplices = np.take(whole.simplices, whole.simplex_sizes.positions(which), axis=1)
    return Entities(
        coordinates,
        whole.vertex_order[vertices],
        corners.with_values(vertices.searchsorted(corners.values)),
        vertices.searchsorted(simplices),
        whole.simplex_sizes.take(which),
    )


def _patches(whole: Patches, which: Array, facets: Entities) -> Patches:
    columns = whole.columns[whole.facets.simplex_sizes.positions(which)]
    curved = np.flatnonzero(columns)
    patches = Patches.of(facets, whole.degree, curved, whole.bulges[:, :, columns[curved]])
    return replace(patches, are_rough=whole.are_rough)
