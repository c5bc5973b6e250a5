"""The supports of a body: displacements that are prescribed on facets, lines or points."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from gwgform.algebra.expression import Operand
from gwgform.arrays import Array, norm, point_text
from gwgform.assembly.conditions.dirichlet import DirichletBC
from gwgform.assembly.conditions.pins import Pins
from gwgform.errors import FormError, MeshError
from gwgform.language.geometry import FacetNormal
from gwgform.mesh.geometry.thickness import cell_thicknesses, facet_widths
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import PointNotFound, as_points, locate
from gwgform.mesh.topology.groups import GroupKey, Where
from gwgform.models.picking import FacetChoice, keys_for
from gwgform.spaces.spaces import WeakSpace

# Groups of facets, lines or points, and conditions; or the coordinates of points, in floats.
Place: TypeAlias = FacetChoice | ArrayLike

AXES = "xyz"
# A line is straight if its middle is this near to its chord, for its length: by rounding.
_STRAIGHT = 1e-12
# A radius below this share of the size of the mesh is rounding, so the point is on the axis.
ON_AXIS = 1e-9
# A facet is the broad face of a flat cell if it is so many times as wide as another facet there,
# and as the cells are thick. Cells of good shape stay below: a regular tetrahedron has 1 and 6.4.
_BROADER, _FLAT = 2, 8


class Support(NamedTuple):
    """A support acts on whole facets, or only at the `places` (points, dim) if it has any."""

    name: Where
    value: Operand
    direction: str | None
    condition: DirichletBC
    places: Array | None = None

    @property
    def axes(self) -> list[int]:
        """The components of the displacement that it involves; a normal involves all."""
        dim = self.condition.space.mesh.dim
        return [axis for axis in range(dim) if self.direction in (None, "normal", AXES[axis])]


def supports_at(V: WeakSpace, where: Place, value: Operand, direction: str | None) -> list[Support]:
    """Return one support for all the facets of `where`, and one for each set of its points."""
    mesh, axes = V.mesh, list(AXES[: V.mesh.dim])
    if direction not in (None, "normal", *axes):
        raise FormError(f"The direction is one of {[*axes, 'normal']}, not {direction!r}.")
    component, found = axes.index(direction) if direction in axes else None, []
    on_facets, at_points = split_places(mesh, where)
    if on_facets:
        normal = FacetNormal(mesh) if direction == "normal" else None
        part = V if component is None else V.sub(component)
        found.append(
            Support(
                on_facets, value, direction, DirichletBC(part, value, on_facets, direction=normal)
            )
        )
    for name, places in at_points.items():
        if direction == "normal":
            if name in on_facets:
                continue
            raise FormError(f"The points or lines {name!r} have no normal. Give an axis.")
        if name in mesh.line_groups:
            degree = max(block.basis.family.degree for block in V.facet.blocks)
            places = np.vstack([places, _further_places(mesh.line_groups[name], degree)])
        try:
            touches = locate(mesh, places, on_facets=True)
        except PointNotFound as error:
            raise MeshError(
                f"The support {name!r} has the point {point_text(error.point)}, which touches no "
                "cell, or no cell's rim. Put it on a node, or embed it in the mesh."
            ) from error
        is_pinned = mesh.from_whole(
            partial(_facets_to_pin, places), lambda all_, held: all_[held.facets]
        )
        touches = touches.take(is_pinned[touches.facets])
        found.append(
            Support(
                name, value, direction, Pins(V, value, places, touches, component, name), places
            )
        )
    return found


def supports_on_axis(V: WeakSpace) -> list[Support]:
    """Mark the facets on the axis of a body of revolution, and return their support u_r = 0."""
    mesh = V.mesh
    least, size = mesh.from_whole(
        lambda m: (m.cells.at(m.cells.vertices.values)[0].min(), m.cells.extent)
    )
    if least < -ON_AXIS * size:
        raise FormError(
            f"The mesh reaches the negative radius x = {least:g}. For a body of revolution, "
            "x is the radius and y the axis: mesh only the half with x >= 0."
        )
    if not mesh.part.anywhere((mesh.facets.centroid[0] < ON_AXIS * size).any()):
        return []
    mesh.mark_facets("on_axis", lambda x: x[0] < ON_AXIS * size)
    return supports_at(V, "on_axis", 0, "x")


def _facets_to_pin(places: Array, mesh: Mesh) -> Array:
    """Return True for the facets that the places hold: all that they touch, but for flat cells.

    A facet has a lower degree than the deflection, so to pin all those of a flat cell would forbid
    it to bend and twist. There only the narrow facets are held, and of a line those along it.
    """
    touches = locate(mesh, places, on_facets=True)
    points, facets = np.unique([touches.points, touches.facets], axis=1)
    widths, count = facet_widths(mesh)[facets], len(places)
    narrowest, thickest = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(narrowest, points, widths)
    np.maximum.at(thickest, touches.points, cell_thicknesses(mesh)[touches.cells])
    is_broad = widths > np.maximum(_BROADER * narrowest, _FLAT * thickest)[points]
    is_along = ~is_broad & (np.bincount(facets)[facets] > 1)
    is_spare = np.isin(points, points[is_broad]) & np.isin(points, points[is_along]) & ~is_along
    return np.isin(np.arange(mesh.num_facets), facets[~is_broad & ~is_spare])


def _further_places(lines: Array, degree: int) -> Array:
    """Return points that, with its ends and middle, fix a polynomial on each straight line."""
    starts, middles, ends = lines.transpose(1, 2, 0)
    is_straight = norm(middles - (starts + ends) / 2) <= _STRAIGHT * norm(ends - starts)
    intervals = degree + degree % 2  # an even number, so that the middle is among their ends
    steps = np.setdiff1d(np.arange(1, intervals), intervals // 2) / max(intervals, 1)
    places = starts.T[is_straight] + np.multiply.outer(steps, (ends - starts).T[is_straight])
    return places.reshape(-1, lines.shape[2])


def split_places(mesh: Mesh, where: Place) -> tuple[tuple[GroupKey, ...], dict[GroupKey, Array]]:
    """Return the facet groups of `where`, and by name its points that lie outside those.

    A condition is among the groups, under a key that `mesh.facet_mask` takes.
    """
    if (array := np.asarray(where)).ndim and array.dtype.kind == "f":
        places = as_points(array, mesh.dim)
        return (), {" ".join(map(point_text, places)): places}
    on_facets, at_points = [], {}
    for key in keys_for(mesh, cast(FacetChoice, where)):
        given = mesh.line_groups.get(key, mesh.point_groups.get(key))
        if given is None or key in mesh.facet_groups:
            on_facets.append(key)
        if given is None:
            continue
        places = np.unique(given.reshape(-1, mesh.dim), axis=0)
        if key in mesh.facet_groups:  # a node set may have more than its facets
            is_node_set = isinstance(key, str) and key in mesh.point_groups
            places = (
                mesh.from_whole(partial(_off_facets, key, places)) if is_node_set else places[:0]
            )
        if len(places):
            at_points[key] = places
    return tuple(on_facets), at_points


def _off_facets(key: GroupKey, places: Array, mesh: Mesh) -> Array:
    """Return the places that are vertices of the mesh, but not of the group's facets."""
    others = np.setdiff1d(
        mesh.facets.vertices.values, mesh.facets.vertices.take(mesh.facet_groups[key]).values
    )
    wanted = {point.tobytes() for point in places}
    return np.reshape([p for p in mesh.points[others] if p.tobytes() in wanted], (-1, mesh.dim))
