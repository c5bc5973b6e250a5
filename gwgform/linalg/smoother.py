"""Block Gauss-Seidel, by colours so that each step is one sparse product.

The blocks are those of a `System`, and no two blocks of one colour are coupled. With the
unknowns ordered by colour, A = L + D + U, and L is kept as one matrix for each colour's rows. Of a
symmetric matrix only L and D are kept, which halves its memory.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, Ragged, offsets_of, ranges, scramble
from gwgform.linalg.dense import invert_each
from gwgform.linalg.sparse import Sparse
from gwgform.parallel import run_all

Value = TypeVar("Value")

# A band of rows has about so many entries at most, and is the work of one thread.
_ENTRIES_AT_ONCE = 1_600_000
# It is copied out of the matrix in slices, since memory is at its peak then.
_ENTRIES_IN_SLICE = 250_000
# With fewer bands than this, the heap of a second thread would show in the memory of the job.
_BANDS_FOR_THREADS = 7


class _Band(NamedTuple):
    """Some `rows` of one colour, which spans the unknowns `colour`; all in the new order.

    `upper` has the columns of later colours; of a symmetric matrix it is `lower` transposed.
    """

    rows: slice
    colour: slice
    lower: Sparse
    diagonal: Sparse
    upper: Sparse
    sizes: Array


class ColouredMatrix:
    """A matrix with blocks of the given `sizes`, reordered by colour.

    All methods but `times` take and return reordered vectors. For a vector x that is x[order], and
    y[places] puts a reordered vector y back.
    """

    def __init__(
        self, matrix: Sparse, sizes: Array, is_symmetric: bool, has_full_blocks: bool
    ) -> None:
        starts, self.is_symmetric = offsets_of(sizes)[:-1], is_symmetric
        colours = _colours(_graph(matrix, starts, sizes, has_full_blocks))
        by_colour = colours.argsort(kind="stable")
        self.order, sizes = ranges(starts[by_colour], sizes[by_colour]), sizes[by_colour]
        self.places: Array = np.empty(len(self.order), matrix.indices.dtype)
        self.places[self.order] = np.arange(len(self.order))

        firsts, per_block = offsets_of(sizes), matrix.nnz / max(len(sizes), 1)

        def band(cut: tuple[int, int, slice]) -> _Band:
            low, high, colour = cut
            rows = slice(firsts[low], firsts[high])
            spans = [slice(colour.start), rows, *[slice(colour.stop, None)] * (not is_symmetric)]
            lower, diagonal, *upper = self._columns(matrix, self.order[rows], spans)
            return _Band(rows, colour, lower, diagonal, (upper or [lower.T])[0], sizes[low:high])

        cuts = []
        for low, high in pairwise(offsets_of(np.bincount(colours))):
            count = 1 + int((high - low) * per_block / _ENTRIES_AT_ONCE)
            ends = np.unique(np.linspace(low, high, count + 1).astype(int))
            cuts += [(*pair, slice(firsts[low], firsts[high])) for pair in pairwise(ends)]
        is_large = matrix.nnz > _BANDS_FOR_THREADS * _ENTRIES_AT_ONCE
        self._bands = run_all(band, cuts) if is_large else list(map(band, cuts))
        self._inverses: dict[int, Sparse] = {}
        self._colours: list[list[_Band]] = []
        for each in self._bands:
            if each.rows.start == each.colour.start:
                self._colours.append([])
            self._colours[-1].append(each)

    def invert_blocks(self) -> None:
        """Invert the diagonal blocks. This must come before any sweep."""
        inverses = run_all(lambda band: block_inverse(band.diagonal, band.sizes), self._bands)
        starts = [band.rows.start for band in self._bands]
        self._inverses = dict(zip(starts, inverses, strict=True))

    def times(self, x: Array) -> Array:
        """Return A x in the original order, for one vector or for the columns of an array."""
        x = x[self.order]
        result = self.upper_times(x)
        for band in self._bands:
            result[band.rows] += band.lower @ x[: band.colour.start] + band.diagonal @ x[band.rows]
        return result[self.places]

    def diagonal_times(self, x: Array) -> Array:
        return np.concatenate([band.diagonal @ x[band.rows] for band in self._bands])

    def upper_times(self, x: Array) -> Array:
        result = np.zeros_like(x)
        for bands in self._colours:
            (self._push if self.is_symmetric else self._pull)(bands, x, result)
        return result

    def forwards(self, load: Array) -> Array:
        """Return (L + D)^-1 load."""
        x = np.empty_like(load)

        def relax(band: _Band) -> None:
            rest = load[band.rows] - band.lower @ x[: band.colour.start]
            x[band.rows] = self._inverses[band.rows.start] @ rest

        for bands in self._colours:
            _each(relax, bands)
        return x

    def backwards(self, load: Array) -> tuple[Array, Array]:
        """Return x = (D + U)^-1 load, and U x."""
        x, from_later = np.empty_like(load), np.zeros_like(load)

        def relax(band: _Band) -> None:
            rest = load[band.rows] - from_later[band.rows]
            x[band.rows] = self._inverses[band.rows.start] @ rest

        for bands in reversed(self._colours):
            if not self.is_symmetric:
                self._pull(bands, x, from_later)
            _each(relax, bands)
            if self.is_symmetric:
                self._push(bands, x, from_later)
        return x, from_later

    def coarsened(self, up: Sparse) -> tuple[Sparse, Sparse, Sparse]:
        """Return P^T A P, L P and P^T U, for the prolongation P = `up`."""
        size, down = up.shape[0], up.T.tocsr()

        def stacked(rows_of: Callable[[_Band], Sparse]) -> Sparse:
            return scipy.sparse.vstack(run_all(rows_of, self._bands), "csr")

        lower_up = stacked(lambda band: _padded(band.lower, 0, size) @ up)
        below, middle = down @ lower_up, down @ stacked(lambda band: band.diagonal @ up[band.rows])
        if self.is_symmetric:
            half = below + middle / 2
            return (half + half.T).tocsr(), lower_up, lower_up.T
        down_upper = down @ stacked(lambda band: _padded(band.upper, band.colour.stop, size))
        return below + middle + down_upper @ up, lower_up, down_upper

    def _columns(self, matrix: Sparse, rows: Array, spans: list[slice]) -> list[Sparse]:
        """Return the given rows, as one matrix for each span of the reordered columns."""
        slices, length = [], 1 + _ENTRIES_IN_SLICE * matrix.shape[0] // max(matrix.nnz, 1)
        for first in range(0, len(rows), length):
            part = matrix[rows[first : first + length]]
            part.indices = self.places.take(part.indices)
            slices.append([part[:, span] for span in spans])
        return [scipy.sparse.vstack(parts, "csr") for parts in zip(*slices, strict=True)]

    def _push(self, bands: list[_Band], x: Array, result: Array) -> None:
        """Add to `result` the terms of U x that come from the unknowns of these bands."""
        for share in _each(lambda band: band.upper @ x[band.rows], bands):
            result[: len(share)] += share

    def _pull(self, bands: list[_Band], x: Array, result: Array) -> None:
        """Set the rows of these bands in `result` to those of U x."""

        def pull(band: _Band) -> None:
            result[band.rows] = band.upper @ x[band.colour.stop :]

        _each(pull, bands)


def _each(job: Callable[[_Band], Value], bands: list[_Band]) -> list[Value]:
    return [job(bands[0])] if len(bands) == 1 else run_all(job, bands)


def block_inverse(matrix: Sparse, sizes: Array) -> Sparse:
    """Return the inverse of the diagonal blocks with these sizes. Other entries are ignored."""
    starts, width = offsets_of(sizes)[:-1], sizes.max(initial=0)
    if width and matrix.nnz == len(sizes) * width**2 and sizes.min() == width:
        columns = matrix.indices.reshape(-1, width, width)
        if (columns == starts[:, None, None] + np.arange(width)).all():  # it is those blocks
            values = invert_each(matrix.data.reshape(columns.shape)).ravel()
            return Sparse((values, matrix.indices, matrix.indptr), matrix.shape)
    block_of = np.repeat(np.arange(len(sizes)), sizes)
    within, entries = np.arange(len(block_of)) - starts[block_of], matrix.tocoo()
    inside = block_of[entries.row] == block_of[entries.col]
    rows, columns = entries.row[inside], entries.col[inside]
    lengths = sizes[block_of]
    row_starts = offsets_of(lengths)
    values = np.zeros(row_starts[-1])
    values[row_starts[rows] + within[columns]] = entries.data[inside]
    for size in np.unique(lengths):  # A few large blocks must not make the small ones costly.
        is_own = np.repeat(sizes == size, sizes**2)
        values[is_own] = invert_each(values[is_own].reshape(-1, size, size)).ravel()
    return Sparse((values, ranges(starts[block_of], lengths), row_starts), matrix.shape)


def _padded(matrix: Sparse, first: int, width: int) -> Sparse:
    """Return a matrix of the given width that has these entries from the column `first` on."""
    indices = matrix.indices + first if first else matrix.indices
    return Sparse((matrix.data, indices, matrix.indptr), (matrix.shape[0], width))


def _graph(matrix: Sparse, starts: Array, sizes: Array, has_full_blocks: bool) -> Ragged:
    """Return for each block the blocks that it is coupled to, itself among them."""
    count = len(sizes)
    block_of = np.repeat(np.arange(count, dtype=matrix.indices.dtype), sizes)
    if has_full_blocks:  # then the first entry of each block tells
        firsts = matrix[starts][:, starts]
        return Ragged(firsts.indices, firsts.indptr)
    owners = np.repeat(block_of, np.diff(matrix.indptr))
    links = Sparse((np.ones(len(owners), bool), (owners, block_of[matrix.indices])), (count, count))
    links = links + links.T + scipy.sparse.identity(count, bool, "csr")
    return Ragged(links.indices, links.indptr)


def _colours(graph: Ragged) -> Array:
    """Colour the blocks. Each colour is a maximal independent set, found by Luby's algorithm."""
    colours, lots = np.full(len(graph), -1), scramble(np.arange(len(graph))) | np.uint64(1)
    while (is_free := colours < 0).any():
        colour = colours.max() + 1
        while len(free := np.flatnonzero(is_free)):
            near = graph.take(free)
            winners = free[near.reduce(np.maximum, (lots * is_free)[near.values]) == lots[free]]
            colours[winners], is_free[graph.take(winners).values] = colour, False
    return colours
