"""XDMF files, with their arrays inline or in HDF5.

Meshio takes one grid only, reads inline numbers in single precision and needs h5py even for those.
Here, further grids on the same points mark cells and facets, as FEniCSx writes them.
"""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError
from gwgform.io.via_meshio import check_claim
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    from_blocks,
    meshio_blocks,
    numbered_groups,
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
    blocks: list[ElementBlock] = []
    memberships: list[Membership] = []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        own = _blocks(topology, folder)
        ends = np.cumsum([len(block.corners) for block in own])
        cell_data = {
            attribute.get("Name", ""): np.split(_array(attribute[0], folder), ends[:-1])
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        if any(sum(map(len, parts)) != ends[-1] for parts in cell_data.values()):
            raise MeshError("It is damaged: a cell attribute does not have a value for each cell.")
        memberships += [(key, len(blocks) + i, its) for key, i, its in numbered_groups(cell_data)]
        blocks += own
    return from_blocks(_array(geometries[0], folder), blocks, memberships)


def _blocks(topology: ElementTree.Element, folder: Path) -> list[ElementBlock]:
    name = topology.get("TopologyType") or topology.attrib["Type"]
    table = _array(topology[0], folder).astype(np.int64)
    if name.lower() == "mixed":
        from meshio.xdmf.common import translate_mixed_cells

        return meshio_blocks(translate_mixed_cells(table.ravel()))
    for start, (dim, corners) in _TOPOLOGIES.items():
        if name.lower().startswith(start):
            width = table.shape[1] if table.ndim == 2 else topology.get("NodesPerElement", corners)
            return [ElementBlock(dim, table.reshape(-1, int(width or 0))[:, :corners])]
    raise MeshError(f"The XDMF topology {name!r} is not supported. Save the mesh as .vtu.")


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
        return store[dataset][()]
