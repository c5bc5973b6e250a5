"""VTU and legacy VTK files.

Meshio decodes the arrays of legacy files. It drops or mixes up polyhedra, voxels and pieces, so the
cells are put together here.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from gwgform.arrays import Array, Ragged, ranges
from gwgform.errors import MeshError
from gwgform.io.readers.via_meshio import check_claim, read_bytes
from gwgform.io.readers.vtu_arrays import VtuArrays
from gwgform.mesh.mesh_data import (
    ElementBlock,
    MeshData,
    block_in_known_order,
    from_blocks,
    numbered_groups,
    values_by_block,
)
from gwgform.mesh.topology.cell_list import polyhedra

_POLYGON, _POLYHEDRON = 7, 42
# VTK's cell types: their dimension, and where their corners are among their points.
_TYPES = {
    **dict.fromkeys((0, 1, 2), (0, ())),
    **dict.fromkeys((3, 4, 21, 35, 68, 75), (1, (0, 1))),
    **dict.fromkeys((5, 22, 34, 69, 76), (2, (0, 1, 2))),
    **dict.fromkeys((9, 23, 28, 30, 70, 77), (2, (0, 1, 2, 3))),
    **dict.fromkeys((10, 24, 71, 78), (3, tuple(range(4)))),
    **dict.fromkeys((14, 27, 37, 74, 81), (3, tuple(range(5)))),
    **dict.fromkeys((13, 26, 31, 32, 73, 80), (3, tuple(range(6)))),
    **dict.fromkeys((12, 25, 29, 33, 72, 79), (3, tuple(range(8)))),
    8: (2, (0, 1, 3, 2)),
    11: (3, (0, 1, 3, 2, 4, 5, 7, 6)),
}
# From this type on, cells may have any order.
_FIRST_LAGRANGE = 68
# The points of Bezier cells are not on them, and those of a Lagrange hexahedron have changed their
# order between VTK's versions.
_UNORDERED = (72, *range(75, 82))


class _Piece(NamedTuple):
    """`faces` has the loops of all polyhedra, and `face_counts` a number for each polyhedron."""

    points: Array
    types: Array
    cells: Ragged
    faces: Ragged
    face_counts: Array
    cell_data: dict[str, Array]


def read_vtu(content: bytes) -> MeshData:
    decoder = VtuArrays(content)
    if decoder.root.get("type") != "UnstructuredGrid":
        raise MeshError(
            f"It holds a VTK {decoder.root.get('type')}. Save it as an unstructured grid (.vtu)."
        )
    return _join([_xml_piece(piece, decoder) for piece in decoder.root.iter("Piece")])


def read_legacy_vtk(content: bytes) -> MeshData:
    if re.search(rb"(?mi)^DATASET\s+POLYDATA", content[:1024]):
        raise MeshError("It holds VTK POLYDATA. Save it as an unstructured grid (.vtu).")
    for what, count in re.findall(
        rb"(?m)^(POINTS|CELLS|CELL_TYPES|CELL_DATA) +(?:\d+ +)?(\d+)", content
    ):
        check_claim(int(count), what.decode(), len(content) // 2)
    # In version 5, meshio would take an int for 64 bits.
    if b"Version 5" in content[:40]:
        content = re.sub(rb"(?m)^(\S+ \d+ \d+|SCALARS \S+) int\b", rb"\1 vtktypeint32", content)
    info = read_bytes(_legacy_arrays, content.lstrip(), ".vtk")
    types, stream = info.types, info.connectivity.astype(np.int64).ravel()
    if getattr(info, "offsets", None) is not None:
        cells = Ragged(stream, np.concatenate([[0], info.offsets]).astype(np.int64))
    else:
        cells = _counted_rows(stream, len(types))
    if len(cells) != len(types) or cells.offsets[-1] != len(cells.values):
        raise MeshError("It is cut off or damaged: its cells and their types do not match.")
    faces = _from_face_streams(cells.take(np.flatnonzero(types == _POLYHEDRON)))
    return _join([_Piece(info.points, types, cells, *faces, info.cell_data_raw)])


def _legacy_arrays(path: Path) -> Any:
    from meshio.vtk import _vtk_42, _vtk_51

    with path.open("rb") as file:
        reader = _vtk_51 if b"Version 5" in file.readline() else _vtk_42
        file.readline()
        info = reader.Info()
        info.is_ascii = file.readline().strip().upper() == b"ASCII"
        while line := file.readline():
            if words := line.decode(errors="replace").split():
                info.split, info.section = words, words[0].upper()
                is_section = info.section in reader.vtk_sections
                (reader._read_section if is_section else reader._read_subsection)(file, info)
    _vtk_42._check_mesh(info)
    return info


def _xml_piece(piece: ElementTree.Element, decoder: VtuArrays) -> _Piece:
    (points,) = decoder.arrays(piece.find("Points")).values()
    arrays = decoder.arrays(piece.find("Cells"))
    types = arrays["types"]
    for what, found in (("Points", len(points) / 3), ("Cells", len(types))):
        if int(piece.attrib[f"NumberOf{what}"]) != found:
            claimed = piece.attrib[f"NumberOf{what}"]
            raise MeshError(f"Its header claims {claimed} {what.lower()}, but it holds {found:g}.")

    def rows(values: str, ends: str) -> Ragged:
        return Ragged(arrays[values], np.concatenate([[0], arrays[ends]]))

    solid = np.flatnonzero(types == _POLYHEDRON)
    if "face_connectivity" in arrays and len(solid):
        own = rows("polyhedron_to_faces", "polyhedron_offsets").take(solid)
        faces = rows("face_connectivity", "face_offsets").take(own.values), own.sizes
    else:
        ends = np.concatenate([[0], arrays["faceoffsets"][solid] if len(solid) else solid])
        faces = _from_face_streams(Ragged(arrays.get("faces", solid), ends))
    cell_data = decoder.arrays(piece.find("CellData"))
    return _Piece(points.reshape(-1, 3), types, rows("connectivity", "offsets"), *faces, cell_data)


def _counted_rows(stream: Array, count: int) -> Ragged:
    """Rows that are stored one after the other, each behind its length."""
    numbers, starts, position = stream.tolist(), [], 0
    for _ in range(count):
        starts.append(position)
        position += 1 + numbers[position]
    if position != len(numbers):
        raise MeshError("It is cut off or damaged: its lists of vertices do not fit their lengths.")
    sizes = stream[starts]
    return Ragged.from_sizes(stream[ranges(np.array(starts, dtype=int) + 1, sizes)], sizes)


def _from_face_streams(streams: Ragged) -> tuple[Ragged, Array]:
    """Each row is a number of faces, then each face behind its length."""
    counts = streams.values[streams.starts]
    return _counted_rows(np.delete(streams.values, streams.starts), counts.sum()), counts


def _join(pieces: list[_Piece]) -> MeshData:
    points = np.concatenate([piece.points for piece in pieces])
    numbers = np.arange(len(points))
    if len(pieces) > 1:  # each piece has its own copy of the nodes on a seam
        points, numbers = np.unique(points + 0.0, axis=0, return_inverse=True)

    blocks, start = [], 0
    cell_data: dict[str, list[Array]] = {name: [] for name in pieces[0].cell_data}
    for piece in pieces:
        own, start = numbers.ravel()[start : start + len(piece.points)], start + len(piece.points)
        for block, cells in _blocks(piece, own, points):
            blocks.append(block)
            for name, parts in cell_data.items():
                parts.append(piece.cell_data[name].reshape(len(piece.types), -1)[cells])
    return from_blocks(points, blocks, numbered_groups(cell_data), values_by_block(cell_data))


def _blocks(piece: _Piece, numbers: Array, points: Array) -> list[tuple[ElementBlock, Array]]:
    """A block for each cell type, with the cells that it holds."""

    def renumbered(vertices: Array) -> Array:
        if len(bad := vertices[(vertices < 0) | (vertices >= len(numbers))]):
            raise MeshError(f"A cell uses vertex {bad[0]}, out of range for {len(numbers)} points.")
        return numbers[vertices]

    blocks = []
    # Cells of a type that has any order are told apart by their number of points.
    kinds = np.stack([piece.types, piece.cells.sizes * (piece.types >= _FIRST_LAGRANGE)], dtype=int)
    keys = kinds[0] * (kinds[1].max(initial=0) + 1) + kinds[1]
    for key in np.unique(keys):
        cells = np.flatnonzero(keys == key)
        code = int(piece.types[cells[0]])
        rows = piece.cells.take(cells)
        if code == _POLYHEDRON:
            faces = piece.faces.with_values(renumbered(piece.faces.values))
            block = ElementBlock(3, polyhedra(faces, piece.face_counts))
        elif code == _POLYGON:
            block = ElementBlock(2, rows.with_values(renumbered(rows.values)))
        elif code in _TYPES and rows.sizes.min() >= len(_TYPES[code][1]):
            dim, corners = _TYPES[code]
            places = rows.starts[:, None] + np.array(corners, dtype=int)
            block = ElementBlock(dim, renumbered(rows.values[places]))
            if dim > 1 and rows.sizes.max() > len(corners):
                name = f"VTK type {code} with {rows.sizes[0]} points"
                block = block._replace(shape=name)
                if rows.common_size and code not in _UNORDERED:
                    table = renumbered(rows.values).reshape(len(rows), -1)
                    block = block_in_known_order(dim, len(corners), table, points, name, highest=2)
        else:
            raise MeshError(
                f"Cell {cells[0]} has VTK type {code}, which is not supported or lacks points. "
                "Convert such cells to polygons or polyhedra."
            )
        blocks.append((block, cells))
    return blocks
