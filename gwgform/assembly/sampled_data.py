"""Project data that are known only by their values: Python functions, and other meshes' fields."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.arrays import Array, point_text
from gwgform.assembly.sampling import Sampler
from gwgform.errors import DataError, MeshError
from gwgform.mesh.chunk import Points
from gwgform.mesh.probes import locate
from gwgform.spaces.spaces import Leaf
from gwgform.spaces.tabulation import moments

# Values (*shape, points, n) at points (dim, points, n) of n cells or facets.
Sample = Callable[[Array, Array], Array]

# Rules are exact for data of this many degrees above the space's.
_FOR_FUNCTIONS = 4


def from_function(function: Callable[[Array], Any], leaf: Leaf) -> Array:
    """The leaf's stored vector for a function that maps points (dim, n) to values (*shape, n)."""
    lock = Lock()  # it need not be safe for threads

    def sample(_: Array, points: Array) -> Array:
        flat = points.reshape(len(points), -1)
        with lock:
            given = function(flat.copy())
        return _checked(given, leaf.shape, flat).reshape(*leaf.shape, *points.shape[1:])

    return _projected(leaf, sample, _FOR_FUNCTIONS)


def from_other_mesh(data: Expression, leaf: Leaf) -> Array:
    """The same for values in the cells of another mesh. A facet takes the mean of both sides."""
    sampler = Sampler(data)
    for mesh in (sampler.mesh, leaf.mesh):
        mesh.part.require_whole("Projecting between meshes")
    if sampler.mesh.dim != leaf.mesh.dim:
        raise MeshError("A function can be projected only onto a mesh of the same dimension.")
    sampler.prepare_all_cells()
    origin, lowest = leaf.mesh.origin, min(basis.family.degree for basis, _ in leaf.bases)
    if origin and origin[0]() is sampler.mesh:
        sample = partial(_in_parents, sampler, leaf, origin[1])
    else:
        _ = sampler.mesh.locator  # before the threads ask for it
        sample = partial(_where_found, sampler)
    return _projected(leaf, sample, max(sampler.degree - lowest, 0))


def _projected(leaf: Leaf, sample: Sample, extra_degree: int) -> Array:
    def table(which: Array, rule: Points) -> Array:
        points = rule.x[:, :, 0]
        return sample(which, points).reshape(leaf.num_slots, *points.shape[1:])

    vector, means = np.zeros(leaf.size), {}
    for block in leaf.blocks:
        if (basis := block.basis) not in means:
            everywhere = np.arange(len(basis.entities))
            means[basis] = moments(basis, everywhere, table, leaf.num_slots, extra_degree)
        leaf.view(vector, block)[:] = np.einsum("cicn->ni", means[basis][:, :, list(block.slots)])
    return vector


def _in_parents(sampler: Sampler, leaf: Leaf, parents: Array, which: Array, points: Array) -> Array:
    def inside(cells: Array, points: Array) -> Array:
        offsets = points - sampler.mesh.cells.centroid[:, None, cells]
        return np.moveaxis(sampler.in_cells(cells, offsets, leaf.on_facets), (0, 1), (-2, -1))

    if not leaf.on_facets:
        return inside(parents[which], points)
    pairs = leaf.mesh.facet_cells[:, which]
    first, second = parents[np.where(pairs < 0, pairs[0], pairs)]
    return (inside(first, points) + inside(second, points)) / 2


def _where_found(sampler: Sampler, _: Array, points: Array) -> Array:
    places = points.reshape(len(points), -1).T
    try:
        touches = locate(sampler.mesh, places)
    except MeshError as error:
        raise MeshError(
            "The new mesh reaches outside the function's own. Project onto a mesh that lies within "
            f"that. Of its points of quadrature: {error}"
        ) from None
    values = np.moveaxis(sampler.means(places, touches), 0, -1)
    return values.reshape(*sampler.shape, *points.shape[1:])


def _checked(given: Any, shape: tuple[int, ...], points: Array) -> Array:
    wanted = (*shape, points.shape[1])
    try:
        values = _stacked(given, shape, points.shape[1])
    except (TypeError, ValueError):
        values = None
    if values is None or values.shape != wanted or values.dtype.kind not in "biuf":
        found = (
            type(given).__name__ if values is None else f"{values.dtype} of shape {values.shape}"
        )
        raise DataError(
            f"For points of shape {points.shape}, the function must return real values of shape "
            f"{wanted}, not {found}."
        )
    if not (is_finite := np.isfinite(values).reshape(-1, wanted[-1]).all(axis=0)).all():
        raise DataError(
            f"The function is NaN or infinite at {point_text(points[:, is_finite.argmin()])}. "
            "It must be defined on the whole mesh."
        )
    return values.astype(float)


def _stacked(given: Any, shape: tuple[int, ...], count: int) -> Array:
    """The values as an array; a component may be one number for all points."""
    if shape and isinstance(given, list | tuple):
        return np.stack([_stacked(part, shape[1:], count) for part in given])
    values = np.asarray(given)
    return np.broadcast_to(values[..., None], (*shape, count)) if values.shape == shape else values
