"""Warn of cells that touch without being connected."""

import numpy as np

from gwgform.arrays import Array, point_text
from gwgform.errors import warn
from gwgform.mesh.geometry.locate import Geometry, Locator

# A probe lies this share of a facet's size outside it: well beyond what still touches its own cell.
_OUTSIDE = 1e-6
# A cell that reaches this share of a facet's size behind it overlaps, beyond any file's rounding.
_BEHIND = 1e-3
# Nodes are duplicates if they agree to this share of the mesh's extent.
_COINCIDENT = 1e-8


def warn_of_cracks(mesh: Geometry, is_glued: Array | None = None) -> None:
    """Warn of boundary facets that lie on a crack, which have a cell just outside them.

    If gluing has been tried, `is_glued` is True for the facets that it joins. Otherwise it is
    offered as a cure, unless the cells overlap.
    """
    outer = mesh.facet_cells[1, mesh.cell_facets.values] < 0
    if is_glued is not None:
        outer &= ~is_glued[mesh.cell_facets.values]
    facets, cells = mesh.cell_facets.values[outer], mesh.cell_facets.owners[outer]
    if len(facets) == 0:
        return
    normals = mesh.facet_normals[:, facets] * mesh.facet_signs[outer]
    # The middle of a facet's largest simplex is inside it, even if it has corners in a row.
    sizes = mesh.facets.simplex_sizes.take(facets)
    largest = np.lexsort((-sizes.values, sizes.owners))[sizes.starts]
    simplices = mesh.facets.simplex_sizes.positions(facets)[largest]
    middles = mesh.facets.at(mesh.facets.simplices[:, simplices]).mean(axis=1)
    steps = _OUTSIDE * normals * mesh.facets.measure[facets] ** (1 / mesh.facets.dim)
    locator = Locator(mesh, np.unique(mesh.facet_cells[0, mesh.facet_cells[1] < 0]))
    which, neighbours = locator.touching(middles + steps)
    is_foreign = neighbours != cells[which]
    which, neighbours = which[is_foreign], neighbours[is_foreign]
    cracked = np.unique(which)
    if len(cracked) == 0:
        return

    # A neighbour that only touches a facet does not reach behind it.
    behind = middles[:, which] - _BEHIND / _OUTSIDE * steps[:, which]
    may_glue = is_glued is None and not locator.holds(behind, neighbours).all()
    place = point_text(middles[:, cracked[0]])
    warn(
        f"The mesh has a crack: {len(cracked)} facets, such as one of cell {cells[cracked[0]]} at "
        f"{place}, touch other cells but count as boundary. It is caused by "
        f"{_cause_and_cure(mesh, facets[cracked], may_glue)}; in Gmsh, fuse the bodies with "
        "BooleanFragments."
    )


def _cause_and_cure(mesh: Geometry, facets: Array, may_glue: bool) -> str:
    vertices = np.unique(mesh.facets.vertices.take(facets).values)
    offsets = mesh.cells.at(vertices) - mesh.cells.at(vertices[:1])
    grid = np.round(offsets / (_COINCIDENT * mesh.cells.extent))
    has_duplicates = len(np.unique(grid.T + 0.0, axis=0)) < len(vertices)
    gluing = "read the mesh with glue=True or --glue, which joins plane faces"
    if has_duplicates:
        return (
            "coincident (duplicate) nodes. Unless it is meant, join them with merge=True or --merge"
            + f", or if the facets of the two sides differ, {gluing}" * may_glue
        )
    return (
        "hanging nodes that the larger cells do not list, or by cells that overlap. Unless it is "
        f"meant, {f'{gluing}, or ' * may_glue}list each hanging node as a corner of the larger cell"
    )
