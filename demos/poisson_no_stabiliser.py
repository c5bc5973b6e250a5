"""Poisson's equation with the classical weak gradient and no stabiliser.

(grad_w p, q) = -(p_0, div q) + <p_b, q.n>, for q in a space that is rich enough to see every jump.
"""

import sympy

from gwgform import *

x, y = sympy.symbols("x y")
exact = sin(pi * x) * sin(pi * y)


def scheme(mesh, interior, facet, gradients):
    """The solution, and its weak gradient in the element `gradients`."""
    V, n = WeakSpace(mesh, interior, facet), FacetNormal(mesh)

    def grad_w(w):
        g, q = LocalFunctions(CellSpace(mesh, gradients, shape=(mesh.dim,)))
        by_parts = -w.interior * div(q) * dx + w.facet * dot(q, n) * ds_cell
        return local_solve(dot(g, q) * dx == by_parts)

    p, v = TrialFunction(V), TestFunction(V)
    f = manufacture(exact, flux=grad).source
    ph = solve(dot(grad_w(p), grad_w(v)) * dx == f * v.interior * dx, bcs=DirichletBC(V, 0))
    return ph, grad_w(ph)


def on_squares(n, k):
    """Both errors with the gradient in Q_(k+1,k) x Q_(k,k+1), as in deal.II's step-61."""
    powers = [(i, j) for i in range(k + 2) for j in range(k + 1)]
    raviart_thomas = Span(
        lambda X: (
            [(X[0] ** i * X[1] ** j, 0) for i, j in powers]
            + [(0, X[0] ** j * X[1] ** i) for i, j in powers]
        )
    )
    ph, gradient = scheme(UnitSquareMesh(n, n, "quadrilateral"), Q(k), P(k), raviart_thomas)
    return errornorm(exact, ph), errornorm(grad(exact), gradient)


def study(meshes, k=1):
    """On polygons, with a gradient of degree k + 3: order k + 1."""
    return convergence_study(lambda mesh: scheme(mesh, P(k), P(k), P(k + 3))[0], exact, meshes)


if __name__ == "__main__":
    print(study([VoronoiMesh(n * n) for n in (8, 16, 32)]))
    print("16 x 16 squares, k = 1: errors {:.3e} and {:.3e}".format(*on_squares(16, 1)))
