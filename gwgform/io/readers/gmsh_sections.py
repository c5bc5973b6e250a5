"""The nodes and elements of Gmsh files of versions 1, 2, 4.0 and 4.1, in ASCII or binary."""

from collections import defaultdict
from collections.abc import Iterator
from io import BytesIO
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError
from gwgform.io.readers.text import check_claim, numbers_in
from gwgform.mesh.topology.cell_table import CELL_KINDS, CellKind

_TYPES = {kind.gmsh: kind for kind in CELL_KINDS if kind.gmsh}
# From this many runs of like elements on, joining them is quicker than treating each by itself.
_MANY_RUNS = 1000


class Format(NamedTuple):
    version: str
    is_binary: bool
    size_bytes: int
    byte_order: Literal["<", ">"]

    @property
    def is_old(self) -> bool:
        return self.version[0] in "12"


class NodeBlock(NamedTuple):
    """Rows that start with x, y and z. From version 4 on, they are in one entity (dim, tag)."""

    tags: Array
    reals: Array
    entity: tuple[int, int] | None = None


class Elements(NamedTuple):
    """A table of node tags.

    Before version 4, each element has its entity and its physical group. From then on, all have
    the same entity, which has the groups.
    """

    kind: CellKind
    nodes: Array
    tags: Array
    entities: Array
    physical_groups: Array


class Numbers:
    """Reads numbers one after the other from a section in either encoding."""

    def __init__(self, body: bytes, form: Format, dtype: type = float) -> None:
        self._form, self._position = form, 0
        self._source = body if form.is_binary else numbers_in(body, dtype)

    @property
    def is_used_up(self) -> bool:
        rest = self._source[self._position :]
        return not len(rest.strip() if isinstance(rest, bytes) else rest)

    def sizes(self, count: int) -> Array:
        return self._take(count, f"<u{self._form.size_bytes}").astype(np.int64, copy=False)

    def integers(self, count: int) -> Array:
        return self._take(count, "<i4").astype(np.int64, copy=False)

    def counted_integers(self) -> Array:
        return self.integers(*self.sizes(1))

    def reals(self, count: int) -> Array:
        return self._take(count, "<f8")

    def tagged_reals(self, count: int, width: int) -> tuple[Array, Array]:
        """Read rows of an integer and `width` reals; return the integers and a table of reals."""
        if self._form.is_binary:
            rows = self._take(count, np.dtype([("tag", "<i4"), ("reals", "<f8", (width,))]))
            return rows["tag"], rows["reals"]
        table = self.reals(count * (1 + width)).reshape(count, 1 + width)
        return table[:, 0].astype(np.int64), table[:, 1:]

    def _take(self, count: int, dtype: str | np.dtype) -> Array:
        start, count = self._position, int(count)
        dtype = np.dtype(dtype).newbyteorder(self._form.byte_order)
        self._position += count * (dtype.itemsize if self._form.is_binary else 1)
        check_claim(count, "entries", count if self._position <= len(self._source) else -1)
        if isinstance(self._source, bytes):
            return np.frombuffer(self._source, dtype, count, start)
        return self._source[start : self._position]


def read_nodes(body: bytes, form: Format, is_parametric: bool) -> list[NodeBlock]:
    room = len(body) // 4
    if form.is_old:
        line, _, body = body.lstrip().partition(b"\n")
        check_claim(total := int(line), "nodes", room)
        numbers = Numbers(body, form)
        rows = (
            _parametric_nodes(numbers, total) if is_parametric else numbers.tagged_reals(total, 3)
        )
        parts = [NodeBlock(*rows)]
    else:
        numbers = Numbers(body, form)
        blocks, total = _header(numbers, form, "nodes", room)
        parts = [_node_block(numbers, form) for _ in range(blocks)]
    if sum(len(part.tags) for part in parts) != total or not numbers.is_used_up:
        raise MeshError(f"It is damaged: its header claims {total} nodes, and it holds others.")
    return parts or [NodeBlock(np.zeros(0, np.int64), np.zeros((0, 3)))]


def read_elements(body: bytes, form: Format) -> list[Elements]:
    room, is_used_up = len(body) // 4, True
    if form.is_old:
        line, _, body = body.lstrip().partition(b"\n")
        check_claim(total := int(line), "elements", room)
        read = _old_binary_elements if form.is_binary else _old_ascii_elements
        blocks = _joined(read(body, form))
    else:
        numbers = Numbers(body, form, np.int64)
        count, total = _header(numbers, form, "elements", room)
        blocks = [_element_block(numbers, form) for _ in range(count)]
        is_used_up = numbers.is_used_up
    if (found := sum(len(block.nodes) for block in blocks)) != total or not is_used_up:
        held = found if is_used_up else "more"
        raise MeshError(f"Its header claims {total} elements, but it holds {held}.")
    return blocks


def read_element_data(body: bytes, form: Format) -> tuple[bytes, int, Array, Array]:
    """Return the name, the time step, the tags of some elements, and their rows of values."""
    stream = BytesIO(body.lstrip())
    names, _, integers = ([stream.readline() for _ in range(_count(stream))] for _ in range(3))
    step, width, count = map(int, integers[:3])
    name = names[0].strip().strip(b'"') if names else b"data"
    return name, step, *Numbers(stream.read(), form).tagged_reals(count, width)


def _count(stream: BytesIO) -> int:
    check_claim(count := int(stream.readline()), "tags", len(stream.getbuffer()))
    return count


def _header(numbers: Numbers, form: Format, what: str, room: int) -> tuple[int, int]:
    blocks, total = numbers.sizes(2 if form.version == "4.0" else 4)[:2].tolist()
    check_claim(max(blocks, total), what, room)
    return blocks, total


def _parametric_nodes(numbers: Numbers, total: int) -> tuple[Array, Array]:
    """Read nodes of version 2, each followed by its entity and its place on a curve or surface."""
    rows = []
    for _ in range(total):
        rows.append(numbers.tagged_reals(1, 3))
        numbers.reals(numbers.integers(2)[0] % 3)
    tags, points = map(np.concatenate, zip(*rows, strict=True))
    return tags, points


def _node_block(numbers: Numbers, form: Format) -> NodeBlock:
    first, second, is_parametric = numbers.integers(3).tolist()
    (count,) = numbers.sizes(1).tolist()
    if form.version == "4.0":
        return NodeBlock(*numbers.tagged_reals(count, 3 + second * is_parametric), (second, first))
    width = 3 + first * is_parametric
    tags = numbers.sizes(count)
    return NodeBlock(tags, numbers.reals(count * width).reshape(count, width), (first, second))


def _element_block(numbers: Numbers, form: Format) -> Elements:
    first, second, code = numbers.integers(3).tolist()
    (count,), kind = numbers.sizes(1).tolist(), _element_type(code)
    read, entity = (numbers.integers, first) if form.version == "4.0" else (numbers.sizes, second)
    width = 1 + kind.nodes
    table = read(count * width).reshape(count, width)
    return Elements(kind, table[:, 1:], table[:, 0], np.array(entity), np.array(0))


def _joined(runs: Iterator[Elements]) -> list[Elements]:
    """Very many short runs become a block for each type."""
    blocks, by_kind = list(runs), defaultdict(list)
    if len(blocks) < _MANY_RUNS:
        return blocks
    for kind, *arrays in blocks:
        by_kind[kind].append(arrays)
    return [Elements(k, *map(np.concatenate, zip(*v, strict=True))) for k, v in by_kind.items()]


def _old_ascii_elements(body: bytes, form: Format) -> Iterator[Elements]:
    """Read lines that each have a number, a type, a count of tags, the tags and the nodes.

    In version 1 it has the two tags first, and then a count of nodes.
    """
    numbers, characters = np.fromstring(body, np.int64, sep=" "), np.frombuffer(b"\n" + body, "u1")
    is_blank = characters <= ord(" ")
    words = np.flatnonzero(is_blank[:-1] & ~is_blank[1:])
    starts = np.unique(words.searchsorted(np.flatnonzero(characters == ord("\n"))))
    starts = starts[starts < len(words)]
    sizes = np.diff(starts, append=len(words))
    is_first = form.version in ("1", "1.0")
    tag_counts = np.full(len(starts), 3) if is_first else numbers[starts + 2]
    kinds = np.stack([numbers[starts + 1], tag_counts, sizes])
    changes = np.flatnonzero(np.diff(kinds, prepend=-1).any(axis=0))
    for first, last in pairwise([*changes, len(starts)]):
        code, num_tags, size = kinds[:, first].tolist()
        table = numbers[starts[first] :][: (last - first) * size].reshape(-1, size)
        yield _tagged(code, num_tags, table[:, 0], table[:, 3 - is_first :])


def _old_binary_elements(body: bytes, form: Format) -> Iterator[Elements]:
    """Read runs of elements, each behind its type, its length and its count of tags."""
    numbers = np.frombuffer(body, form.byte_order + "i4", len(body) // 4).astype(np.int64)
    while len(numbers):
        code, count, num_tags = header = numbers[:3].tolist()
        width = 1 + num_tags + _element_type(code).nodes
        check_claim(min(count, num_tags), "elements", len(numbers))
        # Gmsh itself repeats the header for each element.
        length = 3 + count * width
        runs = numbers[: min(len(numbers) // length, 500) * length].reshape(-1, length)
        check_claim(count, "elements", count if len(runs) else -1)
        repeats = np.append((runs[:, :3] == header).all(axis=1), False).argmin()
        table = runs[:repeats, 3:].reshape(-1, width)
        yield _tagged(code, num_tags, table[:, 0], table[:, 1:])
        numbers = numbers[repeats * length :]


def _tagged(code: int, num_tags: int, numbers: Array, table: Array) -> Elements:
    kind = _element_type(code)
    if num_tags < 0 or table.shape[1] != num_tags + kind.nodes:
        raise MeshError(f"It is damaged: an element of type {code} has too few or too many nodes.")
    physical_groups, entities = (
        table[:, 0] * (num_tags > 0),
        table[:, min(num_tags, 1)] * (num_tags > 1),
    )
    return Elements(kind, table[:, num_tags:], numbers, entities, physical_groups)


def _element_type(code: int) -> CellKind:
    if code not in _TYPES:
        raise MeshError(f"Gmsh's element type {code} is not supported. Save with usual elements.")
    return _TYPES[code]
