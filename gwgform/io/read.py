"""Read a mesh file."""

from __future__ import annotations

import os
from pathlib import Path

from gwgform.errors import MeshError
from gwgform.io.gmsh import read_gmsh
from gwgform.mesh.mesh import Mesh, build_mesh


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """The mesh in a Gmsh file, with its physical groups."""
    try:
        return build_mesh(read_gmsh(Path(path).read_bytes()))
    except (MeshError, OSError) as error:
        raise MeshError(f"Cannot read {path}: {error}") from error
