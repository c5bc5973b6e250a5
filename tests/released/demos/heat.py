"""The heat equation by the Crank-Nicolson method. The matrix is factorised once."""

import sympy

from gwgform import *

x, y = sympy.symbols("x y")
t = Constant(0)
data = manufacture(cos(2 * t + x) * sin(y + 1), flux=grad, operator=lambda u: diff(u, t))


def scheme(mesh, end):
    V, h = WeakSpace(mesh, P(1), P(1)), CellDiameter(mesh)
    u, v = TrialFunction(V), TestFunction(V)
    steps = round(mesh.num_cells**0.5)
    dt = Constant(end / steps)

    def a(w):
        return dot(weak_grad(w), weak_grad(v)) * dx + 4 / h * weak_gap(w) * weak_gap(v) * ds_cell

    t.assign(0)
    uh, old_source = project(data.exact, V), project(data.source, V.interior)
    rate = (u.interior - uh.interior) / dt - (data.source + old_source) / 2
    F = rate * v.interior * dx + (a(u) + a(uh)) / 2
    problem = LinearProblem(lhs(F), rhs(F), DirichletBC(V, data.exact))
    for step in range(1, steps + 1):
        t.assign(end * step / steps)
        problem.solve(uh)
        old_source.assign(project(data.source, V.interior))
    return uh


def study(meshes, end=0.5):
    """Order 2, with a time step in proportion to h."""
    return convergence_study(lambda mesh: scheme(mesh, end), data.exact, meshes)


if __name__ == "__main__":
    print(study([VoronoiMesh(n * n) for n in (8, 16, 32)]))
