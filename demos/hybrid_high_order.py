"""Poisson's equation by the hybrid high-order method, whose reconstruction is a local problem."""

import sympy

from gwgform import *

x, y = sympy.symbols("x y")
data = manufacture(sin(pi * x) * cos(2 * y), flux=grad)


def scheme(mesh, k):
    V, n = WeakSpace(mesh, P(k), P(k)), FacetNormal(mesh)
    richer_with_mean = MixedSpace(CellSpace(mesh, P(k + 1)), CellSpace(mesh, P(0)))

    def reconstruction(w):
        (r, multiplier), (q, constant) = LocalFunctions(richer_with_mean)
        neumann = (dot(grad(r), grad(q)) + multiplier * q + r * constant) * dx
        load = (dot(grad(w.interior), grad(q)) + w.interior * constant) * dx
        load += (w.facet - w.interior) * dot(grad(q), n) * ds_cell
        return local_solve(neumann == load)[0]

    def gap(w):
        r = reconstruction(w)
        return local_project(w.facet - r - local_project(w.interior - r, V.interior), V.facet)

    u, v = TrialFunction(V), TestFunction(V)
    a = dot(grad(reconstruction(u)), grad(reconstruction(v))) * dx
    s = gap(u) * gap(v) / CellDiameter(mesh) * ds_cell
    uh = solve(a + s == data.source * v.interior * dx, bcs=DirichletBC(V, data.exact))
    return reconstruction(uh)


def study(meshes, k=1):
    """The reconstruction has order k + 2."""
    return convergence_study(lambda mesh: scheme(mesh, k), data.exact, meshes)


if __name__ == "__main__":
    print(study([VoronoiMesh(n * n) for n in (8, 16, 32)]))
