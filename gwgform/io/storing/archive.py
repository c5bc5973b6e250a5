"""Read the arrays of a stored file, and check each before it is used.

The checksums of the archive show changed bytes. The checks here keep a sound archive with wrong
contents from filling the memory or giving a wrong mesh. They raise `ValueError` or `KeyError`.
"""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from math import prod
from typing import IO

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.io.readers.unpacking import Allowance

# The length of each axis, or None where any will do.
Shape = tuple[int | None, ...]


class Entries:
    """The arrays in one folder of the archive."""

    def __init__(self, arrays: Mapping[str, Array], folder: str = "") -> None:
        self._arrays, self._folder = arrays, folder

    def within(self, folder: str) -> Entries:
        return Entries(self._arrays, f"{self._folder}{folder}/")

    def has(self, name: str) -> bool:
        return self._folder + name in self._arrays

    def array(self, name: str, shape: Shape | None = None, kinds: str | None = None) -> Array:
        """Return an entry, which must have the shape and one of numpy's `kinds` of type."""
        array = self._arrays[self._folder + name]
        self.require(kinds is None or array.dtype.kind in kinds, name, "has the wrong type")
        if shape is not None:
            lengths = zip(shape, array.shape, strict=False)
            fits = len(shape) == array.ndim and all(n in (None, its) for n, its in lengths)
            self.require(fits, name, "has the wrong shape")
        return array

    def reals(self, name: str, shape: Shape) -> Array:
        array = self.array(name, shape, "f").astype(float, copy=False)
        self.require(np.isfinite(array).all(), name, "is not finite")
        return array

    def flags(self, name: str, count: int) -> Array:
        return self.array(name, (count,), "b")

    def keys(self, name: str, count: int | None = None) -> Array:
        """Return hashes of 64 bits."""
        return self.array(name, (count,), "u").astype(np.uint64, copy=False)

    def integers(self, name: str, allowed: range, shape: Shape = (None,)) -> Array:
        array = self.array(name, shape, "iu")
        is_allowed = not array.size or allowed.start <= array.min() <= array.max() < allowed.stop
        self.require(is_allowed, name, "is out of range")
        return array.astype(np.int64, copy=False)

    def sizes(self, name: str, total: int, count: int | None = None) -> Array:
        """Return the lengths of `count` rows, none empty, that have `total` values together."""
        sizes = self.integers(name, range(1, total + 1), (count,))
        self.require(sizes.sum() == total, name, "does not add up")
        return sizes

    def rows(self, name: str, allowed: range, count: int | None = None) -> Ragged:
        """Return the rows that `flat` has stored."""
        values = self.integers(name, allowed)
        return Ragged.from_sizes(values, self.sizes(f"{name}_sizes", len(values), count))

    def require(self, holds: bool | np.bool_, name: str, fault: str) -> None:
        if not holds:
            raise ValueError(f"{self._folder}{name} {fault}")


def flat(name: str, rows: Ragged) -> dict[str, Array]:
    """Return rows as two entries: their values, and their lengths."""
    return {name: rows.values, f"{name}_sizes": rows.sizes}


def in_folder(folder: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def read_archive(file: IO[bytes]) -> Entries:
    """Read all arrays of an .npz archive, within the limit on unpacking.

    `save_functions` does not compress, so its own files are always within that.
    """
    allowance, arrays = Allowance(file.seek(0, 2)), {}
    with zipfile.ZipFile(file) as archive:
        archive.getinfo("header.npy")  # any other archive is refused before it is unpacked
        for member in archive.infolist():
            allowance.spend(member.file_size)
            # With the other methods, zipfile may unpack more than it is asked for.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{member.filename} has an unknown compression")
        for member in archive.infolist():
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = _read_array(stream, member.file_size)
    return Entries(arrays)


def _read_array(stream: IO[bytes], size: int) -> Array:
    """Return the array of an .npy stream of `size` bytes.

    Reading to its end verifies the checksum.
    """
    formats = np.lib.format
    if formats.read_magic(stream) != (1, 0):  # later versions allow headers of gigabytes
        raise ValueError("an array has an unknown version")
    shape, _, dtype = formats.read_array_header_1_0(stream)
    if not dtype.itemsize or stream.tell() + prod(shape) * dtype.itemsize != size:
        raise ValueError("an array does not have the size that it claims")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)
