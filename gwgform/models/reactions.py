"""The forces of the supports, from what the discrete equations leave over."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwgform.arrays import Array
from gwgform.language.functions import Function
from gwgform.mesh.probes import as_points
from gwgform.models.body import Body
from gwgform.models.supports import AXES, Support, split_places
from gwgform.spaces.tabulation import affine_moments


class Reactions:
    """They balance the loads exactly."""

    def __init__(self, model: Body, supports: list[Support], residual: Function) -> None:
        self._model, self._supports, mesh = model, supports, model.mesh
        leaf, vector = residual.facet.space, residual.facet.stored()
        self._facets = np.unique([f for s in supports for f in s.condition.facets()]).astype(int)
        # By component, the force on each facet and its first moments about the centroid.
        self._moments = np.zeros((mesh.dim, 1 + mesh.dim, len(self._facets)))
        for block in leaf.blocks:
            means, own = affine_moments(block.basis, self._facets), leaf.view(vector, block)
            self._moments[list(block.slots)] += np.einsum("ciaf,fi->caf", means, own[self._facets])

    def force(self, where: Any) -> Array:
        force = self._total(self._on(where)[:, 0].sum(axis=1))
        return force * [0, 1] if self._model.is_axisymmetric else force

    def moment(self, where: Any, about: Any) -> Array:
        mesh, moments = self._model.mesh, self._on(where)
        origin = np.zeros(mesh.dim) if about is None else as_points(about, mesh.dim)[0]
        arms = mesh.facets.centroid[:, self._facets] - origin[:, None]
        firsts = np.pad(
            self._total(moments[:, 0] @ arms.T + moments[:, 1:].sum(axis=2)), (0, 3 - mesh.dim)
        )
        return (firsts - firsts.T)[[2, 0, 1], [1, 2, 0]] * (not self._model.is_axisymmetric)

    def _on(self, where: Any) -> Array:
        """The moments, with zeros for other facets, and for what only others' supports hold."""
        mesh = self._model.mesh
        groups, points = split_places(mesh, where)
        is_meant = mesh.facet_mask(groups)[self._facets]
        is_own, is_others = np.zeros((2, mesh.dim, len(self._facets)), bool)
        for support in self._supports:
            is_on = np.isin(self._facets, support.condition.facets())
            is_pin = support.places is not None
            is_wanted = support.name in points if is_pin else is_meant[is_on].all()
            for axis in range(mesh.dim):
                if support.direction in (None, "normal", AXES[axis]):
                    (is_own if is_wanted else is_others)[axis] |= is_on & (is_wanted or is_pin)
                    is_own[axis] |= is_on & is_meant & (not is_pin)
        counts = (is_own | (is_meant & ~is_others)) & mesh.part.collected("facets")[self._facets]
        return self._moments * counts[:, None]

    def _total(self, share: Array) -> Array:
        return np.sum(self._model.mesh.part.collect(share), axis=0)
