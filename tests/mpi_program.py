"""What test_mpi.py runs on each rank: `mpi_program.py CASE FOLDER [serial]`."""

import json
import sys
from pathlib import Path

from gwgform import *
from schemes import DATA, elasticity_form, poisson_form, solve_elasticity, x, y, z

case, folder = sys.argv[1], Path(sys.argv[2])
rank = 0 if "serial" in sys.argv else use_mpi()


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
        write_fields(folder / f"cells{mesh.num_cells}.vtu", u=uh)

    link = Elasticity(read_mesh(DATA / "parts" / "lug2d_c20.msh"), Material(1, 0.3))
    link.fix("bore", direction="normal")
    link.fix("end", direction="y")
    link.body_force((0, -1))
    found += [*evaluate(link.solve().displacement, (-20, 20))[0]]

    V = WeakSpace(UnitSquareMesh(16, 16), P(1), P(1))
    u, v = TrialFunction(V), TestFunction(V)
    skewed = poisson_form(V) + 3 * weak_grad(u)[0] * v.interior * dx
    found.append(errornorm(0, solve(skewed == v.interior * dx, bcs=DirichletBC(V, x))))
    found += [abs(assemble(skewed)).sum(), float(bool(check_assumptions(V)))]
    return found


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


def failure(problem):
    try:
        problem.solve()
    except SolverError as error:
        return str(error)


def errors():
    in_one_corner = (sqrt(x + y - 0.05), 0)
    return [failure(p) for p in (plate(False), plate(load=in_one_corner), plate(max_iterations=2))]


def crash():
    if rank == 1:
        raise ValueError("only on rank one")
    plate().solve()


def leave():
    if rank == 1:
        sys.exit(0)
    plate().solve()


(folder / f"{rank}.json").write_text(json.dumps(globals()[case]()))
