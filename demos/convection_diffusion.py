"""Convection and diffusion with upwinding: a form that is not symmetric."""

import sympy

from gwgform import *

x, y = sympy.symbols("x y")
exact = sin(2 * x) * exp(y)
wind = as_vector([1 + y, 1 - x / 2])


def scheme(mesh, k, diffusivity):
    V = WeakSpace(mesh, P(k), P(k))
    u, v = TrialFunction(V), TestFunction(V)
    kappa, h, outflow = Constant(diffusivity), CellDiameter(mesh), dot(wind, FacetNormal(mesh))
    data = manufacture(exact, flux=lambda w: kappa * grad(w) - wind * w)

    diffusion = kappa * dot(weak_grad(u), weak_grad(v)) * dx
    diffusion += kappa / h * weak_gap(u) * weak_gap(v) * ds_cell
    upwind = conditional(outflow > 0, u.interior, u.facet)
    convection = -u.interior * dot(wind, grad(v.interior)) * dx
    convection += outflow * upwind * (v.interior - v.facet) * ds_cell
    L = data.source * v.interior * dx
    return solve(diffusion + convection == L, bcs=DirichletBC(V, exact))


def study(meshes, k=2, diffusivity=1e-5):
    """Order k + 1; where convection dominates, theory promises k + 1/2."""
    return convergence_study(lambda mesh: scheme(mesh, k, diffusivity), exact, meshes)


if __name__ == "__main__":
    print(study([VoronoiMesh(n * n) for n in (8, 16, 32)]))
