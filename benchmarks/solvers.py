"""Iteration counts, large solves and MPI scaling: the tables of solvers.md and distributed.md.

    python benchmarks/solvers.py [iterations] [cube] [default] [large] [ranks] [split]

The sections "ranks" and "split" need the environment of `make test-mpi`.
"""

import json
import os
import subprocess
import sys

from gwgform import Elasticity, Material, SolverError, read_mesh
from job_gwgform import make_mesh, problem, stokes
from release import RELEASE, released
from report import publish, timed
from run import HERE, check, job
from warm_memory import keep_memory_warm

# The dimension, whether the cells are Voronoi's, the degrees, and three sizes.
FAMILIES = [
    ("Triangles", 2, False, (1, 1), (16, 32, 64)),
    ("Voronoi polygons", 2, True, (1, 1), (16, 32, 64)),
    ("Tetrahedra", 3, False, (1, 1), (4, 8, 16)),
    ("Tetrahedra", 3, False, (2, 1), (3, 6, 12)),
    ("Tetrahedra", 3, False, (2, 2), (3, 5, 10)),
    ("Voronoi polyhedra", 3, True, (1, 1), (3, 6, 12)),
]
RATIOS = (0.3, 0.49, 0.4999, 0.4999999)


def iterations():
    def count(mesh, degrees, nu):
        lam, options = nu / (1 - 2 * nu), {"solver": "iterative", "tolerance": 1e-8}
        stabiliser = 1 if degrees[0] == degrees[1] else 16
        linear, _ = problem(mesh, degrees[0], lam, degrees[1], None, stabiliser, **options)
        linear.solve()
        return linear.iterations

    rows = []
    for name, dim, voronoi, degrees, sizes in FAMILIES:
        meshes = [make_mesh(dim, n, voronoi)() for n in sizes]
        counts = [", ".join(str(count(mesh, degrees, nu)) for mesh in meshes) for nu in RATIOS]
        cells = f"{meshes[0].num_cells:,} to {meshes[-1].num_cells:,}"
        rows.append([f"{name}, {cells}", "P{} \\| P{}".format(*degrees), *counts])
    publish("solvers.md", "iterations", ["Cells", "", *(f"ν = {nu}" for nu in RATIOS)], rows)
    rows = [
        [
            k,
            *(
                ", ".join(str(stokes(dim, n, k)["iterations"]) for n in sizes)
                for dim, sizes in both
            ),
        ]
        for k, both in [
            (1, [(2, (16, 32, 64)), (3, (4, 8, 16))]),
            (2, [(2, (16, 32, 64)), (3, (3, 5, 10))]),
        ]
    ]
    publish("solvers.md", "stokes", ["Stokes, degree", "Triangles", "Tetrahedra"], rows)


def cube():
    rows = []
    with released() as variables:
        for nu in (0.3, 0.4999):
            pairs = [
                [job("gwgform.cube", variables=v, n=11, k=2, nu=nu) for v in (variables, ())]
                for _ in range(4)
            ]
            assert abs(pairs[0][0]["energy"] / pairs[0][1]["energy"] - 1) < 1e-7
            rows.append([nu])
            for key, digits in (("cpu_s", 1), ("peak_mb", 0)):
                old, new = (min(run[key] for run in runs) for runs in zip(*pairs, strict=True))
                rows[-1].append(f"{new:.{digits}f} / {old:.{digits}f} = **{new / old:.2f}**")
    publish("solvers.md", "cube", ["ν", f"CPU seconds, now / {RELEASE}", "Peak MB"], rows)


def default():
    steel, rubber, rows = Material(210e3, 0.3), Material(3, 0.4999), []
    for name, material, support in [
        ("plate1000_fine", steel, "x0"),
        ("pipe", steel, "x0"),
        ("bracket_c12", steel, "top"),
        ("sphere", rubber, "x0"),
    ]:
        model = Elasticity(
            read_mesh(HERE.parent / "tests" / "data" / "parts" / f"{name}.msh"), material
        )
        model.fix(support)
        model.body_force((0, 0, -1))

        def seconds(solver, model=model):
            try:
                return min(
                    timed(lambda: model.solve(solver=solver, max_iterations=300))[1]
                    for _ in range(2)
                )
            except SolverError:
                return float("inf")

        direct, iterative, auto = map(seconds, ("direct", "iterative", "auto"))
        rows.append(
            [name, f"{direct:.1f}", f"{iterative:.1f}", f"**{auto / min(direct, iterative):.2f}**"]
        )
    header = ["Part", "Direct, s", "Iterative, s", "Default over the faster"]
    publish("solvers.md", "default", header, rows)


def large():
    rows = []
    for n, nu in [(33, 0.4999)]:
        run = job("gwgform", dim=3, n=n, lam=nu / (1 - 2 * nu), tolerance=1e-8)
        row = [f"{run['cells']:,}", nu, f"{run['whole_s']:.0f}", f"{run['peak_mb'] / 1024:.1f}"]
        per_cell = [
            f"{run['whole_s'] / run['cells'] * 1e3:.2f}",
            f"{run['peak_mb'] * 1024 / run['cells']:.0f}",
        ]
        rows.append([*row, *per_cell, run["iterations"], check(run, n, 1)])
    header = [
        "Tetrahedra",
        "ν",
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
    chosen = sys.argv[1:] or ["iterations", "cube", "default", "large"]
    keep_memory_warm(gigabytes=9 if "large" in chosen else 3)
    for section in (iterations, cube, default, large, ranks, split):
        if section.__name__ in chosen:
            section()
