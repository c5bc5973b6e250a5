"""The contents of a mesh file or of a meshio mesh, before the cells are connected."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gwgform.arrays import Array, Ragged, by_value, offsets_of
from gwgform.errors import MeshError, warn
from gwgform.mesh.file_entities import FileEntities
from gwgform.mesh.geometry.curved.cell_types import HIGHEST_ORDER, CellType, known_types
from gwgform.mesh.geometry.curved.faces import HighOrderCells
from gwgform.mesh.topology.cell_list import CellList, polygons, polyhedra_from_lists, solids
from gwgform.mesh.topology.cell_table import SHAPES, CellShape
from gwgform.mesh.topology.groups import GroupKey, normal_key

if TYPE_CHECKING:
    import meshio

_MESHIO_SHAPES = {shape.meshio: shape for shape in SHAPES.values()}
# Integer arrays that never mark regions, and words in the names of those that do.
_BOOKKEEPING = ("gmsh:geometrical",)
_MARKER_WORDS = ("physical", "material", "region", "domain", "tag", "marker", "ref", "group")
# An array of floats marks them only if its name has one of those words or matches this.
_ID_WORDS = r"(?i:mat|label|attribute|zone|part|block|entity|(\b|_)ids?\b)|[a-z]I[dD]s?\b"
# The nodes on a collapsed edge coincide, so that only rounding tells which order fits them better.
_ROUNDING = 1e-6


@dataclass
class MeshData:
    """Points and cells, with cell groups as cell numbers and facet groups as vertex loops.

    `high_order` has all nodes of the cells that have more than corners. `unread` names the types
    of such cells of which only the corners are known. `cell_data` has, by name, some cells and a
    row of values for each. `node_sets` become facet groups, and `point_groups` do not. A line group
    has the ends and the middle of each line, or its first end again. `unnamed_facets` are the
    elements one dimension lower that are in no group. Only Gmsh files have `entities`.
    """

    points: Array
    cells: CellList
    cell_groups: dict[GroupKey, Array] = field(default_factory=dict)
    facet_groups: dict[GroupKey, Ragged] = field(default_factory=dict)
    high_order: list[HighOrderCells] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    cell_data: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    node_sets: dict[GroupKey, Array] = field(default_factory=dict)
    point_groups: dict[GroupKey, Array] = field(default_factory=dict)
    line_groups: dict[GroupKey, Array] = field(default_factory=dict)
    unnamed_facets: Ragged = field(default_factory=lambda: Ragged.from_lists([]))
    entities: FileEntities | None = None


class ElementBlock(NamedTuple):
    """Elements of one type in a file. `corners` is a table, ragged loops or a `CellList`.

    For elements with further nodes, `shape` holds those, or just a name if their order is unknown.
    """

    dim: int
    corners: Any
    shape: HighOrderCells | str | None = None
    middles: Array | None = None  # of lines with three nodes

    def loops(self) -> Ragged:
        """Return a row of corners for each element."""
        corners = self.corners.corners if isinstance(self.corners, CellList) else self.corners
        if isinstance(corners, Ragged):
            return corners
        return Ragged.from_table(corners.astype(np.int64, copy=False))


def block_of(shape: CellShape, table: Array, kind: CellType | None, name: str) -> ElementBlock:
    """Return the elements of a table (elements, nodes) that starts with their corners."""
    corners = table[:, : shape.corners]
    if shape.dim < 2 or table.shape[1] <= shape.corners:
        middles = table[:, 2] if (shape.dim, table.shape[1]) == (1, 3) else None
        return ElementBlock(shape.dim, corners, None, middles)
    nodes = HighOrderCells(kind, table.astype(np.int64, copy=False)) if kind else name
    return ElementBlock(shape.dim, corners, nodes)


Membership = tuple[GroupKey, int, Array]  # a group, a block, and the group's elements in it
Values = tuple[str, int, Array, Array]  # a name, a block, some of its elements, and their values


def from_blocks(
    points: Array,
    blocks: Sequence[ElementBlock],
    memberships: Iterable[Membership],
    values: Iterable[Values] = (),
) -> MeshData:
    """Make cells of the elements of the highest dimension, and only groups of the lower ones."""
    dim = max((block.dim for block in blocks if len(block.corners)), default=-1)
    if dim < 2:
        raise MeshError(
            f"The mesh has {'only lines (curves) or points and ' if dim >= 0 else ''}no 2D or 3D "
            "cells. Gmsh saves only what is in a physical group: put the surface or volume in one."
        )
    starts = offsets_of(np.array([len(block.corners) * (block.dim == dim) for block in blocks]))
    cell_groups, facet_groups = defaultdict(list), defaultdict(list)
    point_groups, line_groups, named = defaultdict(list), defaultdict(list), set()
    loops = {i: block.loops() for i, block in enumerate(blocks) if block.dim == dim - 1}
    for key, index, members in memberships:
        key, block = normal_key(key), blocks[index]
        if not len(members):
            continue
        named.add(index)
        if block.dim == dim:
            cell_groups[key].append(starts[index] + members)
        elif block.dim == dim - 1:
            facet_groups[key].append(loops[index].take(members))
        elif block.dim == 1:
            middles = block.corners[:, 0] if block.middles is None else block.middles
            line_groups[key].append(np.c_[block.corners[members], middles[members]])
        elif block.dim == 0:
            point_groups[key].append(block.corners[members].ravel())
    shapes = [block.shape for block in blocks if block.dim == dim and len(block.corners)]
    return MeshData(
        points,
        CellList.join([_cells(b) for b in blocks if b.dim == dim and len(b.corners)]),
        {key: np.concatenate(members) for key, members in cell_groups.items()},
        {key: Ragged.join(members) for key, members in facet_groups.items()},
        [shape for shape in shapes if isinstance(shape, HighOrderCells)],
        sorted({shape for shape in shapes if isinstance(shape, str)}),
        _cell_data(
            (name, starts[i] + some, its) for name, i, some, its in values if blocks[i].dim == dim
        ),
        point_groups={key: np.concatenate(parts) for key, parts in point_groups.items()},
        line_groups={key: np.concatenate(parts) for key, parts in line_groups.items()},
        unnamed_facets=Ragged.join([rows for i, rows in loops.items() if i not in named]),
    )


def _cell_data(parts: Iterable[tuple[str, Array, Array]]) -> dict[str, tuple[Array, Array]]:
    cells, tables = defaultdict(list), defaultdict(list)
    for name, some, values in parts:
        if len(some) and values.dtype.kind in "biuf":
            cells[name].append(some)
            tables[name].append(values[:, 0] if values.shape[1:] == (1,) else values)
    return {name: (np.concatenate(cells[name]), np.concatenate(tables[name])) for name in cells}


def values_by_block(cell_data: Mapping[str, Sequence[Array]], first: int = 0) -> Iterator[Values]:
    """Yield the values of arrays that have a part for each element block from the `first` on."""
    for name, parts in cell_data.items():
        for index, part in enumerate(parts, first):
            yield name, index, np.arange(len(part)), np.asarray(part)


def from_meshio(mesh: meshio.Mesh) -> MeshData:
    """Return the cells of a `meshio.Mesh`, with groups from its cell sets and integer cell data."""
    if not hasattr(mesh, "cell_sets"):
        raise MeshError(
            f"Mesh.from_meshio takes a meshio.Mesh, not {mesh!r}. For a path use read_mesh."
        )
    blocks = [_meshio_block(block, mesh.points) for block in mesh.cells]
    sets = [
        (name, index, np.asarray(members, dtype=np.int64))
        for name, selections in mesh.cell_sets.items()
        for index, members in enumerate(selections)
        if not str(name).startswith("gmsh:") and members is not None and len(members)
    ]
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    numbered = with_names(numbered_groups(mesh.cell_data, names), blocks, names)
    data = from_blocks(mesh.points, blocks, [*sets, *numbered], values_by_block(mesh.cell_data))
    data.node_sets = {name: np.asarray(its, np.int64) for name, its in mesh.point_sets.items()}
    return data


def _meshio_block(cells: meshio.CellBlock, points: Array) -> ElementBlock:
    stem = cells.type.rstrip("0123456789")
    if stem not in (*_MESHIO_SHAPES, "polygon", "polyhedron"):
        raise MeshError(f"Cells of type {cells.type!r} are unknown. Save with linear cells.")
    if len(cells.data) == 0:
        return ElementBlock(-1, [])
    if stem == "polyhedron":
        return ElementBlock(3, polyhedra_from_lists(cells.data))
    if stem == "polygon":
        return ElementBlock(2, np.asarray(cells.data))
    return block_in_known_order(_MESHIO_SHAPES[stem], np.asarray(cells.data), points, cells.type)


def block_in_known_order(
    shape: CellShape, table: Array, points: Array, name: str, highest: int = HIGHEST_ORDER
) -> ElementBlock:
    """Return the elements of a format whose writers disagree on the order of the further nodes."""
    kinds = [kind for kind in known_types(shape, table.shape[1]) if kind.order <= highest]
    return block_of(shape, table, best_fit(kinds, table, points), name)


def best_fit(kinds: Sequence[CellType], table: Array, points: Array) -> CellType | None:
    """Return the layout that puts the nodes nearest to their places in the straight cells.

    It is None if exchanging two nodes would fit better still, since the order is then unknown.
    """
    if not kinds or not len(table):
        return None
    sample = table[:: 1 + len(table) // 1000].astype(np.int64)
    nodes = np.take(np.asarray(points, float), sample, axis=0, mode="clip")
    nodes = nodes - nodes[:, :1]

    def misfit(kind: CellType) -> float:
        places = kind.node_weights() @ nodes[:, : kind.corners]
        return np.linalg.norm(nodes[:, : places.shape[1]] - places, axis=2).sum()

    best = min(kinds, key=misfit)
    places = (best.node_weights() @ nodes[:, : best.corners])[:, best.corners :]
    further = nodes[:, best.corners : best.corners + places.shape[1]]
    # Exchanging the nodes i and j adds 2 (x_i - x_j) . (p_i - p_j) to the squared misfit.
    products = np.tensordot(further, places, axes=([0, 2], [0, 2]))
    own = products.diagonal()
    added = own[:, None] + own - products - products.T
    return None if added.min() < -_ROUNDING * added.max() else best


def marker_array(cell_data: Mapping[str, Sequence[Array]]) -> str | None:
    """Return the name of the array of whole numbers that marks regions, if there is one."""
    integers = [
        name
        for name, parts in cell_data.items()
        if name not in _BOOKKEEPING
        and not name.startswith("vtk")
        and all(part.dtype.kind in "iu" and part.size == len(part) for part in parts)
    ]
    if not integers:
        likely = (name for name in cell_data if _is_marker(name) or re.search(_ID_WORDS, name))
        integers = [n for n in likely if n[:3] != "vtk" and all(map(_is_whole, cell_data[n]))]
    if not integers:
        return None
    marked = [name for name in integers if _is_marker(name)]
    chosen = (marked or integers)[0]
    if len(marked or integers) > 1:
        warn(f"The mesh has the integer cell arrays {integers}; {chosen!r} gives the groups.")
    return chosen


def numbered_groups(
    cell_data: Mapping[str, Sequence[Array]], named: Iterable[tuple[int, int]] = ()
) -> Iterator[Membership]:
    """Yield a group for each value of the `marker_array`.

    Gmsh's physical number 0 means "in no group", unless it is among the dimensions and numbers
    that are `named`.
    """
    if (chosen := marker_array(cell_data)) is None:
        return
    keeps_zero = chosen != "gmsh:physical" or any(number == 0 for _, number in named)
    for index, part in enumerate(cell_data[chosen]):
        values = np.abs(part.ravel()) if chosen == "gmsh:physical" else part.ravel()
        for tag, members in by_value(values.astype(np.int64, copy=False)):
            if tag != 0 or keeps_zero:
                yield tag, index, members


def with_vertex_markers(data: MeshData, markers: Array) -> MeshData:
    """Add a node set for each marker. Unmarked vertices form the point group 0, without facets."""
    node_sets: dict[GroupKey, Array] = dict(by_value(markers))
    unmarked: dict[GroupKey, Array] = {0: node_sets.pop(0)} if 0 in node_sets else {}
    return replace(data, node_sets=node_sets, point_groups=unmarked if node_sets else {})


def _is_marker(name: str) -> bool:
    return any(word in name.lower() for word in _MARKER_WORDS)


def _is_whole(part: Array) -> bool:
    is_plain = part.dtype.kind == "f" and part.size == len(part) and (np.abs(part) < 2**31).all()
    return bool(is_plain and (part % 1 == 0).all())


def with_names(
    memberships: Iterable[Membership],
    blocks: Sequence[ElementBlock],
    names: Mapping[tuple[int, int], str],
) -> Iterator[Membership]:
    """Yield each group under its number and its name. `names` is by dimension and number."""
    for tag, index, members in memberships:
        yield tag, index, members
        if isinstance(tag, int) and (blocks[index].dim, tag) in names:
            yield names[blocks[index].dim, tag], index, members


def _cells(block: ElementBlock) -> CellList:
    if isinstance(block.corners, CellList):
        return block.corners
    return polygons(block.loops()) if block.dim == 2 else solids(block.corners)
