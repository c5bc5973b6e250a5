"""Singular places that are no wedges: point loads, pins, points of contact and tips of cones."""

from __future__ import annotations

from functools import partial

import numpy as np

from gwgform.arrays import Array, angles_between, by_value, connected_parts, norm
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.true_faces import TrueFaces
from gwgform.mesh.topology.connect import joints_of
from gwgform.models.loads import LoadedBody
from gwgform.models.singular_places.place import (
    CONE,
    PIN,
    POINT_LOAD,
    TOUCH,
    SingularPlace,
    at_vertices,
    on_whole,
)
from gwgform.models.singular_places.wedge import Wedge
from gwgform.models.supports import ON_AXIS

# So many points of one support in 3D are pins, as in a mount on three points; more may be a line.
_MOST_PINS = 3
# Normals are compared at the first share of the edges from a vertex. On a smooth face they differ
# there by less than that share of a half turn, so one that differs by the second is on a cone.
_NEAR_VERTEX, _LEAST_CONE = 1e-3, 1e-2


def under_point_loads(model: LoadedBody) -> list[SingularPlace]:
    loaded = [
        places
        for places, value in model.point_loads
        if not all(entry.is_zero for entry in value.entries.flat)
    ]
    if not loaded:
        return []
    places = np.unique(np.vstack(loaded), axis=0)
    return on_whole(model.mesh, partial(_forces, POINT_LOAD, places, False, model.is_axisymmetric))


def at_pins(model: LoadedBody) -> list[SingularPlace]:
    mesh, found = model.mesh, []
    for support in model.held:
        if (places := support.places) is not None:
            are_lines = support.name in mesh.line_groups or len(places) > _MOST_PINS
            find = partial(_forces, PIN, places, are_lines and mesh.dim == 3, model.is_axisymmetric)
            found += [place._replace(support=support) for place in on_whole(mesh, find)]
    return found


def _forces(
    cause: str, places: Array, are_lines: bool, is_axisymmetric: bool, mesh: Mesh
) -> list[SingularPlace]:
    """Return a place for each of the points (n, dim); or for each line, which shares cells."""
    points, cells = mesh.locator.touching(places.T)
    lines, found = np.arange(len(places)), []
    if are_lines:
        links = np.stack([points, len(places) + cells])
        lines = connected_parts(links, len(places) + mesh.num_cells)[: len(places)]
    for line, members in by_value(lines):
        # A force spreads over a sphere from a point in space, and else over a cylinder.
        is_on_axis = is_axisymmetric and places[members[0], 0] <= ON_AXIS * mesh.cells.extent
        exponent = 2.0 if is_on_axis or (mesh.dim == 3 and len(members) == 1) else 1.0
        own = np.unique(cells[lines[points] == line])
        found.append(SingularPlace(cause, places[members].T, own, exponent))
    return found


def where_bodies_touch(mesh: Mesh) -> list[SingularPlace]:
    """Find the vertices round which the boundary is several fans of facets, and not one."""
    loops = mesh.facets.vertices.take(np.flatnonzero(mesh.on_boundary))
    one, other = joints_of(loops, mesh.dim - 1)
    links = np.stack([one, other])
    if mesh.dim == 3:  # an edge links the corners of its two facets at both its ends
        is_alike, after = loops.values[one] == loops.values[other], loops.following
        links = np.stack(
            [
                np.append(one, after[one]),
                np.where(is_alike, [other, after[other]], [after[other], other]).ravel(),
            ]
        )
    fans = np.unique(connected_parts(links, len(loops.values)), return_index=True)[1]
    vertices = np.flatnonzero(np.bincount(loops.values[fans]) > 1)
    edges = np.stack([loops.values, loops.successors])
    edges = edges[:, np.isin(edges, vertices).all(axis=0) & (mesh.dim == 3)]
    return [
        at_vertices(mesh, vertices[line], TOUCH, 2.0 if len(line) == 1 < mesh.dim - 1 else 1.0)
        for _, line in by_value(connected_parts(vertices.searchsorted(edges), len(vertices)))
    ]


def at_tips_of_cones(faces: TrueFaces, walls: Array) -> list[SingularPlace]:
    """Find the tips of conical pits and interfaces among some facets in 3D."""
    mesh = faces.mesh
    if mesh.dim == 2 or not len(walls := walls[faces.may_have_apex(walls)]):
        return []
    loops = mesh.facets.vertices.take(walls)
    vertices, facets = np.append(loops.values, loops.successors), np.tile(walls[loops.owners], 2)
    edges = mesh.facets.at(np.append(loops.successors, loops.values)) - mesh.facets.at(vertices)
    normals = faces.normals(facets, mesh.facets.at(vertices) + _NEAR_VERTEX * edges)
    normals *= mesh.facet_signs[mesh.first_sides[facets]]

    keys = vertices * len(faces.labels) + faces.labels[facets]
    _, firsts, corners = np.unique(keys, return_index=True, return_inverse=True)
    cosines = (normals * normals[:, firsts[corners]]).sum(axis=0)
    found = []
    for corner in np.unique(corners[np.abs(cosines) < np.cos(_LEAST_CONE)]):
        own = np.flatnonzero(corners == corner)
        is_pit = normals[:, own].sum(axis=1) @ (edges[:, own] / norm(edges[:, own])).sum(axis=1) > 0
        if is_pit or not mesh.on_boundary[facets[own[0]]]:
            turn = angles_between(normals[:, own, None], normals[:, None, own]).max()
            notch = Wedge(np.array([0, np.pi + turn]), np.ones((2, 1)), np.zeros((2, 2, 2)), False)
            found.append(at_vertices(mesh, vertices[own[:1]], CONE, notch.exponent))
    return found
