"""The places of a model at which the stress has no finite value, or no single one."""

from __future__ import annotations

from functools import partial

import numpy as np

from gwgform.arrays import Array, by_value, connected_parts, look_up
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import Selection
from gwgform.mesh.shape.creases import SHARP
from gwgform.mesh.shape.true_faces import true_faces
from gwgform.models.loads import LoadedBody
from gwgform.models.singular_places.place import CAUSES, SLOW, SingularPlace, at_vertices, on_whole
from gwgform.models.singular_places.points import (
    at_pins,
    at_tips_of_cones,
    under_point_loads,
    where_bodies_touch,
)
from gwgform.models.singular_places.rays import Conditions
from gwgform.models.singular_places.ridges import Wedges, wedges_of
from gwgform.models.singular_places.verdicts import Judge


def singular_places(model: LoadedBody, with_slow: bool = False) -> list[SingularPlace]:
    """Return where the stress is singular, from the true shape, supports, loads and materials.

    A place is listed if general loads make it singular, though the given ones may happen not to.
    Loads are seen only if the model's methods added them, and a formula that jumps inside a group
    is taken as smooth. The order is the same on the refinements of a mesh.

    `with_slow` adds the corners whose cause is `SLOW`. They are bounded, with a negative exponent.

    On a split mesh, all processes must call it. Each gets all places, with the cells that it holds.
    """
    mesh, conditions = model.mesh, Conditions(model)
    held = mesh.from_whole(_everything, lambda _, own: own)
    walls = np.flatnonzero((conditions.kinds >= 0) & mesh.part.collected("facets"))
    kinds = np.hstack(mesh.part.collect(np.stack([held.facets[walls], conditions.kinds[walls]])))
    all_wedges = mesh.from_whole(lambda whole: wedges_of(true_faces(whole), _spread(kinds, whole)))

    judge = Judge(conditions, model.plane, mesh.cells.extent)
    ridges = [_singular(_own(wedges, mesh, held), judge) for wedges in all_wedges]
    lines = on_whole(mesh, partial(_as_lines, ridges))
    return [
        *(place for place in lines if with_slow or place.cause != SLOW),
        *on_whole(mesh, lambda whole: at_tips_of_cones(true_faces(whole), kinds[0])),
        *on_whole(mesh, where_bodies_touch),
        *under_point_loads(model),
        *at_pins(model),
    ]


def _everything(mesh: Mesh) -> Selection:
    return Selection(*map(np.arange, (mesh.num_cells, mesh.num_facets, len(mesh.points))))


def _spread(walls_and_kinds: Array, mesh: Mesh) -> Array:
    kinds = np.full(mesh.num_facets, -1)
    kinds[walls_and_kinds[0]] = walls_and_kinds[1]
    return kinds


def _own(wedges: Wedges, mesh: Mesh, held: Selection) -> Wedges:
    """Number the facets and cells as this process does, with -1 for those of the others."""
    if not mesh.part.is_split:
        return wedges

    def renumbered(numbers: Array, known: Array, is_own: Array) -> Array:
        places = look_up(known, numbers.ravel()).reshape(numbers.shape)
        return np.where(is_own[places], places, -1)

    return wedges._replace(
        facets=renumbered(wedges.facets, held.facets, mesh.part.own("facets")),
        cells=renumbered(wedges.cells, held.cells, mesh.part.own("cells")),
    )


def _singular(wedges: Wedges, judge: Judge) -> tuple[Array, Array, Array]:
    """Return the ends of the singular ridges; their bound, doubt and cause; and their exponents."""
    causes, exponents, is_bounded = judge.verdicts(wedges, wedges.uncertainties)
    is_in_doubt = (causes >= 0) & wedges.is_in_doubt.any(axis=0)
    if len(which := np.flatnonzero(is_in_doubt)):
        # It is in doubt if it would vanish, were the unknown faces turned by up to a real edge.
        some = wedges.take(which)
        smoothed = judge.verdicts(some, some.uncertainties + SHARP * some.is_in_doubt)
        is_in_doubt[which] = (smoothed.causes < 0) | (smoothed.is_bounded & ~is_bounded[which])
    kinds, own = np.stack([is_bounded, is_in_doubt, causes]), causes >= 0
    return wedges.ends[:, own], kinds[:, own], exponents[own]


def _as_lines(ridges: list[tuple[Array, Array, Array]], mesh: Mesh) -> list[SingularPlace]:
    """Join the `_singular` ridges that share a vertex and a verdict."""
    if not ridges:
        return []
    ends, kinds, exponents = (np.concatenate(parts, axis=-1) for parts in zip(*ridges, strict=True))
    distinct, numbers = np.unique(kinds, axis=1, return_inverse=True)
    found = []
    for number, own in by_value(numbers.ravel()):
        is_bounded, is_in_doubt, cause = distinct[:, number]
        vertices = np.unique(ends[:, own])
        links = vertices.searchsorted(ends[:, own])
        lines = connected_parts(links, len(vertices))
        for line, members in by_value(lines):
            exponent = float(exponents[own[lines[links[0]] == line]].max())
            place = at_vertices(mesh, vertices[members], CAUSES[cause], exponent)
            found.append(place._replace(is_bounded=bool(is_bounded), is_in_doubt=bool(is_in_doubt)))
    return found
