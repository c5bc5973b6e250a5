"""Find faces among tangent ones by region growing: fit a few facets, and see how far that holds."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.mesh.shape.creases import SHARP
from gwgform.mesh.shape.evidence import (
    are_chords,
    farthest_nodes,
    is_plane,
    is_plausible,
    turns_along_edges,
)
from gwgform.mesh.shape.fitting import Fit, simplest_fit
from gwgform.mesh.shape.outline import Outline
from gwgform.mesh.shape.surfaces import ImplicitSurface

# Seeds have so many nodes, by dimension: large ones fix a surface well, and small ones fit into
# narrow faces. After so many of one size have failed, the rest is taken to have no formula.
SEED_NODES, _MOST_SEEDS = {2: (7, 5, 4), 3: (24, 15, 10)}, 30
# Past the border of a true face, nodes miss its surface by far more than its own do. Past a surface
# that only osculates a smooth face, the misses grow bit by bit, and by much less than this factor.
_ABRUPT = 100


def extended(outline: Outline, facets: Array, surface: ImplicitSurface, is_open: Array) -> Array:
    """Return the facets with all open ones that continue them on the surface."""
    others, tolerance = np.flatnonzero(is_open), outline.samples(facets).tolerance
    others = _connected(
        outline, facets, others[farthest_nodes(outline, others, surface) <= tolerance]
    )
    fits = are_chords(outline, others, surface)
    if outline.dim == 2 and outline.is_first_order:  # a flat on a shaft has both ends on the circle
        fits &= turns_along_edges(outline, others, surface)[::2] < SHARP
    return _connected(outline, facets, others[fits])


def grown_faces(
    outline: Outline, region: Array, joints: Array, is_open: Array, count: int
) -> Iterator[tuple[Array, Fit]]:
    """Yield facets with their surface, as they grow from seeds of about `count` nodes.

    The seeds are in the `region`, and reach across its `joints`.
    """
    pairs, angles = outline.pairs[:, joints], outline.angles[joints]
    is_untried = outline.mask(region) & is_open
    starts = (start for start in np.random.default_rng(0).permutation(region) if is_untried[start])
    for number, start in enumerate(islice(starts, _MOST_SEEDS)):
        seed = _seed(outline, start, pairs, angles if number % 2 else None, count)
        facets, fit = _grown(outline, seed, is_open)
        if fit and _is_a_face(outline, facets, fit):
            yield facets, fit
        # Another seed among the same facets would end the same way.
        is_untried[facets if len(facets) > len(seed) else seed[: 1 + len(seed) // 4]] = False


def _connected(outline: Outline, facets: Array, others: Array) -> Array:
    """Return the facets, and those of the others that are connected with them."""
    components = outline.components(outline.mask(np.append(facets, others)))
    return np.concatenate([own for own in components if np.isin(own, facets).any()])


def _seed(outline: Outline, start: int, pairs: Array, angles: Array | None, count: int) -> Array:
    """Gather facets across the joints until they have `count` nodes, or there are no more.

    The nearest come first, which suits a wide face; or those at the least `angles`, for a strip.
    """
    facets = np.array([start])
    while outline.nodes_of(facets).shape[1] < count:
        is_member = outline.mask(facets)[pairs]
        if not len(rim := np.flatnonzero(is_member[0] != is_member[1])):
            break
        beyond = np.where(is_member[0, rim], pairs[1, rim], pairs[0, rim])
        distances = norm(outline.centres[:, beyond] - outline.centres[:, [start]])
        costs = distances if angles is None else angles[rim]
        facets = np.append(facets, np.unique(beyond[costs <= np.quantile(costs, 1 / 3)]))
    return facets


def _grown(outline: Outline, facets: Array, is_open: Array) -> tuple[Array, Fit | None]:
    """Fit and extend in turn, since each fit to more nodes reaches further."""
    found: tuple[Array, Fit | None] = facets, None
    while not is_plane(outline, facets) and (fit := simplest_fit(outline.samples(facets))):
        found, facets = (facets, fit), extended(outline, facets, fit.surface, is_open)
        if len(facets) == len(found[0]):
            break
    return found


def _is_a_face(outline: Outline, facets: Array, fit: Fit) -> bool:
    """Tell a face of the part from a bit of a free-form one that some surface happens to fit."""
    # A few facets of an extrusion have their nodes on a few lines, and so on some quadric.
    is_too_small = fit.is_general and len(facets) < SEED_NODES[outline.dim][0]
    if fit.is_one_row or is_too_small or not is_plausible(outline, facets, fit):
        return False
    beyond = np.setdiff1d(outline.widened(facets, outline.pairs), facets)
    own = farthest_nodes(outline, facets, fit.surface).max()
    return (
        not len(beyond) or np.median(farthest_nodes(outline, beyond, fit.surface)) > _ABRUPT * own
    )
