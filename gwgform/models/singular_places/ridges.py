"""The wedges of material round the *ridges* of a mesh: its vertices in 2D, and its edges in 3D.

*Walls* are the facets at which something changes: the boundary, the interfaces of materials, and
inner facets that are held or loaded. Round a ridge, they are the rays of a wedge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gwgform.arrays import TINY, Array, Ragged, angles_between, look_up, norm
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.creases import SHARP
from gwgform.mesh.shape.true_faces import TrueFaces
from gwgform.mesh.topology.connect import edge_keys, ends_of


class Wedges(NamedTuple):
    """These are n wedges with the same number of rays.

    Attributes:
        ends: (2, n), the vertices of each ridge; in 2D, the same one twice.
        points: (dim, n), its middle.
        facets: (rays, n), counter-clockwise. Inside a body, the last ray is the first one again.
        cells: (rays - 1, n), a cell of each sector.
        frames: (rays, dim, dim, n), unit vectors along each ray, across it, and along the edge.
        sizes: (rays, n), the diameters of the facets.
        senses: (rays, n), 1 if the facet's normal is the vector across the ray, and else -1.
        angles: (rays, n), from the first ray, on the true shape.
        uncertainties: (rays, n), the angle by which each frame may be off.
        is_smooth: (rays, n), True if the face of a ray is known to be tangent to that of the first.
        is_in_doubt: (rays, n), True if the shape of a ray's face is not known.
        is_closed: (n,), True inside a body.
    """

    ends: Array
    points: Array
    facets: Array
    cells: Array
    frames: Array
    sizes: Array
    senses: Array
    angles: Array
    uncertainties: Array
    is_smooth: Array
    is_in_doubt: Array
    is_closed: Array

    def take(self, which: Array) -> Wedges:
        return Wedges(*(array[..., which] for array in self))

    def regular_angles(self, uncertainties: Array, is_held: Array) -> Array:
        """Return the `angles`, made straight or square if they are so within the uncertainties.

        Where both would do, a free face is taken to go on, and to meet a held one squarely.
        """
        square, straight = (step * np.round(self.angles / step) for step in (np.pi / 2, np.pi))
        likeliest = np.where(is_held[0] == is_held[-1], square, np.pi / 2)
        angles, play = self.angles, uncertainties + uncertainties[0]
        for regular in (square, np.where(is_held.any(axis=0), likeliest, straight)):
            # The play does not close a sector; only faces that are known to be tangent form a cusp.
            is_near = (np.abs(self.angles - regular) <= play) & (regular > 0)
            angles = np.where(is_near, regular, angles)
        angles[0] = 0
        return np.where(self.is_smooth, straight, angles)


class _Spokes(NamedTuple):
    """Pairs of a ridge, by its key, and a facet at it. For `senses`, see `Wedges`."""

    keys: Array
    facets: Array
    senses: Array

    @staticmethod
    def of(mesh: Mesh, facets: Array) -> _Spokes:
        loops = mesh.facets.vertices.take(facets)
        if mesh.dim == 2:
            keys, senses = edge_keys(loops.values, loops.values), np.tile([-1, 1], len(facets))
        else:
            keys = edge_keys(loops.values, loops.successors)
            senses = np.where(loops.values < loops.successors, 1, -1)
        return _Spokes(keys, facets[loops.owners], senses).take(keys.argsort(kind="stable"))

    def take(self, which: Array) -> _Spokes:
        return _Spokes(*(array[which] for array in self))

    def across(self, mesh: Mesh) -> Array:
        """Return the normals of the straight facets that point counter-clockwise."""
        return self.senses * mesh.facet_normals[:, self.facets]


def wedges_of(faces: TrueFaces, kinds: Array) -> list[Wedges]:
    """Return the wedges at all ridges, but those inside a smooth face with walls of one kind.

    Args:
        faces: the true faces of the mesh.
        kinds: (facets,), a number that walls with the same conditions share; -1 for other facets.
    """
    mesh = faces.mesh
    ridges = _ridges(faces, kinds)
    near = facets_at(mesh, ends_of(ridges))
    spokes = _Spokes.of(mesh, near)
    spokes = spokes.take(np.isin(spokes.keys, ridges))
    behind, ahead = _cells_beside(mesh, spokes)
    rays, turned = _walk_round(mesh, spokes, behind, ahead, kinds[spokes.facets] >= 0)
    found = []
    for rows, table in rays.by_size():
        if len(table) > 1:
            straight_angles = turned[rays.padded(rows)[0]]
            found.append(_wedges(faces, spokes.take(table), ahead[table[:-1]], straight_angles))
    return found


def facets_at(mesh: Mesh, vertices: Array) -> Array:
    """Return the facets that have any of the vertices, also as a hanging node."""
    is_given = np.zeros(len(mesh.points), bool)
    is_given[vertices] = True
    loops = mesh.facets.vertices
    return np.flatnonzero(loops.reduce(np.logical_or, is_given[loops.values]))


def _ridges(faces: TrueFaces, kinds: Array) -> Array:
    """Return the keys of the ridges at which the walls do not simply go on."""
    spokes = _Spokes.of(faces.mesh, np.flatnonzero(kinds >= 0))
    keys, starts, counts = np.unique(spokes.keys, return_index=True, return_counts=True)
    one, other = spokes.take(starts), spokes.take(starts + counts - 1)
    kinks = angles_between(one.across(faces.mesh), -other.across(faces.mesh))
    is_smooth = faces.are_in_one_face(one.facets, other.facets) & (kinks < SHARP)
    return keys[~(is_smooth & (counts == 2) & (kinds[one.facets] == kinds[other.facets]))]


def _cells_beside(mesh: Mesh, spokes: _Spokes) -> tuple[Array, Array]:
    """Return the cell behind each spoke and that ahead of it, counter-clockwise; -1 for none."""
    sides = mesh.first_sides[spokes.facets]
    own, other = mesh.facet_cells[:, spokes.facets]  # the first side is that of the lower cell
    is_behind = mesh.facet_signs[sides] * spokes.senses > 0
    return np.where(is_behind, own, other), np.where(is_behind, other, own)


def _walk_round(
    mesh: Mesh, spokes: _Spokes, behind: Array, ahead: Array, is_wall: Array
) -> tuple[Ragged, Array]:
    """Go from cell to cell, since the two flanks of a crack cannot be told apart by their angles.

    Returns:
        A row of spokes for each wedge, which are its walls; and the angle turned up to each.
    """
    _, ridges, counts = np.unique(spokes.keys, return_inverse=True, return_counts=True)
    offsets = ridges * (mesh.num_cells + 1)
    following = np.where(ahead < 0, -1, look_up(offsets + behind + 1, offsets + ahead + 1))
    across = spokes.across(mesh)
    steps = _angles(across, across[:, following], _directions(mesh, spokes.keys)) % (2 * np.pi)

    inner_walls = np.flatnonzero(is_wall & ~np.isin(ridges, ridges[behind < 0]))
    of_closed = inner_walls[np.unique(ridges[inner_walls], return_index=True)[1]]
    firsts = np.concatenate([np.flatnonzero(behind < 0), of_closed])
    wedges, at, turned = np.arange(len(firsts)), firsts, np.zeros(len(firsts))
    visits = [(wedges, at, turned)]
    for step in range(counts.max(initial=0)):
        goes_on = (following[at] >= 0) & ((at != firsts[wedges]) | (step == 0))
        wedges, at, turned = wedges[goes_on], following[at[goes_on]], (turned + steps[at])[goes_on]
        visits.append((wedges, at, turned))
    wedges, at, turned = map(np.concatenate, zip(*visits, strict=True))
    order = np.flatnonzero(is_wall[at])[wedges[is_wall[at]].argsort(kind="stable")]
    return Ragged.from_sizes(at[order], np.bincount(wedges[order])), turned[order]


def _wedges(faces: TrueFaces, rays: _Spokes, cells: Array, straight_angles: Array) -> Wedges:
    mesh, (keys, facets, senses) = faces.mesh, rays
    ends, edges = ends_of(keys[0]), _directions(mesh, keys[0])
    on_true_shape = points = _middles(mesh, ends)
    for own in facets:  # one sweep is enough for square faces, where the angle matters most
        on_true_shape = faces.projected(own, on_true_shape)
    across = np.stack([faces.normals(own, on_true_shape) for own in facets], axis=1) * senses
    if mesh.dim == 2:
        frames = np.stack([[across[1], -across[0]], across])
    else:
        along = np.cross(across, edges[:, None], axis=0)
        along /= np.maximum(norm(along), TINY)
        across = np.cross(edges[:, None], along, axis=0)
        frames = np.stack([along, across, np.broadcast_to(edges[:, None], along.shape)])

    # Normals give an angle only up to full turns, and the straight cells tell how many.
    changes = _angles(across[:, :1], across, edges[:, None]) - straight_angles
    angles = straight_angles + (changes + np.pi) % (2 * np.pi) - np.pi
    is_mild = np.abs(straight_angles - np.pi) < SHARP
    firsts = np.broadcast_to(facets[0], facets.shape)
    is_smooth = faces.are_tangent(firsts, facets) | (
        faces.are_in_one_face(firsts, facets) & is_mild
    )
    return Wedges(
        ends,
        points,
        facets,
        cells,
        np.moveaxis(frames, 2, 0),
        mesh.facets.diameter[facets],
        senses,
        angles,
        faces.uncertainties[facets],
        is_smooth,
        faces.is_in_doubt[facets] | (faces.labels[facets] < 0),
        ~mesh.on_boundary[facets[0]],
    )


def _middles(mesh: Mesh, ends: Array) -> Array:
    tails, heads = (mesh.facets.at(own) for own in ends)
    if mesh.dim == 2 or mesh.curved_shape is None:
        return (tails + heads) / 2
    return tails + mesh.curved_shape.patches.along_edges(ends[0], ends[1], np.array([0.5]))[:, 0]


def _directions(mesh: Mesh, keys: Array) -> Array:
    """Return the unit vectors along the ridges; in 2D, zeros."""
    tails, heads = (mesh.facets.at(own) for own in ends_of(keys))
    return (heads - tails) / np.maximum(norm(heads - tails), TINY)


def _angles(first: Array, second: Array, axes: Array) -> Array:
    """Return the counter-clockwise angles from vectors to others; in 3D, about the axes."""
    if len(first) == 2:
        sines = first[0] * second[1] - first[1] * second[0]
    else:
        sines = (np.cross(first, second, axis=0) * axes).sum(axis=0)
    return np.arctan2(sines, (first * second).sum(axis=0))
