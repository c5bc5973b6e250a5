"""Wang and Ye's mixed method for Darcy flow: q = -grad p and div q = f, on any polygons.

The flux is a vector in each cell, and a number on each facet: its part along the fixed normal.
"""

import sympy

from gwgform import *

x, y = sympy.symbols("x y")
data = manufacture(sin(2 * x + y) + x * exp(y), flux=grad)


def scheme(mesh, k):
    """The flux in the cells and the pressure."""
    pressures, n, h = CellSpace(mesh, P(k + 1)), FacetNormal(mesh), CellDiameter(mesh)
    W = CellSpace(mesh, P(k), shape=(mesh.dim,)) * FacetSpace(mesh, P(k)) * pressures
    (q_0, q_b, p), (v_0, v_b, w) = TrialFunctions(W), TestFunctions(W)

    def gap(inside, on_facets):
        return dot(on_facets * n("+") - inside, n)

    def div_w(inside, on_facets):
        delta, phi = LocalFunctions(pressures)
        return div(inside) + local_solve(delta * phi * dx == gap(inside, on_facets) * phi * ds_cell)

    a = (dot(q_0, v_0) - p * div_w(v_0, v_b) - w * div_w(q_0, q_b)) * dx
    s = h * gap(q_0, q_b) * gap(v_0, v_b) * ds_cell
    L = -data.source * w * dx - data.exact * v_b * ds
    flux, _, pressure = split(solve(a + s == L))
    return flux, pressure


def study(meshes, k=1):
    """The pressure has order k + 2."""
    return convergence_study(lambda mesh: scheme(mesh, k)[1], data.exact, meshes)


def flux_study(meshes, k=1):
    """The flux has order k + 1."""
    return convergence_study(lambda mesh: scheme(mesh, k)[0], -data.flux, meshes)


if __name__ == "__main__":
    family = [VoronoiMesh(n * n) for n in (8, 16, 32)]
    print("pressure", study(family), "flux", flux_study(family), sep="\n")
