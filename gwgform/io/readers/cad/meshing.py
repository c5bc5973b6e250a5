"""Mesh Gmsh's model with curved cells, of which none is inverted. It runs in the `worker`.

Where bending the edges inverts cells, as in a thin wall, the part is meshed again with smaller ones
there. Gmsh's own optimisers of curved cells can take minutes at this order.
"""

import gmsh
import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError
from gwgform.io.readers.cad import sizes
from gwgform.io.readers.cad.geometry import cone_tips, diagonal, has_cells
from gwgform.io.readers.cad.sizes import set_options

# The highest that the reader takes. A solve then costs a tenth more than at the order 4.
_ORDER = 5
# Each attempt leaves a few new slivers inverted, so a thin wall may take several.
_MOST_ATTEMPTS = 12
# A cell whose Jacobian falls to this share of the straight cell's marks a place where the next mesh
# might well have an inverted one.
_NEARLY_INVERTED = 0.25
# Faces whose coarse facets cross get this factor more cells to a circle, at most so many times.
_FINER, _MOST_FAILURES = 1.5, 4
# Tetrahedra below this quality are improved; Gmsh's 0.3 leaves slivers that bending inverts.
_LEAST_QUALITY = 0.5
# Gmsh's number for its algorithm MeshAdapt. The default leaves long edges at a sphere's poles.
_MESH_ADAPT = 1
# No size follows the curvature at a cone's tip. The trouble reaches a few of the smallest cells
# far, which is this share of the part's diagonal.
_NEAR_TIP = 0.015
# All of the mesh is saved, in format 4.1 and to the last digit, whatever a script has chosen.
_SAVING = {
    "Mesh.MshFileVersion": 4.1,
    "Mesh.Binary": 1,
    "Mesh.SaveAll": 1,
    "Mesh.SaveParametric": 0,
    "Mesh.PartitionSplitMeshFiles": 0,
}

model, option = gmsh.model, gmsh.option.getNumber


def write_mesh(dim: int, is_script: bool, size: float | None, curved: bool) -> None:
    """Mesh the model, and save it as mesh.msh. The settings of a script come first."""
    # One thread gives the same mesh each time. After an exception, Gmsh would not mesh again.
    threads = ["General.NumThreads", *(f"Mesh.MaxNumThreads{d}D" for d in (1, 2, 3))]
    set_options(dict.fromkeys(threads, 1) | {"General.AbortOnError": 1})
    if has_cells(dim):
        _complete_own_mesh(dim, size)
        _save(curved)
        return
    has_own_sizes = is_script and sizes.has_own_sizes()
    if not has_own_sizes:
        sizes.size_by_curvature(dim)
    if size:
        sizes.limit_size(size, dim)
    if not is_script:
        sizes.grow_away_from_small_cells(dim)
    if not has_own_sizes:
        set_options({"Mesh.OptimizeThreshold": _LEAST_QUALITY})
        for face in model.getEntities(2):
            if model.getType(*face) == "Sphere":
                model.mesh.setAlgorithm(*face, _MESH_ADAPT)
    # An author who has set the order gets just that mesh. Faces given as a mesh cannot be redone.
    if option("Mesh.ElementOrder") or any(kind.startswith("Discrete") for kind in _kinds()):
        _generate(dim)
        _save(curved)
        return
    local_sizes = sizes.LocalSizes(dim)
    if not has_own_sizes:
        local_sizes.follow_bent_curves()
    _write_least_inverted(dim, local_sizes, curved)


def _complete_own_mesh(dim: int, size: float | None) -> None:
    """Bend the cells that a script has made itself, unless it has chosen their order."""
    if size:
        raise MeshError("It makes its mesh itself, so a size has no effect. Leave the size out.")
    kinds = model.mesh.getElementTypes(dim)
    is_first_order = all(model.mesh.getElementProperties(kind)[2] == 1 for kind in kinds)
    if is_first_order and not option("Mesh.ElementOrder"):
        model.mesh.setOrder(_order())


def _write_least_inverted(dim: int, local_sizes: sizes.LocalSizes, curved: bool) -> None:
    """Save the attempt with the fewest inverted cells. If it has any, the reader names them."""
    counts, failures = list[int](), []
    last_places = np.zeros((0, 3))
    for _ in range(_MOST_ATTEMPTS):
        model.mesh.clear()
        try:
            _generate(dim)
        except MeshError as failure:
            failures.append(failure)
            to_a_circle = option("Mesh.MeshSizeFromCurvature")
            if not to_a_circle or len(failures) > _MOST_FAILURES:
                break
            set_options({"Mesh.MeshSizeFromCurvature": _FINER * to_a_circle})
            continue
        model.mesh.setOrder(_order())
        _straighten_at_tips(dim)
        cells, jacobians = _least_jacobians(dim)
        count = int((jacobians < 0).sum())
        places, lengths = _centres_and_sizes(cells[jacobians < _NEARLY_INVERTED])
        if not counts or count < min(counts):
            _save(curved)
        counts.append(count)
        if not count or np.array_equal(places, last_places):  # as in a transfinite mesh
            break
        local_sizes.halve(places, lengths)
        last_places = places
    if not counts:
        raise failures[0]


def _generate(dim: int) -> None:
    gmsh.logger.start()
    model.mesh.generate(dim)
    log = gmsh.logger.get()
    gmsh.logger.stop()
    reasons = _marked("Error: ", log)
    for _, number in model.getEntities(dim):
        if not len(model.mesh.getElementTypes(dim, number)):
            hints = _marked("Info: :-( ", log) + _marked("Warning: ", log)
            empty = f"The {'solid' if dim == 3 else 'surface'} {number} gets no cells"
            reasons.append(". ".join([*hints[:1], empty]))
    if reasons:
        raise MeshError(
            f"Gmsh cannot mesh it: {reasons[0]}. Repair the geometry, or try a smaller size."
        )


def _marked(mark: str, log: list[str]) -> list[str]:
    return [line.removeprefix(mark).strip() for line in log if line.startswith(mark)]


def _kinds() -> set[str]:
    """Return Gmsh's names for the kinds of curves and surfaces in the model."""
    return {model.getType(*entity) for dim in (1, 2) for entity in model.getEntities(dim)}


def _order() -> int:
    # The first order would not say that the faces are flat, and rollers might take them as round.
    return 2 if _kinds() <= {"Line", "Plane"} else _ORDER


def _least_jacobians(dim: int) -> tuple[Array, Array]:
    """Return the cells, and the least Jacobian of each as a share of the straight cell's."""
    cells = np.concatenate(model.mesh.getElements(dim)[1])
    return cells, model.mesh.getElementQualities(cells, "minSJ")


def _nodes_of(cell: int) -> tuple[Array, Array, Array]:
    """Return a cell's nodes, its corners (corners, 3), and its nodes' reference coordinates."""
    kind, nodes, *_ = model.mesh.getElement(cell)
    _, dim, _, _, reference, num_corners = model.mesh.getElementProperties(kind)
    corners = np.array([model.mesh.getNode(node)[0] for node in nodes[:num_corners]])
    return nodes, corners, reference.reshape(-1, dim)


def _centres_and_sizes(cells: Array) -> tuple[Array, Array]:
    """Return the centres (cells, 3) and the longest edges (cells,)."""
    if not len(cells):
        return np.zeros((0, 3)), np.zeros(0)
    centres = np.array([_nodes_of(cell)[1].mean(axis=0) for cell in cells])
    return centres, model.mesh.getElementQualities(cells, "maxEdge")


def _straighten_at_tips(dim: int) -> None:
    """Straighten the inverted tetrahedra at the tips of cones, where smaller ones are no better."""
    tips, done = cone_tips(), set[int]()
    while len(tips):
        cells, jacobians = _least_jacobians(dim)
        cells = cells[jacobians < 0]
        centres = _centres_and_sizes(cells)[0]
        distances = np.linalg.norm(centres[:, None] - tips, axis=2).min(axis=1)
        if not (near := set(cells[distances < _NEAR_TIP * diagonal()].tolist()) - done):
            return
        for nodes, corners, reference in map(_nodes_of, sorted(near)):
            if len(corners) == 4:
                straight = corners[0] + reference @ (corners[1:] - corners[0])
                for node, point in zip(nodes, straight, strict=True):
                    model.mesh.setNode(node, point, [])
        done |= near


def _save(curved: bool) -> None:
    if not curved:
        model.mesh.setOrder(1)
    set_options(_SAVING)
    gmsh.write("mesh.msh")
