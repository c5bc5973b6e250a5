"""Warn of a body that rollers hold only because the mesh is not quite round."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from gwgform.arrays import Array, point_text
from gwgform.assembly.constrained_space import ConstrainedSpace
from gwgform.assembly.projection import project
from gwgform.errors import warn
from gwgform.language.constants import Constant
from gwgform.language.geometry import SpatialCoordinate
from gwgform.spaces.spaces import Space
from gwgform.spaces.tabulation import affine_moments

# Supports hardly resist a motion if they prescribe less than these shares of it: in the mean, and
# on any one facet.
_IN_THE_MEAN, _ANYWHERE = 0.05, 0.25
# A support on a plane facet has no error of shape, so it counts even if its lever is short.
_STRICTER_IF_PLANE = 1e4


def warn_of_loose_bodies(
    constrained: ConstrainedSpace, apply: Callable[[Array], Array], constraints: Array
) -> None:
    """`apply` is the matrix, bordered by the rows of the `constraints`, on rotated unknowns."""
    space, mesh = constrained.space, constrained.space.mesh
    team = mesh.part.team
    if constrained.ties is not None or not mesh.part.anywhere(constrained.is_round.any()):
        return
    held = np.flatnonzero(constrained.is_held & mesh.part.own("facets"))
    pieces = mesh.pieces[mesh.facet_cells[0, held]]
    for piece in sorted(set().union(*team.gather({*pieces[constrained.is_round[held]]}))):
        facets = held[pieces == piece]
        centre = team.sum(mesh.facets.centroid[:, facets].sum(axis=1)) / team.sum(len(facets))
        if (motion := _least_resisted(constrained, facets, centre)) is None:
            continue
        # The form itself may hold the body, as a spring or a mass does. Compare with a shear.
        shear = np.zeros_like(motion)
        shear[0, 2] = shear[1, 1] = (
            np.abs(motion[:, 1:]).max() + np.abs(motion[:, 0]).max() / mesh.cells.extent
        )
        rigid, strained = (
            constrained.rotate(_on_piece(space, field, centre, piece)) for field in (motion, shear)
        )
        energies = [
            space.product(u, apply(np.pad(u, (0, len(constraints))))[: len(u)])
            for u in (rigid, strained)
        ]
        net, gross = space.product(constraints, rigid), space.product(abs(constraints), abs(rigid))
        is_constrained = np.abs(net) > _IN_THE_MEAN * gross
        if abs(energies[0]) <= 1e-8 * abs(energies[1]) and not is_constrained.any():
            place = point_text(centre)
            warn(
                f"The body whose supports are around {place} is almost free to move: it can turn "
                "or slide on its rollers, and only the facets of the mesh resist that. The "
                "displacement then depends on the mesh. Add a support against that motion."
            )


def _rigid_motions(dim: int, size: float) -> Iterator[Array]:
    """Each as (dim, 1 + dim): its value at the centre, and its gradient."""
    for unit in np.eye(dim):
        yield np.c_[unit, np.zeros((dim, dim))]
    for a, b in combinations(np.eye(dim), 2):
        yield np.c_[np.zeros(dim), (np.outer(a, b) - np.outer(b, a)) / size]


def _least_resisted(constrained: ConstrainedSpace, facets: Array, centre: Array) -> Array | None:
    """The rigid motion that the conditions on these facets nearly allow, if there is one."""
    space, mesh = constrained.space, constrained.space.mesh
    team, offsets = mesh.part.team, mesh.facets.centroid[:, facets] - centre[:, None]
    reaches = np.abs(offsets).max(axis=0) + mesh.facets.diameter[facets]
    size = max(team.gather(reaches.max(initial=0)))
    motions = np.array(list(_rigid_motions(mesh.dim, size)))
    unknowns = np.zeros((len(motions), len(facets), space.widths[True]))
    for index, leaf in enumerate(space.leaves):
        if leaf.on_facets and leaf.shape == (mesh.dim,):
            own = [block for block in space.blocks if block.leaf == index]
            for block in own:
                moments = affine_moments(block.basis, facets)
                moments[:, :, 1:] += moments[:, :, :1] * offsets
                parts = motions[:, np.subtract(block.slots, own[0].slots[0])]
                unknowns[:, :, block.columns] = np.einsum("mca,ciaf->mfi", parts, moments)
    if not any(team.gather(unknowns.any())):
        return None
    is_fixed = space.by_entity(constrained.fixed, True)[facets].ravel()
    rotated = (constrained.rotation_matrix(facets) @ unknowns.reshape(len(motions), -1).T).T
    areas = np.repeat(mesh.facets.measure[facets], space.widths[True])
    areas /= team.sum(mesh.facets.measure[facets].sum())
    # In these combinations, the motions have a mean square of one on the facets.
    squares, axes = np.linalg.eigh(team.sum(rotated * areas @ rotated.T))
    axes = axes[:, squares > 1e-10] / np.sqrt(squares[squares > 1e-10])
    strictness = np.where(constrained.is_round[facets], 1, _STRICTER_IF_PLANE)
    resisted = axes.T @ rotated * is_fixed * np.repeat(strictness, space.widths[True])
    shares, choices = np.linalg.eigh(team.sum(resisted * areas @ resisted.T))
    on_each = np.linalg.norm((choices[:, 0] @ resisted).reshape(-1, space.widths[True]), axis=1)
    largest = max(team.gather(on_each.max(initial=0)))
    if shares[0] > _IN_THE_MEAN**2 or largest > _ANYWHERE:
        return None
    return np.tensordot(axes @ choices[:, 0], motions, 1)


def _on_piece(space: Space, field: Array, centre: Array, piece: int) -> Array:
    """The vector in which each leaf of vectors is the affine field, on one piece of the mesh."""
    mesh, vector = space.mesh, np.zeros(space.size)
    value, gradient, origin = map(Constant, (field[:, 0], field[:, 1:], centre))
    for index, leaf in enumerate(space.leaves):
        if leaf.shape == (mesh.dim,):
            own = project(value + gradient * (SpatialCoordinate(mesh) - origin), leaf).stored()
            cells = mesh.facet_cells[0] if leaf.on_facets else slice(None)
            blocks = (block for block in space.blocks if block.leaf == index)
            for block, its in zip(blocks, leaf.blocks, strict=True):
                space.view(vector, block)[:] = leaf.view(own, its) * (
                    mesh.pieces[cells, None] == piece
                )
    return vector
