"""Sparse direct solvers: rslab, or scipy's SuperLU where rslab is not installed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.parallel import run_interruptibly, thread_count

Solve = Callable[[Array], Array]


class ZeroPivot(Exception):
    """The factorisation broke down."""


def factorise(matrix: scipy.sparse.csr_matrix, is_symmetric: bool, scale: Array) -> Solve:
    """A function that applies the inverse of the matrix, whose A_ij are about scale_i scale_j."""
    if matrix.shape[0] == 0:
        return np.copy
    try:
        import rslab
    except ImportError:
        return factorise_with_scipy(matrix, is_symmetric)
    interrupt = rslab.Interrupt()

    def work() -> Solve:
        if is_symmetric:  # the transpose is the column format that rslab wants, without a copy
            return rslab.ldlt(
                matrix.T, scaling=1 / scale, threads=thread_count(), interrupt=interrupt
            ).solve
        return rslab.lu(matrix, threads=thread_count(), interrupt=interrupt).solve

    try:
        return run_interruptibly(work, interrupt.cancel)
    except RuntimeError as error:
        raise ZeroPivot(str(error)) from error


def factorise_with_scipy(matrix: scipy.sparse.csr_matrix, is_symmetric: bool) -> Solve:
    from scipy.sparse.linalg import splu  # slow to import, and seldom needed

    settings = {}
    if is_symmetric and np.all(matrix.diagonal() > 0):
        settings = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.001,
            "options": {"SymmetricMode": True},
        }
    try:
        return splu(matrix.tocsc(), **settings).solve
    except RuntimeError as error:
        raise ZeroPivot(str(error)) from error
