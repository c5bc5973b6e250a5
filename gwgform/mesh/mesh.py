"""The mesh: connected polygons or polyhedra, with groups."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary, ref

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from gwgform.arrays import Array, Ragged, connected_parts, number_distinct, scramble
from gwgform.errors import MeshError, warn
from gwgform.mesh.checks.cracks import warn_of_cracks
from gwgform.mesh.checks.inverted import untangled
from gwgform.mesh.file_entities import FileEntities, facet_entities
from gwgform.mesh.file_groups import facet_groups, line_groups, point_groups
from gwgform.mesh.geometry import decomposition
from gwgform.mesh.geometry.curved.faces import curved_faces, patches_of
from gwgform.mesh.geometry.curved.patches import Patches
from gwgform.mesh.geometry.curved.shape import CurvedShape
from gwgform.mesh.geometry.locate import Locator
from gwgform.mesh.geometry.quadrature import find_boxes
from gwgform.mesh.geometry.warped import split_warped
from gwgform.mesh.mesh_data import MeshData, from_meshio
from gwgform.mesh.part import Cut, Part, Result, makes_mesh, team
from gwgform.mesh.read_only import TO_MOVE, MeshPoints, protect, read_only, refusal
from gwgform.mesh.topology.cell_list import CellList, parse_cells
from gwgform.mesh.topology.connect import (
    Topology,
    connect,
    geometric_order,
    keys_of,
)
from gwgform.mesh.topology.groups import GroupKey, Groups, Where, group_keys
from gwgform.mesh.topology.points import in_own_plane, parse_points
from gwgform.mesh.unrefined import UnrefinedBoundary

# Each cell is a list of vertices, or in 3D a list of faces.
Cells = Array | Sequence[Array | Sequence[int] | Sequence[Sequence[int]]]

_serials, _sharing = count(), Lock()
# No facet of a usual mesh is parallel to this.
_FORWARDS = np.array([1, 1 / np.pi, 1 / np.pi**2])
# The attributes that are set once, when a mesh is made.
_FIXED = frozenset(
    {"dim", "points", "cells", "facets", "curved_shape", "cell_groups", "facet_groups"}
    | {"cell_facets", "facet_cells", "facet_normals", "facet_signs", "face_keys"}
)
# What other libraries call the points; new points under one of these would not move the mesh.
_OTHER_NAMES = frozenset({"coordinates", "coords", "geometry", "nodes", "p", "vertices"})


class Mesh:
    """A mesh of polygons or polyhedra, which need not be convex.

    Points keep their numbers, and so do cells unless some are repeated. A warped face becomes
    several facets.

    A mesh does not change: its geometry and connections cannot be assigned to, and their arrays are
    read-only. Groups and `cell_data` may be added.

    Args:
        points: the coordinates of the vertices, (n, 2) or (n, 3).
        cells: a list of cells. In 2D each is a loop of vertex numbers, either way round. In 3D it
            is a list of faces (loops, either way round), or 4, 5, 6 or 8 vertices in the order
            of meshio.

    Raises:
        MeshError: if a cell has zero size, crosses itself, is open or overlaps its neighbour.

    Attributes:
        cells, facets: their geometry (`measure`, `centroid`, `diameter`, `vertices`, `is_curved`).
        cell_facets: a row of facet numbers for each cell.
        facet_normals: (dim, facets); times `facet_signs`, which goes with the values of
            `cell_facets`, they point out of the cell. A curved facet has that of its corners.
        facet_cells: (2, facets); the second row is -1 on the boundary.
        curved_shape: the curved facets and their cells, or None if all are flat.
        cell_data: the arrays (cells, ...) that a file gives for its cells, by name.
        point_groups, line_groups: the file's, as coordinates (points, dim); and in 3D the start,
            middle and end of each line, (lines, 3, 3).
        is_first_order: False if a file gave nodes between the corners, and so says what is flat.
        facet_entities: for each facet, Gmsh's number of the geometric face (in 2D, the curve) that
            it lies in; 0 if there is none, or the file does not tell.
        unrefined_boundary: after refining or gluing, the boundary and interfaces from before,
            which tell what is round; otherwise None. Of a split mesh only the whole has it.

    Example:
        A triangle stands on a square.

        >>> mesh = Mesh([(0, 0), (2, 0), (2, 2), (0, 2), (1, 3)], [[0, 1, 2, 3], [3, 2, 4]])
        >>> mesh.cells.measure.tolist(), mesh.num_facets
        ([4.0, 1.0], 6)
    """

    _part: Part | None = None
    unrefined_boundary: UnrefinedBoundary | None = None
    # `refine` sets these. The first is a `Lineage`, whose module lies above this one. The second
    # holds the mesh that was refined, and the parent there of each cell.
    lineage: Any = None
    origin: tuple[ref[Mesh], Array] | None = None
    # A model that refines its mesh sets this, so that its conditions pick the same faces as before.
    faces_for_conditions: Any = None
    # `true_faces` keeps its `KnownFaces` here, and bending and refining hand them down.
    known_faces: Any = None

    def __init__(self, points: ArrayLike, cells: Cells | CellList) -> None:
        if team().splits_meshes:
            vars(self).update(vars(team().make_mesh(Mesh, points, cells)))
            return
        points = parse_points(points)
        is_from_user = not isinstance(cells, CellList)
        if not isinstance(cells, CellList):
            cells = parse_cells(cells, points)
        used, curved_keys = _used_vertices(cells, points), cells.curved_faces
        points = in_own_plane(points, used) if cells.dim == 2 else points
        coordinates = np.ascontiguousarray(points.T)
        order = geometric_order(coordinates, used)

        # Of cells with the same corners, only the first is kept.
        labels, self._cell_of_input = number_distinct(keys_of(cells.corners))
        if len(labels) < len(cells):
            cells = cells.take(labels)
        topology = connect(cells, order, labels)
        if cells.dim == 3:
            topology, coordinates = split_warped(topology, coordinates, curved_keys)
            order = np.pad(order, (0, coordinates.shape[1] - len(order)), constant_values=len(used))
        self._set_up(coordinates, order, cells.corners, topology, labels)
        # Standard cells were given by their vertices alone.
        self.is_standard = cells.standard
        self.is_warped = cells.side_counts != self.cell_facets.sizes
        if is_from_user:
            warn_of_cracks(self)

    @staticmethod
    def from_topology(points: Array, corners: Ragged, topology: Topology) -> Mesh:
        """Build a mesh of general polytopes whose facets are known and keep their numbers."""
        mesh, coordinates = Mesh.__new__(Mesh), np.ascontiguousarray(points.T)
        order = geometric_order(coordinates, np.unique(corners.values))
        mesh._set_up(coordinates, order, corners, topology, np.arange(len(corners)))
        mesh.is_standard, mesh.is_warped = np.zeros((2, len(corners)), bool)
        return mesh

    def _set_up(
        self, coordinates: Array, order: Array, corners: Ragged, topology: Topology, labels: Array
    ) -> None:
        self.dim, self.points = len(coordinates), coordinates.T
        self.facets, self.facet_normals = decomposition.decompose_facets(
            topology, coordinates, order, labels
        )
        if self.dim == 2:
            self.cells, orientations = decomposition.decompose_polygons(corners, coordinates, order)
        else:
            self.cells, orientations = decomposition.decompose_polyhedra(
                corners, topology, self.facets
            )
        self.cell_facets = topology.cell_facets
        decomposition.check_cells(self.cells, self.facets, self.cell_facets, labels)
        self.facet_signs = topology.signs * np.repeat(orientations, self.cell_facets.sizes)
        self.facet_cells = self._cells_of_facets(labels)
        self.is_mirrored = (orientations < 0) & (self.dim == 3)  # given inside out
        self.face_keys = topology.face_keys
        self.curved_shape: CurvedShape | None = None
        self.is_first_order = True
        self.facet_entities = np.zeros(self.num_facets, np.int32)
        self.cell_data: dict[str, Array] = {}
        self.cell_groups = Groups("cell", self.num_cells)
        self.facet_groups = Groups("facet", self.num_facets)
        self.point_groups: dict[GroupKey, Array] = {}
        self.line_groups: dict[GroupKey, Array] = {}
        self._start_life()

    def _start_life(self) -> None:
        self.serial = next(_serials)
        self._shared: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
        vars(self)["points"] = self.points.view(MeshPoints)
        for name, value in vars(self).items():
            if self._is_fixed(name):
                protect(value)

    def _is_fixed(self, name: str) -> bool:
        """Tell whether the attribute is computed from the mesh, or is set once and has been."""
        known = getattr(Mesh, name, None)
        is_computed = isinstance(known, cached_property | property) and name != "part"
        return is_computed or (name in _FIXED and name in vars(self))

    def __setattr__(self, name: str, value: object) -> None:
        if self._is_fixed(name):
            raise refusal(name)
        if name in _OTHER_NAMES and isinstance(value, np.ndarray | list):
            warn(f"Setting mesh.{name} does not change the mesh. {TO_MOVE}")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, object]:
        if self._part:
            self._part.require_whole("Copying or pickling")
        passing = ("serial", "_shared", "locator", "_part", "origin")
        return {name: value for name, value in vars(self).items() if name not in passing}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._start_life()

    def shared(self, key: Hashable, candidate: Result) -> Result:
        """Return the basis or trial function with this key, so that equal ones are one object."""
        with _sharing:
            return self._shared.setdefault(key, candidate)

    @staticmethod
    @makes_mesh
    def from_meshio(mesh: object, curved: bool = True) -> Mesh:
        """Convert a `meshio.Mesh`. Its cell sets and integer cell data become groups.

        Args:
            mesh: the `meshio.Mesh`. For a file, use `read_mesh`.
            curved: if true, cells of higher order keep their shape; if false, only their corners
                are read.
        """
        return build_mesh(from_meshio(mesh), curved)

    def __repr__(self) -> str:
        return f"<Mesh in {self.dim}D with {self.num_cells} cells and {self.num_facets} facets>"

    @property
    def num_cells(self) -> int:
        return len(self.cells)

    @property
    def num_facets(self) -> int:
        return len(self.facets)

    @property
    def is_curved(self) -> bool:
        """Whether any facet is curved."""
        return self.curved_shape is not None

    @cached_property
    def on_boundary(self) -> Array:
        """True for each facet with one cell."""
        return read_only(self.facet_cells[1] < 0)

    @cached_property
    def is_plus(self) -> Array:
        """True for each side that is its facet's side "+".

        That is the only side of a boundary facet, and otherwise the one that `faces_forwards`.
        """
        return read_only(self.faces_forwards() | self.on_boundary[self.cell_facets.values])

    def faces_forwards(self) -> Array:
        """Return for each side whether its outward normal points along one oblique direction."""
        is_forwards = (_FORWARDS[: self.dim] @ self.facet_normals > 0)[self.cell_facets.values]
        return is_forwards == (self.facet_signs > 0)

    @cached_property
    def first_sides(self) -> Array:
        """The first side of each facet. Sides are numbered like the values of `cell_facets`."""
        return read_only(np.unique(self.cell_facets.values, return_index=True)[1])

    def outward_normals(self, facets: Array) -> Array:
        """Return the unit normals (dim, n) of boundary facets, pointing out of the mesh."""
        return self.facet_normals[:, facets] * self.facet_signs[self.first_sides[facets]]

    @cached_property
    def opposite_sides(self) -> Array:
        """For each side, the other side of its facet; on the boundary, the side itself."""
        facets, sides = self.cell_facets.values, np.arange(len(self.facet_signs))
        by_sign = np.full((2, self.num_facets), -1)
        by_sign[(self.facet_signs > 0).astype(int), facets] = sides
        opposite = by_sign[(self.facet_signs < 0).astype(int), facets]
        return read_only(np.where(opposite < 0, sides, opposite))

    @cached_property
    def cells_across(self) -> Array:
        """The cell of each of the `opposite_sides`."""
        return read_only(self.cell_facets.owners[self.opposite_sides])

    @cached_property
    def is_box(self) -> Array:
        """True for each parallelogram or parallelepiped; these have compact quadrature rules."""
        return read_only(find_boxes(self.cells, self.is_standard))

    @cached_property
    def pieces(self) -> Array:
        """For each cell, the number of its connected component. Only facets connect cells."""
        return read_only(connected_parts(self.facet_cells[:, ~self.on_boundary], self.num_cells))

    @property
    def part(self) -> Part:
        """What this process owns of the mesh, and its way to the other processes."""
        if self._part is None or not (self._part.is_split or self._part.team is team()):
            self._part = team().part_of(self)
        return self._part

    @part.setter
    def part(self, part: Part) -> None:
        self._part = part

    @property
    def cell_ranks(self) -> Array:
        """For each cell, the number of the process that owns it."""
        return self.part.owners("cells")

    @property
    def own_cells(self) -> Array:
        """True for the cells of this process."""
        return self.part.own("cells")

    def from_whole(self, job: Callable[[Mesh], Result], cut: Cut[Result] | None = None) -> Result:
        """Return job(mesh), computed on the whole of a mesh that may be split.

        If it is, each process gets the result, or `cut(result, selection)` for what it holds.
        """
        return self.part.from_whole(self, job, cut)

    def neighbours(self) -> scipy.sparse.csr_array:
        """Return the adjacency matrix (cells, cells) of the cells that share a facet."""
        pairs = self.facet_cells[:, ~self.on_boundary]
        links = scipy.sparse.coo_array(
            (np.ones(pairs.shape[1]), tuple(pairs)), (self.num_cells,) * 2
        )
        return (links + links.T).tocsr()

    @cached_property
    def locator(self) -> Locator:
        return Locator(self, np.arange(self.num_cells))

    def inherit_from(self, other: Mesh, parents: Array) -> None:
        """Take the cell groups and cell data that the `parents` of the cells have in the other."""
        self.point_groups, self.line_groups = dict(other.point_groups), dict(other.line_groups)
        self.cell_data = {name: values[parents] for name, values in other.cell_data.items()}
        for key in other.cell_groups:
            self.cell_groups.define(key, other.cell_groups.mask(key)[parents])

    def set_shape(self, shape: CurvedShape) -> None:
        """Make a new, straight mesh curved."""
        curved = {"curved_shape": shape, "cells": shape.true_cells(), "facets": shape.true_facets()}
        vars(self).update(curved)
        for value in curved.values():
            protect(value)

    def mark_cells(self, name: GroupKey, predicate: Callable[[Array], ArrayLike]) -> None:
        """Make or replace a group of cells, chosen by their centroids.

        Args:
            name: the name or number of the group.
            predicate: maps the centroids x, of shape (dim, cells), to a truth value for each.

        Example:
            >>> mesh = UnitSquareMesh(4, 1, "quadrilateral")
            >>> mesh.mark_cells("steel", lambda x: x[0] > 0.5)
            >>> mesh.cell_groups["steel"].tolist()
            [2, 3]
        """

        def mark(whole: Mesh) -> Array:
            whole.cell_groups.define(name, chosen := _select(predicate, whole.cells.centroid))
            return chosen

        self.cell_groups.define(name, self.from_whole(mark, lambda all_, held: all_[held.cells]))

    def mark_facets(self, name: GroupKey, predicate: Callable[[Array], ArrayLike]) -> None:
        """Make or replace a group of facets, chosen by their centroids. Interior facets count too.

        Args:
            name: the name or number of the group.
            predicate: maps the centroids x, of shape (dim, facets), to a truth value for each.

        Example:
            >>> mesh = UnitSquareMesh(2, 3)
            >>> mesh.mark_facets("interface", lambda x: np.isclose(x[0], 0.5))
            >>> len(mesh.facet_groups["interface"])
            3
        """

        def mark(whole: Mesh) -> Array:
            whole.facet_groups.define(name, chosen := _select(predicate, whole.facets.centroid))
            return chosen

        self.facet_groups.define(name, self.from_whole(mark, lambda all_, held: all_[held.facets]))

    def facet_mask(self, where: Where) -> Array:
        """Return a mask of the facets of some groups. "on_boundary" is the whole boundary."""
        keys = group_keys(where)
        groups = [key for key in keys if key != "on_boundary" or key in self.facet_groups]
        return self.facet_groups.mask(groups) | (self.on_boundary & (len(groups) < len(keys)))

    def first_boundary(self) -> UnrefinedBoundary:
        """Return the `unrefined_boundary`, or the mesh's own if it was never refined."""
        return self.unrefined_boundary or self.present_boundary()

    def present_boundary(self) -> UnrefinedBoundary:
        """Return the boundary and the interfaces as they are now."""
        return UnrefinedBoundary.of(
            self.cells, self.facets, self.on_boundary | self.on_interfaces()
        )

    def on_interfaces(self) -> Array:
        """Return True for the interior facets on the border of a cell group, or in an entity."""
        memberships = np.zeros(self.num_cells, np.uint64)
        groups = self.cell_groups.values()
        for label, members in zip(scramble(np.arange(len(groups))), groups, strict=True):
            memberships[members] += label
        is_border = np.not_equal(*memberships[self.facet_cells])
        return (is_border | (self.facet_entities > 0)) & ~self.on_boundary

    def outward_faces(self) -> Ragged:
        """Return the loop of vertices of each side, counter-clockwise when seen from outside."""
        return self.facets.vertices.take(self.cell_facets.values).reversed(self.facet_signs < 0)

    def _cells_of_facets(self, labels: Array) -> Array:
        facets, cells = self.cell_facets.values, self.cell_facets.owners
        sides = np.full((2, self.num_facets), -1)
        side = (self.facet_signs < 0).astype(np.int64)
        sides[side, facets] = cells
        lost = np.flatnonzero(sides[side, facets] != cells)
        if len(lost):
            pair = labels[[cells[lost[0]], sides[side[lost[0]], facets[lost[0]]]]]
            raise MeshError(
                f"Cells {pair[0]} and {pair[1]} overlap: they lie on the same side of their common "
                "facet, so one is inverted. Untangle or smooth the mesh there."
            )
        low, high = sides.min(axis=0), sides.max(axis=0)
        return np.stack([np.where(low < 0, high, low), np.where(low < 0, low, high)])


def build_mesh(data: MeshData, curved: bool = True, warns_of_cracks: bool = True) -> Mesh:
    """Connect the cells of `data`, give them their shape, and attach its groups."""
    points, cells, faces = data.points, data.cells, []
    if curved and data.unread:
        warn(
            f"Only the corners of the cells ({', '.join(data.unread)}) are read, so curved "
            "faces become flat. Save the mesh with order 2, or pass curved=False."
        )
    if curved and data.high_order:
        points = parse_points(points)
        nodes = _used_nodes(data, points)
        points = in_own_plane(points, nodes) if data.cells.dim == 2 else points
        faces = curved_faces(points, data.high_order)
    if faces:  # each becomes one facet, even if its corners are not in a plane
        cells = replace(cells, curved_faces=np.concatenate([some.keys for some in faces]))
    mesh = Mesh(points, cells)
    if warns_of_cracks:
        warn_of_cracks(mesh)
    mesh.is_first_order = not (curved and data.high_order)
    if faces:
        bend(mesh, patches_of(faces, mesh.facets, mesh.face_keys, mesh.facet_cells))
    for key, members in data.cell_groups.items():
        mesh.cell_groups.define(key, mesh._cell_of_input[members])
    for name, (rows, values) in data.cell_data.items():
        mesh.cell_data[name] = _for_all_cells(mesh._cell_of_input[rows], values, mesh.num_cells)
    for key, members in facet_groups(data, mesh.facets, mesh.face_keys):
        mesh.facet_groups.define(key, members)
    mesh.point_groups = point_groups(data, mesh.points)
    mesh.line_groups = line_groups(data, mesh.points, curved)
    if data.entities:
        _attach_entities(mesh, data.entities)
    return mesh


def _attach_entities(mesh: Mesh, entities: FileEntities) -> None:
    solids = np.zeros(mesh.num_cells, np.int64)
    solids[mesh._cell_of_input] = entities.of_cells
    is_outline = mesh.on_boundary | np.not_equal(*solids[mesh.facet_cells])
    mesh.facet_entities = facet_entities(entities, mesh.facets, mesh.face_keys, is_outline)
    if entities.are_cell_groups:
        mesh.cell_groups.define_by_number(solids)
    if entities.are_facet_groups:
        # A support takes facets, lines and points alike, so their physical numbers must prevail.
        taken = [key for key in (*mesh.point_groups, *mesh.line_groups) if isinstance(key, int)]
        mesh.facet_groups.define_by_number(
            mesh.facet_entities * ~np.isin(mesh.facet_entities, taken)
        )


def _for_all_cells(cells: Array, values: Array, count: int) -> Array:
    """Return a table with a row for each cell, which is NaN for cells without values."""
    table = np.zeros((count, *values.shape[1:]), values.dtype)
    if not np.bincount(cells, minlength=count).all():
        table = np.full(table.shape, np.nan)
    table[cells] = values
    return table


def bend(mesh: Mesh, patches: Patches) -> None:
    """Give a new, straight mesh its curved facets."""
    shape = CurvedShape(patches, mesh.cells, mesh.cell_facets, mesh.facet_signs)
    mesh.set_shape(untangled(shape, are_mapped=not mesh.is_first_order))


def _used_nodes(data: MeshData, points: Array) -> Array:
    vertices = _used_vertices(data.cells, points)
    nodes = np.concatenate([vertices, *(block.table.ravel() for block in data.high_order)])
    if len(outside := nodes[(nodes < 0) | (nodes >= len(points))]):
        raise MeshError(f"A cell uses node {outside[0]}, out of range for {len(points)} points.")
    return np.flatnonzero(np.bincount(nodes))


def _used_vertices(cells: CellList, points: Array) -> Array:
    corners = cells.corners
    if cells.dim > points.shape[1]:
        raise MeshError("The cells are solids, but the points have only two coordinates.")
    outside = np.flatnonzero((corners.values < 0) | (corners.values >= len(points)))
    if len(outside):
        raise MeshError(
            f"Cell {corners.owners[outside[0]]} uses vertex {corners.values[outside[0]]}, which is "
            f"out of range: the points are numbered from 0 to {len(points) - 1}."
        )
    few = np.flatnonzero(corners.sizes <= cells.dim)
    if len(few):
        raise MeshError(
            f"Cell {few[0]} has zero size: it has {corners.sizes[few[0]]} distinct vertices, and a "
            f"{cells.dim}D cell needs {cells.dim + 1}. A mesh of lines cannot be used."
        )
    return np.flatnonzero(np.bincount(corners.values))


def _select(predicate: Callable[[Array], ArrayLike], centroids: Array) -> Array:
    chosen = np.asarray(predicate(centroids.copy()))
    if chosen.dtype != bool or chosen.shape not in ((), centroids.shape[1:]):
        raise MeshError(
            f"The marker must return one truth value for each of the {centroids.shape[1]} points, "
            f"as `lambda x: x[0] < 0.5` does; it returned {chosen.dtype} of shape {chosen.shape}."
        )
    return np.broadcast_to(chosen, centroids.shape[1:])
