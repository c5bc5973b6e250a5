"""Pick boundary facets by a condition in x, y and z, wherever a model takes a facet group.

Forms and Dirichlet conditions know facets by their groups only. So the facets of a condition become
a group under its text, which the mesh does not list: nothing draws, stores or refines it.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean, BooleanAtom, BooleanFunction

from gwgform.algebra.formulas import parse_condition
from gwgform.algebra.sympy_bridge import axis_of
from gwgform.arrays import Array, Ragged, look_up, point_text, rounding_of
from gwgform.errors import FormError, MeshError
from gwgform.mesh.generators.moving import side_keys
from gwgform.mesh.geometry.singular import values_at
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import GroupKey, as_list, group_keys, normal_key
from gwgform_codegen.description import COORDINATES

# A facet group, a condition as text or in sympy, or several of these for their union.
FacetChoice: TypeAlias = GroupKey | Boolean | Collection[GroupKey | Boolean]

# A vertex is on the surface of ==, <= or >= within this share of the size of the mesh, since files
# often hold seven digits.
_ON_SURFACE = 1e-6


def keys_for(mesh: Mesh, where: FacetChoice) -> tuple[GroupKey, ...]:
    """Return the groups of `where`, with a key that `mesh.facet_mask` takes for each condition.

    Raises:
        MeshError: if a condition is not valid, or takes no facet.
    """
    return group_keys([_key_for(mesh, place) for place in as_list(where)])


def pass_on_faces(coarse: Mesh, fine: Mesh) -> None:
    """If `fine` is `refine(coarse)` or a bent copy, let conditions mean the same faces on both.

    Judged anew, x < 0.3 would also take the small facets that begin a face from 0.25 to 0.5.
    """
    if fine.origin is None or fine.origin[0]() is not coarse:
        if fine is not coarse and fine.num_cells == coarse.num_cells:
            faces, twins = _faces_of(coarse), look_up(side_keys(coarse), fine.face_keys)
            if (twins[fine.on_boundary] >= 0).all():
                of_facets = np.where(fine.on_boundary, faces.of_facets[twins], -1)
                fine.faces_for_conditions = faces._replace(of_facets=of_facets)
        return
    faces, parent_cells = _faces_of(coarse), fine.origin[1]
    old, new = np.flatnonzero(coarse.on_boundary), np.flatnonzero(fine.on_boundary)
    old_keys = _face_keys(coarse, old, np.arange(coarse.num_cells))
    order = old_keys.argsort()
    parents = old[order[old_keys.searchsorted(_face_keys(fine, new, parent_cells), sorter=order)]]
    of_facets = np.full(fine.num_facets, -1)
    of_facets[new] = faces.of_facets[parents]
    fine.faces_for_conditions = faces._replace(of_facets=of_facets)


class _BoundaryFaces(NamedTuple):
    """What conditions are judged on. A face is one boundary facet, or all those of a warped face.

    Attributes:
        coordinates: (dim, points).
        vertices: a row for each face, without the centre that a warped one has been given.
        of_facets: the face of each facet of the mesh, or -1 for an interior one.
    """

    coordinates: Array
    vertices: Ragged
    of_facets: Array


def _key_for(mesh: Mesh, place: object) -> object:
    if isinstance(place, bool | np.bool_):
        raise MeshError(
            f"A place is a group or a condition, not {place}. Python's == and != compare at once; "
            'write the condition as text, such as "x == 0", or with sympy.Eq.'
        )
    is_text = isinstance(place, str) and re.search("[<>=]", place)
    if not is_text and not isinstance(place, Relational | BooleanFunction | BooleanAtom):
        return place
    key = normal_key(str(place))
    if is_text and any(key in g for g in (mesh.facet_groups, mesh.line_groups, mesh.point_groups)):
        return key
    try:
        condition = _in_coordinates(parse_condition(str(key)) if is_text else place, mesh.dim)
    except FormError as error:
        known = ", ".join(map(repr, mesh.facet_groups)) or "none"
        raise MeshError(f"The mesh has no facet group {key!r}; it has {known}. {error}") from error
    is_picked = mesh.from_whole(
        partial(_pick, key, condition), lambda all_, held: all_[held.facets]
    )
    mesh.facet_groups.unlisted[key] = np.flatnonzero(is_picked)
    return key


def _in_coordinates(condition: Boolean, dim: int) -> Boolean:
    """Return the condition in the compiler's symbols, which are the same for every mesh."""
    axes = {symbol: axis_of(symbol) for symbol in condition.free_symbols}
    if others := sorted(str(symbol) for symbol, axis in axes.items() if axis not in range(dim)):
        names = "x, y and z" if dim == 3 else "x and y"
        raise MeshError(
            f"The condition {condition} holds {others[0]}. In {dim}D, use only {names} and numbers."
        )
    return condition.xreplace({symbol: COORDINATES[axis] for symbol, axis in axes.items()})


def _pick(key: GroupKey, condition: Boolean, mesh: Mesh) -> Array:
    """Return True for the facets of a whole mesh that the condition takes, and remember them."""
    faces = _faces_of(mesh)
    points = faces.coordinates[:, faces.vertices.values]
    tolerance = _ON_SURFACE * np.ptp(points, axis=1).max() + rounding_of(points)
    is_picked = mesh.on_boundary & _takes(condition, faces, tolerance)[faces.of_facets]
    if unrefined := mesh.unrefined_boundary:  # its new vertices are on chords of a round face
        first = _BoundaryFaces(mesh.facets.coordinates, unrefined.loops, unrefined.holders)
        is_picked |= mesh.on_boundary & _takes(condition, first, tolerance)[first.of_facets]
    if not is_picked.any():
        raise MeshError(
            f"The condition {key!r} takes no facet: none on the boundary has all its vertices "
            f"there. The bounding box of the vertices goes from {point_text(points.min(axis=1))} "
            f"to {point_text(points.max(axis=1))}."
        )
    mesh.facet_groups.unlisted[key] = np.flatnonzero(is_picked)
    return is_picked


def _takes(condition: Boolean, faces: _BoundaryFaces, tolerance: float) -> Array:
    """Return True for the faces whose vertices all meet the condition.

    The edge of a thin plate may have all its vertices at z == 0 or z == 1, and yet is neither face.
    So a face that no alternative takes by itself must meet the condition at its centre too.
    """
    loops, points = faces.vertices, faces.coordinates[:, faces.vertices.values]
    if isinstance(condition, sympy.And):
        return np.all([_takes(part, faces, tolerance) for part in condition.args], axis=0)
    is_taken = loops.reduce(np.logical_and, _holds(condition, points, tolerance))
    if isinstance(condition, sympy.Or):
        at_centres = _holds(condition, loops.reduce(np.add, points) / loops.sizes, tolerance)
        alone = [_takes(part, faces, tolerance) for part in condition.args]
        is_taken &= np.any([at_centres, *alone], axis=0)
    return is_taken


def _holds(condition: Boolean, points: Array, tolerance: float) -> Array:
    """Return whether the condition holds at each of the points (dim, n)."""
    if isinstance(condition, BooleanAtom):
        return np.full(points.shape[1], bool(condition))
    if isinstance(condition, Relational):
        return _compared(condition, points, tolerance)
    if not isinstance(condition, BooleanFunction):
        raise MeshError(f"A condition is made of comparisons, and {condition} is none.")
    if not isinstance(condition, sympy.And | sympy.Or):
        return _holds(condition.to_nnf(), points, tolerance)
    parts = [_holds(part, points, tolerance) for part in condition.args]
    return np.all(parts, axis=0) if isinstance(condition, sympy.And) else np.any(parts, axis=0)


@np.errstate(all="ignore")
def _compared(comparison: Relational, points: Array, tolerance: float) -> Array:
    """Compare the two sides. They are equal if a move by the tolerance could make them so.

    Only < and > are exact, since the user has put a tolerance into x < 1e-9 already.
    """

    def difference_at(places: Array) -> Array:
        values = values_at(comparison.lhs - comparison.rhs, places, ())
        return np.broadcast_to(np.where(np.isreal(values), np.real(values), np.nan), len(places.T))

    difference, slack = difference_at(points), np.zeros(points.shape[1])
    for step in tolerance * np.eye(len(points))[:, :, None]:
        ahead, behind = (abs(difference_at(points + way * step) - difference) for way in (1, -1))
        slack += np.nan_to_num(np.fmin(ahead, behind), posinf=0)  # one side may lie past a jump
    return {
        "<": difference < 0,
        "<=": difference <= slack,
        "==": abs(difference) <= slack,
        "!=": abs(difference) > slack,
        ">=": difference >= -slack,
        ">": difference > 0,
    }[comparison.rel_op]


def _faces_of(mesh: Mesh) -> _BoundaryFaces:
    if mesh.faces_for_conditions:
        return mesh.faces_for_conditions
    outer, of_facets = np.flatnonzero(mesh.on_boundary), np.full(mesh.num_facets, -1)
    loops = mesh.facets.vertices.take(outer)
    is_corner = np.isin(loops.values, mesh.cells.vertices.values)
    keys = _face_keys(mesh, outer, np.arange(mesh.num_cells))
    of_facets[outer] = np.unique(keys, return_inverse=True)[1]
    pairs = np.stack([of_facets[outer][loops.owners], loops.values])
    faces, vertices = np.unique(pairs[:, is_corner], axis=1)
    rows = Ragged.from_sizes(vertices, np.bincount(faces))
    return _BoundaryFaces(mesh.facets.coordinates, rows, of_facets)


def _face_keys(mesh: Mesh, facets: Array, cell_numbers: Array) -> Array:
    """Return a number for the face of each boundary facet, from its cell and its unrefined facet.

    With the cells' parents as `cell_numbers`, it is the number of that face before refining.
    """
    unrefined = mesh.first_boundary()
    cells = cell_numbers[mesh.facet_cells[0, facets]]
    return cells * len(unrefined.corner_counts) + unrefined.holders[facets]
