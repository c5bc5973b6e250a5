"""Say what was joined, and name the bodies."""

import numpy as np

from gwgform.arrays import Array, norm, point_text, rounding_of
from gwgform.mesh.mesh import Mesh

# A message lists no more joints or faults than these, and counts the rest.
MOST_LISTED = 12
# A cell's matrix is dense in the unknowns of its facets. With more facets than these, that of an
# elastic body at degree 2 has over 100 MB.
_MANY_FACETS = 400

NOTHING_JOINED = "Nothing was glued: no plane faces of the mesh lie on one another."


def joints_text(old: Mesh, mesh: Mesh, parents: Array, planes: Array) -> str:
    """Describe each joint: all that two bodies have in common in one plane.

    `parents` (2, facets) are the old facets that the glued mesh's lie in, and `planes` has the
    plane of each old facet.
    """
    facets = np.flatnonzero(parents[1] >= 0)
    if not len(facets):
        return NOTHING_JOINED
    cells = mesh.facet_cells[:, facets]
    cells = np.take_along_axis(cells, old.pieces[cells].argsort(axis=0), axis=0)
    keys = np.vstack([old.pieces[cells], planes[parents[0, facets]]])
    _, first, joints = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    joints, lines = joints.ravel(), []
    for joint, example in enumerate(first[:MOST_LISTED]):
        own = facets[joints == joint]
        measures = mesh.facets.measure[own]
        centre = np.average(mesh.facets.centroid[:, own], axis=1, weights=measures)
        lines.append(
            f"{bodies_text(old, *cells[:, example])} around {place_text(old, centre)}, over "
            f"{'a length' if mesh.dim == 2 else 'an area'} of {measures.sum():.6g}"
        )
    if len(first) > MOST_LISTED:
        lines.append(f"and {len(first) - MOST_LISTED} more")
    text = f"Glued {len(first)} joint{'s' * (len(first) > 1)}: {'; '.join(lines)}."
    move = norm(mesh.cells.coordinates[:, : len(old.points)] - old.cells.coordinates).max()
    if move > rounding_of(old.points):
        text += f" Vertices were moved by up to {move:.2g}, which is taken for rounding."
    counts = mesh.cell_facets.sizes
    if counts.max() > _MANY_FACETS:
        text += (
            f" Cell {counts.argmax()} now has {counts.max()} facets, so solving will take much "
            "time and memory; mesh its body more finely at the joint."
        )
    return text


def bodies_text(mesh: Mesh, one: int, other: int) -> str:
    """Name the bodies of two cells, by the cell groups that tell them apart if there are any."""
    groups = mesh.cell_groups.labelled()
    own, others = ({label for label in groups if cell in groups[label]} for cell in (one, other))
    if mesh.pieces[one] == mesh.pieces[other] and own == others:
        return f"two faces of {_body_text(sorted(own), one)}"
    if own == others:
        shared = f" (both in {', '.join(sorted(own))})" if own else ""
        return f"the bodies of cells {one} and {other}{shared}"
    first, second = sorted(own - others or own), sorted(others - own or others)
    return f"{_body_text(first, one)} and {_body_text(second, other)}"


def _body_text(labels: list[str], cell: int) -> str:
    return f"the body '{', '.join(labels)}'" if labels else f"the body of cell {cell}"


def place_text(mesh: Mesh, point: Array) -> str:
    """Return the coordinates, with zero for those that are only rounding."""
    return point_text(np.where(np.abs(point) > rounding_of(mesh.points), point, 0))
