"""The clamped plate, div div grad grad u = f. A weak function here has a gradient on facets too."""

import sympy

from gwgform import *

x, y = sympy.symbols("x y")
data = manufacture(sin(2 * x + y) * exp(y), operator=lambda u: div(grad(div(grad(u)))))


def scheme(mesh, k):
    d, n, h = mesh.dim, FacetNormal(mesh), CellDiameter(mesh)
    V, G = WeakSpace(mesh, P(k), P(k)), FacetSpace(mesh, P(k - 1), shape=(d,))
    W = MixedSpace(V, G)

    def weak_parts(w, slope):
        """The weak Hessian, and the gaps in value and in slope."""
        gap, slope_gap = w.facet - w.interior, slope - grad(w.interior)
        delta, psi = LocalFunctions(CellSpace(mesh, P(k - 2), shape=(d, d)))
        load = (dot(slope_gap, dot(psi, n)) - gap * dot(div(psi), n)) * ds_cell
        return grad(grad(w.interior)) + local_solve(inner(delta, psi) * dx == load), gap, slope_gap

    hessians, gaps, slope_gaps = zip(
        weak_parts(*TrialFunctions(W)), weak_parts(*TestFunctions(W)), strict=True
    )
    a = inner(*hessians) * dx + 20 * (inner(*gaps) / h**3 + inner(*slope_gaps) / h) * ds_cell
    L = data.source * TestFunctions(W)[0].interior * dx
    bcs = [DirichletBC(W.sub(0), data.exact), DirichletBC(W.sub(1), grad(data.exact))]
    return solve(a == L, bcs=bcs).sub(0)


def study(meshes, k=3):
    """Order k + 1, from k = 3 up."""
    return convergence_study(lambda mesh: scheme(mesh, k), data.exact, meshes)


if __name__ == "__main__":
    print(study([VoronoiMesh(n * n) for n in (8, 16, 32)]))
