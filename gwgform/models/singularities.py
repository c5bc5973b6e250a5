"""Places where the stress of linear elasticity has no finite value."""

import numpy as np

from gwgform.mesh.geometry.quality import is_thin
from gwgform.mesh.nodes import Nodes
from gwgform.models.narrow_supports import near_concentrated
from gwgform.models.smoothed_stress import SmoothedStress
from gwgform.models.supports import AXES, Support

# Cosines between outward normals. Below the first they make a corner; above the second, a roller
# ends on a face that goes on, where a plane of symmetry would cut it squarely.
_CORNER, _GOES_ON = 0.8, 0.35
# Smoothing moves a peak to a neighbouring cell at most, so by less than this many diameters.
_NEARBY = 1.5


def singularity_of_peak(stress: SmoothedStress, supports: list[Support]) -> str | None:
    """Return in words where the peak lies, if the true stress there is not finite."""
    nodes = stress.nodes
    # Smoothing can lower a singular node below others, so the unsmoothed peak counts too.
    place = stress.own_von_mises.argmax()
    own, cell = nodes.of_cells.values[place], nodes.of_cells.owners[place]
    distance = np.linalg.norm(nodes.points[:, own] - stress.peak.at)
    found = _singularity_at(int(stress.von_mises.argmax()), nodes, supports)
    if not found and distance < _NEARBY * nodes.mesh.cells.diameter[cell]:
        return _singularity_at(own, nodes, supports)
    return found


def _singularity_at(node: int, nodes: Nodes, supports: list[Support]) -> str | None:
    """Return what makes the stress grow without end at a node, if anything does."""
    mesh, point = nodes.mesh, nodes.points[:, node]
    if is_thin(mesh):  # it would show only on cells smaller than the thickness
        return None
    cells = nodes.of_cells.owners[nodes.of_cells.values == node]
    if near_concentrated(supports, mesh)[cells].any():
        return "at a support on a point, a line or a narrow face"
    is_here = nodes.sites == nodes.sites[node]
    sides, table, normals = nodes.on_facets(mesh.on_boundary)
    places, pieces = np.nonzero(is_here[table])
    facets, normals = mesh.cell_facets.values[sides[pieces]], normals[:, places, pieces]
    cosines, heights = (
        normals.T @ normals,
        normals.T @ (mesh.facets.centroid[:, facets] - point[:, None]),
    )
    if ((cosines < _CORNER) & (heights > 0) & (heights.T > 0)).any():
        return "in a sharp inner corner"
    if len(facets) and is_here.sum() > 1:
        return "where two materials meet the surface"
    is_held, is_gripped = np.zeros((2, len(facets)), bool)
    for support in (support for support in supports if support.places is None):
        is_on, way = np.isin(facets, support.condition.facets()), support.direction
        is_held |= is_on
        if way != "normal":  # it may hold the face along itself
            is_gripped |= is_on & (way is None or np.abs(normals[AXES.index(way)]) < _CORNER)
    if (is_gripped.any() and not is_held.all()) or (cosines[is_held][:, ~is_held] > _GOES_ON).any():
        return "on the edge of a support"
    return None
