"""Linear elasticity by the generalized weak Galerkin method. It does not lock."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwgform.algebra.calculus import grad
from gwgform.algebra.expression import Expression
from gwgform.algebra.tensors import Identity, dev, dot, inner, outer, sym
from gwgform.assembly.assemble import assemble
from gwgform.assembly.dirichlet import normal_field
from gwgform.language.forms import Form, ds, dx
from gwgform.language.functions import Function, TestFunction, TrialFunction
from gwgform.language.geometry import FacetNormal
from gwgform.language.local_operators import local_project
from gwgform.language.weak_operators import default_correction, weak_div, weak_grad
from gwgform.mesh.normals import on_flat_facets
from gwgform.models.body import Body
from gwgform.models.solution import Solution
from gwgform.solvers.problem import LinearProblem
from gwgform.spaces.spaces import CellSpace, WeakSpace
from gwgform.verification.norms import errornorm

_MOST_ROLLER_STEPS = 4


class Elasticity(Body):
    """-div sigma = f with sigma = 2 mu eps + lambda div u I. Add supports and loads, then solve.

    Args:
        material: one `Material`, or a dictionary of them by cell group.
        plane: "strain" or "stress", in 2D. Forces are then per unit thickness.
        degree: k. The displacement is in P(k) in cells and in P(k - 1), at least P(1), on facets.
            By default k is 2. On a curved mesh it is 3, and k = 2 gets P(2) on facets too.
        interior, facet: other elements in place of those.
        stabiliser: rho in the term rho 2 mu / h <Q_b(u_0 - u_b), Q_b(v_0 - v_b)>.
    """

    def _set_up(self, V: WeakSpace) -> tuple[WeakSpace, Any]:
        if self.plane == "stress":
            self.lam = 2 * self.mu * self.lam / (2 * self.mu + self.lam)
        return V, TestFunction(V)

    def solve(self, **options: Any) -> ElasticSolution:
        """The solution. The options are those of `LinearProblem`."""
        a = self.stiffness(TrialFunction(self.space), self._v)
        lagged = Function(self.space)
        tilt = self._roller_tilt(lagged)
        problem = LinearProblem(a, self.load + (tilt or 0), self.supports, **options)
        solution = ElasticSolution(self, _fixed_point(problem, lagged) if tilt else problem.solve())
        solution.iterations = problem.iterations
        return solution

    def stiffness(self, u: Any, v: Any) -> Form:
        strain_energy = 2 * self.mu * inner(sym(weak_grad(u)), sym(weak_grad(v)))
        volume_energy = self.lam * self.dilation(u) * self.dilation(v)
        return (strain_energy + volume_energy) * dx + self._stabiliser(u, v)

    def stress(self, u: Any) -> Expression:
        """sigma(u), in the plane for a 2D mesh."""
        volumetric = self.lam * self.dilation(u)
        return 2 * self.mu * sym(weak_grad(u)) + volumetric * Identity(self.mesh.dim)

    def dilation(self, u: Any) -> Expression:
        """The weak divergence, projected so that non-polynomial spaces do not lock either."""
        return local_project(weak_div(u), CellSpace(self.mesh, default_correction(self.space)))

    def _roller_tilt(self, u: Function) -> Form | None:
        """The work of sigma(u) (n - m) on flat facets that stand in for a face with the normal m.

        It is on that face that a roller has no friction; the facets, tilted against it, have some.
        """
        recovered = [support.smooth for support in self.supports if support.smooth]
        if (smooth := on_flat_facets(self.mesh, recovered)) is None:
            return None
        tilt = FacetNormal(self.mesh) - normal_field(self.mesh, smooth)
        return dot(dot(self.stress(u), tilt), self._v.facet) * ds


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
    """The energy density is sigma : eps / 2."""

    _model: Elasticity

    def __init__(self, model: Elasticity, displacement: Function) -> None:
        dim, volumetric = model.mesh.dim, model.lam * model.dilation(displacement)
        # In 2D, either the strain or the stress has a component across the plane.
        embed, across = Identity(3)[:, :dim], (3 - dim) * outer((0, 0, 1), (0, 0, 1))
        strain = embed * sym(weak_grad(displacement)) * embed.T
        stress = embed * model.stress(displacement) * embed.T
        if model.plane == "stress":
            strain -= volumetric / (2 * model.mu) * across
        else:
            stress += volumetric * across
        super().__init__(model, displacement, strain, stress)

    def _deviator(self) -> Expression:
        return 2 * self._model.mu * dev(self.strain_3d)  # without the rounding of the pressure

    def _energy_density(self) -> Expression:
        return inner(self.stress, self.strain) / 2

    def _residual(self) -> Function:
        model, residual = self._model, Function(self._model.space)
        internal = model.stiffness(self.displacement, TestFunction(model.space))
        residual.vector = assemble(internal - self._load)
        return residual
