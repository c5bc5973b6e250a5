"""The children of solid cells. Their faces are the parts that `Splits.split_faces` makes."""

from __future__ import annotations

from itertools import product

import numpy as np

from gwgform.arrays import Array, Ragged, norm, point_text
from gwgform.errors import MeshError
from gwgform.mesh.geometry import polygons
from gwgform.mesh.refinement.splits import Splits
from gwgform.mesh.topology.cell_list import CellList, solids
from gwgform.mesh.topology.connect import keys_of

# A child is a list of its corners, and a corner the digits of the parent's corners around it.
_TRIANGLES = ["0 01 02", "1 12 01", "2 02 12", "01 12 02"]
_SQUARES = ["0 01 0123 03", "01 1 12 0123", "0123 12 2 23", "03 0123 23 3"]


def _in_two_layers(bases: list[str], count: int) -> list[str]:
    children = []
    for base in bases:
        low = base.split()
        high = ["".join(str(int(digit) + count) for digit in corner) for corner in low]
        between = [below + above for below, above in zip(low, high, strict=True)]
        children += [" ".join(low + between), " ".join(between + high)]
    return children


_CHILDREN = {
    4: [
        *("0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"),
        *(f"01 23 {one} {other}" for one, other in product(("02", "13"), ("03", "12"))),
    ],
    5: [
        *(f"{base} {corner}4" for corner, base in enumerate(_SQUARES)),
        *("04 14 24 34 4", "04 34 24 14 0123"),
        *(f"{a}{b} 0123 {a}4 {b}4" for a, b in ("01", "12", "23", "30")),
    ],
    6: _in_two_layers(_TRIANGLES, 3),
    8: _in_two_layers(_SQUARES, 4),
}
# The orders of a tetrahedron's corners that put each of its three diagonals first.
_DIAGONALS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])


def split_solids(
    cells: CellList, splits: Splits, centroids: Array, vertex_order: Array
) -> tuple[CellList, Array]:
    """The children, and the cell that each is part of.

    Standard solids give eight like themselves, and a pyramid six pyramids and four tetrahedra.
    Any other cell gives the cones over the parts of its faces.
    """
    splits.split_faces(cells.sides)
    is_standard = cells.standard.copy()
    for rows, table in cells.sides.by_size():
        if len(table) == 4:
            is_standard[cells.side_cells[rows[~splits.are_convex(table)]]] = False
    children, parents, standard = [], [], np.flatnonzero(is_standard)
    for rows, table in cells.corners.take(standard).by_size():
        if len(table) == 4:
            table = _shortest_diagonal_first(table, splits.coordinates, vertex_order)
        recipes = [child.split() for child in _CHILDREN[len(table)]]
        names = sorted({name for recipe in recipes for name in recipe})
        vertices = {name: splits.middle(table[list(map(int, name))]) for name in names}
        children += [solids(np.stack([vertices[name] for name in r], axis=1)) for r in recipes]
        parents += [standard[rows]] * len(recipes)

    if len(others := np.flatnonzero(~is_standard)):
        polyhedra = cells.take(others)
        apexes = splits.add_vertices(_apexes(polyhedra, splits, centroids[:, others]))
        bases, sides = splits.parts_of(keys_of(polyhedra.sides))
        for rows, table in bases.by_size():
            owners = polyhedra.side_cells[sides[rows]]
            children.append(solids(np.vstack([table, apexes[owners]]).T))
            parents.append(others[owners])
    return CellList.join(children), np.concatenate(parents)


def _shortest_diagonal_first(table: Array, coordinates: Array, vertex_order: Array) -> Array:
    """Cutting along that keeps tetrahedra from degenerating; ties go by the order in space."""
    table = np.take_along_axis(table, vertex_order[table].argsort(axis=0), axis=0)
    a, b, c, d = coordinates[:, table[_DIAGONALS.T]].swapaxes(0, 1)
    lengths = norm(a + b - c - d) * (1 + 1e-9 * np.arange(3)[:, None])
    return np.take_along_axis(table, _DIAGONALS[lengths.argmin(axis=0)].T, axis=0)


def _apexes(cells: CellList, splits: Splits, centroids: Array) -> Array:
    """Points (3, cells) from which all faces are seen from inside: the centroids, if they do."""
    normals, heights = _planes(cells, splits.coordinates, centroids)
    sides = Ragged.from_sizes(np.arange(len(heights)), cells.side_counts)
    lowest, highest = (sides.reduce(extreme, heights) for extreme in (np.minimum, np.maximum))
    apexes = centroids.copy()
    for cell in np.flatnonzero(lowest < 0.1 * highest).tolist():
        from scipy.optimize import linprog  # slow to import

        # The centre and radius of the largest ball behind all the planes.
        planes = np.c_[normals[:, sides[cell]].T, np.ones(len(sides[cell]))]
        ball = linprog(
            [0, 0, 0, -1], planes, heights[sides[cell]] / highest[cell], bounds=(None,) * 2
        )
        if not ball.success or ball.x[3] < 1e-6:
            place = point_text(centroids[:, cell])
            raise MeshError(
                f"The cell at {place} cannot be refined: no point sees all of it from inside. "
                "Split it into star-shaped cells."
            )
        apexes[:, cell] += ball.x[:3] * highest[cell]
    return apexes


def _planes(cells: CellList, coordinates: Array, centroids: Array) -> tuple[Array, Array]:
    """The outward normal of each face, and its height over the centroid of its cell."""
    areas, owners = np.empty((3, len(cells.sides))), cells.side_cells
    for rows, table in cells.sides.by_size():
        areas[:, rows] = polygons.area_vectors(coordinates[:, table])
    centres = cells.sides.reduce(np.add, coordinates[:, cells.sides.values]) / cells.sides.sizes
    volumes = (areas * (centres - centroids[:, owners])).sum(axis=0)
    # All faces of a cell turn the same way, but that may be inwards.
    scales = np.sign(np.bincount(owners, volumes))[owners] / norm(areas)
    return areas * scales, volumes * scales
