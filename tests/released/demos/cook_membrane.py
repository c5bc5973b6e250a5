"""Cook's membrane: a tapered panel in shear, on which methods that lock are far too stiff."""

import numpy as np

from gwgform import *

CASES = {  # the plane state, the material, and the reference value of u_y at (48, 52)
    "strain": (Material(mu=0.375, lam=7.5e6), 16.453),
    "stress": (Material(E=1, nu=1 / 3), 23.968),
}


def panel(n):
    square = UnitSquareMesh(n, n, "quadrilateral")
    s, t = square.points.T
    mesh = Mesh(np.c_[48 * s, 44 * s + t * (44 - 28 * s)], square.cells.vertices.tolist())
    mesh.mark_facets("clamped", lambda x: x[0] < 1e-9)
    mesh.mark_facets("loaded", lambda x: x[0] > 48 - 1e-9)
    return mesh


def deflection(plane, n=16, **options):
    model = Elasticity(panel(n), CASES[plane][0], plane=plane, **options)
    model.fix("clamped")
    model.traction("loaded", (0, 1 / 16))
    return evaluate(model.solve().displacement, (48, 52))[0, 1]


if __name__ == "__main__":
    for plane, (_, reference) in CASES.items():
        print(f"plane {plane}: u_y = {deflection(plane):.3f} (reference {reference})")
