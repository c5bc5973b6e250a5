"""The stress that is reported, which is continuous within each material, and its peak."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.algebra.tensors import as_tensor
from gwgform.arrays import Array
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.language.functions import Function
from gwgform.memory import in_batches
from gwgform.mesh.nodes import Nodes
from gwgform.models.recovery import Recovery

# The independent entries of a symmetric 3 x 3 tensor, and where each entry is among them.
_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]
_PLACES = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
# Between the nodes, a peak is sought on a lattice that is so many times as fine, and on copies of
# it that are shrunk by these factors. That misses a 16th of what the nodes miss.
_FINER, _SHRUNK = 4, np.linspace(1, 0, 8, endpoint=False)
# A cell is searched if its stress might exceed the best node's by this share.
_WORTH_SEEKING = 1e-5


class Peak(NamedTuple):
    """The largest `value` of a field, and the point (dim,) `at` which it is taken."""

    value: float
    at: Array


class SmoothedStress(Recovery):
    """The recovery of the six independent entries of a stress tensor.

    Args:
        stress: the tensor (3, 3) of each cell.
        nodes: where it is smoothed.
        scales: (cells,), the size of the terms that cancel in it.
        share: if its deviator is below this share of those in every cell, as in a free expansion,
            it `is_zero`, and is made so.

    Attributes:
        von_mises: the smoothed von Mises stress at each node.
        own_von_mises: the unsmoothed one of each cell at each of its nodes, flat.
        changes: what smoothing has changed at each node of each cell, as a von Mises stress.
    """

    def __init__(self, stress: Expression, nodes: Nodes, scales: Array, share: float) -> None:
        super().__init__(six_entries(stress), nodes)
        rounding = share * (scales[nodes.of_cells.owners] + np.abs(self.own).max(axis=1))
        self.is_zero = bool((von_mises(self.own) <= rounding).all())
        if self.is_zero:
            has_pressure = (np.abs(self.own[:, 0]) > rounding).any()
            self.own, self.values = (
                has_pressure * np.outer(entries[:, :3].mean(axis=1), [1, 1, 1, 0, 0, 0])
                for entries in (self.own, self.values)
            )
        self.von_mises, self.own_von_mises = von_mises(self.values), von_mises(self.own)
        self.changes = von_mises(self.own - self.values[nodes.of_cells.values])

    @cached_property
    def peak(self) -> Peak:
        return self.highest(np.arange(len(self.nodes)))

    def in_cells(self, cells: Array, points: Array) -> Array:
        """Return the entries (points, n, 6) at `points` (dim, points, n) of n cells."""
        return np.moveaxis(self._of_entries.table(cells, points), 0, 2)

    @cached_property
    def entries(self) -> Function:
        return self.function()

    @cached_property
    def tensor(self) -> Expression:
        return as_tensor([[self.entries[i] for i in row] for row in _PLACES.tolist()])

    def highest(self, nodes: Array) -> Peak:
        """Return the largest von Mises stress at the nodes, or between them."""
        best, rows = nodes[self.von_mises[nodes].argmax()], self.nodes.of_cells
        peak = Peak(float(self.von_mises[best]), self.nodes.points[:, best])
        if self.nodes.steps == 1:  # the norm of a linear tensor is largest at a vertex
            return peak
        values = self.von_mises[rows.values]
        tops, bottoms = (rows.reduce(extreme, values) for extreme in (np.maximum, np.minimum))
        is_own = rows.reduce(np.logical_or, np.isin(rows.values, nodes)) & (tops <= peak.value)
        might_exceed = tops + (tops - bottoms) / 2 > (1 + _WORTH_SEEKING) * peak.value
        points, cells = self.nodes.finer_points(
            np.flatnonzero(is_own & might_exceed), _FINER * self.nodes.steps
        )
        if not len(cells):
            return peak
        batches = in_batches(np.arange(len(cells)), 10 * len(_SHRUNK) * points.shape[1])
        found = [self._search(cells[some], points[:, :, some]) for some in batches]
        return max([peak, *found], key=lambda each: each.value)

    @cached_property
    def _of_entries(self) -> Sampler:
        return Sampler(self.entries)

    def _search(self, cells: Array, rims: Array) -> Peak:
        """Return the peak between the points `rims` (dim, points, n) and the cells' centroids."""
        mesh = self.nodes.mesh
        centroids = mesh.cells.centroid[:, None, cells]
        points = np.hstack([centroids + factor * (rims - centroids) for factor in _SHRUNK])
        values = von_mises(self.in_cells(cells, points))
        # In a cell that is not convex, a shrunk point may lie outside.
        count = rims.shape[1]
        rows, columns = np.nonzero(values > values[:count].max())
        is_inside = mesh.locator.holds(points[:, rows, columns], cells[columns], with_grace=False)
        values[rows, columns] *= is_inside
        row, column = np.unravel_index(values.argmax(), values.shape)
        return Peak(float(values[row, column]), points[:, row, column])


def six_entries(tensor: Expression) -> Expression:
    return as_tensor([tensor[i, j] for i, j in zip(_ROWS, _COLUMNS, strict=True)])


def as_tensors(entries: Array) -> Array:
    """Return the symmetric tensors (..., 3, 3) that have these entries (..., 6)."""
    return entries[..., _PLACES]


def with_full_tensors(values: dict[str, Array]) -> dict[str, Array]:
    """Expand the six entries of "strain" and "stress", and add the invariants of the stress."""
    stress = as_tensors(values["stress"])
    return values | {
        "strain": as_tensors(values["strain"]),
        "stress": stress,
        "von_mises": von_mises(values["stress"]),
        "principal_stresses": np.linalg.eigvalsh(stress)[:, ::-1],
    }


def von_mises(entries: Array) -> Array:
    """Return the von Mises stress (...) of tensors that are given by their entries (..., 6)."""
    differences = entries[..., :3] - entries[..., [1, 2, 0]]
    return np.sqrt((differences**2).sum(axis=-1) / 2 + 3 * (entries[..., 3:] ** 2).sum(axis=-1))
