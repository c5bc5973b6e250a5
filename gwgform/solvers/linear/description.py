"""Describe a condensed system in the terms of `linalg`, which knows no mesh and no space."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.condensation.bordered_system import BorderedSystem
from gwgform.assembly.condensation.condensed_matrix import Structure
from gwgform.assembly.condensation.condensed_system import CondensedSystem
from gwgform.assembly.scattering.numbering import distribution_on
from gwgform.linalg.sparse import LinearMap
from gwgform.linalg.system import CoarseSpace, Ordering, Pressures, StiffRows, System
from gwgform.parallel import in_background
from gwgform.solvers.linear.coarse_space import coarse_space
from gwgform.spaces.affine_fields import affine_coefficients
from gwgform.spaces.tabulation import affine_moments


@dataclass
class Reusable:
    """Newton's method keeps one for all its tangents. Any other matrix gets a new one.

    Attributes:
        structure: what is condensed, and the pattern of the rest.
        ordering: the direct solver's analysis of that pattern.
        coarse_spaces: those of the iterative solver, by the leaves that they span.
        has_checked_supports: whether loose bodies have been looked for.
    """

    structure: Structure = field(default_factory=Structure)
    ordering: Ordering = field(default_factory=Ordering)
    coarse_spaces: dict[frozenset[int], CoarseSpace] = field(default_factory=dict)
    has_checked_supports: bool = False


def describe(
    system: BorderedSystem, product: LinearMap, is_direct: bool, reusable: Reusable
) -> System:
    """Return the description, without the parts that a direct solver would not read if `is_direct`.

    `product` multiplies a vector of all unknowns by the whole matrix, by evaluating the form.
    """
    condensed, numbering = system.condensed, system.condensed.numbering

    def accurate_product(vector: Array) -> Array:
        no_load, no_values = np.zeros(len(system.kept)), np.zeros(condensed.space.size)
        return system.reduce(product(system.expand(vector, no_load, no_values)), no_values)

    # The unknowns on cells come first. Those that cannot be eliminated are scaled by the facets'.
    on_cells = numbering.starts[condensed.space.mesh.num_cells]
    counts = [on_cells, numbering.size - on_cells, len(system.rows)]
    described = System(
        condensed.matrix,
        block_sizes=condensed.rows.counts,
        fields=_fields(system),
        pivot_order=np.repeat(np.array([1, 0, 2], np.int8), counts),
        is_symmetric=condensed.is_symmetric or None,
        has_full_blocks=condensed.has_full_blocks,
        dimension=condensed.space.mesh.dim,
        border=system.border(),
        stiff_rows=_stiff_rows(condensed) if condensed.stiffness else None,
        accurate_product=accurate_product,
        ordering=reusable.ordering,
        distribution=condensed.distribution,
        may_overwrite=True,
    )
    if is_direct:
        return described
    leaves = _pressure_leaves(condensed)
    return replace(
        described,
        pressures=_pressures(condensed, leaves) if leaves else None,
        coarse_space=_coarse_space_later(condensed, condensed.staying - leaves, reusable),
    )


def contrast_of(described: System, condensed: CondensedSystem) -> float:
    """Return the largest ratio of two cells' stiffnesses within one field, pressures aside.

    A cell counts by the stiffest row on it or on its facets, so a tiny facet alone is no contrast.
    """
    mesh, own_part = condensed.space.mesh, described.distribution.own_part
    team, nodes = mesh.part.team, condensed.rows.nodes()
    diagonal, fields = np.abs(_diagonal(condensed)), described.fields[: condensed.numbering.size]
    if described.pressures:
        diagonal[own_part(described.pressures.mask)] = 0
    contrast = 1.0
    for number in range(len(set(condensed.space.fields))):
        by_node = np.zeros(mesh.num_cells + mesh.num_facets)
        np.maximum.at(by_node, nodes, diagonal * (own_part(fields) == number))
        in_cells, on_facets = np.split(by_node, [mesh.num_cells])
        around = mesh.cell_facets.reduce(np.maximum, on_facets[mesh.cell_facets.values])
        stiffest = np.maximum(in_cells, around)
        least = min(team.gather(stiffest.min(initial=np.inf, where=stiffest > 0)))
        contrast = max(contrast, max(team.gather(stiffest.max(initial=0))) / least)
    return contrast


def _fields(system: BorderedSystem) -> Array:
    """Return the field of each kept unknown. A multiplier has the first one that it constrains."""
    space, kept = system.condensed.space, system.condensed.numbering.kept
    if (count := len(set(space.fields))) == 1:
        return np.zeros(np.count_nonzero(system.kept), np.int16)
    fields, total = space.field_of_unknowns(), space.mesh.part.team.sum

    def touches(weights: Array) -> Array:
        return total(np.bincount(fields, np.abs(weights), count).astype(float)) > 0

    is_kept = touches(kept)
    # If it holds no kept field, the first one that is kept stands in.
    of_multipliers = [np.argmax(is_kept * (1 + touches(row))) for row in system.rows]
    return np.append(fields[kept], of_multipliers).astype(np.int16)


def _diagonal(condensed: CondensedSystem) -> Array:
    if (is_own := condensed.distribution.is_own) is None:
        return condensed.matrix.diagonal()
    columns = np.flatnonzero(is_own)
    return np.asarray(condensed.matrix[np.arange(len(columns)), columns]).ravel()


def _pressure_leaves(condensed: CondensedSystem) -> set[int]:
    """Return those that could not be eliminated, or whose diagonal is unlike the main leaf's.

    The main leaf is the first whose diagonal has one sign, on facets if there is one.
    """
    space, leaves = condensed.space, condensed.space.leaves
    if len(set(space.fields)) == 1:
        return set()
    signs, of_rows = np.sign(_diagonal(condensed)), space.leaf_of_unknowns()[condensed.rows.kept]
    counts = np.array([np.bincount(of_rows, signs == sign, len(leaves)) for sign in (-1, 0, 1)])
    has_negative, has_zero, has_positive = has_any = space.mesh.part.team.sum(counts * 1.0) > 0
    is_definite = (has_negative != has_positive) & ~has_zero
    is_definite[list(condensed.singular_on)] = False
    if not is_definite.any():
        return set()
    main = min(np.flatnonzero(is_definite), key=lambda leaf: not leaves[leaf].on_facets)
    is_alike = is_definite & (has_positive == has_positive[main])
    return set(np.flatnonzero(has_any.any(axis=0) & ~is_alike).tolist())


def _pressures(condensed: CondensedSystem, leaves: set[int]) -> Pressures:
    space, kept = condensed.space, condensed.numbering.kept
    constant = np.zeros(space.size)
    for block in (block for block in space.blocks if block.leaf in leaves):
        if block.basis.family.is_complete:  # its first function is 1
            space.view(constant, block)[:, 0] = 1
        else:
            everywhere = np.arange(len(block.basis.entities))
            space.view(constant, block)[:] = affine_moments(block.basis, everywhere)[0, :, 0].T
    is_pressure = np.isin(space.leaf_of_unknowns()[kept], list(leaves))
    return Pressures(is_pressure, constant[kept][is_pressure])


def _stiff_rows(condensed: CondensedSystem) -> StiffRows:
    """If a cell's stiff row is c times its flux, a uniform pressure has the entry 1 / c there."""
    space, mesh = condensed.space, condensed.space.mesh
    expansion, position = np.zeros(space.size), np.eye(mesh.dim, 1 + mesh.dim, 1)[None]
    middle, facets = mesh.cells.centroid.mean(axis=1), np.arange(mesh.num_facets)
    space.by_entity(expansion, True)[:] = affine_coefficients(space, position, middle, True, facets)
    fluxes = condensed.whole_stiff_rows @ condensed.constrained.rotate(expansion)
    uniform = mesh.cells.measure / np.where(fluxes != 0, fluxes, np.inf)
    of_cells = distribution_on(mesh, "cells", np.arange(mesh.num_cells))
    number = sorted(set(space.fields)).index(condensed.stiff_field)
    return StiffRows(
        condensed.stiff_rows, condensed.stiffness, number, of_cells.own_part(uniform), of_cells
    )


def _coarse_space_later(
    condensed: CondensedSystem, leaves: frozenset[int], reusable: Reusable
) -> Callable[[], CoarseSpace]:
    def find() -> CoarseSpace:
        if leaves not in reusable.coarse_spaces:
            reusable.coarse_spaces[leaves] = coarse_space(condensed, leaves)
        return reusable.coarse_spaces[leaves]

    # In 3D memory is the limit, so there it waits until the solver has freed the matrix.
    mesh = condensed.space.mesh
    return in_background(find) if mesh.dim == 2 and not mesh.part.team.is_distributed else find
