"""Tell Gmsh how large the cells are to be. It runs in the `worker`."""

from collections.abc import Mapping

import gmsh
import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError
from gwgform.io.readers.cad.geometry import diagonal

# By dimension. The cost of a solid grows with the square of this number, and that of a flat part
# only in proportion.
_CELLS_TO_A_CIRCLE = {2: 16, 3: 10}
# The largest cells, as a share of the part's diagonal; this is Gmsh's default too.
_LARGEST = 0.1
# Curvature makes no cells below this share of it. In 3D, a tiny fillet would take most of them.
_SMALLEST = {2: 1e-5, 3: 5e-3}
# The size grows by this share of the distance from small cells, so neighbours differ by under 2.
_GROWTH = {2: 0.4, 3: 0.7}
# More cells than this fit in no usual memory, so such a size is likely in another unit.
_MOST_CELLS = 1e7
# A square or cube with the edge of a regular simplex holds about so many of them, by dimension.
_SIMPLICES_IN_A_BOX = {2: 2.3, 3: 8.5}
# Gmsh's value for a size that is not set, and its number for an element of two nodes.
_UNSET, _EDGE = 1e22, 1

model, option = gmsh.model, gmsh.option.getNumber


def set_options(values: Mapping[str, float]) -> None:
    for name, value in values.items():
        gmsh.option.setNumber(name, value)


def has_own_sizes() -> bool:
    """Tell whether a script has said how large the cells are."""
    return bool(
        option("Mesh.MeshSizeMax") < _UNSET
        or option("Mesh.MeshSizeFromCurvature")
        or len(model.mesh.field.list())
        or any(model.mesh.getSizes(model.getEntities(0)))
    )


def size_by_curvature(dim: int) -> None:
    set_options(
        {
            "Mesh.MeshSizeFromCurvature": _CELLS_TO_A_CIRCLE[dim],
            "Mesh.MeshSizeMin": option("Mesh.MeshSizeMin") or _SMALLEST[dim] * diagonal(),
            "Mesh.MeshSizeMax": _LARGEST * diagonal(),
            "Mesh.MeshSizeFromPoints": 0,
        }
    )


def limit_size(size: float, dim: int) -> None:
    """Make `size` the largest size, in the units of the mesh that is saved."""
    largest = size / option("Mesh.ScalingFactor")
    if largest < (_SIMPLICES_IN_A_BOX[dim] * _measure(dim) / _MOST_CELLS) ** (1 / dim):
        raise MeshError(
            f"The size {size:g} would give over {_MOST_CELLS:,.0f} cells, since the part's "
            f"diagonal is {diagonal():.4g}. Check the unit: STEP and IGES come in millimetres."
        )
    largest /= option("Mesh.MeshSizeFactor")
    smallest = min(option("Mesh.MeshSizeMin"), largest)
    set_options({"Mesh.MeshSizeMax": largest, "Mesh.MeshSizeMin": smallest})


def _measure(dim: int) -> float:
    """Return the area or volume. The built-in kernel knows none, so its bounding box stands in."""
    if bodies := set(model.getEntities(dim)) & set(model.occ.getEntities(dim)):
        return sum(abs(model.occ.getMass(*body)) for body in bodies)
    low, high = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    return float(np.sort(high - low)[-dim:].prod())


def grow_away_from_small_cells(dim: int) -> None:
    """By default Gmsh would fill a face with cells as small as those on its rim."""
    field, largest = model.mesh.field, option("Mesh.MeshSizeMax")
    growing = field.add("Extend")
    for rim_dim, name in ((1, "CurvesList"), (2, "SurfacesList")):
        field.setNumbers(growing, name, [number for _, number in model.getEntities(rim_dim)])
    field.setNumber(growing, "SizeMax", largest)
    field.setNumber(growing, "DistMax", largest / _GROWTH[dim])
    field.setAsBackgroundMesh(growing)
    set_options({"Mesh.MeshSizeExtendFromBoundary": 0})


class LocalSizes:
    """Sizes at given places, from which the cells grow. Gmsh asks for them while it meshes."""

    def __init__(self, dim: int) -> None:
        self._growth, self._least = _GROWTH[dim], option("Mesh.MeshSizeMin")
        # Each row has a place and its size. The first table is heeded only along curves.
        self._on_curves, self._anywhere = np.zeros((2, 0, 4))

    def follow_bent_curves(self) -> None:
        """Let curves have short edges beside those of a bent one; Gmsh meshes each on its own."""
        model.mesh.generate(1)
        rows = []
        for curve in model.getEntities(1):
            if model.getType(*curve) != "Line":
                ends = model.mesh.getNodesByElementType(_EDGE, curve[1])[1].reshape(-1, 2, 3)
                lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
                if len(ends) > 1:  # the curve at a pole has no length
                    rows.append(np.c_[ends.mean(axis=1), np.maximum(lengths, self._least)])
        if rows:
            self._on_curves = np.vstack(rows)
            self._start()

    def halve(self, centres: Array, present_sizes: Array) -> None:
        """Ask for half the size at the centres (n, 3), even if that is below the least size."""
        rows = np.c_[centres, present_sizes / 2]
        self._on_curves = np.vstack([self._on_curves, rows])
        self._anywhere = np.vstack([self._anywhere, rows])
        self._start()

    def _start(self) -> None:
        # At its default precision, Gmsh would ask for thousands of sizes to each edge.
        set_options({"Mesh.MeshSizeMin": 0, "Mesh.LcIntegrationPrecision": 1e-3})
        model.mesh.setSizeCallback(self._size_at)

    def _size_at(self, dim: int, _: int, x: float, y: float, z: float, usual: float) -> float:
        rows, usual = self._on_curves if dim < 2 else self._anywhere, max(usual, self._least)
        if not len(rows):
            return usual
        distances, sizes = np.linalg.norm(rows[:, :3] - (x, y, z), axis=1), rows[:, 3]
        return min(usual, (sizes + self._growth * np.maximum(distances - sizes, 0)).min())
