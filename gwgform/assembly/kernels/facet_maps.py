"""Express the basis functions on the facets of one periodic group in those of the other group."""

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.chunk import Points
from gwgform.mesh.matching import MATCH, Clusters
from gwgform.spaces.basis import Basis
from gwgform.spaces.tabulation import moments, values_at
from gwgform.spaces.varying_basis import VaryingBasis

# Values on matched facets count as equal up to this relative difference. The facets themselves may
# differ by MATCH, and the slope of a function magnifies that.
SAME_ON_MATCHED = 100 * MATCH


def maps_to_leaders(basis: Basis, clusters: Clusters) -> Array:
    """Return M (facets, width, width), where M[f, i, j] is the mean of psi_i phi_j over facet f.

    Here phi is the basis of f, and psi is that of the leader of its cluster, translated onto f. For
    a pair of congruent facets, M is orthogonal, and maps the coefficients of a function on f to
    those of the same function on the leader. Where the degrees in a cluster differ, only the psi
    of the lowest degree count, and the other rows are zero.
    """
    facets, leaders = clusters.facets, clusters.leaders[clusters.number]
    components, width = basis.family.num_components, basis.width
    from_leaders = clusters.offsets - clusters.offsets[:, leaders]

    def of_leaders(some: Array, rule: Points) -> Array:
        places = facets.searchsorted(some)
        offsets = rule.offsets[:, :, 0] + from_leaders[:, None, places]
        values = values_at(basis, facets[leaders[places]], offsets)
        return values.reshape(components * width, *values.shape[2:])

    maps, follows = np.eye(width) * basis.active[facets, None], facets != facets[leaders]
    means = moments(basis, facets[follows], of_leaders, components * width)
    maps[follows] = np.einsum("cjcin->nij", means.reshape(components, width, components, width, -1))
    if isinstance(basis, VaryingBasis):
        maps *= _common_functions(basis, clusters)[clusters.number, :, None]
    return maps


def _common_functions(basis: VaryingBasis, clusters: Clusters) -> Array:
    """Return True (clusters, width) for each leader's functions of the cluster's lowest degree."""
    degrees, members = basis.degrees[:, clusters.facets], clusters.members
    lowest = np.array([members.reduce(np.minimum, row[members.values]) for row in degrees])
    sizes = np.array([basis.serving(False, tuple(its)).size for its in lowest.T.tolist()])
    sizes[(degrees[:, clusters.leaders] == lowest).all(axis=0)] = basis.width
    return np.arange(basis.width) < sizes[:, None]


def has_same_functions(basis: Basis, clusters: Clusters, maps: Array) -> bool:
    """Return whether each leader's functions keep their norms when projected onto the other group.

    The parts of a split curved facet have planes of their own, so there the norms are kept only in
    the limit, and are not checked.
    """
    leaders = clusters.leaders
    is_opposite = clusters.is_second != clusters.is_second[leaders[clusters.number]]
    weighted = maps * (clusters.shares * is_opposite)[:, None, None]
    grams = np.zeros((len(leaders), *maps.shape[1:]))
    np.add.at(grams, clusters.number, weighted @ maps.swapaxes(1, 2))
    is_pair = clusters.counts.max(axis=0) == 1
    is_flat = ~basis.entities.is_curved[clusters.facets[leaders]]
    is_judged = is_pair | (is_flat & (clusters.counts.min(axis=0) == 1))
    return bool(np.abs(grams - maps[leaders])[is_judged].max(initial=0) <= SAME_ON_MATCHED)
