"""The child process. It leaves mesh.msh and outcome.json in its working directory."""

import json
import os
import sys
import time
import warnings
from pathlib import Path
from threading import Thread

import gmsh

from gwgform.errors import GwgWarning, MeshError
from gwgform.io.readers.cad.geometry import load
from gwgform.io.readers.cad.meshing import write_mesh
from gwgform.io.readers.cad.sizes import set_options

# Where an outline crosses itself, Gmsh splits edges and tries again. Its 10 tries take minutes.
_MOST_RETRIES = 5


def mesh_file(source: str, kind: str, size: float | None, curved: bool) -> None:
    gmsh.initialize(readConfigFiles=False)
    # No script sets the order 0, so any other is its author's choice.
    set_options({"General.Terminal": 0, "Mesh.ElementOrder": 0, "Mesh.MaxRetries": _MOST_RETRIES})
    write_mesh(load(source, kind), kind == "geo", size, curved)


def _end_with(parent: int) -> None:
    """If the parent is killed, nobody waits for the mesh."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main() -> None:
    Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    outcome: dict[str, object]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", GwgWarning)
        try:
            mesh_file(**json.loads(sys.argv[1]))
            outcome = {"warnings": [str(warning.message) for warning in caught]}
        except MeshError as error:
            outcome = {"error": str(error)}
        except Exception as error:  # Gmsh raises this class itself
            outcome = {"error": f"Gmsh cannot mesh it: {error}"}
    Path("outcome.json").write_text(json.dumps(outcome))


if __name__ == "__main__":
    main()
