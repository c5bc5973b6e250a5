"""Find the simplest surface with a formula that goes through given nodes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gwgform.arrays import TINY, Array, norm
from gwgform.mesh.shape.surfaces import Axis, ImplicitSurface, Plane, Quadric, Revolution

# An axis is sought on so many nodes, from so many guesses, in so many steps of Gauss and Newton.
_SAMPLES, _GUESSES, _MOST_STEPS = 80, 4, 25
# A step that does not lower the misses to this share of the least so far is no progress. The
# search ends after so many in a row.
_PROGRESS, _PATIENCE = 0.9, 3
# A polynomial's value at a node is at most about this multiple of the node's distance from it.
_STEEPEST = 10
# Nodes are at one place of a profile if they differ by less than so many tolerances.
_SAME_PLACE = 100
# An eigenvalue of a quadric below this share of the largest is zero but for the nodes' rounding.
_ZERO_EIGENVALUE = 1e-5


class Samples(NamedTuple):
    """Nodes (dim, n) that lie on a surface within the `tolerance`, with some of its rough normals.

    The `normals` (dim, m) are at the `centres`, and all point to one side.
    """

    nodes: Array
    centres: Array
    normals: Array
    tolerance: float


class Fit(NamedTuple):
    """A surface through the nodes. It takes all but `spare` of them to fix it; the rest check it.

    Nodes at one place of a profile count once, since they say the same of that profile.
    """

    surface: ImplicitSurface
    spare: int
    is_one_row: bool = False  # on a cone through two circles, as are the nodes of any single row
    is_general: bool = False  # a quadric in 3D that is no cylinder, cone or sphere


def plane_through(nodes: Array) -> Plane:
    origin = nodes.mean(axis=1)
    return Plane(origin, _least_direction(nodes - origin[:, None]))


def largest_miss(surface: ImplicitSurface, nodes: Array) -> float:
    return float(np.abs(surface.distances(nodes).values).max())


def simplest_fit(samples: Samples) -> Fit | None:
    """Return the first of cylinder, cone, sphere, torus and quadric that holds all the nodes."""
    with np.errstate(all="ignore"):  # a wrong surface may be degenerate, and then misses by NaN
        for fit in _candidates(samples):
            if fit.spare >= 0 and largest_miss(fit.surface, samples.nodes) <= samples.tolerance:
                return fit
    return None


def _candidates(samples: Samples) -> Iterator[Fit]:
    """Yield the best surface of each kind, unless a linear problem has ruled that kind out."""
    dim, count = samples.nodes.shape
    origin = samples.nodes.mean(axis=1)
    size = float(norm(samples.nodes - origin[:, None]).max())
    y, limit = (samples.nodes - origin[:, None]) / size, _STEEPEST * samples.tolerance / size
    terms = _quadratic_terms(y)
    quadrics, sphere = (
        _vanishing(terms, limit),
        Fit(_sphere_through(samples.nodes), count - dim - 1),
    )
    if dim == 3 and len(quadrics):
        is_sphere = largest_miss(sphere.surface, samples.nodes) <= samples.tolerance
        # Two circles lie on a sphere as well as on a cone, and then on other quadrics too.
        if len(quadrics) > 1 or not is_sphere:
            guesses = [*_axes_of_normals(samples), *_axes_of_quadric(quadrics[-1], origin, size)]
            yield _revolution(samples, guesses, "cylinder")
            yield _revolution(samples, guesses, "cone")
    yield sphere
    if dim == 3:
        # A torus is among the zeros of a |y|^4 + (b . y) |y|^2 + a quadratic polynomial.
        squares = norm(y) ** 2
        if len(quartics := _vanishing(np.vstack([terms, squares * y, squares**2]), limit)):
            guesses = [*_axes_of_normals(samples), *_axes_of_torus(quartics[-1], origin, size)]
            yield _revolution(samples, guesses, "torus")
    if len(quadrics):
        yield _quadric(samples, quadrics, origin, size)


def _least_direction(columns: Array) -> Array:
    """Return the unit vector that is most nearly orthogonal to all columns."""
    return _singular(columns)[1][-1]


def _singular(columns: Array) -> tuple[Array, Array]:
    """Return all singular values, the largest first, and a row with the vector of each."""
    rows = np.vstack([columns.T, np.zeros((len(columns), len(columns)))])
    return np.linalg.svd(rows, full_matrices=False)[1:]


def _vanishing(terms: Array, limit: float) -> Array:
    """Return rows of coefficients for the combinations of the terms that vanish at the nodes."""
    sizes, combinations = _singular(terms)
    return combinations[sizes <= limit * np.sqrt(terms.shape[1])]


def _symmetric_units(dim: int) -> Array:
    """Return an orthonormal basis of the symmetric matrices."""
    units = np.array([np.outer(*pair) for pair in combinations_with_replacement(np.eye(dim), 2)])
    units += units.swapaxes(1, 2)
    return units / np.linalg.norm(units, axis=(1, 2), keepdims=True)


def _quadratic_terms(y: Array) -> Array:
    squares = np.einsum("kab,an,bn->kn", _symmetric_units(len(y)), y, y)
    return np.vstack([np.ones(y.shape[1]), y, squares / 2])


def _quadratic_parts(coefficients: Array, dim: int) -> tuple[float, Array, Array]:
    """Return the constant, gradient and Hessian of a combination of the `_quadratic_terms`."""
    units = _symmetric_units(dim)
    hessian = np.tensordot(coefficients[1 + dim : 1 + dim + len(units)], units, 1)
    return coefficients[0], coefficients[1 : 1 + dim], hessian


def _sphere_through(nodes: Array) -> Quadric:
    dim, origin = len(nodes), nodes.mean(axis=1)
    size = norm(nodes - origin[:, None]).max() or 1.0
    y = (nodes - origin[:, None]) / size
    constant, *gradient, curvature = _least_direction(
        np.vstack([np.ones(y.shape[1]), y, norm(y) ** 2 / 2])
    )
    hessian = curvature / size * np.eye(dim)
    return Quadric(origin, constant * size, np.array(gradient), hessian, np.zeros(dim))


def _quadric(samples: Samples, quadrics: Array, origin: Array, size: float) -> Fit:
    """Return the least curved of the quadrics: for two ellipses, the cylinder between them."""
    dim, count = samples.nodes.shape
    parts = [_quadratic_parts(row, dim) for row in quadrics]
    y = (samples.centres - origin[:, None]) / size
    slopes = [((g[:, None] + h @ y) * samples.normals).sum() for _, g, h in parts]
    curvatures = quadrics[:, 1 + dim :]
    weights = np.linalg.lstsq(curvatures @ curvatures.T, np.array(slopes))[0]
    constant, gradient, hessian = _quadratic_parts(weights @ quadrics, dim)

    axis, spare = np.zeros(dim), count - (quadrics.shape[1] - 1) if len(quadrics) == 1 else -1
    strengths, directions = _singular(np.column_stack([hessian, gradient]))
    if dim == 3 and strengths[-1] < _ZERO_EIGENVALUE * strengths[0]:
        axis = directions[-1]
        sections = directions[:2] @ (samples.nodes - origin[:, None])
        spare = min(count - 7, _count_places(sections, samples.tolerance) - 5)
    strengths = _singular(np.block([[hessian, gradient[:, None]], [gradient, 2 * constant]]))[0]
    if strengths[2] <= _ZERO_EIGENVALUE * strengths[1]:  # a pair of planes is not smooth
        spare = -1
    return Fit(
        Quadric(origin, constant * size, gradient, hessian / size, axis), spare, is_general=dim == 3
    )


def _count_places(points: Array, tolerance: float, most: int = 12) -> int:
    """Return how many distinct places the points are at, but at most `most`."""
    count = 0
    while points.size and count < most:
        points, count = points[:, norm(points - points[:, :1]) > _SAME_PLACE * tolerance], count + 1
    return count


def _axes_of_normals(samples: Samples) -> Iterator[Axis]:
    """Guess the axis as a line that all normals meet."""
    origin, normals = samples.centres.mean(axis=1), samples.normals
    moments = np.cross(samples.centres - origin[:, None], normals, axis=0)
    # The line with direction d and moment m meets a normal if d . moment + m . normal = 0.
    best_moment = -np.linalg.lstsq(normals.T, moments.T)[0]
    meeting = _singular(moments + best_moment.T @ normals)[1]
    spread = _singular(normals - normals.mean(axis=1, keepdims=True))[1]
    for direction in (*meeting, *spread, _least_direction(normals)):
        across = np.cross(direction[:, None], normals, axis=0)
        shift = np.linalg.lstsq(across.T, -direction @ moments)[0]
        yield Axis(origin + shift, direction)


def _axes_of_quadric(coefficients: Array, origin: Array, size: float) -> Iterator[Axis]:
    _, gradient, hessian = _quadratic_parts(coefficients, 3)
    centre = origin - size * np.linalg.lstsq(hessian, gradient, _ZERO_EIGENVALUE)[0]
    return (Axis(centre, direction) for direction in np.linalg.eigh(hessian)[1].T)


def _axes_of_torus(coefficients: Array, origin: Array, size: float) -> Iterator[Axis]:
    """The centre is where the cubic terms vanish, and the axis is among those of the quadratic."""
    cubic, quartic = coefficients[-4:-1], coefficients[-1]
    if abs(quartic) > np.finfo(float).eps:
        hessian = _quadratic_parts(coefficients, 3)[2] - np.outer(cubic, cubic) / (2 * quartic)
        for direction in np.linalg.eigh(hessian)[1].T:
            yield Axis(origin - size * cubic / (4 * quartic), direction)


def _revolution(samples: Samples, guesses: list[Axis], kind: str) -> Fit:
    """Return the best "cylinder", "cone" or "torus" that is reached from the guesses."""
    nodes, count = samples.nodes, samples.nodes.shape[1]
    few = nodes[:, np.random.default_rng(0).permutation(count)[:_SAMPLES]]
    starts = sorted((_about(axis, few, kind) for axis in guesses), key=lambda s: _misfit(s, few))
    misfits: list[float] = []
    for start in starts[:_GUESSES]:
        surface = _improved(start, few, kind)
        if largest_miss(surface, few) <= samples.tolerance:
            surface = _improved(surface, nodes, kind)
            break
        misfits.append(_misfit(surface, few))
        if len(misfits) > 1 and min(misfits) > _PROGRESS * sorted(misfits)[1]:
            break  # two guesses have led to the same best, which is not good enough
    in_profile, outwards = surface.axis.coordinates(nodes)
    rings = _count_places(in_profile, samples.tolerance)
    meridians = _count_places(outwards * in_profile[0].max(), samples.tolerance)
    if kind == "torus":
        return Fit(surface, min(count - 7, meridians - 3, rings - 3))
    if kind == "cone":
        return Fit(surface, min(count - 6, meridians - 3), is_one_row=rings == 2)
    return Fit(surface, min(count - 5, meridians - 3))


def _misfit(surface: ImplicitSurface, nodes: Array) -> float:
    misfit = float(norm(surface.distances(nodes).values))
    return np.inf if np.isnan(misfit) else misfit


def _about(axis: Axis, nodes: Array, kind: str) -> Revolution:
    """Return the surface with this axis whose profile fits the nodes best."""
    height = axis.direction @ (nodes.mean(axis=1) - axis.point)
    axis = Axis(axis.point + height * axis.direction, axis.direction)
    in_profile = axis.coordinates(nodes)[0]
    if kind == "cylinder":
        return Revolution(axis, Plane(in_profile.mean(axis=1), np.array([1.0, 0.0])))
    return Revolution(axis, (plane_through if kind == "cone" else _sphere_through)(in_profile))


def _improved(surface: Revolution, nodes: Array, kind: str) -> Revolution:
    """Move the axis by the method of Gauss and Newton, and fit the profile anew after each step."""
    best, failures = surface, 0
    least = misfit = _misfit(surface, nodes)
    for _ in range(_MOST_STEPS):
        if failures == _PATIENCE or misfit == np.inf:
            break
        surface = _about(_next_axis(surface, nodes, kind), nodes, kind)
        misfit = _misfit(surface, nodes)
        failures = 0 if misfit < _PROGRESS * least else failures + 1
        if misfit < least:
            best, least = surface, misfit
    return best


def _next_axis(surface: Revolution, nodes: Array, kind: str) -> Axis:
    point, direction = surface.axis
    in_profile, outwards = surface.axis.coordinates(nodes)
    misses, (radial, axial) = surface.profile.distances(in_profile)
    across = _singular(direction[:, None])[1][1:]
    size = max(float(np.ptp(nodes, axis=1).max()), TINY)

    # These are the derivatives of the misses by shifts and tilts of the axis, and by the profile.
    shifts = -radial * (across @ outwards)
    tilts = (axial * in_profile[0] - radial * in_profile[1]) / size * (across @ outwards)
    r, z = (in_profile - in_profile.mean(axis=1, keepdims=True)) / size
    changes = {"cylinder": [], "cone": [radial * z - axial * r], "torus": [radial, axial]}[kind]
    step = np.linalg.lstsq(np.vstack([shifts, tilts, np.ones_like(r), *changes]).T, -misses)[0]
    tilted = direction + step[2:4] @ across / size
    return Axis(point + step[:2] @ across, tilted / norm(tilted))
