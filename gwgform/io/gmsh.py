"""Gmsh files of versions 2, 4.0 and 4.1.

Meshio reads the nodes and elements. It loses or refuses many physical groups, so their tables are
taken out of the file first and read here.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from gwgform.errors import MeshError, warn
from gwgform.io.via_meshio import check_claim, decode, read_bytes
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    from_blocks,
    meshio_blocks,
    numbered_groups,
    with_names,
)

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
# In version 2 meshio would take node number 0 for the last node.
_NODE_ZERO = re.compile(rb"\n *(\d+) +\d+ +2 +\S+ +\S+(?: +\d+)*? +(?:0|-\d+)\b")


class _Format(NamedTuple):
    version: str
    is_binary: bool
    size_bytes: int


def read_gmsh(content: bytes) -> MeshData:
    import meshio  # slow to import

    sections = _sections(content)
    version, file_type, size_bytes = sections["MeshFormat"].split()[:3]
    form = _Format(
        {"4": "4.0"}.get(version.decode(), version.decode()), file_type == b"1", int(size_bytes)
    )
    if not form.version.startswith(("2", "4.0", "4.1")):
        raise MeshError(f"Gmsh format {form.version} is not supported. Save as version 4.1 or 2.2.")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise MeshError(f"It has no ${name} section: it is cut off, or holds no mesh.")
    num_elements = _check_counts(sections, form)

    header = b"%s %s %s\n" % (form.version.encode(), file_type, size_bytes)
    sections["MeshFormat"] = header + b"\x01\x00\x00\x00\n" * form.is_binary
    kept = [(name.encode(), sections[name]) for name in ("MeshFormat", "Nodes", "Elements")]
    reduced = b"".join(b"$%s\n%s$End%s\n" % (name, body, name) for name, body in kept)
    try:
        mesh = read_bytes(meshio.gmsh.read, reduced, ".msh")
    except IndexError as error:
        raise MeshError(
            f"An element uses a node number that is out of range, or a section is short ({error})."
        ) from error
    blocks = meshio_blocks(mesh.cells)
    if (found := sum(len(block.corners) for block in blocks)) != num_elements:
        raise MeshError(f"Its header claims {num_elements} elements, but it holds {found}.")

    if form.version.startswith("2"):
        numbered = numbered_groups(mesh.cell_data)
    else:
        numbered = _by_entity(blocks, mesh.cell_data.get("gmsh:geometrical", []), sections, form)
    names = _physical_names(sections.get("PhysicalNames", b""))
    data = from_blocks(mesh.points, blocks, with_names(numbered, blocks, names))
    groups: dict[int, Container[object]]
    groups = {data.cells.dim: data.cell_groups, data.cells.dim - 1: data.facet_groups}
    if empty := [name for (dim, _), name in names.items() if name not in groups.get(dim, [name])]:
        warn(
            f"The physical groups {empty} are named but hold nothing. Gmsh empties them when it "
            "saves version 2 with Mesh.SaveAll: turn that off, or save as version 4.1."
        )
    return data


def _sections(content: bytes) -> dict[str, bytes]:
    sections, position = {}, 0
    while opening := _OPENING.match(content, position):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        end = content.find(closing, opening.end())
        if end < 0:
            raise MeshError(f"It is cut off: the section ${name} has no end. Save it again.")
        if name in sections and name in ("Nodes", "Elements"):
            raise MeshError(f"It has several ${name} sections. Save it again from Gmsh.")
        sections[name], position = content[opening.end() : end], end + len(closing)
    if "ParametricNodes" in sections:
        raise _parametric()
    return sections


def _parametric() -> MeshError:
    return MeshError(
        "Its $Nodes do not fit their header: they are damaged, or have parametric coordinates. "
        "Save the Gmsh file again with Mesh.SaveParametric = 0."
    )


def _check_counts(sections: dict[str, bytes], form: _Format) -> int:
    """Hold the headers against the sizes of their sections; returns the number of elements."""
    nodes, elements = sections["Nodes"], sections["Elements"]
    is_old = form.version.startswith("2")
    counts = []
    for body, what in ((nodes, "nodes"), (elements, "elements")):
        numbers = _Numbers(body[:200], form._replace(is_binary=form.is_binary and not is_old))
        counts.append([0, *numbers.sizes(1)] if is_old else numbers.sizes(2))
        check_claim(max(counts[-1]), what, len(body) // 4)
    (num_blocks, num_nodes), (_, num_elements) = counts
    if not form.is_binary:
        expected = {"4.1": 4, "4.0": 2}.get(form.version, 1) + 4 * num_blocks + 4 * num_nodes
        found = _count_words(nodes)
        check_claim(num_nodes, "nodes", num_nodes if found >= expected else -1)
        if found > expected:
            raise _parametric()
    if is_old and not form.is_binary:
        if (lines := elements.strip().count(b"\n")) != num_elements:
            raise MeshError(f"Its header claims {num_elements} elements, but it holds {lines}.")
        if bad := _NODE_ZERO.search(elements):
            raise MeshError(f"Element {int(bad[1])} uses a node number below 1, out of range.")
    return num_elements


def _count_words(text: bytes) -> int:
    is_blank = np.frombuffer(b" " + text, np.uint8) <= ord(" ")
    return int(np.count_nonzero(is_blank[:-1] & ~is_blank[1:]))


def _physical_names(section: bytes) -> dict[tuple[int, int], str]:
    rows = re.findall(rb'(?m)^\s*(\d+)\s+(-?\d+)\s+"?(.*?)"?\s*$', section.partition(b"\n")[2])
    return {(int(dim), abs(int(tag))): decode(name) for dim, tag, name in rows}


def _by_entity(
    blocks: list[ElementBlock],
    entities: list[np.ndarray],
    sections: dict[str, bytes],
    form: _Format,
) -> Iterator[Membership]:
    physical: dict[tuple[int, int], set[int]] = {}
    for name in ("Entities", "PartitionedEntities"):
        if name in sections:
            physical.update(_entity_table(_Numbers(sections[name], form), name != "Entities", form))
    for index, (block, entity) in enumerate(zip(blocks, entities, strict=True)):
        for tag in sorted(physical.get((block.dim, int(entity[0])), ()) if len(entity) else ()):
            yield tag, index, np.arange(len(entity))


def _entity_table(
    numbers: _Numbers, is_partitioned: bool, form: _Format
) -> Iterator[tuple[tuple[int, int], set[int]]]:
    if is_partitioned:
        numbers.integers(2 * numbers.sizes(2)[1])  # the ghost entities
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (tag,), parent_dim = numbers.integers(1), dim
            if is_partitioned:
                parent_dim = numbers.integers(2)[0]
                numbers.counted_integers()
            numbers.skip_reals(3 if dim == 0 and form.version != "4.0" else 6)
            physical = numbers.counted_integers()
            if dim > 0:
                numbers.counted_integers()
            # A seam between partitions carries the groups of the region that it cuts.
            if parent_dim == dim:
                yield (dim, tag), set(map(abs, physical))


class _Numbers:
    """Reads numbers one after the other from a section in either encoding."""

    def __init__(self, body: bytes, form: _Format) -> None:
        self._source = body if form.is_binary else body.split()
        self._form, self._position = form, 0

    def sizes(self, count: int) -> list[int]:
        return self._take(count, f"<u{self._form.size_bytes}")

    def integers(self, count: int) -> list[int]:
        return self._take(count, "<i4")

    def counted_integers(self) -> list[int]:
        return self.integers(*self.sizes(1))

    def skip_reals(self, count: int) -> None:
        self._position += count * (8 if self._form.is_binary else 1)

    def _take(self, count: int, dtype: str) -> list[int]:
        start = self._position
        self._position += count * (np.dtype(dtype).itemsize if self._form.is_binary else 1)
        check_claim(count, "entries", count if self._position <= len(self._source) else -1)
        part = self._source[start : self._position]
        if isinstance(part, bytes):
            return np.frombuffer(part, dtype).tolist()
        return [int(word) for word in part]
