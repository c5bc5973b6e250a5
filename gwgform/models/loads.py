"""The loads on a body. Each adds its work on the test function to the form `load`."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from gwgform.algebra.expression import Expression, Operand
from gwgform.algebra.tensors import dot
from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble
from gwgform.errors import FormError, warn
from gwgform.language.data import as_data
from gwgform.language.forms import Measure, MeasureSum, dP, dS, ds, dx
from gwgform.language.geometry import FacetNormal
from gwgform.language.snapshot import Snapshot
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import GroupKey, Where
from gwgform.models.body import Body
from gwgform.models.picking import FacetChoice, keys_for
from gwgform.models.recording import recorded
from gwgform.models.supports import Place, split_places

# Each point load is an integral of its own, and a set of more points is likely meant as a face.
_MOST_POINT_LOADS = 50


class SurfaceLoad(NamedTuple):
    """A traction (dim,) on facet groups, or a pressure if the `value` is a scalar."""

    where: tuple[GroupKey, ...]
    value: Expression


class PointLoad(NamedTuple):
    """The force `value` (dim,) acts at each of the `places` (points, dim)."""

    places: Array
    value: Expression


class LoadedBody(Body):
    """A body that takes loads. Their values are numbers or expressions, and they add up.

    Attributes:
        surface_loads, point_loads: those among the terms of `load` that can make the stress jump
            or grow without end.
    """

    surface_loads: tuple[SurfaceLoad, ...] = ()
    point_loads: tuple[PointLoad, ...] = ()

    def frozen(self, snapshot: Snapshot) -> Self:
        twin = super().frozen(snapshot)
        twin.surface_loads = tuple(
            SurfaceLoad(where, snapshot.expression(value)) for where, value in self.surface_loads
        )
        twin.point_loads = tuple(
            PointLoad(places, snapshot.expression(value)) for places, value in self.point_loads
        )
        return twin

    def thermal_misfit(self) -> Expression | None:
        """Return the stress that is lost by projecting a temperature, if there is one."""
        return None

    def lame_constants(self) -> Array:
        """Return mu and lambda (2, cells) at small strains, with the lambda of plane stress."""
        mu, lam = self._materials.values("mu"), self._materials.values("lam")
        return np.stack([mu, 2 * mu * lam / (2 * mu + lam) if self.plane == "stress" else lam])

    @recorded
    def traction(self, where: FacetChoice, force: Operand) -> None:
        """Add a surface force t, with the work int t . v ds.

        Args:
            where: facet groups, on the boundary or inside the body; or conditions, as for `fix`.
            force: the vector t (dim,), per unit area.
        """
        force, groups = self._vector(force, "A traction"), keys_for(self.mesh, where)
        self.load += dot(force, self._v.facet) * self.weight * self.facets(where)
        self.surface_loads += (SurfaceLoad(groups, force),)

    @recorded
    def force(self, where: Place, total: Operand) -> None:
        """Add a total force, spread evenly over facets or shared equally among a few points.

        Args:
            where: facet groups or conditions, point groups, or points in floats.
            total: the resultant (dim,).

        Raises:
            FormError: if `where` is a line, has many points, or mixes facets and points.
        """
        total, (groups, points) = self._vector(total, "A force"), split_places(self.mesh, where)
        if groups:
            if apart := [name for name in points if name not in groups]:
                raise FormError(
                    f"A force cannot be shared between the facets of {groups[0]!r} and the points "
                    f"or lines {apart[0]!r}. Give each of them a force of its own."
                )
            for name, places in points.items():
                warn(
                    f"The force on the node set {name!r} is spread over its facets. Its "
                    f"{len(places)} nodes that are on none of them get no share."
                )
            area = assemble(self.weight * self.facets(groups, self.mesh))
            if not area > 0:
                raise FormError(f"The group {where!r} has no area for a force to act on.")
            self.traction(groups, total / area)
            return
        places = np.unique(np.vstack(list(points.values())), axis=0)
        if len(places) > _MOST_POINT_LOADS or any(name in self.mesh.line_groups for name in points):
            raise FormError(
                f"A force needs a face or a few points; {where!r} is a line or has many."
            )
        for place in places:
            self.load += dot(total, self._v.facet) / len(places) * dP(place)
        self.point_loads += (PointLoad(places, total / len(places)),)

    @recorded
    def gravity(self, acceleration: Operand) -> None:
        """Add the weight, which is the body force density * g.

        Args:
            acceleration: the vector g (dim,).

        Raises:
            FormError: if a material has no density.
        """
        density = self._materials.field("density", "Gravity")
        self.body_force(density * self._vector(acceleration, "Gravity"))

    @recorded
    def pressure(self, where: FacetChoice, pressure: Operand) -> None:
        """Add a pressure p, which is the traction -p n.

        Args:
            where: facet groups on the boundary, or conditions.
            pressure: the scalar p. A positive one pushes into the body.

        Raises:
            FormError: if some of the facets are inside the body.
        """
        groups = keys_for(self.mesh, where)
        if inner_facets := self._count_facets(groups)[1]:
            raise FormError(
                f"{inner_facets} facets of the group {where!r} are inside the body, where a "
                "pressure has no side to push from. Use a traction, or a group on the boundary."
            )
        pressure = as_data(pressure, (), True, "A pressure")
        self.load += dot(-pressure * self._area_vector(), self._v.facet) * self.weight * ds(groups)
        self.surface_loads += (SurfaceLoad(groups, pressure),)

    @recorded
    def body_force(self, force: Operand, where: Where | None = None) -> None:
        """Add a body force f, with the work int f . v dx.

        Args:
            force: the vector f (dim,), per unit volume.
            where: cell groups; by default the whole body.
        """
        work = dot(self._vector(force, "A body force"), self._v.interior)
        self.load += work * self.weight * dx(where)

    def facets(self, where: FacetChoice, mesh: Mesh | None = None) -> Measure | MeasureSum:
        """Return the measure that takes each facet of the groups once, inner ones included."""
        groups = keys_for(self.mesh, where)
        outside, inside = self._count_facets(groups)
        outer, inner = ds(groups, domain=mesh), dS(groups, domain=mesh)
        return outer if not inside else outer + inner if outside else inner

    def _count_facets(self, where: Where) -> Array:
        """Return how many facets of the groups are on the boundary, and how many inside."""
        return self.mesh.from_whole(
            lambda whole: np.bincount(~whole.on_boundary[whole.facet_mask(where)], minlength=2)
        )

    def _area_vector(self) -> Expression:
        """Return the normal times the area on which a pressure acts, per unit area at rest."""
        return FacetNormal(self.mesh)

    def _vector(self, value: Operand, user: str) -> Expression:
        return as_data(value, (self.mesh.dim,), False, user)
