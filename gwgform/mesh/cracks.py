"""Warn of cells that touch without being connected."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gwgform.errors import warn
from gwgform.mesh.locate import Locator

if TYPE_CHECKING:
    from gwgform.mesh.mesh import Mesh


def warn_of_cracks(mesh: Mesh) -> None:
    """A boundary facet lies on a crack if there is a cell just outside it."""
    outer = mesh.on_boundary[mesh.cell_facets.values]
    facets, cells = mesh.cell_facets.values[outer], mesh.cell_facets.owners[outer]
    if len(facets) == 0:
        return
    normals = mesh.facet_normals[:, facets] * mesh.facet_signs[outer]
    inside = mesh.facets.at(mesh.facets.simplices[:, mesh.facets.pieces.starts[facets]]).mean(
        axis=1
    )
    probes = inside + 1e-6 * normals * mesh.facets.measure[facets] ** (1 / (mesh.dim - 1))
    which, neighbours = Locator(mesh, np.unique(cells)).touching(probes)
    cracked = np.unique(which[neighbours != cells[which]])
    if len(cracked) == 0:
        return

    vertices = np.unique(mesh.facets.vertices.take(facets[cracked]).values)
    grid = np.round((mesh.points[vertices] - mesh.points[vertices[0]]) / (1e-8 * mesh.cells.extent))
    if len(np.unique(grid + 0.0, axis=0)) < len(vertices):
        cause = (
            "coincident (duplicate) nodes. Unless it is meant, merge them; in Gmsh, use Coherence "
            "or BooleanFragments"
        )
    else:
        cause = (
            "hanging nodes that the larger cells do not list, or by cells that overlap. Unless it "
            "is meant, list each hanging node as a corner of the larger cell"
        )
    place = ", ".join(f"{c:.6g}" for c in inside[:, cracked[0]])
    warn(
        f"The mesh has a crack: {len(cracked)} facets, such as one of cell {cells[cracked[0]]} at "
        f"({place}), touch other cells but count as boundary. It is caused by {cause}."
    )
