"""The least extents of cells and facets."""

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.geometry.locate import Geometry


def cell_thicknesses(mesh: Geometry) -> Array:
    """Return 2 |T| / |dT| (cells,), which for a flat box is its thickness."""
    surfaces = mesh.cell_facets.reduce(np.add, mesh.facets.measure[mesh.cell_facets.values])
    return 2 * mesh.cells.measure / surfaces


def facet_widths(mesh: Geometry) -> Array:
    """Return the lengths (facets,) in 2D; in 3D 2 |e| / h_e, the least height of a triangle."""
    facets = mesh.facets
    return facets.measure if mesh.cells.dim == 2 else 2 * facets.measure / facets.diameter
