"""Refine a model so that neighbouring cells differ by one level at most.

A cell that meets far smaller ones cannot follow their stress, and yet hardly counts in its
smoothing. So it would spoil a peak without showing in the estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.refinement.refine import parents_in, refine_roughly
from gwgform.models.accuracy import marking
from gwgform.models.loads import LoadedBody

Model = TypeVar("Model", bound=LoadedBody)


@dataclass(frozen=True)
class Refined(Generic[Model]):
    """A model, and where its cells come from.

    Attributes:
        levels: (cells,), how often each was split on the way to the accuracy.
        parents: (cells,), the cell of the last whole solve that holds each.
    """

    model: Model
    levels: Array
    parents: Array

    @classmethod
    def first(cls, model: Model) -> Self:
        count = model.mesh.num_cells
        return cls(model, np.zeros(count, int), np.arange(count))

    def solved(self) -> Self:
        return replace(self, parents=np.arange(len(self.parents)))

    def raised(self) -> Self:
        return replace(self, model=self.model.remade(self.model.mesh, self.model.degree + 1))

    def graded_towards(self, points: Array, times: int) -> Self:
        """Split the cells that touch the points (n, dim), so many times."""
        if not (times and len(points)):
            return self
        mesh = self.model.mesh
        marks = np.bincount(mesh.locator.touching(points.T)[1], minlength=mesh.num_cells) > 0
        return self.split(marks).graded_towards(points, times - 1)

    def split(self, marks: Array, further: int = 0) -> Self:
        """Split the marked cells; and up to `further` times, children too coarse for a fillet."""
        if not marks.any():
            return self
        is_split = _with_coarser_neighbours(self.model.mesh, self.levels, marks)
        mesh = refine_roughly(self.model.mesh, is_split)
        model, parents = self.model.remade(mesh, self.model.degree), parents_in(mesh)
        finer = type(self)(model, (self.levels + is_split)[parents], self.parents[parents])
        if not further:
            return finer
        return finer.split(marks[parents] & marking.far_too_coarse(model), further - 1)


def _with_coarser_neighbours(mesh: Mesh, levels: Array, marks: Array) -> Array:
    """Also mark the cells of a lower level that touch a marked one.

    A solid has some 70 neighbours, so those that share no facet with it may be one level further.
    """
    while True:
        is_behind = _deepest_beside(mesh.cell_facets, levels * marks) > levels
        is_behind |= _deepest_beside(mesh.cells.vertices, levels * marks) > levels + (mesh.dim == 3)
        if not (is_behind & ~marks).any():
            return marks
        marks = marks | is_behind


def _deepest_beside(links: Ragged, levels: Array) -> Array:
    """Return for each cell the highest level among the cells with which it shares a link."""
    deepest = np.zeros(links.values.max() + 1, int)
    np.maximum.at(deepest, links.values, levels[links.owners])
    return links.reduce(np.maximum, deepest[links.values])
