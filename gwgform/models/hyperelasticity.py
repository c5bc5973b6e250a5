"""Large strains of a hyperelastic body. It does not lock, whatever the energy.

Each cell has its own logarithmic volume ratio theta and mean Kirchhoff stress p. The energy sees
the deformation F scaled to that volume, and p ties theta to ln det F (Simo, Taylor and Pister).

A pressure of a third of mu can buckle single cells against their facets. So between solves, the
stabiliser is stiffened by 1 + (10 p / mu)^2, in the root mean square over the body.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn, Unpack

import numpy as np

from gwgform.algebra.elementary import exp, ln
from gwgform.algebra.expression import Expression, Operand, as_expression
from gwgform.algebra.tensors import Identity, cofac, det, inner, outer
from gwgform.assembly.assemble import assemble
from gwgform.assembly.projection import project
from gwgform.errors import FormError, SolverError
from gwgform.language.constants import Constant
from gwgform.language.derivative import derivative
from gwgform.language.diff import diff, variable
from gwgform.language.forms import Form, dx
from gwgform.language.functions import Function, TestFunctions
from gwgform.language.geometry import FacetNormal
from gwgform.language.snapshot import Snapshot
from gwgform.language.weak_operators import default_correction, weak_grad
from gwgform.mesh.mesh import Mesh
from gwgform.models.loads import LoadedBody
from gwgform.models.materials import Material, MaterialsByGroup
from gwgform.models.peaks.misfits import Deformation
from gwgform.models.solution import Solution
from gwgform.progress import Progress
from gwgform.solvers.linear.diagnosis import Singular
from gwgform.solvers.linear.options import NonlinearKeywords
from gwgform.solvers.nonlinear.newton import Diverged
from gwgform.solvers.nonlinear.problem import NonlinearProblem
from gwgform.spaces.elements import P
from gwgform.spaces.spaces import CellSpace, MixedSpace, WeakSpace

Energy = Callable[[Expression, Expression, Expression], Operand]

# A load step is halved if it takes more iterations than the first, and doubled after the second.
_MOST_ITERATIONS, _FEW_ITERATIONS = 12, 5
# Steps below the first share of the load mean a limit point. For the second, see `_set_level`.
_SMALLEST_STEP, _SOFTENING = 1e-3, 0.1
# A stabiliser stiffer than the first factor would lock. Each adjustment of it costs a solve, so a
# load step makes at most the second number.
_MOST_STIFFENING, _MOST_ADJUSTMENTS = 1000, 4
# Load steps that sum to within this of 1 reach the whole load, so that rounding adds no step.
_ROUNDING = 1e-9


def neo_hooke(F: Expression, mu: Expression, lam: Expression) -> Expression:
    """Return mu / 2 (F : F - 3) - mu ln J + lambda / 2 (ln J)^2."""
    log_J = ln(det(F))
    return mu / 2 * (inner(F, F) - 3) - mu * log_J + lam / 2 * log_J**2


class Hyperelasticity(LoadedBody):
    """Large strains: -Div P = f, with the first Piola stress P = d psi / dF and F = I + grad u.

    The supports, loads and results are those of `Elasticity`. A pressure follows the surface.
    Other loads keep their size and direction, and are per unit area or volume at rest.

    Args:
        mesh: the body at rest.
        material: one `Material`, or a dictionary of them by cell group.
        energy: psi(F, mu, lam) per unit volume at rest, for F of shape (3, 3). The default is
            neo-Hookean: mu / 2 (F : F - 3) - mu ln J + lambda / 2 (ln J)^2, with J = det F.
        **options: `plane`, `degree`, `interior`, `facet` and `stabiliser`, as for `Elasticity`.

    Example:
        For lambda = 0, the traction mu (s - 1 / s) stretches a bar by the factor s, here 2.

        >>> bar = Hyperelasticity(UnitSquareMesh(1, 1), Material(mu=1, lam=0), degree=1)
        >>> bar.fix("left")
        >>> bar.traction("right", (1.5, 0))
        >>> print(evaluate(bar.solve().displacement, (1, 0.5))[0, 0].round(6))
        1.0
    """

    def __init__(
        self,
        mesh: Mesh,
        material: Material | MaterialsByGroup,
        energy: Energy | None = None,
        **options: Any,
    ) -> None:
        self._energy, self._level = energy or neo_hooke, Constant(1, "load")
        super().__init__(mesh, material, **options)

    def _set_up(self, V: WeakSpace) -> tuple[WeakSpace, Expression]:
        scalars = CellSpace(self.mesh, default_correction(V))
        W = MixedSpace(V, *[scalars] * (3 if self.plane == "stress" else 2))
        self._state, self._stiffening = Function(W), Constant(1)
        self._present_lam, self._is_displaced = project(self.lam, CellSpace(self.mesh, P(0))), False
        return V.placed(W, 0), TestFunctions(W)[0]

    def solve(self, steps: int = 1, **options: Unpack[NonlinearKeywords]) -> HyperelasticSolution:
        """Load the body from rest by Newton's method, and halve each load step that fails.

        Args:
            steps: the least number of load steps.
            **options: those of `NonlinearProblem`.

        Returns:
            The solution, with Cauchy's stress, Green's strain and the `deformation_gradient`.

        Raises:
            SolverError: if the body is free to move, or if no further step converges. In the latter
                case it has the share of the `load` that was reached, and the `solution` there.
        """
        given: dict[str, Any] = {"max_iterations": _MOST_ITERATIONS, **options}
        if given.pop("accuracy", None) is not None:
            raise FormError("An accuracy is for small strains only. Raise the degree, and compare.")
        if not steps >= 1:
            raise FormError(f"steps is the least number of load steps, not {steps!r}.")
        problem = NonlinearProblem(self.residual(), self._state, self.supports, **given)
        self._state.assign(0)
        self._stiffening.assign(1)
        reached, step, has_failed, self._iterations = 0.0, 1 / steps, False, 0
        with Progress() as progress:
            while reached < 1:
                target = 1.0 if reached + step > 1 - _ROUNDING else reached + step
                progress.update(reached, f"load {target:.0%}", target)
                try:
                    self._step(problem, reached, target)
                except Diverged as failure:
                    step, has_failed = (target - reached) / 2, True
                    is_at_rest = not reached and not failure.residuals
                    if is_at_rest and isinstance(failure.__cause__, Singular):
                        with self.naming_free_motions():
                            raise failure.__cause__ from None
                    if step < _SMALLEST_STEP:
                        raise self._stopped(failure, reached) from None
                else:
                    if problem.iterations <= _FEW_ITERATIONS and not has_failed:
                        step = min(2 * step, 1 / steps)
                    reached, has_failed = target, False
        solution = HyperelasticSolution(self, 1)
        solution.iterations = self._iterations
        return solution

    def temperature(self, change: Operand) -> NoReturn:
        raise FormError("Thermal strain is for small strains only. Use Elasticity.")

    def modes(self, count: int = 6) -> NoReturn:
        raise FormError("Natural frequencies are for small strains only. Use Elasticity.")

    def _step(self, problem: NonlinearProblem, reached: float, target: float) -> None:
        """Go from one share of the load to another; or raise, and stay."""
        start, stiffening = self._state.copy(), float(self._stiffening)
        self._set_level(target)
        if reached:
            self._stiffening.assign(self._needed_stiffening(min(target / reached, 2)))
        ratio = 1.0
        try:
            for _ in range(_MOST_ADJUSTMENTS):
                self._stiffening.assign(ratio * float(self._stiffening))
                try:
                    problem.solve()
                finally:
                    self._iterations += problem.iterations
                ratio = self._needed_stiffening(1) / float(self._stiffening)
                if ratio < 2 and (ratio > 0.5 or target < 1):
                    break
        except Diverged:
            self._state.assign(start)
            self._stiffening.assign(stiffening)
            raise

    def _set_level(self, level: float) -> None:
        """Apply this share of the loads and of the prescribed displacements.

        A share of a prescribed displacement may change the volume where the whole does not. So if
        there is one, a lambda above 100 mu is softened, and reaches its value only at the end.
        """
        self._level.assign(level)
        mu, lam = (project(field, self._present_lam.space).vector for field in (self.mu, self.lam))
        softening = _SOFTENING * (1 - level) * self._is_displaced
        self._present_lam.vector = lam / (1 + softening * np.maximum(lam / mu - 100, 0))

    def _needed_stiffening(self, growth: float) -> float:
        """Return the stabiliser's factor for the present pressure times `growth`."""
        powers = assemble((10 * self._state.sub(2) / self.mu) ** 4 * dx)
        mean_square = abs(powers / assemble(1 * dx(self.mesh))) ** 0.5
        return min(1 + growth**2 * mean_square, _MOST_STIFFENING)

    def residual(self) -> Form:
        """Return the derivative of the stored energy, less the work of the loads."""
        state, u = self._state, self._state.sub(0)
        measure = dx(
            degree=2 * max(block.basis.family.degree for block in self.space.interior.blocks)
        )
        density = self.density(self.deformation(state), state, self._present_lam)
        stored = density * self.weight * measure + self._stabiliser(u, u, self._stiffening / 2)
        return derivative(stored, state) - self._level * self.load

    def deformation(self, state: Function) -> Expression:
        """Return F (3, 3). In plane stress, the last unknown is the log of the stretch across."""
        embed = Identity(3)[:, : self.mesh.dim]
        F = Identity(3) + embed * weak_grad(state.sub(0)) * embed.T
        if self.plane == "stress":
            F += (exp(state.sub(3)) - 1) * outer((0, 0, 1), (0, 0, 1))
        elif self.is_axisymmetric:
            F += self.hoop_strain(state.sub(0)) * outer((0, 0, 1), (0, 0, 1))
        return variable(F)

    def density(self, F: Expression, state: Function, lam: Function) -> Expression:
        theta, p = state.sub(1), state.sub(2)
        excess = variable(ln(det(F)) - theta)
        energy = as_expression(self._energy(variable(exp(-excess / 3) * F), self.mu, lam))
        if energy.shape:
            raise FormError(f"energy(F, mu, lam) must be a scalar, not of shape {energy.shape}.")
        return energy + p * excess

    def _prescribed(self, displacement: Operand) -> Operand:
        is_zero = not isinstance(displacement, np.ndarray) and all(
            entry.is_zero for entry in as_expression(displacement).entries.flat
        )
        self._is_displaced |= not is_zero
        return displacement if is_zero else self._level * displacement

    def _area_vector(self) -> Expression:
        dim = self.mesh.dim
        return cofac(self.deformation(self._state))[:dim, :dim] * FacetNormal(self.mesh)

    def _stopped(self, failure: Diverged, reached: float) -> SolverError:
        error: Any = Diverged(
            f"The load reached is {reached:.1%}, and no step beyond it converges. The body may "
            "buckle or burst there, or a cell turn inside out: lower the load, or refine the mesh "
            f"where it is squeezed. In the last step: {failure.cause}"
        )
        error.residuals, error.load = failure.residuals, reached
        error.solution = HyperelasticSolution(self, reached)
        return error


class HyperelasticSolution(Solution):
    """`stress` is Cauchy's and `strain` Green's, at the points of the body at rest."""

    def __init__(self, model: Hyperelasticity, level: float) -> None:
        model._set_level(level)
        state, residual = model._state.copy(), Function(model._state.space)
        residual.vector = assemble(model.residual())
        F = self.deformation_gradient = model.deformation(state)
        snapshot = Snapshot(unchanging=[state.field])
        self._density = snapshot.expression(model.density(F, state, model._present_lam))
        stress = variable(diff(self._density, F) * F.T / det(F))
        strain = (F.T * F - Identity(3)) / 2
        super().__init__(model.frozen(snapshot), state.sub(0).copy(), strain, stress)
        self._residual, self._change_of_arms = residual.sub(0), self.displacement
        dim = model.mesh.dim
        self._deformation = Deformation(cofac(F)[:dim, :dim], level)

    def _energy_density(self) -> Expression:
        return self._density
