"""A limit on what a compressed file may unpack to, so that a small one cannot fill the memory."""

from __future__ import annotations

import lzma
import zlib
from pathlib import Path
from typing import Any

from gwgform.errors import MeshError

# Real meshes shrink by a factor of up to about 50.
_LARGEST_RATIO, _ALWAYS_ALLOWED = 300, 64 * 2**20


class Allowance:
    """The bytes that may still be unpacked from a file of the given size."""

    def __init__(self, file_size: int) -> None:
        self._limit = self._left = max(_LARGEST_RATIO * file_size, _ALWAYS_ALLOWED)

    def spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise MeshError(
                f"It claims to unpack to more than {self._limit / 1e6:,.0f} MB, which is over "
                f"{_LARGEST_RATIO} times its size. If it is a real mesh, save it uncompressed."
            )


def unpack(packed: bytes, size: int, is_lzma: bool) -> bytes:
    """A block that is said to hold `size` bytes. No more than that is ever unpacked."""
    unpacker: Any = lzma.LZMADecompressor() if is_lzma else zlib.decompressobj()
    block = unpacker.decompress(packed, size + 1)
    if len(block) != size:
        raise MeshError(f"It is damaged: a compressed block does not hold its {size} bytes.")
    return block


def check_hdf5(path: Path) -> None:
    """Refuse an HDF5 file whose datasets, all together, are beyond its allowance."""
    import h5py

    allowance = Allowance(path.stat().st_size)
    with h5py.File(path, "r") as store:
        store.visititems(lambda _, item: allowance.spend(getattr(item, "nbytes", 0)))
