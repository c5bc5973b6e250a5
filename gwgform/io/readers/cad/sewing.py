"""Make solids of loose faces, which is all that most IGES files hold. It runs in the `worker`.

Gmsh's `healShapes` makes one solid of everything, and fills cavities without a word.
"""

from collections import Counter

import gmsh
import numpy as np

from gwgform.arrays import connected_parts
from gwgform.errors import MeshError

# Sewing closes gaps up to this share of the part's size. IGES files often hold only seven digits.
_GAP = 1e-5
# One solid holds another if their intersection lacks less than this share of the other's volume.
_ALL_OF_IT = 1e-6

model, occ = gmsh.model, gmsh.model.occ


def sew(source: str, kind: str, size: float) -> None:
    """Replace the model, whose diagonal is `size`, by the solids that the file's faces enclose."""
    gap, files = _GAP * size, list[str]()
    for shell in _shells(gap):  # Gmsh sews only a whole model
        _import_anew([source], kind)
        occ.remove([face for face in occ.getEntities(2) if face[1] not in shell], recursive=True)
        _make_solid(gap)
        files.append(f"solid{len(files)}.brep")
        gmsh.write(files[-1])
    _import_anew(files, "brep")
    _cut_cavities([number for _, number in model.getEntities(3)])
    occ.synchronize()


def _import_anew(files: list[str], kind: str) -> None:
    gmsh.clear()
    for file in files:
        occ.importShapes(file, format=kind)
    occ.synchronize()


def _edges_of(face: int, gap: float) -> list[int]:
    """Return the curves round a face, but not those of no length at poles. A seam comes twice."""
    rim = model.getBoundary([(2, face)], combined=False, oriented=False)
    return [curve for _, curve in rim if occ.getMass(1, curve) > gap]


def _shells(gap: float) -> list[list[int]]:
    """Group the faces into closed shells, by edges that have the same centre and length.

    Each edge is paired with the latest free one. Files list a body's faces together, so this keeps
    apart the bodies that touch.
    """
    faces = np.array([number for _, number in model.getEntities(2)])
    free_edges, owners, pairs = np.zeros((0, 4)), list[int](), []
    for index, face in enumerate(faces):
        for curve in _edges_of(face, gap):
            edge = [*occ.getCenterOfMass(1, curve), occ.getMass(1, curve)]
            if len(twins := np.flatnonzero(np.abs(free_edges - edge).max(axis=1) < gap)):
                pairs.append((index, owners.pop(twins[-1])))
                free_edges = np.delete(free_edges, twins[-1], axis=0)
            else:
                free_edges = np.vstack([free_edges, edge])
                owners.append(index)
    # Two faces may divide their common edge differently. All that is still open is sewn together.
    pairs += [(owners[0], owner) for owner in owners]
    shells = connected_parts(np.array(pairs, int).reshape(-1, 2).T, len(faces))
    return [faces[shells == shell].tolist() for shell in np.unique(shells)]


def _make_solid(gap: float) -> None:
    """Sew the model's faces, and add the solid within them."""
    other_repairs = ("fixDegenerated", "fixSmallEdges", "fixSmallFaces", "makeSolids")
    occ.healShapes(tolerance=gap, sewFaces=True, **dict.fromkeys(other_repairs, False))
    occ.synchronize()
    faces = [number for _, number in model.getEntities(2)]
    if 1 in Counter(curve for face in faces for curve in _edges_of(face, gap)).values():
        raise MeshError(
            "Its faces neither lie in one plane nor enclose a solid. Close the gaps between them, "
            "or export the part as a solid in STEP."
        )
    occ.addVolume([occ.addSurfaceLoop(faces)])
    occ.synchronize()


def _cut_cavities(solids: list[int]) -> None:
    """Cut each solid out of a larger one that holds it, since its faces are those of a cavity."""
    bodies: list[int] = []
    for solid in sorted(solids, key=lambda solid: -occ.getMass(3, solid)):
        if (host := next((body for body in bodies if _holds(body, solid)), None)) is None:
            bodies.append(solid)
        else:
            pieces = occ.cut([(3, host)], [(3, solid)])[0]
            bodies = [body for body in bodies if body != host] + [piece for _, piece in pieces]


def _holds(outer: int, inner: int) -> bool:
    copies = occ.copy([(3, outer), (3, inner)])
    common = occ.intersect(copies[:1], copies[1:])[0]
    volume = sum(occ.getMass(*piece) for piece in common if piece[0] == 3)
    occ.remove(common, recursive=True)
    return bool(volume > (1 - _ALL_OF_IT) * occ.getMass(3, inner))
