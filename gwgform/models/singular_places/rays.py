"""What holds and loads the rays of wedges, in the components of each ray's own frame."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from gwgform.algebra.expression import Expression, Operand
from gwgform.arrays import TINY, Array, norm, scramble
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.language.data import as_data
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import Where
from gwgform.models.loads import LoadedBody
from gwgform.models.singular_places.ridges import Wedges
from gwgform.models.singular_places.wedge import NEGLIGIBLE
from gwgform.models.supports import AXES

# Data are read this share of a facet away from the ridge, where a formula may jump. Differences
# over that step lose as many digits by rounding as by its length.
_STEP = 1e-5
# A support adds nothing along a direction within this angle of those that later ones hold.
_SAME_DIRECTION = 1e-6


class Rays(NamedTuple):
    """The conditions of n wedges.

    Attributes:
        held: (rays, dim, dim, n), the projection onto the directions that are held.
        displacements: (dim, rays, dim, n), what is prescribed; then its derivative along the ray,
            and in 3D along the edge.
        tractions: (rays, dim, n).
        thermal_strains: (sectors, n).
        moduli: (2, sectors, n), mu and lam.
    """

    held: Array
    displacements: Array
    tractions: Array
    thermal_strains: Array
    moduli: Array

    def take(self, which: Array) -> Rays:
        return Rays(*(array[..., which] for array in self))


class _FacetData:
    """A load or a prescribed displacement on facet groups. `largest` is its size on them."""

    def __init__(self, mesh: Mesh, where: Where, value: Expression) -> None:
        self.is_on, self.is_scalar, self._value = mesh.facet_mask(where), not value.shape, value
        self._sampler = Sampler(value, mesh, on_facets=True) if value.free_symbols else None
        facets = np.flatnonzero(self.is_on & mesh.part.collected("facets"))
        values = self.at(
            facets, mesh.facets.centroid[:, None, facets], mesh.facet_normals[:, facets]
        )
        self.largest = max(mesh.part.collect(np.abs(values).max(initial=0)))

    def among(self, facets: Array) -> Array:
        """Return which of the facets it acts on. Those of other processes are -1."""
        return np.flatnonzero(self.is_on[facets] & (facets >= 0))

    def at(self, facets: Array, points: Array, normals: Array) -> Array:
        """Return the values (components, points, n) at `points` (dim, points, n) of n facets."""
        values = np.zeros((self._value.entries.size, *points.shape[1:]))
        if self._sampler is None:
            values += self._value.entries.reshape(-1, 1, 1).astype(float)
        elif len(facets):
            normals = np.broadcast_to(normals[:, None], points.shape)
            values = self._sampler.facet_table(facets, points, normals)
        return np.where(np.isfinite(values), values, 0)


class Conditions:
    """The materials, supports and surface loads of a model.

    Attributes:
        kinds: (facets,), a number that walls with the same conditions share; -1 for other facets.
        largest_displacement: the size of those that are prescribed.
    """

    def __init__(self, model: LoadedBody) -> None:
        mesh = self._mesh = model.mesh
        self._moduli, self._regions = model.lame_constants(), model.regions
        self._loads = [_FacetData(mesh, where, value) for where, value in model.surface_loads]
        self._supports = [
            (held.direction, _FacetData(mesh, held.condition.where, _data(held.value, shape)))
            for held in model.held
            if held.places is None
            for shape in [() if held.direction else (mesh.dim,)]
        ]
        self.largest_displacement = max((data.largest for _, data in self._supports), default=0)
        strain: Expression | None = getattr(model, "thermal_strain", None)
        self._thermal = (
            Sampler(strain, mesh) if strain is not None and strain.free_symbols else None
        )
        self.kinds = self._kinds()

    def on(self, wedges: Wedges, uncertainties: Array) -> Rays:
        """Return the conditions of wedges whose rays may be off by these angles (rays, n).

        Each process reads them on its own facets and cells, and leaves zeros for the others.
        """
        mesh, (count, n) = self._mesh, wedges.facets.shape
        # All rays of all wedges are taken in one row.
        facets, play = wedges.facets.ravel(), uncertainties.ravel()
        frames = np.concatenate(wedges.frames, axis=-1)
        steps = _STEP * wedges.sizes.ravel()
        offsets = np.stack([frames[0], 2 * frames[0], frames[0] + frames[-1]][: mesh.dim], axis=1)
        points = np.tile(wedges.points, count)[:, None] + steps * offsets
        normals = frames[1] * wedges.senses.ravel()

        held, values = self._held(facets, points, normals, frames, play)
        slopes = (values[:, 1:] - values[:, :1]) / steps
        slopes *= np.abs(slopes) > NEGLIGIBLE * self.largest_displacement / mesh.cells.extent
        displacements = np.concatenate([2 * values[:, :1] - values[:, 1:2], slopes], axis=1)
        tractions = self._tractions(facets, points[:, :1], normals, frames, n)
        own = Rays(
            np.moveaxis(held.reshape(mesh.dim, mesh.dim, count, n), 2, 0),
            displacements.reshape(mesh.dim, mesh.dim, count, n).transpose(1, 2, 0, 3),
            tractions.reshape(mesh.dim, count, n).swapaxes(0, 1),
            self._thermal_strains(wedges.cells, wedges.points),
            self._moduli[:, wedges.cells] * (wedges.cells >= 0),
        )
        return Rays(*(np.sum(parts, axis=0) for parts in zip(*mesh.part.collect(own), strict=True)))

    def _held(
        self, facets: Array, points: Array, normals: Array, frames: Array, play: Array
    ) -> tuple[Array, Array]:
        """Return the projections (dim, dim, n), and the displacements (dim, points, n)."""
        dim = len(points)
        held, values = np.zeros(frames.shape), np.zeros(points.shape)
        for name, data in reversed(self._supports):  # the last one wins
            own = data.among(facets)
            given = data.at(facets[own], points[..., own], normals[:, own])
            if name is None:
                directions = frames[..., own].swapaxes(0, 1)
            elif name == "normal":
                outward = self._mesh.facet_signs[self._mesh.first_sides[facets[own]]]
                directions = np.einsum("abn,bn->an", frames[..., own], outward * normals[:, own])
            else:
                directions = _aligned(frames[:, AXES.index(name), own], play[own])
            for direction, value in zip(
                directions.reshape(len(given), dim, -1), given, strict=True
            ):
                new = direction - np.einsum("abn,bn->an", held[..., own], direction)
                scaled = new * (norm(new) > _SAME_DIRECTION) / np.maximum(norm(new) ** 2, TINY)
                lacking = value - np.einsum("an,aqn->qn", direction, values[..., own])
                held[..., own] += scaled[:, None] * new
                values[..., own] += scaled[:, None] * lacking
        return held, values

    def _tractions(
        self, facets: Array, points: Array, normals: Array, frames: Array, n: int
    ) -> Array:
        tractions = np.zeros(normals.shape)
        for data in self._loads:
            own = data.among(facets)
            given = data.at(facets[own], points[..., own], normals[:, own])[:, 0]
            given *= norm(given) > NEGLIGIBLE * data.largest
            if data.is_scalar:  # a pressure pushes counter-clockwise on the first of the two flanks
                tractions[1, own] += np.where(own < n, given[0], -given[0])
            else:
                tractions[:, own] += np.einsum("abn,bn->an", frames[..., own], given)
        return tractions

    def _thermal_strains(self, cells: Array, points: Array) -> Array:
        """Return the strains (rows, n) at the points (dim, n), as the cells (rows, n) have them."""
        strains, (rows, columns) = np.zeros(cells.shape), np.nonzero(cells >= 0)
        if self._thermal and len(rows):
            found = self._thermal.table(cells[rows, columns], points[:, None, columns], True)
            strains[rows, columns] = found.ravel()
        return strains

    def _kinds(self) -> Array:
        mesh = self._mesh
        cells = np.where(mesh.on_boundary, mesh.facet_cells[0], mesh.facet_cells)
        is_wall = mesh.on_boundary | np.not_equal(*self._moduli[:, cells].swapaxes(0, 1)).any(
            axis=0
        )
        if self._thermal:
            borders = np.flatnonzero(mesh.on_interfaces() & ~is_wall)
            is_wall[borders] = self._thermal_strain_jumps(borders)
        masks = [data.is_on for data in (*self._loads, *(data for _, data in self._supports))]
        walls = np.flatnonzero(np.any([is_wall, *masks], axis=0))
        features = [*np.sort(self._regions[cells[:, walls]], axis=0), *(m[walls] for m in masks)]
        kinds = np.full(mesh.num_facets, -1)
        kinds[walls] = reduce(_hashed, features, np.zeros(len(walls), np.int64))
        return kinds

    def _thermal_strain_jumps(self, facets: Array) -> Array:
        """The strain is projected, so a smooth one jumps too; but by less than it varies."""
        mesh, cells = self._mesh, self._mesh.facet_cells[:, facets]
        on_facets = self._thermal_strains(cells, mesh.facets.centroid[:, facets])
        inside = self._thermal_strains(cells.reshape(1, -1), mesh.cells.centroid[:, cells.ravel()])
        noise = np.abs(on_facets - inside.reshape(cells.shape)).sum(axis=0)
        noise *= np.equal(*self._regions[cells])
        return np.abs(np.subtract(*on_facets)) > noise + NEGLIGIBLE * np.abs(on_facets).max(axis=0)


def _hashed(keys: Array, feature: Array) -> Array:
    """Mix a feature into keys, which stay positive and are the same in every process."""
    return (scramble(keys + feature) >> np.uint64(2)).astype(np.int64)


def _data(value: Operand, shape: tuple[int, ...]) -> Expression:
    return as_data(value, shape, True, "A support")


def _aligned(directions: Array, play: Array) -> Array:
    """Return unit vectors (dim, n) without the components that are within the play of 0."""
    sizes = np.abs(directions)
    kept = directions * ((sizes > play) | (sizes == sizes.max(axis=0)))
    return kept / norm(kept)
