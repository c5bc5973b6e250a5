"""A scheme in the shape that `gwgform verify` takes. The tutorial explains it.

gwgform verify demos/elasticity_scheme.py --pytest test_my_scheme.py
"""

from gwgform import *

vector, degree = True, 2
mu, lam = Constant(0.5), Constant(10.0)


def flux(u):
    return 2 * mu * sym(grad(u)) + lam * div(u) * Identity(len(u))


def scheme(mesh, data):
    d, n, h = mesh.dim, FacetNormal(mesh), CellDiameter(mesh)
    V = WeakSpace(mesh, P(degree), P(degree - 1), shape=(d,))
    u, v = TrialFunction(V), TestFunction(V)

    def gap(w):
        return local_project(w.facet - w.interior, V.facet)

    def grad_g(w):
        delta, psi = LocalFunctions(CellSpace(mesh, P(degree - 1), shape=(d, d)))
        load = inner(gap(w), dot(psi, n)) * ds_cell
        return grad(w.interior) + local_solve(inner(delta, psi) * dx == load)

    Du, Dv = grad_g(u), grad_g(v)
    a = (2 * mu * inner(sym(Du), sym(Dv)) + lam * tr(Du) * tr(Dv)) * dx
    s = 16 * mu / h * inner(gap(u), gap(v)) * ds_cell
    return solve(a + s == dot(data.source, v.interior) * dx, bcs=DirichletBC(V, data.exact))
