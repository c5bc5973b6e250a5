"""Order the unknowns of a space within one cell."""

from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.chunk import Chunk
from gwgform.spaces.basis import Basis
from gwgform.spaces.spaces import Space


class Window(NamedTuple):
    """It locates a block: split `span` evenly among the `sites`, and take `part` of each."""

    span: slice
    sites: int
    part: slice


class Layout:
    """This is the order of the local degrees of freedom of a cell.

    Those of the `inner` leaves come first, then the others of the cell, and then those of each
    facet. `serving` gives for each basis the one that has its functions in this cell.

    Attributes:
        windows: the location of each block.
        sites, columns: local unknown i is number `columns[i]` on `sites[i]`. A site is a facet of
            the cell, or the cell itself, which has the number `num_facets`.
        leaves, fields: the leaf and the field of each local unknown.
        facet_columns: the columns that each facet has. A cell leaves out those that only curved
            facets use, or facets of a higher degree than its own have.
        num_inner, num_on_cell: the number of unknowns of the inner leaves, and of all on cells.
    """

    def __init__(
        self, space: Space, num_facets: int, serving: Mapping[Basis, Basis], inner: Set[int]
    ) -> None:
        self.space = space
        self.num_on_cell = sum(serving[b.basis].size for b in space.blocks if not b.basis.on_facets)
        self.windows: dict[int, Window] = {}
        unknowns: list[tuple[int, int, int]] = []  # Each is (site, column, leaf).
        on_a_facet: list[tuple[int, int]] = []
        for index, block in sorted(enumerate(space.blocks), key=lambda x: x[1].leaf not in inner):
            own = [(column, block.leaf) for column in np.r_[block.columns]]
            own = own[: serving[block.basis].size]
            if block.basis.on_facets:
                span = slice(self.num_on_cell, None)
                part = slice(len(on_a_facet), len(on_a_facet) + len(own))
                self.windows[index] = Window(span, num_facets, part)
                on_a_facet += own
            else:
                span = slice(len(unknowns), len(unknowns) + len(own))
                self.windows[index] = Window(span, 1, slice(None))
                unknowns += [(num_facets, *each) for each in own]
        unknowns += [(facet, *each) for facet in range(num_facets) for each in on_a_facet]
        self.facet_columns = np.array([column for column, _ in on_a_facet], int)
        self.sites, self.columns, self.leaves = np.transpose(unknowns)
        self.fields = np.array(space.fields)[self.leaves]
        self.size, self.num_inner = len(unknowns), sum(leaf in inner for *_, leaf in unknowns)

    def unknowns(self, chunk: Chunk) -> Array:
        """Return the index (cells, size) of each local unknown in a vector of the space."""
        space = self.space
        on_facets = space.first_on_facets + chunk.facets * space.widths[True]
        starts = np.vstack([on_facets, chunk.cells * space.widths[False]])
        return (starts[self.sites] + self.columns[:, None]).T
