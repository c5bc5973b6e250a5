"""Combine the conditions of a problem into fixed, free and tied unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.assembly.conditions.dirichlet import DirichletBC
from gwgform.assembly.conditions.periodic import PeriodicBC
from gwgform.assembly.conditions.ties import tie_unknowns
from gwgform.assembly.kernels.layout import Layout
from gwgform.linalg.dense import times
from gwgform.linalg.sparse import nonzero_entries, sparse_matrix
from gwgform.mesh.chunk import Chunk
from gwgform.spaces.spaces import Space

Condition = DirichletBC | PeriodicBC

# A singular value of a facet's equations that is below this share of the largest is rounding, and
# imposes nothing.
_EMPTY = 1e-12


class _Imposed(NamedTuple):
    """It holds a condition, its facets, and the present moments of its data on them."""

    condition: DirichletBC
    facets: Array
    moments: Array


class ConstrainedSpace:
    """It changes the unknowns of a space so that the conditions leave each either fixed or free.

    On the `rotated` facets the change is orthogonal, old = rotation @ new, as is needed to fix only
    one direction. An unknown that a periodic condition ties to others is replaced by its jump,
    which is fixed: old = new + ties @ new.

    Attributes:
        fixed, values: True for each fixed unknown, and its value. Dropped functions are fixed at 0.
        is_held: True for the facets that have a condition.
        is_round: True for the facets along which the direction of a condition turns.
        rotated, rotations: those facets, and their matrices (facets, width, width).
        ties: a sparse matrix, or None if there are no periodic conditions.
        is_tied: True for each tied unknown. It exists only if there are `ties`.
    """

    def __init__(self, space: Space, conditions: Sequence[Condition]) -> None:
        self.space, self.fixed, self.values = space, ~space.active, np.zeros(space.size)
        self.is_held, self.is_round, is_rotated = np.zeros((3, space.mesh.num_facets), bool)
        fixed, values = space.by_entity(self.fixed, True), space.by_entity(self.values, True)
        data = [
            _Imposed(c, c.facets(), c.moments()) for c in conditions if isinstance(c, DirichletBC)
        ]
        for condition, facets, moments in data:
            self.is_held[facets] = self.is_round[condition.round_facets] = True
            is_rotated[facets] |= not condition.is_plain
            if condition.is_plain:
                place = np.ix_(facets, condition.first_column(space) + condition.columns)
                fixed[place], values[place] = True, moments[:, condition.columns]

        self.rotated = np.flatnonzero(is_rotated)
        self.rotations = np.tile(np.eye(space.widths[True]), (len(self.rotated), 1, 1))
        # Each field is rotated by itself, since their units may differ by any factor.
        for first in dict.fromkeys(each.condition.first_column(space) for each in data):
            own = [each for each in data if each.condition.first_column(space) == first]
            self._rotate_leaf(slice(first, first + own[0].condition.leaf.widths[True]), own)

        self.ties: scipy.sparse.csr_matrix | None = None
        if periodic := [c for c in conditions if isinstance(c, PeriodicBC)]:
            self.ties, self.is_tied = tie_unknowns(
                space, periodic, self.fixed, self.values, self.rotated
            )
            self.fixed |= self.is_tied
            self.is_held |= space.by_entity(self.is_tied, True).any(axis=1)

    def _rotate_leaf(self, columns: slice, conditions: Sequence[_Imposed]) -> None:
        """Find the rotations of one leaf's columns, and which of the new unknowns are fixed."""
        space = self.space
        is_active = space.by_entity(space.active, True)[self.rotated, columns]
        # Facets of one degree go together, without the columns that only higher degrees have.
        groups = [(np.arange(len(self.rotated)), np.arange(is_active.shape[1]))]
        if conditions[0].condition.leaf.element.varying:
            counts = is_active.sum(axis=1)
            members = (np.flatnonzero(counts == count) for count in np.unique(counts))
            groups = [(rows, np.flatnonzero(is_active[rows].any(axis=0))) for rows in members]

        combinations = [_Combination(len(rows), len(used)) for rows, used in groups]
        for condition, facets, moments in reversed(conditions):
            if not space.mesh.part.anywhere(np.isin(facets, self.rotated).any()):
                continue
            equations = condition.equations()
            for (rows, used), combined in zip(groups, combinations, strict=True):
                among = np.flatnonzero(np.isin(facets, self.rotated[rows]))
                places = self.rotated[rows].searchsorted(facets[among])
                own = equations[np.ix_(among, used, used)]
                own *= is_active[np.ix_(rows[places], used)][:, None]
                combined.add_earlier(
                    places, own, moments[np.ix_(among, used)], condition.least_angle
                )

        for (rows, used), combined in zip(groups, combinations, strict=True):
            is_kept, its_columns = is_active[np.ix_(rows, used)], columns.start + used
            rotations, is_fixed = combined.axes(is_kept)
            values = times(rotations.swapaxes(1, 2), combined.values) * (is_fixed & is_kept)
            self.rotations[np.ix_(rows, its_columns, its_columns)] = rotations
            place = np.ix_(self.rotated[rows], its_columns)
            space.by_entity(self.fixed, True)[place] = is_fixed
            space.by_entity(self.values, True)[place] = values

    def fixes_the_same(self, other: ConstrainedSpace) -> bool:
        pairs = ((p.fixed, p.rotated, p.rotations) for p in (self, other))
        is_tied_alike = self.ties is None or not (self.ties != other.ties).nnz
        return all(map(np.array_equal, *pairs)) and is_tied_alike

    def with_ties(self, vector: Array) -> Array:
        """Return the vector as the cells see it, with values in place of the jumps."""
        return vector if self.ties is None else vector + self.ties @ vector

    def rotate(self, vector: Array, back: bool = False) -> Array:
        """Transform a load to the new unknowns, or with `back` a solution to the old ones.

        The result is the given vector itself if the old and the new unknowns are the same.
        """
        if self.ties is not None:
            vector = vector + (self.ties if back else self.ties.T) @ vector
        return self._turned(vector, back)

    def _turned(self, vector: Array, back: bool) -> Array:
        if not len(self.rotated):
            return vector
        vector = vector.copy()
        rows = self.space.by_entity(vector, True)
        subscripts = "fij,fj->fi" if back else "fij,fi->fj"
        rows[self.rotated] = np.einsum(subscripts, self.rotations, rows[self.rotated])
        return vector

    def in_new_unknowns(self, vector: Array) -> Array:
        """Transform a solution to the new unknowns. This inverts `rotate(back=True)`."""
        return self._turned(vector if self.ties is None else vector - self.ties @ vector, False)

    def rotation_matrix(self, facets: Array) -> scipy.sparse.csr_matrix:
        """Return the matrix that rotates a load on some facets, given in ascending order."""
        width, is_rotated = self.space.widths[True], np.isin(facets, self.rotated)
        starts = np.flatnonzero(is_rotated)[:, None] * width + np.arange(width)
        blocks = self.rotations[np.isin(self.rotated, facets)]
        turned = nonzero_entries(blocks, starts[:, None], starts[:, :, None])
        others = np.flatnonzero(np.repeat(~is_rotated, width))
        kept = nonzero_entries(np.ones(len(others)), others, others)
        return sparse_matrix([[turned, kept]], (len(facets) * width,) * 2)

    def rotate_global(self, matrix: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
        """Return R^T A R for a matrix A on all unknowns, where R holds all the rotations."""
        if not len(self.rotated):
            return matrix
        on_cells = scipy.sparse.identity(self.space.first_on_facets)
        on_facets = self.rotation_matrix(np.arange(self.space.mesh.num_facets))
        rotation = scipy.sparse.block_diag([on_cells, on_facets], "csr")
        return rotation @ matrix @ rotation.T

    def rotate_matrices(self, chunk: Chunk, layout: Layout, matrices: Array) -> None:
        """Change local matrices to the new unknowns, in place."""
        if not len(self.rotated):
            return
        for site, facets in enumerate(chunk.facets):
            cells = np.flatnonzero(np.isin(facets, self.rotated))
            rows = self.rotated.searchsorted(facets[cells])
            rotations = self.rotations[np.ix_(rows, layout.facet_columns, layout.facet_columns)]
            own, touched = np.flatnonzero(layout.sites == site), matrices[cells]
            touched[:, :, own] = touched[:, :, own] @ rotations
            touched[:, own] = rotations.swapaxes(1, 2) @ touched[:, own]
            matrices[cells] = touched


class _Combination:
    """It combines Dirichlet conditions on some facets, from the last to the first.

    For each facet, `projectors` has the orthogonal projector onto the subspace that is fixed so
    far, and `values` has the part of the solution in that subspace.
    """

    def __init__(self, count: int, width: int) -> None:
        self.projectors, self.values = np.zeros((count, width, width)), np.zeros((count, width))

    def add_earlier(self, rows: Array, equations: Array, loads: Array, least_angle: float) -> None:
        """Satisfy equations @ u = loads by least squares, in the directions that are still free."""
        left, strengths, directions = np.linalg.svd(equations, full_matrices=False)
        exists = strengths > _EMPTY * strengths[:, :1]
        directions *= exists[:, :, None]
        targets = times(left.swapaxes(1, 2), loads) / np.where(exists, strengths, np.inf)
        misfits = targets - times(directions, self.values[rows])

        free_parts = directions - directions @ self.projectors[rows]
        left, sines, new = np.linalg.svd(free_parts, full_matrices=False)
        is_new = sines > least_angle
        steps = times(left.swapaxes(1, 2), misfits) / np.where(is_new, sines, np.inf)
        self.values[rows] += times(new.swapaxes(1, 2), steps)
        self.projectors[rows] += new.swapaxes(1, 2) @ (new * is_new[:, :, None])

    def axes(self, is_active: Array) -> tuple[Array, Array]:
        """Return rotations that leave dropped functions alone, and True for each fixed axis."""
        identity = np.eye(is_active.shape[1])
        # Free axes have the eigenvalue 0, fixed ones 1, and those of dropped functions 2.
        kinds, axes = np.linalg.eigh(self.projectors + 2 * identity * ~is_active[:, None])
        places = np.argsort(~is_active, axis=1, kind="stable").argsort(axis=1)
        axes = np.take_along_axis(axes, places[:, None], axis=2)
        rotations = np.where(is_active[:, None] & is_active[:, :, None], axes, identity)
        return rotations, np.take_along_axis(kinds, places, axis=1).round() > 0
