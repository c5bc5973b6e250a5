"""Medit's ASCII files, with cells of order 1 and 2. Meshio skips the latter."""

from __future__ import annotations

import re

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError, warn
from gwgform.io.via_meshio import check_claim, decode
from gwgform.mesh.curved.cell_types import types_in_meshio
from gwgform.mesh.mesh_data import MeshData, best_fit, block_of, from_blocks, numbered_groups

# Dimension, corners and nodes.
_ELEMENTS = {
    "Edges": (1, 2, 2),
    "EdgesP2": (1, 2, 3),
    "Triangles": (2, 3, 3),
    "TrianglesP2": (2, 3, 6),
    "Quadrilaterals": (2, 4, 4),
    "QuadrilateralsQ2": (2, 4, 9),
    "Tetrahedra": (3, 4, 4),
    "TetrahedraP2": (3, 4, 10),
    "Pyramids": (3, 5, 5),
    "PyramidsP2": (3, 5, 14),
    "Prisms": (3, 6, 6),
    "PrismsP2": (3, 6, 18),
    "Hexahedra": (3, 8, 8),
    "Hexaedra": (3, 8, 8),
    "HexahedraQ2": (3, 8, 27),
}
_OTHER_ELEMENTS = re.compile(
    r"(Triangles|Quadrilaterals|Tetrahedra|Pyramids|Prisms|Hexahedra)[PQ]\d"
)


def read_medit(content: bytes) -> MeshData:
    text = re.sub(r"#.*", "", "\n".join(decode(content).splitlines()))
    if not content[-1:].isspace() and not text.rstrip().endswith("End"):
        raise MeshError("It is cut off: it stops in the middle of a line. Save it again.")
    parts = re.split(r"(?<!\S)([A-Z][A-Za-z]+\w*)", text)
    sections = list(zip(parts[1::2], parts[2::2], strict=True))
    bodies = dict(sections)
    points = _table("Vertices", bodies["Vertices"], int(bodies["Dimension"]) + 1, float)[:, :-1]
    blocks, references = [], []
    for name, body in sections:
        if name in _ELEMENTS:
            dim, corners, nodes = _ELEMENTS[name]
            table = _table(name, body, nodes + 1, np.int64)
            numbers = table[:, :-1] - 1
            kinds = types_in_meshio(dim, corners, nodes) if dim > 1 else []
            blocks.append(block_of(dim, corners, numbers, best_fit(kinds, numbers, points), name))
            references.append(table[:, -1])
        elif _OTHER_ELEMENTS.fullmatch(name):
            raise MeshError(
                f"Its {name} are not supported. Save the mesh with order 2, or as .msh."
            )
        elif name.endswith("Ordering"):
            warn(f"The section {name} is not read: nodes are taken in the usual order.")
    return from_blocks(points, blocks, numbered_groups({"medit:ref": references}))


def _table(name: str, body: str, width: int, dtype: type) -> Array:
    """The rows that follow their count."""
    numbers: Array = np.fromstring(body, dtype, sep=" ")
    check_claim(count := int(numbers[0]), name, (len(numbers) - 1) // width)
    if count * width != len(numbers) - 1:
        raise MeshError(f"It is damaged: it claims {count} {name}, but holds more.")
    return numbers[1:].reshape(count, width)
