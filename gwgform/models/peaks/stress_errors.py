"""Estimate the error of a smoothed stress, from its jumps between cells and its other misfits."""

from collections.abc import Sequence

import numpy as np

from gwgform.models.peaks.misfits import Misfits
from gwgform.models.singular_places.place import SLOW, SingularPlace
from gwgform.models.smoothed_stress import SmoothedStress

# A cell with more than this share in a mean is far smaller than the others, and truly better.
_MOST_SHARE = 0.5
# At the tip of a heated, clamped wedge, the error is about this times the misfit and degree over b.
_FOR_SLOW_CORNERS = 1.25


class StressErrors:
    """The estimated errors, which are stresses.

    Attributes:
        of_cells: (cells,), the largest error of the smoothed stress at a node of each cell.
        of_nodes: (nodes,), the mean of those round each node, with the weights of smoothing.
        in_cells: (cells,), the root mean square of the misfits of each cell's own stress.
        coarseness: (cells,), the diameter over the radius of a hollow face, or 0.
        is_hollow: (nodes,), True on hollow faces, where stress concentrates.
    """

    def __init__(
        self, stress: SmoothedStress, misfits: Misfits, places: Sequence[SingularPlace] = ()
    ) -> None:
        rows, shares, jumps = stress.nodes.of_cells, stress.shares, stress.changes
        self.misfits = misfits
        nodes, diameters = rows.values, stress.nodes.mesh.cells.diameter
        self.coarseness = diameters * rows.reduce(np.maximum, misfits.curvatures)
        self.is_hollow = np.bincount(nodes, misfits.curvatures) > 0
        squares = np.maximum(jumps, misfits.own) ** 2
        self.in_cells = np.sqrt(rows.reduce(np.add, squares) / rows.sizes)

        # The standard error of a weighted mean, whose terms each have an error of their own size.
        # A term has drawn the mean towards itself by its share, and so looks better than it is.
        variances = (shares * jumps) ** 2 / (1 - np.minimum(shares, _MOST_SHARE))
        of_means = np.sqrt(np.bincount(nodes, variances))
        largest = rows.reduce(np.maximum, np.maximum(of_means[nodes], misfits.smoothed))
        # A cell sees a far smaller fillet as a corner. From the cell's size down to the radius, the
        # stress may then grow like 1 / sqrt(r), as at a crack.
        self.of_cells = largest * np.sqrt(np.maximum(self.coarseness, 1))
        # The misfits show the slope of a term r^b, which is only b times what is left of it.
        for place in (place for place in places if place.cause == SLOW):
            self.of_cells[place.cells] *= (
                _FOR_SLOW_CORNERS * (stress.nodes.steps + 1) / -place.exponent
            )
        self.of_nodes = np.bincount(nodes, shares * self.of_cells[rows.owners])
