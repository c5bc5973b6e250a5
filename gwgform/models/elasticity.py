"""Linear elasticity by the generalized weak Galerkin method. It does not lock."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gwgform.algebra.calculus import grad
from gwgform.algebra.elementary import sqrt
from gwgform.algebra.expression import Expression
from gwgform.algebra.tensors import Identity, dev, dot, inner, outer, sym
from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble
from gwgform.assembly.dirichlet import DirichletBC, normal_field
from gwgform.errors import FormError
from gwgform.io.writers.write import write_fields
from gwgform.language.constants import Constant
from gwgform.language.data import as_data
from gwgform.language.forms import Form, dS, ds, ds_cell, dx
from gwgform.language.functions import Function, TestFunction, TrialFunction
from gwgform.language.geometry import CellDiameter, FacetArea, FacetNormal
from gwgform.language.local_operators import local_project
from gwgform.language.weak_operators import default_correction, weak_div, weak_gap, weak_grad
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.normals import on_flat_facets
from gwgform.models.materials import Material, lame_fields
from gwgform.solvers.problem import LinearProblem, solve
from gwgform.spaces.elements import Element, P
from gwgform.spaces.spaces import CellSpace, WeakSpace
from gwgform.verification.assumptions import warn_unless_convergent
from gwgform.verification.norms import errornorm

# A mesh is as good as straight if its curvatures, times its size, are below about this.
_HARDLY_CURVED = 0.01
_MOST_ROLLER_STEPS = 4


def _is_clearly_curved(mesh: Mesh) -> bool:
    if not mesh.curved_shape:
        return False
    cells = np.flatnonzero(mesh.cells.is_curved)
    curvatures = 8 * mesh.curved_shape.largest_bulges(cells) / mesh.cells.diameter[cells] ** 2
    return bool(curvatures.max() * mesh.cells.extent > _HARDLY_CURVED)


class Elasticity:
    """-div sigma = f with sigma = 2 mu eps + lambda div u I. Add supports and loads, then solve.

    Args:
        material: one `Material`, or a dictionary of them by cell group.
        plane: "strain" or "stress", in 2D. Forces are then per unit thickness.
        degree: k. The displacement is in P(k) in cells and in P(k - 1), at least P(1), on facets.
            By default k is 2. On a curved mesh it is 3, and k = 2 gets P(2) on facets too.
        interior, facet: other elements in place of those.
        stabiliser: rho in the term rho 2 mu / h <Q_b(u_0 - u_b), Q_b(v_0 - v_b)>.
    """

    def __init__(
        self,
        mesh: Mesh,
        material: Material | Mapping[Any, Material],
        *,
        plane: str = "strain",
        degree: int | None = None,
        interior: Element | None = None,
        facet: Element | None = None,
        stabiliser: float = 16.0,
    ) -> None:
        if plane not in ("strain", "stress") or (plane == "stress" and mesh.dim == 3):
            raise FormError(
                f"plane is 'strain' or, on a 2D mesh, 'stress'; not {plane!r} in {mesh.dim}D."
            )
        is_curved = mesh.from_whole(_is_clearly_curved)
        degree = (3 if is_curved else 2) if degree is None else degree
        if degree < 1 or not stabiliser > 0:
            raise FormError("The degree must be at least 1, and the stabiliser positive.")
        self.mesh, self.plane, self._rho = mesh, plane, Constant(stabiliser)
        # Linear facets miss how the stress turns in a thin curved wall, which then bends.
        facet_degree = 2 if is_curved and degree == 2 else max(degree - 1, 1)
        self.space = WeakSpace(mesh, interior or P(degree), facet or P(facet_degree), (mesh.dim,))
        if interior or facet:
            warn_unless_convergent(self.space)
        self.mu, lam = lame_fields(mesh, material)
        self.lam = 2 * self.mu * lam / (2 * self.mu + lam) if plane == "stress" else lam
        self.supports: list[DirichletBC] = []
        self._v = TestFunction(self.space)
        self.load: Form = 0 * self._v.interior[0] * dx

    def fix(self, where: Any, value: Any = 0, direction: str | None = None) -> None:
        """Prescribe the displacement on facet groups; or only along "x", "y", "z" or "normal"."""
        axes = ["x", "y", "z"][: self.mesh.dim]
        if direction not in (None, "normal", *axes):
            raise FormError(f"The direction is one of {[*axes, 'normal']}, not {direction!r}.")
        part = self.space.sub(axes.index(direction)) if direction in axes else self.space
        normal = FacetNormal(self.mesh) if direction == "normal" else None
        self.supports.append(DirichletBC(part, value, where, direction=normal))

    def traction(self, where: Any, force: Any) -> None:
        """Add a force per unit area on facet groups."""
        self.load += dot(self._vector(force, "A traction"), self._v.facet) * self.facets(where)

    def pressure(self, where: Any, pressure: Any) -> None:
        """Add a pressure on the boundary; a positive one pushes into the body."""
        if inner_facets := self._count_facets(where)[1]:
            raise FormError(
                f"{inner_facets} facets of the group {where!r} are inside the body, where a "
                "pressure has no side to push from. Use a traction, or a group on the boundary."
            )
        inward = -as_data(pressure, (), True, "A pressure") * FacetNormal(self.mesh)
        self.load += dot(inward, self._v.facet) * ds(where)

    def body_force(self, force: Any, where: Any = None) -> None:
        """Add a force per unit volume, everywhere or on cell groups."""
        self.load += dot(self._vector(force, "A body force"), self._v.interior) * dx(where)

    def solve(self, **options: Any) -> ElasticSolution:
        """The solution. The options are those of `LinearProblem`."""
        a = self.stiffness(TrialFunction(self.space), self._v)
        lagged = Function(self.space)
        if (tilt := self._roller_tilt(lagged)) is None:
            return ElasticSolution(self, solve(a == self.load, bcs=self.supports, **options))
        problem = LinearProblem(a, self.load + tilt, self.supports, **options)
        return ElasticSolution(self, _fixed_point(problem, lagged))

    def stiffness(self, u: Any, v: Any) -> Form:
        strain_energy = 2 * self.mu * inner(sym(weak_grad(u)), sym(weak_grad(v)))
        volume_energy = self.lam * self.dilation(u) * self.dilation(v)
        gap_energy = (
            self._rho * 2 * self.mu / CellDiameter(self.mesh) * dot(weak_gap(u), weak_gap(v))
        )
        return (strain_energy + volume_energy) * dx + gap_energy * ds_cell

    def stress(self, u: Any) -> Expression:
        """sigma(u), in the plane for a 2D mesh."""
        volumetric = self.lam * self.dilation(u)
        return 2 * self.mu * sym(weak_grad(u)) + volumetric * Identity(self.mesh.dim)

    def dilation(self, u: Any) -> Expression:
        """The weak divergence, projected so that non-polynomial spaces do not lock either."""
        return local_project(weak_div(u), CellSpace(self.mesh, default_correction(self.space)))

    def facets(self, where: Any) -> Any:
        """The measure that takes each facet of the groups once, inside the body or outside."""
        outside, inside = self._count_facets(where)
        return ds(where) if not inside else ds(where) + dS(where) if outside else dS(where)

    def _count_facets(self, where: Any) -> Array:
        """How many facets of the groups are on the boundary, and how many inside."""
        return self.mesh.from_whole(
            lambda whole: np.bincount(~whole.on_boundary[whole.facet_mask(where)], minlength=2)
        )

    def _roller_tilt(self, u: Function) -> Form | None:
        """The work of sigma(u) (n - m) on flat facets that stand in for a face with the normal m.

        It is on that face that a roller has no friction; the facets, tilted against it, have some.
        """
        recovered = [support.smooth for support in self.supports if support.smooth]
        if (smooth := on_flat_facets(self.mesh, recovered)) is None:
            return None
        tilt = FacetNormal(self.mesh) - normal_field(self.mesh, smooth)
        return dot(dot(self.stress(u), tilt), self._v.facet) * ds

    def _vector(self, value: Any, user: str) -> Expression:
        return as_data(value, (self.mesh.dim,), False, user)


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


class ElasticSolution:
    """`displacement`, `strain`, `stress` and `von_mises` serve in `evaluate`, `plot` and forms."""

    def __init__(self, model: Elasticity, displacement: Function) -> None:
        self._model, self._load, self.displacement = model, model.load, displacement
        d, mu, volumetric = model.mesh.dim, model.mu, model.lam * model.dilation(displacement)
        self.strain = sym(weak_grad(displacement))
        self.stress = model.stress(displacement)

        # In 2D, either the strain or the stress has a component across the plane.
        embed, across = Identity(3)[:, :d], (3 - d) * outer((0, 0, 1), (0, 0, 1))
        self._strain_3d, self._stress_3d = (embed * t * embed.T for t in (self.strain, self.stress))
        if model.plane == "stress":
            self._strain_3d -= volumetric / (2 * mu) * across
        else:
            self._stress_3d += volumetric * across
        shear = 2 * mu * dev(self._strain_3d)
        self.von_mises = sqrt(3 * inner(shear, shear) / 2)

    def energy(self, where: Any = None) -> float:
        """The strain energy, 1/2 of the integral of sigma : eps, of the body or of cell groups."""
        return assemble(inner(self.stress, self.strain) / 2 * dx(where))

    def reaction(self, where: Any) -> Array:
        """The force (dim,) that the supports of the facet groups exert on the body."""
        return np.array(
            [assemble(part * self._model.facets(where)) for part in self._support_traction]
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write all four fields to a .vtu file, with the tensors of 3D."""
        write_fields(
            path,
            displacement=self.displacement,
            strain=self._strain_3d,
            stress=self._stress_3d,
            von_mises=self.von_mises,
        )

    @cached_property
    def _support_traction(self) -> Expression:
        """What the discrete equations leave over on facets; so it balances the loads exactly."""
        space, residual = self._model.space, Function(self._model.space)
        residual.vector = assemble(
            self._model.stiffness(self.displacement, TestFunction(space)) - self._load
        )
        return residual.facet / FacetArea(space.mesh)
