"""The facets that give a body its shape, as they were before any refinement."""

from __future__ import annotations

import numpy as np

from gwgform.arrays import Array, Ragged, angles_between, connected_parts, norm, rounding_of
from gwgform.mesh.checks.digits import file_rounding
from gwgform.mesh.geometry.curved.faces import STRAIGHT
from gwgform.mesh.geometry.curved.patches import Patches
from gwgform.mesh.geometry.polygons import area_vectors
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.fitting import Samples
from gwgform.mesh.topology.connect import joints_of
from gwgform.mesh.unrefined import UnrefinedBoundary

# A term of an edge's polynomial below this share of its length does not count for its order.
_NO_TERM = 1e-9


class Outline:
    """Some facets of the first ancestor of a mesh. Here, a facet is one of those.

    Attributes:
        parts, first_parts: for each facet, the facets of the mesh that it was split into.
        loops: their vertices. Facets that meet in a joint turn the same way.
        centres, normals, diameters: of the straight facets; the first two are (dim, facets).
        is_outer: True on the boundary, and False on an interface.
        entities: Gmsh's number of the face of each, or 0.
        is_bent: True for the curved facets that leave their plane.
        bulges: (dim, values of `loops`), how far the middle of each edge leaves its chord.
        points: (dim, n), the mesh's points, and then the nodes inside curved edges.
        rounding: how far the digits of the coordinates may have moved a point.
        order: the degree of the curved edges; 1 if there are none.
        nodes: for each facet, those of the `points` that are known to lie on the true face.
        joints: the places in `loops` (2, joints) of each edge where just two facets meet; in 2D,
            of each such vertex. The boundary has no joints with interfaces.
        pairs: the two facets of each joint.
        angles: the angle at each joint between the straight facets; 0 if rounding explains it.
    """

    @staticmethod
    def of(mesh: Mesh, facets: Array, unrefined: UnrefinedBoundary | None = None) -> Outline | None:
        """Return the unrefined facets that hold these facets of the mesh, if there are any.

        `unrefined` is the `whole_outline`, which may be given to save time.
        """
        unrefined = unrefined or whole_outline(mesh)
        chosen = np.unique(unrefined.holders[facets])
        return Outline(mesh, unrefined, chosen[chosen >= 0]) if (chosen >= 0).any() else None

    def __init__(self, mesh: Mesh, unrefined: UnrefinedBoundary, chosen: Array) -> None:
        facets = np.flatnonzero(np.isin(unrefined.holders, chosen))
        holders = chosen.searchsorted(unrefined.holders[facets])
        self.parts = Ragged.from_sizes(facets[holders.argsort(kind="stable")], np.bincount(holders))
        self.dim, self.is_first_order, self._mesh = mesh.dim, mesh.is_first_order, mesh

        self.first_parts = self.parts.values[self.parts.starts]
        self.entities = mesh.facet_entities[self.first_parts]
        self.is_outer = mesh.on_boundary[self.first_parts]
        self.loops = self._turned_alike(unrefined.loops.take(chosen))
        self.joints = self._joints(self.loops)
        self.pairs = self.loops.owners[self.joints]

        corners = mesh.facets.at(self.loops.values)
        self.rounding = rounding_of(corners) + file_rounding(corners, 0 * self.loops.values)
        self.centres = self.loops.reduce(np.add, corners) / self.loops.sizes
        spokes = mesh.facets.at(self.loops.table(np.arange(len(self)))) - self.centres[:, None]
        self.diameters = norm(spokes[:, :, None] - spokes[:, None]).max(axis=(0, 1))
        areas = area_vectors(spokes)
        self.normals, widths = areas / norm(areas), norm(areas) / self.diameters ** (self.dim - 2)
        angles = angles_between(*self.normals[:, self.pairs].swapaxes(0, 1))
        self.angles = angles * (angles > (self.rounding / widths)[self.pairs].sum(axis=0))
        is_bent = np.isin(self.parts.values, not_plane(mesh, self.parts.values))
        self.is_bent = self.parts.reduce(np.logical_or, is_bent)
        self._find_nodes()

    def __len__(self) -> int:
        return len(self.loops)

    def mask(self, facets: Array) -> Array:
        return np.bincount(facets, minlength=len(self)) > 0

    def nodes_of(self, facets: Array) -> Array:
        """Return the coordinates (dim, n) of the distinct nodes of the facets."""
        return self.points[:, np.unique(self.nodes.take(facets).values)]

    def samples(self, facets: Array) -> Samples:
        """Return the nodes. They may miss a face by as much as those of a flat facet its plane."""
        nodes = self.nodes_of(facets)
        tolerance = STRAIGHT * np.ptp(nodes, axis=1).max() + self.rounding
        return Samples(nodes, self.centres[:, facets], self.normals[:, facets], float(tolerance))

    def between_nodes(self, facets: Array) -> Array:
        """Return the point (dim, n) a quarter along each edge, which is taken as a parabola."""
        places = self.loops.positions(facets)
        tails, heads = (
            self.points[:, ends[places]] for ends in (self.loops.values, self.loops.successors)
        )
        return (3 * tails + heads + 3 * self.bulges[:, places]) / 4

    def components(self, is_member: Array, is_joined: Array | bool = True) -> list[Array]:
        """Return the sets of member facets that are connected by the given joints."""
        links = self.pairs[:, is_joined & is_member[self.pairs].all(axis=0)]
        members = np.flatnonzero(is_member)
        labels = connected_parts(members.searchsorted(links), len(members))
        ends = np.cumsum(np.bincount(labels))
        return np.split(members[labels.argsort(kind="stable")], ends)[:-1]

    def widened(self, facets: Array, pairs: Array) -> Array:
        """Return the facets with their neighbours across the joints that have these `pairs`."""
        return np.union1d(facets, pairs[:, self.mask(facets)[pairs].any(axis=0)])

    def _joints(self, loops: Ragged) -> Array:
        found = [np.zeros((2, 0), int)]
        for is_member in (self.is_outer, ~self.is_outer):
            if len(members := np.flatnonzero(is_member)):
                found.append(loops.positions(members)[joints_of(loops.take(members), self.dim - 1)])
        return np.hstack(found)

    def _turned_alike(self, loops: Ragged) -> Ragged:
        joints, count = self._joints(loops), len(loops)
        # In 2D, neighbours clash if both start at their joint, or both end there.
        clashes = np.equal(*(loops.values[joints] if self.dim == 3 else joints % 2)) * count
        # Node f of this graph is facet f as given, and node count + f is it reversed.
        one, other = loops.owners[joints]
        links = np.hstack([[one, other + clashes], [one + count, other + count - clashes]])
        as_given, turned = connected_parts(links, 2 * count).reshape(2, count)
        return loops.reversed(turned < as_given)

    def _find_nodes(self) -> None:
        mesh, loops = self._mesh, self.loops
        self.points, self.bulges = mesh.points.T, np.zeros((self.dim, len(loops.values)))
        nodes, self.order = loops.values[:, None], 1
        is_node = ~np.isin(nodes, self._hanging_vertices())
        ancestor = mesh.lineage.root if mesh.lineage else mesh
        if ancestor and ancestor.curved_shape:
            patches = ancestor.curved_shape.as_given or ancestor.curved_shape.patches
            ends = np.sort([loops.values, loops.successors], axis=0)
            chords = mesh.facets.at(ends[1]) - mesh.facets.at(ends[0])
            # Vertices that the ancestor lacks are on none of its edges.
            places = np.flatnonzero(ends[1] < len(ancestor.points))
            middles = patches.along_edges(ends[0, places], ends[1, places], np.array([0.5]))[:, 0]
            self.bulges[:, places] = middles - chords[:, places] / 2
            is_curved = norm(self.bulges) > STRAIGHT * norm(chords)

            edges, numbers = np.unique(ends[:, is_curved], axis=1, return_inverse=True)
            inner = _inner_nodes(patches, *edges)
            self.order = inner.shape[2] + 1
            more = np.zeros((len(nodes), inner.shape[2]), int)
            more[is_curved] = numbers.reshape(-1, 1) * inner.shape[2] + np.arange(inner.shape[2])
            nodes = np.hstack([nodes, len(mesh.points) + more])
            is_node = np.hstack([is_node, np.broadcast_to(is_curved[:, None], more.shape)])
            self.points = np.hstack([self.points, inner.reshape(self.dim, -1)])
        self.nodes = Ragged(nodes.ravel(), loops.offsets * nodes.shape[1]).keep(is_node.ravel())

    def _hanging_vertices(self) -> Array:
        """Return the vertices inside straight edges of facets, which may be off the true face."""
        loops = self.loops
        if self.dim == 2:
            return np.zeros(0, int)
        edges = self._mesh.facets.at(loops.successors) - self._mesh.facets.at(loops.values)
        edges /= norm(edges)
        is_straight = norm(edges - edges[:, loops.following]) < STRAIGHT
        hanging = np.unique(loops.successors[is_straight])
        # A facet keeps its corners, if they would leave it without any node.
        is_bare = loops.reduce(np.logical_and, np.isin(loops.values, hanging))
        return np.setdiff1d(hanging, loops.values[is_bare[loops.owners]])


def whole_outline(mesh: Mesh) -> UnrefinedBoundary:
    """Return the first boundary, with the interfaces that have been marked since."""
    first = mesh.first_boundary()
    is_new = (first.holders < 0) & mesh.on_interfaces()
    return first.renewed(is_new, mesh.present_boundary()) if is_new.any() else first


def not_plane(mesh: Mesh, facets: Array) -> Array:
    """Return the facets that leave their plane, and so are curved not just at their edges."""
    if not len(curved := facets[mesh.facets.is_curved[facets]]):
        return curved
    levels = (mesh.facets.outline(curved) * mesh.facet_normals[:, None, curved]).sum(axis=0)
    return curved[np.ptp(levels, axis=0) > STRAIGHT * mesh.facets.diameter[curved]]


def _inner_nodes(patches: Patches, tails: Array, heads: Array) -> Array:
    """Return the nodes (dim, edges, order - 1) through which the edges were drawn.

    The order is the degree of the edges, which on quadrilaterals is below that of the patches.
    """
    points = patches.along_edges(tails, heads, np.linspace(0, 1, patches.degree + 1))
    least = _NO_TERM * norm(points[:, -1])
    order = patches.degree
    while order > 2 and (norm(np.diff(points, order, axis=1)) <= least).all():
        order -= 1
    offsets = patches.along_edges(tails, heads, np.arange(1, order) / order)
    return patches.facets.at(tails)[:, :, None] + offsets.swapaxes(1, 2)
