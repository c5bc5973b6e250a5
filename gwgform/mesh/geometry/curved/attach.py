"""Put the curved faces that cells list onto the facets of the connected mesh."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gwgform.arrays import Array, norm, scramble
from gwgform.errors import MeshError
from gwgform.mesh.geometry.curved.faces import STRAIGHT, Faces, simplices_of
from gwgform.mesh.geometry.curved.patches import Patches
from gwgform.mesh.geometry.entities import Entities


def patches_of(
    all_faces: Sequence[Faces], facets: Entities, facet_keys: Array, facet_cells: Array
) -> Patches:
    """The patches with the shape of the faces. Both cells of a facet must give it the same."""
    degree, parts = max(faces.degree for faces in all_faces), []
    for faces in all_faces:
        which, owners, simplices = simplices_of(faces, facets, facet_keys)
        bulges = faces.bulges(which, facets.simplices[:, simplices], degree)
        parts.append((owners, simplices, faces.owners[which], bulges))
    owners, simplices, givers, bulges = (
        np.concatenate(p, axis=-1) for p in zip(*parts, strict=True)
    )
    distinct, first, copies = np.unique(simplices, return_index=True, return_inverse=True)

    # A cell that gave no curved face has a flat one. A file may repeat a cell.
    once = np.unique(scramble(simplices) + givers, return_index=True)[1]
    is_one_sided = np.bincount(copies[once])[copies] < (facet_cells[:, owners] >= 0).sum(axis=0)
    others = bulges[:, :, first[copies]] * ~is_one_sided
    gaps = norm(bulges - others).max(axis=0) / facets.diameter[owners]
    if gaps.max() > 100 * STRAIGHT:
        facet = owners[gaps.argmax()]
        one, other = facet_cells[:, facet]
        raise MeshError(
            f"Cells {one} and {other} disagree on the shape of their common facet, the one with "
            f"vertices {facets.vertices[facet].tolist()}: they are {gaps.max():.2g} of its size "
            "apart. Give both the same nodes there, or read with curved=False."
        )
    return Patches.of(facets, degree, distinct, bulges[:, :, first])
