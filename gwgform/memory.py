"""Cheap memory: fresh pages from the system cost more than the arithmetic on them."""

import ctypes
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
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


def keep_freed_memory() -> None:
    """Make glibc's allocator reuse this thread's temporaries of one chunk for the next.

    It hands freed memory back to the system above twice the largest block, up to 32 MB, that it has
    seen freed. A second such block comes from the thread's own heap, which grows in one step and
    gets the huge pages that numpy asks for. No page is touched, and elsewhere this does nothing.
    """
    for _ in range(2):
        np.empty(31 * 2**20, np.uint8)


def return_freed_memory() -> None:
    """Undo the effect of that, before a step that needs much memory in large blocks."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def available_memory() -> float:
    """Bytes that this process can still get, by the strictest limit that can be read here."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    # On Linux: the machine, a container (cgroup 2 or 1), and `ulimit -v`.
    limits.append(1024 * _number("/proc/meminfo", "MemAvailable:"))
    own = 1024 * _number("/proc/self/status", "VmRSS:")
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        limits.append(_number(path, "") - own)
    mapped = 1024 * _number("/proc/self/status", "VmSize:")
    limits.append(_number("/proc/self/limits", "Max address space") - mapped)
    return float(np.nanmin(limits))


def _number(path: str, label: str) -> float:
    """The number after a label in a file, or NaN."""
    with suppress(OSError):
        if found := re.search(rf"(?m)^{label}\s*(\d+)", Path(path).read_text()):
            return float(found[1])
    return np.nan
