"""What a mesh remembers of its refinement, as arrays, and back."""

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.io.storing.archive import Entries, flat
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.refinement.refine import Lineage
from gwgform.mesh.refinement.splits import Splits
from gwgform.mesh.topology.cell_list import CellList
from gwgform.mesh.unrefined import UnrefinedBoundary


def lineage_to_arrays(lineage: Lineage) -> dict[str, Array]:
    """Return all of the lineage but its `root`, which is a mesh of its own."""
    cells, splits = lineage.cells, lineage.splits
    return {
        **flat("corners", cells.corners),
        **flat("sides", cells.sides),
        "side_counts": cells.side_counts,
        "is_standard": cells.standard,
        "points": splits.coordinates.T,
        "middles": splits.middles,
        "middle_keys": splits.middle_keys,
        "face_keys": splits.face_keys,
        **flat("children", splits.children),
        **flat("faces", splits.faces),
        **flat("facet_keys", lineage.facet_keys),
        "roots": lineage.roots,
    }


def lineage_from_arrays(entries: Entries, mesh: Mesh, root: Mesh | None) -> Lineage:
    points = entries.reals("points", (None, mesh.dim))
    vertices, count = range(min(len(points), len(mesh.points))), mesh.num_cells
    sides = entries.rows("sides", vertices)
    cells = CellList(
        mesh.dim,
        entries.rows("corners", vertices, count),
        sides,
        entries.sizes("side_counts", len(sides), count),
        entries.flags("is_standard", count),
    )
    middles, faces = entries.integers("middles", vertices), entries.rows("faces", vertices)
    children = entries.rows("children", range(len(faces)))
    splits = Splits(
        points.T.copy(),
        entries.keys("middle_keys", len(middles)),
        middles,
        entries.keys("face_keys", len(children)),
        children,
        faces,
    )
    keys = entries.keys("facet_keys")
    sizes = entries.sizes("facet_keys_sizes", len(keys), mesh.num_facets)
    roots = entries.integers("roots", range((root or mesh).num_cells), (count,))
    return Lineage(cells, splits, Ragged.from_sizes(keys, sizes), root, roots)


def boundary_to_arrays(boundary: UnrefinedBoundary, mesh: Mesh) -> dict[str, Array]:
    """Interfaces have an entry of their own, since the first revision knew only the boundary."""
    holders = np.where(mesh.on_boundary, boundary.holders, -1)
    arrays = {**flat("facets", boundary.loops), "holders": holders}
    if (holders != boundary.holders).any():
        arrays["holders_with_interfaces"] = boundary.holders
    return arrays


def boundary_from_arrays(entries: Entries, mesh: Mesh, has_interfaces: bool) -> UnrefinedBoundary:
    vertices, name = range(len(mesh.points)), "holders" + "_with_interfaces" * has_interfaces
    loops = entries.rows("facets", vertices)
    holders = entries.integers(name, range(-1, len(loops)), (mesh.num_facets,))
    entries.require((holders[mesh.on_boundary] >= 0).all(), name, "misses the boundary")
    return UnrefinedBoundary(holders, loops.values, loops.sizes)
