"""Curved cells: what they cost, and which spaces get Gmsh's parts right."""

import sys
from multiprocessing import get_context

import sympy

from gwgform import *
from report import DOCS, publish, timed

sys.path.append(str(DOCS.parent / "tests"))
from parts import JOBS, PARTS, error_of, model_of
from schemes import elasticity_form, ring

CHOICES = {
    "P2 \\| P1": {"interior": P(2), "facet": P(1)},
    "P2 \\| P2": {"interior": P(2), "facet": P(2)},
    "P3 \\| P2": {"degree": 3},
}


def assembly_seconds(make, curved, k, facet_degree):
    """The first assembly on a mesh, so it includes the bases; the best of three meshes."""
    seconds = []
    for mesh in [make(curved) for _ in range(3)]:
        V = WeakSpace(mesh, P(k), P(facet_degree), (mesh.dim,))
        load, support = TestFunction(V).interior[0] * dx, DirichletBC(V, 0, "top")
        seconds.append(timed(LinearProblem(elasticity_form(V), load, support).assemble)[1])
    return min(seconds)


def bracket(curved):
    return read_mesh(PARTS / "bracket_c12.msh", curved=curved)


def square(curved):
    x, y = sympy.symbols("x y")
    return CurvedMesh(UnitSquareMesh(256, 256), {"top": y - 1 - x * (1 - x) / 1000}, 1 + curved)


def cost():
    rows = []
    for make, k, facet_degree in [
        (bracket, 1, 1),
        (bracket, 2, 1),
        (bracket, 3, 2),
        (square, 1, 1),
    ]:
        with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:  # a process for each
            runs = [(make, curved, k, facet_degree) for curved in (False, True) * 4]
            times = pool.starmap(assembly_seconds, runs, chunksize=1)
        flat, curved, mesh = min(times[::2]), min(times[1::2]), make(True)
        row = [f"{make.__name__}, {mesh.num_cells:,} cells", f"{mesh.cells.is_curved.mean():.1%}"]
        rows.append([*row, f"P{k} \\| P{facet_degree}", f"{flat:.2f}", f"**{curved / flat:.2f}**"])
    header = ["Mesh", "Curved cells", "Spaces", "Flattened, s", "Curved, relative"]
    publish("speed.md", "curved", header, rows)


def thin_ring(options):
    model = Elasticity(ring(1, 10, (100, 102)), Material(210e3, 0.3), **options)
    model.fix(("bottom", "top"), direction="normal")
    model.pressure("left", 1)
    return evaluate(model.solve().displacement, (100, 0))[0, 0] / 0.0220712 - 1


def parts():
    rows, seconds = [], dict.fromkeys(CHOICES, 0)
    for name, job in JOBS.items():
        rows.append([name])
        for choice, options in CHOICES.items():
            solution, time = timed(model_of(job, **options).solve)
            seconds[choice] += time
            rows[-1].append(" / ".join(f"{error_of(solution, job, c):+.1%}" for c in job["checks"]))
    rows.append(["thin ring in 2D", *(f"{thin_ring(o):+.1%}" for o in CHOICES.values())])
    rows.append(["time, relative", *(f"{s / min(seconds.values()):.1f}" for s in seconds.values())])
    publish("elasticity.md", "parts", ["Part", *CHOICES], rows)


if __name__ == "__main__":
    cost()
    parts()
