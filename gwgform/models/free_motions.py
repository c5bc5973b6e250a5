"""Find the rigid motions that the supports of a body leave free, and name them in an error."""

from collections.abc import Iterator

import numpy as np

from gwgform.arrays import Array, point_text
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import locate
from gwgform.models.supports import AXES, Support
from gwgform.solvers.linear.diagnosis import Singular
from gwgform.spaces.affine_fields import affine_values, rigid_motions

# A motion is free if the supports resist it by less than this share of the best held one.
_FREE = 0.01
# Below this share they do not resist it at all: its square is near the rounding of the sums.
_UNRESISTED = 1e-7
# A unit motion with a smaller rotation than this is described as a translation.
_TURNS = 1e-3
# A direction with a larger component than this is named after that axis.
_ALONG_AXIS = 0.999


class FreeToMove(Singular):
    """The supports leave a rigid motion free.

    Attributes:
        motion: a sentence that names the body and its motion.
        axis: the direction in which a support would stop it sliding; None if it can only turn.
    """

    def __init__(self, motion: str, axis: str | None) -> None:
        super().__init__(motion, axis)
        self.motion, self.axis = motion, axis

    def __str__(self) -> str:
        return self.advising(f"fix(group, direction={self.axis!r})" if self.axis else "fix(group)")

    def advising(self, means: str) -> str:
        """Return the message, with `means` as the way to add a support."""
        place = "a face, line or point of it" if self.axis else "it away from there,"
        return f"{self.motion} Hold {place} with {means}. Until then the problem is singular."


def refuse_free_motions(mesh: Mesh, supports: list[Support], is_axisymmetric: bool) -> None:
    """Raise `FreeToMove` for the first connected piece of the mesh that is not held."""
    for cells, centre, free in _free_by_piece(mesh, supports, is_axisymmetric, _FREE):
        if free.size:
            names = [repr(k) for k, its in mesh.cell_groups.items() if np.array_equal(its, cells)]
            name = next((n for n in names if not n.isdigit()), f"around {point_text(centre)}")
            body = f"The body {name}" if mesh.pieces.max() else "The body"
            words, axis = _in_words(free, centre, mesh)
            raise FreeToMove(f"{body} is free to move: it can {words}.", axis) from None


def count_free_motions(mesh: Mesh, supports: list[Support], is_axisymmetric: bool) -> int:
    """Return how many independent rigid motions, of all pieces, the supports do not resist."""
    pieces = _free_by_piece(mesh, supports, is_axisymmetric, _UNRESISTED)
    return sum(free.shape[1] for _, _, free in pieces)


def _free_by_piece(
    mesh: Mesh, supports: list[Support], is_axisymmetric: bool, share: float
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the cells, the centre and the free motions of each connected piece of the mesh.

    The free motions are the null space, up to this `share` of the largest singular value, of the
    matrix that has a row for each held direction at each point, and a column for each rigid motion.
    """
    points, directions, pieces = _held_directions(mesh, supports)
    motions = rigid_motions(mesh.dim)
    # A body of revolution can only slide along its axis y.
    possible = np.eye(len(motions))[:, [1] if is_axisymmetric else slice(None)]
    for piece in range(mesh.pieces.max() + 1):
        cells = np.flatnonzero(mesh.pieces == piece)
        centre = np.average(mesh.cells.centroid[:, cells], 1, mesh.cells.measure[cells])
        moves = affine_values(motions, (points[pieces == piece] - centre) / mesh.cells.extent)
        work = np.einsum("mnc,nc->nm", moves, directions[pieces == piece]) @ possible
        strengths, axes = np.linalg.eigh(work.T @ work)
        yield cells, centre, possible @ axes[:, strengths <= share**2 * strengths[-1]]


def _in_words(free: Array, centre: Array, mesh: Mesh) -> tuple[str, str | None]:
    """Describe the free motions, and return also an axis along which they slide, if any does.

    The orthonormal columns of `free` are coefficients of the `rigid_motions` about the centre.
    """
    dim, size = mesh.dim, mesh.cells.extent
    _, turning, mixes = np.linalg.svd(free[dim:])
    turns = np.count_nonzero(turning > _TURNS)
    if (shifts := (free @ mixes[turns:].T)[:dim]).size:
        along = [AXES[i] for i in np.flatnonzero((shifts**2).sum(axis=1) > _ALONG_AXIS)]
        ways = " and ".join(along) or point_text(shifts[:, 0].round(3) + 0)
        axis = along[0] if along else AXES[np.abs(shifts[:, 0]).argmax()]
        return f"slide along {ways}{', and turn' if turns else ''}", axis
    coefficients = free @ mixes[0]
    motion, turn = np.tensordot(coefficients, rigid_motions(dim), 1), coefficients[dim:]
    # The axis of the motion c + G x, with the angular velocity w, passes through G c / |w|^2.
    pivot = centre / size + motion[:, 1:] @ motion[:, 0] / (turn @ turn)
    place, turn = point_text(pivot.round(3) * size + 0), turn / np.linalg.norm(turn)
    if dim == 2:
        return f"turn about {place}", None
    nearest = np.abs(turn).argmax()
    name = AXES[nearest] if abs(turn[nearest]) > _ALONG_AXIS else point_text(turn.round(3) + 0)
    return f"turn about the axis along {name} through {place}", None


def _held_directions(mesh: Mesh, supports: list[Support]) -> tuple[Array, Array, Array]:
    """Return points (n, dim), a direction (n, dim) that is held at each, and their pieces (n,)."""
    rows = [(np.zeros((0, mesh.dim)), np.zeros((0, mesh.dim)), np.zeros(0, int))]
    for support in supports:
        if support.places is None:
            corners = mesh.facets.vertices.take(facets := support.condition.facets())
            places, facets = mesh.points[corners.values], facets[corners.owners]
            cells = mesh.facet_cells[0, facets]
            is_round = np.isin(facets, support.condition.round_facets)
            places[is_round] = mesh.facets.centroid.T[facets[is_round]]  # where the normal is right
        else:
            touches = locate(mesh, support.places)
            places, cells = support.places[touches.points], touches.cells
        is_normal = support.direction == "normal"
        for held in [mesh.facet_normals.T[facets]] if is_normal else np.eye(mesh.dim)[support.axes]:
            rows.append((places, np.broadcast_to(held, places.shape), mesh.pieces[cells]))
    points, directions, pieces = map(np.concatenate, zip(*rows, strict=True))
    return points, directions, pieces
