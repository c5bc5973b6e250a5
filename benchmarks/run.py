"""Run gwgform and its peers in turn on the same cores, and write the tables of docs/speed.md.

python benchmarks/run.py [SECTION ...]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from release import RELEASE, released
from report import DOCS, publish, timed
from warm_memory import keep_memory_warm

HERE = Path(__file__).parent
CELLS = {2: "triangles", 3: "tetrahedra"}


def job(program, threads=2, variables=(), **options):
    """The result of one run in a process of its own."""
    command = [sys.executable, HERE / "jobs.py", program, json.dumps(options)]
    environment = {**os.environ, "GWGFORM_NUM_THREADS": str(threads), **dict(variables)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return json.loads(subprocess.check_output(command, env=environment, text=True).splitlines()[-1])


def fastest(measure, repeat, program, **options):
    return min((job(program, **options) for _ in range(repeat)), key=lambda run: run[measure])


def our_assembly(repeat=3, **options):
    """The best of several first assemblies."""
    return fastest("assembly_s", repeat, "gwgform", mode="assembly", **options)


def check(result, n, k):
    """The exact solution has waves sin(4 x), so a right scheme is about this close to it."""
    assert result["error"] < (4 / n) ** (k + 1), result
    return f"{result['error']:.1e}"


def assembly():
    rows = []
    for dim, k, n in [(2, 1, 256), (2, 2, 128), (2, 3, 128), (3, 1, 12), (3, 2, 8), (3, 3, 6)]:
        small = 16 if dim == 2 else 4
        # Before and after the peer, so that a slow spell of the machine meets both.
        before = our_assembly(dim=dim, n=n, k=k)
        theirs = job("ngsolve", dim=dim, n=n, k=k, mode="assembly", check_on=small)
        ours = min(before, our_assembly(dim=dim, n=n, k=k), key=lambda run: run["assembly_s"])
        assert ours["unknowns"] == theirs["unknowns"]
        check(theirs, small, k)
        check(job("gwgform", dim=dim, n=small, k=k), small, k)
        seconds = [run["assembly_s"] for run in (ours, theirs)]
        row = [f"{ours['cells']:,} {CELLS[dim]}", k, *(f"{s:.2f}" for s in seconds)]
        row.append(f"**{seconds[0] / seconds[1]:.2f}**")
        rows.append([*row, f"{ours['compile_s']:.1f}", f"{theirs['compile_s']:.0f}"])
    header = ["Mesh", "k", "gwgform, s", "NGSolve, s", "Ratio", "Our compiling, s", "Theirs, s"]
    publish("speed.md", "assembly", header, rows)


def tangent():
    rows = []
    for dim, k, n in [(2, 2, 96), (3, 1, 10), (3, 2, 7)]:
        options = {"dim": dim, "n": n, "k": k}
        theirs = job("ngsolve.tangent", **options)
        same, own = (job("gwgform.tangent", degree=d, **options) for d in (2 * k, None))
        assert same["unknowns"] == theirs["unknowns"]
        ratios = [f"**{run['assembly_s'] / theirs['assembly_s']:.2f}**" for run in (same, own)]
        times = [f"{run['compile_s']:.1f}" for run in (own, theirs)]
        rows.append([f"{dim}D", k, f"{theirs['assembly_s']:.2f}", *ratios, *times])
    header = ["", "k", "NGSolve, s", "Ours over that", "With the default rule"]
    publish("speed.md", "tangent", [*header, "Our compiling, s", "Theirs, s"], rows)


def release():
    rows = []
    with released() as variables:
        for dim, k, n, key in [
            *[(2, 1, 256, "assembly_s"), (2, 3, 128, "assembly_s"), (3, 1, 12, "assembly_s")],
            *[(2, 2, 128, "assembly_s"), (3, 2, 8, "assembly_s"), (3, 3, 6, "assembly_s")],
        ]:
            options = {"dim": dim, "k": k, "n": n, "mode": key.removesuffix("_s")}
            pairs = [
                [job("gwgform", variables=v, **options) for v in (variables, ())] for _ in range(3)
            ]
            row = [options["mode"], f"{pairs[0][0]['cells']:,} {CELLS[dim]}", k]
            for measure in (key, "peak_mb"):
                old, new = (min(run[measure] for run in runs) for runs in zip(*pairs, strict=True))
                row.append(f"{new / old:.2f}")
            rows.append(row)
    header = ["Job", "Mesh", "k", f"Time over that of {RELEASE}", "Peak memory, likewise"]
    publish("speed.md", "release", header, rows)


def whole():
    rows = []
    for dim, n in [(2, 256), (3, 12)]:
        repeat = 2 if dim == 2 else 1
        theirs = fastest("whole_s", repeat, "ngsolve", dim=dim, n=n)
        ours = fastest("whole_s", repeat, "gwgform", dim=dim, n=n, stabiliser=16)
        row = [f"{ours['cells']:,} {CELLS[dim]}"]
        for key, digits in (("whole_s", 1), ("peak_mb", 0)):
            a, b = ours[key], theirs[key]
            row.append(f"{a:.{digits}f} / {b:.{digits}f} = **{a / b:.2f}**")
        rows.append([*row, f"{check(ours, n, 1)}, {check(theirs, n, 1)}"])
    publish("speed.md", "whole", ["Mesh", "Seconds", "Peak MB", "L2 errors"], rows)


def generality():
    rows = []
    for dim, n, voronoi_n in [(2, 256, 160), (3, 12, 11)]:
        plain = our_assembly(dim=dim, n=n)
        voronoi = our_assembly(2, dim=dim, n=voronoi_n, voronoi=True)
        sin = our_assembly(2, dim=dim, n=n, activation="sin")
        costs = [run["assembly_s"] / run["entries"] for run in (plain, voronoi, sin)]
        rows.append(
            [f"{dim}D", f"{costs[0] * 1e9:.0f}", *(f"{cost / costs[0]:.2f}" for cost in costs[1:])]
        )
    header = [
        "",
        "P1 on simplices, ns for each entry",
        "Voronoi cells, relative",
        "Sin space, relative",
    ]
    publish("speed.md", "generality", header, rows)


def scaling():
    rows = []
    for dim, n in [(2, 224), (2, 708), (3, 26)]:
        # In turn, so that a slow spell of the machine meets both.
        pairs = [[our_assembly(1, dim=dim, n=n, threads=t) for t in (1, 2)] for _ in range(5)]
        one, two = (min(run["assembly_s"] for run in runs) for runs in zip(*pairs, strict=True))
        cells, empty = pairs[0][1]["cells"], job("gwgform", dim=dim, n=1, mode="assembly")
        megabytes = max(pair[1]["peak_mb"] for pair in pairs) - empty["peak_mb"]
        costs = [f"{two / cells * 1e6:.1f}", f"{megabytes / cells * 1024:.2f}"]
        rows.append([f"{cells:,} {CELLS[dim]}", *costs, f"{one / two:.2f}"])
    header = ["Mesh", "µs for each cell", "kB for each cell", "Two threads over one"]
    publish("speed.md", "scaling", header, rows)


def start():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, DOCS.parent / "demos" / "plate.py"]
        seconds = min(
            timed(lambda: subprocess.check_output(command, cwd=folder))[1] for _ in range(3)
        )
    compile_s = job("gwgform", dim=3, n=1, k=3, mode="assembly")["compile_s"]
    rows = [
        ["`python demos/plate.py`, from process start to the written file", f"{seconds:.1f}"],
        ["Writing and compiling degree 3 elasticity in 3D", f"{compile_s:.1f}"],
    ]
    publish("speed.md", "start", ["", "Seconds"], rows)


SECTIONS = [assembly, tangent, release, whole, generality, scaling, start]

if __name__ == "__main__":
    keep_memory_warm()
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
