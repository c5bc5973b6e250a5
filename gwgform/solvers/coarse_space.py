"""The coarse space of the iterative solvers: continuous fields, given by values at vertices."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, Ragged
from gwgform.assembly.condensed_system import CondensedSystem
from gwgform.mesh.geometry.entities import Entities
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.frames import exhaust
from gwgform.spaces.spaces import Space
from gwgform.spaces.tabulation import affine_moments


class CoarseSpace:
    """`prolongation` maps vertex values to this process's unknowns of a condensed system on facets.

    On each facet it projects the affine function that best fits the values at the facet's
    vertices; for simplices that is the trace of a conforming P1 field. The columns are `width`
    values for each of the `vertices`. `modes` holds the constants and rigid motions in them.
    """

    def __init__(self, system: CondensedSystem) -> None:
        space, mesh = system.space, system.space.mesh
        on_facets = [block for block in space.blocks if block.basis.on_facets]
        slots = [slot for block in on_facets for slot in block.slots]
        is_vertex = np.bincount(mesh.facets.vertices.values) > 0
        self.width, self.vertices = len(slots), np.flatnonzero(is_vertex)
        self.modes = _modes(space, mesh.points[self.vertices], slots)

        facets = np.flatnonzero(mesh.part.own("facets"))
        has_row = space.by_entity(system.numbering.kept, True)[facets]
        owners, vertices, fits = _facet_fits(mesh, facets)
        corners = (np.cumsum(is_vertex) - 1)[vertices]
        rows, columns, values = [], [], []
        for block in on_facets:
            for slot, moments in zip(block.slots, affine_moments(block.basis, facets), strict=True):
                values.append(np.einsum("iav,av->vi", moments[..., owners], fits).ravel())
                rows.append(np.add.outer(owners * has_row.shape[1], np.r_[block.columns]).ravel())
                columns.append(
                    np.repeat(corners * self.width + slots.index(slot), block.basis.width)
                )
        shape = (has_row.size, len(self.vertices) * self.width)
        entries, *places = map(np.concatenate, (values, rows, columns))
        whole = scipy.sparse.csr_matrix((entries, tuple(places)), shape)
        if len(system.constrained.rotated):
            whole = system.constrained.rotation_matrix(facets) @ whole
        self.prolongation = whole[np.flatnonzero(has_row)]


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


def _modes(space: Space, points: Array, slots: list[int]) -> Array:
    """(vertices x width, modes): a constant in each slot, and the rotations of each vector."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2  # the same for each part of a mesh
    x = (points - centre) / space.mesh.cells.extent
    modes = [np.broadcast_to(unit, (len(x), len(slots))) for unit in np.eye(len(slots))]
    for index, leaf in enumerate(space.leaves):
        if leaf.on_facets and leaf.shape == (space.mesh.dim,):
            own = [
                slots.index(s) for block in space.blocks if block.leaf == index for s in block.slots
            ]
            for i, j in combinations(range(len(own)), 2):
                modes.append(np.zeros((len(x), len(slots))))
                modes[-1][:, own[i]], modes[-1][:, own[j]] = -x[:, j], x[:, i]
    return np.stack([mode.ravel() for mode in modes], axis=1)


def motion_grams(system: CondensedSystem, modes: Array, forces: Array, diagonal: Array) -> Array:
    """Gram matrices (2, pieces, modes, modes) in A and in its diagonal, over this process's rows.

    `forces` is A `modes`. Sum these over the team, and pass them to `is_free_to_move`.
    """
    mesh = system.space.mesh
    rows_each = system.numbering.counts[mesh.num_cells :] * mesh.part.own("facets")
    piece, count = np.repeat(mesh.pieces[mesh.facet_cells[0]], rows_each), mesh.pieces.max() + 1
    grams = [
        [[np.bincount(piece, a * b, count) for b in images.T] for a in modes.T]
        for images in (forces, diagonal[:, None] * modes)
    ]
    return np.moveaxis(np.array(grams), -1, 1)


def is_free_to_move(grams: Array) -> bool:
    """Whether a constant or rigid motion of some piece has no stiffness but rounding."""
    sizes, axes = np.linalg.eigh(grams[1])
    exists = sizes > 1e-10 * sizes[:, -1:]
    axes = axes * np.where(exists, 1 / np.sqrt(np.where(exists, sizes, 1)), 0)[:, None]
    relative = axes.swapaxes(1, 2) @ grams[0] @ axes + ~exists[:, None] * np.eye(sizes.shape[1])
    return bool(np.linalg.svd(relative, compute_uv=False).min() < 1e-13)
