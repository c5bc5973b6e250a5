"""Tell from the digits of coordinates how far a file has rounded them."""

import numpy as np

from gwgform.arrays import Array

# No usual format rounds to fewer digits than the first number, so shorter coordinates are exact.
# Single precision is good for the second number of digits, and is printed with up to the third.
_FEWEST_DIGITS, _SINGLE_DIGITS, _PRINTED_SINGLE_DIGITS = 6, 7, 9
# Two roundings of one point are up to sqrt(3) units of the last digit apart.
_UNITS_APART = 2


def file_rounding(points: Array, bodies: Array) -> float:
    """Return how far apart rounding may have put two copies of a point; 0 if none shows.

    The points (dim, n) belong to `bodies` (n,), which may have come from different files. The one
    with the fewest digits decides.
    """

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
