"""Random perturbation of a mesh."""

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.errors import MeshError
from gwgform.mesh.cell_list import CellList, polygons, polyhedra, solids
from gwgform.mesh.mesh import Mesh, build_mesh
from gwgform.mesh.mesh_data import MeshData


def PerturbedMesh(mesh: Mesh, amount: float = 0.25, seed: int = 0) -> Mesh:
    """A copy whose vertices have moved at random, by up to `amount` times the local size.

    Vertices on the boundary, in a facet group or on the border of a cell group stay, so the
    domain and all groups keep their shape. In 3D, faces with more than 3 vertices become warped.
    """
    if not 0 <= amount < 0.5:
        raise MeshError(f"The amount must be at least 0 and below 0.5, or cells overlap: {amount}.")
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((mesh.dim, len(mesh.points)))
    steps *= rng.random(len(mesh.points)) ** (1 / mesh.dim) / norm(steps)  # uniform in a ball
    points = mesh.points + (amount * _room(mesh) * steps).T
    facet_groups = {key: mesh.facets.vertices.take(its) for key, its in mesh.facet_groups.items()}
    return build_mesh(MeshData(points, _cell_list(mesh), dict(mesh.cell_groups), facet_groups))


def _room(mesh: Mesh) -> Array:
    """For each vertex, its shortest edge or the height of its flattest cell; 0 if it must stay."""
    loops, cells, sides = mesh.facets.vertices, mesh.cells, mesh.cell_facets
    lengths = norm(cells.at(loops.values) - cells.at(loops.values[loops.following]))
    heights = mesh.dim * cells.measure / sides.reduce(np.maximum, mesh.facets.measure[sides.values])
    room = np.full(len(mesh.points), cells.extent)
    np.minimum.at(room, loops.values, lengths)
    np.minimum.at(room, loops.values[loops.following], lengths)
    np.minimum.at(room, cells.vertices.values, heights[cells.vertices.owners])
    pinned = mesh.on_boundary | mesh.facet_groups.mask(list(mesh.facet_groups))
    for key in mesh.cell_groups:
        pinned |= np.not_equal(*mesh.cell_groups.mask(key)[mesh.facet_cells])
    room[loops.take(np.flatnonzero(pinned)).values] = 0
    return room


def _cell_list(mesh: Mesh) -> CellList:
    vertices = mesh.cells.vertices
    if mesh.dim == 2:
        return polygons(vertices)
    if not mesh.is_standard.all():
        return polyhedra(mesh.outward_faces(), mesh.cell_facets.sizes)
    members, tables = zip(*vertices.by_size(), strict=True)
    return CellList.join([solids(table.T) for table in tables]).take(
        np.concatenate(members).argsort()
    )
