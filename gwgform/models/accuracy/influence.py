"""How much the error of each cell changes the stress at some other places: their *pollution*.

The error of a linear functional J of the solution is a(u - u_h, z - z_h), where z solves the dual
problem a(v, z) = J(v). So each cell contributes about the energy product of its two errors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gwgform.algebra.tensors import dot
from gwgform.arrays import TINY, Array, norm
from gwgform.assembly.projection import cell_function
from gwgform.language.forms import Form, ds_cell, dx
from gwgform.language.functions import TestFunction
from gwgform.language.geometry import FacetNormal
from gwgform.models.loads import LoadedBody
from gwgform.models.peaks.misfits import misfits_of
from gwgform.models.smoothed_stress import SmoothedStress, as_tensors
from gwgform.models.solution import Solution

# It solves for a load with the matrix of a solution, and with supports that do not move.
Respond = Callable[[Form], Solution]

# Errors show at the nodes on the rims of cells, where the square of a polynomial error is about 10
# times its mean in a triangle, and 18 times in a tetrahedron. The nodes also miss a part of it.
# These divisors, by dimension, leave a margin of about two on parts with known peaks.
_ON_RIMS = {2: 2, 3: 6}


class Target(NamedTuple):
    """The stress that is to be accurate at a point, as J = direction : stress.

    Attributes:
        at: (dim,).
        touching: the cells that hold it.
        cells: those over which J is averaged.
        direction: (3, 3), scaled so that J is a share of the stress there.
    """

    at: Array
    touching: Array
    cells: Array
    direction: Array


def influences(solution: Solution, respond: Respond, targets: list[Target]) -> Array:
    """Return the share (cells,) by which each cell may change the sum of the targets.

    It is 0 for the cells that touch those of a target, whose errors are estimated directly.
    """
    model, primal = solution._model, solution._stress
    mesh, rows = model.mesh, primal.nodes.of_cells
    if not targets:
        return np.zeros(mesh.num_cells)
    response = respond(_dual_load(model, targets))
    dual = SmoothedStress(response.stress_3d, primal.nodes, np.zeros(mesh.num_cells), 0)
    one, other = (as_tensors(each.own - each.values[rows.values]) for each in (primal, dual))
    of_jumps = np.einsum("nij,nij->n", one, other) - np.einsum("nii,njj->n", one, other) / 3
    misfits = misfits_of(response._model, dual, is_true_shape=True)
    of_misfits = solution._errors.misfits.own * misfits.own
    sums = np.abs(rows.reduce(np.add, of_jumps)) + rows.reduce(np.add, of_misfits)
    energies = sums / rows.sizes * _volumes(model) / (2 * model.shear_moduli)

    at_targets = rows.take(np.concatenate([target.cells for target in targets])).values
    is_near = rows.reduce(np.logical_or, np.isin(rows.values, at_targets))
    return energies * ~is_near / _ON_RIMS[mesh.dim]


def pollution_of(influence: Array, centroids: Array, targets: list[Target]) -> float:
    """Return the most that the cells add to one target; each counts for the one nearest to it."""
    if not targets:
        return 0.0
    nearest = np.argmin([norm(centroids - target.at[:, None]) for target in targets], axis=0)
    return float(np.bincount(nearest, influence).max())


def _dual_load(model: LoadedBody, targets: list[Target]) -> Form:
    """Return J(v) as the integral of W : eps(v) for a W that is constant in each cell.

    By parts, this needs only the facet values of v, and no weak gradient.
    """
    mesh, dim, volumes = model.mesh, model.mesh.dim, _volumes(model)
    W = np.zeros((mesh.num_cells, 3, 3))
    for _, _, cells, direction in targets:
        mu, lam = model.lame_constants()[:, cells, None, None]
        trace = np.trace(direction[:2, :2] if model.plane == "stress" else direction)
        # The pressure of a nearly incompressible solid would swamp the rest, and is as accurate.
        of_volume = np.minimum(lam, 2 * mu) * trace * np.eye(3)
        W[cells] += (2 * mu * direction + of_volume) / max(volumes[cells].sum(), TINY)
    v = TestFunction(model.space)
    tractions = cell_function(mesh, W[:, :dim, :dim]) * FacetNormal(mesh)
    load = dot(tractions, v.facet) * model.weight * ds_cell
    if model.is_axisymmetric:  # from the hoop strain, and the derivative of the weight 2 pi r
        forces = 2 * np.pi * np.c_[W[:, 2, 2] - W[:, 0, 0], -W[:, 0, 1]]
        load += dot(cell_function(mesh, forces), v.interior) * dx
    return load


def _volumes(model: LoadedBody) -> Array:
    cells = model.mesh.cells
    return cells.measure * (2 * np.pi * cells.centroid[0] if model.is_axisymmetric else 1)
