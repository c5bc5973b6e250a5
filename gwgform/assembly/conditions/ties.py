"""Impose periodic conditions by elimination: *tied* unknowns are expressed in the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwgform.algebra.expression import shorten
from gwgform.arrays import Array
from gwgform.assembly.conditions.periodic import PeriodicBC
from gwgform.errors import FormError, warn
from gwgform.linalg.dense import times
from gwgform.linalg.sparse import Entries, Sparse, nonzero_entries, sparse_matrix
from gwgform.mesh.matching import Clusters
from gwgform.spaces.spaces import Space

# In pivoted QR, only the pivots above this share of the first one count. Solving for an unknown
# with a smaller pivot would lose more than half of the digits.
_LEAST_PIVOT = 1e-8
# Dirichlet data contradict a periodic condition if they miss it by more than this share of their
# size. That leaves room for rounded coordinates on the two groups.
_CONTRADICTION = 1e-6


class _Equations(NamedTuple):
    """These are a condition's equations for one block: sum(weights @ u) = loads on each cluster.

    `unknowns` (facets, width) and `weights` (facets, width, width) have a row for each facet of the
    clusters, and `loads` is (clusters, width). The weight of a leader is the identity, with zeros
    for the functions that it has dropped, or that another facet of its cluster lacks.
    """

    clusters: Clusters
    unknowns: Array
    weights: Array
    loads: Array

    @staticmethod
    def of(clusters: Clusters, unknowns: Array, maps: Array, jumps: Array) -> _Equations:
        """Require that u(second) - u(first) - jump be orthogonal to the leader's functions."""
        signed_shares = np.where(clusters.is_second, 1, -1) * clusters.shares
        factors = signed_shares / signed_shares[clusters.leaders[clusters.number]]
        weights, second = factors[:, None, None] * maps, clusters.is_second
        loads = np.zeros((len(clusters.leaders), maps.shape[1]))
        np.add.at(loads, clusters.number[second], times(weights[second], jumps))
        return _Equations(clusters, unknowns, weights, loads)


def tie_unknowns(
    space: Space, conditions: Sequence[PeriodicBC], fixed: Array, values: Array, rotated: Array
) -> tuple[Sparse, Array]:
    """Find the tied unknowns, each of which equals its entry of N u + values.

    The leader of a cluster is tied to the other facets, unless it is fixed itself.

    Args:
        fixed, values: what the Dirichlet conditions give. The jumps are written into `values`.
        rotated: the facets whose unknowns are rotated. These cannot be periodic.

    Returns:
        The sparse matrix N, and True for each tied unknown.
    """
    is_given, is_used = fixed & space.active, np.zeros(space.size, bool)
    ties = _Ties(values)
    for condition in conditions:
        clusters = condition.clusters
        if condition.is_outdated:
            raise FormError(f"A group of {shorten(condition)} was marked anew. Make it again.")
        starts = space.first_on_facets + clusters.facets * space.widths[True]
        jumps = condition.jump.moments()
        for columns, maps in condition.maps:
            unknowns = starts[:, None] + condition.first_column(space) + columns
            if is_used[unknowns].any() or np.isin(clusters.facets, rotated).any():
                raise FormError(
                    f"The facets of {shorten(condition)} also have another periodic condition, or "
                    "one with a direction. Give each facet only one of these."
                )
            is_used[unknowns] = True
            equations = _Equations.of(clusters, unknowns, maps, jumps[:, columns])
            is_held = is_given[unknowns].any(axis=1)
            has_free = np.bincount(clusters.number, ~is_held) > 0
            if not has_free.all():
                _report_overlap(condition, equations, values, ~has_free)
            ties.solve_for_leaders(equations, ~is_held[clusters.leaders])
            for cluster in np.flatnonzero(is_held[clusters.leaders] & has_free).tolist():
                ties.solve_for_free(equations, cluster, ~fixed[unknowns[clusters.members[cluster]]])
    return sparse_matrix([ties.entries], (space.size, space.size)), ties.is_tied & space.active


class _Ties:
    """It collects the `entries` of N, and writes the constant term of each tie into `values`."""

    def __init__(self, values: Array) -> None:
        self.values, self.is_tied = values, np.zeros(len(values), bool)
        self.entries: list[Entries] = []

    def solve_for_leaders(self, equations: _Equations, is_chosen: Array) -> None:
        """Tie the leaders of the chosen clusters to the other facets."""
        clusters, unknowns, weights, loads = equations
        tied = unknowns[clusters.leaders]
        has_equation = is_chosen[:, None] & weights[clusters.leaders].any(axis=2)
        self.is_tied[tied[has_equation]], self.values[tied[has_equation]] = (
            True,
            loads[has_equation],
        )
        follows = is_chosen[clusters.number]
        follows[clusters.leaders] = False
        rows, columns = tied[clusters.number[follows], :, None], unknowns[follows, None]
        self.entries.append(nonzero_entries(-weights[follows], rows, columns))

    def solve_for_free(self, equations: _Equations, cluster: int, is_free: Array) -> None:
        """Tie as many free unknowns of one cluster as it has equations; pivoted QR picks them."""
        from scipy.linalg import qr  # slow to import

        members = equations.clusters.members[cluster]
        matrix = np.hstack(list(equations.weights[members]))
        unknowns = equations.unknowns[members].ravel()
        free = np.flatnonzero(is_free)
        triangle, order = qr(matrix[:, free], mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        chosen = free[order[: np.count_nonzero(pivots > _LEAST_PIVOT * pivots[0])]]
        inverse, tied = np.linalg.pinv(matrix[:, chosen]), unknowns[chosen]
        self.is_tied[tied], self.values[tied] = True, inverse @ equations.loads[cluster]
        others = np.delete(np.arange(len(unknowns)), chosen)
        weights = -inverse @ matrix[:, others]
        self.entries.append(nonzero_entries(weights, tied[:, None], unknowns[others]))


def _report_overlap(
    condition: PeriodicBC, equations: _Equations, values: Array, is_held: Array
) -> None:
    """Warn of clusters that Dirichlet conditions fix entirely, or raise on a contradiction."""
    clusters, unknowns, weights, loads = equations
    sums = np.zeros_like(loads)
    np.add.at(sums, clusters.number, times(weights, values[unknowns]))
    given = values[unknowns[clusters.leaders[is_held]]]
    wanted = given + (loads - sums)[is_held]
    fault = f"Dirichlet conditions hold {len(given)} pairs of the facets of {shorten(condition)}"
    cure = "Name the other groups in DirichletBC, which by default takes the whole boundary."
    if np.abs(given - wanted).max() > _CONTRADICTION * max(
        np.abs(given).max(), np.abs(wanted).max()
    ):
        raise FormError(f"{fault}, and contradict it. {cure}")
    warn(f"{fault}, so it adds nothing there. {cure}")
