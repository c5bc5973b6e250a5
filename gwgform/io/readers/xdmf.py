"""XDMF files, with their arrays inline or in HDF5.

Meshio takes one grid only, reads inline numbers in single precision and needs h5py even for those.
Here, further grids on the same points mark cells and facets, as FEniCSx writes them.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError
from gwgform.io.readers.unpacking import Allowance
from gwgform.io.readers.via_meshio import check_claim
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    Values,
    block_in_known_order,
    from_blocks,
    numbered_groups,
    values_by_block,
)

# Dimension and corners, by the beginning of a topology's name ("Tet_10", "Tetrahedron").
_TOPOLOGIES = {
    "polyvertex": (0, 1),
    "polyline": (1, 2),
    "edge": (1, 2),
    "tri": (2, 3),
    "quad": (2, 4),
    "polygon": (2, None),
    "tet": (3, 4),
    "pyr": (3, 5),
    "wedge": (3, 6),
    "hex": (3, 8),
}
# The cells of a mixed table, with their numbers of nodes.
_MIXED = {
    **{1: ("polyvertex", None), 2: ("polyline", None), 3: ("polygon", None), 34: ("edge", 3)},
    **{4: ("tri", 3), 36: ("tri", 6), 5: ("quad", 4), 37: ("quad", 8), 35: ("quad", 9)},
    **{6: ("tet", 4), 38: ("tet", 10), 7: ("pyr", 5), 39: ("pyr", 13)},
    **{8: ("wedge", 6), 40: ("wedge", 15), 41: ("wedge", 18)},
    **{9: ("hex", 8), 48: ("hex", 20), 49: ("hex", 24), 50: ("hex", 27)},
}


def read_xdmf(content: bytes, folder: Path) -> MeshData:
    root = ElementTree.fromstring(content.lstrip())
    geometries = root.findall(".//Geometry/DataItem")
    if not geometries:
        raise MeshError("It has no Geometry, so it holds no mesh.")
    if (
        len({"".join(item.itertext()).strip() for item in geometries if not item.get("Reference")})
        > 1
    ):
        raise MeshError("It holds several meshes. Save the one that is meant to a file of its own.")
    points = _array(geometries[0], folder)
    blocks: list[ElementBlock] = []
    memberships: list[Membership] = []
    values: list[Values] = []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        own = _blocks(topology, points, folder)
        ends = np.cumsum([len(block.corners) for block in own])
        cell_data = {
            attribute.get("Name", ""): np.split(_array(attribute[0], folder), ends[:-1])
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        if any(sum(map(len, parts)) != ends[-1] for parts in cell_data.values()):
            raise MeshError("It is damaged: a cell attribute does not have a value for each cell.")
        memberships += [(key, len(blocks) + i, its) for key, i, its in numbered_groups(cell_data)]
        values += values_by_block(cell_data, len(blocks))
        blocks += own
    return from_blocks(points, blocks, memberships, values)


def _blocks(topology: ElementTree.Element, points: Array, folder: Path) -> list[ElementBlock]:
    name = topology.get("TopologyType") or topology.attrib["Type"]
    table = _array(topology[0], folder).astype(np.int64)
    if name.lower() == "mixed":
        return [_block(name, rows, points) for name, rows in _mixed(table.ravel())]
    if table.ndim != 2:
        in_name = re.search(r"\d+$", name)
        width = topology.get("NodesPerElement") or (in_name[0] if in_name else _shape(name)[1])
        table = table.reshape(-1, int(width or 0))
    return [_block(name, table, points)]


def _shape(name: str) -> tuple[int, int | None]:
    for start, shape in _TOPOLOGIES.items():
        if name.lower().startswith(start):
            return shape
    raise MeshError(f"The XDMF topology {name!r} is not supported. Save the mesh as .vtu.")


def _block(name: str, table: Array, points: Array) -> ElementBlock:
    dim, corners = _shape(name)
    if corners is None:
        return ElementBlock(dim, table)
    return block_in_known_order(dim, corners, table, points, name, highest=2)


def _mixed(stream: Array) -> Iterator[tuple[str, Array]]:
    """Runs of equal cells. Each stands behind its type, and a line or polygon behind its length."""
    numbers, position, cells = stream.tolist(), 0, []
    while position < len(numbers):
        if numbers[position] not in _MIXED:
            raise MeshError(
                f"The XDMF cell type {numbers[position]} is not supported. Save as .vtu."
            )
        name, size = _MIXED[numbers[position]]
        start = position + 1 + (size is None)
        size = max(numbers[position + 1], 1) if size is None else size
        cells.append((name, size, start))
        position = start + size
    for (name, size), run in groupby(cells, key=lambda cell: cell[:2]):
        yield name, stream[np.add.outer([start for *_, start in run], np.arange(size))]


def _array(item: ElementTree.Element, folder: Path) -> Array:
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    shape = [int(n) for n in item.attrib["Dimensions"].split()]
    if storage == "XML":
        is_whole = "Int" in item.get("DataType", "") + item.get("NumberType", "")
        words = text.split()
        check_claim(int(np.prod(shape, dtype=object)), "numbers", len(words))
        return np.array(words, dtype=np.int64 if is_whole else float).reshape(shape)
    if storage != "HDF":
        raise MeshError(f"XDMF data in format {storage!r} are not supported. Save as HDF or XML.")
    try:
        import h5py
    except ImportError as error:
        raise MeshError(
            "Its data are in HDF5, which needs h5py: pip install 'gwgform[xdmf]'"
        ) from error
    name, _, dataset = text.rpartition(":")
    with (folder / name).open("rb") as file, h5py.File(file) as store:
        Allowance((folder / name).stat().st_size).spend(store[dataset].nbytes)
        return store[dataset][()]
