"""Medit's files, ASCII and binary, with cells of order 1 and 2."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwgform.arrays import Array, by_value
from gwgform.errors import MeshError, warn
from gwgform.io.readers.text import check_claim, decode, numbers_in
from gwgform.mesh.mesh_data import (
    MeshData,
    block_in_known_order,
    from_blocks,
    numbered_groups,
    with_vertex_markers,
)
from gwgform.mesh.topology.cell_table import CELL_KINDS, SHAPES

_SHAPES = {name: shape for shape in SHAPES.values() for name in shape.medit}
# The keywords of binary files.
_DIMENSION, _VERTICES, _END = 3, 4, 54
_TYPES = {kind.medit: kind for kind in CELL_KINDS if kind.medit}
_REFUSED = {
    **{46: "Polyhedra", 47: "Polygons"},
    **dict.fromkeys((*range(88, 94), *range(96, 104)), "cells of order 3 or 4"),
}
_UNSUPPORTED = "Its {} are not supported. Save it with usual cells of order 1 or 2, or as .msh."


def read_medit(content: bytes, _: Path) -> MeshData:
    text = re.sub(r'"[^"\n]*"|#.*', "", decode(content))
    if not content[-1:].isspace() and not text.rstrip().endswith("End"):
        raise MeshError("It is cut off: it stops in the middle of a line. Save it again.")
    parts = re.split(r"([A-Z](?<!\S.)[A-Za-z]+\w*)", text)
    sections = list(zip(parts[1::2], parts[2::2], strict=True))
    bodies = dict(sections)
    if "Vertices" not in bodies:
        raise MeshError("It has no Vertices: it is cut off, or holds a solution and not a mesh.")
    widths = [int(bodies.get("Dimension", 3)) + 1, 4]
    vertices = _table("Vertices", bodies["Vertices"], widths, float)
    return _data(vertices[:, :-1], vertices[:, -1].astype(np.int64), _ascii_elements(sections))


def _ascii_elements(sections: list[tuple[str, str]]) -> Iterator[tuple[str, Array]]:
    for name, body in sections:
        if shape := _SHAPES.get(_stem(name)):  # Gmsh does not always mark the cells of order 2
            kinds = (kind for kind in CELL_KINDS if kind.shape is shape and kind.medit is not None)
            yield name, _table(name, body, [kind.nodes + 1 for kind in kinds], np.int64)
        elif name[:-2] in _SHAPES or re.search("Polygon|Polyhedr", name):
            raise MeshError(_UNSUPPORTED.format(name))
        elif name.endswith("Ordering"):
            warn(f"The section {name} is not read: nodes are taken in the usual order.")


def read_binary_medit(content: bytes, _: Path) -> MeshData:
    """Read a binary Medit file.

    Each keyword is followed by the place of the next. The version sets the sizes of numbers.
    """
    position, dim, elements = 0, 3, []

    def read(dtype: str | np.dtype, count: int = 1) -> Array:
        nonlocal position
        dtype = np.dtype(dtype).newbyteorder("<" if content[0] == 1 else ">")
        check_claim(count, "numbers", (len(content) - position) // dtype.itemsize)
        position += count * dtype.itemsize
        return np.frombuffer(content, dtype, count, position - count * dtype.itemsize)

    version = read("i4", 2)[1]
    place, whole, real = (f"i{4 + 4 * (version > n)}" for n in (2, 3, 1))
    while (code := int(read("i4")[0])) != _END:
        following = int(read(place)[0])
        if code == _DIMENSION:
            dim = int(read("i4")[0])
        elif code == _VERTICES:
            row = np.dtype([("x", real.replace("i", "f"), dim), ("ref", whole)])
            vertices = read(row, int(read(whole)[0]))
        elif code in _REFUSED:
            raise MeshError(_UNSUPPORTED.format(_REFUSED[code]))
        elif kind := _TYPES.get(code):
            suffix = "" if kind.order == 1 else "Q2" if kind.shape.from_lattice else "P2"
            table = read(whole, int(read(whole)[0]) * (1 + kind.nodes)).astype(np.int64)
            elements.append((kind.shape.medit[0] + suffix, table.reshape(-1, 1 + kind.nodes)))
        if not following:
            break
        position = max(following, position)
    return _data(vertices["x"].astype(float), vertices["ref"].astype(np.int64), elements)


def _data(points: Array, marks: Array, elements: Iterable[tuple[str, Array]]) -> MeshData:
    """Build the mesh data. Vertex references make facet groups only if the file has no facets."""
    blocks, references = [], []
    for name, table in elements:
        blocks.append(block_in_known_order(_SHAPES[_stem(name)], table[:, :-1] - 1, points, name))
        references.append(table[:, -1])
    data = from_blocks(points, blocks, numbered_groups({"medit:ref": references}))
    if marks.min() == marks.max():
        return data
    if data.facet_groups:
        return replace(data, point_groups=dict(by_value(marks)))
    return with_vertex_markers(data, marks)


def _stem(name: str) -> str:
    return name.removesuffix("P2").removesuffix("Q2")


def _table(name: str, body: str, widths: list[int], dtype: type) -> Array:
    """Return the rows that follow their count, which have one of the widths."""
    numbers = numbers_in(body, dtype)
    check_claim(count := int(numbers[0]), name, (len(numbers) - 1) // widths[0])
    for width in widths:
        if count * width == len(numbers) - 1:
            return numbers[1:].reshape(count, width)
    if count and (len(numbers) - 1) % count == 0:
        raise MeshError(_UNSUPPORTED.format(f"{name} with {(len(numbers) - 1) // count - 1} nodes"))
    raise MeshError(f"It is cut off or damaged: it claims {count} {name}, but holds others.")
