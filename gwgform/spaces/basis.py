"""A family of functions, made orthonormal on each cell or facet of a mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
import sympy

from gwgform.arrays import Array
from gwgform.errors import DataError, FormError
from gwgform.memory import in_batches
from gwgform.mesh.chunk import Chunk, Points, count_points, groups_by_shape
from gwgform.mesh.geometry.singular import touching_poles
from gwgform.mesh.mesh import Mesh
from gwgform.parallel import run_all
from gwgform.spaces import thin_cells
from gwgform.spaces.elements import Height
from gwgform.spaces.families import Share
from gwgform.spaces.frames import round_frame
from gwgform.spaces.orthonormalise import orthonormalise
from gwgform_codegen.compiler import Module, compile_family
from gwgform_codegen.description import COORDINATES, CompileError, Family
from gwgform_codegen.find_poles import poles_of_family
from gwgform_codegen.runtime import product

_NOT_FINITE = "is NaN or infinite on {}. Its functions must be defined on the whole mesh."
_COLLAPSED = (
    "collapses on {}: all its functions vanish there, so local problems are singular. "
    "Join it with P(0)."
)
_INDISTINCT = (
    "cannot be used on {}: its functions cannot be told apart, as the degree is too high or the "
    "cell is inverted in part. Lower the degree, or refine the mesh."
)
# A function of the local coordinates, which are of size one at most, is rounding below this.
_ZERO = 1e-13
# Without its height, a facet misses linear fields by the height times its new part. It does without
# while that is below this, and so a facet that is nearly flat has the functions of a flat one.
_NEGLIGIBLE_MISS = 1e-11

# One degree for each array of degrees that an element has; for most elements, none.
Degrees = tuple[int, ...]


class BasisArrays(NamedTuple):
    """What defines a basis on each entity, which is the last axis.

    Function i is sum_j transform[i, j] f_j(frame (x - centroid) + shift), for the family f.
    Where `transform` and its `inverse` are the same on all entities, their last axis has length 1.
    """

    frame: Array
    shift: Array
    transform: Array
    inverse: Array


class Basis:
    """An orthonormal basis on each cell or facet, which is computed where it is first needed.

    It serves the straight cells, and on a curved mesh its `curved` twin serves the others. That
    may have more functions; the basis then has `width` unknowns on each entity, and uses `size`.
    """

    curved: Basis | None = None

    def __init__(self, mesh: Mesh, on_facets: bool, share: Share) -> None:
        self.mesh, self.on_facets, self._given, self._recipe = mesh, on_facets, *share[:2]
        stand_in = None if on_facets else thin_cells.in_monomials(self._given, mesh.cells)
        self.family = stand_in or self._given
        self.entities = mesh.facets if on_facets else mesh.cells
        self.size = self.width = self.family.size
        self._members = ~self.entities.is_curved
        self._is_missing, self._lock = self._members.copy(), Lock()
        self._count = len(self.entities)
        # In their own frames all simplices are the same, and so are their polynomials.
        self._is_shared = self.family.is_complete and self.entities.are_simplices

    @staticmethod
    def on(mesh: Mesh, on_facets: bool, share: Share, curved_share: Share) -> Basis:
        """Return the mesh's basis of this family. Equal bases are one object."""
        basis = Basis(mesh, on_facets, share)
        if mesh.is_curved:
            basis.curved = _CurvedBasis(basis, curved_share)
            basis.width = basis.curved.size
        return mesh.shared((on_facets, share.family, share.recipe), basis)

    def serving(self, is_curved: bool, degrees: Degrees = ()) -> Basis:
        """Return the basis for curved or for straight cells; by default, of the highest degrees."""
        return self.curved if is_curved and self.curved else self

    def parts_on(self, which: Array) -> list[tuple[Basis, Array]]:
        """Return the bases that serve some entities, each with True for those that it serves."""
        masks = {key: self.entities.is_curved[which] == key for key in (False, True)}
        return [(self.serving(key), mask) for key, mask in masks.items() if mask.any()]

    def arrays_for(self, cells: Array, is_curved: bool) -> dict[Basis, BasisArrays]:
        """Return the arrays that kernels need on some cells, which are all curved or all not."""
        return {self.serving(is_curved): self.serving(is_curved).arrays(cells)}

    @property
    def lowest_degree(self) -> int:
        return self.family.degree

    @property
    def mean_width(self) -> float:
        return self.width

    def places(self, which: Array) -> Array:
        """Return the positions of the entities along the last axis of the `arrays`."""
        return which

    @property
    def may_drop(self) -> bool:
        return not self.serving(True).family.is_complete

    @cached_property
    def active(self) -> Array:
        """(entities, width): False where a function was dropped."""
        if not self.may_drop:
            return np.broadcast_to(True, (len(self.entities), self.size))
        active = np.zeros((len(self.entities), self.width), bool)
        active[:, : self.size] = self.family.is_complete or self.arrays().transform.any(axis=1).T
        if self.curved:
            curved = np.flatnonzero(self.entities.is_curved)
            transforms = self.curved.arrays().transform[..., self.curved.places(curved)]
            active[curved] = transforms.any(axis=1).T
        return active

    @cached_property
    def graded(self) -> Array:
        """True for the entities that have a vertex where a function is singular."""
        return touching_poles(self.entities, poles_of_family(self.family), [])

    def arrays(self, cells: Array | None = None) -> BasisArrays:
        """Return arrays that are valid on the given cells or their facets; by default, on all."""
        with self._lock:
            if self._is_missing.any():
                self._complete(cells)
            return self._arrays

    def _complete(self, cells: Array | None) -> None:
        is_due = self._is_missing
        # Numbering needs the whole of a basis that may drop functions.
        if cells is not None and len(cells) < self.mesh.num_cells and self.family.is_complete:
            is_wanted = np.zeros_like(is_due)
            is_wanted[self.mesh.cell_facets.take(cells).values if self.on_facets else cells] = True
            is_due = is_due & is_wanted
        if len(due := np.flatnonzero(is_due)):
            self._compute(due)
            self._is_missing[due] = False

    @cached_property
    def module(self) -> Module:
        """The kernel that gives a rule, and the family at its points."""
        try:
            return compile_family(self.family, self.on_facets)
        except CompileError as error:
            raise FormError(f"In the functions of a space: {error}") from error

    @cached_property
    def _arrays(self) -> BasisArrays:
        count, local, size = self._count, self.family.frame_size, self.size
        return BasisArrays(
            np.zeros((local, self.mesh.dim, count)),
            np.zeros((local, count)),
            np.zeros((size, len(self.family.functions[0]), 1 if self._is_shared else count)),
            np.zeros((size, size, 1 if self._is_shared else count)),
        )

    @cached_property
    def _may_cancel(self) -> Array:
        # A sum can cancel, and a coordinate can vanish along a facet. With x, y, z come units.
        functions = [sympy.Tuple(*f) for f in zip(*self._given.functions, strict=True)]
        return np.array(
            [(self.on_facets or f.has(sympy.Add)) and not f.has(*COORDINATES) for f in functions]
        )

    def _floors(self, tables: Array) -> Array:
        """(functions, 1, n): how large the new part of each function must be, to be kept."""
        floors = np.multiply.outer(_ZERO * self._may_cancel, np.ones(tables.shape[2:]))
        if isinstance(self._recipe[-1][0], Height):
            heights = np.abs(tables[-1]).max(axis=0)
            floors[-self.family.num_components :] = _NEGLIGIBLE_MISS / heights
        return floors

    def _compute(self, missing: Array) -> None:
        _ = self.entities.centroid, self._arrays  # with all threads, before any of them asks
        if not self._is_shared:
            run_all(self._make_orthonormal, self.batches(missing))
            return
        run_all(self._draw_frames, in_batches(missing, 30))
        if not self._arrays.transform.any():
            # Always on the same simplex, so that all processes have the same rounding.
            run_all(self._make_orthonormal, [self._members.argmax(axis=0, keepdims=True)])

    def _make_orthonormal(self, which: Array) -> None:
        self._draw_frames(which)
        result = self.module.kernels[None](FamilyChunk(self, self._arrays, which))
        tables = np.concatenate(result["raw"], axis=1)
        self._require(np.isfinite(tables.sum(axis=(0, 1, 2))), which, _NOT_FINITE)
        weights = np.tile(result["rule"].weights, (self.family.num_components, 1, 1))
        if self.family.num_sums:
            frames = *self._given_frames(which), self._arrays.frame[..., self.places(which)]
            sums = thin_cells.coefficients(self._given, *frames)[:, :, None]
            tables = product(sums, tables)
        transform, inverse = orthonormalise(tables, weights, self._floors(tables))
        transform = product(transform, sums) if self.family.num_sums else transform
        self._require(transform.any(axis=(0, 1, 2)), which, _COLLAPSED)
        if self.family.is_complete:
            self._require(np.diagonal(transform)[0].all(axis=1), which, _INDISTINCT)
        places = [0] if self._is_shared else self.places(which)
        self._arrays.transform[..., places] = transform[:, :, 0]
        self._arrays.inverse[..., places] = inverse[:, :, 0]

    def batches(self, which: Array) -> list[Array]:
        """Return the entities in groups that can share a `FamilyChunk`."""
        groups = [which[self.graded[which]], which[~self.graded[which]]]
        if not self.on_facets:
            groups = [which[group] for group in groups_by_shape(self.mesh, which, self.graded)]
        batches = []
        for group in filter(len, groups):
            cell = self.mesh.facet_cells[0, group[0]] if self.on_facets else group[0]
            points = count_points(self.mesh, cell, self.graded[group[0]], self.module.rules)
            batches += in_batches(
                group, points * len(self.family.functions[0]) * self.family.num_components
            )
        return batches

    def _draw_frames(self, which: Array) -> None:
        arrays, places = self._arrays, self.places(which)
        if self.family.num_sums:
            arrays.frame[..., places] = round_frame(self.entities, which)
        else:
            arrays.frame[..., places], arrays.shift[:, places] = self._given_frames(which)

    def _given_frames(self, which: Array) -> tuple[Array, Array]:
        parts = [
            element.frame(self.entities, which, component) for element, component in self._recipe
        ]
        shifts = [np.broadcast_to(shift, (len(frame), len(which))) for frame, shift in parts]
        return np.concatenate([frame for frame, _ in parts]), np.concatenate(shifts)

    def _require(self, holds: Array | np.bool_, which: Array, fault: str) -> None:
        if not holds.all():
            elements = dict.fromkeys(repr(e) for e, _ in self._recipe if not isinstance(e, Height))
            bad = which[~holds][0]
            cell = self.mesh.facet_cells[0, bad] if self.on_facets else bad
            place = f"{'a facet of ' * self.on_facets}cell {self.mesh.part.cell_numbers(cell)}"
            raise DataError(f"The space {' + '.join(elements)} {fault.format(place)}")


class PartialBasis(Basis):
    """A basis on the entities that `members` marks, whose arrays have room for no others."""

    def __init__(
        self, mesh: Mesh, on_facets: bool, share: Share, members: Array, is_curved: bool
    ) -> None:
        super().__init__(mesh, on_facets, share)
        self._members, self._is_missing = members, members.copy()
        self._count = int(members.sum())
        self._is_shared &= not is_curved

    @cached_property
    def _places(self) -> Array:
        return np.cumsum(self._members) - 1

    def places(self, which: Array) -> Array:
        return self._places[which]


class _CurvedBasis(PartialBasis):
    """The basis on the curved cells, or on all their facets. Flat facets keep the straight one."""

    def __init__(self, straight: Basis, share: Share) -> None:
        mesh, members = straight.mesh, np.zeros(len(straight.entities), bool)
        cells = np.flatnonzero(mesh.cells.is_curved)
        members[mesh.cell_facets.take(cells).values if straight.on_facets else cells] = True
        super().__init__(mesh, straight.on_facets, share, members, True)
        self._straight = straight

    def _compute(self, missing: Array) -> None:
        is_curved = self.entities.is_curved[missing]
        super()._compute(missing[is_curved])
        if len(flat := missing[~is_curved]):
            known = self._straight.arrays(np.unique(self.mesh.facet_cells[0, flat]))
            for own, theirs in zip(self._arrays, known, strict=True):
                part = own[tuple(slice(size) for size in theirs.shape[:-1])]
                part[..., self.places(flat)] = np.take(theirs, flat, axis=-1, mode="clip")


class BasisOnChunk:
    """A basis as kernels see it: its arrays, ending in (facets or 1, cells)."""

    def __init__(self, basis: Basis, arrays: BasisArrays, chunk: Chunk) -> None:
        self._on_facets, self._arrays = basis.on_facets, arrays
        self._which = basis.places(chunk.entities(basis.on_facets)[1])
        self.frame = np.take(arrays.frame, self._which, axis=-1)

    @cached_property
    def transform(self) -> Array:
        return self._own(self._arrays.transform)

    @cached_property
    def inverse(self) -> Array:
        return self._own(self._arrays.inverse)

    def _own(self, matrices: Array) -> Array:
        return (
            matrices[..., None]
            if matrices.shape[-1] == 1
            else np.take(matrices, self._which, axis=-1)
        )

    def coordinates(self, points: Points) -> Array:
        """Return the local coordinates (coordinates, points, facets or 1, cells)."""
        xi = np.einsum("rd...,dq...->rq...", self.frame, points.from_centroid(self._on_facets))
        xi += np.take(self._arrays.shift, self._which, axis=-1)[:, None]
        return xi


class GatheredBasis:
    """A basis as kernels see it on the entities `which` (facets, cells), taken from its parts.

    All are written in the family of `serving`. One with fewer functions has zeros for the rest.
    """

    def __init__(
        self, basis: Basis, serving: Basis, known: Mapping[Basis, BasisArrays], which: Array
    ) -> None:
        parts, family = basis.parts_on(which), serving.family
        if len(parts) == 1 and parts[0][0].family == family:
            places = parts[0][0].places(which)
            self.frame, self._shift, self.transform, self.inverse = (
                array[..., None] if array.shape[-1] == 1 else np.take(array, places, axis=-1)
                for array in known[parts[0][0]]
            )
            self.frame = np.broadcast_to(self.frame, (*self.frame.shape[:2], *which.shape))
            return
        self.frame = np.zeros((family.frame_size, basis.mesh.dim, *which.shape))
        self._shift = np.zeros((family.frame_size, *which.shape))
        self.transform = np.zeros((family.size, len(family.functions[0]), *which.shape))
        self.inverse = np.zeros((family.size, family.size, *which.shape))
        for part, mask in parts:
            places, size, local = part.places(which[mask]), part.size, part.family.frame_size
            frame, shift, transform, inverse = (
                np.take(array, places, axis=-1, mode="clip") for array in known[part]
            )
            self.frame[:local, :, mask], self._shift[:local, mask] = frame, shift
            self.inverse[:size, :size, mask] = inverse
            columns, (sides, cells) = _places_in(part.family, family)[:, None], np.nonzero(mask)
            self.transform[:size, columns, sides, cells] = transform

    def coordinates(self, points: Points) -> Array:
        return self._local(points.from_centroid(True))

    def _local(self, offsets: Array) -> Array:
        return np.einsum("rd...,dq...->rq...", self.frame, offsets) + self._shift[:, None]


class BasisAcross(GatheredBasis):
    """A basis as kernels see it on the `cells` across the facets of a chunk."""

    def __init__(
        self,
        basis: Basis,
        serving: Basis,
        known: Mapping[Basis, BasisArrays],
        chunk: Chunk,
        cells: Array,
    ) -> None:
        super().__init__(basis, serving, known, cells)
        self._to_facets = chunk.centroid(True) - basis.entities.centroid[:, None, cells]

    def coordinates(self, points: Points) -> Array:
        return self._local(points.across.offsets + self._to_facets)


@lru_cache(maxsize=512)
def _places_in(lower: Family, higher: Family) -> Array:
    """Return where the functions of a family stand among those of one with a higher degree."""
    places = {function: i for i, function in enumerate(zip(*higher.functions, strict=True))}
    found = [places.get(function) for function in zip(*lower.functions, strict=True)]
    if None in found or lower.frame_size > higher.frame_size:
        raise FormError(
            "Here the functions of an element with an array of degrees are not among those of "
            "its higher degrees, as happens with a sum of elements on very thin cells. Use "
            "P(degrees) alone."
        )
    return np.array(found)


class FamilyChunk(Chunk):
    """Cells, or single facets, on which one basis has its frames but is not yet orthonormal.

    Its rules have `extra` degrees, or give way to the points at `offsets` (dim, points, which).
    """

    def __init__(
        self,
        basis: Basis,
        arrays: BasisArrays,
        which: Array,
        extra: int = 0,
        offsets: Array | None = None,
    ) -> None:
        self._extra_degree = extra
        self._offsets = None if offsets is None else offsets[:, :, None]
        mesh, is_graded = basis.mesh, basis.graded[which[0]]
        if basis.on_facets:
            super().__init__(mesh, mesh.facet_cells[0, which], is_graded, which[None])
        else:
            super().__init__(mesh, which, is_graded)
        self._basis = BasisOnChunk(basis, arrays, self)

    def basis(self, index: int) -> BasisOnChunk:
        return self._basis

    def cell_rule(self, degree: int, kinks: Sequence[Array] = ()) -> Points:
        if self._offsets is not None:
            return Points(self, False, self._offsets)
        return super().cell_rule(degree + self._extra_degree, kinks)

    def boundary_rule(self, degree: int, kinks: Sequence[Array] = ()) -> Points:
        if self._offsets is not None:
            return Points(self, True, self._offsets)
        return super().boundary_rule(degree + self._extra_degree, kinks)
