"""The preconditioner: smoothing by facet blocks around a correction in the coarse space."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.assembly.numbering import Numbering
from gwgform.parallel import run_all
from gwgform.solvers.coarse_space import CoarseSpace
from gwgform.solvers.direct import TooLarge, factorise

# Coarse problems up to these sizes are factorised, by dimension; larger ones get multigrid.
_MOST_FOR_DIRECT = {2: 400_000, 3: 30_000}
_ARNOLDI_STEPS = 8
_COARSEST = 1000
_ENTRIES_AT_ONCE = 4_000_000
# Below 2 the smoother converges; the margin covers a low estimate of the largest eigenvalue.
_RELAXATION = 1.5
# Vertex values need not all show on facets, so the coarse matrix is made regular by this share.
COARSE_SHIFT = 1e-10


class RowBands:
    """A CSR matrix in bands of rows, which share its memory and are multiplied in threads."""

    def __init__(self, matrix: scipy.sparse.csr_matrix, count: int | None = None) -> None:
        count = count or -(-matrix.nnz // _ENTRIES_AT_ONCE)
        cuts = np.linspace(
            0, matrix.shape[0], 1 + (count if count < 2 else count + count % 2)
        ).astype(int)
        self.bands = []
        for rows in map(slice, cuts[:-1], cuts[1:]):
            band = scipy.sparse.csr_matrix((rows.stop - rows.start, matrix.shape[1]))
            # Set after construction, or scipy would copy these small views of large arrays.
            entries = slice(matrix.indptr[rows.start], matrix.indptr[rows.stop])
            band.data, band.indices = matrix.data[entries], matrix.indices[entries]
            band.indptr = matrix.indptr[rows.start : rows.stop + 1] - matrix.indptr[rows.start]
            self.bands.append(band)

    def __matmul__(self, vectors: Array) -> Array:
        return np.concatenate(run_all(lambda band: band @ vectors, self.bands))


def facet_blocks(matrix: scipy.sparse.csr_matrix, numbering: Numbering, step: int = 1) -> Array:
    """The diagonal blocks (facets, n, n) of every `step`-th facet.

    Fixed unknowns get the block's largest diagonal entry, and are not coupled.
    """
    numbers = numbering.space.by_entity(numbering.numbers, True)[::step]

    def gather(some: Array) -> Array:
        rows, columns = np.broadcast_arrays(some[:, :, None], some[:, None])
        is_free = (rows >= 0) & (columns >= 0)
        blocks = np.zeros(rows.shape)
        if is_free.any():
            blocks[is_free] = np.asarray(matrix[rows[is_free], columns[is_free]]).ravel()
        largest = blocks.max(axis=(1, 2))[:, None]
        np.einsum("fii->fi", blocks)[:] += (some < 0) * np.where(largest > 0, largest, 1)
        return blocks

    batches = 1 + numbers.size * numbers.shape[1] // _ENTRIES_AT_ONCE
    return np.concatenate(run_all(gather, np.array_split(numbers, batches)))


class TwoLevel:
    """A symmetric positive definite approximation of the inverse of the matrix."""

    def __init__(
        self, matrix: scipy.sparse.csr_matrix, numbering: Numbering, coarse: CoarseSpace
    ) -> None:
        self.product, space = RowBands(matrix), numbering.space
        self._is_free = space.by_entity(numbering.kept, True)
        blocks, up = facet_blocks(matrix, numbering), coarse.prolongation
        count = 2 * (blocks.size // _ENTRIES_AT_ONCE) or 1
        self._inverses = run_all(np.linalg.inv, np.array_split(blocks, count))
        self._damping = _RELAXATION / self._largest_eigenvalue()
        self._up = RowBands(up)
        self._down = RowBands(up.T.tocsr(), count=len(self.product.bands))
        # up^T A is sparser than A, and with it the coarse load needs no fine residual.
        self._down_product = run_all(lambda band: band @ matrix, self._down.bands)
        parts = run_all(lambda band: band @ up, self._down_product)
        self._coarse_solve = _coarse_solver(
            scipy.sparse.vstack(parts, "csr"), coarse, space.mesh.dim
        )

    def __call__(self, residual: Array) -> Array:
        step = self._damping * self._by_blocks(residual)
        bands = list(zip(self._down.bands, self._down_product, strict=True))
        load = np.concatenate(run_all(lambda band: band[0] @ residual - band[1] @ step, bands))
        step += self._up @ self._coarse_solve(load)
        return step + self._damping * self._by_blocks(residual - self.product @ step)

    def _by_blocks(self, residual: Array) -> Array:
        padded = np.zeros(self._is_free.shape)
        padded[self._is_free] = residual
        pairs = list(zip(self._inverses, np.array_split(padded, len(self._inverses)), strict=True))
        products = run_all(lambda pair: np.einsum("fij,fj->fi", *pair), pairs)
        return np.concatenate(products)[self._is_free]

    def _largest_eigenvalue(self) -> float:
        """Of the block-scaled matrix, by a few steps of Arnoldi; the estimate is a little low."""
        from scipy.sparse.linalg import LinearOperator, eigs  # slow to import

        def scaled(vector: Array) -> Array:
            return self._by_blocks(self.product @ vector)

        size = int(self._is_free.sum())
        if size <= 2 * _ARNOLDI_STEPS:
            images = np.reshape([scaled(unit) for unit in np.eye(size)], (size, size))
            return float(np.linalg.eigvals(images).real.max(initial=1))
        operator = LinearOperator((size, size), scaled, dtype=float)
        start = self._by_blocks(np.random.default_rng(0).standard_normal(size))
        largest = eigs(
            operator, 1, v0=start, ncv=_ARNOLDI_STEPS, tol=0.1, return_eigenvectors=False
        )
        return float(largest[0].real)


def _coarse_solver(
    matrix: scipy.sparse.csr_matrix, coarse: CoarseSpace, dim: int
) -> Callable[[Array], Array]:
    diagonal = matrix.diagonal()
    shifts = np.where(diagonal > 0, COARSE_SHIFT * diagonal, diagonal.max() or 1)
    matrix = (matrix + scipy.sparse.diags(shifts)).tocsr()
    has_multigrid = find_spec("pyamg") is not None
    if matrix.shape[0] <= _MOST_FOR_DIRECT[dim] or not has_multigrid:
        with suppress(*[TooLarge] * has_multigrid):
            upper = scipy.sparse.triu(matrix, format="csr")
            return factorise(upper, True, np.sqrt(matrix.diagonal()), dim)
    import pyamg  # slow to import

    blocked = matrix.tobsr((coarse.width,) * 2)
    blocked.indices, blocked.indptr = (
        blocked.indices.astype(np.int32),
        blocked.indptr.astype(np.int32),
    )
    levels = pyamg.smoothed_aggregation_solver(
        blocked,
        coarse.modes,
        smooth=("jacobi", {"weighting": "local"}),
        improve_candidates=None,
        max_coarse=_COARSEST,
        coarse_solver="splu",
    )
    return lambda load: levels.solve(load, maxiter=1, cycle="W", tol=0)
