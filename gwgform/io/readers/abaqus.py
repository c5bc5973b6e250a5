"""Abaqus input files: nodes, elements, element sets and surfaces, in parts and instances.

Meshio loses nodes, elements and surfaces of ordinary files, so they are read here.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gwgform.errors import MeshError, warn
from gwgform.io.readers.via_meshio import check_claim, decode, without_mark
from gwgform.mesh.geometry.curved.cell_types import abaqus_type
from gwgform.mesh.mesh_data import Membership, MeshData, block_of, from_blocks

# By dimension and number of nodes.
_CORNERS = {
    1: {2: 2, 3: 2},
    2: {3: 3, 6: 3, 7: 3, 4: 4, 8: 4, 9: 4},
    3: {4: 4, 10: 4, 5: 5, 13: 5, 6: 6, 15: 6, 8: 8, 20: 8, 27: 8},
}
# The faces S1, S2, ... of the solids, by number of corners.
_FACES = {
    4: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    5: [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    6: [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    8: [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
# The dimension of each kind of element; the number in its name counts the nodes.
_KINDS = {
    3: r"(?:D|A|DC)?C3D(\d+)",
    2: r"(?:CPS|CPEG?|CG?AX|DC2D|AC2D|DCAX|M3D|R3D|SFM3D|STRI|DS|S)(\d)",
    1: r"(?:T[23]D|R2D|DC1D)(\d)|B[23][123]",
}


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


class _Element(NamedTuple):
    dim: int
    corners: tuple[int, ...]
    others: tuple[int, ...] = ()  # the nodes between the corners


@dataclass
class _Body:
    """A part, an instance of one, or what stands outside all parts. Set names ignore case."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, _Element] = field(default_factory=dict)
    sets: dict[str, list[int]] = field(default_factory=dict)
    groups: dict[str, list[_Element]] = field(default_factory=dict)


def read_abaqus(content: bytes, folder: Path) -> MeshData:
    cards = list(_cards(content, folder))
    model = _Model()
    for card in cards:
        model.read(card)
    data = model.finish()
    if model.is_in_part or (
        cards[-1].keyword == "ELEMENT"
        and not content[-1:].isspace()
        and len(np.unique(data.cells.corners.values)) < len(data.points)
        and not model.has_higher_order
    ):
        raise MeshError("It is cut off: it stops in the middle of its elements. Save it again.")
    return data


def _cards(content: bytes, folder: Path) -> Iterator[_Card]:
    card = _Card("", {}, [])
    for line in _lines(content, folder):
        entries = [entry.strip().strip('"') for entry in line.split(",")]
        if line.startswith("*"):
            yield card
            pairs = (entry.partition("=") for entry in entries[1:])
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            card = _Card(" ".join(entries[0][1:].upper().split()), options, [])
        else:
            card.rows.append(entries[:-1] if entries[-1] == "" else entries)
    yield card


def _lines(content: bytes, folder: Path) -> Iterator[str]:
    for line in map(str.strip, decode(content).splitlines()):
        if included := re.match(r'(?i)\*include\s*,\s*input\s*=\s*"?([^",]+)', line):
            yield from _lines(without_mark((folder / included[1]).read_bytes()), folder)
        elif line and not line.startswith("**"):
            yield line


class _Model:
    def __init__(self) -> None:
        self._outside = self._current = _Body()
        self._parts: dict[str, _Body] = {}
        self._instances: dict[str, _Body] = {}
        self.has_higher_order = False

    @property
    def is_in_part(self) -> bool:
        return self._current is not self._outside

    def read(self, card: _Card) -> None:
        keyword, options, rows = card
        if keyword == "PART":
            self._current = self._parts[options["NAME"].upper()] = _Body()
        elif keyword == "INSTANCE":
            self._current = deepcopy(self._parts[options["PART"].upper()])
            self._instances[options["NAME"].upper()] = self._current
            _place(self._current, [[float(x) for x in row] for row in rows])
        elif keyword in ("END PART", "END INSTANCE"):
            self._current = self._outside
        elif keyword == "NODE" and not {"SYSTEM", "INPUT"} & set(options):
            for label, *place in rows:
                self._current.nodes[int(label)] = [float(x or 0) for x in [*place, "", ""][:3]]
        elif keyword == "ELEMENT":
            self._read_elements(card)
        elif keyword == "ELSET":
            self._read_set(card)
        elif keyword == "SURFACE":
            self._read_surface(card)
        elif keyword in ("NODE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY") or (
            keyword == "SYSTEM" and rows
        ):
            raise MeshError(
                f"*{keyword} in this form is not supported. Export plain nodes and elements."
            )

    def finish(self) -> MeshData:
        points: list[list[float]] = []
        tables: dict[tuple[int, int, int], list[list[int]]] = defaultdict(list)
        members: dict[tuple[str, tuple[int, int, int]], list[int]] = defaultdict(list)
        for body in (self._outside, *(self._instances or self._parts).values()):
            numbers = {label: len(points) + i for i, label in enumerate(body.nodes)}
            points += body.nodes.values()
            rows: dict[_Element, int] = {}
            for name, elements in [("", list(body.elements.values())), *body.groups.items()]:
                for element in elements:
                    nodes = element.corners + element.others
                    kind = (element.dim, len(element.corners), len(nodes))
                    if missing := [node for node in nodes if node not in numbers]:
                        raise MeshError(f"An element uses node {missing[0]}, which is not defined.")
                    if element not in rows:
                        rows[element] = len(tables[kind])
                        tables[kind].append([numbers[node] for node in nodes])
                    members[name, kind].append(rows[element])
        blocks = [
            block_of(*kind[:2], np.array(table), abaqus_type(*kind) if kind[0] > 1 else None, "")
            for kind, table in tables.items()
        ]
        memberships: list[Membership] = [
            (name, list(tables).index(kind), np.array(its))
            for (name, kind), its in members.items()
            if name
        ]
        return from_blocks(np.array(points), blocks, memberships)

    def _read_elements(self, card: _Card) -> None:
        name = card.options["TYPE"].upper()
        found = [(dim, m) for dim, pattern in _KINDS.items() if (m := re.match(pattern, name))]
        if not found:
            warn(f"The Abaqus elements of type {name} are not continuum elements and are left out.")
            self._current.elements.update({int(row[0]): _Element(0, ()) for row in card.rows})
            return
        dim, match = found[0]
        size = int(match[1] or len(card.rows[0]) - 1)
        numbers = [int(entry) for row in card.rows for entry in row]
        if size not in _CORNERS[dim] or len(numbers) % (size + 1):
            raise MeshError(f"It is cut off or damaged: an element of type {name} lacks nodes.")
        self.has_higher_order |= size != _CORNERS[dim][size]
        table = np.reshape(numbers, (-1, size + 1))
        corners = _CORNERS[dim][size]
        for label, *nodes in (table[:, [0, 1, size]] if dim == 1 else table).tolist():
            # Abaqus writes 0 for a node that an element of variable size does without.
            others = nodes[corners:] if all(nodes[corners:]) else nodes[corners:20]
            self._current.elements[label] = _Element(dim, tuple(nodes[:corners]), tuple(others))
        if "ELSET" in card.options:
            _extend(self._current, card.options["ELSET"], table[:, 0].tolist())

    def _read_set(self, card: _Card) -> None:
        name, instance = card.options["ELSET"], card.options.get("INSTANCE", "").upper()
        body = self._instances[instance] if instance else self._current
        for row in card.rows:
            if "GENERATE" in card.options:
                first, last, step = (int(entry) for entry in [*row, "1"][:3])
                check_claim((last - first) // step, "elements in a set", 100 * len(body.elements))
                _extend(body, name, [n for n in range(first, last + 1, step) if n in body.elements])
            else:
                for owner, labels in (x for entry in row if entry for x in self._find(entry, body)):
                    _extend(owner, name, labels)

    def _read_surface(self, card: _Card) -> None:
        name = card.options["NAME"]
        sides = [
            re.fullmatch(r"(?i)[SE](\d)", row[1]) if len(row) > 1 else None for row in card.rows
        ]
        if card.options.get("TYPE", "ELEMENT").upper() != "ELEMENT" or not all(sides):
            warn(f"The *Surface {name!r} is left out: only element faces S1, S2, ... are read.")
            return
        for row, side in zip(card.rows, (int(s[1]) - 1 for s in sides if s), strict=True):
            for body, labels in self._find(row[0], self._current):
                for dim, corners, _ in (body.elements[label] for label in labels):
                    count = len(corners)
                    face = _FACES[count][side] if dim == 3 else [side, (side + 1) % count]
                    element = _Element(dim - 1, tuple(corners[i] for i in face))
                    body.groups.setdefault(name, []).append(element)

    def _find(self, entry: str, body: _Body) -> list[tuple[_Body, list[int]]]:
        """The elements that a number or a set's name stands for, perhaps after "instance."."""
        entry = entry.upper()
        prefix, _, rest = entry.partition(".")
        if rest and prefix in self._instances:
            body, entry = self._instances[prefix], rest
        if entry.isdigit():
            return [(body, [int(entry)])]
        bodies = [body, *self._instances.values()] if body is self._outside else [body]
        if found := [(owner, list(owner.sets[entry])) for owner in bodies if entry in owner.sets]:
            return found
        raise MeshError(f"It uses the element set {entry!r}, which is not defined.")


def _extend(body: _Body, name: str, labels: list[int]) -> None:
    if missing := [label for label in labels if label not in body.elements]:
        raise MeshError(f"The set {name!r} holds element {missing[0]}, which is not defined.")
    name = next((known for known in body.groups if known.upper() == name.upper()), name)
    body.sets.setdefault(name.upper(), []).extend(labels)
    body.groups.setdefault(name, []).extend(body.elements[label] for label in labels)


def _place(body: _Body, rows: list[list[float]]) -> None:
    """Shift an instance, then turn it about the axis through two points, by degrees."""
    if not rows:
        return
    from scipy.spatial.transform import Rotation  # slow to import

    points = np.reshape(list(body.nodes.values()), (-1, 3)) + [*rows[0], 0, 0][:3]
    for *axis, angle in rows[1:]:
        start, end = np.reshape(axis, (2, 3))
        turn = Rotation.from_rotvec(
            angle * (end - start) / np.linalg.norm(end - start), degrees=True
        )
        points = start + turn.apply(points - start)
    body.nodes = dict(zip(body.nodes, points.tolist(), strict=True))
