"""The sparsity pattern of a global matrix, and the scatter of local matrices into it."""

from __future__ import annotations

from threading import Lock

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, offsets_of, ranges
from gwgform.mesh.chunk import Chunk
from gwgform.spaces.spaces import Space


class Numbering:
    """Consecutive numbers for the `kept` unknowns of a space; the others get -1.

    Unknowns sit on *nodes*: cell c is node c, and facet f is node num_cells + f.
    """

    def __init__(self, space: Space, kept: Array) -> None:
        self.space, self.kept = space, kept
        self.numbers = np.where(kept, np.cumsum(kept) - 1, -1)
        self.counts = np.concatenate(
            [space.by_entity(kept, on).sum(axis=1) for on in (False, True)]
        )
        self.starts = offsets_of(self.counts)
        self.size = int(self.starts[-1])

    def incidence(self) -> scipy.sparse.csr_array:
        """(cells, nodes): nonzero where a cell touches a node that has unknowns."""
        mesh = self.space.mesh
        sides = mesh.cell_facets
        nodes = np.insert(sides.values + mesh.num_cells, sides.starts, np.arange(mesh.num_cells))
        offsets = sides.offsets + np.arange(mesh.num_cells + 1)
        shape = (mesh.num_cells, len(self.counts))
        matrix = scipy.sparse.csr_array((self.counts[nodes] > 0, nodes, offsets), shape)
        matrix.eliminate_zeros()
        return matrix


class GlobalMatrix:
    """A CSR matrix with a dense block for every two nodes that share a cell.

    The pattern is found on the graph of nodes, which is far smaller than that of the unknowns.
    """

    def __init__(self, rows: Numbering, columns: Numbering) -> None:
        self._rows, self._columns, self._lock = rows, columns, Lock()
        graph = (rows.incidence().T @ columns.incidence()).tocsr()
        graph.sort_indices()
        self._num_nodes = graph.shape[0]
        row_nodes = np.repeat(np.arange(self._num_nodes), np.diff(graph.indptr))
        self._keys = row_nodes * self._num_nodes + graph.indices
        widths = columns.counts[graph.indices]
        ends = offsets_of(widths)
        row_ends = ends[graph.indptr]
        # Where each block begins within its rows; the last entry serves blocks that do not exist.
        self._block_starts = np.append(ends[:-1] - row_ends[row_nodes], 0)

        one_row_each = ranges(columns.starts[graph.indices], widths)
        template = scipy.sparse.csr_matrix(
            (np.ones(len(one_row_each), bool), one_row_each, row_ends),
            (self._num_nodes, columns.size),
        )
        pattern = template[np.repeat(np.arange(self._num_nodes), rows.counts)]
        self._indices, self._indptr = pattern.indices, pattern.indptr
        self._data = np.zeros(len(self._indices) + 1)  # the last entry takes what is left out

    def add(
        self, chunk: Chunk, blocks: Array, unknowns: tuple[Array, Array], sites: tuple[Array, Array]
    ) -> None:
        """Add local matrices (cells, m, n), given the unknowns and sites of rows and columns."""
        nodes = np.column_stack([chunk.facets.T + chunk.mesh.num_cells, chunk.cells])
        nodes = nodes[:, : max(site.max(initial=0) for site in sites) + 1]
        rows, columns = self._rows.numbers[unknowns[0]], self._columns.numbers[unknowns[1]]
        spare = len(self._indices)
        row_starts = np.where(rows >= 0, self._indptr[rows].astype(np.int64), spare)
        first = self._columns.starts[np.take(nodes, sites[1], axis=1)]
        within = np.where(columns >= 0, columns - first, spare)
        pairs = np.searchsorted(self._keys, nodes[:, :, None] * self._num_nodes + nodes[:, None])
        in_row = np.take(self._block_starts[pairs], sites[1], axis=2) + within[:, None]
        places = np.take(in_row, sites[0], axis=1)
        places += row_starts[:, :, None]
        np.minimum(places, spare, out=places)
        # No entry has more than two summands, so the order of the threads changes no bit.
        with self._lock:
            np.add.at(self._data, places.ravel(), blocks.ravel())

    def finish(self) -> scipy.sparse.csr_matrix:
        shape = (self._rows.size, self._columns.size)
        matrix = scipy.sparse.csr_matrix((self._data[:-1], self._indices, self._indptr), shape)
        matrix.has_canonical_format = True
        return matrix
