"""Maxwell's equations in 3D, curl curl u + grad p = f and div u = 0, with n x u given.

After Mu, Wang, Ye and Zhang, but with only the tangential part of u on the facets.
"""

import sympy

from gwgform import *

x, y, z = sympy.symbols("x y z")
exact = as_vector([sin(y + z), cos(x - z), exp(x * y / 2)])


def scheme(mesh, k):
    fields = WeakSpace(mesh, P(k), Tangential(P(k)), shape=(3,))
    W, n, h = fields * WeakSpace(mesh, P(k - 1), P(k)), FacetNormal(mesh), CellDiameter(mesh)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)

    def gap(w):
        return cross(n, w.facet - w.interior)

    def curl_w(w):
        delta, psi = LocalFunctions(CellSpace(mesh, P(k - 1), shape=(3,)))
        return curl(w.interior) + local_solve(dot(delta, psi) * dx == dot(gap(w), psi) * ds_cell)

    a = dot(curl_w(u), curl_w(v)) + dot(weak_grad(p, P(k)), v) + dot(u, weak_grad(q, P(k)))
    s = dot(gap(u), gap(v)) / h - h * weak_gap(p) * weak_gap(q)
    bcs = [DirichletBC(W.sub(0), exact), DirichletBC(W.sub(1), 0)]
    return solve(a * dx + s * ds_cell == dot(curl(curl(exact)), v) * dx, bcs=bcs).sub(0)


def study(meshes, k=1):
    """The order is k + 1."""
    return convergence_study(lambda mesh: scheme(mesh, k), exact, meshes)


if __name__ == "__main__":
    print(study([UnitCubeMesh(n, n, n) for n in (2, 4, 8)]))
