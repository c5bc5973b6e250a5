"""Abaqus's nodes and elements as tables, and where coordinate systems put them."""

import re
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array
from gwgform.io.readers.abaqus_cards import Card
from gwgform.io.readers.text import numbers_in
from gwgform.mesh.topology.cell_table import CELL_KINDS

_CORNERS = {(kind.shape.dim, kind.nodes): kind.shape.corners for kind in CELL_KINDS if kind.abaqus}
# The dimension of each kind of element; the number in its name counts the nodes.
_KINDS = {
    3: r"(?:(?:D|A|DC|E|Q|EM)?C3D|Q3D|F3D(?=[468]$)|COH3D|GK3D(?=[68])|SC|CSS)(\d+)",
    2: r"(?:CPS|CPEG?|CG?AX|(?:DC?|A|EM)C2D|(?:DC?|A)CAX|COH2D|COHAX|"
    r"M3D|R3D|SFM3D|STRI|DS|U?S)(\d)",
    1: r"(?:T[23]D|R2D|RAX|DCC?1D)(\d)|(?:B|PIPE)[23]([123])",
}
# Shells, membranes and rigid surfaces: the 2D elements that are not plane or axisymmetric solids.
_SHELLS = r"M3D|R3D|SFM3D|STRI|DS|U?S"


class Kind(NamedTuple):
    """Elements that are not read have dimension 0."""

    dim: int
    corners: int
    nodes: int
    is_shell: bool = False


def node_table(card: Card) -> tuple[Array, Array]:
    """Return the labels and the coordinates (nodes, 3)."""
    table = _regular_table(card.data, float)
    if table is None:
        rows = ([entry or "0" for entry in [*row, "", "", ""][:4]] for row in card.rows())
        table = numbers_in(" ".join(map(" ".join, rows))).reshape(-1, 4)
    points = np.pad(table[:, 1:4], [(0, 0), (0, max(4 - table.shape[1], 0))])
    system = (card.option("SYSTEM") or "R").upper()[0]
    if system in "CS":
        radius, angle, third = points[:, 0], np.radians(points[:, 1]), points[:, 2]
        if system == "S":
            radius, third = radius * np.cos(np.radians(third)), radius * np.sin(np.radians(third))
        points = np.c_[radius * np.cos(angle), radius * np.sin(angle), third]
    return table[:, 0].astype(np.int64), points


def element_tables(card: Card) -> list[tuple[Kind, Array]]:
    """Return the card's elements by kind, in tables whose rows hold a label and the nodes."""
    name = card.required("TYPE").upper()
    found = [(dim, m) for dim, pattern in _KINDS.items() if (m := re.match(pattern, name))]
    if not found or re.match(r"CAXA", name):
        labels = re.findall(r"(?m)^\s*(\d+)", card.data)
        return [(Kind(0, 0, 0), np.array(labels, np.int64)[:, None])]
    dim, match = found[0]
    size = int(match[1]) if match[1] else 2 + (match[2] == "2")
    if (dim, size) not in _CORNERS:
        raise card.error(f"has the type {name}, which is not supported")
    table = _regular_table(card.data, np.int64)
    if table is None or table.shape[1] <= size:
        table = _joined_rows(card, size, name)
    is_shell = dim == 2 and bool(re.match(_SHELLS, name))
    kind, table = Kind(dim, _CORNERS[dim, size], size, is_shell), table[:, : 1 + size]
    if size < 27:
        return [(kind, table)]
    is_whole = table[:, 21:].all(axis=1)  # it may do without any of its last nodes
    return [(kind, table[is_whole]), (Kind(3, 8, 20), table[~is_whole, :21])]


def _regular_table(data: str, dtype: type) -> Array | None:
    """Return the numbers as a table if all lines have equally many, with no gaps."""
    data = data.strip()
    if not data or re.search(r",[ \t]*,", data):
        return None
    numbers, lines = numbers_in(data.replace(",", " "), dtype), data.split("\n")
    commas = {line.rstrip(", \t").count(",") for line in lines}
    is_regular = len(commas) == 1 and len(numbers) == len(lines) * (commas.pop() + 1)
    return numbers.reshape(len(lines), -1) if is_regular else None


def _joined_rows(card: Card, size: int, name: str) -> Array:
    """Join the lines of each element until it has its nodes, and ignore further entries."""
    rows, row = [], list[str]()
    has_more_nodes = name.endswith(("V", "VH"))
    for line in filter(None, map(str.strip, card.data.split("\n"))):
        row += [entry.strip() or "0" for entry in line.removesuffix(",").split(",")]
        goes_on = line.endswith(",")
        if (len(row) > size and not (has_more_nodes and goes_on)) or (size == 27 and len(row) > 21):
            rows.append(" ".join([*row, *"0" * size][: 1 + size]))
            row = []
    if row:
        raise card.error(
            f"is cut off or damaged: element {row[0]} of type {name} lacks nodes, or those before "
            f"have more than {size}, as Gmsh's have unless Mesh.SecondOrderIncomplete = 1"
        )
    return numbers_in(" ".join(rows), np.int64).reshape(-1, 1 + size)


def in_system(points: Array, card: Card | None) -> Array:
    """Transform from a *SYSTEM, given by its origin and points on x and in x-y, to global axes."""
    if not (rows := _number_rows(card) if card else []):
        return points
    origin, on_x = np.reshape([*rows[0], *[0] * 6][:6], (2, 3))
    if len(rows[0]) <= 3:
        return origin + points
    first = on_x - origin
    if len(rows) > 1:
        third = np.cross(first, [*rows[1], 0, 0][:3] - origin)
    else:
        first[2], third = 0, np.array([0, 0, 1.0])
    axes = np.array([first, np.cross(third, first), third])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def placed(points: Array, instance: Card | None) -> Array:
    """Shift an instance, then turn it about the axis through two points, by degrees."""
    if not (rows := _number_rows(instance) if instance else []):
        return points
    from scipy.spatial.transform import Rotation  # slow to import

    points = points + [*rows[0], 0, 0][:3]
    for *axis, angle in rows[1:]:
        start, end = np.reshape(axis, (2, 3))
        vector = angle * (end - start) / np.linalg.norm(end - start)
        points = start + Rotation.from_rotvec(vector, degrees=True).apply(points - start)
    return points


def _number_rows(card: Card) -> list[list[float]]:
    return [numbers_in(" ".join(entry or "0" for entry in row)).tolist() for row in card.rows()]
