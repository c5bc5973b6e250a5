"""Stokes flow by gWG in 2D or 3D: a P_k | P_k velocity and a P_(k-1) pressure with a given mean."""

import sympy

from gwgform import *

x, y, z = sympy.symbols("x y z")
pressure = sin(x - 2 * y)
velocities = {
    2: curl(sin(x + y) * cos(y) + x * y**2),
    3: as_vector([sin(y + z), cos(x - z), exp(x * y / 2)]),
}


def scheme(mesh, k, viscosity=1.0):
    W = MixedSpace(WeakSpace(mesh, P(k), P(k), shape=(mesh.dim,)), CellSpace(mesh, P(k - 1)))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    nu, h = Constant(viscosity), CellDiameter(mesh)
    data = manufacture(
        velocities[mesh.dim], flux=lambda w: nu * grad(w) - pressure * Identity(mesh.dim)
    )

    a = (nu * inner(weak_grad(u), weak_grad(v)) - p * weak_div(v) - q * weak_div(u)) * dx
    s = 8 * nu / h * inner(weak_gap(u), weak_gap(v)) * ds_cell
    L = dot(data.source, v.interior) * dx
    bc = DirichletBC(W.sub(0), data.exact)
    return split(solve(a + s == L, bcs=bc, constraints=[(p - pressure) * dx]))


def study(meshes, k=2):
    """The velocity has order k + 1."""
    return convergence_study(lambda mesh: scheme(mesh, k)[0], velocities[meshes[0].dim], meshes)


def pressure_study(meshes, k=2):
    """The pressure has order k."""
    return convergence_study(lambda mesh: scheme(mesh, k)[1], pressure, meshes)


if __name__ == "__main__":
    family = [VoronoiMesh(n * n) for n in (8, 16, 32)]
    print("velocity", study(family), "pressure", pressure_study(family), sep="\n")
