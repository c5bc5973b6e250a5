"""How near two points of different bodies must be to count as one."""

import numpy as np

from gwgform.arrays import Array, rounding_of
from gwgform.mesh.mesh import Mesh

# Coordinates that show no rounding may still have passed through single precision. They are
# trusted to this share of the mesh's extent, which also keeps the pieces of facets above that size.
_OF_THE_EXTENT = 1e-6
# The tolerance is at most this share of a facet's width and of its cell's thickness, so that moving
# a vertex by a few tolerances cannot spoil a cell.
_OF_A_FACET = 0.01
# No usual format rounds to fewer digits than the first number, so shorter coordinates are exact.
# Single precision is good for the second number of digits, and is printed with up to the third.
_FEWEST_DIGITS, _SINGLE_DIGITS, _PRINTED_SINGLE_DIGITS = 6, 7, 9
# Two roundings of one point are up to sqrt(3) units of the last digit apart.
_UNITS_APART = 2


def facet_tolerances(mesh: Mesh) -> Array:
    """Return for each facet the distance within which another body touches it."""
    facets, cells = mesh.facets, mesh.cells
    of_points = max(_OF_THE_EXTENT * cells.extent, rounding_of(mesh.points), _file_rounding(mesh))
    widths = facets.measure / facets.diameter ** (mesh.dim - 2)
    thicknesses = cells.measure[mesh.facet_cells[0]] / facets.measure
    return np.minimum(of_points, _OF_A_FACET * np.minimum(widths, thicknesses))


def _file_rounding(mesh: Mesh) -> float:
    """Return how far apart the digits of the coarsest body may have put two copies of a point."""
    corners = mesh.cells.vertices
    bodies = np.full(len(mesh.points), -1)
    bodies[corners.values] = mesh.pieces[corners.owners]
    points, bodies = mesh.cells.at(np.flatnonzero(bodies >= 0)), bodies[bodies >= 0]

    def whole_bodies(holds: Array) -> Array:
        return np.bincount(bodies, ~holds.all(axis=0)) == 0

    def have_digits(digits: int, precision: type) -> Array:
        units = points / _last_unit(points, digits)
        slack = 2 * np.finfo(precision).eps * np.abs(units)
        return whole_bodies(np.abs(units - np.rint(units)) <= slack)

    is_short = have_digits(_FEWEST_DIGITS - 1, np.float64)
    with np.errstate(over="ignore"):
        is_single = whole_bodies(points == points.astype(np.float32))
    # Six digits may have been read in single precision.
    has_fewest = have_digits(_FEWEST_DIGITS, np.float64)
    has_fewest |= is_single & have_digits(_FEWEST_DIGITS, np.float32)
    is_single |= have_digits(_PRINTED_SINGLE_DIGITS, np.float64)
    for digits, is_rounded in ((_FEWEST_DIGITS, has_fewest), (_SINGLE_DIGITS, is_single)):
        if (is_rounded & ~is_short).any():
            return _UNITS_APART * float(_last_unit(np.abs(points).max(), digits))
    return 0.0


def _last_unit(numbers: Array, digits: int) -> Array:
    """Return the value of the last of so many significant digits."""
    return 10.0 ** (np.floor(np.log10(np.abs(np.where(numbers == 0, 1, numbers)))) + 1 - digits)
