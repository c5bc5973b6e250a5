"""Copies of a mesh whose vertices have moved."""

from dataclasses import replace

import numpy as np

from gwgform.arrays import Array, look_up
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.cell_list import CellList, mixed_solids, polygons, polyhedra
from gwgform.mesh.topology.connect import among, keys_of


def moved(mesh: Mesh, points: Array, curved_faces: Array) -> Mesh:
    """Return the straight mesh on new points, with the same cells and groups.

    For `curved_faces`, see `CellList`.
    """
    copy = Mesh(points, replace(cell_list(mesh), curved_faces=curved_faces))
    copy.is_first_order, keys = mesh.is_first_order, side_keys(mesh)
    copy.inherit_from(mesh, np.arange(mesh.num_cells))
    for key, members in mesh.facet_groups.items():
        copy.facet_groups.define(key, np.flatnonzero(among(copy.face_keys, keys[members])))
    parents = look_up(keys, copy.face_keys)
    copy.facet_entities = np.append(mesh.facet_entities, 0)[parents]
    if mesh.unrefined_boundary:
        copy.unrefined_boundary = mesh.unrefined_boundary.passed_on(parents)
    return copy


def cell_list(mesh: Mesh) -> CellList:
    vertices = mesh.cells.vertices
    if mesh.dim == 2:
        return polygons(vertices)
    if not mesh.is_standard.all():
        return polyhedra(mesh.outward_faces(), mesh.cell_facets.sizes)
    return mixed_solids(vertices, mesh.is_standard, None)


def side_keys(mesh: Mesh) -> Array:
    """Return, for each facet, the key of the side in `cell_list` that it is, or is a part of."""
    return mesh.face_keys if mesh.is_standard.all() else keys_of(mesh.facets.vertices)


def outlining_facets(mesh: Mesh) -> Array:
    """Return True for the facets that give the domain and its groups their shape."""
    return mesh.on_boundary | mesh.on_interfaces() | mesh.facet_groups.mask(list(mesh.facet_groups))
