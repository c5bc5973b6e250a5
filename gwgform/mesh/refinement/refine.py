"""Refine some cells of a mesh.

Refinement works on *plain* cells, which have only their true corners and sides, so that a triangle
with hanging nodes is still split as a triangle. The mesh is made from them by listing, for each,
all the parts of its sides and all the vertices on its edges.
"""

from __future__ import annotations

import weakref
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gwgform.arrays import Array, Ragged, look_up, number_distinct
from gwgform.errors import MeshError, warn
from gwgform.mesh.geometry.polygons import crosses_itself
from gwgform.mesh.mesh import Mesh, bend
from gwgform.mesh.part import makes_mesh
from gwgform.mesh.places import refine_lines
from gwgform.mesh.refinement.curving import moves_in, patches_like
from gwgform.mesh.refinement.mapped import is_mapped
from gwgform.mesh.refinement.solids import split_solids
from gwgform.mesh.refinement.splits import Splits
from gwgform.mesh.topology.cell_list import CellList, mixed_solids, polygons, polyhedra
from gwgform.mesh.topology.connect import among, keys_of


class Lineage(NamedTuple):
    """What a refined mesh remembers. `splits` has the coordinates from before any bending.

    `facet_keys` has a row for each facet, of the plain sides that hold it. `root` is the first
    ancestor if that is curved, and `roots` has its cell for each cell.
    """

    cells: CellList
    splits: Splits
    facet_keys: Ragged
    root: Mesh | None
    roots: Array


def refine(mesh: Mesh, marked: ArrayLike | None = None) -> Mesh:
    """Return a mesh in which the marked cells are split into cells of half the size.

    The other cells keep their shape, and take any hanging nodes as further vertices. Groups, cell
    data and curved facets are kept, and round faces stay round for rollers. Children take their
    parent's place in the order of the cells.

    Args:
        mesh: the mesh to refine, which is left as it is.
        marked: a truth value, or 0 or 1, for each cell; or a list of cell numbers. A list that
            could be both is taken as the former. By default all cells are split.

    Raises:
        MeshError: if the marks do not fit the mesh, or a cell is too far from convex to be split.

    Example:
        >>> refine(UnitSquareMesh(1, 1), [0]).cells.measure.tolist()
        [0.125, 0.125, 0.125, 0.125, 0.5]
    """
    if not isinstance(mesh, Mesh):
        raise MeshError(f"refine takes a Mesh, not {mesh!r}.")
    cells = np.flatnonzero(_as_mask(marked, mesh.num_cells) & mesh.part.collected("cells"))
    return _refined(mesh, np.sort(np.concatenate(mesh.part.collect(mesh.part.cell_numbers(cells)))))


def refine_roughly(mesh: Mesh, is_marked: Array) -> Mesh:
    """Return `refine` of a whole mesh, but in 3D with the quicker rules of rough `Patches`."""
    return _refined(mesh, np.flatnonzero(is_marked), are_rough=mesh.dim == 3)


def parents_in(refined: Mesh) -> Array:
    """Return for each cell of a mesh that `refine` has made the cell that it lies in."""
    assert refined.origin is not None
    return refined.origin[1]


def _as_mask(marked: ArrayLike | None, count: int) -> Array:
    given = np.ones(count, bool) if marked is None else np.atleast_1d(marked)
    if given.dtype == bool and given.shape == (count,):
        return given
    if given.shape == (count,) and _are_zeros_and_ones(given, isinstance(marked, np.ndarray)):
        return given == 1
    if given.ndim != 1 or (len(given) and given.dtype.kind not in "iu"):
        raise MeshError(
            f"Mark cells by a truth value for each of the {count}, or by their numbers, as "
            f"mark_largest does; not by {given.dtype} of shape {given.shape}."
        )
    if len(outside := given[(given < 0) | (given >= count)]):
        raise MeshError(f"Cell {outside[0]} is marked, but the cells are 0 to {count - 1}.")
    return np.bincount(given.astype(np.int64), minlength=count) > 0


def _are_zeros_and_ones(given: Array, is_array: bool) -> bool:
    """Tell whether these numbers, one for each cell, are a mask rather than cell numbers."""
    if given.dtype.kind not in "iuf" or not ((given == 0) | (given == 1)).all():
        return False
    # With one cell or two, the list of all cells has only zeros and ones too.
    lists_all = given.dtype.kind != "f" and np.array_equal(np.sort(given), np.arange(len(given)))
    if lists_all and is_array and len(given) == 2:
        warn(
            f"The marks {given} are taken as the numbers of both cells. If they are a mask, give "
            "truth values, such as marks > 0; if they are numbers, give a list."
        )
    return not lists_all


@makes_mesh
def _refined(old: Mesh, marked: Array, are_rough: bool = False) -> Mesh:
    lineage = old.lineage or _first_lineage(old)
    splits = copy(lineage.splits)
    cells, parents = _with_children(old, lineage.cells, marked, splits)
    root, roots = lineage.root, lineage.roots[parents]
    is_bent = root.cells.is_curved[roots] if root else np.zeros(len(cells), bool)

    listed, straight, plain_keys = _in_full(cells, splits, is_bent)
    points = straight.copy()
    if root:
        bent = listed.corners.take(np.flatnonzero(is_bent))
        vertices, first = np.unique(bent.values, return_index=True)
        is_new = vertices >= len(root.points)  # the others stay, to the last digit
        vertices, its_roots = vertices[is_new], roots[is_bent][bent.owners[first[is_new]]]
        points[:, vertices] += moves_in(root, its_roots, straight[:, vertices])
        if old.dim == 2 and len(further := np.setdiff1d(parents[_folded(listed, points)], marked)):
            return _refined(old, np.union1d(marked, further))
        if is_mapped(root):
            listed = replace(listed, curved_faces=keys_of(listed.sides)[is_bent[listed.side_cells]])
    mesh = Mesh(points.T, listed)
    if root and len((patches := patches_like(root, mesh, roots, straight)).curved_simplices):
        bend(mesh, replace(patches, are_rough=are_rough))
    mesh.is_first_order = old.is_first_order

    facet_keys = mesh.face_keys
    if mesh.dim == 3:
        keys = keys_of(listed.sides)
        distinct = number_distinct(keys)[0]
        facet_keys = plain_keys[distinct][look_up(keys[distinct], mesh.face_keys)]
    mesh.inherit_from(old, parents)
    for key, members in old.facet_groups.items():
        mesh.facet_groups.define(key, among(facet_keys, _heirs(old, lineage, members, splits)[0]))
    boundary = old.first_boundary()
    heirs, sources = _heirs(old, lineage, np.flatnonzero(boundary.holders >= 0), splits)
    parent_facets = np.append(sources, -1)[look_up(heirs, facet_keys)]
    mesh.unrefined_boundary = boundary.passed_on(parent_facets)
    mesh.facet_entities = np.append(old.facet_entities, 0)[parent_facets]
    if old.known_faces:
        mesh.known_faces = old.known_faces.passed_on(parent_facets)
    refine_lines(old, mesh, lambda ends: splits.parts_of_edges(Ragged.from_table(ends.T))[0])
    mesh.lineage = Lineage(cells, splits, Ragged.from_table(facet_keys[:, None]), root, roots)
    mesh.origin = weakref.ref(old), parents
    return mesh


def _folded(cells: CellList, coordinates: Array) -> Array:
    """Mark the thin curved polygons in which a hanging node lies beyond the opposite chord."""
    is_folded = np.zeros(len(cells), bool)
    for rows, table in cells.corners.by_size():
        is_folded[rows] = crosses_itself(coordinates[:, table])
    return is_folded


def _first_lineage(mesh: Mesh) -> Lineage:
    """Start a lineage. A solid with a face in several plain sides counts as a polyhedron."""
    sides, counts = _plain_sides(mesh)
    if mesh.dim == 2:
        cells = polygons(mesh.cells.vertices)
    else:
        facets = mesh.cell_facets
        is_plain = mesh.is_standard & ~mesh.is_warped
        is_plain &= facets.reduce(np.maximum, counts[facets.values]) == 1
        faces = None
        if len(others := np.flatnonzero(~is_plain)):
            places = facets.positions(others)
            rows = Ragged.from_sizes(np.arange(len(sides)), counts).take(facets.values[places])
            loops = sides.take(rows.values).reversed(mesh.facet_signs[places][rows.owners] < 0)
            faces = loops, facets.take(others).reduce(np.add, rows.sizes)
        cells = mixed_solids(mesh.cells.vertices, is_plain, faces)
    root, keys = mesh if mesh.is_curved else None, Ragged.from_sizes(keys_of(sides), counts)
    return Lineage(cells, Splits(mesh.cells.coordinates), keys, root, np.arange(len(cells)))


def _plain_sides(mesh: Mesh) -> tuple[Ragged, Array]:
    """Return the plain loops of each facet, and their counts. A curved facet gives its patches."""
    facets = mesh.facets
    cut = np.flatnonzero(facets.is_curved & (facets.simplex_sizes.sizes > 1))
    if not len(cut) or is_mapped(mesh):
        return facets.vertices, np.ones(len(facets), int)
    whole, triangles = np.delete(np.arange(len(facets)), cut), facets.simplex_sizes.positions(cut)
    loops = [facets.vertices.take(whole), Ragged.from_table(facets.simplices[:, triangles].T)]
    owners = np.concatenate([whole, facets.simplex_sizes.owners[triangles]])
    return Ragged.join(loops).take(owners.argsort(kind="stable")), np.bincount(owners)


def _with_children(
    mesh: Mesh, cells: CellList, marked: Array, splits: Splits
) -> tuple[CellList, Array]:
    """Return the plain cells after splitting, and the parent of each."""
    if not len(marked):
        return cells, np.arange(len(cells))
    if mesh.dim == 2:
        loops, sources = splits.split_polygons(cells.corners.take(marked))
        children = polygons(loops)
    else:
        centroids, order = mesh.cells.centroid[:, marked], mesh.cells.vertex_order
        children, sources = split_solids(cells.take(marked), splits, centroids, order)
    parents = np.concatenate([np.arange(len(cells)), marked[sources]])
    staying = np.delete(np.arange(len(parents)), marked)
    order = staying[parents[staying].argsort(kind="stable")]
    return CellList.join([cells, children]).take(order), parents[order]


def _in_full(cells: CellList, splits: Splits, is_bent: Array) -> tuple[CellList, Array, Array]:
    """List the cells with their hanging nodes. Also return the coordinates and the plain keys.

    There is a key for each side in 3D, and none in 2D.
    """
    if cells.dim == 2:
        return polygons(splits.with_middles(cells.corners)), splits.coordinates, np.zeros(0)
    plain, sides = splits.smallest_parts(cells.sides)
    faces, owners, keys = splits.with_middles(plain), cells.side_cells[sides], keys_of(plain)
    has_gained = np.bincount(owners, faces.sizes) > np.bincount(cells.side_cells, cells.sides.sizes)

    # Bending takes a face's hanging nodes out of its plane, so it becomes a fan of triangles.
    is_fanned = among(keys, keys[is_bent[owners]]) & (faces.sizes > plain.sizes)
    fanned, whole = np.flatnonzero(is_fanned), np.flatnonzero(~is_fanned)
    coordinates = splits.coordinates
    if len(fanned):
        rims, corners, passing = faces.take(fanned), plain.take(fanned), copy(splits)
        hubs = np.zeros(len(fanned), np.int64)
        for rows, table in corners.by_size():
            hubs[rows] = passing.middle(table)
        fans = np.stack([rims.values, rims.successors, hubs[rims.owners]], axis=1)
        faces = Ragged.join([faces.take(whole), Ragged.from_table(fans)])
        sources, coordinates = np.concatenate([whole, fanned[rims.owners]]), passing.coordinates
        owners, keys = owners[sources], keys[sources]

    same, gainers = np.flatnonzero(~has_gained), np.flatnonzero(has_gained)
    if not len(gainers):
        return cells, coordinates, keys_of(cells.sides)
    theirs = np.flatnonzero(has_gained[owners])
    theirs = theirs[owners[theirs].argsort(kind="stable")]
    unchanged = cells.take(same)
    joined = CellList.join([unchanged, polyhedra(faces.take(theirs), np.bincount(owners)[gainers])])
    keys = np.concatenate([keys_of(unchanged.sides), keys[theirs]])
    order = np.concatenate([same, gainers]).argsort()
    return (
        joined.take(order),
        coordinates,
        Ragged.from_sizes(keys, joined.side_counts).take(order).values,
    )


def _heirs(old: Mesh, lineage: Lineage, facets: Array, splits: Splits) -> tuple[Array, Array]:
    """Return the plain keys of the facets and their new parts, and the parent facet of each."""
    if old.dim == 3:
        keys = lineage.facet_keys.take(facets)
        parts, places = splits.parts_of(keys.values)
        sources = facets[keys.owners]
        return np.append(keys.values, keys_of(parts)), np.append(sources, sources[places])
    edges, sources = splits.parts_of_edges(old.facets.vertices.take(facets))
    return keys_of(Ragged.from_table(edges.T)), facets[sources]
