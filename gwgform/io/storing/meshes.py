"""A mesh as a JSON header and arrays, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gwgform.arrays import Array, Ragged, look_up, number_distinct
from gwgform.mesh.geometry.curved.patches import Patches
from gwgform.mesh.geometry.curved.shape import CurvedShape
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.connect import Topology, keys_of

Arrays = Mapping[str, Array]

_FLAGS = ("is_standard", "is_warped", "is_mirrored")


def mesh_to_arrays(mesh: Mesh) -> tuple[dict[str, Any], dict[str, Array]]:
    """Rows are stored flat, with their sizes."""
    arrays = {name: getattr(mesh, name) for name in ("points", "facet_signs", *_FLAGS)}
    arrays["faces"] = number_distinct(mesh.face_keys)[1]
    rows = {"cells": mesh.cells.vertices, "facets": mesh.facets.vertices, "sides": mesh.cell_facets}
    for name, loops in rows.items():
        arrays[name], arrays[f"{name}_sizes"] = loops.values, loops.sizes
    header: dict[str, Any] = {"is_first_order": mesh.is_first_order}
    for kind, groups in (("cell", mesh.cell_groups), ("facet", mesh.facet_groups)):
        header[f"{kind}_groups"] = list(groups)
        arrays |= {f"{kind}_group{i}": members for i, members in enumerate(groups.values())}
    header["cell_data"] = list(mesh.cell_data)
    arrays |= {f"cell_data{i}": np.asarray(a) for i, a in enumerate(mesh.cell_data.values())}
    if mesh.curved_shape:
        patches = mesh.curved_shape.patches
        header["degree"], simplices = patches.degree, patches.curved_simplices
        arrays["patches"] = mesh.facets.simplices[:, simplices]
        arrays["bulges"] = patches.bulges[:, :, patches.columns[simplices]]
    return header, arrays


def mesh_from_arrays(header: dict[str, Any], arrays: Arrays) -> Mesh:
    facets, corners = _rows(arrays, "facets"), _rows(arrays, "cells")
    keys = _face_keys(facets, arrays["faces"], corners)
    topology = Topology(facets, _rows(arrays, "sides"), arrays["facet_signs"], keys)
    mesh = Mesh.from_topology(arrays["points"], corners, topology)
    mesh.is_first_order = header["is_first_order"]
    for name in _FLAGS:
        setattr(mesh, name, arrays[name])
    for i, key in enumerate(header["cell_groups"]):
        mesh.cell_groups.define(key, arrays[f"cell_group{i}"])
    for i, key in enumerate(header["facet_groups"]):
        mesh.facet_groups.define(key, arrays[f"facet_group{i}"])
    for i, name in enumerate(header.get("cell_data", ())):
        mesh.cell_data[name] = arrays[f"cell_data{i}"]
    if "degree" in header:
        known, wanted = (Ragged.from_table(t.T) for t in (mesh.facets.simplices, arrays["patches"]))
        simplices = look_up(keys_of(known), keys_of(wanted))
        if not np.array_equal(mesh.facets.simplices[:, simplices], arrays["patches"]):
            raise ValueError("its curved facets do not fit its cells")
        patches = Patches.of(mesh.facets, header["degree"], simplices, arrays["bulges"])
        mesh.set_shape(CurvedShape(patches, mesh.cells, mesh.cell_facets, mesh.facet_signs))
    return mesh


def facet_numbers(mesh: Mesh, arrays: Arrays) -> Array | None:
    """The mesh's number of each stored facet; None unless it has the stored cells and points."""
    points, corners = arrays["points"], _rows(arrays, "cells")
    if mesh.points.shape != points.shape or mesh.num_cells != len(corners):
        return None
    is_near = np.abs(mesh.points - points).max() <= 1e-12 * np.abs(points).max()
    if not is_near or not np.array_equal(keys_of(mesh.cells.vertices), keys_of(corners)):
        return None
    numbers = look_up(keys_of(mesh.facets.vertices), keys_of(_rows(arrays, "facets")))
    return numbers if len(numbers) == mesh.num_facets and (numbers >= 0).all() else None


def _rows(arrays: Arrays, name: str) -> Ragged:
    return Ragged.from_sizes(arrays[name], arrays[f"{name}_sizes"])


def _face_keys(facets: Ragged, faces: Array, corners: Ragged) -> Array:
    """For each facet the key of its face, which has the corners of all its facets."""
    count = facets.values.max() + 1
    pairs = np.unique(
        (faces[facets.owners] * count + facets.values)[np.isin(facets.values, corners.values)]
    )
    return keys_of(Ragged.from_sizes(pairs % count, np.bincount(pairs // count)))[faces]
