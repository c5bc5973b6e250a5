"""What test_mpi.py runs on each rank: `mpi_program.py CASE FOLDER serial|whole|split`."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from gwgform import *
from schemes import DATA, elasticity_form, poisson_form, solve_elasticity, stokes_problem, x, y, z

case, folder = sys.argv[1], Path(sys.argv[2])
mode = sys.argv[3]
rank = 0 if mode == "serial" else use_mpi(split_mesh=mode == "split")


def answers():
    model = Elasticity(
        read_mesh(DATA / "meshes" / "two_materials_41.msh"),
        {"copper": Material(1e11, 0.35), "steel": Material(2e11, 0.3)},
    )
    model.fix("left")
    model.fix("right", direction="normal")
    model.traction("interface", (1e6, 2e6 * y))
    bar = model.solve()
    bar.write(folder / "bar.vtu")
    found = [bar.energy("steel"), *bar.reaction("left"), *evaluate(bar.displacement, (1.5, 0.5))[0]]

    for mesh, interior, facet in [
        (VoronoiMesh(200), P(2), P(1)),
        (VoronoiMesh(30, dim=3), P(1), P(1)),
        (UnitSquareMesh(12, 12), Activation("relu", seed=4), RM()),
        (UnitSquareMesh(1, 1), P(1), P(1)),
        (read_mesh(DATA / "curved" / "tetra10.msh"), P(2), P(1)),
    ]:
        exact = [sin(x + 2 * y), x * y**2, z * x][: mesh.dim]
        uh = solve_elasticity(mesh, exact, interior, facet)
        found += [errornorm(exact, uh, norm) for norm in ("L2", "facet_max")]
        write_fields(folder / f"cells{mesh.part.team.sum(mesh.own_cells.sum())}.vtu", u=uh)

    link = Elasticity(read_mesh(DATA / "parts" / "lug2d_c20.msh"), Material(1, 0.3))
    link.fix("bore", direction="normal")
    link.fix("end", direction="y")
    link.body_force((0, -1))
    found += [*evaluate(link.solve().displacement, (-20, 20))[0]]

    V = WeakSpace(UnitSquareMesh(16, 16), P(1), P(1))
    u, v = TrialFunction(V), TestFunction(V)
    skewed = poisson_form(V) + 3 * weak_grad(u)[0] * v.interior * dx
    found.append(errornorm(0, solve(skewed == v.interior * dx, bcs=DirichletBC(V, x))))
    found += [float(bool(check_assumptions(V)))]
    return found + whole_mesh_choices() + sides_and_points() + rubber() + picked_faces()


def whole_mesh_choices():
    """Answers that go wrong if a rank decides by what it sees of the mesh."""
    mesh = PerturbedMesh(RectangleMesh((0, 0), (4, 1), 24, 6))
    mesh.mark_facets("end", lambda p: p[0] > p[0].max() - 1e-9)
    mesh.mark_cells("far", lambda p: p[0] > np.median(p[0]))
    found = [assemble(1 * ds("end", domain=mesh)), assemble(1 * dx("far", domain=mesh))]
    step = conditional(SpatialCoordinate(mesh)[0] > 3.7, 1, 2)
    found += [assemble(step * ds_cell), assemble(1 * dS(domain=mesh))]

    # One end is round, and a roller that faces only some of the ranks holds it.
    mesh = CurvedMesh(mesh, {"end": (x - 3) ** 2 + (y - 0.5) ** 2 - 1.25})
    model = Elasticity(mesh, Material(1, 0.3))
    model.fix("left")
    model.fix("end", direction="normal")
    model.pressure("top", 1e-3)
    bent = model.solve()
    found += [bent.energy(), *bent.reaction("left"), *evaluate(bent.von_mises, [(2, 0), (3, 0.4)])]

    # Conditions on facets inside, where the mesh is cut.
    mesh = UnitSquareMesh(8, 8, "quadrilateral")
    mesh.mark_facets("rungs", lambda p: np.isclose(p[1] * 8 % 1, 0))
    V = WeakSpace(mesh, P(2), P(1), shape=(2,))
    rungs = DirichletBC(V, x * y, "rungs", direction=(0.6, 0.8))
    L = TestFunction(V).interior[0] * dx
    uh = solve(elasticity_form(V) == L, bcs=[rungs, DirichletBC(V, 0, "left")])
    found += [errornorm(0, uh, norm) for norm in ("H1", "facet_L2", "centroid_max")]
    found.append(errornorm(0, project(sin(x * y), FacetSpace(mesh, P(1))), "facet_L2"))

    finer = refine(mesh, mesh.cells.centroid[0] < 0.3)
    areas = cell_integrals(project(lambda p: np.cos(p[0]), CellSpace(finer, P(1))) * (dx + ds))
    found += [assemble(1 * dS("rungs", domain=finer) + 1 * ds("rungs"))]
    found += [errornorm(0, cell_function(finer, areas), "centroid_max")]

    def run(mesh):
        return solve_elasticity(mesh, [sin(y), x**3], P(1), P(1))

    study = convergence_study(run, [sin(y), x**3], [UnitSquareMesh(n, n) for n in (3, 6)])
    return [*found, *study.rates["L2"]]


def sides_and_points():
    mesh = UnitSquareMesh(8, 8)
    V, n, h = WeakSpace(mesh, P(2), P(1)), FacetNormal(mesh), CellDiameter(mesh)
    v, on_cuts = TestFunction(V), [(0.5, y) for y in np.linspace(0, 1, 17)]
    L = v * dP((0.5, 0.5)) + v.facet * dP((0.25, 0.3)) + v.facet * n("+")[0] * dS
    uh = solve(poisson_form(V) == L, bcs=DirichletBC(V, 0))
    write_fields(folder / "traces.vtu", trace=uh.facet)
    squares = cell_integrals(avg(h) * jump(weak_grad(uh), n) ** 2 * dS + neighbour(uh) * ds_cell)
    largest = errornorm(0, cell_function(mesh, squares), "centroid_max")
    return [largest, assemble(uh("-") * dS), evaluate(uh.facet + uh.interior, on_cuts).sum()]


def picked_faces():
    """A first-order plate is bent onto its ellipses, and held and loaded by conditions."""
    mesh = CurvedMesh(read_mesh(DATA / "parts" / "le1.msh", curved=False))
    model = Elasticity(mesh, Material(1, 0.3), degree=2)
    model.fix("x == 0", direction="x")
    model.fix(y < 1e-6, direction="y")
    model.body_force((1, 2))
    solution = model.solve()
    return [assemble(1 * dx(mesh)), solution.energy(), solution.reaction("x == 0")[0]]


def rubber():
    model = Hyperelasticity(UnitSquareMesh(6, 6), Material(1, 0.45))
    model.fix("left")
    model.traction("right", (0.05, 0.05))
    model.pressure("top", 0.02)
    solution = model.solve()
    return [solution.energy(), *solution.reaction("left")]


def pressures():
    mesh = PerturbedMesh(UnitCubeMesh(6, 6, 6))
    flow = stokes_problem(mesh, 1, tolerance=1e-8)
    sizes = [errornorm(0, field) for field in split(flow.solve())]
    model = Elasticity(mesh, Material(1, 0.49999))
    model.fix("left")
    model.fix("right", (0.1, 0, y / 10))
    block = model.solve(tolerance=1e-8)
    V = WeakSpace(mesh, P(1), P(1))
    floating = solve(
        poisson_form(V) == x * TestFunction(V) * dx, constraints=[(TrialFunction(V) - 1) * dx]
    )
    beam = Elasticity(RectangleMesh((0, 0), (4, 1), 8, 2), Material(1, 0.3, density=1))
    beam.fix((0.0, 0.5))
    beam.fix((2.0, 0.0), direction="y")
    beam.gravity((0, -1))
    bent = beam.solve()
    sizes += [bent.energy(), bent.reaction_moment((2.0, 0.0))[2]]
    return {
        "values": [*sizes, block.energy(), errornorm(1, floating)],
        "iterations": [flow.iterations, block.iterations],
    }


def eigenvalues():
    V = WeakSpace(UnitSquareMesh(8, 8), P(1), P(1))
    mass = TrialFunction(V) * TestFunction(V) * dx
    return eigensolve(poisson_form(V), mass, DirichletBC(V, 0), count=2)[0].tolist()


def coupled_form():
    V = WeakSpace(UnitSquareMesh(9, 9), P(1), P(1))
    return poisson_form(V) + jump(weak_grad(TrialFunction(V)))[0] * avg(TestFunction(V)) * dS


def matrix():
    return abs(assemble(coupled_form())).sum()


def held():
    corners = [[0, 0], [1, 0], [0, 1]]
    one_cell = Mesh(corners, [[0, 1, 2]]) if rank == 0 else Mesh(None, None)
    mesh = UnitCubeMesh(12, 12, 12)
    return {
        "area": assemble(1 * dx(one_cell)),
        "own": int(mesh.own_cells.sum()),
        "cells": mesh.num_cells,
        "points": len(mesh.points),
        "has_whole": mesh.part.whole is not None,
    }


def refusals():
    mesh = UnitSquareMesh(8, 8)
    uh = project(x, CellSpace(mesh, P(1)))
    return [
        message(lambda: plot(uh)),
        message(matrix),
        message(lambda: evaluate(uh, mesh.cells.centroid.T)),
        message(lambda: mesh.mark_cells("high", lambda p: evaluate(uh, p.T) > 0.5)),
        message(lambda: read_mesh(folder / "missing.msh")),
        message(lambda: evaluate(uh, (2, 2))),
        message(lambda: assemble(conditional(SpatialCoordinate(mesh)[0] > 0.125, 1, 2) * dS)),
        message(lambda: assemble(neighbour(uh) * TestFunction(uh.space) * ds_cell)),
        message(lambda: PeriodicBC(FacetSpace(mesh, P(0)), "left", "right")),
        assemble(uh * dx),
    ]


def message(job):
    try:
        job()
    except GwgError as error:
        return str(error)


def loose():
    mesh = RectangleMesh((1, -0.4), (2, 0.4), 6, 8)
    mesh = CurvedMesh(mesh, {"left": (x / 1.01) ** 2 + y**2 - 1.16})
    V = WeakSpace(mesh, P(2), P(1), (2,))
    roller = DirichletBC(V, 0, "left", direction=FacetNormal(mesh))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve(elasticity_form(V) == TestFunction(V).interior[0] * dx, bcs=roller, tolerance=1e-6)
    return str(caught[-1].message)


def plate(supported=True, load=(1, 0), **options):
    V = WeakSpace(UnitSquareMesh(24, 24), P(1), P(1), shape=(2,))
    L = dot(load, TestFunction(V).interior) * dx
    return LinearProblem(elasticity_form(V), L, [DirichletBC(V, 0, "left")] * supported, **options)


def shares():
    problems = [
        plate(),
        plate(petsc_options={"pc_type": "gamg"}),
        plate(petsc_options={"pc_type": "jacobi"}),
    ]
    rows = plate().assemble()[0]
    sizes = [errornorm(0, problem.solve()) for problem in problems]
    return {
        "entries": rows.nnz,
        "total": abs(rows).sum(),
        "sizes": sizes,
        "iterations": [p.iterations for p in problems],
    }


def options_database():
    from petsc4py import PETSc

    PETSc.Options()["users_own"] = 7
    before = PETSc.Options().getAll()
    plate().solve()
    refusal = message(plate(petsc_options={"pc_type": "no_such_type"}).solve)
    # PETSc sets up the solvers of the blocks, and reads their options, only in the first solve.
    by_blocks = [
        plate(petsc_options={"pc_type": "bjacobi", "sub_pc_type": kind})
        for kind in ("jacobi", "lu")
    ]
    for problem in by_blocks:
        problem.solve()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plate(petsc_options={"ksp_max_itt": 3, "-ksp_rtol": 1e-9}).solve()
    after = PETSc.Options().getAll()
    del PETSc.Options()["users_own"]
    return {
        "databases": [before, after],
        "warnings": [str(warning.message) for warning in caught],
        "refusal": refusal,
        "iterations": [problem.iterations for problem in by_blocks],
    }


def errors():
    in_one_corner = (sqrt(x + y - 0.05), 0)
    return [
        message(p.solve) for p in (plate(False), plate(load=in_one_corner), plate(max_iterations=2))
    ] + [loose()]


def degrees():
    """Only some ranks have cells of the highest degree, and refinement carries the degrees."""
    found = []
    for mesh in (UnitSquareMesh(8, 8), read_mesh(DATA / "curved" / "tetra10.msh")):
        across, up = mesh.cells.centroid[:2]
        k = 1 + (np.sin(40 * across + 90 * up) > 0) + 2 * (across + up < 0.3) * (mesh.dim == 2)
        if mesh.dim == 2:
            mesh.cell_data["k"] = k
            mesh = refine(mesh, across > 0.8)
            k = mesh.cell_data["k"]
        V = WeakSpace(mesh, P(k), P(k))
        v, bc = TestFunction(V), DirichletBC(V, x * y)
        uh = solve(poisson_form(V) == sin(5 * x) * v.interior * dx, bcs=bc)
        found += [errornorm(0, uh), assemble(jump(weak_grad(uh)) ** 2 * dS)]
        if mesh.dim == 2:
            F = dot((1 + uh.interior**2) * weak_grad(uh), weak_grad(v)) * dx
            solve(F + 20 * weak_gap(uh) * weak_gap(v) * ds_cell == 0, uh, bcs=bc)
            found.append(errornorm(0, uh))
    is_wrong = mode != "split" or rank == 1
    return [found, message(lambda: CellSpace(mesh, P(k[is_wrong:])))]


def crash():
    if rank == 1:
        raise ValueError("only on rank one")
    plate().solve()


def leave():
    if rank == 1:
        sys.exit(0)
    plate().solve()


(folder / f"{rank}.json").write_text(json.dumps(globals()[case]()))
