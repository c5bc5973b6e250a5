"""Timoshenko's cantilever under an end shear. The solution is cubic, so degree 3 is exact."""

import sympy

from gwgform import *

LENGTH, DEPTH, E, NU, FORCE = 48, 12, 3e7, 0.3, -1000
INERTIA = DEPTH**3 / 12
x, y = sympy.symbols("x y")
exact = (FORCE / (6 * E * INERTIA)) * as_vector(
    [
        -y * ((6 * LENGTH - 3 * x) * x + (2 + NU) * (y**2 - DEPTH**2 / 4)),
        3 * NU * y**2 * (LENGTH - x) + (4 + 5 * NU) * DEPTH**2 * x / 4 + (3 * LENGTH - x) * x**2,
    ]
)


def displacement(degree=3):
    mesh = VoronoiMesh(12, lower=(0, -DEPTH / 2), upper=(LENGTH, DEPTH / 2))
    model = Elasticity(mesh, Material(E, NU), plane="stress", degree=degree)
    model.fix("left", exact)
    model.traction("right", (0, FORCE / (2 * INERTIA) * (DEPTH**2 / 4 - y**2)))
    return model.solve().displacement


if __name__ == "__main__":
    print(f"tip deflection {evaluate(displacement(), (LENGTH, 0))[0, 1]:.12f} (exact -0.0089)")
