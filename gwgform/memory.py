"""Cheap memory: fresh pages from the system cost more than the arithmetic on them."""

import ctypes
import sys
from functools import cache
from threading import Lock

import numpy as np

from gwgform.arrays import Array

_LARGEST_SLAB = 2**23


class Arena:
    """Keeps many small arrays in a few large ones, for which numpy asks for huge pages."""

    def __init__(self) -> None:
        self._free, self._taken, self._lock = np.empty(0), 0, Lock()

    def copy(self, array: Array) -> Array:
        """A C-contiguous copy."""
        with self._lock:
            if array.size > len(self._free):
                self._free = np.empty(max(array.size, min(4 * self._taken, _LARGEST_SLAB)))
            place, self._free = np.split(self._free, [array.size])
            self._taken += array.size
        place = place.reshape(array.shape)
        place[...] = array
        return place


@cache
def keep_freed_memory() -> None:
    """Make glibc's allocator reuse the temporaries of one chunk for the next.

    It hands freed memory back to the system above twice the largest block, up to 32 MB, that it has
    seen freed. Elsewhere this does nothing.
    """
    np.empty(31 * 2**20, np.uint8)


def return_freed_memory() -> None:
    """Undo the effect of that, before a step that needs much memory in large blocks."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
