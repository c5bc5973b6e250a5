"""Write fields as a VTU file for ParaView."""

from __future__ import annotations

import base64
import os
import re
import zlib
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.sampling import Sampler, mesh_of
from gwgform.errors import FormError
from gwgform.io.atomic import check_output, replacing
from gwgform.io.writers.vtk_cells import vtk_cells
from gwgform.mesh.mesh import Mesh

_MOST_COMPONENTS = 9
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_fields(path: str | os.PathLike[str], /, **fields: Any) -> None:
    """Write functions and expressions to a .vtu file, each under its keyword.

    Every cell gets its own copy of its vertices, so jumps between cells are kept; on a curved
    mesh, also of the nodes between them. Vectors have 3
    components and matrices 9, row by row, filled with zeros in 2D. An array with a
    row for each cell becomes cell data. A `Mesh` among the fields only
    says where they live. An existing file is replaced only by a complete new one.

    In a parallel run, "a.vtu" becomes a_0.vtu, a_1.vtu, ... and a.pvtu, which lists them.
    """
    target = check_output(path, ".vtu", ".pvtu")
    mesh = mesh_of([field for field in fields.values() if not _is_numbers(field)])
    team = mesh.part.team
    if team.size == 1 and target.suffix.lower() == ".vtu":
        _save(_piece(mesh, np.arange(mesh.num_cells), fields), target)
        return
    pieces = [target.with_name(f"{target.stem}_{number}.vtu") for number in range(team.size)]
    cells = np.flatnonzero(mesh.own_cells)
    own = team.together(lambda: _piece(mesh, cells, fields))
    team.together(lambda: _save(own, pieces[team.number]))
    index = _index(own, pieces)
    team.together(lambda: _save(index, target.with_suffix(".pvtu")) if team.number == 0 else None)


def _save(root: ElementTree.Element, path: Path) -> None:
    ElementTree.indent(root)
    with replacing(path) as scratch:
        ElementTree.ElementTree(root).write(scratch, "utf-8", xml_declaration=True)


def _index(piece: ElementTree.Element, paths: list[Path]) -> ElementTree.Element:
    """The PVTU file that lists the pieces."""
    root = ElementTree.Element("VTKFile", piece.attrib, type="PUnstructuredGrid")
    grid = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    for tag in ("Points", "PointData", "CellData"):
        section = ElementTree.SubElement(grid, f"P{tag}")
        for array in piece.findall(f".//{tag}/DataArray"):
            ElementTree.SubElement(section, "PDataArray", array.attrib)
    for path in paths:
        ElementTree.SubElement(grid, "Piece", Source=path.name)
    return root


def _piece(mesh: Mesh, cells: Array, fields: dict[str, Any]) -> ElementTree.Element:
    points, rows, cell_arrays = vtk_cells(mesh, cells)
    by_cell = {n: a for n, field in fields.items() if (a := _cell_data(n, field, mesh)) is not None}
    root = ElementTree.Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )
    sizes = {"NumberOfPoints": str(points.shape[1]), "NumberOfCells": str(len(rows))}
    piece = ElementTree.SubElement(ElementTree.SubElement(root, "UnstructuredGrid"), "Piece", sizes)
    sections = {
        "Points": {"Points": _in_space(points.T, mesh.dim)},
        "Cells": cell_arrays,
        "PointData": {
            name: _in_space(Sampler(field, mesh).at_points(cells, rows, points), mesh.dim)
            for name, field in fields.items()
            if not isinstance(field, Mesh) and name not in by_cell
        },
        "CellData": {name: _in_space(array[cells], mesh.dim) for name, array in by_cell.items()},
    }
    for tag, arrays in sections.items():
        section = ElementTree.SubElement(piece, tag)
        for name, array in arrays.items():
            _add_array(section, name, array)
    return root


def _is_numbers(field: Any) -> bool:
    if isinstance(field, list | tuple):
        return all(isinstance(item, Real | np.bool_) or _is_numbers(item) for item in field)
    return isinstance(field, np.ndarray) and field.ndim > 0 and field.dtype.kind in "biuf"


def _cell_data(name: str, field: Any, mesh: Mesh) -> Array | None:
    """The field as an array with a row for each cell, unless it is an expression or a constant."""
    if not _is_numbers(field) or len(field) == mesh.dim:
        return None
    if len(field) == mesh.num_cells:
        array = np.asarray(field)
        return array if array.dtype.kind == "f" else array.astype(np.int64)
    if len(field) > _MOST_COMPONENTS:
        raise FormError(
            f"The field {name!r} has {len(field)} values, but the mesh has {mesh.num_cells} cells. "
            "Give a value for each cell, or a Function."
        )
    return None


def _in_space(values: Array, dim: int) -> Array:
    """Vectors and matrices of the plane as those of space; any tensor flat."""
    if values.shape[1:] in ((dim,), (dim, dim)):
        values = np.pad(values, [(0, 0)] + [(0, 3 - dim)] * (values.ndim - 1))
    return values.reshape(len(values), prod(values.shape[1:])) if values.ndim > 1 else values


def _add_array(parent: ElementTree.Element, name: str, array: Array) -> None:
    if _NOT_IN_XML.search(name) or not name:
        raise FormError(f"The field name {name!r} is empty or holds a control character.")
    kind, dtype = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}[
        array.dtype.kind
    ]
    element = ElementTree.SubElement(parent, "DataArray", type=kind, Name=name, format="binary")
    if array.ndim > 1:
        element.set("NumberOfComponents", str(array.shape[1]))
    raw = np.ascontiguousarray(array, dtype).tobytes()
    packed = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(packed)], "<u8").tobytes()
    element.text = (base64.b64encode(header) + base64.b64encode(packed)).decode()
