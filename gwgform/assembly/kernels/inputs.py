"""Collect what kernels read: the present values of a form's data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.kernels.seams import DescribedWithSeams, Seams
from gwgform.errors import DataError
from gwgform.language.describe import Described, Region
from gwgform.language.fields import KnownField
from gwgform.language.forms import present_point
from gwgform.memory import Store
from gwgform.mesh.chunk import groups_by_shape
from gwgform.mesh.geometry.singular import touching_poles
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import Touches, as_points, locate
from gwgform.spaces.basis import Basis, BasisArrays
from gwgform_codegen.compiler import Module
from gwgform_codegen.find_poles import poles_of_form

KnownBases = dict[Basis, BasisArrays]


class Inputs:
    """This is a snapshot of a form's constants, known functions and groups.

    Args:
        trial_vector: the coefficients that stand in for the trial function in the action of a form.
        steady: a store for results that do not depend on the unknown of a nonlinear problem.

    Attributes:
        masks: for each region of integration, its share of every cell, or of every side.
        across: the coefficients of known fields in the neighbours; `fill_tables_across` sets them.
        corrections_across: what is added to those to take off periodic jumps.
        connections: it tells what lies across each facet; it is the form's `seams`, or the mesh.
        graded: True for the cells that touch a pole of the integrand, and so get graded rules.
    """

    def __init__(
        self, described: Described, trial_vector: Array | None = None, steady: Store | None = None
    ) -> None:
        self.steady = steady
        self.described, self.mesh = described, described.mesh
        self.seams = described.seams if isinstance(described, DescribedWithSeams) else None
        self.connections: Seams | Mesh = self.seams or self.mesh
        self.constants = np.array([constant.value for constant in described.constants])
        self.vectors = {
            index: field.vector.copy()
            for index, field in enumerate(described.fields)
            if isinstance(field, KnownField)
        }
        if trial_vector is not None:
            self.vectors[1] = trial_vector
        self.across: dict[int, Array] = {}
        self.corrections_across: dict[int, Array] = {}
        self.points = {
            region: as_points(present_point(region.point), self.mesh.dim)
            for region in described.regions
            if region.point
        }
        self.touches = {
            region: locate(self.mesh, place, region.kind != "dx", region.needs_two_cells)
            for region, place in self.points.items()
        }
        self.masks = [
            _shares(self.mesh, r, self.touches[r]) if r.point else _mask(self.mesh, r, self.seams)
            for r in described.regions
        ]
        if not np.isfinite(self.constants).all():
            raise DataError("A Constant is NaN or infinite. Assign it a finite value.")
        poles = poles_of_form(described.description)
        self.graded = touching_poles(self.mesh.cells, poles, list(self.constants))

    def equals(self, other: Inputs) -> bool:
        mine, theirs = (
            [x.constants, *x.vectors.values(), *x.masks, *x.points.values()] for x in (self, other)
        )
        return all(map(np.array_equal, mine, theirs))

    def bases_on(self, cells: Array, modules: Sequence[Module]) -> KnownBases:
        """Compute the bases that the kernels will ask for beforehand, each with all threads."""
        known: KnownBases = {}
        needed: dict[bool, set[int]] = {}
        for variant, module in zip(self.described.variants, modules, strict=True):
            needed.setdefault(variant.is_curved, set()).update(module.bases)
        if self.described.across:  # A straight cell may have a curved neighbour.
            needed = dict.fromkeys(needed, set().union(*needed.values()))
            cells = np.arange(self.mesh.num_cells)
        for is_curved, indices in needed.items():
            some = cells[self.mesh.cells.is_curved[cells] == is_curved]
            for index in indices:
                known |= self.described.bases[index].arrays_for(some, is_curved)
        return known

    def groups(self, cells: Array) -> list[Array]:
        """Group the positions in `cells` so that the cells of each group can share a chunk."""
        groups = []
        for group in groups_by_shape(self.mesh, cells, self.graded):
            variants = self.described.variant_of[cells[group]]
            groups += [group[variants == each] for each in np.flatnonzero(np.bincount(variants))]
        return groups

    def cells_of(self, region: int) -> Array:
        """Return True for the cells that have a share in the region."""
        mask = self.masks[region] > 0
        if self.described.regions[region].kind == "dx":
            return mask
        return self.mesh.cell_facets.reduce(np.logical_or, mask)


def members_of(mesh: Mesh, region: Region) -> Array:
    """Return True for the cells or facets of the region's groups, whatever its measure is."""
    if region.kind == "dx":
        return mesh.cell_groups.mask(region.where or ())
    return np.ones(mesh.num_facets, bool) if region.where is None else mesh.facet_mask(region.where)


def _mask(mesh: Mesh, region: Region, seams: Seams | None) -> Array:
    """Return True for each cell, or for each side, that the region's measure integrates over."""
    chosen = members_of(mesh, region)
    if region.kind == "dx":
        return chosen
    facets = mesh.cell_facets.values
    if region.kind == "ds":
        return (chosen & mesh.on_boundary)[facets]
    if region.kind == "dS":
        joined = seams if seams and region.where is None else mesh
        return (chosen & ~joined.on_boundary)[facets] & joined.is_plus
    if region.cells is not None:
        return chosen[facets] & mesh.cell_groups.mask(region.cells)[mesh.cell_facets.owners]
    return chosen[facets]


def _shares(mesh: Mesh, region: Region, touches: Touches) -> Array:
    if region.kind == "dx":
        return np.bincount(touches.cells, touches.shares, mesh.num_cells)
    return np.bincount(touches.sides(mesh), touches.shares, len(mesh.facet_signs))
