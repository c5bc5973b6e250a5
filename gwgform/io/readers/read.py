"""Read a mesh file. Extensions are ambiguous, so the format is told from the content."""

from __future__ import annotations

import os
import re
from pathlib import Path

from gwgform.errors import MeshError
from gwgform.io.readers.abaqus import read_abaqus
from gwgform.io.readers.benchmark_formats import read_ele, read_typ
from gwgform.io.readers.gmsh import read_gmsh
from gwgform.io.readers.medit import read_medit
from gwgform.io.readers.via_meshio import read_by_extension, without_mark
from gwgform.io.readers.vtk import read_legacy_vtk, read_vtu
from gwgform.io.readers.xdmf import read_xdmf
from gwgform.mesh.mesh import Mesh, build_mesh
from gwgform.mesh.mesh_data import MeshData
from gwgform.mesh.part import makes_mesh

_FORMATS = "Gmsh .msh (2.2, 4.0, 4.1), .vtu, .vtk, .xdmf, Abaqus .inp, Medit .mesh, .typ2 or .ele"

_READERS = {
    rb"\A\s*\$(MeshFormat|Comments)": read_gmsh,
    rb"<VTKFile\b": read_vtu,
    rb"\A\s*# vtk DataFile": read_legacy_vtk,
    rb"(?m)^\s*MeshVersionFormatted": read_medit,
    rb"(?i)\A\s*vertices\s": read_typ,
}
_LOOKALIKES = {
    rb"\A\s*\$NOD\s": "a Gmsh file of version 1 (MSH 1)",
    rb"\A\s*MFEM ": "in MFEM's own format",
    rb"(?m)^\s*(Point|SetFactory)\s*\(": "a Gmsh geometry script, which has yet to be meshed",
    rb"\A\x89HDF": "an HDF5 file; read the .xdmf file that goes with it",
}


@makes_mesh
def read_mesh(path: str | os.PathLike[str], curved: bool = True) -> Mesh:
    """The mesh in a file, with its groups by name and number.

    Reads Gmsh, VTU, VTK, XDMF, Abaqus, Medit, .typ2 and .ele files, and by their extension the
    other formats of meshio. Higher-order cells keep their shape; with `curved=False` they are read
    by their corners. Any fault in the file raises a `MeshError`.
    """
    try:
        return build_mesh(_read(Path(path)), curved)
    except MeshError as error:
        raise MeshError(f"Cannot read {path}. {error}") from error


def _read(path: Path) -> MeshData:
    try:
        return _by_content(path, without_mark(path.read_bytes()))
    except MeshError:
        raise
    except FileNotFoundError as error:
        raise MeshError(
            f"The file {error.filename or path} was not found; check the path."
        ) from error
    except Exception as error:  # meshio fails in many ways on a damaged file
        reason = ": ".join(filter(None, [type(error).__name__, str(error)[:200]]))
        raise MeshError(
            f"It is cut off, damaged or not a readable mesh file ({reason}). Save it again."
        ) from error


def _by_content(path: Path, content: bytes) -> MeshData:
    head, suffix = content[:4096], path.suffix.lower()
    if not content or content.isspace():
        raise MeshError("The file is empty.")
    if suffix in (".ele", ".node"):
        return read_ele(path)
    for pattern, reader in _READERS.items():
        if re.search(pattern, head):
            return reader(content)
    if re.search(rb"<Xdmf\b", head):
        return read_xdmf(content, path.parent)
    if head.lstrip().startswith(b"*"):
        return read_abaqus(content, path.parent)
    if (data := read_by_extension(path)) is not None:
        return data
    kinds = [kind for pattern, kind in _LOOKALIKES.items() if re.search(pattern, head)]
    if suffix == ".inp" and re.search(rb"(?m)^\s*\d+( +\d+){4}\s*$", head):
        kinds.append("an AVS UCD file, not an Abaqus one")
    what = f"It is {kinds[0]}" if kinds else "Its format is unknown"
    raise MeshError(f"{what}. Save the mesh as {_FORMATS}.")
