"""Linear elasticity by the generalized weak Galerkin method. It does not lock."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from gwgform.algebra.calculus import div, grad
from gwgform.algebra.expression import Expression, Operand, as_expression
from gwgform.algebra.tensors import Identity, dev, dot, inner, outer, sym
from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble
from gwgform.assembly.conditions.dirichlet import normal_field
from gwgform.language.data import as_data
from gwgform.language.forms import Form, ds, ds_cell, dx
from gwgform.language.functions import Function, TestFunction, TrialFunction
from gwgform.language.geometry import FacetNormal, SpatialCoordinate
from gwgform.language.local_operators import LocalFunctions, local_project, local_solve
from gwgform.language.snapshot import Snapshot
from gwgform.language.weak_operators import default_correction, weak_div, weak_grad
from gwgform.mesh.shape.normals import on_flat_facets
from gwgform.models.accuracy.influence import Respond
from gwgform.models.accuracy.steps import to_accuracy
from gwgform.models.loads import LoadedBody
from gwgform.models.recording import recorded
from gwgform.models.solution import Solution
from gwgform.solvers.eigen.problem import eigensolve
from gwgform.solvers.linear.options import LinearKeywords
from gwgform.solvers.linear.problem import LinearProblem
from gwgform.solvers.linear.response import RespondingProblem
from gwgform.spaces.spaces import CellSpace, WeakSpace
from gwgform.verification.norms import errornorm

# Each step costs a solve, and is taken only while it halves the error of the rollers' friction.
_MOST_ROLLER_STEPS = 4


class Elasticity(LoadedBody):
    """Linear elasticity: -div sigma = f, with sigma = 2 mu eps(u) + lambda div u I.

    Add supports with `fix` and loads such as `traction`, and then call `solve`.

    Args:
        mesh: the body, in 2D or 3D.
        material: one `Material`, or a dictionary of them by cell group.
        plane: in 2D, "strain" or "stress", with forces per unit thickness; or "axisymmetric", with
            x as the radius, and forces on the whole ring.
        degree: k. The displacement is in P(k) in cells and in P(k - 1), at least P(1), on facets.
            By default k is 2. On a curved mesh it is 3, and k = 2 gets P(2) on facets too.
        interior, facet: other elements in place of those.
        stabiliser: rho in the term rho 2 mu / h <Q_b(u_0 - u_b), Q_b(v_0 - v_b)>.

    Example:
        A bar of length 1 under the stress 2 stretches by 2 / E.

        >>> bar = Elasticity(UnitSquareMesh(1, 1), Material(E=100, nu=0), degree=1)
        >>> bar.fix("left")
        >>> bar.traction("right", (2, 0))
        >>> print(evaluate(bar.solve().displacement, (1, 0.5))[0, 0].round(6))
        0.02
    """

    def _set_up(self, V: WeakSpace) -> tuple[WeakSpace, Expression]:
        if self.plane == "stress":
            self.lam = 2 * self.mu * self.lam / (2 * self.mu + self.lam)
        # The first is projected like the dilation; the second is as it was given.
        self.thermal_strain = self.given_thermal_strain = as_expression(0)
        return V, TestFunction(V)

    def frozen(self, snapshot: Snapshot) -> Self:
        twin = super().frozen(snapshot)
        twin.thermal_strain = snapshot.expression(self.thermal_strain)
        twin.given_thermal_strain = snapshot.expression(self.given_thermal_strain)
        twin.load = snapshot.form(self.load)
        if self.is_as_recorded:
            twin.recorded_state = twin.load, len(self.supports)
        return twin

    @recorded
    def temperature(self, change: Operand) -> None:
        """Add a change of temperature dT, which causes the strain expansion * dT * I.

        Raises:
            FormError: if a material has no expansion.
        """
        expansion = self._materials.field("expansion", "A temperature")
        given = expansion * as_data(change, (), False, "A temperature")
        strain = self._in_volume_space(given)
        self.given_thermal_strain += given
        self.thermal_strain += strain
        self.load += self._thermal_modulus() * strain * self.dilation(self._v) * self.weight * dx

    def solve(
        self,
        accuracy: float | None = None,
        probes: ArrayLike = (),
        **options: Unpack[LinearKeywords],
    ) -> ElasticSolution:
        """Solve for the displacement under the present supports and loads.

        Args:
            accuracy: a relative error such as 0.01. The mesh is bent onto its true shape, and
                refined and raised in degree until the finite hot spots and the probes meet it.
                Otherwise `accuracy_met` is False, and a warning says why. Ctrl-C ends the search
                in that way too. Each step is logged to the logger "gwgform", at the level INFO.
            probes: points (n, dim) at which the stress must meet that accuracy too.
            **options: those of `LinearProblem`.

        Returns:
            The solution, with its displacement, strain, stress, peak, energy and reactions.

        Raises:
            SolverError: if the body is free to move. The message names the motion.
        """
        if accuracy is None:
            return self._solved(options)[0]
        return to_accuracy(
            self, lambda model, defaults: model._solved(defaults | options), accuracy, probes
        )

    def _solved(self, options: LinearKeywords) -> tuple[ElasticSolution, Respond]:
        """Return the solution, and a function that solves for other loads with its matrix."""
        a = self.stiffness(TrialFunction(self.space), self._v)
        lagged = Function(self.space)
        tilt = self._roller_tilt(lagged)
        problem = RespondingProblem(a, self.load + (tilt or 0), self.supports, **options)
        with self.naming_free_motions():
            displacement = _fixed_point(problem, lagged) if tilt else problem.solve()
        solution = ElasticSolution(self.frozen(Snapshot()), displacement)
        solution.iterations = problem.iterations

        def respond(load: Form) -> ElasticSolution:
            unloaded = copy(self)
            unloaded.surface_loads = ()
            unloaded.thermal_strain = unloaded.given_thermal_strain = as_expression(0)
            return ElasticSolution(unloaded, problem.response_to(load))

        return solution, respond

    def thermal_misfit(self) -> Expression | None:
        """Return the stress that the projection of the thermal strain has lost at a free surface.

        A skin with the strain e has the stress E e / (1 - nu), and E e in plane stress.
        """
        if self.given_thermal_strain.is_plain_zero:
            return None
        modulus = 2 * self.mu * self._thermal_modulus() / (2 * self.mu + self.lam)
        return modulus * (self.given_thermal_strain - self.thermal_strain)

    def modes(
        self, count: int = 6, **options: Unpack[LinearKeywords]
    ) -> tuple[Array, list[Function]]:
        """Find the lowest natural frequencies omega / (2 pi), from K u = omega^2 M u.

        Args:
            count: how many are wanted.
            **options: those of `eigensolve`.

        Returns:
            The frequencies (count,) in cycles per unit time, and the mode shapes with unit mass.

        Raises:
            FormError: if a material has no density.
        """
        u, v = TrialFunction(self.space), self._v
        density = self._materials.field("density", "A natural frequency")
        mass = density * dot(u.interior, v.interior) * self.weight * dx
        squares, shapes = eigensolve(self.stiffness(u, v), mass, self.supports, count, **options)
        squares[: self.count_rigid_modes()] = 0  # in place of their rounding
        return np.sqrt(np.maximum(squares, 0)) / (2 * np.pi), shapes

    def stiffness(self, u: Expression, v: Expression) -> Form:
        strains = inner(sym(weak_grad(u)), sym(weak_grad(v)))
        if self.is_axisymmetric:
            strains += self.hoop_strain(u) * self.hoop_strain(v)
        energy = 2 * self.mu * strains + self.lam * self.dilation(u) * self.dilation(v)
        return energy * self.weight * dx + self._stabiliser(u, v)

    def stress(self, u: Expression) -> Expression:
        """Return sigma(u), in the plane for a 2D mesh."""
        return 2 * self.mu * sym(weak_grad(u)) + self.volume_stress(u) * Identity(self.mesh.dim)

    def volume_stress(self, u: Expression) -> Expression:
        """Return the scalar p in sigma(u) = 2 mu eps(u) + p I."""
        return self.lam * self.dilation(u) - self._thermal_modulus() * self.thermal_strain

    def dilation(self, u: Expression) -> Expression:
        """Return the weak divergence, projected so that non-polynomial spaces do not lock."""
        if not self.is_axisymmetric:
            return self._in_volume_space(weak_div(u))
        r, n = SpatialCoordinate(self.mesh)[0], FacetNormal(self.mesh)
        change, phi = LocalFunctions(CellSpace(self.mesh, default_correction(self.space)))
        inside = (r * div(u.interior) + u.interior[0]) * phi * dx
        flux = r * dot(u.facet - u.interior, n) * phi * ds_cell
        return local_solve(r * change * phi * dx == inside + flux)

    def _in_volume_space(self, scalar: Expression) -> Expression:
        return local_project(scalar, CellSpace(self.mesh, default_correction(self.space)))

    def _thermal_modulus(self) -> Expression:
        return 2 * self.mu + (2 if self.plane == "stress" else 3) * self.lam

    def _roller_tilt(self, u: Function) -> Form | None:
        """Return the work of sigma(u) (n - m) on flat facets of a face with the normal m.

        It is on that face that a roller has no friction; the facets, tilted against it, have some.
        """
        recovered = [support.smooth for support in self.supports if support.smooth]
        if (smooth := on_flat_facets(self.mesh, recovered)) is None:
            return None
        tilt = FacetNormal(self.mesh) - normal_field(self.mesh, smooth)
        return dot(dot(self.stress(u), tilt), self._v.facet) * self.weight * ds


def _fixed_point(problem: LinearProblem, lagged: Function) -> Function:
    """Solve again with the last solution in the load, for as long as the changes halve."""
    solutions, changes = [problem.solve()], [np.inf]
    while len(solutions) <= _MOST_ROLLER_STEPS:
        lagged.assign(solutions[-1])
        solutions.append(problem.solve())
        changes.append(errornorm(0, grad(solutions[-1] - lagged)))
        if changes[-1] >= changes[-2] / 2:
            return solutions[-3]
    return solutions[-1]


class ElasticSolution(Solution):
    """The energy density is sigma : eps / 2, without the thermal part of eps."""

    _model: Elasticity

    def __init__(self, model: Elasticity, displacement: Function) -> None:
        dim, volumetric = model.mesh.dim, model.volume_stress(displacement)
        # In 2D, either the strain or the stress has a component across the plane.
        embed, across = Identity(3)[:, :dim], (3 - dim) * outer((0, 0, 1), (0, 0, 1))
        strain = embed * sym(weak_grad(displacement)) * embed.T
        stress = embed * model.stress(displacement) * embed.T
        if model.plane == "stress":
            strain -= volumetric / (2 * model.mu) * across
        elif model.is_axisymmetric:
            hoop = model.hoop_strain(displacement)
            strain, stress = (
                strain + hoop * across,
                stress + (2 * model.mu * hoop + volumetric) * across,
            )
        else:
            stress += volumetric * across
        super().__init__(model, displacement, strain, stress)

    def _deviator(self) -> Expression:
        return 2 * self._model.mu * dev(self.strain_3d)  # without the rounding of the pressure

    def _energy_density(self) -> Expression:
        elastic_strain = self.strain_3d - self._model.thermal_strain * Identity(3)
        return inner(self.stress_3d, elastic_strain) / 2

    @cached_property
    def _residual(self) -> Function:
        self._groups.require_loads("its reactions")
        model, residual = self._model, Function(self._model.space)
        internal = model.stiffness(self.displacement, TestFunction(model.space))
        residual.vector = assemble(internal - model.load)
        return residual
