"""A family of functions, made orthonormal on each cell or facet of a mesh."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from gwgform.arrays import Array
from gwgform.errors import DataError, FormError
from gwgform.mesh.chunk import Chunk, Points, count_points, groups_by_shape, in_pieces
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.singular import touching_poles
from gwgform.parallel import run_all
from gwgform.spaces.families import Recipe
from gwgform.spaces.orthonormalise import orthonormalise
from gwgform_codegen.compiler import Module, compile_family
from gwgform_codegen.description import COORDINATES, CompileError, Family
from gwgform_codegen.find_poles import poles_of_family
from gwgform_codegen.runtime import moment, product

_NOT_FINITE = "is NaN or infinite on {}. Its functions must be defined on the whole mesh."
_COLLAPSED = (
    "collapses on {}: all its functions vanish there, so local problems are singular. "
    "Join it with P(0)."
)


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
    """Use `Basis.on`, which shares equal bases. It is computed where and when first needed."""

    def __init__(self, mesh: Mesh, on_facets: bool, family: Family, recipe: Recipe) -> None:
        self.mesh, self.on_facets, self.family, self._recipe = mesh, on_facets, family, recipe
        self.entities = mesh.facets if on_facets else mesh.cells
        self.size = family.size
        self._is_known = np.zeros(len(self.entities), bool)

    @staticmethod
    def on(mesh: Mesh, on_facets: bool, family: Family, recipe: Recipe) -> Basis:
        key = (on_facets, family, recipe)
        return mesh.shared.setdefault(key, Basis(mesh, *key))

    @cached_property
    def active(self) -> Array:
        """(entities, functions): False where a function was dropped."""
        if self.family.is_complete:
            return np.broadcast_to(True, (len(self.entities), self.size))
        return np.diagonal(self.arrays().transform) != 0

    @cached_property
    def graded(self) -> Array:
        """True for the entities that have a vertex where a function is singular."""
        return touching_poles(self.entities, poles_of_family(self.family), [])

    def arrays(self, cells: Array | None = None) -> BasisArrays:
        """Arrays that are valid on the given cells, or on their facets; by default, everywhere."""
        if self._is_known.all():
            return self._arrays
        is_missing = ~self._is_known
        # Numbering needs the whole of a basis that may drop functions, and all ranks must agree.
        if cells is not None and len(cells) < self.mesh.num_cells and self.family.is_complete:
            is_wanted = np.zeros_like(is_missing)
            is_wanted[self.mesh.cell_facets.take(cells).values if self.on_facets else cells] = True
            is_missing &= is_wanted
        if len(missing := np.flatnonzero(is_missing)):
            self._compute(missing)
            self._is_known[missing] = True
        return self._arrays

    def affine_moments(self, facets: Array) -> Array:
        """Means of phi and phi (x - centroid), (components, functions, 1 + dim, sorted facets)."""
        arrays, count = self.arrays(np.unique(self.mesh.facet_cells[0, facets])), len(facets)
        moments = np.empty((self.family.num_components, self.size, 1 + self.mesh.dim, count))

        def fill(which: Array) -> None:
            chunk = _FamilyChunk(self, arrays, which)
            result = self._module.kernels[None](chunk)
            rule = result["rule"]
            affine = np.concatenate([np.ones_like(rule.offsets[:1]), rule.offsets])
            for own, raw in zip(moments, result["raw"], strict=True):
                own[..., facets.searchsorted(which)] = product(
                    chunk.basis(0).transform, moment(raw, rule.weights, affine)
                )[:, :, 0]

        run_all(fill, self._pieces(facets))
        return moments

    @cached_property
    def _module(self) -> Module:
        try:
            return compile_family(self.family, self.on_facets)
        except CompileError as error:
            raise FormError(f"In the functions of a space: {error}") from error

    @property
    def _is_shared(self) -> bool:
        """In their own frames all simplices are the same, and so are their polynomials."""
        return self.family.is_complete and self.entities.are_simplices

    @cached_property
    def _arrays(self) -> BasisArrays:
        count, local, size = len(self.entities), self.family.frame_size, self.size
        return BasisArrays(
            np.empty((local, self.mesh.dim, count)),
            np.empty((local, count)),
            *np.empty((2, size, size, 1 if self._is_shared else count)),
        )

    def _compute(self, missing: Array) -> None:
        arrays, kernel = self._arrays, self._module.kernels[None]
        # A sum can cancel, and a coordinate can vanish along a facet. With x, y, z come units.
        functions = [sympy.Tuple(*f) for f in zip(*self.family.functions, strict=True)]
        may_cancel = np.array(
            [(self.on_facets or f.has(sympy.Add)) and not f.has(*COORDINATES) for f in functions]
        )

        def fill(which: Array) -> None:
            self._draw_frames(which)
            result = kernel(_FamilyChunk(self, arrays, which))
            tables = np.concatenate(result["raw"], axis=1)
            self._require(np.isfinite(tables.sum(axis=(0, 1, 2))), which, _NOT_FINITE)
            weights = np.tile(result["rule"].weights, (self.family.num_components, 1, 1))
            transform, inverse = orthonormalise(tables, weights, may_cancel)
            self._require(transform.any(axis=(0, 1, 2)), which, _COLLAPSED)
            arrays.transform[..., which] = transform[:, :, 0]
            arrays.inverse[..., which] = inverse[:, :, 0]

        _ = self.entities.centroid  # with all threads, before any of them asks
        if not self._is_shared:
            run_all(fill, self._pieces(missing))
            return
        run_all(self._draw_frames, in_pieces(missing, 30))
        if not self._is_known.any():
            run_all(fill, [np.array([0])])

    def _pieces(self, which: Array) -> list[Array]:
        groups = [which[self.graded[which]], which[~self.graded[which]]]
        if not self.on_facets:
            groups = [which[group] for group in groups_by_shape(self.mesh, which, self.graded)]
        pieces = []
        for group in filter(len, groups):
            cell = self.mesh.facet_cells[0, 0] if self.on_facets else group[0]
            points = count_points(self.mesh, cell, self.graded[group[0]], self._module.rules)
            pieces += in_pieces(group, points * self.size * self.family.num_components)
        return pieces

    def _draw_frames(self, which: Array) -> None:
        start, arrays = 0, self._arrays
        for element, component in self._recipe:
            frame, shift = element.frame(self.entities, which, component)
            rows = slice(start, start := start + len(frame))
            arrays.frame[rows, :, which], arrays.shift[rows, which] = frame, shift

    def _require(self, holds: Any, which: Array, fault: str) -> None:
        if not holds.all():
            bad, elements = which[~holds][0], dict.fromkeys(repr(e) for e, _ in self._recipe)
            cell = self.mesh.facet_cells[0, bad] if self.on_facets else bad
            place = f"{'a facet of ' * self.on_facets}cell {cell}"
            raise DataError(f"The space {' + '.join(elements)} {fault.format(place)}")


class BasisOnChunk:
    """A basis as kernels see it: its arrays, ending in (facets or 1, cells)."""

    def __init__(self, basis: Basis, arrays: BasisArrays, chunk: Chunk) -> None:
        self._on_facets, self._arrays = basis.on_facets, arrays
        self._which = chunk.entities(basis.on_facets)[1]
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
        """The local coordinates (coordinates, points, facets or 1, cells)."""
        xi = np.einsum("rd...,dq...->rq...", self.frame, points.from_centroid(self._on_facets))
        xi += np.take(self._arrays.shift, self._which, axis=-1)[:, None]
        return xi


class _FamilyChunk(Chunk):
    """Cells, or single facets, on which one basis has its frames but is not yet orthonormal."""

    def __init__(self, basis: Basis, arrays: BasisArrays, which: Array) -> None:
        mesh, is_graded = basis.mesh, basis.graded[which[0]]
        if basis.on_facets:
            super().__init__(mesh, mesh.facet_cells[0, which], is_graded, which[None])
        else:
            super().__init__(mesh, which, is_graded)
        self._basis = BasisOnChunk(basis, arrays, self)

    def basis(self, index: int) -> BasisOnChunk:
        return self._basis
