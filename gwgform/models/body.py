"""The discretisation that the solid models share: the displacements and their stabiliser."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Self

import numpy as np

from gwgform.algebra.expression import Expression, Operand, as_expression
from gwgform.algebra.tensors import dot
from gwgform.arrays import Array
from gwgform.assembly.projection import cell_function
from gwgform.errors import FormError
from gwgform.language.constants import Constant
from gwgform.language.forms import Form, ds_cell, dx
from gwgform.language.geometry import CellDiameter, SpatialCoordinate
from gwgform.language.local_operators import LocalFunctions, local_project, local_solve
from gwgform.language.snapshot import Snapshot
from gwgform.language.weak_operators import weak_gap
from gwgform.mesh.mesh import Mesh
from gwgform.models.carrying import carried
from gwgform.models.free_motions import count_free_motions, refuse_free_motions
from gwgform.models.materials import Material, Materials, MaterialsByGroup
from gwgform.models.narrow_supports import grips
from gwgform.models.picking import pass_on_faces
from gwgform.models.recording import Recording, recorded
from gwgform.models.supports import (
    Place,
    supports_at,
    supports_on_axis,
)
from gwgform.solvers.linear.diagnosis import Singular
from gwgform.spaces.elements import Element, P
from gwgform.spaces.spaces import CellSpace, WeakSpace
from gwgform.verification.assumptions import warn_unless_convergent

# A mesh is as good as straight if its curvatures, times its size, are below about this.
_HARDLY_CURVED = 0.01


def _is_clearly_curved(mesh: Mesh) -> bool:
    if not mesh.curved_shape:
        return False
    cells = np.flatnonzero(mesh.cells.is_curved)
    curvatures = 8 * mesh.curved_shape.largest_bulges(cells) / mesh.cells.diameter[cells] ** 2
    return bool(curvatures.max() * mesh.cells.extent > _HARDLY_CURVED)


class Body(Recording):
    """A solid on a mesh, with its materials and supports. `Elasticity` documents the arguments.

    Attributes:
        space: the weak space of the displacements.
        weight: the factor of every integrand: 2 pi r for a body of revolution, and else 1.
        held: the supports, whose Dirichlet conditions are in `supports`.
        regions: the number of each cell's material, (cells,).
    """

    def __init__(
        self,
        mesh: Mesh,
        material: Material | MaterialsByGroup,
        *,
        plane: str = "strain",
        degree: int | None = None,
        interior: Element | None = None,
        facet: Element | None = None,
        stabiliser: float = 16.0,
    ) -> None:
        if plane not in (("strain", "stress", "axisymmetric") if mesh.dim == 2 else ("strain",)):
            raise FormError(
                f"plane is 'strain' or, on a 2D mesh, 'stress' or 'axisymmetric'; not {plane!r} in "
                f"{mesh.dim}D."
            )
        self.is_axisymmetric = plane == "axisymmetric"
        self._degrees_by_cell: dict[str, Array] = {
            name: np.asarray(degrees)
            for name, element in (("interior", interior), ("facet", facet))
            if isinstance(element, P) and isinstance(degrees := element.degree, np.ndarray)
        }
        self.has_own_elements = bool(interior or facet)
        self.weight = 2 * np.pi * SpatialCoordinate(mesh)[0] if self.is_axisymmetric else 1
        is_curved = mesh.from_whole(_is_clearly_curved)
        degree = (3 if is_curved else 2) if degree is None else degree
        if np.ndim(degree):
            raise FormError("The degree is one number. For one by cell, give interior=P(degrees).")
        if degree < 1 or not stabiliser > 0:
            raise FormError("The degree must be at least 1, and the stabiliser positive.")
        self.mesh, self.plane, self._rho = mesh, plane, Constant(stabiliser)
        # Linear facets miss how the stress turns in a thin curved wall, which then bends.
        facet_degree = 2 if is_curved and degree == 2 else max(degree - 1, 1)
        V = WeakSpace(mesh, interior or P(degree), facet or P(facet_degree), (mesh.dim,))
        if interior or facet:
            warn_unless_convergent(V)
        self.degree = max(int(np.max(interior.degree)), 1) if isinstance(interior, P) else degree
        self._materials = Materials(mesh, material)
        self.mu: Expression = self._materials.field("mu")
        self.lam: Expression = self._materials.field("lam")
        self.regions, self.shear_moduli = self._materials.regions, self._materials.values("mu")
        self.space, self._v = self._set_up(V)
        self.held = supports_on_axis(self.space) if self.is_axisymmetric else []
        alike = partial(
            type(self),
            material=material,
            plane=plane,
            interior=interior,
            facet=facet,
            stabiliser=stabiliser,
        )
        conditions = [support.condition for support in self.held]
        super().__init__(alike, 0 * self._v.interior[0] * dx, conditions)

    def frozen(self, snapshot: Snapshot) -> Self:
        """Return a copy for a solution to keep, which later changes of the model do not reach."""
        twin = copy(self)
        twin.supports = list(self.supports)
        twin.mu, twin.lam = snapshot.expression(self.mu), snapshot.expression(self.lam)
        twin.held = [
            support._replace(value=snapshot.expression(as_expression(support.value).facet))
            for support in self.held
        ]
        return twin

    def remade(self, mesh: Mesh, degree: int) -> Self:
        """Return the same model at another degree: on its mesh, a bent copy or a refinement."""
        pass_on_faces(self.mesh, mesh)
        if mesh is self.mesh:
            return self.repeated(mesh, degree)
        is_child = mesh.origin is not None and mesh.origin[0]() is self.mesh
        if not is_child and mesh.num_cells != self.mesh.num_cells:
            return self.repeated(mesh, degree)
        parents = mesh.origin[1] if mesh.origin and is_child else np.arange(mesh.num_cells)
        elements = {name: P(degrees[parents]) for name, degrees in self._degrees_by_cell.items()}
        return self.repeated(mesh, degree, partial(carried, self.mesh, mesh, parents), **elements)

    @recorded
    def fix(self, where: Place, value: Operand = 0, direction: str | None = None) -> None:
        """Prescribe the displacement: u = value, or u . d = value for one direction d.

        Args:
            where: groups of facets, lines or points; or a point on some facet, given in floats.
                A condition such as "x < 1e-6", as text or in sympy, stands for the boundary facets
                whose vertices all meet it.
            value: a vector (dim,), or a scalar if there is a direction.
            direction: "x", "y", "z", or "normal" for a roller. By default all are held.

        Raises:
            MeshError: if a group does not exist, a condition takes no facet, or a point is on none.
        """
        supports = supports_at(self.space, where, self._prescribed(value), direction)
        self.held += supports
        self.supports += [support.condition for support in supports]

    def hoop_strain(self, u: Expression) -> Expression:
        """Return u_r / r, projected with the weight r so that it is finite on the axis."""
        strain, phi = LocalFunctions(CellSpace(self.mesh, P(self.degree - 1)))
        radius = SpatialCoordinate(self.mesh)[0]
        return local_solve(radius * strain * phi * dx == u.interior[0] * phi * dx)

    def count_rigid_modes(self) -> int:
        """Return how many rigid motions are free, and so have the natural frequency 0.

        None is counted if `supports` was changed directly, or if the mesh is split.
        """
        if self.mesh.part.is_split or self.supports != [each.condition for each in self.held]:
            return 0
        return count_free_motions(self.mesh, self.held, self.is_axisymmetric)

    @contextmanager
    def naming_free_motions(self) -> Iterator[None]:
        try:
            yield
        except Singular:
            if not self.mesh.part.is_split:
                refuse_free_motions(self.mesh, self.held, self.is_axisymmetric)
            raise

    def _set_up(self, V: WeakSpace) -> tuple[WeakSpace, Expression]:
        """Return the space of displacements, as a part of the model's, and its test function."""
        raise NotImplementedError

    def _prescribed(self, displacement: Operand) -> Operand:
        return displacement

    def _stabiliser(self, u: Expression, v: Expression, factor: Operand = 1) -> Form:
        stiffness = factor * self._rho * 2 * self.mu / CellDiameter(self.mesh)
        if self.is_axisymmetric:
            stiffness *= local_project(self.weight, CellSpace(self.mesh, P(0)))
        squares = dot(weak_gap(u), weak_gap(v))
        # The force of a narrow support would open the part of the gap that the facets do not see.
        if self.mesh.part.anywhere((grip := grips(self.held, self.mesh)).any()):
            whole = dot(weak_gap(u, "I"), weak_gap(v, "I"))
            squares += cell_function(self.mesh, grip) * whole
        return stiffness * squares * ds_cell
