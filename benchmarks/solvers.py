"""Iteration counts, large solves and MPI scaling: the tables of solvers.md and distributed.md.

    python benchmarks/solvers.py [iterations] [large] [ranks] [split]

The sections "ranks" and "split" need the environment of `make test-mpi`.
"""

import json
import os
import subprocess
import sys

from job_gwgform import make_mesh, problem
from report import publish
from run import HERE, check, job
from warm_memory import keep_memory_warm

FAMILIES = {
    "Triangles": (2, False, (16, 32, 64, 128)),
    "Voronoi polygons": (2, True, (16, 32, 64, 128)),
    "Tetrahedra": (3, False, (6, 10, 15, 24)),
    "Voronoi polyhedra": (3, True, (6, 10, 15, 24)),
}


def iterations():
    def count(mesh, nu, stabiliser=1):
        linear, _ = problem(
            mesh, 1, nu / (1 - 2 * nu), 1, None, stabiliser, solver="iterative", tolerance=1e-8
        )
        linear.solve()
        return linear.iterations

    rows = []
    for name, (dim, voronoi, sizes) in FAMILIES.items():
        meshes = [make_mesh(dim, n, voronoi)() for n in sizes]
        counts = ", ".join(str(count(mesh, 0.3)) for mesh in meshes)
        others = [count(meshes[1], 0.3, 16), count(meshes[1], 0.49), count(meshes[1], 0.4999)]
        rows.append([name, f"{meshes[0].num_cells:,} to {meshes[-1].num_cells:,}", counts, *others])
    header = ["Cells", "Number", "ν = 0.3, four meshes", "ρ = 16", "ν = 0.49", "ν = 0.4999"]
    publish("solvers.md", "iterations", header, rows)


def large():
    rows = []
    for n, solver in [(20, "direct"), (20, "iterative"), (33, "iterative")]:
        run = job("gwgform", dim=3, n=n, lam=0.75, solver=solver, tolerance=1e-8)
        row = [f"{run['cells']:,}", solver, f"{run['whole_s']:.0f}", f"{run['peak_mb'] / 1024:.1f}"]
        per_cell = [
            f"{run['whole_s'] / run['cells'] * 1e3:.2f}",
            f"{run['peak_mb'] * 1024 / run['cells']:.0f}",
        ]
        rows.append([*row, *per_cell, run["iterations"], check(run, n, 1)])
    header = [
        "Tetrahedra",
        "Solver",
        "Seconds",
        "Peak GB",
        "ms a cell",
        "kB a cell",
        "Iterations",
        "L2 error",
    ]
    publish("solvers.md", "large", header, rows)


def on_ranks(size, n=20, **options):
    """The result of each rank."""
    options = json.dumps({"dim": 3, "n": n, "lam": 0.75, "tolerance": 1e-8, **options})
    command = ["mpiexec", "-n", str(size), sys.executable, HERE / "jobs.py", "gwgform.distributed"]
    environment = {**os.environ, "GWGFORM_NUM_THREADS": "1"}
    output = subprocess.check_output([*command, options], env=environment, text=True)
    return sorted(map(json.loads, output.splitlines()), key=lambda result: result["rank"])


def ranks():
    # In turn, so that a slow spell of the machine meets both.
    rounds = [{size: on_ranks(size, mode="assembly") for size in (1, 2)} for _ in range(5)]
    rows, seconds = [], {}
    for size in (1, 2):
        seconds[size] = min(max(rank["assembly_s"] for rank in runs[size]) for runs in rounds)
        entries = [rank["entries"] for rank in rounds[0][size]]
        whole = on_ranks(size)
        check(whole[0], 20, 1)
        rows.append(
            {
                "Ranks": size,
                "Assembly, s": f"{seconds[size]:.2f}",
                "Speed-up": f"{seconds[1] / seconds[size]:.2f}",
                "Largest share of the matrix": f"{max(entries) / sum(entries):.0%}",
                "Whole job, s": f"{whole[0]['whole_s']:.0f}",
                "Iterations": whole[0]["iterations"],
            }
        )
    publish("distributed.md", "ranks", list(rows[0]), [row.values() for row in rows])


def split(n=32):
    """What ranks hold beyond their share, which is that of one rank's peak."""
    cells, rows = 6 * n**3, []

    def peaks(size, split_mesh):
        empty = on_ranks(size, n=2, split_mesh=split_mesh)
        full = on_ranks(size, n=n, split_mesh=split_mesh)
        check(full[0], n, 1)
        pairs = zip(full, empty, strict=True)
        return [(a["peak_mb"] - b["peak_mb"]) * 1024 / cells for a, b in pairs]

    (single,) = peaks(1, False)
    for size, split_mesh in [(2, False), (2, True), (4, True)]:
        first, *others = peaks(size, split_mesh)
        figures = single / size, first, max(others), max(others) - single / size
        rows.append([size, "split" if split_mesh else "whole", *(f"{kB:.1f}" for kB in figures)])
    header = ["Ranks", "Mesh", "Share", "Rank 0", "Largest further rank", "Beyond its share"]
    publish("distributed.md", "split", header, rows)


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["iterations", "large"]
    keep_memory_warm(gigabytes=9 if "large" in chosen else 3)
    for section in (iterations, large, ranks, split):
        if section.__name__ in chosen:
            section()
