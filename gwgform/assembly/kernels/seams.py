"""Join the boundary facets that periodic conditions pair, which are the *seams* of a problem.

For `neighbour`, the restrictions "+" and "-", and `dS`, such a pair is one interior facet. A form
learns of the seams by having them among its sources; see `conditions.gluing`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, point_text
from gwgform.assembly.kernels.facet_maps import has_same_functions, maps_to_leaders
from gwgform.errors import FormError
from gwgform.language.describe import Described
from gwgform.language.fields import Field
from gwgform.language.forms import Form
from gwgform.mesh.matching import Clusters
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.basis import Basis
from gwgform.spaces.spaces import Block, Space
from gwgform.spaces.tabulation import affine_moments


class Seam(NamedTuple):
    """It holds the facets of one condition, and its `jump_by_slot` if it has a uniform jump."""

    clusters: Clusters
    jump_by_slot: Callable[[Space], Array] | None


class Seams:
    """It stands in for the mesh's `on_boundary`, `is_plus`, `opposite_sides` and `cells_across`.

    The field `unknown` is seen across the seams with the uniform jumps taken off, so that it
    appears continuous.
    """

    def __init__(self, mesh: Mesh, parts: Sequence[Seam], unknown: Field | None) -> None:
        self._mesh, self._parts, self.unknown = mesh, parts, unknown
        self._all_clusters = [part.clusters for part in parts]
        self.have_jumps = any(part.jump_by_slot for part in parts)
        self.on_boundary = mesh.on_boundary.copy()
        for clusters in self._all_clusters:
            self.on_boundary[clusters.facets] = False

    @cached_property
    def is_plus(self) -> Array:
        return self._mesh.faces_forwards() | self.on_boundary[self._mesh.cell_facets.values]

    @cached_property
    def opposite_sides(self) -> Array:
        opposite = self._mesh.opposite_sides.copy()
        sides = self._mesh.first_sides[self.pairs]
        opposite[sides] = sides[::-1]
        return opposite

    @cached_property
    def cells_across(self) -> Array:
        return self._mesh.cell_facets.owners[self.opposite_sides]

    @cached_property
    def shifts(self) -> Array:
        """Return the translation (dim, facets) from each facet to its image; 0 if it has none."""
        shifts, centroids = np.zeros_like(self._mesh.facet_normals), self._mesh.facets.centroid
        shifts[:, self.pairs] = centroids[:, self.pairs[::-1]] - centroids[:, self.pairs]
        return shifts

    @cached_property
    def pairs(self) -> Array:
        """Return the joined facets (2, n). Raise a `FormError` unless each has just one image."""
        for clusters in self._all_clusters:
            if (is_split := clusters.counts.max(axis=0) > 1).any():
                raise FormError(
                    "The form takes values from across the periodic facets, but those at "
                    f"{point_text(clusters.centroids[:, 0, is_split.argmax()])} were refined "
                    "differently on the two sides, and so have several cells across. Refine the "
                    "cells on both sides alike, or write the form with facet values."
                )
        pairs = np.hstack([clusters.pairs for clusters in self._all_clusters])
        pairs = np.unique(np.sort(pairs, axis=0), axis=1)
        if len(np.unique(pairs)) < pairs.size:
            raise FormError(
                "The form takes values from across the periodic facets, but the conditions give a "
                "facet two different images. Pair the groups in the same way for all fields."
            )
        return pairs

    def for_unknown(self, unknown: Field) -> Seams:
        return Seams(self._mesh, self._parts, unknown)

    def corrections(self, space: Space, block: Block) -> Array:
        """Return the terms (sides, width) that take the jumps off a block in the cells across."""
        table = np.zeros((len(self._mesh.facet_signs), block.basis.width))
        for clusters, jump_by_slot in self._parts:
            if jump_by_slot is None:
                continue
            sides = self._mesh.first_sides[clusters.pairs]
            cells = np.unique(self.cells_across[sides])
            means = affine_moments(block.basis, cells)[:, :, 0]
            of_jump = np.einsum("c,cwn->nw", jump_by_slot(space)[list(block.slots)], means)
            from_first, from_second = of_jump[cells.searchsorted(self.cells_across[sides])]
            table[sides[0]] -= from_first
            table[sides[1]] += from_second
        return table

    def change_of_basis(self, basis: Basis) -> scipy.sparse.csr_matrix:
        """Return the matrix that takes coefficients (sides * width) to the opposite sides' bases.

        The two facets of a pair each have their own basis. Other facets have one basis for both
        of their sides, so there the matrix is the identity.
        """
        count = len(self._mesh.facet_signs)
        blocks = np.tile(np.eye(basis.width), (count, 1, 1))
        for clusters in self._all_clusters:
            maps = maps_to_leaders(basis, clusters)
            counts = basis.active[clusters.pairs].sum(axis=2)
            if (counts[0] != counts[1]).any() or not has_same_functions(basis, clusters, maps):
                raise FormError(
                    "The form takes a local solution on facets from across the periodic ones, but "
                    "its space has other functions there. Use P(k) on the facets for it, with the "
                    "same degree on both groups."
                )
            to_second = maps[clusters.facets.searchsorted(clusters.pairs[0])]
            first, second = self._mesh.first_sides[clusters.pairs]
            blocks[first], blocks[second] = to_second, to_second.swapaxes(1, 2)
        return scipy.sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1))).tocsr()


@dataclass(frozen=True)
class DescribedWithSeams(Described):
    """It describes a form that is assembled across seams. The seams do not change the kernels."""

    seams: Seams


def seams_of(form: Form) -> Seams | None:
    return next((source for source in form.sources if isinstance(source, Seams)), None)


def with_seams_of(form: Form, described: Described) -> Described:
    """Return the description of a form together with the form's seams, if it has any."""
    seams = seams_of(form)
    return described if seams is None else DescribedWithSeams(**vars(described), seams=seams)
