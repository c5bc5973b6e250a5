"""The order of a space's unknowns within one cell."""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.chunk import Chunk
from gwgform.spaces.spaces import Space


class Layout:
    """Local unknowns of cells with `num_facets` facets: first those of the `inner` leaves.

    `slices` has the place of each block. Unknown i sits on `sites[i]`: a facet of the cell, or
    the cell itself, which counts as facet `num_facets`.
    """

    def __init__(self, space: Space, num_facets: int, inner: Set[int] = frozenset()) -> None:
        self.space, self.size, self.num_inner = space, 0, 0
        self.slices: dict[int, slice] = {}
        sites, columns, leaves = [], [], []
        for index, block in sorted(enumerate(space.blocks), key=lambda x: x[1].leaf not in inner):
            where = np.arange(num_facets) if block.basis.on_facets else np.array([num_facets])
            count = block.basis.size * len(where)
            sites.append(np.tile(where, block.basis.size))
            columns.append(np.repeat(np.r_[block.columns], len(where)))
            leaves.append(np.full(count, block.leaf))
            self.slices[index] = slice(self.size, self.size + count)
            self.size += count
            self.num_inner += count * (block.leaf in inner)
        self.sites, self.columns, self.leaves = map(np.concatenate, (sites, columns, leaves))

    def unknowns(self, chunk: Chunk) -> Array:
        """Their places in a vector of the space, (cells, size)."""
        space = self.space
        on_facets = space.first_on_facets + chunk.facets * space.widths[True]
        starts = np.vstack([on_facets, chunk.cells * space.widths[False]])
        return (starts[self.sites] + self.columns[:, None]).T
