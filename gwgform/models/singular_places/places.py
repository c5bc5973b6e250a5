"""The places of a model at which the stress has no finite value, or no single one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, by_value, connected_parts
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.creases import SHARP
from gwgform.mesh.shape.true_faces import true_faces
from gwgform.models.loads import LoadedBody
from gwgform.models.singular_places.rays import Conditions
from gwgform.models.singular_places.ridges import Wedges, facets_at, wedges_of
from gwgform.models.singular_places.verdicts import CAUSES, Judge
from gwgform.models.supports import Support

POINT_LOAD, PIN = "under a point load", "at a support on a point or a line"
# So many points of one support in 3D are pins, as in a mount on three points; more may be a line.
_MOST_PINS = 3


class SingularPlace(NamedTuple):
    """A point, or in 3D a connected line of edges with one cause.

    Attributes:
        cause: words that fit "The stress is singular ...".
        points: (dim, n), the point, or the vertices of the line.
        cells: all the cells that touch it, if only at a vertex or by a hanging node.
        exponent: the stress grows like r^-exponent; 0 for a logarithm or a jump. Along a line it is
            the largest.
        is_bounded: True if the stress only depends on the direction from which it is approached.
        is_in_doubt: True for a kink at a face whose shape the mesh cannot tell, so that the true
            part may have no corner there.
        support: the support, for one on points or lines.
    """

    cause: str
    points: Array
    cells: Array
    exponent: float
    is_bounded: bool = False
    is_in_doubt: bool = False
    support: Support | None = None


def singular_places(model: LoadedBody) -> list[SingularPlace]:
    """Return where the stress of a model is singular, from its shape, supports, loads and materials.

    A place is listed if general loads make it singular, though the given ones may happen not to.
    Loads are seen only if the model's methods added them, and a formula that jumps inside a group
    is taken as smooth. The order is the same on the refinements of a mesh.
    """
    model.mesh.part.require_whole("Finding singular places")
    return [*_on_ridges(model), *_under_point_loads(model), *_at_pins(model)]


def _on_ridges(model: LoadedBody) -> Iterator[SingularPlace]:
    mesh, conditions = model.mesh, Conditions(model)
    judge = Judge(conditions, model.plane)
    found = [_singular(each, judge) for each in wedges_of(true_faces(mesh), conditions.kinds)]
    if not found:
        return
    ends, kinds, exponents = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    for kind in np.unique(kinds, axis=1).T:
        own = np.flatnonzero((kinds.T == kind).all(axis=1))
        vertices, links = np.unique(ends[:, own], return_inverse=True)
        links = links.reshape(2, -1)
        lines = connected_parts(links, len(vertices))
        for line, members in by_value(lines):
            yield SingularPlace(
                CAUSES[kind[2]],
                mesh.facets.at(vertices[members]),
                _cells_at(mesh, vertices[members]),
                float(exponents[own[lines[links[0]] == line]].max()),
                is_bounded=bool(kind[0]),
                is_in_doubt=bool(kind[1]),
            )


def _singular(wedges: Wedges, judge: Judge) -> tuple[Array, Array, Array]:
    """Return the ends of the singular ridges; their bound, doubt and cause; and their exponents."""
    causes, exponents, is_bounded = judge.verdicts(wedges, wedges.uncertainties)
    is_in_doubt = (causes >= 0) & wedges.is_in_doubt.any(axis=0)
    if len(which := np.flatnonzero(is_in_doubt)):
        # It is in doubt if it would vanish, were the unknown faces turned by up to a real edge.
        some = wedges.take(which)
        smoothed = judge.verdicts(some, np.where(some.is_in_doubt, SHARP, some.uncertainties))
        is_in_doubt[which] = (smoothed.causes < 0) | (smoothed.is_bounded & ~is_bounded[which])
    kinds, own = np.stack([is_bounded, is_in_doubt, causes]), causes >= 0
    return wedges.ends[:, own], kinds[:, own], exponents[own]


def _cells_at(mesh: Mesh, vertices: Array) -> Array:
    cells = mesh.facet_cells[:, facets_at(mesh, vertices)]
    return np.unique(cells[cells >= 0])


def _under_point_loads(model: LoadedBody) -> Iterator[SingularPlace]:
    places = [load.places for load in model.point_loads if not _is_zero(load.value.entries)]
    for point in np.unique(np.vstack(places), axis=0) if places else ():
        cells = model.mesh.locator.touching(point[:, None])[1]
        yield SingularPlace(POINT_LOAD, point[:, None], cells, _of_a_point(model, point))


def _is_zero(entries: Array) -> bool:
    return all(entry.is_zero for entry in entries.flat)


def _at_pins(model: LoadedBody) -> Iterator[SingularPlace]:
    mesh = model.mesh
    for support in model.held:
        if (places := support.places) is None:
            continue
        points, cells = mesh.locator.touching(places.T)
        lines = np.arange(len(places))
        if mesh.dim == 3 and (support.name in mesh.line_groups or len(places) > _MOST_PINS):
            links = np.stack([points, len(places) + cells])
            lines = connected_parts(links, len(places) + mesh.num_cells)[: len(places)]
        for line, members in by_value(lines):
            exponent = 1.0 if len(members) > 1 else _of_a_point(model, places[members[0]])
            own = np.unique(cells[lines[points] == line])
            yield SingularPlace(PIN, places[members].T, own, exponent, support=support)


def _of_a_point(model: LoadedBody, point: Array) -> float:
    """Return the exponent under a force, which is spread over a circle in 2D and a sphere in 3D."""
    is_on_axis = model.is_axisymmetric and point[0] <= 1e-9 * model.mesh.cells.extent
    return 2.0 if len(point) == 3 or is_on_axis else 1.0
