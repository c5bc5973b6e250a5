"""Array types and small array tools that every stage uses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# A size that may vanish is raised to this, so that 0 / 0 gives 0 and a logarithm is finite. It is
# far below any real size, and its reciprocal does not overflow.
TINY = 1e-300
# Computed coordinates may be off by this share of the largest, which is some dozens of roundings.
COORDINATE_ROUNDING = 1e-14
# Coordinates are shown to this many digits of the body's size, so that rounding reads as 0.
_DIGITS = 5


def index_type(largest: int) -> type:
    return np.int32 if largest < 2**31 else np.int64


def offsets_of(sizes: Array) -> Array:
    """Return [0, s0, s0 + s1, ...], where consecutive runs of the given sizes start."""
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    # A conversion inside cumsum would hold the interpreter lock.
    np.cumsum(sizes.astype(np.int64, copy=False), out=offsets[1:])
    return offsets


def ranges(starts: Array, sizes: Array) -> Array:
    """The ranges [start, start + size), one after the other."""
    offsets = offsets_of(sizes)
    return np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])


def scramble(integers: Array) -> Array:
    """Well-spread 64-bit hashes of integers (the SplitMix64 finaliser)."""
    bits = integers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def number_distinct(keys: Array) -> tuple[Array, Array]:
    """Number equal keys (unsigned 64-bit hashes) alike, in order of first appearance.

    Returns where each distinct key first appears, and the number of every key.
    """
    # Sorting is several times faster than argsort, so positions ride in the keys' last bits. A
    # stable sort of the nearly ordered result then settles what those bits would have.
    low_bits = np.uint64(2 ** len(keys).bit_length() - 1)
    packed = np.sort(keys & ~low_bits | np.arange(len(keys), dtype=np.uint64))
    order = (packed & low_bits).view(np.int64)
    ordered = keys[order]
    if (ordered[1:] < ordered[:-1]).any():
        settled = np.argsort(ordered, kind="stable")
        order, ordered = order[settled], ordered[settled]
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    first = np.empty(len(keys), dtype=np.int64)
    first[order] = np.repeat(order[starts], np.diff(starts, append=len(keys)))
    is_first = first == np.arange(len(keys))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first]


def look_up(keys: Array, wanted: Array) -> Array:
    """The place of each wanted key among distinct `keys`, or -1."""
    # Searching is slow, so a table of the keys' last bits first rules out most that are absent.
    last_bits = 2 ** (3 + len(keys).bit_length()) - 1
    is_taken = np.zeros(last_bits + 1, bool)
    is_taken[keys.astype(np.int64) & last_bits] = True
    likely = np.flatnonzero(is_taken[wanted.astype(np.int64) & last_bits])

    order, found = keys.argsort(), np.full(len(wanted), -1)
    places = order[np.minimum(keys[order].searchsorted(wanted[likely]), len(keys) - 1)]
    found[likely] = np.where(keys[places] == wanted[likely], places, -1)
    return found


def by_value(values: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct whole number with the indices at which it occurs."""
    order = np.argsort(values, kind="stable")
    tags, starts = np.unique(values[order], return_index=True)
    return zip(tags.tolist(), np.split(order, starts[1:]), strict=False)


def norm(vectors: Array) -> Array:
    """Euclidean length along the first axis."""
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def angles_between(first: Array, second: Array) -> Array:
    """Return the angles between unit vectors (dim, ...), with all digits also if they are small."""
    return 2 * np.arctan2(norm(first - second), norm(first + second))


def unit_across(vectors: Array) -> Array:
    """Return a unit vector that is orthogonal to each of the vectors (3, n); zero for a zero."""
    across = np.cross(vectors, np.eye(3)[:, np.abs(vectors).argmin(axis=0)], axis=0)
    return across / np.maximum(norm(across), TINY)


def rounding_of(coordinates: Array) -> float:
    """Return how far rounding may have moved a point in a few dozen operations."""
    return float(64 * np.finfo(float).eps * np.abs(coordinates).max())


def connected_parts(pairs: Array, count: int) -> Array:
    """Label the connected components of a graph with `count` nodes and the edges `pairs` (2, n).

    Components are numbered by their first nodes. Scipy's routine takes longer to import than this
    one takes to run.
    """
    labels = np.arange(count)
    while pairs.size:
        np.minimum.at(labels, pairs.max(axis=0), pairs.min(axis=0))
        while (labels != (further := labels[labels])).any():
            labels = further
        pairs = labels[pairs]
        pairs = pairs[:, pairs[0] != pairs[1]]
    return (np.cumsum(labels == np.arange(count)) - 1)[labels]


def most_central(points: Array) -> int:
    """Return which of the points (dim, n) is nearest to their mean."""
    return int(norm(points - points.mean(axis=1, keepdims=True)).argmin())


def rounded(coordinates: Array, size: float) -> Array:
    """Return coordinates without the digits that mean nothing in a body of this size."""
    return coordinates.round(_DIGITS - int(np.floor(np.log10(size)))) + 0.0  # -0 becomes 0


def point_text(point: Array) -> str:
    """The coordinates, for a message."""
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in point)})"


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of different lengths: row i is `values[offsets[i]:offsets[i + 1]]`."""

    values: Array
    offsets: Array

    @staticmethod
    def from_sizes(values: Array, sizes: Array) -> Ragged:
        return Ragged(values, offsets_of(sizes))

    @staticmethod
    def from_table(table: Array) -> Ragged:
        return Ragged(table.reshape(-1), np.arange(len(table) + 1) * table.shape[1])

    @staticmethod
    def from_lists(rows: Sequence[Sequence[int] | Array]) -> Ragged:
        sizes = np.array([len(row) for row in rows], dtype=np.int64)
        values = list(chain.from_iterable(rows))
        return Ragged.from_sizes(np.array(values, dtype=None if values else np.int64), sizes)

    @staticmethod
    def join(parts: Sequence[Ragged]) -> Ragged:
        """The rows of all parts, one part after the other."""
        if len(parts) == 1:
            return parts[0]
        none = np.zeros(0, dtype=np.int64)
        values = np.concatenate([none, *(part.values for part in parts)])
        return Ragged.from_sizes(values, np.concatenate([none, *(part.sizes for part in parts)]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Array:
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    @property
    def starts(self) -> Array:
        return self.offsets[:-1]

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @cached_property
    def common_size(self) -> int | None:
        """The length of the rows, if it is the same for all."""
        return int(self.sizes[0]) if len(self) and np.ptp(self.sizes) == 0 else None

    @property
    def owners(self) -> Array:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def following(self) -> Array:
        """The position of each value's successor, when rows are closed loops."""
        positions = np.arange(1, len(self.values) + 1)
        filled = self.sizes > 0
        positions[self.offsets[1:][filled] - 1] = self.starts[filled]
        return positions

    @property
    def successors(self) -> Array:
        """The successor of each value: in a loop of vertices, the head of the edge from each."""
        return self.values[self.following]

    def with_values(self, values: Array) -> Ragged:
        return Ragged(values, self.offsets)

    def positions(self, rows: Array) -> Array:
        """Where the values of the given rows are stored."""
        return ranges(self.starts[rows], self.sizes[rows])

    def take(self, rows: Array) -> Ragged:
        return Ragged.from_sizes(self.values[self.positions(rows)], self.sizes[rows])

    def reversed(self, which: Array) -> Ragged:
        """Return a copy in which the rows run backwards where `which` is true."""
        owners, positions = self.owners, np.arange(len(self.values))
        backwards = self.starts[owners] + self.offsets[owners + 1] - 1 - positions
        return self.with_values(self.values[np.where(which[owners], backwards, positions)])

    def keep(self, wanted: Array) -> Ragged:
        """Return a copy of the rows with only the wanted values."""
        return Ragged(self.values[wanted], offsets_of(wanted)[self.offsets])

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Reduce one number for each value (last axis) over each row. No row may be empty."""
        return operation.reduceat(values, self.starts, axis=-1)

    def padded(self, rows: Array) -> tuple[Array, Array]:
        """Return the positions (longest, *rows.shape) of some rows, and a mask of the real ones.

        Short rows repeat their last position.
        """
        if size := self.common_size:
            positions = np.add.outer(np.arange(size), rows * size)
            return positions, np.broadcast_to(True, positions.shape)
        sizes = self.sizes[rows]
        steps = np.arange(sizes.max(initial=1)).reshape(-1, *[1] * rows.ndim)
        return self.starts[rows] + np.minimum(steps, sizes - 1), steps < sizes

    def table(self, rows: Array) -> Array:
        """Return the values (longest, *rows.shape) of some rows. Short rows repeat their last."""
        return self.values[self.padded(rows)[0]]

    def by_size(self) -> Iterator[tuple[Array, Array]]:
        """For each length: the rows that have it, and their values as (length, rows)."""
        for size in np.flatnonzero(np.bincount(self.sizes)):
            rows = np.flatnonzero(self.sizes == size)
            if len(rows) == len(self):
                yield rows, np.ascontiguousarray(self.values.reshape(len(self), size).T)
            else:
                yield rows, self.values[self.starts[rows] + np.arange(size)[:, None]]

    def tolist(self) -> list[list[int]]:
        return [row.tolist() for row in np.split(self.values, self.offsets[1:-1])]
