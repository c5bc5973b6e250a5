"""Read a mesh file. Extensions are ambiguous, so the format is told from the content."""

import os
import re
from importlib import import_module
from pathlib import Path
from xml.etree.ElementTree import ParseError

from gwgform.errors import MeshError
from gwgform.io.readers.other_formats import FORMATS, read_by_extension
from gwgform.io.readers.text import content_of
from gwgform.io.readers.unpacking import open_hdf5
from gwgform.mesh.merging import with_merged_points
from gwgform.mesh.mesh import Mesh, build_mesh
from gwgform.mesh.mesh_data import MeshData
from gwgform.mesh.part import makes_mesh

# A reader is named by its module and its function, so that a job imports only the one it needs.
_BY_CONTENT = {
    rb"\A\s*\$(MeshFormat|Comments|NOD\s)": "gmsh.read_gmsh",
    rb"<VTKFile\b": "vtk_xml.read_vtk_xml",
    rb"(?i)\A\s*# vtk DataFile": "vtk_legacy.read_legacy_vtk",
    rb"<Xdmf\b": "xdmf.read_xdmf",
    rb"<dolfin\b": "dolfin.read_dolfin",
    rb"(?m)^\s*MeshVersionFormatted": "medit.read_medit",
    rb"\ACDF[\x01\x02\x05]": "exodus.read_exodus",
    rb"(?i)\A\s*vertices\s": "benchmark_formats.read_typ",
    rb"(?m)^\s*(NDIME|NZONE)\s*=": "small_formats.read_su2",
    rb"\A\s*(#.*\s+)*(ST)?C?N?OFF\s": "small_formats.read_off",
    rb"\A\s*\*": "abaqus.read_abaqus",
}
_BY_SUFFIX = {
    **dict.fromkeys((".ele", ".node"), "benchmark_formats.read_ele"),
    **dict.fromkeys((".bdf", ".nas", ".fem"), "small_formats.read_nastran"),
    ".meshb": "medit.read_binary_medit",
}
_BY_HDF5_KEY = {"ENS_MAA": "med.read_med", "num_dim": "exodus.read_exodus"}
_GEOMETRIES = {
    rb"\A\s*ISO-10303-21": "a STEP geometry",
    rb"(?m)^\s*(Point|SetFactory)\s*\(": "a Gmsh geometry script",
    rb"\A.{72}S {0,6}0{0,6}1\s": "an IGES geometry",
    rb"\A\s*(DBRep_DrawableShape|CASCADE Topology)": "a BREP geometry",
}
_LOOKALIKES = {
    rb"\A\s*MFEM ": "in MFEM's own format",
    rb"\A\x89HDF": "an HDF5 file of another kind (if an .xdmf file goes with it, read that)",
    rb"\A\s*\(\d+ ": "a Fluent mesh",
    rb"GAMBIT NEUTRAL FILE": "a Gambit mesh",
    rb"\A\s*-1\s+\d+\s": "an I-DEAS universal file, which Gmsh converts",
    rb"\A *1C": "a CalculiX result (read the .inp file)",
    rb"(?m)^\s*\d+( +\d+){4}\s+\d+( +\S+){3}\s*$": "an AVS UCD file, which is read if named .avs",
}


@makes_mesh
def read_mesh(
    path: str | os.PathLike[str],
    curved: bool = True,
    merge: bool = False,
    *,
    size: float | None = None,
    glue: bool = False,
) -> Mesh:
    """Read a mesh from a file, with its groups by name and by number.

    The format is told from the content. Gmsh, VTK, XDMF, Abaqus, Medit, DOLFIN XML, MED and Exodus
    files are read, also when gzipped, and with less care several others.

    Args:
        path: the file. The files that it refers to are looked for beside it.
        curved: whether cells of higher order keep their shape, or are read by their corners.
        merge: whether coincident nodes are joined.

    Returns:
        The mesh of the file's cells of the highest dimension. Lower ones only define groups.

    Raises:
        MeshError: for any fault in the file, with its cause.

    Example:
        A right triangle with legs of 2 and 3 has the area 3.

        >>> with open("triangle.off", "w") as file:
        ...     print("OFF", "3 1 0", "0 0 0", "2 0 0", "0 3 0", "3 0 1 2", sep="\\n", file=file)
        >>> read_mesh("triangle.off").cells.measure.tolist()
        [3.0]
    """
    try:
        data = _read(Path(path))
        data = with_merged_points(data) if merge else data
        if glue:
            return import_module("gwgform.mesh.gluing.glue").glued_mesh(data, curved)
        return build_mesh(data, curved)
    except MeshError as error:
        raise MeshError(f"Cannot read {path}. {error}") from error


def _read(path: Path) -> MeshData:
    try:
        return _by_content(content_of(path), path)
    except MeshError:
        raise
    except FileNotFoundError as error:
        raise MeshError(
            f"The file {error.filename or path} was not found; check the path."
        ) from error
    except (PermissionError, IsADirectoryError) as error:
        raise MeshError(f"{error.strerror}: {error.filename}.") from error
    except ParseError as error:
        raise MeshError(f"It is cut off or damaged: its XML has {error}. Save it again.") from error
    except Exception as error:
        reason = ": ".join(filter(None, [type(error).__name__, str(error)[:200]]))
        raise MeshError(
            f"It does not hold what its format calls for ({reason}). It may be cut off or edited; "
            "save it again."
        ) from error


def _by_content(content: bytes, path: Path) -> MeshData:
    name = path.name.lower().removesuffix(".gz")
    head, suffix = content[:65536], Path(name).suffix
    if not content or content.isspace():
        raise MeshError("The file is empty.")
    if suffix in _BY_SUFFIX:
        return _read_with(_BY_SUFFIX[suffix], content, path)
    if head.startswith(b"\x89HDF"):
        with open_hdf5(content) as store:
            own = [reader for key, reader in _BY_HDF5_KEY.items() if key in store]
        if own:
            return _read_with(own[0], content, path)
    else:
        for pattern, reader in _BY_CONTENT.items():
            if re.search(pattern, head):
                return _read_with(reader, content, path)
    if suffix == ".inp" and re.search(rb"(?im)^\s*\*\s*(node|include)", head):
        return _read_with("abaqus.read_abaqus", content, path)
    kinds = [kind for pattern, kind in _GEOMETRIES.items() if re.search(pattern, head)]
    if kinds or suffix in (".geo", ".step", ".stp"):
        raise MeshError(
            f"It is {(*kinds, 'a geometry')[0]}, which has yet to be meshed: gmsh {path} -3 "
            f"-order 2 -o {path.stem}.msh (-2 for a flat part). Name the faces to hold and load "
            "with physical groups."
        )
    if (data := read_by_extension(content, name)) is not None:
        return data
    kinds = [kind for pattern, kind in _LOOKALIKES.items() if re.search(pattern, head)]
    what = f"It is {kinds[0]}" if kinds else "Its format is unknown"
    raise MeshError(f"{what}. Save the mesh as {FORMATS}.")


def _read_with(reader: str, content: bytes, path: Path) -> MeshData:
    """Call a reader with the content, and the path by which to find the files that go with it."""
    module, function = reader.split(".")
    return getattr(import_module(f"gwgform.io.readers.{module}"), function)(content, path)
