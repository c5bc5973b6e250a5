"""By how much a computed stress misses what the true one satisfies, apart from continuity."""

from typing import NamedTuple

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.arrays import Array
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.mesh.nodes import Nodes
from gwgform.models.loads import LoadedBody
from gwgform.models.peaks.surface_residual import (
    hollow_curvatures,
    surface_nodes,
    traction_residuals,
    unseen_loads,
)
from gwgform.models.smoothed_stress import SmoothedStress, as_tensors


class Deformation(NamedTuple):
    """At large strains: the cofactor (dim, dim) of F, and the share of the loads that acts."""

    cofactor: Expression
    load: float


class Misfits(NamedTuple):
    """Each array has an entry for each node of each cell, like the values of `Nodes.of_cells`.

    Attributes:
        own, smoothed: the larger of the traction residual and of what a temperature has lost by
            its projection; for the cells' own stress, and for the smoothed one.
        curvatures: 1 / radius where the node is on a hollow face of the cell, and otherwise 0.
    """

    own: Array
    smoothed: Array
    curvatures: Array


def misfits_of(
    model: LoadedBody,
    stress: SmoothedStress,
    deformation: Deformation | None = None,
    is_true_shape: bool = False,
) -> Misfits:
    """Return the misfits. The true faces are not sought if the mesh `is_true_shape`."""
    nodes, dim = stress.nodes, model.mesh.dim
    misfits = Misfits(*np.zeros((3, len(stress.own))))
    if stress.is_zero:
        return misfits
    if (thermal := model.thermal_misfit()) is not None:
        misfits.own[:] = misfits.smoothed[:] = np.abs(_at_nodes(thermal, nodes))

    surface = surface_nodes(nodes, model.regions, is_true_shape)
    places = surface.places.ravel()
    curvatures = np.tile(hollow_curvatures(model, surface), len(surface.places))
    np.maximum.at(misfits.curvatures, places, curvatures)
    if not model.is_as_recorded:  # its tractions are not known
        return misfits
    areas, load = surface.normals, 1.0
    if deformation:
        cofactors, load = _at_nodes(deformation.cofactor, nodes), deformation.load
        areas = np.einsum("qnij,jqn->iqn", cofactors[surface.places], areas)
    unseen = load * unseen_loads(model, surface, nodes.steps) if nodes.steps > 1 else 0
    smoothed = stress.values[nodes.of_cells.values]
    for misfit, entries in ((misfits.own, stress.own), (misfits.smoothed, smoothed)):
        tensors = as_tensors(entries[surface.places])[..., :dim, :dim]
        residuals = load * traction_residuals(model, surface, tensors / load, areas)
        np.maximum.at(misfit, places, np.maximum(residuals, unseen).ravel())
    return misfits


def _at_nodes(field: Expression, nodes: Nodes) -> Array:
    cells = np.arange(nodes.mesh.num_cells)
    return Sampler(field, nodes.mesh).at_points(cells, nodes.of_cells, nodes.points)
