"""Dirichlet conditions, and the values that they give to facet unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from threading import Lock
from typing import Any

import numpy as np
import scipy.sparse

from gwgform.algebra.expression import Expression
from gwgform.algebra.tensors import dot, inner
from gwgform.arrays import Array
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.assembly.layout import Layout
from gwgform.assembly.projection import as_data
from gwgform.errors import FormError, warn
from gwgform.language.forms import ds_cell
from gwgform.language.functions import TestFunction, TrialFunction
from gwgform.language.geometry import FacetArea
from gwgform.mesh.chunk import Chunk
from gwgform.mesh.groups import group_keys
from gwgform.ranks import ranks
from gwgform.spaces.spaces import Component, MixedSpace, Space, first_slot_in, require_space

# A combination of facet unknowns is free if less than this share of its square is prescribed.
_FREE = 1e-12


class DirichletBC:
    """u_b = Q_b g on the facets of the groups `where`, by default on the whole boundary.

    `V` is the problem's space, a member of a `MixedSpace`, or one component `V.sub(i)`. With a
    `direction`, such as `FacetNormal(mesh)`, only direction . u_b = g is imposed. Where conditions
    set the same unknowns, the later one wins; those with a direction are fitted together. `g` is
    read anew at each solve.
    """

    def __init__(
        self, V: Space | Component, g: Any, where: Any = "on_boundary", *, direction: Any = None
    ) -> None:
        space = require_space(V.space if isinstance(V, Component) else V, "DirichletBC")
        if isinstance(space, MixedSpace) or not space.leaves[-1].on_facets:
            raise FormError(
                f"DirichletBC sets facet values, so it needs a WeakSpace or a FacetSpace, not "
                f"{space!r}. For a member of a MixedSpace W, use W.sub(i)."
            )
        self.space, self.leaf, self.where = space, space.leaves[-1], group_keys(where)
        if not self.facets().size:
            warn(f"The group {where!r} of a DirichletBC has no facets, so nothing is imposed.")

        def picked(w: Expression) -> Expression:
            w = w[V.number] if isinstance(V, Component) else w
            return w if direction is None else dot(w, direction)

        u, v = picked(TrialFunction(self.leaf)), picked(TestFunction(self.leaf))
        mean, measure = 1 / FacetArea(space.mesh), ds_cell(self.where)
        data = as_data(g, v.shape, True, "This DirichletBC")
        self._moments = CompiledForm(mean * inner(data, v) * measure)

        slots = np.arange(prod(space.shape)).reshape(space.shape)
        chosen = set(np.ravel(slots[V.number] if isinstance(V, Component) else slots))
        self.blocks = [block for block in self.leaf.blocks if chosen & set(block.slots)]
        # A rigid motion mixes the components, so one component is not a set of unknowns.
        is_plain = direction is None and all(set(b.slots) <= chosen for b in self.blocks)
        self._gram = None if is_plain else CompiledForm(mean * inner(u, v) * measure)

    def facets(self) -> Array:
        return np.flatnonzero(self.space.mesh.facet_mask(self.where))

    def moments(self) -> Array:
        """The mean of g times each function of the leaf, on each of `facets()`."""
        return self._on_each_facet(self._moments)

    def gram(self) -> Array | None:
        """The same for the prescribed part of each function; None if that is all or nothing."""
        return None if self._gram is None else self._on_each_facet(self._gram)

    def _on_each_facet(self, form: CompiledForm) -> Array:
        """The form's vector or matrix on each of `facets()`, averaged over the facet's cells."""
        facets, rank, lock = self.facets(), len(form.spaces), Lock()
        total = np.zeros((len(facets), *[self.leaf.widths[True]] * rank))

        def add(chunk: Chunk, layouts: list[Layout], tensors: Array) -> None:
            for site, its in enumerate(chunk.facets):
                own, inside = np.flatnonzero(layouts[0].sites == site), np.isin(its, facets)
                part = tensors[np.ix_(inside, *[own] * rank)]
                with lock:
                    np.add.at(
                        total, facets.searchsorted(its[inside]), part.reshape(-1, *total.shape[1:])
                    )

        form.for_each_chunk(Inputs(form.described), add)
        total[~self.space.mesh.on_boundary[facets]] /= 2
        return ranks.sum(total)

    def first_column(self, whole: Space) -> int:
        """Where the leaf's unknowns begin among those that `whole` has on each facet."""
        slot = first_slot_in(self.space, whole) + self.space.num_slots - self.leaf.num_slots
        return next(block.columns.start for block in whole.blocks if slot in block.slots)


class Prescribed:
    """Which unknowns of a space are `fixed`, and to what `values`; dropped functions, to 0.

    On the `turned` facets the unknowns are first replaced by combinations, old = rotation @ new,
    of which each is either fixed or free.
    """

    def __init__(self, space: Space, conditions: Sequence[DirichletBC]) -> None:
        self.space, self.fixed, self.values = space, ~space.active, np.zeros(space.size)
        fixed, values = space.by_entity(self.fixed, True), space.by_entity(self.values, True)
        partial = []
        for condition in conditions:
            first, facets = condition.first_column(space), condition.facets()
            moments, gram = condition.moments(), condition.gram()
            if gram is not None:
                partial.append((facets, slice(first, first + moments.shape[1]), gram, moments))
                continue
            for block in condition.blocks:
                place = np.ix_(facets, first + np.r_[block.columns])
                fixed[place], values[place] = True, moments[:, block.columns]

        self.turned = np.unique(np.concatenate([np.zeros(0, int), *(p[0] for p in partial)]))
        was_fixed, given = fixed[self.turned], values[self.turned]
        grams, loads = was_fixed[:, :, None] * np.eye(fixed.shape[1]), given.copy()
        for facets, columns, gram, moments in partial:
            rows = self.turned.searchsorted(facets)
            scale = np.maximum(np.abs(gram).max(axis=(1, 2), initial=0), np.finfo(float).tiny)
            grams[rows, columns, columns] += gram / scale[:, None, None]
            loads[rows, columns] += moments / scale[:, None]
        # The least-squares fit to all conditions of a facet, in the eigenvectors of their sum.
        strengths, self.rotations = np.linalg.eigh(grams)
        fixed[self.turned] = strengths > _FREE
        fit = np.einsum("fij,fi->fj", self.rotations, loads) / np.maximum(strengths, _FREE)
        fit = np.einsum("fij,fj->fi", self.rotations, fit * fixed[self.turned])
        fit = np.einsum("fij,fi->fj", self.rotations, np.where(was_fixed, given, fit))
        values[self.turned] = fit * fixed[self.turned]

    def fixes_the_same(self, other: Prescribed) -> bool:
        pairs = ((p.fixed, p.turned, p.rotations) for p in (self, other))
        return all(map(np.array_equal, *pairs))

    def turn(self, vector: Array, back: bool = False) -> Array:
        """The vector in the new unknowns, or `back` in the old; a copy if they differ."""
        if not len(self.turned):
            return vector
        vector = vector.copy()
        rows = self.space.by_entity(vector, True)
        subscripts = "fij,fj->fi" if back else "fij,fi->fj"
        rows[self.turned] = np.einsum(subscripts, self.rotations, rows[self.turned])
        return vector

    def turning_matrix(self, facets: Array) -> scipy.sparse.csr_matrix:
        """What `turn` does to the unknowns of the given facets, which are in ascending order."""
        count, width = len(facets), self.space.widths[True]
        blocks = np.tile(np.eye(width), (count, 1, 1))
        blocks[np.isin(facets, self.turned)] = self.rotations[
            np.isin(self.turned, facets)
        ].swapaxes(1, 2)
        matrix = scipy.sparse.bsr_matrix(
            (blocks, np.arange(count), np.arange(count + 1)), (count * width,) * 2
        ).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def turn_matrices(self, chunk: Chunk, layout: Layout, matrices: Array) -> None:
        """Change local matrices to the new unknowns, in place."""
        if not len(self.turned):
            return
        for site, facets in enumerate(chunk.facets):
            cells = np.flatnonzero(np.isin(facets, self.turned))
            rotations = self.rotations[self.turned.searchsorted(facets[cells])]
            own, touched = np.flatnonzero(layout.sites == site), matrices[cells]
            touched[:, :, own] = touched[:, :, own] @ rotations
            touched[:, own] = rotations.swapaxes(1, 2) @ touched[:, own]
            matrices[cells] = touched
