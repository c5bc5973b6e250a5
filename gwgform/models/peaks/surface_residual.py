"""How far a computed stress misses the loads on the true surface of the body.

Smoothing compares a cell with its neighbours, and so says little at the surface, where most peaks
lie. There the traction is known. It is taken with the normal of the *true* face, so the residual
also shows a mesh that misses the shape, and a fillet that is far smaller than its cell.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.arrays import TINY, Array, norm
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.mesh.geometry.curved.patches import lattice
from gwgform.mesh.nodes import Nodes
from gwgform.mesh.shape.true_faces import true_faces
from gwgform.models.loads import LoadedBody

# Held directions that differ by less than about this angle are one.
_SAME_DIRECTION = 1e-2
# A face that turns by less than this angle over the size of the body is flat.
_FLAT = 0.01
# Loads are also read on a lattice with so many steps, by dimension, to find narrow ones.
_FINE_STEPS = {2: 128, 3: 12}
# Loads are read this share of the way from a node to the middle of its simplex.
_INWARDS = 1e-6


class SurfaceNodes(NamedTuple):
    """The nodes of n simplices of the boundary and the interfaces; the latter from both cells.

    Attributes:
        sides, cells, facets: (n,), what each simplex belongs to.
        places: (lattice, n), those of the nodes among the values of `Nodes.of_cells`.
        points, normals: (dim, lattice, n). The normals are the true ones, out of the cell.
    """

    sides: Array
    cells: Array
    facets: Array
    places: Array
    points: Array
    normals: Array


def surface_nodes(nodes: Nodes, regions: Array, is_true_shape: bool) -> SurfaceNodes:
    """Return the nodes. If the mesh `is_true_shape`, its own normals serve."""
    mesh = nodes.mesh
    is_surface = mesh.on_boundary | np.not_equal(*regions[mesh.facet_cells])
    sides, table, normals = nodes.on_facets(is_surface)
    cells, facets = mesh.cell_facets.owners[sides], mesh.cell_facets.values[sides]
    points, of_points = nodes.points[:, table], np.broadcast_to(facets, table.shape)
    if not is_true_shape:
        normals = true_faces(mesh).normals(of_points.ravel(), points.reshape(mesh.dim, -1))
        normals = normals.reshape(points.shape) * mesh.facet_signs[sides]
    return SurfaceNodes(sides, cells, facets, nodes.places(cells, table), points, normals)


def traction_residuals(
    model: LoadedBody, surface: SurfaceNodes, stress: Array, areas: Array
) -> Array:
    """Return |sigma n - t| (lattice, n), without the components that supports take.

    On an interface, sigma n is the sum from both sides.

    Args:
        model: it has the loads and supports.
        surface: the nodes.
        stress: the stress there, (lattice, n, dim, dim).
        areas: the normals (dim, lattice, n) on which the stress and a pressure act. At large
            strains they are the deformed ones, times the deformed area per unit area at rest.
    """
    mesh = model.mesh
    residuals = np.einsum("qnij,jqn->qni", stress, areas)
    twins = _from_the_other_side(surface)
    residuals += residuals[:, twins] * ~mesh.on_boundary[surface.facets, None]
    for where, value in model.surface_loads:
        if len(loaded := np.flatnonzero(mesh.facet_mask(where)[surface.facets])):
            load = _values(value, model, surface, loaded)
            if not value.shape:  # a pressure
                load = -load[:, :, None] * np.moveaxis(areas[:, :, loaded], 0, 2)
            residuals[:, loaded] -= load
    return np.linalg.norm(_free_part(residuals, model, surface), axis=2)


def unseen_loads(model: LoadedBody, surface: SurfaceNodes, steps: int) -> Array:
    """Return how far (n,) the loads on flat facets vary more than their nodes suggest."""
    mesh, unseen = model.mesh, np.zeros(len(surface.sides))
    shares, corners = lattice(mesh.dim, _FINE_STEPS[mesh.dim]), lattice(mesh.dim, steps).argmax(0)
    for where, value in model.surface_loads:
        is_loaded = mesh.facet_mask(where) & ~mesh.facets.is_curved
        if not value.free_symbols or not len(loaded := np.flatnonzero(is_loaded[surface.facets])):
            continue
        fine = surface._replace(
            points=shares @ surface.points[:, corners], normals=shares @ surface.normals[:, corners]
        )
        at_nodes, between = (
            np.atleast_3d(_values(value, model, each, loaded)) for each in (surface, fine)
        )
        rises = np.ptp(between, axis=0) - 2 * np.ptp(at_nodes, axis=0)
        unseen[loaded] = np.maximum(unseen[loaded], np.nan_to_num(rises).max(axis=1))
    return unseen


def hollow_curvatures(model: LoadedBody, surface: SurfaceNodes) -> Array:
    """Return 1 / radius (n,) of the true face where it is hollow, as in a fillet; otherwise 0."""
    curvatures = np.zeros(len(surface.sides))
    for one, other in combinations(range(len(surface.places)), 2):
        step = surface.points[:, one] - surface.points[:, other]
        turn = surface.normals[:, one] - surface.normals[:, other]
        along = -(turn * step).sum(axis=0) / np.maximum(norm(step) ** 2, TINY)
        curvatures = np.maximum(curvatures, along)
    return curvatures * (curvatures * model.mesh.cells.extent > _FLAT)


def _from_the_other_side(surface: SurfaceNodes) -> Array:
    """Return for each simplex its twin in the cell across; on the boundary, the simplex itself."""
    count = len(surface.sides)
    place_in_facet = np.arange(count) - surface.sides.searchsorted(surface.sides)
    keys = surface.facets * count + place_in_facet
    order = keys.argsort(kind="stable")
    first, last = (keys.searchsorted(keys, side, order) for side in ("left", "right"))
    return order[first] + order[last - 1] - np.arange(count)


def _values(value: Expression, model: LoadedBody, surface: SurfaceNodes, which: Array) -> Array:
    """Return the values (lattice, which, *shape) of a load."""
    if all(entry.is_number for entry in value.entries.flat):  # this saves compiling
        shape = (len(surface.places), len(which), *value.shape)
        return np.broadcast_to(value.entries.astype(float), shape)
    sides, points = surface.sides[which], surface.points[:, :, which]
    normals = surface.normals[:, :, which] * model.mesh.facet_signs[sides]
    # A formula may jump, or be infinite, just at the end of its facets.
    inside = points + _INWARDS * (points.mean(axis=1, keepdims=True) - points)
    return Sampler(value, model.mesh, on_facets=True).on_sides(sides, inside, normals)


def _free_part(vectors: Array, model: LoadedBody, surface: SurfaceNodes) -> Array:
    """Return the vectors (lattice, n, dim) less their components along the held directions."""
    dim = model.mesh.dim
    vectors, held = vectors.copy(), np.zeros((*vectors.shape, dim))
    for support in (support for support in model.held if support.places is None):
        which = np.flatnonzero(np.isin(surface.facets, support.condition.facets()))
        if support.direction == "normal":
            normals = surface.normals[:, :, which]
            held[:, which] += np.einsum("iqn,jqn->qnij", normals, normals)
        else:
            held[:, which] += np.diag(np.isin(range(dim), support.axes))
    which = np.flatnonzero(held.any(axis=(0, 2, 3)))
    strengths, directions = np.linalg.eigh(held[:, which])
    free = directions * (strengths < _SAME_DIRECTION**2)[:, :, None]
    vectors[:, which] = np.einsum("qnik,qnjk,qnj->qni", free, free, vectors[:, which])
    return vectors
