"""Choose the cells to split."""

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.nodes import Nodes
from gwgform.models.loads import LoadedBody
from gwgform.models.peaks.hot_spots import RESOLVED, RIVAL, Survey
from gwgform.models.peaks.surface_residual import hollow_curvatures, surface_nodes

# A cell that is so many times too coarse for its fillet leaves several percent at any usual degree.
_FAR = 1.5


def for_hot_spots(survey: Survey, tolerance: float) -> Array:
    """Return True for the cells that keep the estimate of a finite spot above the tolerance."""
    rows, errors = survey.stress.nodes.of_cells, survey.errors
    is_to_blame = 2 * errors.of_cells[rows.owners] >= errors.of_nodes[rows.values]
    return rows.reduce(np.logical_or, (survey.excess[rows.values] > tolerance) & is_to_blame)


def hiding_spots(survey: Survey, tolerance: float) -> Array:
    """Return True for the cells on flanks that are too coarse to show a finite spot.

    A summit could hide in an error above the `tolerance`, as a share of the cell's stress.
    The cells near a singular place are as wrong on every mesh, so there only a fillet counts. It
    needs smaller cells than elsewhere, to stand clear of them.
    """
    rows, errors, mesh = survey.stress.nodes.of_cells, survey.errors, survey.stress.nodes.mesh
    if not survey.is_flank.any():
        return np.zeros(mesh.num_cells, bool)
    is_near = survey.cells_near(survey.stress.nodes.points[:, survey.is_singular])
    is_coarse = errors.coarseness > np.where(is_near, RESOLVED / 2, RESOLVED)
    values = rows.reduce(np.maximum, survey.stress.von_mises[rows.values])
    is_unclear = ~is_near & (errors.of_cells > tolerance * values)
    might_lead = survey.cells_at(survey.is_flank & (survey.bounds >= RIVAL * survey.level))
    return might_lead & (is_coarse | is_unclear)


def far_too_coarse(model: LoadedBody) -> Array:
    """Return True for the cells of a bent mesh that no solve is needed to find too coarse."""
    mesh = model.mesh
    surface = surface_nodes(Nodes(mesh, 2, model.regions), model.regions, is_true_shape=True)
    coarseness = mesh.cells.diameter[surface.cells] * hollow_curvatures(model, surface)
    return np.bincount(surface.cells, coarseness > _FAR * RESOLVED, mesh.num_cells) > 0


def for_pollution(influence: Array, tolerance: float) -> Array:
    """Return True for the fewest cells that leave at most the tolerance to all the others."""
    order = influence.argsort(kind="stable")
    return (np.cumsum(influence[order]) > tolerance)[order.argsort()]
