"""What is reported of a singular place."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import Selection
from gwgform.models.singular_places.ridges import facets_at
from gwgform.models.supports import Support

CAUSES = (
    CRACK := "at the tip of a crack",
    INNER_CORNER := "in a sharp inner corner",
    CONE := "at the tip of a cone",
    TOUCH := "where bodies touch in a point or a line",
    SUPPORT_EDGE := "on the edge of a support",
    SUPPORT_CORNER := "in a corner between supports",
    TORN := "where the prescribed displacement jumps",
    MATERIALS_AT_SURFACE := "where two materials meet the surface",
    MATERIAL_CORNER := "at a corner between materials",
    SHEAR_END := "where a shear load ends",
    LOAD_END := "where a load ends",
    SLOW := "in a corner where it nears its limit slowly",
    POINT_LOAD := "under a point load",
    PIN := "at a support on a point or a line",
)


class SingularPlace(NamedTuple):
    """A point, or in 3D a connected line of edges with one cause.

    Attributes:
        cause: one of the `CAUSES`, which fit "The stress is singular ...".
        points: (dim, n), the point, or the vertices of the line.
        cells: all the cells that touch it, if only at a vertex or by a hanging node.
        exponent: the stress grows like r^-exponent; 0 for a logarithm or a jump. Along a line it is
            the largest. For a cone it is only a guide: that of a notch with the same profile.
        is_bounded: True if the stress only depends on the direction from which it is approached.
        is_in_doubt: True for a kink at a face whose shape the mesh cannot tell, so that the true
            part may have no corner there.
        support: the support, for one on points or lines.
    """

    cause: str
    points: Array
    cells: Array
    exponent: float
    is_bounded: bool = False
    is_in_doubt: bool = False
    support: Support | None = None


def at_vertices(mesh: Mesh, vertices: Array, cause: str, exponent: float) -> SingularPlace:
    cells = mesh.facet_cells[:, facets_at(mesh, vertices)]
    return SingularPlace(cause, mesh.facets.at(vertices), np.unique(cells[cells >= 0]), exponent)


def on_whole(mesh: Mesh, find: Callable[[Mesh], list[SingularPlace]]) -> list[SingularPlace]:
    """Find places on the whole of a split mesh. Each process gets all, with the cells it holds."""
    return mesh.from_whole(find, _with_held_cells)


def _with_held_cells(places: list[SingularPlace], held: Selection) -> list[SingularPlace]:
    return [
        place._replace(cells=np.flatnonzero(np.isin(held.cells, place.cells))) for place in places
    ]
