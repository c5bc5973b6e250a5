"""Exodus II, in classic netCDF or in HDF5: blocks, side sets, node sets and element sets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from gwgform.arrays import Array, Ragged, offsets_of
from gwgform.errors import MeshError, warn
from gwgform.io.readers.text import decode, padded_name
from gwgform.io.readers.unpacking import open_hdf5
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    block_in_known_order,
    by_value,
    from_blocks,
)
from gwgform.mesh.topology.groups import GroupKey

# Dimension and corners, by the first letters of the type.
_TYPES = {
    **dict.fromkeys(("SPH", "CIR", "POI"), (0, 1)),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "LIN"), (1, 2)),
    **{"TRI": (2, 3), "QUA": (2, 4), "SHE": (2, 4)},
    **{"TET": (3, 4), "PYR": (3, 5), "WED": (3, 6), "HEX": (3, 8)},
}
# The sides 1, 2, ... of the solids.
_FACES = {
    4: [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    5: [[0, 1, 4], [1, 2, 4], [2, 3, 4], [0, 4, 3], [0, 3, 2, 1]],
    6: [[0, 1, 4, 3], [1, 2, 5, 4], [0, 3, 5, 2], [0, 2, 1], [3, 4, 5]],
    8: [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}
_AS_IN_VTK = {
    (8, 27): [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20],
    (6, 18): [*range(9), *range(12, 15), *range(9, 12), 15, 16, 17],
}


def read_exodus(content: bytes, path: Path) -> MeshData:
    arrays, types = _contents(content)
    if "coord" in arrays:
        points = arrays["coord"].T.astype(float)
    elif "coordx" in arrays:
        points = np.transpose([arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays])
    else:
        raise MeshError("It is a netCDF file, but not an Exodus mesh: it has no coordinates.")
    if "el_blk_ids_global" in arrays:
        warn(f"{path.name} is one piece of a decomposed mesh. Join the pieces with epu.")
    blocks: list[ElementBlock] = []
    memberships: list[Membership] = []
    are_shells = []
    for number, keys in _sets(arrays, "eb", ("connect", "facconn")):
        name = types[number].upper()
        block = _block(name, number, arrays, points.astype(float))
        memberships += [(key, len(blocks), np.arange(len(block.corners))) for key in keys]
        blocks.append(block)
        are_shells.append("SHELL" in name or (name[:3] == "TRI" and points.shape[1] == 3))

    dim = max((block.dim for block in blocks), default=0)
    starts = offsets_of(np.array([len(block.corners) for block in blocks]))

    def by_block(elements: Array) -> Iterator[tuple[int, Array, Array]]:
        for index, some in by_value(starts.searchsorted(elements - 1, "right") - 1):
            yield index, some, elements[some] - 1 - starts[index]

    for number, keys in _sets(arrays, "els", ("elem_els",)):
        for index, _, rows in by_block(arrays[f"elem_els{number}"]):
            memberships += [(key, index, rows) for key in keys]
    for number, keys in _sets(arrays, "ss", ("elem_ss",)):
        for index, some, rows in by_block(arrays[f"elem_ss{number}"]):
            for side, its in by_value(arrays[f"side_ss{number}"][some]):
                if blocks[index].dim >= 2 and not (are_shells[index] and side <= 2):
                    memberships += [(key, len(blocks), np.arange(len(its))) for key in keys]
                    blocks.append(_sides(blocks[index], rows[its], side, are_shells[index]))
                elif blocks[index].dim < dim:  # these elements are sides themselves
                    memberships += [(key, index, rows[its]) for key in keys]
                else:
                    warn(f"The side set {keys[-1]!r} has faces of flat cells, which are left out.")
    for what, name in (("face_fs", "face sets"), ("edge_es", "edge sets")):
        if f"{what}1" in arrays:
            warn(f"The {name} of the Exodus file are not read. Use side sets or node sets.")
    node_sets = {
        key: arrays[f"node_ns{number}"].astype(np.int64) - 1
        for number, keys in _sets(arrays, "ns", ("node_ns",))
        for key in keys
    }
    return replace(from_blocks(points, blocks, memberships), node_sets=node_sets)


def _contents(content: bytes) -> tuple[dict[str, Array], dict[int, str]]:
    """The arrays that are not results, and the type of each block by its number."""
    if content.startswith(b"CDF\x05"):
        raise MeshError("It is netCDF in the CDF-5 form. Convert it: nccopy -k 4 old.exo new.exo")
    if content.startswith(b"CDF"):
        from scipy.io import netcdf_file  # slow to import

        with netcdf_file(BytesIO(content)) as file:
            found = {k: (v.data, getattr(v, "elem_type", None)) for k, v in file.variables.items()}
    else:
        with open_hdf5(content, reads_all=True) as store:
            wanted = (k for k in store if not k.startswith(("vals_", "num_", "len_")))
            found = {k: (store[k][()], store[k].attrs.get("elem_type")) for k in wanted}
    types = {
        int(name[7:]): (kind if isinstance(kind, str) else decode(kind)).strip("\0 ")
        for name, (_, kind) in found.items()
        if kind is not None and name.startswith(("connect", "facconn"))
    }
    return {name: array for name, (array, _) in found.items()}, types


def _sets(
    arrays: dict[str, Any], prefix: str, tables: tuple[str, ...]
) -> Iterator[tuple[int, list[GroupKey]]]:
    """The number in the file of each that is not empty, and its identifier and name."""
    names = arrays.get(f"{prefix}_names")
    for index, identifier in enumerate(arrays.get(f"{prefix}_prop1", np.zeros(0)).tolist()):
        name = "" if names is None else padded_name(names[index])
        if any(f"{table}{index + 1}" in arrays for table in tables):
            yield index + 1, [identifier, name] if name else [identifier]


def _block(name: str, number: int, arrays: dict[str, Array], points: Array) -> ElementBlock:
    if name[:3] not in (*_TYPES, "NSI"):
        raise MeshError(f"Its elements of type {name} are not supported. Save the mesh as .vtu.")
    table = arrays[f"connect{number}"].astype(np.int64) - 1
    if name == "NSIDED":
        return ElementBlock(2, Ragged.from_sizes(table.ravel(), arrays[f"ebepecnt{number}"]))
    dim, corners = _TYPES[name[:3]]
    if name[:3] == "SHE" and table.shape[1] in (2, 3, 6, 7):
        dim, corners = (1, 2) if points.shape[1] == 2 else (2, 3)
    table = table[:, _AS_IN_VTK.get((corners, table.shape[1]), slice(None))]
    return block_in_known_order(dim, corners, table, points, name, highest=2)


def _sides(block: ElementBlock, rows: Array, side: int, is_shell: bool) -> ElementBlock:
    """A shell's first two sides are its faces, and its edges come after them."""
    if block.dim == 3:
        return ElementBlock(2, block.corners[rows][:, _FACES[block.corners.shape[1]][side - 1]])
    is_ragged = isinstance(block.corners, Ragged)
    loops = block.corners.take(rows) if is_ragged else Ragged.from_table(block.corners[rows])
    firsts = loops.starts + side - 1 - 2 * is_shell
    return ElementBlock(1, np.c_[loops.values[firsts], loops.values[loops.following[firsts]]])
