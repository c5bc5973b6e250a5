"""Values of an expression at points in space."""

from __future__ import annotations

from hashlib import sha256
from typing import Any

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.sampling import Sampler
from gwgform.errors import MeshError
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import Selection


def evaluate(expression: Any, points: Any) -> Array:
    """The values (points, *shape) at `points` (points, dim), or at one point (dim,).

    A weak function gives its interior part. A point on a facet or vertex gets the mean over the
    cells that touch it. A point outside the mesh raises a `MeshError`.
    """
    sampler = Sampler(expression)
    mesh = sampler.mesh
    places = _as_points(points, mesh.dim)
    if mesh.part.is_split and len(set(mesh.part.collect(sha256(places.tobytes()).digest()))) > 1:
        raise MeshError("On a split mesh, every process must give evaluate the same points.")
    which, cells = mesh.from_whole(lambda whole: locate(whole, places)[1:], _in_own_cells)
    offsets = places.T[:, which] - mesh.cells.centroid[:, cells]
    sums = np.zeros((len(places), *sampler.shape))
    np.add.at(sums, which, sampler.in_cells(cells, offsets[:, None])[0])
    counts = sum(mesh.part.collect(np.bincount(which, minlength=len(places))))
    return (np.sum(mesh.part.collect(sums), axis=0).T / counts).T


def _in_own_cells(pairs: tuple[Array, Array], held: Selection) -> tuple[Array, Array]:
    which, cells = pairs
    is_own = np.isin(cells, held.own_cells)
    return which[is_own], held.cells.searchsorted(cells[is_own])


def locate(mesh: Mesh, points: Any) -> tuple[Array, Array, Array]:
    """The points as an array, and the pairs (number of a point, cell that touches it)."""
    places = _as_points(points, mesh.dim)
    which, cells = mesh.locator.touching(places.T)
    counts = np.bincount(which, minlength=len(places))
    if len(outside := np.flatnonzero(counts == 0)):
        raise MeshError(
            f"Point {outside[0]}, {tuple(places[outside[0]].tolist())}, is outside the mesh "
            f"({len(outside)} of the {len(places)} points are). A mesh only approximates a curved "
            "boundary, so a point on that may have to move inwards."
        )
    return places, which, cells


def _as_points(points: Any, dim: int) -> Array:
    try:
        places = np.array(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise MeshError(f"The points must be a table of numbers ({error}).") from error
    places = places.reshape(-1, dim) if places.shape in ((dim,), (0,)) else places
    if places.ndim != 2 or places.shape[1] != dim:
        raise MeshError(f"The points must have shape (n, {dim}), not {places.shape}.")
    if not np.isfinite(places).all():
        raise MeshError(f"Point {np.isfinite(places).all(axis=1).argmin()} is NaN or infinite.")
    return places
