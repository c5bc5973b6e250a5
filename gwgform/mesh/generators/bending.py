"""Bend facets onto surfaces: first their vertices, then their edges, then their insides."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gwgform.arrays import Array, Ragged, look_up, norm, rounding_of
from gwgform.errors import MeshError
from gwgform.mesh.generators.easing import eased_edges
from gwgform.mesh.generators.following import with_followers, within_planes
from gwgform.mesh.generators.moving import cell_list, moved, outlining_facets, side_keys
from gwgform.mesh.geometry.curved.cell_types import face_type
from gwgform.mesh.geometry.curved.faces import Faces
from gwgform.mesh.geometry.curved.patches import Patches, lattice, term_table
from gwgform.mesh.mesh import Mesh, bend
from gwgform.mesh.places import move_places
from gwgform.mesh.topology.connect import among, edge_keys, ends_of, keys_of

# A bulge below this share of an edge's length is rounding.
_ROUNDING = 1e-12


class Target(Protocol):
    """The surfaces that a mesh is bent onto. `is_bound` is True for the facets that lie on one."""

    is_bound: Array

    def vertices(self, facets: Ragged) -> Array:
        """Return the new places (dim, points) of the vertices, which have these facets."""

    def nodes(self, starts: Array, facets: Ragged, corners: Array, weights: Array) -> Array:
        """Move the nodes (dim, nodes, n) of n edges or simplices onto the surfaces of their facets.

        The nodes have the `weights` (nodes, corners) between the `corners` (dim, corners, n).
        """


class _Edges(NamedTuple):
    """Curved edges, by sorted `keys`: their bulges (dim, nodes, edges), from the lower vertex."""

    keys: Array
    bulges: Array

    def of(self, tails: Array, heads: Array) -> Array:
        """Return the bulges of any edges, from their tails."""
        wanted, bulges = edge_keys(tails, heads), np.pad(self.bulges, [(0, 0), (0, 0), (0, 1)])
        own = bulges[:, :, np.where(np.isin(wanted, self.keys), self.keys.searchsorted(wanted), -1)]
        return np.where(tails < heads, own, own[:, ::-1])

    def touch(self, loops: Ragged) -> Array:
        """Return True for the loops that have one of these edges."""
        keys = edge_keys(loops.values, loops.successors)
        return loops.reduce(np.logical_or, np.isin(keys, self.keys))


def bent_onto(mesh: Mesh, target: Target, degree: int, easing_planes: Array | None = None) -> Mesh:
    """Return a copy in which the bound facets lie on the target, as polynomials of `degree`.

    If `easing_planes` is given, further edges are curved where cells would else be inverted. It is
    True for the facets that are plane: their edges may curve within them, like interior ones.
    """
    # A warped face that was cut into facets is bent as a whole, so its first facet stands for it.
    sides, keys = cell_list(mesh).sides, side_keys(mesh)
    side_numbers = keys_of(sides)
    bound_keys, firsts = np.unique(keys[target.is_bound], return_index=True)
    bound = np.flatnonzero(target.is_bound)[firsts]
    distinct, places = np.unique(side_numbers, return_index=True)
    # The other facets that outline the domain or a group keep their shape.
    is_kept = outlining_facets(mesh) & ~among(keys, bound_keys)
    kept = np.flatnonzero(is_kept)
    shaping = _Shaping(
        np.append(bound, kept),
        Ragged.join(
            [sides.take(places[distinct.searchsorted(bound_keys)]), mesh.facets.vertices.take(kept)]
        ),
        len(bound),
    )

    points = _moved_vertices(mesh, target, shaping, is_kept)
    edges = _curved_edges(mesh, points, target, shaping, degree)
    if easing_planes is not None and len(edges.keys) and mesh.is_standard.any():
        edges = _eased(mesh, points, edges, shaping, easing_planes, sides)
    spared = np.concatenate(
        [side_numbers[edges.touch(sides)], bound_keys, keys[mesh.facets.is_curved]]
    )
    try:
        copy = moved(mesh, points.T, spared if degree > 1 else spared[:0])
    except MeshError as error:
        raise MeshError(
            "The surfaces cannot be reached without tangling the mesh. Bend it before refining, "
            f"and fuse round bodies in place of gluing them. The tangle: {error}"
        ) from error
    sources = np.append(bound, -1)[look_up(bound_keys, copy.face_keys)]
    if degree > 1 and (patches := _patches(mesh, copy, edges, target, sources, degree)):
        bend(copy, patches)
    move_places(mesh, copy)
    if copy.unrefined_boundary:  # the vertices on a surface now show the true face themselves
        copy.unrefined_boundary = copy.unrefined_boundary.renewed(
            sources >= 0, copy.present_boundary()
        )
    return copy


class _Shaping(NamedTuple):
    """The `facets` that are bound or kept, with their loops. The first `num_bound` are bound."""

    facets: Array
    loops: Ragged
    num_bound: int

    @property
    def bound_loops(self) -> Ragged:
        return self.loops.take(np.arange(self.num_bound))

    def facets_at(self, places: Array, count: int) -> Ragged:
        """Return the facets at `count` places, given a place or -1 for each value of the loops."""
        order = np.flatnonzero(places >= 0)[places[places >= 0].argsort(kind="stable")]
        sizes = np.bincount(places[order], minlength=count)
        return Ragged.from_sizes(self.facets[self.loops.owners[order]], sizes)


def _moved_vertices(mesh: Mesh, target: Target, shaping: _Shaping, is_kept: Array) -> Array:
    start, count, vertices = mesh.points.T, len(mesh.points), shaping.loops.values
    is_placed = np.bincount(shaping.bound_loops.values, minlength=count) > 0
    ends = target.vertices(shaping.facets_at(np.where(is_placed[vertices], vertices, -1), count))
    return start + with_followers(mesh, ends - start, is_placed, is_kept)


def _curved_edges(
    mesh: Mesh, points: Array, target: Target, shaping: _Shaping, degree: int
) -> _Edges:
    bound, curved = (
        shaping.bound_loops,
        mesh.facets.vertices.take(np.flatnonzero(mesh.facets.is_curved)),
    )
    bound_keys = np.unique(edge_keys(bound.values, bound.successors))
    keys = np.union1d(bound_keys, edge_keys(curved.values, curved.successors))
    (tails, heads), steps = ends_of(keys), np.arange(1, degree) / degree
    chords = points[:, heads] - points[:, tails]
    straight = points[:, None, tails] + steps[:, None] * chords[:, None]
    nodes = straight.copy()
    if mesh.curved_shape:
        old_chords = mesh.points.T[:, heads] - mesh.points.T[:, tails]
        nodes += mesh.curved_shape.patches.along_edges(tails, heads, steps)
        nodes -= steps[:, None] * old_chords[:, None]

    if degree > 1 and len(bound_keys):
        places = look_up(bound_keys, edge_keys(shaping.loops.values, shaping.loops.successors))
        facets, own = shaping.facets_at(places, len(bound_keys)), keys.searchsorted(bound_keys)
        ends, weights = points[:, [tails[own], heads[own]]], np.c_[1 - steps, steps]
        nodes[:, :, own] = target.nodes(nodes[:, :, own], facets, ends, weights)
    least = _ROUNDING * norm(chords) + rounding_of(points)
    is_curved = norm(nodes - straight).max(axis=0, initial=0) > least
    return _Edges(keys[is_curved], (nodes - straight)[:, :, is_curved])


def _eased(
    mesh: Mesh, points: Array, edges: _Edges, shaping: _Shaping, is_plane: Array, sides: Ragged
) -> _Edges:
    """Curve further edges. A cell is judged by its simplices, whose inner edges are free too."""
    cells, of_cells = mesh.cells, mesh.cell_facets
    # The simplices of a general polyhedron may be flat or inverted while it is sound.
    is_judged = cells.is_proper_simplex & mesh.is_standard[cells.simplex_sizes.owners]
    of_others = mesh.facets.vertices.take(of_cells.values[~mesh.is_standard[of_cells.owners]])
    fixed = Ragged.join([shaping.loops.take(np.flatnonzero(~is_plane[shaping.facets])), of_others])
    planes = shaping.loops.take(on_planes := np.flatnonzero(is_plane[shaping.facets]))

    def freedom(keys: Array) -> Array:
        places = look_up(keys, edge_keys(planes.values, planes.successors))
        facets = shaping.facets[on_planes][planes.owners]
        within = within_planes(mesh, facets[places >= 0], places[places >= 0], len(keys))
        # An edge that could only slide along itself gains nothing by it.
        is_free = (np.einsum("nii->n", within).round() > 1) & ~np.isin(
            keys, edge_keys(fixed.values, fixed.successors)
        )
        return within * is_free[:, None, None]

    steps = np.linspace(0, 1, edges.bulges.shape[1] + 2)[1:-1]
    bubble = 4 * steps * (1 - steps)
    # Cells invert at their corners first, so each edge counts as the cubic with its own tangents.
    at_ends = term_table(len(steps) + 1, np.eye(2))[1, :, 3:-1] * [[1], [-1]]
    tail, head = np.einsum("eq,dqn->edn", at_ends, edges.bulges)
    cubics = np.stack([tail + head, tail - head]) / 8
    keys, changes = eased_edges(points, cells.simplices[:, is_judged], edges.keys, cubics, freedom)
    is_real = np.isin(keys, edge_keys(sides.values, sides.successors))
    keys, changes = keys[is_real], changes[:, is_real]
    all_keys = np.union1d(edges.keys, keys)
    bulges = edges.of(*ends_of(all_keys))
    bulges[:, :, all_keys.searchsorted(keys)] += bubble[:, None] * changes[:, None]
    return _Edges(all_keys, bulges)


def _patches(
    old: Mesh, mesh: Mesh, edges: _Edges, target: Target, sources: Array, degree: int
) -> Patches | None:
    """Return the curved facets. `sources` has the bound facet of the old mesh for each, or -1."""
    facets = mesh.facets
    has_curved_edge = edges.touch(facets.vertices)
    was_curved = among(mesh.face_keys, side_keys(old)[old.facets.is_curved])
    if not len(touched := np.flatnonzero(has_curved_edge | was_curved | (sources >= 0))):
        return None
    simplices, bulges = (
        np.concatenate(parts, axis=-1)
        for parts in zip(*_blended(mesh, touched, edges, degree), strict=True)
    )
    owners, nodes = facets.simplex_sizes.owners[simplices], lattice(mesh.dim, degree)
    corners = facets.at(facets.simplices[:, simplices])
    straight = nodes @ corners
    if mesh.dim == 3:
        _keep_unchanged(old, facets.simplices[:, simplices], owners, bulges, degree)
        # The nodes on the edges of a facet are in place already, but not those on its diagonals.
        own, is_inner = np.flatnonzero(sources[owners] >= 0), nodes.max(axis=1) < 1
        inner = np.ix_(np.arange(3), is_inner, own)
        on = Ragged.from_table(sources[owners[own], None])
        ends = target.nodes((straight + bulges)[inner], on, corners[:, :, own], nodes[is_inner])
        is_free = ~_on_edges(mesh, simplices[own], nodes[is_inner])
        bulges[inner] = np.where(is_free, ends - straight[inner], bulges[inner])

    offsets = straight + bulges - facets.centroid[:, None, owners]
    heights = np.abs(np.einsum("dqn,dn->qn", offsets, mesh.facet_normals[:, owners])).max(axis=0)
    least = _ROUNDING * facets.diameter[owners] + rounding_of(straight)
    is_curved = has_curved_edge[owners] | np.isin(owners, owners[heights > least])
    if not is_curved.any():
        return None
    return Patches.of(facets, degree, simplices[is_curved], bulges[:, :, is_curved])


def _on_edges(mesh: Mesh, simplices: Array, nodes: Array) -> Array:
    """Return True (nodes, simplices) for the barycentric nodes that lie on an edge of the facet."""
    facets, corners = mesh.facets, mesh.facets.simplices[:, simplices]
    loops = facets.vertices.table(facets.simplex_sizes.owners[simplices])
    edges = edge_keys(loops, np.roll(loops, -1, axis=0))
    opposite = edge_keys(corners[[1, 2, 0]], corners[[2, 0, 1]])
    return (nodes == 0) @ (opposite[:, None] == edges).any(axis=1)


def _keep_unchanged(old: Mesh, corners: Array, owners: Array, bulges: Array, degree: int) -> None:
    """Restore the insides of the facets whose patches had these `corners` and edges before."""
    if old.curved_shape is None:
        return
    patches, nodes = old.curved_shape.patches, lattice(3, degree)
    known, wanted = (Ragged.from_table(table.T) for table in (old.facets.simplices, corners))
    same = look_up(keys_of(known), keys_of(wanted))
    before = (
        term_table(patches.degree, nodes)[0, :, 3:] @ patches.bulges[:, :, patches.columns[same]]
    )
    changes = norm(before - bulges) > _ROUNDING * old.cells.extent
    changes &= _on_edges(old, same, nodes)
    is_changed = changes.any(axis=0) | (old.facets.simplices[:, same] != corners).any(axis=0)
    is_unchanged = ~np.isin(owners, owners[is_changed])
    bulges[:, :, is_unchanged] = before[:, :, is_unchanged]


def _blended(mesh: Mesh, which: Array, edges: _Edges, degree: int) -> Iterator[tuple[Array, Array]]:
    """Yield simplices whose bulges blend those of the edges, over a quadrilateral as a whole."""
    facets = mesh.facets
    for is_quadrilateral in (False, True):
        chosen = which[(facets.vertices.sizes[which] == 4) == is_quadrilateral]
        if not len(simplices := facets.simplex_sizes.positions(chosen)):
            continue
        corners = triangles = facets.simplices[:, simplices]
        if is_quadrilateral:
            corners = facets.vertices.table(facets.simplex_sizes.owners[simplices])
        kind = face_type(len(corners), degree)
        nodes = kind.node_weights() @ (facets.at(corners) - facets.at(corners[:1]))
        along = [edges.of(corners[tail], corners[head]) for tail, head in kind.edges]
        nodes[:, len(corners) :] += np.concatenate(along, axis=1)
        faces = Faces(kind.node_weights(), corners, nodes, simplices)
        yield simplices, faces.bulges(np.arange(len(simplices)), triangles, degree)
