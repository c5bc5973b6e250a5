"""How near two points of different bodies must be to count as one."""

import numpy as np

from gwgform.arrays import Array, rounding_of
from gwgform.mesh.checks.digits import file_rounding
from gwgform.mesh.mesh import Mesh

# Coordinates that show no rounding may still have passed through single precision. They are
# trusted to this share of the mesh's extent, which also keeps the pieces of facets above that size.
_OF_THE_EXTENT = 1e-6
# The tolerance is at most this share of a facet's width and of its cell's thickness, so that moving
# a vertex by a few tolerances cannot spoil a cell.
_OF_A_FACET = 0.01


def facet_tolerances(mesh: Mesh) -> Array:
    """Return for each facet the distance within which another body touches it."""
    facets, cells = mesh.facets, mesh.cells
    of_points = max(_OF_THE_EXTENT * cells.extent, rounding_of(mesh.points), _file_rounding(mesh))
    widths = facets.measure / facets.diameter ** (mesh.dim - 2)
    thicknesses = cells.measure[mesh.facet_cells[0]] / facets.measure
    return np.minimum(of_points, _OF_A_FACET * np.minimum(widths, thicknesses))


def _file_rounding(mesh: Mesh) -> float:
    """Return how far apart the digits of the coarsest body may have put two copies of a point."""
    corners = mesh.cells.vertices
    bodies = np.full(len(mesh.points), -1)
    bodies[corners.values] = mesh.pieces[corners.owners]
    points, bodies = mesh.cells.at(np.flatnonzero(bodies >= 0)), bodies[bodies >= 0]

    return file_rounding(points, bodies)
