"""Read a mesh or CAD file. Extensions are ambiguous, so the format is told from the content."""

import os
import re
from importlib import import_module
from numbers import Real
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
_CAD_BY_CONTENT = {
    rb"(?s)\A\s*(/\*.*?\*/\s*)?ISO-10303-21": "step",
    rb"\A.{72}S {0,6}0{0,6}1(\s|.{72}[SG])": "iges",
    rb"\A\s*(DBRep_DrawableShape|CASCADE Topology)": "brep",
}
_CAD_BY_SUFFIX = {
    **dict.fromkeys((".step", ".stp"), "step"),
    **dict.fromkeys((".iges", ".igs"), "iges"),
    **dict.fromkeys((".brep", ".brp"), "brep"),
    # A script can run commands, so only its name makes a file one.
    **dict.fromkeys((".geo", ".geo_unrolled"), "geo"),
}
_SCRIPT = rb"(?m)^\s*(Point|SetFactory)\s*\("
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

    STEP, BREP and IGES files and Gmsh's scripts are meshed by Gmsh, which needs the extra `cad`.
    Their faces and solids become groups under Gmsh's numbers. STEP and IGES come in millimetres.
    A script is a program that can run any command; only a file named .geo is run as one.

    Args:
        path: the file. The files that it refers to are looked for beside it.
        curved: whether cells of higher order keep their shape, or are read by their corners.
        merge: whether coincident nodes are joined.
        size: for a CAD file, the length of the largest cells; by default a tenth of the part's
            diagonal. Cells are smaller where the part is curved. For a CAD file, a number in
            the place of `curved` is taken as the size.
        glue: whether bodies that were meshed apart and touch along plane faces are joined.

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
        data = _read(Path(path), size, curved)
        data = with_merged_points(data) if merge else data
        if glue:
            return import_module("gwgform.mesh.gluing.glue").glued_mesh(data, curved)
        return build_mesh(data, curved)
    except MeshError as error:
        raise MeshError(f"Cannot read {path}. {error}") from error


def _read(path: Path, size: float | None, curved: bool) -> MeshData:
    try:
        content = content_of(path)
        if not content or content.isspace():
            raise MeshError("The file is empty.")
        if kind := _cad_kind(content[:65536], path):
            if size is None and isinstance(curved, Real) and not isinstance(curved, bool):
                size, curved = curved, True
            launch = import_module("gwgform.io.readers.cad.launch")
            return launch.read_cad(kind, content, path, size, curved)
        data = _by_content(content, path)
        if size is not None:
            raise MeshError(
                "It is a mesh already, and a size is for CAD files. Leave the size out; "
                "refine(mesh) makes smaller cells."
            )
        return data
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


def _plain_name(path: Path) -> str:
    return path.name.lower().removesuffix(".gz")


def _cad_kind(head: bytes, path: Path) -> str | None:
    """Return "step", "iges", "brep" or "geo"; or None if the file is no geometry."""
    for pattern, kind in _CAD_BY_CONTENT.items():
        if re.search(pattern, head):
            return kind
    named = _CAD_BY_SUFFIX.get(Path(_plain_name(path)).suffix)
    # A mesh may be misnamed. But a script's first word, as in "vertices = 6;", may be any.
    is_mesh = named and any(re.search(pattern, head) for pattern in _BY_CONTENT)
    return None if is_mesh and not (named == "geo" and re.search(rb"(?m);\s*$", head)) else named


def _by_content(content: bytes, path: Path) -> MeshData:
    name = _plain_name(path)
    head, suffix = content[:65536], Path(name).suffix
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
    if re.search(_SCRIPT, head):
        raise MeshError(
            "It looks like a Gmsh geometry script, which is a program and can run any command. If "
            "you trust it, give it a name that ends in .geo."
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
