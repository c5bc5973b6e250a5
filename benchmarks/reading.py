"""Read and connect a Gmsh file of a million cells, beside meshio's reading alone."""

import sys
import tempfile
from pathlib import Path
from time import perf_counter

import meshio
import numpy as np

from gwgform import *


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


def seconds(job, *arguments):
    start = perf_counter()
    job(*arguments)
    return perf_counter() - start


def main():
    print("| Cells | Format | meshio, s | `read_mesh`, s | Share of 3 x meshio + 5 s |")
    print("|---|---|---|---|---|")
    for name, mesh in (
        ("triangles", UnitSquareMesh(708, 708)),
        ("tetrahedra", UnitCubeMesh(56, 55, 55)),
    ):
        for binary in (False, True):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "mesh.msh")
                write_gmsh(path, mesh, "4.1", binary)
                theirs, ours = seconds(meshio.gmsh.read, path), seconds(read_mesh, path)
            form = "4.1 binary" if binary else "4.1 ASCII"
            share = ours / (3 * theirs + 5)
            print(
                f"| {mesh.num_cells:,} {name} | {form} | {theirs:.2f} | {ours:.2f} | {share:.2f} |"
            )
            sys.stdout.flush()


if __name__ == "__main__":
    main()
