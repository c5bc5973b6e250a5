"""Load a file into Gmsh, and make one conforming model of its bodies. It runs in the `worker`.

A body is a solid, or in a flat part a surface.
"""

import re
from pathlib import Path

import gmsh
import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError, warn
from gwgform.io.readers.cad.sewing import sew

# Gmsh's name for a point, a curve, a surface or a solid: its dimension and its number.
EntityKey = tuple[int, int]

# A length below this share of the part's size is none, but for the rounding in the file.
_ROUNDING = 1e-7
# What a script sets by these words is lost from a body that is cut.
_TIED_TO_ENTITIES = rb"\b(Transfinite|Recombine|Layers|Periodic|In\s+(Surface|Volume)|\w+sList)\b"
_OTHER_SCRIPT = rb"\bInclude\b|\bMerge\b[^;]*\.geo\b"

model, occ = gmsh.model, gmsh.model.occ


def load(source: str, kind: str) -> int:
    """Make the file Gmsh's model, and return its dimension."""
    try:
        if kind == "geo":
            gmsh.merge(source)  # unlike `open`, it reads no options from a file beside the script
        else:
            occ.importShapes(source, format=kind)
            occ.synchronize()
    except Exception as error:
        raise MeshError(f"Gmsh cannot open it: {error}") from error
    if not model.getEntities(2) and not model.getEntities(3):
        raise MeshError("Gmsh finds no surface and no solid in it, so there is nothing to mesh.")
    if kind != "geo" and not model.getEntities(3) and not _is_flat():
        sew(source, kind, diagonal())
    dim = model.getDimension()
    if not model.getPhysicalGroups(dim):  # so that a body keeps its number when it is cut
        for _, number in model.getEntities(dim):
            model.addPhysicalGroup(dim, [number], number)
    if kind != "geo":
        _leave_out_loose_faces(dim)
    # A script may also use Gmsh's built-in kernel, which joins equal entities and cannot cut.
    bodies = [body for body in occ.getEntities(dim) if _is_named(body)]
    if len(bodies) > 1:
        if has_cells(dim) or (kind == "geo" and _has_tied_settings(source)):
            _refuse_overlaps(bodies)
        else:
            _fuse(bodies)
    # Bodies in no physical group are left out, as they are when Gmsh itself saves a mesh.
    model.removeEntities([body for body in model.getEntities(dim) if not _is_named(body)], True)
    return dim


def has_cells(dim: int) -> bool:
    return len(model.mesh.getElementTypes(dim)) > 0


def diagonal() -> float:
    """Return the length of the diagonal of the model's bounding box."""
    low, high = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    return float(np.linalg.norm(high - low))


def cone_tips() -> Array:
    """Return the points (tips, 3) where a face that may be a cone has an edge of no length."""
    tips = []
    for face in model.getEntities(2):
        if model.getType(*face) in ("Cone", "Surface of Revolution", "BSpline surface"):
            for _, curve in model.getBoundary([face], combined=False, oriented=False):
                if occ.getMass(1, curve) < _ROUNDING * diagonal():
                    tips.append(model.getValue(0, model.getAdjacencies(1, curve)[1][0], []))
    return np.reshape(tips, (-1, 3))


def _is_flat() -> bool:
    samples = []
    for _, number in model.getEntities(2):
        low, high = model.getParametrizationBounds(2, number)
        grid = np.meshgrid(*np.linspace(low, high, 4).T)
        samples.append(model.getValue(2, number, np.stack(grid, axis=-1).ravel()))
    points = np.concatenate(samples).reshape(-1, 3)
    widths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return widths[2] <= _ROUNDING * widths[0]


def _is_named(body: EntityKey) -> bool:
    """Tell whether the body is in a physical group."""
    return len(model.getPhysicalGroupsForEntity(*body)) > 0


def _has_tied_settings(script: str) -> bool:
    """Tell whether the script has such settings, or runs another script that may have them."""
    statements = re.sub(rb"(?s)//[^\n]*|/\*.*?\*/", b"", Path(script).read_bytes())
    return any(re.search(words, statements) for words in (_TIED_TO_ENTITIES, _OTHER_SCRIPT))


def _leave_out_loose_faces(dim: int) -> None:
    loose = [face for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])]
    if dim == 3 and loose:
        warn(f"The faces {[number for _, number in loose]} belong to no solid, and are left out.")
        occ.remove(loose, recursive=True)
        occ.synchronize()


def _refuse_overlaps(bodies: list[EntityKey]) -> None:
    pieces, of_bodies = occ.fragment(occ.copy(bodies), [])
    occ.remove(pieces, recursive=True)
    if sum(map(len, of_bodies)) > len(pieces):
        raise MeshError(
            "Its bodies overlap, and fusing them would undo its settings of the mesh. Put "
            "BooleanFragments or Coherence before those settings."
        )


def _fuse(bodies: list[EntityKey]) -> None:
    """Cut touching and overlapping bodies into pieces that share their faces.

    Each physical group then holds the pieces of its members.
    """
    groups = {
        group: (model.getPhysicalName(*group), model.getEntitiesForPhysicalGroup(*group))
        for group in model.getPhysicalGroups()
    }
    named = {(d, int(number)) for (d, _), (_, members) in groups.items() for number in members}
    others = sorted(named.intersection(occ.getEntities()) - set(bodies))
    # If Gmsh removed the old entities itself, it would also renumber those that stay as they are.
    results = occ.fragment(bodies, others, removeObject=False, removeTool=False)[1]
    pieces = dict(zip(bodies + others, results, strict=True))
    staying = {piece for some in results for piece in some}
    occ.remove(sorted(set(pieces) - staying, reverse=True), recursive=True)
    occ.synchronize()
    model.removePhysicalGroups()
    for (d, number), (name, members) in groups.items():
        heirs = {piece for one in members for _, piece in pieces.get((d, one), [(d, one)])}
        model.addPhysicalGroup(d, sorted(heirs), number, name)
