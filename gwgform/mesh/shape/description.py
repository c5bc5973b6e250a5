"""Say in words what kind of face some facets stand for."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gwgform.arrays import Array, norm, point_text, rounded
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.outline import Outline
from gwgform.mesh.shape.recognition import Face, faces_of
from gwgform.mesh.shape.surfaces import ImplicitSurface, Plane, Quadric, Revolution
from gwgform.mesh.unrefined import UnrefinedBoundary

# A number below this share of its scale counts as 0, and two that differ by it as one. A fitted
# surface is no better than that.
_NEGLIGIBLE = 1e-5
_PLURALS = {"torus": "tori"}


def describe_facets(mesh: Mesh, facets: Array, unrefined: UnrefinedBoundary | None = None) -> str:
    """Return text such as "plane with the normal (0, 0, 1)", or "2 planes and 4 cylinders".

    The normal of the boundary points outwards. The text is empty for facets that are neither on the
    boundary, nor on an interface. For `unrefined`, see `Outline.of`.
    """
    outline = Outline.of(mesh, facets, unrefined)
    if outline is None:
        return ""
    faces = [face for face in faces_of(outline) if not face.is_continued]
    described = [_in_words(face, outline, mesh, mesh.cells.extent) for face in faces]
    kind, measures = described[0]
    # Several entities may lie on one surface, but planes with one normal need not be one plane.
    is_one = len(faces) == 1 or (bool(measures) and len(set(described)) == 1)
    if is_one and (not isinstance(faces[0].surface, Plane) or _is_on(faces[0].surface, outline)):
        return f"{kind} {measures}".rstrip()
    counts = Counter(kind for kind, _ in described)
    *others, last = (
        f"{count} {_PLURALS.get(kind, kind + 's')}" if count > 1 else f"1 {kind}"
        for kind, count in sorted(counts.items())
    )
    return f"{', '.join(others)} and {last}" if others else last


def _is_on(plane: Plane, outline: Outline) -> bool:
    heights = plane.distances(outline.centres).values
    return bool(np.abs(heights).max() <= _NEGLIGIBLE * np.ptp(outline.points, axis=1).max())


def _in_words(face: Face, outline: Outline, mesh: Mesh, scale: float) -> tuple[str, str]:
    """Return the kind of a face, and its measures."""
    surface, is_2d = face.surface if face.is_known else None, mesh.dim == 2
    if isinstance(surface, Plane):
        facet = outline.parts[face.facets[0]][:1]
        outwards = mesh.outward_normals(facet)[:, 0]
        is_outer = mesh.on_boundary[facet[0]]
        normal = (
            np.sign(surface.normal @ outwards) * surface.normal
            if is_outer
            else _forwards(surface.normal)
        )
        return "line" if is_2d else "plane", f"with the normal {_text(normal, 1)}"
    if isinstance(surface, Revolution):
        return _revolution_in_words(surface, outline.nodes_of(face.facets), scale)
    if isinstance(surface, Quadric):
        return _quadric_in_words(surface, scale)
    return ("smooth " if isinstance(surface, ImplicitSurface) else "coarse ") + (
        "curve" if is_2d else "face"
    ), ""


def _revolution_in_words(surface: Revolution, nodes: Array, scale: float) -> tuple[str, str]:
    (point, direction), profile = surface.axis, surface.profile
    along = f"along {_text(_forwards(direction), 1)}"
    if isinstance(profile, Quadric):
        (radius, height), (tube, _) = _centre_and_radii(profile)
        centre = _text(point + height * direction, scale)
        return (
            "torus",
            f"of radii {radius:.5g} and {tube:.5g} about {centre}, with its axis {along}",
        )
    heights = surface.axis.coordinates(nodes)[0][1]
    middle = point + (heights.min() + heights.max()) / 2 * direction
    through = f"{along} through {_text(middle, scale)}"
    if surface.is_cylinder:
        return "cylinder", f"of radius {profile.origin[0]:.5g} {through}"
    angle = np.degrees(np.arctan2(*np.abs(profile.normal[::-1])))
    return "cone", f"with the half-angle {angle:.4g} degrees {through}"


def _quadric_in_words(quadric: Quadric, scale: float) -> tuple[str, str]:
    (centre, radii), dim = _centre_and_radii(quadric), len(quadric.origin)
    if len(radii) < dim - quadric.axis.any():
        return "conic" if dim == 2 else "quadric", ""
    about = f"about {_text(centre, scale)}"
    if np.ptp(radii) < _NEGLIGIBLE * radii.max():
        return "circle" if dim == 2 else "sphere", f"of radius {radii[0]:.5g} {about}"
    axes = "with the semi-axes " + ", ".join(f"{r:.5g}" for r in np.sort(radii)[::-1]) + f" {about}"
    if quadric.axis.any():
        return "elliptic cylinder", f"{axes}, along {_text(_forwards(quadric.axis), 1)}"
    return "ellipse" if dim == 2 else "ellipsoid", axes


def _centre_and_radii(quadric: Quadric) -> tuple[Array, Array]:
    """Return the centre, and the semi-axes that meet the quadric."""
    shift = -np.linalg.lstsq(quadric.hessian, quadric.gradient, _NEGLIGIBLE)[0]
    strengths = np.linalg.eigvalsh(quadric.hessian)
    strengths = strengths[np.abs(strengths) > _NEGLIGIBLE * np.abs(strengths).max()]
    squares = -(2 * quadric.constant + quadric.gradient @ shift) / strengths
    return quadric.origin + shift, np.sqrt(squares[squares > 0])


def _forwards(direction: Array) -> Array:
    """Return the direction or its opposite, whichever has a positive first component."""
    return direction * np.sign(direction[np.abs(direction) > _NEGLIGIBLE * norm(direction)][0])


def _text(vector: Array, scale: float) -> str:
    return point_text(rounded(vector, scale))
