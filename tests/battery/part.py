"""Meshes of one part: a slanted block whose top is a piece of a cylinder.

Its "left" and "right" sides match by a translation, so it takes periodic conditions, and it can
turn about the cylinder's axis while its top slides on rollers. The slant leaves no opposite edges
of a tetrahedron at right angles, so no tie between its diagonals decides how it is refined.

A mesh is made in *reference* coordinates, and then placed by a `Frame`.
"""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy
from scipy.spatial.transform import Rotation

from gwgform import *
from gwgform.mesh.gluing.glue import glued

AXIS, RADIUS = np.array([0.5, 0.0, 0.0]), np.sqrt(1.25)
SLANT, SKEW = np.array([0.17, 0.0, 0.11]), 0.05
# Inside every mesh of the part, and on no facet.
SAMPLE_POINTS = np.random.default_rng(1).uniform(0.2, 0.9, (12, 3))


@dataclass(frozen=True)
class Frame:
    """x = length * rotation @ (X + shift) for the reference coordinates X.

    `angles` is the rotation's vector; in 2D its last entry. A `shuffle` seeds a new numbering.
    """

    length: float = 1.0
    angles: tuple = (0.0, 0.0, 0.0)
    shift: tuple = (0.0, 0.0, 0.0)
    shuffle: int | None = None

    def rotation(self, dim):
        angles = self.angles if dim == 3 else (0, 0, self.angles[2])
        return Rotation.from_rotvec(angles).as_matrix()[:dim, :dim]

    def placed(self, points):
        """For reference points (n, dim)."""
        dim = points.shape[1]
        return self.length * (points + self.shift[:dim]) @ self.rotation(dim).T

    def reference(self, points):
        """The inverse of `placed`."""
        dim = points.shape[1]
        return points @ self.rotation(dim) / self.length - self.shift[:dim]


def cells_of(mesh):
    """The cells as `Mesh` takes them: by their vertices, or for polyhedra by their faces."""
    if mesh.dim == 2 or mesh.is_standard.all():
        return mesh.cells.vertices.tolist()
    faces, ends = mesh.outward_faces().tolist(), mesh.cell_facets.offsets
    return [faces[ends[cell] : ends[cell + 1]] for cell in range(mesh.num_cells)]


def renumbered(cells, numbers):
    return [
        renumbered(part, numbers) if isinstance(part, list) else numbers[part] for part in cells
    ]


@cache
def mirrored_voronoi(count, dim, seed):
    """Voronoi cells in one half of the unit box and their mirror images, so that it is periodic."""
    half = VoronoiMesh(count, dim, seed, lower=(0,) * dim, upper=(0.5, 1, 1)[:dim])
    mirrored = half.points * (-1, 1, 1)[:dim] + (1, 0, 0)[:dim]
    both = np.vstack([half.points, mirrored])
    _, first, numbers = np.unique(
        both.round(10) + 0, axis=0, return_index=True, return_inverse=True
    )
    own, images = numbers.reshape(2, -1).tolist()
    return Mesh(both[first], renumbered(cells_of(half), own) + renumbered(cells_of(half), images))


@cache
def glued_layers():
    """Quadrilaterals over triangles, whose nodes do not match."""
    lower, upper = UnitSquareMesh(3, 1), UnitSquareMesh(4, 1, "quadrilateral")
    points = np.vstack([lower.points * (1, 0.5), upper.points * (1, 0.5) + (0, 0.5)])
    cells = cells_of(lower) + renumbered(cells_of(upper), range(len(lower.points), len(points)))
    with warnings.catch_warnings(action="ignore", category=GwgWarning):
        return glued(Mesh(points, cells))


def faceted(box, frame):
    """The part with flat facets, from a mesh of the unit square or cube."""
    unit, dim = np.array(box.points), box.dim
    points = unit + np.outer(1 - unit[:, 1], SLANT[:dim])
    if dim == 3:  # the top keeps its rectangles, on which the rollers' normals are exact
        x, y, z = unit.T
        points[:, 0] += SKEW * z * (1 - y)
        points[:, 2] += SKEW * 4 * x * (1 - x) * (1 - y)
    points[:, 1] *= np.sqrt(RADIUS**2 - (unit[:, 0] - AXIS[0]) ** 2)
    cells, order = cells_of(box), np.arange(len(points))
    if frame.shuffle is not None:
        rng = np.random.default_rng(frame.shuffle)
        order = rng.permutation(order)
        cells = renumbered(
            [cells[i] for i in rng.permutation(len(cells))], order.argsort().tolist()
        )
        if dim == 2:  # each loop begins elsewhere, and some turn the other way
            cells = [[*loop[1:], loop[0]][:: rng.choice([-1, 1])] for loop in cells]
    mesh = Mesh(frame.placed(points[order]), cells)

    # A side has the faces whose vertices are all on it, but for the centres of warped ones.
    sides = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    for name, (axis, level) in sides.items():
        is_on = np.ones(len(mesh.points), bool)
        is_on[: len(order)] = np.abs(unit[order, axis] - level) < 1e-9
        is_whole = mesh.facets.vertices.reduce(np.logical_and, is_on[mesh.facets.vertices.values])
        is_in_side = mesh.on_boundary & ~np.isin(mesh.face_keys, mesh.face_keys[~is_whole])
        mesh.mark_facets(name, lambda _, chosen=is_in_side: chosen)
    return mesh


def bent(mesh, frame):
    """The mesh with its top on the cylinder."""
    dim = mesh.dim
    placed = sympy.Matrix(sympy.symbols("x y z")[:dim])
    X = frame.rotation(dim).T @ placed / frame.length - sympy.Matrix(frame.shift[:dim])
    return CurvedMesh(mesh, {"top": (X[0] - AXIS[0]) ** 2 + X[1] ** 2 - RADIUS**2}, degree=2)


def recovered(mesh):
    """The mesh with its top on the cylinder, which is found from its vertices.

    Each other facet is made an entity, so that the skew sides stay as they are.
    """
    mesh.facet_entities = np.where(mesh.facet_mask("top"), 1, 2 + mesh.first_boundary().holders)
    mesh.facet_entities *= mesh.on_boundary
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The mesh has too few nodes")
        return CurvedMesh(mesh, degree=2)


def refined(mesh, frame):
    """The mesh refined at the upper left, so under the rollers and on one periodic side."""
    X = frame.reference(mesh.cells.centroid.T)
    return refine(mesh, (X[:, 0] < 0.61) & (X[:, 1] > 0.47))


def loaded(mesh, folder):
    """The mesh as it comes back from a file of functions."""
    save_functions(folder / "mesh.gwg", f=Function(CellSpace(mesh, P(0))))
    return load_functions(folder / "mesh.gwg")["f"].space.mesh
