"""Impose integral constraints, such as a mean of zero, with Lagrange multipliers."""

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.condensation.condensed_system import CondensedSystem
from gwgform.linalg.system import Border


class BorderedSystem:
    """This is the system [[A, C^T], [C, 0]] after static condensation.

    C has the `rows` (constraints, unknowns). A load ends in the target value of each constraint,
    and a solution ends in its Lagrange multiplier. `reduce` and `expand` act as in
    `CondensedSystem`.
    """

    def __init__(self, condensed: CondensedSystem, rows: Array) -> None:
        self.condensed, self.rows = condensed, rows
        self._size, self._num_kept = rows.shape[1], condensed.numbering.size
        self.kept = np.concatenate([condensed.numbering.kept, np.ones(len(rows), bool)])

    def border(self) -> Border | None:
        """Return the border of the condensed matrix, in the owned rows and columns."""
        if not len(self.rows):
            return None
        condensed, zero, none = self.condensed, np.zeros(self._size), np.zeros(self._num_kept)
        right = np.array([condensed.reduce(row, zero) for row in self.rows]).T
        below = np.array([condensed.reduce_functional(row) for row in self.rows])
        responses = np.array([condensed.expand(none, row, zero) for row in self.rows])
        return Border(right, below, -self._applied(responses.T))

    def reduce(self, load: Array, values: Array) -> Array:
        forces, targets = np.split(load, [self._size])
        if len(self.rows):
            targets = targets - self._applied(
                self.condensed.expand(np.zeros(self._num_kept), forces, values)
            )
        return np.concatenate([self.condensed.reduce(forces, values), targets])

    def expand(self, solution: Array, load: Array, values: Array) -> Array:
        if not len(self.rows):
            return self.condensed.expand(solution, load, values)
        kept, multipliers = np.split(solution, [self._num_kept])
        forces = load[: self._size] - multipliers @ self.rows
        return np.concatenate([self.condensed.expand(kept, forces, values), multipliers])

    def with_border(self, product: Array, vector: Array) -> Array:
        """Return the whole matrix times `vector`, given the `product` of A and its unknowns."""
        unknowns, multipliers = np.split(vector, [self._size])
        return np.concatenate([product + multipliers @ self.rows, self._applied(unknowns)])

    def _applied(self, vectors: Array) -> Array:
        return self.condensed.space.product(self.rows, vectors)
