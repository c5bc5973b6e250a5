"""Find the bounding boxes that meet, without trying all pairs."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import Array


class Boxes(NamedTuple):
    """Boxes along the axes, with `centres` and half widths `reaches`, both (dim, n)."""

    centres: Array
    reaches: Array

    @staticmethod
    def around(corners: Array, margins: Array) -> Boxes:
        """Return the boxes of the corners (dim, corners, n), widened by positive margins (n,)."""
        low, high = corners.min(axis=1), corners.max(axis=1)
        return Boxes((low + high) / 2, (high - low) / 2 + margins)

    def meeting(self, others: Boxes) -> Array:
        """Return all pairs (2, n) of one of these boxes and one of the others that meet."""
        found = [np.zeros((2, 0), np.int64)]
        for one, other in product(self._by_size(), others._by_size()):
            near = one.tree.sparse_distance_matrix(
                other.tree, one.reach + other.reach, p=np.inf, output_type="ndarray"
            )
            first, second = one.members[near["i"]], other.members[near["j"]]
            for axis in range(len(self.centres)):
                apart = np.abs(self.centres[axis, first] - others.centres[axis, second])
                meets = apart <= self.reaches[axis, first] + others.reaches[axis, second]
                first, second = first[meets], second[meets]
            found.append(np.stack([first, second]))
        return np.concatenate(found, axis=1)

    def _by_size(self) -> list[_SizeClass]:
        """Return a k-d tree for each power of two in size, so that grading does no harm."""
        reaches = self.reaches.max(axis=0)
        powers = np.floor(np.log2(reaches))
        classes = [np.flatnonzero(powers == power) for power in np.unique(powers)]
        return [
            _SizeClass(
                members, scipy.spatial.KDTree(self.centres.T[members]), reaches[members].max()
            )
            for members in classes
        ]


class _SizeClass(NamedTuple):
    members: Array
    tree: scipy.spatial.KDTree
    reach: float
