"""The results of a solid model."""

from __future__ import annotations

import os
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gwgform.algebra.calculus import grad
from gwgform.algebra.elementary import sqrt
from gwgform.algebra.expression import Expression, Operand, as_expression
from gwgform.algebra.tensors import dev, inner
from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble
from gwgform.assembly.sampling.sampler import Sampler, mesh_of
from gwgform.errors import warn
from gwgform.io.evaluate import evaluate
from gwgform.io.writers.shared_nodes import write_with_shared_nodes
from gwgform.io.writers.write import write_fields
from gwgform.language.forms import dx
from gwgform.language.functions import Function
from gwgform.mesh.nodes import Nodes
from gwgform.mesh.probes import as_points
from gwgform.mesh.topology.groups import Where
from gwgform.models.carrying import carried
from gwgform.models.groups_at_solve import GroupsAtSolve
from gwgform.models.loads import LoadedBody
from gwgform.models.peaks.hot_spots import HotSpot, Survey
from gwgform.models.peaks.misfits import Deformation, misfits_of
from gwgform.models.peaks.stress_errors import StressErrors
from gwgform.models.peaks.verdicts import Verdicts, plain_verdicts, stressed_places
from gwgform.models.reactions import Reactions
from gwgform.models.recovery import Recovery
from gwgform.models.singular_places import SingularPlace, singular_places
from gwgform.models.singular_places.place import SLOW
from gwgform.models.smoothed_stress import Peak, SmoothedStress, six_entries, with_full_tensors
from gwgform.models.supports import Place

# A stress is rounding below this share of the terms that cancel in it.
_ROUNDING = 1e-10
# The iterative solver leaves this share.
_OF_ITERATIONS = 1e-8


class Solution:
    """The fields and results of one solve, which later changes of the model do not affect.

    The fields are expressions for `evaluate`, `plot` and forms. They jump between cells, and
    `smoothed` gives the ones to report.

    Attributes:
        displacement: the weak function u, with values (dim,).
        strain_3d, stress_3d: the tensors (3, 3), also on a 2D mesh.
        strain, stress: their parts (dim, dim).
        von_mises: sqrt(3/2 s : s), for the deviator s of `stress_3d`.
        iterations: the number that the solver took.
        accuracy_met: whether the finite `hot_spots` and the probes have the `accuracy` that was
            given to `solve`; None if none was.
        was_interrupted: whether Ctrl-C has ended the search for that accuracy.
    """

    def __init__(
        self, model: LoadedBody, displacement: Function, strain: Expression, stress: Expression
    ) -> None:
        self._model, self.displacement = model, displacement
        self.mesh, self._groups = model.mesh, GroupsAtSolve(model)
        self.strain_3d, self.stress_3d, dim = strain, stress, model.mesh.dim
        self.strain, self.stress = strain[:dim, :dim], stress[:dim, :dim]
        self.von_mises, self.iterations = _von_mises(self._deviator()), 0
        self.accuracy_met: bool | None = None
        self._coarser: Solution | None = None
        # `to_accuracy` sets these. The second has the cell of the given mesh round each cell.
        self.was_interrupted, self._ancestors = False, np.arange(model.mesh.num_cells)
        self._deformation: Deformation | None = None
        # It displaces the points where forces act, if equilibrium takes that into account.
        self._change_of_arms: Function | None = None

    def energy(self, where: Where | None = None) -> float:
        """Return the strain energy of the cell groups; by default that of the whole body."""
        return assemble(self._energy_density() * self._model.weight * dx(where))

    def reaction(self, where: Place) -> Array:
        """Return the force (dim,) that the supports at `where` exert on the body.

        The place is given as for `fix`: by groups, conditions or points.
        """
        return self._reactions().force(where)

    def reaction_moment(self, where: Place, about: ArrayLike | None = None) -> Array:
        """Return the moment (3,) of the `reaction` about a point, by default the origin.

        At large strains, the forces act where the body has moved to.
        """
        return self._reactions().moment(where, about, self._change_of_arms)

    def smoothed(self, field: Operand) -> Expression:
        """Return the field made continuous within each material, by means at shared nodes.

        The `displacement` becomes continuous everywhere, and honours the supports. A split mesh is
        refused.
        """
        if field is self.displacement:
            return self._smooth_displacement
        if field is self.von_mises:
            return _von_mises(dev(self._stress.tensor))
        if field is self.stress or field is self.stress_3d:
            return self._stress.tensor[: field.shape[0], : field.shape[0]]
        self.mesh.part.require_whole("Smoothing")
        field = as_expression(field)
        degree = min(max(Sampler(field, self.mesh).degree, 1), self._model.degree)
        return Recovery(field, Nodes(self.mesh, degree, self._model.regions)).function()

    def principal_stresses(self, points: ArrayLike) -> Array:
        """Return the eigenvalues (points, 3) of the smoothed stress, the greatest first."""
        return np.linalg.eigvalsh(evaluate(self._stress.tensor, points))[:, ::-1]

    @property
    def largest_displacement(self) -> Peak:
        sizes = np.linalg.norm(self._displacements.values, axis=1)
        return Peak(float(sizes.max()), self._displacements.nodes.points[:, sizes.argmax()])

    @property
    def peak(self) -> Peak:
        """The largest smoothed von Mises stress."""
        return self._stress.peak

    @property
    def hot_spots(self) -> list[HotSpot]:
        """The singular places and the finite peaks that might be the highest, the highest first.

        The first finite one is the stress to design by. There is none if the stress only rises
        towards singular places, or is zero.
        """
        return list(self._verdicts.spots)

    @property
    def estimated_error(self) -> float:
        """The estimated relative error of the `peak`, which is 1 if the true peak is not finite.

        It covers lower spots that might in truth be higher. It warns if the peak is singular, or
        if the mesh cannot tell the shape at a hot spot.
        """
        for caution in self._verdicts.cautions():
            warn(caution)
        return self._verdicts.error_of_peak()

    @property
    def singularity(self) -> str | None:
        """The place of the `peak` in words, if the true stress there is not finite; else None."""
        return next((spot.cause for spot in self.hot_spots[:1] if spot.is_singular), None)

    def errors(self, probes: ArrayLike) -> Array:
        """Estimate the relative errors (1 + probes,) of the peak and of the stress at each probe.

        The stress at a probe counts as at least a tenth of that at the highest finite spot. After
        `compare_with`, each error is at least half of the change since the coarser solution.
        """
        points = as_points(probes, self.mesh.dim)
        errors = np.append(self._verdicts.error_of_peak(), self._verdicts.errors_at(points))
        if self._coarser is None or self._stress.is_zero:
            return errors
        changes = [abs(self._coarser.peak.value / self.peak.value - 1)]
        if len(points):
            old, new = (evaluate(each._stress.tensor, points) for each in (self._coarser, self))
            changes += list(np.abs(new - old).max(axis=(1, 2)) / self._survey.sizes_of(new))
        return np.maximum(errors, np.array(changes) / 2)

    def cell_errors(self) -> Array:
        """Return the estimated error (cells,) of the smoothed stress in each cell, as a stress."""
        return self._errors.of_cells.copy()

    def compare_with(self, coarser: Solution) -> None:
        """Let `errors` take the change since a coarser solution into account."""
        self._coarser = coarser

    def on_its_mesh(self, field: Expression) -> Expression:
        """Return a field of the model's mesh on `mesh`, which an accuracy has bent and refined."""
        source = mesh_of([field])
        if source is self.mesh:
            return field
        return as_expression(carried(source, self.mesh, self._ancestors, field))

    def largest_gradient(self) -> float:
        """Return the largest entry of grad u at the centroids: a strain, or a rotation."""
        return float(np.abs(Sampler(grad(self.displacement.interior)).at_centroids()).max())

    def write(self, path: str | os.PathLike[str], **further: Operand) -> None:
        """Write the smoothed fields to a .vtu file, with the tensors of 3D.

        In a distributed run they are not smoothed, and each cell has its own nodes.
        """
        if self.mesh.part.team.is_distributed or os.fspath(path).lower().endswith(".pvtu"):
            tensors = {"strain": self.strain_3d, "stress": self.stress_3d}
            write_fields(
                path, displacement=self.displacement, **tensors, von_mises=self.von_mises, **further
            )
            return

        fields = {
            "displacement": self._smooth_displacement,
            "strain": six_entries(self.strain_3d),
            "stress": self._stress.entries,
            **further,
        }
        write_with_shared_nodes(path, self.mesh, self._model.regions, fields, with_full_tensors)

    @cached_property
    def _displacements(self) -> Recovery:
        self.mesh.part.require_whole("Smoothing")
        self._groups.require_supports("the smoothed displacement")
        nodes = Nodes(self.mesh, self._model.degree, np.zeros(self.mesh.num_cells, int))
        recovery = Recovery(self.displacement.interior, nodes)
        recovery.honour(self._model.held)
        return recovery

    @cached_property
    def _stress(self) -> SmoothedStress:
        self.mesh.part.require_whole("Smoothing")
        nodes = Nodes(self.mesh, max(self._model.degree - 1, 1), self._model.regions)
        coefficients = self.displacement.space.by_entity(self.displacement.stored(), False)
        strains = np.linalg.norm(coefficients, axis=1).max() / self.mesh.cells.diameter
        # A stress from forces is never rounding, however far an iteration is from its last digits.
        has_forces = any(name not in ("fix", "temperature") for name, _ in self._model.calls)
        rounding = _OF_ITERATIONS if self.iterations and not has_forces else _ROUNDING
        return SmoothedStress(self.stress_3d, nodes, self._model.shear_moduli * strains, rounding)

    @cached_property
    def _errors(self) -> StressErrors:
        self._groups.require_supports("its estimates")
        self._groups.require_loads("its estimates")
        misfits = misfits_of(self._model, self._stress, self._deformation)
        return StressErrors(self._stress, misfits, self._places)

    @cached_property
    def _places(self) -> list[SingularPlace]:
        return [] if self._stress.is_zero else singular_places(self._model, with_slow=True)

    @cached_property
    def _survey(self) -> Survey:
        stress, errors = self._stress, self._errors
        places = [place for place in self._places if place.cause != SLOW]
        return Survey(stress, errors, stressed_places(places, stress, errors, self._reactions))

    @cached_property
    def _verdicts(self) -> Verdicts:
        """Those of this solve alone. On the way to an accuracy they are replaced by better ones."""
        return plain_verdicts(self._survey)

    @cached_property
    def _smooth_displacement(self) -> Function:
        return self._displacements.function()

    def _reactions(self) -> Reactions:
        self._groups.require_supports("its reactions")
        return Reactions(self._model, self._residual)

    def _deviator(self) -> Expression:
        return dev(self.stress_3d)

    def _energy_density(self) -> Expression:
        raise NotImplementedError

    @cached_property
    def _residual(self) -> Function:
        """The residual of the discrete equations of the displacement."""
        raise NotImplementedError


def _von_mises(deviator: Expression) -> Expression:
    return sqrt(3 * inner(deviator, deviator) / 2)
