"""Have a child process mesh a CAD file, and read the mesh.

Gmsh has one global state, changes signal handlers and the locale, prints, and may crash. In a
process of its own, none of that reaches the user's.
"""

import json
import math
import os
import re
import site
import subprocess
import sys
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gwgform.errors import MeshError, warn
from gwgform.io.readers.gmsh import read_gmsh
from gwgform.mesh.mesh_data import MeshData

_INSTALL = "pip install 'gwgform[cad]'"
# These statements of a script would write beside it, or end Gmsh before the mesh is saved.
_SAVE_OR_EXIT = re.compile(rb"(?m)(?:^|(?<=;))[ \t]*(?:Save\b[^;=\n]*|Exit[ \t\d]*);")
_OWN_FOLDER = re.compile(rb"\bCurrentDir(ectory)?\b")
_FILE_NAME = re.compile(rb'\b((?:Include|Merge|ShapeFromFile)[\s(]*")([^"]*)"')


def read_cad(kind: str, content: bytes, path: Path, size: float | None, curved: bool) -> MeshData:
    """Mesh a file of the kind "step", "brep", "iges" or "geo", as `read_mesh` describes."""
    is_length = isinstance(size, Real) and not isinstance(size, bool) and 0 < size < math.inf
    if size is not None and not is_length:
        raise MeshError(f"The size is the length of the largest cells, above 0; not {size!r}.")
    if not _has_gmsh():
        raise MeshError(f"It is a geometry, and meshing it needs the gmsh package: {_INSTALL}")
    with TemporaryDirectory(prefix="gwgform-") as name:
        folder = Path(name).resolve()
        source = _file_for_gmsh(kind, content, path.absolute(), folder)
        job = {"source": str(source), "kind": kind, "size": size and float(size)}
        outcome = _run_worker(job | {"curved": bool(curved)}, folder)
        if "error" in outcome:
            raise MeshError(outcome["error"].replace(str(source), path.name))
        for message in outcome["warnings"]:
            warn(message)
        return read_gmsh((folder / "mesh.msh").read_bytes(), path)


def _has_gmsh() -> bool:
    try:
        return find_spec("gmsh") is not None
    except ImportError:
        return False


def _file_for_gmsh(kind: str, content: bytes, path: Path, folder: Path) -> Path:
    """Return the file itself, which may refer to others beside it; or if need be a clean copy."""
    if kind == "geo":
        content = _SAVE_OR_EXIT.sub(b"", content)
        # Of a last line that is not ended, Gmsh runs only the first statement.
        content = content.removesuffix(b"\n") + b"\n"
    if kind == "brep":  # OpenCASCADE takes its heading only to the letter
        content = re.sub(rb"(?m)^(CASCADE Topology.*\S)[ \t]+(?=\r?$)", rb"\1", content, count=1)
    if path.is_file() and path.read_bytes() == content:
        return path

    def with_folder(found: re.Match[bytes]) -> bytes:
        return found[1] + os.fsencode((path.parent / os.fsdecode(found[2])).as_posix()) + b'"'

    if kind == "geo":
        own_folder = b'"' + os.fsencode(path.parent.as_posix()) + b'/"'
        content = _OWN_FOLDER.sub(lambda _: own_folder, _FILE_NAME.sub(with_folder, content))
    copy = folder / f"part.{kind}"
    copy.write_bytes(content)
    return copy


def _run_worker(job: dict[str, object], folder: Path) -> dict[str, Any]:
    """Run `worker` in the folder, and return what it has to say: an "error", or "warnings"."""
    # It finds the same packages. Gmsh's toolkit writes to the home folder, so it gets another.
    settings = {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
        "PYTHONUSERBASE": site.getuserbase(),
        **dict.fromkeys(("HOME", "GMSH_HOME"), str(folder)),
    }
    try:
        process = subprocess.run(
            [sys.executable, "-m", f"{__package__}.worker", json.dumps(job)],
            cwd=folder,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
    except OSError as error:
        raise MeshError(f"Gmsh needs a Python of its own, which did not start: {error}") from error
    if (outcome := folder / "outcome.json").exists():
        return json.loads(outcome.read_text())
    last_words = "".join(process.stderr.decode(errors="replace").strip().splitlines()[-1:])
    raise MeshError(
        f"Gmsh stopped without a mesh, with the status {process.returncode} "
        f"({last_words or 'it gave no reason'}). Check that `import gmsh` works, or try another "
        "size, or export the part again."
    )
