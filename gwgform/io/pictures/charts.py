"""A mesh's groups as coloured patches, each of which gets a label in the picture and on the page.

Groups may overlap. So a patch is a connected part of the facets, or cells, that are in just the
same groups, and its label names them all. Points have three coordinates here, with z = 0 in 2D.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, Ragged, connected_parts
from gwgform.io.pictures.drawing import (
    Drawing,
    drawing_of,
    facet_pieces,
    feature_edges,
    in_space,
    outward_normals,
    segments_of_lines,
)
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import Groups, labelled

# Far apart in hue, and light enough for black text.
_PALETTE = (
    *("#6baef0", "#ffa04d", "#74d174", "#f47c7c", "#b996e8", "#f2e04e"),
    *("#5fdcd6", "#f7a1d8", "#c49a6c", "#c3e88d", "#9aa0ff", "#ffd3a8"),
)
NO_GROUP_COLOUR = "#dcdcdc"
# A group that is scattered over more patches than this has labels on the largest only.
_MOST_LABELS = 12
_NONE = np.zeros(0, int)


class Patch(NamedTuple):
    """Some `triangles` of a chart, or `lines` (3, 2, n), or `points` (3, n).

    `groups` are the labels of the groups that it is in, such as "left = 1" or "point 5".
    """

    groups: tuple[str, ...]
    colour: str
    is_labelled: bool = True
    facets: Array = _NONE
    triangles: Array = _NONE
    lines: Array = np.zeros((3, 2, 0))
    points: Array = np.zeros((3, 0))

    @property
    def label(self) -> str:
        return ", ".join(self.groups)


class Chart(NamedTuple):
    """A body with patches on it.

    Attributes:
        groups: the labels of all groups that it is about, also of those without a patch.
        corners, normals: the triangles (3, 3, n) of the body, and their outward normals (3, n).
        edges: the sharp edges and the borders of the patches, (3, 2, m).
    """

    title: str
    dim: int
    groups: list[str]
    patches: list[Patch]
    corners: Array
    normals: Array
    edges: Array

    def patch_of_triangles(self) -> Array:
        """Return the number of each triangle's patch, or -1."""
        numbers = np.full(self.corners.shape[2], -1)
        for number, patch in enumerate(self.patches):
            numbers[patch.triangles] = number
        return numbers


def charts_of(mesh: Mesh) -> list[Chart]:
    """Return a chart of the facet, line and point groups and one of any partial cell groups."""
    surface = drawing_of(mesh, is_refined=False)
    if mesh.dim == 2:
        patches = _line_patches(mesh)
    else:
        patches = _area_patches(mesh.facet_groups, mesh.facets.vertices, surface.facets)
        patches = [p._replace(facets=np.unique(surface.facets[p.triangles])) for p in patches]
    places = _places(mesh)
    groups = [*mesh.facet_groups.labelled(), *(place.label for place in places)]
    charts = [_chart(mesh, surface, "facet groups", groups, patches + places)]
    if any(len(members) < mesh.num_cells for members in mesh.cell_groups.values()):
        patches = _area_patches(mesh.cell_groups, mesh.cells.vertices, surface.cells)
        charts += [_chart(mesh, surface, "cell groups", [*mesh.cell_groups.labelled()], patches)]
    return charts


def _chart(
    mesh: Mesh, surface: Drawing, title: str, groups: list[str], patches: list[Patch]
) -> Chart:
    regions = np.full(max(mesh.num_cells, mesh.num_facets), -1)
    for number, patch in enumerate(patches):
        regions[surface.facets[patch.triangles]] = number
    edges = surface.lines[:, :, feature_edges(mesh, surface, regions)]
    if mesh.dim == 2:
        normals = np.broadcast_to([[0], [0], [1.0]], (3, len(surface.cells)))
    else:
        normals = outward_normals(mesh, surface.corners, surface.facets)
    corners = in_space(surface.corners)
    return Chart(title, mesh.dim, groups, patches, corners, normals, in_space(edges))


def _area_patches(groups: Groups, vertices: Ragged, owners: Array) -> list[Patch]:
    """Return patches of triangles, each of which belongs to one of the facets or cells `owners`."""
    return [patch._replace(triangles=own) for patch, own in _patches(groups, vertices, owners)]


def _line_patches(mesh: Mesh) -> list[Patch]:
    """Return the patches of a 2D mesh's facet groups. Those inside the body are seen too."""
    facets = np.flatnonzero(mesh.facet_groups.mask(list(mesh.facet_groups)))
    if not len(facets):
        return []
    lines, owners = facet_pieces(mesh, facets)
    return [
        patch._replace(lines=in_space(lines[:, :, own]), facets=np.unique(owners[own]))
        for patch, own in _patches(mesh.facet_groups, mesh.facets.vertices, owners)
    ]


def _places(mesh: Mesh) -> list[Patch]:
    """Return a patch for each group of lines or points. A face's set of nodes is left to it."""
    points = {
        key: places
        for key, places in mesh.point_groups.items()
        if not (isinstance(key, str) and key in mesh.facet_groups)
    }
    patches = [
        Patch((f"line {label}",), "", lines=in_space(segments_of_lines(lines)))
        for label, lines in labelled(mesh.line_groups).items()
    ] + [
        Patch((f"point {label}",), "", points=in_space(places.T))
        for label, places in labelled(points).items()
    ]
    # From the end of the palette, which faces take last.
    return [p._replace(colour=_PALETTE[-1 - i % len(_PALETTE)]) for i, p in enumerate(patches)]


def _patches(groups: Groups, vertices: Ragged, owners: Array) -> list[tuple[Patch, Array]]:
    """Return each patch with its positions in `owners`, the largest first."""
    shown, position = np.unique(owners, return_inverse=True)
    combinations, names = _combinations(groups)
    combinations, vertices = combinations[shown], vertices.take(shown)
    colours = _colours(combinations, vertices)

    # Members are linked through their vertices, of which each combination has its own copies.
    keys = combinations[vertices.owners] * (vertices.values.max() + 1) + vertices.values
    copies = len(shown) + np.unique(keys, return_inverse=True)[1]
    parts = connected_parts(np.array([vertices.owners, copies]), copies.max() + 1)[position]
    members = Ragged.from_sizes(parts.argsort(kind="stable"), np.bincount(parts))

    patches, counts = [], Counter[int]()
    for part in np.argsort(-members.sizes, kind="stable"):
        if combination := combinations[position[members[part][0]]]:
            counts[combination] += 1
            is_labelled = counts[combination] <= _MOST_LABELS
            patch = Patch(names[combination], colours[combination], is_labelled)
            patches.append((patch, members[part]))
    return patches


def _combinations(groups: Groups) -> tuple[Array, list[tuple[str, ...]]]:
    """Number the sets of groups that facets or cells are in; 0 is none. Return their labels too."""
    numbers = np.zeros(groups.count, int)
    names: list[tuple[str, ...]] = [()]
    for label, members in groups.labelled().items():
        earlier, which = np.unique(numbers[members], return_inverse=True)
        numbers[members] = len(names) + which
        names += [(*names[number], label) for number in earlier]
    return numbers, names


def _colours(combinations: Array, vertices: Ragged) -> dict[int, str]:
    """Give each combination the colour that is rarest beside it, then near it, then overall."""
    touches = scipy.sparse.csr_array(
        (np.ones(len(vertices.values)), (combinations[vertices.owners], vertices.values))
    )
    links = touches @ touches.T
    neighbours, next_ones = (Ragged(m.indices, m.indptr) for m in (links, links @ links))
    colours: dict[int, str] = {}
    overall = Counter[str]()
    present = np.setdiff1d(combinations, 0)
    for combination in present[np.argsort(-neighbours.sizes[present], kind="stable")]:
        beside = Counter(colours.get(other) for other in neighbours[combination])
        near = Counter(colours.get(other) for other in next_ones[combination])
        colours[combination] = min(_PALETTE, key=lambda c: (beside[c], near[c], overall[c]))
        overall[colours[combination]] += 1
    return colours
