"""Exodus II, in classic netCDF or in HDF5: blocks, side sets, node sets and element sets."""

import re
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, Ragged, by_value, offsets_of
from gwgform.errors import MeshError, warn
from gwgform.io.readers.set_names import kept_apart, with_node_sets
from gwgform.io.readers.text import decode, padded_name
from gwgform.io.readers.unpacking import Allowance, open_hdf5
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    block_in_known_order,
    from_blocks,
)
from gwgform.mesh.topology.cell_table import LINE, LOW_ORDER, SHAPES, TRIANGLE, parse_loops
from gwgform.mesh.topology.connect import among, keys_of
from gwgform.mesh.topology.groups import GroupKey

_SHAPES = {letters: shape for shape in SHAPES.values() for letters in shape.exodus}
_SHELL_FACES = 2  # the first sides of a shell are its faces, and its edges come after them
# The variables that describe the mesh. All others, such as results, are left in the file.
_MESH_ARRAYS = re.compile(
    r"coord[xyz]?|el_blk_ids_global|(eb|els|ss|ns)_(prop1|names)|face_fs1|edge_es1|"
    r"(connect|facconn|ebepecnt|elem_els|elem_ss|side_ss|node_ns)\d+"
)


class _Sides(NamedTuple):
    """The part of a side set that is the side with one `number` of some `rows` of one block."""

    keys: list[GroupKey]
    block: int
    rows: Array
    number: int


def read_exodus(content: bytes, path: Path) -> MeshData:
    arrays, types = _contents(content)
    if "coord" in arrays:
        points = arrays["coord"].T
    elif "coordx" in arrays:
        points = np.transpose([arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays])
    else:
        raise MeshError("It is a netCDF file, but not an Exodus mesh: it has no coordinates.")
    if "el_blk_ids_global" in arrays:
        warn(f"{path.name} is one piece of a decomposed mesh. Join the pieces with epu.")
    points = points.astype(float, copy=False)

    blocks: list[ElementBlock] = []
    of_blocks: list[Membership] = []
    type_names = []
    for number, keys in _sets(arrays, "eb", ("connect", "facconn")):
        type_names.append(types[number].upper())
        block = _block(type_names[-1], number, arrays, points)
        of_blocks += [(key, len(blocks), np.arange(len(block.corners))) for key in keys]
        blocks.append(block)
    starts = offsets_of(np.array([len(block.corners) for block in blocks]))
    of_element_sets = [
        (key, index, rows)
        for number, keys in _sets(arrays, "els", ("elem_els",))
        for index, _, rows in _by_block(arrays[f"elem_els{number}"], starts)
        for key in keys
    ]
    sides = [
        _Sides(keys, index, rows[its], side)
        for number, keys in _sets(arrays, "ss", ("elem_ss",))
        for index, some, rows in _by_block(arrays[f"elem_ss{number}"], starts)
        for side, its in by_value(arrays[f"side_ss{number}"][some])
    ]
    are_shells = _find_shells(type_names, blocks, sides, points.shape[1])
    of_side_sets = _side_sets(sides, blocks, are_shells)
    for first, name in (("face_fs1", "face sets"), ("edge_es1", "edge sets")):
        if first in arrays:
            warn(f"The {name} of the Exodus file are not read. Use side sets or node sets.")

    sets = {"side_set": of_side_sets, "block": of_blocks, "element_set": of_element_sets}
    data = from_blocks(points, blocks, kept_apart(sets, blocks, first_keeps_key=True))
    node_sets = {
        key: arrays[f"node_ns{number}"].astype(np.int64) - 1
        for number, keys in _sets(arrays, "ns", ("node_ns",))
        for key in keys
    }
    return with_node_sets(node_sets, data, "node_set", data.facet_groups)


def _by_block(elements: Array, starts: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield each block, the places of its elements in the list, and their rows in it."""
    if ((elements < 1) | (elements > starts[-1])).any():
        raise MeshError(f"It is damaged: a set has an element that is not among its {starts[-1]}.")
    for index, some in by_value(starts.searchsorted(elements - 1, "right") - 1):
        yield index, some, elements[some] - 1 - starts[index]


def _side_sets(
    sides: list[_Sides], blocks: list[ElementBlock], are_shells: list[bool]
) -> list[Membership]:
    """Return the side sets as groups, and append their faces and edges to the `blocks`."""
    dim = max((block.dim for block in blocks), default=0)
    memberships: list[Membership] = []
    for some in sides:
        block, is_shell = blocks[some.block], are_shells[some.block]
        if block.dim >= 2 and not (is_shell and some.number <= _SHELL_FACES):
            memberships += [(key, len(blocks), np.arange(len(some.rows))) for key in some.keys]
            blocks.append(_side_block(block, some, is_shell))
        elif block.dim < dim:  # these elements are sides themselves
            memberships += [(key, some.block, some.rows) for key in some.keys]
        else:
            warn(f"The side set {some.keys[-1]!r} has faces of flat cells, which are left out.")
    return memberships


def _find_shells(
    type_names: list[str], blocks: list[ElementBlock], sides: list[_Sides], space_dim: int
) -> list[bool]:
    """Tell for each block whether its sides are numbered as a shell's.

    Exodus takes every triangle with three coordinates for a shell. Some writers of flat meshes
    do not, so that is checked against the boundary.
    """
    are_named = ["SHELL" in name for name in type_names]
    as_specified = [
        is_named or (name[:3] == "TRI" and space_dim == 3)
        for name, is_named in zip(type_names, are_named, strict=True)
    ]
    in_doubt = [some for some in sides if as_specified[some.block] != are_named[some.block]]
    is_flat = all(block.dim < 3 for block in blocks)
    if not in_doubt or not is_flat or max(some.number for some in in_doubt) > 3:
        return as_specified

    cells = Ragged.join([block.loops() for block in blocks if block.dim == 2])
    edges = np.c_[cells.values, cells.successors]
    keys, counts = np.unique(keys_of(Ragged.from_table(edges)), return_counts=True)

    def are_on_boundary(is_shell: bool) -> bool:
        if is_shell and any(some.number <= _SHELL_FACES for some in in_doubt):
            return False
        found = [_side_block(blocks[some.block], some, is_shell).loops() for some in in_doubt]
        return bool(among(keys_of(Ragged.join(found)), keys[counts == 1]).all())

    if are_on_boundary(is_shell=True) or not are_on_boundary(is_shell=False):
        return as_specified
    warn(
        "The sides 1 to 3 of its triangles are taken as their edges, since the side sets then lie "
        "on the boundary. By Exodus's rule for three coordinates, 1 and 2 would be their faces. "
        "Check the groups, or save the mesh with two coordinates."
    )
    return are_named


def _contents(content: bytes) -> tuple[dict[str, Array], dict[int, str]]:
    """Return the arrays that are not results, and the type of each block by its number."""
    if content.startswith(b"CDF\x05"):
        raise MeshError("It is netCDF in the CDF-5 form. Convert it: nccopy -k 4 old.exo new.exo")
    if content.startswith(b"CDF"):
        from scipy.io import netcdf_file  # slow to import

        with netcdf_file(BytesIO(content)) as file:
            found = {k: (v.data, getattr(v, "elem_type", None)) for k, v in file.variables.items()}
    else:
        read = Allowance(len(content)).read
        with open_hdf5(content) as store:
            wanted = filter(_MESH_ARRAYS.fullmatch, store)
            found = {k: (read(store[k]), store[k].attrs.get("elem_type")) for k in wanted}
    types = {
        int(name[7:]): (kind if isinstance(kind, str) else decode(kind)).strip("\0 ")
        for name, (_, kind) in found.items()
        if kind is not None and name.startswith(("connect", "facconn"))
    }
    return {name: array for name, (array, _) in found.items()}, types


def _sets(
    arrays: dict[str, Array], prefix: str, tables: tuple[str, ...]
) -> Iterator[tuple[int, list[GroupKey]]]:
    """Yield for each set that is not empty its number in the file, and its identifier and name."""
    names = arrays.get(f"{prefix}_names")
    for index, identifier in enumerate(arrays.get(f"{prefix}_prop1", np.zeros(0)).tolist()):
        name = "" if names is None else padded_name(names[index])
        if any(f"{table}{index + 1}" in arrays for table in tables):
            yield index + 1, [identifier, name] if name else [identifier]


def _block(name: str, number: int, arrays: dict[str, Array], points: Array) -> ElementBlock:
    if name[:3] not in (*_SHAPES, "NSI"):
        raise MeshError(f"Its elements of type {name} are not supported. Save the mesh as .vtu.")
    table = arrays[f"connect{number}"].astype(np.int64) - 1
    if name == "NSIDED":
        return ElementBlock(2, Ragged.from_sizes(table.ravel(), arrays[f"ebepecnt{number}"]))
    shape = _SHAPES[name[:3]]
    if name[:3] == "SHE" and table.shape[1] in (2, 3, 6, 7):
        shape = LINE if points.shape[1] == 2 else TRIANGLE
    if (kind := LOW_ORDER.get((shape, table.shape[1]))) and kind.from_exodus:
        table = table[:, kind.from_exodus]
    return block_in_known_order(shape, table, points, name, highest=2)


def _side_block(block: ElementBlock, sides: _Sides, is_shell: bool) -> ElementBlock:
    """Return the faces of solids, or the edges of flat cells."""
    place = sides.number - 1 - _SHELL_FACES * is_shell
    loops = block.loops().take(sides.rows)
    faces = parse_loops(SHAPES[3, block.corners.shape[1]].exodus_sides) if block.dim == 3 else ()
    if not 0 <= place < (len(faces) or loops.sizes.min()):
        raise MeshError(
            f"Its side set {sides.keys[-1]!r} has the side {sides.number}, which its elements do "
            "not have. Check their type, and export the mesh again."
        )
    if block.dim == 3:
        return ElementBlock(2, block.corners[sides.rows][:, faces[place]])
    firsts = loops.starts + place
    return ElementBlock(1, np.c_[loops.values[firsts], loops.successors[firsts]])
