"""The mesh that the Kirsch and LE1 demos share."""

import numpy as np

from gwgform import *


def quarter_ring(inner_axes, outer_axes, across, around):
    """Quadrilaterals between two ellipses in the first quadrant, finer towards the inner one."""
    square = UnitSquareMesh(across, around, "quadrilateral")
    s, angle = square.points[:, :1] ** 1.3, square.points[:, 1] * np.pi / 2
    axes = (1 - s) * inner_axes + s * outer_axes
    mesh = Mesh(axes * np.c_[np.cos(angle), np.sin(angle)], square.cells.vertices.tolist())
    mesh.mark_facets("axes", lambda x: x.min(axis=0) < 1e-9)
    last_ring = 1 - 0.1 / across
    mesh.mark_facets("outer", lambda x: np.hypot(*(x.T / outer_axes).T) > last_ring)
    return mesh
