"""What the solid models share: the space of displacements, materials, supports and dead loads."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.algebra.tensors import dot
from gwgform.arrays import Array
from gwgform.assembly.dirichlet import DirichletBC
from gwgform.errors import FormError
from gwgform.language.constants import Constant
from gwgform.language.data import as_data
from gwgform.language.forms import Form, dS, ds, ds_cell, dx
from gwgform.language.geometry import CellDiameter, FacetNormal
from gwgform.language.weak_operators import weak_gap
from gwgform.mesh.mesh import Mesh
from gwgform.models.materials import Material, lame_fields
from gwgform.spaces.elements import Element, P
from gwgform.spaces.spaces import WeakSpace
from gwgform.verification.assumptions import warn_unless_convergent

# A mesh is as good as straight if its curvatures, times its size, are below about this.
_HARDLY_CURVED = 0.01


def _is_clearly_curved(mesh: Mesh) -> bool:
    if not mesh.curved_shape:
        return False
    cells = np.flatnonzero(mesh.cells.is_curved)
    curvatures = 8 * mesh.curved_shape.largest_bulges(cells) / mesh.cells.diameter[cells] ** 2
    return bool(curvatures.max() * mesh.cells.extent > _HARDLY_CURVED)


class Body:
    """See `Elasticity` for the arguments. `load` is the work of the loads on a test function."""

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
        V = WeakSpace(mesh, interior or P(degree), facet or P(facet_degree), (mesh.dim,))
        if interior or facet:
            warn_unless_convergent(V)
        self.mu: Expression
        self.lam: Expression
        self.mu, self.lam = lame_fields(mesh, material)
        self.space, self._v = self._set_up(V)
        self.supports: list[DirichletBC] = []
        self.load: Form = 0 * self._v.interior[0] * dx

    def fix(self, where: Any, value: Any = 0, direction: str | None = None) -> None:
        """Prescribe the displacement on facet groups; or only along "x", "y", "z" or "normal"."""
        axes = ["x", "y", "z"][: self.mesh.dim]
        if direction not in (None, "normal", *axes):
            raise FormError(f"The direction is one of {[*axes, 'normal']}, not {direction!r}.")
        part = self.space.sub(axes.index(direction)) if direction in axes else self.space
        normal = FacetNormal(self.mesh) if direction == "normal" else None
        self.supports.append(DirichletBC(part, self._prescribed(value), where, direction=normal))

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
        inward = -as_data(pressure, (), True, "A pressure") * self._area_vector()
        self.load += dot(inward, self._v.facet) * ds(where)

    def body_force(self, force: Any, where: Any = None) -> None:
        """Add a force per unit volume, everywhere or on cell groups."""
        self.load += dot(self._vector(force, "A body force"), self._v.interior) * dx(where)

    def facets(self, where: Any) -> Any:
        """The measure that takes each facet of the groups once, inside the body or outside."""
        outside, inside = self._count_facets(where)
        return ds(where) if not inside else ds(where) + dS(where) if outside else dS(where)

    def _count_facets(self, where: Any) -> Array:
        """How many facets of the groups are on the boundary, and how many inside."""
        return self.mesh.from_whole(
            lambda whole: np.bincount(~whole.on_boundary[whole.facet_mask(where)], minlength=2)
        )

    def _set_up(self, V: WeakSpace) -> tuple[WeakSpace, Any]:
        """The space of displacements as a part of the model's, and their test function."""
        raise NotImplementedError

    def _prescribed(self, displacement: Any) -> Any:
        return displacement

    def _area_vector(self) -> Expression:
        """The normal times the area on which a pressure acts, for each unit of area at rest."""
        return FacetNormal(self.mesh)

    def _stabiliser(self, u: Any, v: Any, factor: Any = 1) -> Form:
        stiffness = factor * self._rho * 2 * self.mu / CellDiameter(self.mesh)
        return stiffness * dot(weak_gap(u), weak_gap(v)) * ds_cell

    def _vector(self, value: Any, user: str) -> Expression:
        return as_data(value, (self.mesh.dim,), False, user)
