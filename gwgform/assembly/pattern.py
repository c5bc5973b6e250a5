"""The sparsity pattern of a global matrix, and the scatter of local matrices into it."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, index_type, offsets_of, ranges
from gwgform.mesh.chunk import Chunk
from gwgform.parallel import run_all
from gwgform.spaces.spaces import Space

_ENTRIES_AT_ONCE = 1_000_000


class Numbering:
    """Consecutive numbers for the `kept` unknowns of a space; the others get -1.

    Unknowns sit on *nodes*: cell c is node c, and facet f is node `facet_nodes[f]`. Facets come
    after the cells, in their own order or in `facet_order`.
    """

    def __init__(self, space: Space, kept: Array, facet_order: Array | None = None) -> None:
        self.space, self.kept = space, kept
        self.size = int(np.count_nonzero(kept))
        self.numbers: Array = np.full(len(kept), -1, index_type(self.size))
        self.numbers[kept] = np.arange(self.size, dtype=self.numbers.dtype)
        self.counts = np.concatenate(
            [np.einsum("ij->i", space.by_entity(kept, on), dtype=np.int32) for on in (False, True)]
        )
        self.facet_nodes = np.arange(space.mesh.num_cells, len(self.counts))
        if facet_order is not None:
            self.facet_nodes[facet_order] = self.facet_nodes.copy()
            old_starts, on_facets = offsets_of(self.counts), self.counts[space.mesh.num_cells :]
            on_facets[:] = on_facets[facet_order]
            moves = (
                offsets_of(self.counts)[self.facet_nodes] - old_starts[space.mesh.num_cells : -1]
            )
            space.by_entity(self.numbers, True)[:] += moves[:, None] * space.by_entity(kept, True)
        self.starts = offsets_of(self.counts)

    def incidence(self, is_own: Array) -> scipy.sparse.csr_matrix:
        """(cells, nodes): 1 where one of the chosen cells touches a node that has unknowns."""
        mesh = self.space.mesh
        nodes, offsets = self.facet_nodes[mesh.cell_facets.values], mesh.cell_facets.offsets
        if self.starts[mesh.num_cells]:
            nodes = np.insert(nodes, offsets[:-1], np.arange(mesh.num_cells))
            offsets = offsets + np.arange(mesh.num_cells + 1)
        touches = (self.counts > 0).view(np.int8)[nodes]
        shape = (mesh.num_cells, len(self.counts))
        incidence = scipy.sparse.csr_matrix((touches, nodes, offsets), shape)
        return incidence if is_own.all() else incidence[is_own]


class GlobalMatrix:
    """A CSR matrix with a dense block for every two nodes that share a cell that `is_own`.

    The pattern is found on the graph of nodes, which is far smaller than that of the unknowns.
    Threads need no lock: a block gets one local matrix or two, and the second waits for the first.
    """

    def __init__(self, rows: Numbering, columns: Numbering, is_own: Array) -> None:
        self._rows, self._columns = rows, columns
        touched = columns.incidence(is_own)
        self._graph = (touched if rows is columns else rows.incidence(is_own)).T.tocsr() @ touched
        self._graph.sort_indices()
        self._ends = offsets_of(columns.counts[self._graph.indices])
        self._row_ends = self._ends[self._graph.indptr]
        self._indptr = offsets_of(np.repeat(np.diff(self._row_ends), rows.counts))
        # If all nodes are alike, the entries of a block's row are moved as one run.
        widths = np.flatnonzero(np.bincount(columns.counts)[1:]) + 1
        is_uniform = (
            list(widths) == [columns.space.widths[True]]
            and not columns.counts[: columns.space.mesh.num_cells].any()
        )
        self._run = int(widths[0]) if is_uniform else 1
        # The last run takes what is left out.
        self._data = np.empty((self._indptr[-1] // self._run + 1, self._run))
        self._is_added = np.zeros(rows.space.mesh.num_cells, bool)
        self._waiting: list[tuple[Array, Array]] = []

    def add(
        self, chunk: Chunk, blocks: Array, unknowns: tuple[Array, Array], sites: tuple[Array, Array]
    ) -> None:
        """Add local matrices (cells, m, n), given the unknowns and sites of rows and columns.

        Each own cell must be added once. Here, arrays have the cells last.
        """
        run, spare = self._run, self._indptr[-1]
        if spare == 0:
            return
        nodes = np.vstack([self._rows.facet_nodes[chunk.facets], chunk.cells])
        nodes = nodes[: max(site.max() for site in sites) + 1]
        order = np.argsort(sites[1], kind="stable")
        if run > 1:  # only facets have columns
            order = order[sites[1][order] < chunk.num_facets]
        sites = sites[0], sites[1][order[::run]]
        block_starts, is_shared = self._find_blocks(nodes)
        rows = self._rows.numbers[unknowns[0].T]
        columns = self._columns.numbers[unknowns[1].T[order[::run]]]
        row_starts = np.where(rows >= 0, self._indptr[rows], spare) // run
        within = np.where(columns >= 0, columns - self._columns.starts[nodes][sites[1]], spare)
        in_row = (block_starts[:, sites[1]] + within) // run

        # From here on the cells come first, so that neighbouring entries are written together.
        places = np.take(np.ascontiguousarray(in_row.transpose(2, 0, 1)), sites[0], axis=1)
        places += row_starts.T[:, :, None]
        places = np.minimum(places, spare // run, out=places).ravel()
        values = np.take(blocks, order, axis=2).reshape(-1, run)
        first_cells = chunk.mesh.facet_cells[0][chunk.facets]
        is_second = is_shared[: chunk.num_facets, : chunk.num_facets]
        is_second &= (first_cells != chunk.cells)[:, None]
        row_facets, column_facets, cells = np.nonzero(is_second)
        later = _entries_of(row_facets, column_facets, cells, sites, chunk.num_facets)
        later_places, places[later] = places[later], spare // run
        self._put(places, values)
        self._is_added[chunk.cells] = True
        is_due = self._is_added[first_cells[row_facets, cells]]
        self._add(later_places[is_due].ravel(), np.take(values, later[is_due].ravel(), axis=0))
        self._waiting.append(
            (later_places[~is_due].ravel(), np.take(values, later[~is_due].ravel(), axis=0))
        )

    def finish(self) -> scipy.sparse.csr_matrix:
        run_all(lambda summands: self._add(*summands), self._waiting)
        self._waiting = []
        shape, count = (self._rows.size, self._columns.size), self._indptr[-1]
        indices: Array = np.empty(count, index_type(max(count, *shape)))
        node_starts = self._indptr[self._rows.starts]
        cuts = [
            *np.searchsorted(node_starts, range(0, count, _ENTRIES_AT_ONCE)),
            len(node_starts) - 1,
        ]

        def fill(piece: int) -> None:
            first, last = cuts[piece : piece + 2]
            indices[node_starts[first] : node_starts[last]] = self._column_indices(first, last)

        run_all(fill, range(len(cuts) - 1))
        arrays = (self._data[:-1].ravel(), indices, self._indptr.astype(indices.dtype))
        matrix = scipy.sparse.csr_matrix(arrays, shape)
        matrix.has_canonical_format = True
        return matrix

    def _put(self, places: Array, runs: Array) -> None:
        item = float if self._run == 1 else np.dtype((np.void, self._data.strides[0]))
        self._data.view(item).ravel()[places] = runs.view(item).ravel()

    def _add(self, places: Array, runs: Array) -> None:
        runs += np.take(self._data, places, axis=0)
        self._put(places, runs)

    def _find_blocks(self, nodes: Array) -> tuple[Array, Array]:
        """For each two nodes of a cell: where their block begins in its rows; is it shared?"""
        graph, flat = self._graph, nodes.T.ravel()
        # The rows of these nodes, laid end to end, are sorted by (place in `nodes`, column).
        starts = graph.indptr[flat]
        sizes = graph.indptr[flat + 1] - starts
        entries = np.append(ranges(starts, sizes), 0)
        row_keys = np.arange(nodes.size) * graph.shape[1]
        keys = np.repeat(row_keys, sizes) + graph.indices[entries[:-1]]
        wanted = row_keys.reshape(-1, len(nodes), 1) + nodes.T[:, None]
        found = entries[np.searchsorted(keys, wanted)].transpose(1, 2, 0)
        # A pair without a block finds another's; all its entries are left out anyway.
        return np.maximum(self._ends[found] - self._row_ends[nodes][:, None], 0), graph.data[
            found
        ] > 1

    def _column_indices(self, first: int, last: int) -> Array:
        """Those of all rows of the nodes first, ..., last - 1."""
        neighbours = self._graph.indices[self._graph.indptr[first] : self._graph.indptr[last]]
        one_row_each = ranges(self._columns.starts[neighbours], self._columns.counts[neighbours])
        template = scipy.sparse.csr_matrix(
            (
                np.ones(len(one_row_each), bool),
                one_row_each,
                self._row_ends[first : last + 1] - self._row_ends[first],
            ),
            (last - first, self._columns.size),
        )
        return template[np.repeat(np.arange(last - first), self._rows.counts[first:last])].indices


def _entries_of(
    row_facets: Array, column_facets: Array, cells: Array, sites: tuple[Array, Array], count: int
) -> Array:
    """Flat positions (blocks, entries) in (cells, m, n) of blocks between `count` facets."""
    rows, columns = (
        np.array([np.flatnonzero(its == facet) for facet in range(count)]) for its in sites
    )
    within = rows[:, None, :, None] * len(sites[1]) + columns[None, :, None, :]
    starts = cells * (len(sites[0]) * len(sites[1]))
    return within.reshape(count, count, -1)[row_facets, column_facets] + starts[:, None]
