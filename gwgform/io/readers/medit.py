"""Medit's ASCII files, with cells of order 1 and 2. Meshio skips the latter."""

from __future__ import annotations

import re

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError, warn
from gwgform.io.readers.via_meshio import check_claim, decode
from gwgform.mesh.mesh_data import MeshData, block_in_known_order, from_blocks, numbered_groups

# The dimension, and the possible numbers of nodes. Gmsh does not always mark those of order 2.
_ELEMENTS = {
    "Edges": (1, 2, 3),
    "Triangles": (2, 3, 6),
    "Quadrilaterals": (2, 4, 8, 9),
    "Tetrahedra": (3, 4, 10),
    "Pyramids": (3, 5, 14),
    "Prisms": (3, 6, 18),
    "Hexahedra": (3, 8, 20, 27),
    "Hexaedra": (3, 8),
}


def read_medit(content: bytes) -> MeshData:
    text = re.sub(r"#.*", "", "\n".join(decode(content).splitlines()))
    if not content[-1:].isspace() and not text.rstrip().endswith("End"):
        raise MeshError("It is cut off: it stops in the middle of a line. Save it again.")
    parts = re.split(r"(?<!\S)([A-Z][A-Za-z]+\w*)", text)
    sections = list(zip(parts[1::2], parts[2::2], strict=True))
    bodies = dict(sections)
    points = _table("Vertices", bodies["Vertices"], [int(bodies["Dimension"]) + 1], float)[:, :-1]
    blocks, references = [], []
    for name, body in sections:
        if (stem := name.removesuffix("P2").removesuffix("Q2")) in _ELEMENTS:
            dim, *sizes = _ELEMENTS[stem]
            table = _table(name, body, [size + 1 for size in sizes], np.int64)
            nodes = table[:, :-1] - 1
            blocks.append(block_in_known_order(dim, sizes[0], nodes, points, name))
            references.append(table[:, -1])
        elif name[:-2] in _ELEMENTS:
            raise MeshError(f"Its {name} are not supported. Save it with order 2, or as .msh.")
        elif name.endswith("Ordering"):
            warn(f"The section {name} is not read: nodes are taken in the usual order.")
    return from_blocks(points, blocks, numbered_groups({"medit:ref": references}))


def _table(name: str, body: str, widths: list[int], dtype: type) -> Array:
    """The rows that follow their count, which have one of the widths."""
    numbers: Array = np.fromstring(body, dtype, sep=" ")
    check_claim(count := int(numbers[0]), name, (len(numbers) - 1) // widths[0])
    for width in widths:
        if count * width == len(numbers) - 1:
            return numbers[1:].reshape(count, width)
    raise MeshError(f"It is cut off or damaged: it claims {count} {name}, but holds others.")
