"""Tell from the angles between facets where a sharp edge runs."""

import numpy as np

from gwgform.arrays import TINY, Array, angles_between, connected_parts, norm
from gwgform.mesh.shape.outline import Outline

# Flat facets that meet at a larger angle make a real edge. Gmsh's coarsest circle has 7 sides.
SHARP = np.radians(55)
# Facets are in one plane if they meet at less than this, which no mesh of a bent face does.
COPLANAR = 2e-4
# A smaller angle makes an edge too: beside a wide plane, or between two wide stretches if it is
# `_STANDS_OUT` times the largest angle within them. They are sought with each of these limits.
_LIMITS = (COPLANAR, *np.radians([2, 5, 10, 20]))
_STANDS_OUT = 2.5
# Curved facets of a smooth face meet in kinks. For arcs of a quarter circle they are an eighth of
# the angle that a facet turns by. Near an inflection they hardly turn, so a small kink is allowed.
_KINK_BY_TURN, _ANY_KINK = 0.25, np.radians(2)


def smooth_joints(outline: Outline) -> Array:
    """Return True for the joints that may lie inside a smooth face."""
    is_smooth, is_bent = _between_flat_facets(outline), outline.is_bent[outline.pairs]
    # In 3D a level set also bends the rim of the facets beside it, which says little of their face.
    if outline.is_first_order and (outline.dim == 3 or not is_bent.any()):
        return is_smooth
    loops = outline.loops
    chords = outline.points[:, loops.successors] - outline.points[:, loops.values]
    # An arc that bulges by b over a chord c turns by about 8 b / c.
    turns = loops.reduce(np.maximum, 8 * norm(outline.bulges) / norm(chords))[outline.pairs]
    one, other = _tangents_across(outline, chords)[:, outline.joints].swapaxes(0, 1)
    is_slight = angles_between(one, -other) < _ANY_KINK + _KINK_BY_TURN * turns.mean(axis=0)
    is_smooth = np.where((turns > 0).all(axis=0), is_slight, is_smooth)
    may_be_round = is_bent.all(axis=0) | (outline.is_first_order & ~is_bent.any(axis=0))
    return is_smooth & may_be_round


def _tangents_across(outline: Outline, chords: Array) -> Array:
    """Return the unit tangents into the facets at the middle of each edge; in 2D, at each end.

    They are those of the quadratic map with the facet's edges.
    """
    loops, bulges = outline.loops, outline.bulges
    if outline.dim == 2:
        return (chords + 4 * bulges) / norm(chords + 4 * bulges)
    after = loops.following
    before, is_triangle = after.argsort(), (loops.sizes == 3)[loops.owners]
    tangents = (chords[:, after] - chords[:, before]) / 2 + 2 * (
        bulges[:, after] + bulges[:, before]
    )
    tangents -= bulges + np.where(is_triangle, bulges, -bulges[:, after[after]])
    tangents -= chords * (tangents * chords).sum(axis=0) / norm(chords) ** 2
    return tangents / np.maximum(norm(tangents), TINY)


def _between_flat_facets(outline: Outline) -> Array:
    angles, pairs = outline.angles, outline.pairs
    is_smooth = angles < SHARP
    for limit in _LIMITS:
        is_mild = angles < limit
        stretches = connected_parts(pairs[:, is_mild], len(outline))
        largest = np.zeros(stretches.max() + 1)
        np.maximum.at(largest, stretches[pairs[0, is_mild]], angles[is_mild])
        beside = stretches[pairs]
        is_wide = _are_wide(outline, stretches, ~is_mild & (angles < SHARP), is_mild)
        stands_out = is_wide[beside] & (angles > _STANDS_OUT * largest[beside])
        is_crease = stands_out.any(axis=0) if limit == COPLANAR else stands_out.all(axis=0)
        is_smooth &= (beside[0] == beside[1]) | ~is_crease
    return is_smooth


def _are_wide(outline: Outline, stretches: Array, is_crease: Array, is_mild: Array) -> Array:
    """Return True for each stretch that is more than a strip of single facets between creases."""
    loops = outline.loops
    ends = np.stack([loops.values, loops.successors][: outline.dim - 1])
    is_rim = np.ones(len(loops.values), bool)
    is_rim[outline.joints[:, is_crease | is_mild]] = False
    on_crease = np.isin(loops.values, ends[:, outline.joints[0, is_crease]])
    on_rim = np.isin(loops.values, ends[:, is_rim])
    has_inner_vertex = loops.reduce(np.logical_or, ~on_crease & ~on_rim)
    return np.bincount(stretches, has_inner_vertex | ~loops.reduce(np.logical_or, on_crease)) > 0
