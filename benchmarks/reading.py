"""Read and connect a Gmsh file of a million cells, beside meshio's reading alone."""

import tempfile
from pathlib import Path

import meshio
import numpy as np

from gwgform import *
from report import publish, timed
from warm_memory import keep_memory_warm


def write_gmsh(path, mesh, version, binary):
    """The mesh in a shuffled order, as an unstructured mesher would number it."""
    rng = np.random.default_rng(0)
    numbers = rng.permutation(len(mesh.points))
    cells = numbers[mesh.cells.vertices.values].reshape(mesh.num_cells, -1)
    kind = "triangle" if mesh.dim == 2 else "tetra"
    tags = {name: [np.ones(len(cells), int)] for name in ("gmsh:physical", "gmsh:geometrical")}
    shuffled = meshio.Mesh(
        mesh.points[numbers.argsort()], [(kind, rng.permutation(cells))], cell_data=tags
    )
    meshio.gmsh.write(path, shuffled, version, binary)


def main():
    rows = []
    for name, mesh in (
        ("triangles", UnitSquareMesh(708, 708)),
        ("tetrahedra", UnitCubeMesh(56, 55, 55)),
    ):
        for form in ("ASCII", "binary"):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "mesh.msh")
                write_gmsh(path, mesh, "4.1", form == "binary")
                theirs, ours = (timed(read, path)[1] for read in (meshio.gmsh.read, read_mesh))
            rows.append([f"{mesh.num_cells:,} {name}", form, f"{ours:.1f}", f"{theirs:.1f}"])
    publish("speed.md", "reading", ["Mesh", "Gmsh 4.1", "`read_mesh`, s", "meshio alone, s"], rows)


if __name__ == "__main__":
    keep_memory_warm()
    main()
