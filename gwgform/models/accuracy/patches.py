"""Find out on a patch how far to refine, in place of solving the whole body at each level.

The patch is the cells round those that the hot spots need split. On its cut it has the displacement
of the last whole solve. It only chooses cells: every figure that is reported is of a whole solve.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import GwgError
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.submesh import cut_out
from gwgform.models.accuracy import marking
from gwgform.models.accuracy.grading import Model, Refined
from gwgform.models.accuracy.step import Step
from gwgform.models.carrying import carried
from gwgform.models.peaks.hot_spots import Survey
from gwgform.models.peaks.misfits import misfits_of
from gwgform.models.peaks.stress_errors import StressErrors
from gwgform.models.solution import Solution

# A patch has so many rings of cells round those to be split, since the cut disturbs the outer one.
_RINGS = 2
# It is solved if it has less than this share of the cells, and if the body has so many facet
# unknowns that its solve takes longer than setting up another model.
_SMALL_SHARE, _MANY_UNKNOWNS = 1 / 3, 30_000
# After so many levels, the displacement on the cut is worth renewing.
_MOST_LEVELS = 4
# The methods of a model whose loads act in its cells.
_IN_VOLUME = ("body_force", "gravity", "temperature")

_log = logging.getLogger("gwgform")


def scouted(
    refined: Refined[Model],
    step: Step,
    tolerance: float,
    solve: Callable[[Model], Solution],
) -> Refined[Model]:
    """Refine further for as long as a patch asks for it, if that is cheaper than whole solves.

    Args:
        refined: the model of the step, with the cells split that the step has marked.
        step: the last whole solve.
        tolerance: for the estimates of the hot spots.
        solve: solves a model.
    """
    whole = step.solution
    is_core = marking.for_hot_spots(step.survey, tolerance / 2)
    if whole.displacement.space.leaves[-1].num_dofs < _MANY_UNKNOWNS or not is_core.any():
        return refined
    is_core = _with_neighbours(whole.mesh, is_core)
    is_patch = is_core
    for _ in range(_RINGS - 1):
        is_patch = _with_neighbours(whole.mesh, is_patch)
    # Singular places, and cells that only rise towards them, are left to the whole solves.
    is_flank = step.survey.cells_at(step.survey.is_flank)

    for _ in range(_MOST_LEVELS):
        model, ancestors = refined.model, refined.parents
        cells = np.flatnonzero(is_patch[ancestors])
        if len(cells) > _SMALL_SHARE * model.mesh.num_cells:
            break
        try:
            patch = solve(_on_patch(model, cells, whole, ancestors[cells]))
        except GwgError:  # for instance, a piece of it that only a pin holds
            break
        survey = _survey_of(patch, (is_flank | ~is_core)[ancestors[cells]])
        if not survey.finite:
            break
        _log.info(f"  patch of {len(cells)} cells: hot spot {survey.finite[0].value:.5g}")
        marks = np.zeros(model.mesh.num_cells, bool)
        marks[cells] = marking.for_hot_spots(survey, tolerance)
        if not (marks := marks & is_core[ancestors]).any():
            break
        refined = refined.split(marks)
    return refined


def _with_neighbours(mesh: Mesh, is_chosen: Array) -> Array:
    corners = mesh.cells.vertices
    is_touched = np.isin(corners.values, corners.values[is_chosen[corners.owners]])
    return corners.reduce(np.logical_or, is_touched)


def _on_patch(model: Model, cells: Array, whole: Solution, ancestors: Array) -> Model:
    """Return the model on some of its cells. Points that are loaded or held are left out."""
    mesh, facets = cut_out(model.mesh, cells)
    patch, carry = model.bare(mesh, model.degree), partial(carried, model.mesh, mesh, cells)

    def group(is_member: Array) -> str | None:
        name = f"patch {len(mesh.facet_groups.unlisted)}"
        mesh.facet_groups.unlisted[name] = np.flatnonzero(is_member)
        return name if is_member.any() else None

    if cut := group(mesh.on_boundary & ~model.mesh.on_boundary[facets]):
        patch.fix(cut, carried(whole.mesh, mesh, ancestors, whole.smoothed(whole.displacement)))
    for support in (support for support in model.held if support.places is None):
        if name := group(np.isin(facets, support.condition.facets())):
            patch.fix(name, carry(support.value), support.direction)
    for where, value in model.surface_loads:
        if name := group(model.mesh.facet_mask(where)[facets]):
            (patch.traction if value.shape else patch.pressure)(name, carry(value))
    for method, arguments in model.calls:
        groups = arguments.get("where")
        if method in _IN_VOLUME and (groups is None or mesh.cell_groups.mask(groups).any()):
            getattr(patch, method)(**{key: carry(value) for key, value in arguments.items()})
    return patch


def _survey_of(patch: Solution, is_left_out: Array) -> Survey:
    stress = patch._stress
    errors = StressErrors(stress, misfits_of(patch._model, stress, is_true_shape=True))
    rows = stress.nodes.of_cells
    return Survey(stress, errors, [], np.unique(rows.values[is_left_out[rows.owners]]))
