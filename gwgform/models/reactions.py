"""The forces of the supports, from the residual of the discrete equations."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gwgform.arrays import Array
from gwgform.assembly.projection import project
from gwgform.language.constants import Constant
from gwgform.language.functions import Function
from gwgform.mesh.probes import as_points
from gwgform.models.body import Body
from gwgform.models.supports import Place, Support, split_places
from gwgform.spaces.tabulation import affine_moments


class Reactions:
    """The reactions are the residual on the held facets, so they balance the loads exactly."""

    def __init__(self, model: Body, residual: Function) -> None:
        self._model, self._residual = model, residual.facet

    def force(self, where: Place) -> Array:
        force = self._total(self._moments(where)[1][:, 0].sum(axis=1))
        return force * [0, 1] if self._model.is_axisymmetric else force

    def moment(self, where: Place, about: ArrayLike | None, displacement: Function | None) -> Array:
        """Return the moment (3,). The arms are those at rest, plus the `displacement` if given."""
        mesh, (facets, moments) = self._model.mesh, self._moments(where)
        origin = np.zeros(mesh.dim) if about is None else as_points(about, mesh.dim)[0]
        arms = mesh.facets.centroid[:, facets] - origin[:, None]
        firsts = moments[:, 0] @ arms.T + moments[:, 1:].sum(axis=2)
        if displacement is not None:
            firsts += self._products_with(displacement, where)
        firsts = np.pad(self._total(firsts), (0, 3 - mesh.dim))
        return (firsts - firsts.T)[[2, 0, 1], [1, 2, 0]] * (not self._model.is_axisymmetric)

    def largest_traction(self, support: Support, cells: Array, is_point: bool) -> float:
        """Return the largest force per area that the support exerts on a facet of the cells.

        At a point it ties those facets together too, so there only the sum of the forces counts.
        """
        mesh = self._model.mesh
        facets = np.intersect1d(support.condition.facets(), mesh.cell_facets.take(cells).values)
        areas = mesh.facets.measure[facets]
        if self._model.is_axisymmetric:
            areas = areas * 2 * np.pi * mesh.cells.centroid[0, mesh.facet_cells[0, facets]]
        forces = self._moments_on(facets)[support.axes, 0]
        if is_point and len(facets):
            return float(np.linalg.norm(forces.sum(axis=1)) / areas.max())
        return float((np.linalg.norm(forces, axis=0) / areas).max(initial=0))

    def _moments(self, where: Place) -> tuple[Array, Array]:
        """Return the facets, and the force and first moments (dim, 1 + dim, facets) on each."""
        counts = self._counted(where)
        facets = np.flatnonzero(counts.any(axis=0))
        return facets, self._moments_on(facets) * counts[:, None, facets]

    def _moments_on(self, facets: Array) -> Array:
        leaf, dim = self._residual.space, self._model.mesh.dim
        moments, vector = np.zeros((dim, 1 + dim, len(facets))), self._residual.stored()
        for block in leaf.blocks if len(facets) else []:
            means, own = affine_moments(block.basis, facets), leaf.view(vector, block)[facets]
            moments[list(block.slots)] += np.einsum("ciaf,fi->caf", means, own)
        return moments

    def _products_with(self, displacement: Function, where: Place) -> Array:
        """Return the integrals (dim, dim) of component i of the force times u_j."""
        counts, leaf, dim = self._counted(where), self._residual.space, self._model.mesh.dim
        forces, products = leaf.by_entity(self._residual.stored(), True), np.zeros((dim, dim))
        for i, j in np.ndindex(dim, dim):
            pick = Constant(np.outer(np.eye(dim)[i], np.eye(dim)[j]))
            motion = leaf.by_entity(project(pick * displacement.facet, leaf).stored(), True)
            products[i, j] = (forces * motion)[counts[i]].sum()
        return products

    def _counted(self, where: Place) -> Array:
        """Return True (dim, facets) for the components of the residual that belong to `where`.

        Where a pin and a face share a facet, each takes the components that it holds.
        """
        mesh = self._model.mesh
        groups, points = split_places(mesh, where)
        is_meant = mesh.facet_mask(groups)
        is_own, is_pinned = np.zeros((2, mesh.dim, mesh.num_facets), bool)
        for support in self._model.held:
            held = np.ix_(np.array(support.axes), facets := support.condition.facets())
            if support.places is None:
                is_own[held] |= is_meant[facets]
            else:
                (is_own if support.name in points else is_pinned)[held] = True
        return (is_own | (is_meant & ~is_pinned)) & mesh.part.collected("facets")

    def _total(self, share: Array) -> Array:
        return np.sum(self._model.mesh.part.collect(share), axis=0)
