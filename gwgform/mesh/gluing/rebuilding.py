"""Make the glued mesh: the pieces take the place of the faces in contact, and all else is kept."""

from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import Array, Ragged
from gwgform.mesh.geometry.curved.patches import Patches
from gwgform.mesh.geometry.curved.shape import CurvedShape
from gwgform.mesh.geometry.warped import split_warped
from gwgform.mesh.gluing import curving
from gwgform.mesh.gluing.beside import CutLoops
from gwgform.mesh.gluing.contacts import Contacts
from gwgform.mesh.gluing.overlay import Pieces
from gwgform.mesh.gluing.snapping import Snapped
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.places import refine_lines
from gwgform.mesh.topology.cell_list import polyhedra
from gwgform.mesh.topology.connect import Topology, canonical_loops, geometric_order, keys_of


class _Facets(NamedTuple):
    """New facets, with their `loops`, and the `normals` (dim, n) about which those turn.

    `parents` (2, n) are the old facets that each lies in; the second is -1 except in a joint.
    Curved facets have `bulges` (dim, lattice, simplices).
    """

    loops: Ragged
    normals: Array
    parents: Array
    bulges: Array | None = None


def rebuilt(
    old: Mesh, contacts: Contacts, snapped: Snapped, pieces: Pieces, tolerances: Array
) -> tuple[Mesh, Array]:
    """Return the glued mesh, and the old facets (2, facets) that each of its facets lies in."""
    of_pieces = np.where(pieces.faces < 0, -1, contacts.facets[pieces.faces])
    of_pieces = np.sort(of_pieces, axis=0)[::-1]
    # Of two like faces with curved edges, one is kept with its shape, and serves both cells.
    is_matched = curving.pieces_with_curved_edges(old, contacts, pieces, tolerances)
    kept = np.flatnonzero(contacts.face_of_facet < 0)
    kept = np.hstack([_alone(kept), of_pieces[:, is_matched]])
    new = np.flatnonzero(~is_matched)
    normals = contacts.normals[:, contacts.planes[pieces.faces.max(axis=0)[new]]]
    in_joints = _Facets(pieces.loops.take(new), normals, of_pieces[:, new])

    is_curved = old.facets.is_curved[kept[0]]
    flat = _joined([*_flat_facets(old, kept[:, ~is_curved], snapped, pieces.points), in_joints])
    curved = _curved_facets(old, kept[:, is_curved], snapped, pieces.points)
    mesh, parents = _connected(
        old, _joined([flat, *curved]), len(flat.loops), snapped, pieces.points
    )
    if curved:
        bulges = np.concatenate([some.bulges for some in curved], axis=2)
        _set_shape(old, mesh, bulges, in_joints.loops, tolerances[parents[0]])
    _inherit(old, mesh, parents, snapped, contacts.face_of_facet >= 0)
    return mesh, parents


def _alone(facets: Array) -> Array:
    return np.stack([facets, np.full(len(facets), -1)])


def _joined(parts: list[_Facets]) -> _Facets:
    loops, normals, parents, _ = zip(*parts, strict=True)
    return _Facets(Ragged.join(loops), np.hstack(normals), np.hstack(parents))


def _renumbered(loops: Ragged, snapped: Snapped) -> Ragged:
    return loops.with_values(snapped.numbers[loops.values])


def _parts(old: Mesh, loops: Ragged, parents: Array, bulges: Array | None = None) -> _Facets:
    """Return facets that turn as their first parents do."""
    return _Facets(loops, old.facet_normals[:, parents[0]], parents, bulges)


def _gain_vertices(loops: Ragged, snapped: Snapped) -> Array:
    return snapped.cuts.in_loops(loops)[0].sizes > loops.sizes


def _flat_facets(old: Mesh, parents: Array, snapped: Snapped, points: Array) -> list[_Facets]:
    """Return the flat facets with their new vertices, in triangles if one is off its edge."""
    loops = _renumbered(old.facets.vertices.take(parents[0]), snapped)
    gains = _gain_vertices(loops, snapped)
    same = _parts(old, loops.take(np.flatnonzero(~gains)), parents[:, ~gains])
    if not gains.any():
        return [same]
    cut, parents = (
        CutLoops(points, loops.take(np.flatnonzero(gains)), snapped.cuts),
        parents[:, gains],
    )
    is_split = cut.are_bent((old.facets.measure / old.facets.diameter)[parents[0]])
    # The rules of a curved cell cannot take the empty simplices of corners in a row.
    cells = old.facet_cells[:, parents[0]]
    is_split |= (old.cells.is_curved[cells] & (cells >= 0)).any(axis=0)
    triangles = cut.triangles(np.flatnonzero(is_split))
    return [
        same,
        _parts(old, cut.full.take(np.flatnonzero(~is_split)), parents[:, ~is_split]),
        _parts(old, Ragged.from_table(triangles.vertices.T), parents[:, triangles.owners]),
    ]


def _curved_facets(old: Mesh, parents: Array, snapped: Snapped, points: Array) -> list[_Facets]:
    """Return the curved facets. Of one that gains vertices, each patch is cut into triangles."""
    if old.curved_shape is None or not parents.size:
        return []
    patches, sizes = old.curved_shape.patches, old.facets.simplex_sizes
    loops = _renumbered(old.facets.vertices.take(parents[0]), snapped)
    gains = _gain_vertices(loops, snapped)
    bulges = patches.bulges[:, :, patches.columns[sizes.positions(parents[0, ~gains])]]
    same = _parts(old, loops.take(np.flatnonzero(~gains)), parents[:, ~gains], bulges)
    if not gains.any():
        return [same]
    simplices = sizes.positions(parents[0, gains])
    corners = Ragged.from_table(snapped.numbers[old.facets.simplices[:, simplices]].T)
    triangles = CutLoops(points, corners, snapped.cuts).triangles(np.arange(len(simplices)))
    simplices = simplices[triangles.owners]
    bulges = curving.bulges_of_parts(patches, simplices, triangles)
    loops = Ragged.from_table(triangles.vertices.T)
    return [same, _parts(old, loops, _alone(sizes.owners[simplices]), bulges)]


def _connected(
    old: Mesh, facets: _Facets, num_flat: int, snapped: Snapped, points: Array
) -> tuple[Mesh, Array]:
    """Return the straight mesh, and the parents of its facets. The curved facets come last."""
    # Flat loops start as in any mesh; curved ones must keep the simplices that their bulges are on.
    order = geometric_order(points, np.unique(facets.loops.values))
    flat, curved = np.split(np.arange(len(facets.loops)), [num_flat])
    loops, turns = canonical_loops(facets.loops.take(flat), order)
    loops = Ragged.join([loops, facets.loops.take(curved)])
    normals = facets.normals * np.append(turns, np.ones(len(curved)))
    # Until the mesh is made, a facet's key is its number.
    numbers = np.arange(len(loops), dtype=np.uint64)
    topology = Topology(loops, *_sides(old, facets.parents, normals), numbers)

    corners, is_standard = _renumbered(old.cells.vertices, snapped), old.is_standard
    if old.dim == 2:
        corners = snapped.cuts.in_loops(corners)[0]
    else:
        # Snapping may have warped a face that was flat.
        topology, with_centres = split_warped(topology, points, numbers[curved])
        corners, is_standard = _corners(old, corners, topology, snapped, points.shape[1])
        points = with_centres
    parents = facets.parents[:, topology.face_keys.astype(np.int64)]
    # The facets of a warped face keep their common key, except where it may have changed.
    loops, keys = topology.facets, keys_of(topology.facets)
    is_same = keys == keys_of(old.facets.vertices)[parents[0]]
    keys[is_same] = old.face_keys[parents[0, is_same]]
    mesh = Mesh.from_topology(
        points.T, corners, Topology(loops, topology.cell_facets, topology.signs, keys)
    )
    mesh.is_standard = is_standard
    mesh.is_warped, mesh.is_mirrored = old.is_warped & is_standard, old.is_mirrored & is_standard
    return mesh, parents


def _sides(old: Mesh, parents: Array, normals: Array) -> tuple[Ragged, Array]:
    """Return the new facets of each cell, in the order of its old ones, and their signs."""
    which, facets = np.nonzero(parents >= 0)
    sources = parents[which, facets]
    children = Ragged.from_sizes(
        facets[sources.argsort(kind="stable")], np.bincount(sources, minlength=old.num_facets)
    )
    sides = children.take(old.cell_facets.values)
    outwards = (old.facet_normals[:, old.cell_facets.values] * old.facet_signs)[:, sides.owners]
    signs = np.sign((outwards * normals[:, sides.values]).sum(axis=0)).astype(np.int8)
    return Ragged(sides.values, sides.offsets[old.cell_facets.offsets]), signs


def _corners(
    old: Mesh, corners: Ragged, topology: Topology, snapped: Snapped, num_vertices: int
) -> tuple[Ragged, Array]:
    """Return the vertices of the 3D cells, and True for those that are still standard solids."""
    sides = topology.cell_facets
    vertices = polyhedra(topology.facets.take(sides.values), sides.sizes).corners
    # The centre of a warped face is no vertex of its cell.
    is_new = (vertices.values >= len(old.points)) & (vertices.values < num_vertices)
    vertices = vertices.keep(is_new | np.isin(vertices.values, corners.values))
    is_standard = old.is_standard & (vertices.sizes == corners.sizes)
    is_standard &= sides.sizes == old.cell_facets.sizes
    is_merged = np.bincount(snapped.numbers)[corners.values] > 1
    is_standard &= ~(old.is_warped & corners.reduce(np.logical_or, is_merged))
    rows = np.arange(old.num_cells) + np.where(is_standard, 0, old.num_cells)
    return Ragged.join([corners, vertices]).take(rows), is_standard


def _set_shape(old: Mesh, mesh: Mesh, bulges: Array, in_joints: Ragged, tolerances: Array) -> None:
    """Give the bulges to the last simplices of the facets."""
    assert old.curved_shape is not None
    degree, facets = old.curved_shape.patches.degree, mesh.facets
    simplices = np.arange(facets.simplices.shape[1])[-bulges.shape[2] :]
    if mesh.dim == 3:
        edges = np.stack([in_joints.values, in_joints.successors])
        vertices, own = facets.simplices[:, simplices], facets.simplex_sizes.owners[simplices]
        curving.straighten(bulges, degree, vertices, facets.coordinates, edges, tolerances[own])
    patches = Patches.of(facets, degree, simplices, bulges)
    mesh.set_shape(CurvedShape(patches, mesh.cells, mesh.cell_facets, mesh.facet_signs))


def _inherit(old: Mesh, mesh: Mesh, parents: Array, snapped: Snapped, is_in_contact: Array) -> None:
    """Pass on the groups and the data, and what the old mesh knew of its true shape."""
    mesh.inherit_from(old, np.arange(old.num_cells))
    mesh.is_first_order = old.is_first_order
    both = np.where(parents < 0, parents[0], parents)
    for key in old.facet_groups:
        is_member = old.facet_groups.mask(key)[both].max(axis=0)
        # A load or a support on a face that is covered in part is meant for what is left of it.
        is_exposed = is_member & (parents[1] < 0)
        mesh.facet_groups.define(key, is_exposed if is_exposed.any() else is_member)
    mesh.facet_entities = old.facet_entities[both].max(axis=0)
    # The new vertices lie on chords of a round face, so only the old ones tell its shape.
    boundary = old.first_boundary().passed_on(parents[0])
    boundary = boundary._replace(corners=snapped.numbers[boundary.corners])
    mesh.unrefined_boundary = boundary.renewed(is_in_contact[parents[0]], mesh.present_boundary())

    refine_lines(old, mesh, lambda edges: snapped.cuts.parts_of(snapped.numbers[edges])[0])
    moved = np.flatnonzero((snapped.points != old.cells.coordinates).any(axis=0))
    tree = scipy.spatial.KDTree(old.points[moved])
    for key, points in old.point_groups.items():
        distances, nearest = tree.query(points)
        mesh.point_groups[key] = points.copy()
        mesh.point_groups[key][distances == 0] = mesh.points[moved[nearest[distances == 0]]]
