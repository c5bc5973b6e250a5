"""Predict what the direct solver would cost, before anything is assembled."""

from __future__ import annotations

from types import ModuleType

import numpy as np
import scipy.sparse

from gwgform.linalg.rslab_guard import usable_rslab
from gwgform.memory import available_memory, return_freed_memory
from gwgform.spaces.spaces import Space

# Below so many unknowns both solvers are quick, and the direct one is surer.
_FEW = 20_000
# Measured times, over that of one entry of the matrix in one iteration: of an entry of the matrix
# in the direct solver, of an entry of its factor, and of a multiplication in making that.
_FOR_MATRIX, _FOR_FACTOR, _FOR_PRODUCT = 40.0, 5.0, 0.015


def direct_in_iterations(space: Space) -> float:
    """Predict its time as a number of iterations, or infinity if it would not fit in memory.

    The factor is that of the graph of the facets, with a dense block for each entry.
    """
    mesh, rslab = space.mesh, usable_rslab()
    width = space.mean_width(True)
    if width * mesh.num_facets < _FEW:
        return 0
    if rslab is None:
        return np.inf
    sides, count = mesh.cell_facets, mesh.num_facets
    entries = width**2 * (int(sides.sizes @ sides.sizes) - len(sides.values) + count)
    if mesh.dim == 2:  # nested dissection of a planar graph, with measured constants
        blocks, products = 2 * count * np.log2(count), 5 * count**1.5
    else:
        touches = scipy.sparse.csr_matrix((np.ones(len(sides.values)), sides.values, sides.offsets))
        blocks, products = _size_of_factor(rslab, (touches.T @ touches).tocsc())
        return_freed_memory()
    if 8 * width**2 * blocks > available_memory():
        return np.inf
    work = _FOR_FACTOR * width**2 * blocks + _FOR_PRODUCT * width**3 * products
    return _FOR_MATRIX + work / entries


def _size_of_factor(rslab: ModuleType, graph: scipy.sparse.csc_matrix) -> tuple[float, float]:
    """Return the number of entries of a graph's factor, and of the multiplications in making it."""
    analysis = rslab.analyze(graph, path="ldlt", ordering="amf", threads=1)
    pivots, heights = np.array(analysis.front_dims, float).T
    return analysis.factor_nnz, ((heights**3 - (heights - pivots) ** 3) / 3).sum()
