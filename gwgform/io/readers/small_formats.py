"""The plain cells of Nastran, SU2 and OFF, which meshio misreads or refuses."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gwgform.arrays import Ragged, by_value
from gwgform.errors import MeshError, warn
from gwgform.io.readers.text import Labels, check_claim, decode
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    block_in_known_order,
    from_blocks,
)
from gwgform.mesh.topology.cell_table import CELL_KINDS

_NASTRAN = {name: kind for kind in CELL_KINDS for name in kind.nastran}
_SU2 = {kind.vtk: kind.shape for kind in CELL_KINDS if kind.order == 1 and kind.shape.dim}
_CONVERT = "Export the Nastran mesh in one file and in basic coordinates, or as Abaqus .inp."


def read_nastran(content: bytes, _: Path) -> MeshData:
    """Read the GRID and element cards. Property numbers become groups."""
    grids, rows, left_out = [], defaultdict(list), set()
    for line, (name, *fields) in _nastran_cards(decode(content)):
        fields += [""] * 22
        if name in ("GRID", "GRDSET") and fields[1].strip("0"):
            raise MeshError(
                f"Its {name} on line {line} is in a local coordinate system. {_CONVERT}"
            )
        if name.startswith(("INCLUDE", "=", "BEGIN")):
            raise MeshError(f"Its {name.split()[0]} on line {line} is not supported. {_CONVERT}")
        if name == "GRID":
            reals = (re.sub(r"(?<=[\d.])D?(?=[+-])|D", "E", x) or 0 for x in fields[2:5])
            grids.append([fields[0], *reals])
        elif kind := _NASTRAN.get(name):
            nodes = [int(node or 0) for node in fields[2 : 2 + kind.nodes]]
            if any(nodes[kind.shape.corners :]) and not all(nodes):
                left_out.add(f"the nodes on the edges of a {name} that has only some")
            nodes = nodes if all(nodes) else nodes[: kind.shape.corners]
            rows[kind.shape, len(nodes)].append([int(fields[1] or fields[0]), *nodes])
        elif re.match(r"C(?!ORD)|SET\d|RB[AE]", name):
            left_out.add(name)
    if left_out:
        warn(f"Of the Nastran file, these are left out: {', '.join(sorted(left_out))}.")
    table = np.array(grids, float).reshape(-1, 4)
    labels, blocks, memberships = Labels(table[:, 0].astype(np.int64)), [], list[Membership]()
    for index, ((shape, _size), elements) in enumerate(rows.items()):
        both = np.array(elements)
        nodes_at = labels.nodes(both[:, 1:])
        blocks.append(block_in_known_order(shape, nodes_at, table[:, 1:], "Nastran", 2))
        memberships += [(key, index, its) for key, its in by_value(both[:, 0])]
    return from_blocks(table[:, 1:], blocks, memberships)


def _nastran_cards(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the fields of each card, in free, small or large fields."""
    begin = re.search(r"(?im)^\s*BEGIN\s+BULK.*", text)
    skipped, card, first = text.count("\n", 0, begin.end()) + 1 if begin else 0, list[str](), 0
    for number, line in enumerate(text.upper().split("\n")[skipped:], skipped + 1):
        if not (line := line.partition("$")[0].rstrip().expandtabs(8)):
            continue
        head = (line.partition(",")[0] if "," in line[:9] else line[:8]).strip()
        width = 16 if "*" in head else 8
        if head == "ENDDATA":
            break
        if "," in line:
            fields = line.split(",")[1:] + [""] * 8
            fields = fields[: 64 // width] if len(fields) <= 9 + 64 // width else fields
        else:
            fields = [line[start : start + width] for start in range(8, 72, width)]
        if head and head[0] not in "+*":
            yield from [(first, card)] * bool(card)
            card, first = [head.rstrip("* ")], number
        card += [field.strip() for field in fields]
    yield from [(first, card)] * bool(card)


def read_su2(content: bytes, _: Path) -> MeshData:
    parts = re.split(r"(?m)^\s*(\w+)\s*=(.*)", re.sub(r"%.*", "", decode(content)))
    blocks, memberships = list[ElementBlock](), list[Membership]()
    dim, points, keys = 3, np.zeros((0, 3)), list[str | int]()
    for name, value, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if name == "MARKER_TAG":
            keys = [int(value)] if value.strip().isdecimal() else [value.strip()]
        elif name == "NDIME":
            dim = int(value)
        elif name == "NZONE" and int(value) > 1:
            raise MeshError("It has several zones (NZONE). Save each to a file of its own.")
        elif name in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            rows = [row for line in body.split("\n") if (row := line.split())]
            check_claim(int(value.split()[0]), name, len(rows))
            if name == "NPOIN":
                points = np.array([row[:dim] for row in rows], float)
                continue
            for code, its in by_value(np.array([row[0] for row in rows], int)):
                shape = _SU2[code]
                memberships += [
                    (k, len(blocks), np.arange(len(its))) for k in keys * (name != "NELEM")
                ]
                table = np.array([rows[i][1 : 1 + shape.corners] for i in its], np.int64)
                blocks.append(ElementBlock(shape.dim, table))
    return from_blocks(points, blocks, memberships)


def read_off(content: bytes, _: Path) -> MeshData:
    text = re.sub(r"#.*", "", decode(content)).partition("OFF")[2]
    counts, *rows = (row for line in text.split("\n") if (row := line.split()))
    if counts[0] == "BINARY":
        raise MeshError("It is a binary OFF file. Save it as text.")
    num_points, num_faces = map(int, counts[:2])
    check_claim(num_points + num_faces, "vertices and faces", len(rows))
    loops = [list(map(int, row[1 : 1 + int(row[0])])) for row in rows[num_points:][:num_faces]]
    points = np.array([row[:3] for row in rows[:num_points]], float)
    return from_blocks(points, [ElementBlock(2, Ragged.from_lists(loops))], [])
