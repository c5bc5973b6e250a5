"""The normals of the smooth faces that facets only approximate.

A roller that follows the facets' own normals is caught by their kinks, and cannot slide.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import Selection
from gwgform.mesh.shape.outline import Outline, not_plane
from gwgform.mesh.shape.recognition import faces_of
from gwgform.mesh.shape.surfaces import ImplicitSurface, Plane
from gwgform.mesh.topology.groups import Where


class SmoothNormals(NamedTuple):
    """On the `facets`, the outward normal is `values` + `slopes` (x - centroid)."""

    facets: Array
    values: Array  # (dim, facets)
    slopes: Array  # (dim, dim, facets)

    def take(self, which: Array) -> SmoothNormals:
        return SmoothNormals(*(array[..., which] for array in self))


def normals_of_groups(mesh: Mesh, where: Where) -> SmoothNormals | None:
    """Return the `smooth_normals` of facet groups, fitted on the whole of a split mesh."""
    return mesh.from_whole(
        lambda whole: smooth_normals(whole, np.flatnonzero(whole.facet_mask(where))), _on_selection
    )


def _on_selection(normals: SmoothNormals | None, held: Selection) -> SmoothNormals | None:
    if normals is None:
        return None
    normals = normals.take(np.isin(normals.facets, held.facets))
    return normals._replace(facets=held.facets.searchsorted(normals.facets))


def smooth_normals(mesh: Mesh, facets: Array) -> SmoothNormals | None:
    """Recover the normals of the facets that lie on a smooth, bent face; None if none does.

    They are exact on quadrics. On other faces a curved facet keeps its own normal, which is nearer
    to the truth than a linear one can be.
    """
    facets = facets[mesh.on_boundary[facets]]
    unrefined = mesh.first_boundary()
    if not mesh.is_first_order:  # the mesh says that the others are plane
        holders = unrefined.holders
        facets = facets[np.isin(holders[facets], holders[not_plane(mesh, facets)])]
    if (outline := Outline.of(mesh, facets, unrefined)) is None:
        return None
    is_wanted = np.bincount(facets, minlength=mesh.num_facets) > 0
    found = []
    for members, surface, is_known, _ in faces_of(outline):
        if surface is None or isinstance(surface, Plane):
            continue
        if not (is_known and surface.is_quadric):
            members = members[~outline.is_bent[members]]
        parts = outline.parts.take(members).values
        if len(parts := parts[is_wanted[parts]]):
            found.append(_normals_on(mesh, parts, surface))
    return _joined(found) if found else None


def _normals_on(mesh: Mesh, facets: Array, surface: ImplicitSurface) -> SmoothNormals:
    centroids = mesh.facets.centroid[:, facets]
    values, slopes = surface.linear_normals(centroids, mesh.facets.diameter[facets])
    # The normal is to have the length 1 on the surface, which a flat facet lies beside.
    sags, normals = surface.distances(centroids)
    on_surface = values - sags * np.einsum("abn,bn->an", slopes, normals)
    scales = np.sign((values * mesh.outward_normals(facets)).sum(axis=0)) / norm(on_surface)
    return SmoothNormals(facets, scales * values, scales * slopes)


def _joined(parts: Sequence[SmoothNormals]) -> SmoothNormals:
    """Return the normals of all sets, in the order of their facets. Later sets prevail."""
    joined = SmoothNormals(*(np.concatenate(a, axis=-1) for a in zip(*parts[::-1], strict=True)))
    return joined.take(np.unique(joined.facets, return_index=True)[1])


def on_flat_facets(mesh: Mesh, parts: Sequence[SmoothNormals]) -> SmoothNormals | None:
    """Join several sets of normals on the flat facets, or return None. Later sets prevail."""
    if not parts:
        return None
    joined = _joined(parts)
    chosen = np.flatnonzero(~mesh.facets.is_curved[joined.facets])
    return joined.take(chosen) if mesh.part.anywhere(len(chosen)) else None
