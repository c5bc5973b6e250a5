"""A periodic condition: its pairs of facets, and how the unknowns of a pair are related."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwgform.algebra.spelling import Printable, Text, text_of
from gwgform.arrays import Array, norm, point_text
from gwgform.assembly.dirichlet import DirichletBC, space_with_facets
from gwgform.errors import FormError, MeshError
from gwgform.language.data import as_data
from gwgform.mesh.chunk import Points
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.basis import Basis
from gwgform.spaces.spaces import Component, Space
from gwgform.spaces.tabulation import moments, values_at

# Facets match if they differ by less than this share of their size. Files round their coordinates.
_MATCH = 1e-5


class PeriodicBC(Printable):
    """u_b(second) = u_b(first) + Q_b jump, for two facet groups that match by a translation.

    `V` is the problem's space, a member of a `MixedSpace`, or one component `V.sub(i)`. The `jump`
    is taken on the second group, and is read anew at each solve.

    Attributes:
        pairs: (2, n), the facets of the first group and their images in the second.
        maps: for each block, its columns among a facet's unknowns, and the orthogonal matrices
            (n, width, width) that give the same function on the image.
    """

    def __init__(self, V: Space | Component, first: Any, second: Any, jump: Any = 0) -> None:
        mesh = space_with_facets(V, "PeriodicBC").mesh
        mesh.part.team.refuse_if_distributed("Periodic conditions")
        self._written = first, second, jump
        self.pairs = _matching_facets(mesh, first, second)
        as_data(jump, _shape_of(V), True, "The jump of this PeriodicBC")
        self.jump = DirichletBC(V, jump, second)
        if not self.jump.is_plain:
            raise FormError(
                f"The functions of {self.jump.leaf!r} mix the components, so one of them cannot be "
                "periodic alone. Give the whole space, or use P(k) on the facets."
            )
        blocks = [b for b in self.jump.leaf.blocks if b.columns.start in self.jump.columns]
        by_basis = {basis: self._map(basis) for basis in {block.basis for block in blocks}}
        self.maps = [(np.r_[block.columns], by_basis[block.basis]) for block in blocks]

    def first_column(self, whole: Space) -> int:
        return self.jump.first_column(whole)

    def as_text(self, is_latex: bool) -> Text:
        first, second, jump = (text_of(part, is_latex).string for part in self._written)
        unknown = "u_b" if is_latex else "u.facet"
        return Text(f"{unknown}({second}) = {unknown}({first}) + {jump}")

    def _map(self, basis: Basis) -> Array:
        first, second = self.pairs
        components, width = basis.family.num_components, basis.width

        def on_first(images: Array, rule: Points) -> Array:
            values = values_at(basis, first[second.searchsorted(images)], rule.offsets[:, :, 0])
            return values.reshape(components * width, *values.shape[2:])

        means = moments(basis, second, on_first, components * width)
        maps = np.einsum("cicjn->nij", means.reshape(components, width, components, width, -1))
        identities = np.eye(width) * basis.active[second, None]
        if np.abs(maps @ maps.swapaxes(1, 2) - identities).max() > 100 * _MATCH:
            raise FormError(
                f"{self.jump.leaf!r} has other functions on the facets of {self._written[0]!r} "
                f"than on those of {self._written[1]!r}, so they cannot be periodic. Use "
                "polynomials on the facets, not activations or functions of x, y and z."
            )
        return maps


def _shape_of(V: Space | Component) -> tuple[int, ...]:
    return V.space.shape[1:] if isinstance(V, Component) else V.shape


def _matching_facets(mesh: Mesh, first: Any, second: Any) -> Array:
    from scipy.spatial import KDTree  # slow to import

    facets = mesh.facets
    sources, images = (np.flatnonzero(mesh.facet_mask(group)) for group in (first, second))

    def fault(what: str) -> MeshError:
        return MeshError(
            f"The periodic groups {first!r} and {second!r} do not match: {what}. One must be the "
            "other moved along, facet by facet. In Gmsh, use Periodic Curve or Periodic Surface."
        )

    if len(sources) != len(images) or not len(images):
        raise fault(f"they have {len(sources)} and {len(images)} facets")
    if np.isin(images, sources).any():
        raise fault("they have facets in common")
    centres = [facets.centroid[:, some] for some in (sources, images)]
    shift = centres[1].mean(axis=1, keepdims=True) - centres[0].mean(axis=1, keepdims=True)
    distances, nearest = KDTree((centres[0] + shift).T).query(centres[1].T)
    sources = sources[nearest]

    corners, theirs = facets.corners(images), facets.corners(sources)
    corner_misses = norm(corners[:, :, None] - theirs[:, None]).min(axis=1).max(axis=0)
    misses = np.maximum(distances, corner_misses) / facets.diameter[images]
    misses += np.abs(facets.measure[sources] / facets.measure[images] - 1)
    if misses.max() > _MATCH:
        place = point_text(centres[1][:, misses.argmax()])
        raise fault(f"the facet at {place} has no like one {point_text(-shift[:, 0])} from it")
    return np.stack([sources, images])
