"""The marks of hot spots in pictures and pages."""

import numpy as np

from gwgform.arrays import Array
from gwgform.cli.load_symbols import Placement
from gwgform.io.pictures.symbols import Symbol
from gwgform.mesh.mesh import Mesh
from gwgform.models.solution import Solution

# Neither is in the scale of the stress. The second is that of the ring at the peak.
_SINGULAR_COLOUR, _FINITE_COLOUR = "#ff00ff", "#ff0000"
# More crosses on one edge would hide it.
_MOST_ON_AN_EDGE = 12


def spot_symbols(
    solution: Solution, placement: Placement = lambda _, points: points
) -> list[Symbol]:
    """Return crosses on the singular places, and a ring at the highest finite spot beside them."""
    mesh, spots = solution.mesh, solution.hot_spots
    crosses = [
        points[:, :: -(-points.shape[1] // _MOST_ON_AN_EDGE)]
        for points in (spot.points.T for spot in spots if spot.is_singular)
    ]
    if not crosses:
        return []
    no_lines = np.zeros((mesh.dim, 2, 0))
    drawn = _placed(mesh, np.hstack(crosses), placement)
    symbols = [Symbol("singular stress", _SINGULAR_COLOUR, no_lines, no_lines, drawn, "x")]
    for spot in [spot for spot in spots if not spot.cause][:1]:
        label, drawn = (
            f"highest finite spot, {spot.value:.4g}",
            _placed(mesh, spot.at[:, None], placement),
        )
        symbols.append(Symbol(label, _FINITE_COLOUR, no_lines, no_lines, drawn, "circle-open"))
    return symbols


def _placed(mesh: Mesh, points: Array, placement: Placement) -> Array:
    numbers, cells = mesh.locator.touching(points)
    found, firsts = np.unique(numbers, return_index=True)
    return placement(cells[firsts], points[:, None, found])[:, 0]
