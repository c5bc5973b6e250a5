"""The coarse space of the iterative solvers: continuous fields, given by values at vertices."""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, Ragged
from gwgform.assembly.condensed_system import CondensedSystem
from gwgform.assembly.neighbours import nonzero_entries, sparse_matrix
from gwgform.mesh.geometry.entities import Entities
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.basis import Basis
from gwgform.spaces.frames import exhaust
from gwgform.spaces.spaces import Block, Space
from gwgform.spaces.tabulation import affine_moments


class CoarseSpace:
    """`prolongation` maps vertex values to this process's unknowns in the `leaves` of a system.

    On each facet or cell it projects the affine function that best fits the values at its vertices;
    for simplices that is a conforming P1 field. The columns are `width` values for each of the
    `vertices`. `modes` holds the constants and rigid motions in them.
    """

    def __init__(self, system: CondensedSystem, leaves: set[int]) -> None:
        space, mesh, own_rows = system.space, system.space.mesh, system.distribution.rows.kept
        blocks = [
            block
            for block in space.blocks
            if block.leaf in leaves
            and mesh.part.anywhere(space.view(system.numbering.kept, block).any())
        ]
        slots = _coarse_slots(space, {block.leaf for block in blocks})
        is_vertex = np.bincount(mesh.facets.vertices.values) > 0
        self.dim, self.width = mesh.dim, 1 + max(slots.values())
        self.vertices, self._corners = np.flatnonzero(is_vertex), np.cumsum(is_vertex) - 1
        self.modes = _modes(space, mesh.points[self.vertices], slots)

        parts = []
        for on_facets in (False, True):
            if not (own := [block for block in blocks if block.basis.on_facets == on_facets]):
                continue
            entities = np.flatnonzero(mesh.part.own("facets" if on_facets else "cells"))
            whole = self._on_entities(space, own, entities, slots)
            if on_facets and len(system.constrained.rotated):
                whole = system.constrained.rotation_matrix(entities) @ whole
            has_row = space.by_entity(own_rows, on_facets)[entities]
            has_row &= np.isin(range(has_row.shape[1]), np.r_[*(block.columns for block in own)])
            parts.append(whole[np.flatnonzero(has_row)])
        self.prolongation = scipy.sparse.vstack(parts, "csr")

    def _on_entities(
        self, space: Space, blocks: list[Block], entities: Array, slots: dict[int, int]
    ) -> scipy.sparse.csr_matrix:
        """The rows for all unknowns of some cells, or of some facets."""
        mesh, on_facets = space.mesh, blocks[0].basis.on_facets
        if on_facets:
            owners, vertices, fits = _facet_fits(mesh, entities)
        else:
            loops, fits = _affine_fits(mesh.cells, entities)
            owners, vertices = loops.owners, loops.values

        @cache
        def weights(basis: Basis) -> Array:
            values = np.einsum("ciav,av->cvi", affine_moments(basis, entities)[..., owners], fits)
            return values * (np.abs(values) > 1e-14)

        width, entries = space.widths[on_facets], []
        for block in blocks:
            rows = np.add.outer(owners * width, np.r_[block.columns])
            for slot, values in zip(block.slots, weights(block.basis), strict=True):
                columns = self._corners[vertices] * self.width + slots[slot]
                entries.append(nonzero_entries(values, rows, columns[:, None]))
        return sparse_matrix([entries], (len(entities) * width, len(self.vertices) * self.width))


def _coarse_slots(space: Space, leaves: set[int]) -> dict[int, int]:
    """For each slot of the leaves, its place at a vertex; the two leaves of a field share them."""
    places: dict[tuple[int, int], int] = {}
    slots = {}
    for leaf in sorted(leaves):
        own = sorted(slot for block in space.blocks if block.leaf == leaf for slot in block.slots)
        for slot in own:
            slots[slot] = places.setdefault((space.fields[leaf], slot - own[0]), len(places))
    return slots


def _facet_fits(mesh: Mesh, facets: Array) -> tuple[Array, Array, Array]:
    """What vertices add to the affine functions on facets: their places in `facets`, the vertices,
    and the values at the centroid with the slopes, (1 + dim, additions).
    """
    loops, fits = _affine_fits(mesh.facets, facets)
    curved = np.flatnonzero(mesh.facets.is_curved[facets])
    if not len(curved):
        return loops.owners, loops.values, fits
    # The corners of a curved facet cannot tell the slope across it; those of its cell can.
    corners = mesh.facets.at(loops.values) - mesh.facets.centroid[:, facets[loops.owners]]
    missed = np.eye(1 + mesh.dim, mesh.dim, -1)[:, :, None] - loops.reduce(
        np.add, fits[:, None] * corners
    )
    cell_corners, cell_fits = _affine_fits(mesh.cells, mesh.facet_cells[0, facets[curved]])
    owners = curved[cell_corners.owners]
    across = np.einsum("adv,dv->av", missed[:, :, owners], cell_fits[1:])
    return (
        np.concatenate([loops.owners, owners]),
        np.concatenate([loops.values, cell_corners.values]),
        np.hstack([fits, across]),
    )


def _affine_fits(entities: Entities, which: Array) -> tuple[Ragged, Array]:
    """The vertices of these, and each one's fit: its value at the centroid, and slope (1 + dim)."""
    loops = entities.vertices.take(which)
    fits = np.empty((1 + len(entities.coordinates), len(loops.values)))
    for rows, table in loops.by_size():
        corners = entities.corners(which[rows])
        frame = exhaust(corners - corners.mean(axis=1, keepdims=True), entities.dim)
        xi = np.einsum("rdn,dvn->nrv", frame, corners)
        design = np.concatenate([np.ones_like(xi[:, :1]), xi], axis=1)
        fit = np.linalg.solve(design @ design.swapaxes(1, 2), design)
        places = loops.starts[rows] + np.arange(len(table))[:, None]
        fits[0, places] = fit[:, 0].T
        fits[1:, places] = np.einsum("nrv,rdn->dvn", fit[:, 1:], frame)
    return loops, fits


def _modes(space: Space, points: Array, slots: dict[int, int]) -> Array:
    """(vertices x width, modes): a constant in each place, and the rotations of each vector."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2  # the same for each part of a mesh
    x, width = (points - centre) / space.mesh.cells.extent, 1 + max(slots.values())
    modes = [np.broadcast_to(unit, (len(x), width)) for unit in np.eye(width)]
    vectors = {
        tuple(slots.get(s, -1) for block in space.blocks if block.leaf == i for s in block.slots)
        for i, leaf in enumerate(space.leaves)
        if leaf.shape == (space.mesh.dim,)
    }
    for own in sorted(vector for vector in vectors if -1 not in vector):
        for i, j in combinations(range(len(own)), 2):
            modes.append(np.zeros((len(x), width)))
            modes[-1][:, own[i]], modes[-1][:, own[j]] = -x[:, j], x[:, i]
    return np.stack([mode.ravel() for mode in modes], axis=1)
