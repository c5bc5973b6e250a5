"""Level sets that a user gives, as the target of bending."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gwgform.arrays import TINY, Array, Ragged, norm, point_text
from gwgform.errors import MeshError
from gwgform.mesh.generators.following import within_planes
from gwgform.mesh.generators.moving import outlining_facets
from gwgform.mesh.mesh import Mesh

# Newton's method needs few steps at a simple zero. These also allow for linear convergence.
_MOST_STEPS = 60
# A point leaves its planes this much less readily than it moves in them, so only if it must.
_RELUCTANCE = 1e-6
# A singular value below this share of the largest means that level sets have the same normal. It is
# far below `_RELUCTANCE`, so that a point can still leave its planes.
_DEPENDENT = 1e-10
# A formula may lose digits, so a point may end this many tolerances from its level set.
_LOST_DIGITS = 1e4


class LevelSet(NamedTuple):
    """The zeros of a `function`, which maps points (dim, n) to its value and gradient (1 + dim, n).

    `facets` is True for those that are to lie on it. None of their points moves beyond `reach`.
    """

    name: str
    function: Callable[[Array], Array]
    facets: Array
    reach: float


class LevelSets:
    """The `Target` that is made of level sets. Other facets that a point is on count as planes."""

    def __init__(self, mesh: Mesh, level_sets: Sequence[LevelSet], degree: int) -> None:
        self._mesh, self._level_sets = mesh, level_sets
        self._members = np.array([level_set.facets for level_set in level_sets])
        self.is_bound: Array = self._members.max(axis=0)
        is_kept = outlining_facets(mesh) & ~self.is_bound
        if mesh.curved_shape and (is_kept & mesh.facets.is_curved).any():
            old = mesh.curved_shape.patches.degree
            if old > degree or (mesh.dim == 3 and old > 2):
                raise MeshError(
                    f"The mesh has other curved facets, of degree {old}, whose shape would change. "
                    "Give all level sets in one call, or read the mesh with curved=False."
                )

    def vertices(self, facets: Ragged) -> Array:
        points, placed = np.array(self._mesh.points.T), np.flatnonzero(facets.sizes)
        points[:, placed] = self._moved(points[:, None, placed], facets.take(placed))[:, 0]
        return points

    def nodes(self, starts: Array, facets: Ragged, corners: Array, weights: Array) -> Array:
        return self._moved(starts, facets)

    def _moved(self, starts: Array, facets: Ragged) -> Array:
        is_bound = facets.reduce(np.logical_or, self._members[:, facets.values])
        planes = facets.keep(~self.is_bound[facets.values])
        freedom = within_planes(self._mesh, planes.values, planes.owners, len(facets))
        ends = [
            _onto_zeros(row, self._level_sets, is_bound, freedom) for row in starts.swapaxes(0, 1)
        ]
        return np.stack(ends, axis=1)


def _onto_zeros(
    points: Array, level_sets: Sequence[LevelSet], is_bound: Array, freedom: Array
) -> Array:
    """Move the points (dim, n) by Newton's method onto the level sets that they are bound to.

    `is_bound` is (level sets, n). `freedom` (n, dim, dim) projects onto the directions in which
    each point should move if it can.
    """
    moved = points.copy()
    freedom = (1 - _RELUCTANCE) * freedom + _RELUCTANCE * np.eye(len(points))
    reaches = np.array([level_set.reach for level_set in level_sets])[:, None]
    reach = np.where(is_bound, reaches, 0).max(axis=0)
    tolerance = 8 * np.finfo(float).eps * (reach + np.abs(points).max(axis=0))
    for _ in range(_MOST_STEPS):
        distances, normals = _linearise(moved, level_sets, is_bound)
        is_off = (np.abs(distances) > tolerance).any(axis=0) & np.isfinite(distances).all(axis=0)
        if not is_off.any():
            break
        inverses = freedom[is_off] @ np.linalg.pinv(normals[is_off] @ freedom[is_off], _DEPENDENT)
        steps = np.einsum("ndk,kn->dn", inverses, distances[:, is_off])
        moved[:, is_off] -= steps * np.minimum(1, 0.5 * reach[is_off] / norm(steps).clip(TINY))
    is_reached = (np.abs(distances) <= _LOST_DIGITS * tolerance) & (norm(moved - points) <= reach)
    if len(failures := np.argwhere(is_bound & ~is_reached)):
        level_set, start = level_sets[failures[0, 0]], points[:, failures[0, 1]]
        raise MeshError(
            f"The level set of the group {level_set.name} cannot be reached from its point "
            f"{point_text(start)}: the function has no zero within "
            f"{level_set.reach:.3g} of it. Check the formula, and that it belongs to this group."
        )
    return moved


def _linearise(
    points: Array, level_sets: Sequence[LevelSet], is_bound: Array
) -> tuple[Array, Array]:
    """Return the distances (level sets, n) to first order, and the normals (n, level sets, dim)."""
    rows = np.zeros((len(level_sets), 1 + len(points), points.shape[1]))
    for own, level_set, chosen in zip(rows, level_sets, is_bound, strict=True):
        with np.errstate(all="ignore"):
            values = level_set.function(points[:, chosen])
            own[:, chosen] = values / norm(values[1:])
    return rows[:, 0], rows[:, 1:].transpose(2, 0, 1)
