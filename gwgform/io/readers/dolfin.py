"""DOLFIN's XML, with the markers inside it and in the files that dolfin-convert puts beside it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError, warn
from gwgform.io.readers.text import Labels, beside, content_of
from gwgform.mesh.mesh_data import ElementBlock, Membership, MeshData, by_value, from_blocks

# The dimension, and the corners in our order.
_CELLS = {
    "triangle": (2, [0, 1, 2]),
    "tetrahedron": (3, [0, 1, 2, 3]),
    "quadrilateral": (2, [0, 1, 3, 2]),
    "hexahedron": (3, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_UNMARKED = 2**31 - 1  # and more


def read_dolfin(content: bytes, path: Path) -> MeshData:
    root = ElementTree.fromstring(content.lstrip())
    if (mesh := root.find("mesh")) is None:
        raise MeshError("It is a DOLFIN file without a mesh. Read the mesh's file beside it.")
    if (name := mesh.get("celltype", "")) not in _CELLS:
        raise MeshError(f"Its cells are of type {name!r}; only 2D and 3D cells can be used.")
    dim, corners = _CELLS[name]
    points = _rows(mesh, "vertices", "xyz"[: int(mesh.get("dim", dim))], float)
    cells = _rows(mesh, "cells", [f"v{i}" for i in range(len(corners))], np.int64)
    blocks = [ElementBlock(dim, cells[:, corners])]
    stem, markers = path.name.partition(".xml")[0].partition(".XML")[0], [root]
    for ending in ("_physical_region.xml", "_facet_region.xml"):
        if (other := beside(path.parent, stem + ending)).exists():
            markers.append(ElementTree.fromstring(content_of(other).lstrip()))
    for array in mesh.findall("data/array") + mesh.findall("data/data_entry/array"):
        warn(f"The array {array.get('name', '')!r} in the <data> of the mesh is not read.")

    memberships: list[Membership] = []
    for own_dim, items in (found for tree in markers for found in _marker_lists(tree)):
        values = np.array([min(int(float(item.attrib["value"])), _UNMARKED) for item in items])
        is_local = "cell_index" in items[0].attrib
        places = _table(items, ["cell_index", "local_entity"] if is_local else ["index"], np.int64)
        is_marked = (values != _UNMARKED) & ((values != 0) | (own_dim == dim))
        values, places, index = values[is_marked], places[is_marked], 0
        if own_dim < dim:
            if len(corners) != dim + 1:
                warn(f"The markers of dimension {own_dim} are read on simplices only.")
                continue
            entities = _entities(cells, own_dim)
            table = entities[*places.T] if is_local else _numbered(entities, places[:, 0], dim)
            index, places = len(blocks), np.arange(len(table))[:, None]
            blocks.append(ElementBlock(own_dim, table))
        memberships += [(value, index, places[its, 0]) for value, its in by_value(values)]
    return from_blocks(points, blocks, memberships)


def _marker_lists(root: ElementTree.Element) -> Iterator[tuple[int, list[ElementTree.Element]]]:
    for element in root.iter():
        is_list = element.tag in ("mesh_value_collection", "mesh_function", "meshfunction")
        items = element.findall("value") + element.findall("entity") if is_list else []
        if items and "int" in element.get("type", "").replace("size_t", "int"):
            yield int(element.attrib["dim"]), items


def _entities(cells: Array, dim: int) -> Array:
    """(cells, entities, dim + 1), in UFC's order on the sorted vertices."""
    local = list(combinations(range(cells.shape[1]), dim + 1))
    return np.sort(cells, axis=1)[:, local[::-1] if dim else local]


def _numbered(entities: Array, wanted: Array, cell_dim: int) -> Array:
    """The entities with these numbers, which the file does not explain.

    Since 2017 DOLFIN sorts them, and before it numbered them as they came. The old way is taken
    only if it puts more of them on the boundary.
    """
    rows = entities.reshape(-1, entities.shape[2])
    distinct, firsts, counts = np.unique(rows, axis=0, return_index=True, return_counts=True)
    if wanted.max(initial=0) >= len(distinct):
        raise MeshError("The file of markers beside it is for another mesh: it has more facets.")
    as_they_came, is_facet = firsts.argsort()[wanted], rows.shape[1] == cell_dim
    is_old = is_facet and counts[as_they_came].sum() < counts[wanted].sum()
    return distinct[as_they_came if is_old else wanted]


def _rows(mesh: ElementTree.Element, section: str, names: str | list[str], dtype: type) -> Array:
    """By the index that each has."""
    items = mesh.findall(f"{section}/*")
    order = Labels(_table(items, ["index"], np.int64)[:, 0]).find(np.arange(len(items)))
    claimed = int(mesh.findall(section)[0].get("size", len(items)))
    if (order < 0).any() or claimed != len(items):
        raise MeshError(f"It is damaged: it claims {claimed} {section}, but holds others.")
    return _table(items, names, dtype)[order]


def _table(items: list[ElementTree.Element], names: str | list[str], dtype: type) -> Array:
    return np.array([[item.attrib[name] for item in items] for name in names], dtype).T
