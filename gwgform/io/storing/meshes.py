"""A mesh as a JSON header and arrays, and back."""

from math import comb
from typing import Any

import numpy as np

from gwgform.arrays import Array, Ragged, look_up, norm, number_distinct
from gwgform.errors import DataError
from gwgform.io.storing import refinement
from gwgform.io.storing.archive import Entries, flat, in_folder
from gwgform.mesh.geometry.curved.patches import Patches
from gwgform.mesh.geometry.curved.shape import CurvedShape
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.connect import Topology, keys_of
from gwgform.mesh.topology.groups import group_keys

# A JSON object of a stored file. Wrong contents raise errors that `load_functions` reports.
Header = dict[str, Any]

_FLAGS = ("is_standard", "is_warped", "is_mirrored")
# Two meshes are the same if their points differ by this share of the coordinates: by rounding.
_SAME_POINTS = 1e-12
# The area vectors of a cell's facets cancel. A wrong facet leaves far more than this share of them.
_LARGEST_OPENING = 1e-6
# Far above the degree of any curved facet that is of use, and still quick to tabulate.
_HIGHEST_DEGREE = 30


def mesh_to_arrays(mesh: Mesh) -> tuple[Header, dict[str, Array]]:
    """Return all that a solution on the mesh, or on a refinement of it, depends on."""
    header, arrays = _bare_arrays(mesh)
    for kind in ("cell", "facet", "line", "point"):
        groups = getattr(mesh, f"{kind}_groups")
        header[f"{kind}_groups"] = group_keys(list(groups))
        for i, members in enumerate(groups.values()):
            is_by_coordinates = kind in ("line", "point")
            arrays[f"{kind}_group{i}"] = np.asarray(members, float if is_by_coordinates else None)
    header["cell_data"] = list(mesh.cell_data)
    for i, (name, values) in enumerate(mesh.cell_data.items()):
        arrays[f"cell_data{i}"] = table = np.asarray(values)
        if table.dtype.kind in "OV" or table.shape[:1] != (mesh.num_cells,):
            raise DataError(
                f"mesh.cell_data[{name!r}] cannot be saved: it must have numbers or text for each "
                f"of the {mesh.num_cells} cells, not {table.dtype} of shape {table.shape}."
            )
    if boundary := mesh.unrefined_boundary:
        header["has_unrefined_boundary"] = True
        of_boundary = refinement.boundary_to_arrays(boundary, mesh)
        header["has_unrefined_interfaces"] = "holders_with_interfaces" in of_boundary
        arrays |= in_folder("unrefined_boundary", of_boundary)
    if mesh.facet_entities.any():
        header["has_facet_entities"], arrays["facet_entities"] = True, mesh.facet_entities
    if lineage := mesh.lineage:
        header["has_lineage"] = True
        arrays |= in_folder("lineage", refinement.lineage_to_arrays(lineage))
        if lineage.root:
            header["root"], of_root = _bare_arrays(lineage.root)
            arrays |= in_folder("root", of_root)
    return header, arrays


def mesh_from_arrays(header: Header, entries: Entries) -> Mesh:
    """Invert `mesh_to_arrays`. Files of earlier revisions lack the keys that have a default."""
    mesh = _bare_mesh(header, entries)
    for kind, groups in (("cell", mesh.cell_groups), ("facet", mesh.facet_groups)):
        for i, key in enumerate(header[f"{kind}_groups"]):
            groups.define(key, entries.integers(f"{kind}_group{i}", range(groups.count)))
    for i, key in enumerate(group_keys(header.get("line_groups", []))):
        mesh.line_groups[key] = entries.reals(f"line_group{i}", (None, 3, mesh.dim))
    for i, key in enumerate(group_keys(header.get("point_groups", []))):
        mesh.point_groups[key] = entries.reals(f"point_group{i}", (None, mesh.dim))
    for i, name in enumerate(header.get("cell_data", [])):
        mesh.cell_data[name] = table = entries.array(f"cell_data{i}")
        entries.require(len(table) == mesh.num_cells, f"cell_data{i}", "has the wrong shape")
    if header.get("has_unrefined_boundary"):
        folder = entries.within("unrefined_boundary")
        has_interfaces = bool(header.get("has_unrefined_interfaces"))
        mesh.unrefined_boundary = refinement.boundary_from_arrays(folder, mesh, has_interfaces)
    if header.get("has_facet_entities"):
        mesh.facet_entities = entries.integers("facet_entities", range(2**31), (mesh.num_facets,))
    if header.get("has_lineage"):
        root = _bare_mesh(header["root"], entries.within("root")) if "root" in header else None
        mesh.lineage = refinement.lineage_from_arrays(entries.within("lineage"), mesh, root)
    return mesh


def facet_numbers(mesh: Mesh, header: Header, entries: Entries) -> Array | None:
    """Return the mesh's number of each stored facet, or None if it is not the stored mesh."""
    points, corners, facets = _points_cells_and_facets(entries)
    if mesh.points.shape != points.shape or mesh.num_cells != len(corners):
        return None
    tolerance = _SAME_POINTS * np.abs(points).max()
    is_near = np.abs(mesh.points - points).max() <= tolerance
    if not is_near or not np.array_equal(keys_of(mesh.cells.vertices), keys_of(corners)):
        return None
    numbers = look_up(keys_of(mesh.facets.vertices), keys_of(facets))
    is_matched = len(numbers) == mesh.num_facets and (numbers >= 0).all()
    if not is_matched or mesh.is_curved != ("degree" in header):
        return None
    if mesh.is_curved:  # the same corners may be joined by other arcs
        centroids = _bare_mesh(header, entries).facets.centroid
        if np.abs(mesh.facets.centroid[:, numbers] - centroids).max() > tolerance:
            return None
    return numbers


def _bare_arrays(mesh: Mesh) -> tuple[Header, dict[str, Array]]:
    """Return the cells with their shape, but without groups or data."""
    arrays = {name: getattr(mesh, name) for name in ("points", "facet_signs", *_FLAGS)}
    arrays["faces"] = number_distinct(mesh.face_keys)[1]
    arrays |= flat("cells", mesh.cells.vertices) | flat("facets", mesh.facets.vertices)
    arrays |= flat("sides", mesh.cell_facets)
    header: Header = {"is_first_order": bool(mesh.is_first_order)}
    if mesh.curved_shape:
        patches = mesh.curved_shape.patches
        header["degree"], simplices = int(patches.degree), patches.curved_simplices
        arrays["patches"] = mesh.facets.simplices[:, simplices]
        arrays["bulges"] = patches.bulges[:, :, patches.columns[simplices]]
    return header, arrays


def _points_cells_and_facets(entries: Entries) -> tuple[Array, Ragged, Ragged]:
    points = entries.reals("points", (None, None))
    entries.require(points.shape[1] in (2, 3), "points", "has the wrong shape")
    vertices = range(len(points))
    return points, entries.rows("cells", vertices), entries.rows("facets", vertices)


def _bare_mesh(header: Header, entries: Entries) -> Mesh:
    """Rebuild a mesh from the result of `_bare_arrays`."""
    points, corners, facets = _points_cells_and_facets(entries)
    sides = entries.rows("sides", range(len(facets)), len(corners))
    signs = entries.integers("facet_signs", range(-1, 2), sides.values.shape).astype(np.int8)
    faces = entries.integers("faces", range(len(facets)), (len(facets),))
    topology = Topology(facets, sides, signs, _face_keys(facets, faces, corners))
    with np.errstate(all="ignore"):  # wrong cells are refused, and need no warning besides
        mesh = Mesh.from_topology(points, corners, topology)
        entries.require(_has_closed_cells(mesh), "sides", "does not fit the cells")
        if "degree" in header:
            patches = _patches(mesh, header["degree"], entries)
            mesh.set_shape(CurvedShape(patches, mesh.cells, mesh.cell_facets, mesh.facet_signs))
        is_sound = (mesh.cells.measure > 0).all() and np.isfinite(mesh.cells.centroid).all()
    entries.require(is_sound, "cells", "has a cell without a proper size")
    mesh.is_first_order = bool(header["is_first_order"])
    for name in _FLAGS:
        setattr(mesh, name, entries.flags(name, mesh.num_cells))
    return mesh


def _has_closed_cells(mesh: Mesh) -> bool:
    """Tell whether each facet has a cell, and the normal has a zero integral round each cell."""
    sides = mesh.cell_facets
    areas = mesh.facets.measure[sides.values]
    outwards = mesh.facet_normals[:, sides.values] * mesh.facet_signs * areas
    allowed = _LARGEST_OPENING * sides.reduce(np.add, areas)
    is_closed = norm(sides.reduce(np.add, outwards)) <= allowed
    return bool(is_closed.all() and (mesh.facet_cells[0] >= 0).all())


def _patches(mesh: Mesh, degree: int, entries: Entries) -> Patches:
    corners = entries.integers("patches", range(len(mesh.points)), (mesh.dim, None))
    nodes = comb(degree + mesh.dim - 1, degree)
    bulges = entries.reals("bulges", (mesh.dim, nodes, corners.shape[1]))
    known, wanted = (Ragged.from_table(table.T) for table in (mesh.facets.simplices, corners))
    simplices = look_up(keys_of(known), keys_of(wanted))
    fits = np.array_equal(mesh.facets.simplices[:, simplices], corners)
    entries.require(fits and 0 < degree <= _HIGHEST_DEGREE, "patches", "does not fit the facets")
    return Patches.of(mesh.facets, degree, simplices, bulges)


def _face_keys(facets: Ragged, faces: Array, corners: Ragged) -> Array:
    """Return for each facet the key of its face, which has the corners of all its facets."""
    count = facets.values.max() + 1
    pairs = np.unique(
        (faces[facets.owners] * count + facets.values)[np.isin(facets.values, corners.values)]
    )
    return keys_of(Ragged.from_sizes(pairs % count, np.bincount(pairs // count)))[faces]
