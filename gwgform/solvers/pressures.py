"""Which unknowns of a condensed system are pressures, and their blocks of the matrix."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.assembly.condensed_system import CondensedSystem
from gwgform.solvers.saddle import Pressures
from gwgform.spaces.tabulation import affine_moments

Sparse: TypeAlias = scipy.sparse.csr_matrix


def pressure_leaves(system: CondensedSystem, matrix: Sparse) -> set[int]:
    """Those that cells could not eliminate, or that lack the diagonal of the first on facets."""
    layout, leaves = system.distribution, system.space.leaves
    if len(leaves) == 1 or (len(leaves) == 2 and system.space.fields[0] == system.space.fields[1]):
        return set()
    own_columns = layout.own_part(np.arange(matrix.shape[1]))
    signs = np.sign(np.asarray(matrix[np.arange(matrix.shape[0]), own_columns]).ravel())
    of_rows = _leaf_of_unknowns(system)[own_columns]
    counts = [np.bincount(of_rows, signs == sign, len(leaves)) for sign in (-1, 0, 1)]
    has = layout.team.sum(np.array(counts, float)) > 0
    is_definite = (
        (has[0] != has[2]) & ~has[1] & ~np.isin(range(len(leaves)), list(system.singular_on))
    )
    candidates = sorted(np.flatnonzero(is_definite), key=lambda leaf: not leaves[leaf].on_facets)
    if not candidates:
        return set()
    is_alike = is_definite & (has[2] == has[2, candidates[0]])
    return set(np.flatnonzero(has.any(axis=0) & ~is_alike).tolist())


def is_in_leaves(system: CondensedSystem, leaves: set[int]) -> Array:
    """True for the entries of a condensed vector that belong to them."""
    if not leaves:
        return np.zeros(system.numbering.size, bool)
    return np.isin(_leaf_of_unknowns(system), list(leaves))


def split_off(
    system: CondensedSystem, matrix: Sparse, is_pressure: Array
) -> tuple[Sparse, Pressures]:
    """A, and the other blocks."""
    layout = system.distribution
    is_own, in_rows = layout.rows.kept[layout.columns.kept], layout.own_part(is_pressure)
    upper, lower = matrix[~in_rows], matrix[in_rows]
    sizes = np.bincount(layout.rows.nodes()[in_rows])
    return upper[:, ~is_pressure], Pressures(
        upper[:, is_pressure],
        lower[:, ~is_pressure],
        lower[:, is_pressure],
        layout.spreader(is_pressure),
        layout.spreader(~is_pressure),
        is_own[is_pressure],
        sizes[sizes > 0],
    )


def stiff_pressures(system: CondensedSystem) -> Pressures:
    """With p = B u, the system (A + B^T B) u = f is [[A, B^T], [B, -I]] [u, p] = [f, 0]."""
    layout, mesh, rows = system.distribution, system.space.mesh, system.stiff_rows
    is_own = mesh.own_cells

    def spread(own: Array) -> Array:
        values = np.zeros(mesh.num_cells)
        values[is_own] = own
        mesh.part.complete(values, "cells")
        return values

    return Pressures(
        rows.T.tocsr()[layout.rows.kept[layout.columns.kept]],
        rows[is_own],
        -scipy.sparse.identity(mesh.num_cells, format="csr")[is_own],
        spread,
        layout.with_ghosts,
        is_own,
        np.ones(np.count_nonzero(is_own), int),
        _uniform_pressure(system)[is_own],
    )


def _uniform_pressure(system: CondensedSystem) -> Array:
    """If a stiff row is some multiple of a cell's flux, the inverse of that multiple; else 0."""
    space, mesh = system.space, system.space.mesh
    expansion, facets = np.zeros(space.size), np.arange(mesh.num_facets)
    middle = mesh.cells.centroid.mean(axis=1, keepdims=True)
    for block in space.blocks:
        if block.basis.on_facets and space.leaves[block.leaf].shape == (mesh.dim,):
            first = min(
                s for other in space.blocks if other.leaf == block.leaf for s in other.slots
            )
            for slot, moments in zip(block.slots, affine_moments(block.basis, facets), strict=True):
                offsets = (mesh.facets.centroid - middle)[slot - first]
                space.view(expansion, block)[:] += (
                    moments[:, 0] * offsets + moments[:, 1 + slot - first]
                ).T
    fluxes = system.whole_stiff_rows @ system.constrained.rotate(expansion)
    return mesh.cells.measure / np.where(fluxes != 0, fluxes, np.inf)


def _leaf_of_unknowns(system: CondensedSystem) -> Array:
    space, leaves = system.space, np.empty(system.space.size, np.int16)
    for block in space.blocks:
        space.view(leaves, block)[:] = block.leaf
    return leaves[system.numbering.kept]
