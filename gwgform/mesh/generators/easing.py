"""Curve further edges of thin cells, so that bending a face does not invert them."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from gwgform.arrays import Array, look_up, norm
from gwgform.mesh.geometry.curved.patches import lattice
from gwgform.mesh.geometry.polygons import spanned_area
from gwgform.mesh.topology.connect import edge_keys, ends_of

# A cell is squeezed by the ratio of its Jacobian to the straight cell's. Where two of its faces lie
# on one smooth face, that is 0 at their edge, so in 3D only a ratio clearly below 0 counts. In 2D a
# cusp is eased too, since the cells that refinement cuts from it get ever thinner.
_INVERTED = {2: 0.15, 3: -0.05}
# Edges are curved until the ratio is about this, where it can be.
_WANTED = 0.3
# Curving the edges of inverted cells may invert the next ones. So many layers are followed.
_MOST_LAYERS = 20
# This weight of the squared changes, in units of an edge's length, picks the least among equals.
_RELUCTANCE = 1e-2
# The cells need only be sound, not the best that they can be, so the search may end early.
_MOST_STEPS = 100


def eased_edges(
    points: Array, simplices: Array, keys: Array, cubics: Array, freedom: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Find quadratic bulges to add to edges, which keep the Jacobians of the simplices positive.

    Args:
        points, simplices: the coordinates (dim, points), and the vertices (dim + 1, cells).
        keys, cubics: the curved edges, and the terms m and c (2, dim, edges) of their bulges
            4 a b (m + c (a - b)), where a is the weight of the lower vertex and b = 1 - a.
        freedom: maps keys of edges to projectors (edges, dim, dim) onto what they may add.

    Returns:
        The keys of the edges that change, and what is added (dim, edges) at their middles.
    """
    pairs = np.array([*combinations(range(len(simplices)), 2)]).T
    all_keys, edges = np.unique(edge_keys(*simplices[pairs]), return_inverse=True)
    edges = edges.reshape(pairs.shape[1], -1)
    given, skews = np.pad(cubics, [(0, 0), (0, 0), (0, 1)])[:, :, look_up(keys, all_keys)]
    senses = np.sign(simplices[pairs[1]] - simplices[pairs[0]])
    bulges, free, has_widened = given.copy(), np.zeros(0, int), False

    def cells_of(some_edges: Array) -> tuple[Array, _Jacobians]:
        cells = np.isin(edges, some_edges).any(axis=0)
        own_skews = skews[:, edges[:, cells]] * senses[:, cells]
        return edges[:, cells], _Jacobians(points[:, simplices[:, cells]], pairs, own_skews)

    for _ in range(_MOST_LAYERS):
        own, jacobians = cells_of(np.flatnonzero(norm(bulges)))
        inverted = own[:, jacobians.ratios(bulges[:, own])[0].min(axis=0) < _INVERTED[len(points)]]
        if np.isin(inverted, free).all():  # their own edges were not enough
            if has_widened or not inverted.size:
                break
            inverted, has_widened = cells_of(inverted)[0], True
        free = np.union1d(free, inverted)
        lengths = norm(np.subtract(*points.T[ends_of(all_keys[free])]).T)
        moves = freedom(all_keys[free]) * lengths[:, None, None]
        bulges[:, free] = given[:, free] + _best_changes(*cells_of(free), given, free, moves)
    changed = np.flatnonzero(norm(bulges - given))
    return all_keys[changed], (bulges - given)[:, changed]


class _Jacobians:
    """Those of simplices with the `corners` (dim, dim + 1, cells), and fixed cubic `skews`."""

    def __init__(self, corners: Array, pairs: Array, skews: Array) -> None:
        straight = corners[:, 1:] - corners[:, :1]
        self._volumes = np.linalg.det(straight.T)
        shares = lattice(len(corners) + 1, 3).T
        slopes = np.eye(len(shares))[:, 1:] - np.eye(len(shares))[:, :1]
        # The bubble of the edge from a to b is 4 lambda_a lambda_b.
        self._bubble_slopes = 4 * sum(
            shares[a, None] * slopes[b, :, None] for a, b in (pairs, pairs[::-1])
        )
        (a, b), (of_a, of_b) = shares[pairs, None], slopes[pairs, :, None]
        skew_slopes = 4 * ((2 * a - b) * b * of_a + (a - 2 * b) * a * of_b)
        self._fixed = straight[:, :, None] + np.einsum("den,eaq->daqn", skews, skew_slopes)

    def ratios(self, bulges: Array) -> tuple[Array, Array]:
        """Return the ratios (points, cells), and their derivatives by the bulges of the edges."""
        dim = len(bulges)
        tangents = self._fixed + np.einsum("den,eaq->daqn", bulges, self._bubble_slopes)
        columns = tangents.swapaxes(0, 1)
        if dim == 2:
            cofactors = np.stack([spanned_area(columns[1:]), -spanned_area(columns[:1])])
        else:
            cofactors = np.cross(columns[[1, 2, 0]], columns[[2, 0, 1]], axis=1)
        cofactors = cofactors / self._volumes
        slopes = np.einsum("adqn,eaq->deqn", cofactors, self._bubble_slopes)
        return (cofactors[0] * columns[0]).sum(axis=0), slopes


def _best_changes(
    edges: Array, jacobians: _Jacobians, given: Array, free: Array, moves: Array
) -> Array:
    """Minimise the squares of what the ratios fall short by, over the bulges of the free edges.

    The matrices `moves` (free edges, dim, dim) are symmetric, and map the unknowns to the changes.
    """
    from scipy.optimize import minimize  # slow to import

    def changes(unknowns: Array) -> Array:
        return np.einsum("nde,en->dn", moves, unknowns.reshape(len(given), -1))

    def cost(unknowns: Array) -> tuple[float, Array]:
        bulges, gradient = given[:, used], np.zeros((len(given), len(used)))
        bulges[:, free_places] += changes(unknowns)
        ratios, slopes = jacobians.ratios(bulges[:, places])
        shortfalls = np.minimum(ratios - _WANTED, 0)
        np.add.at(gradient.T, places.T, (slopes * shortfalls).sum(axis=2).T)
        total = (shortfalls**2).sum() + _RELUCTANCE * unknowns @ unknowns
        return total / 2, changes(gradient[:, free_places]).ravel() + _RELUCTANCE * unknowns

    used = np.unique(edges)
    places, free_places = used.searchsorted(edges), used.searchsorted(free)
    start, options = np.zeros(len(given) * len(free)), {"maxiter": _MOST_STEPS}
    return changes(minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x)
