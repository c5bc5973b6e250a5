"""Functions whose coefficients release 606669a stored in vectors.npz, and a scheme to verify."""

import sympy

from gwgform import *

x, y = sympy.symbols("x y")
field = as_vector([sin(x + y), x * y**2])
flux = grad


def spaces():
    return {
        "triangles": WeakSpace(PerturbedMesh(UnitSquareMesh(2, 2)), P(2), P(1), (2,)),
        "polygons": WeakSpace(VoronoiMesh(5), Q(1), RM(), (2,)),
        "random": WeakSpace(NonConvexMesh(1), Activation("sin", seed=2), P(0), (2,)),
        "span": CellSpace(UnitSquareMesh(1, 1), P(1) + Span(lambda X: [X * X[0], X]), (2,)),
        "tetrahedra": WeakSpace(UnitCubeMesh(1, 1, 1), P(2), P(2), (2,)),
        "warped": WeakSpace(PerturbedMesh(UnitCubeMesh(2, 2, 2, "hexahedron")), P(1), P(1), (2,)),
        "model": Elasticity(UnitSquareMesh(2, 2), Material(1, 0.3)).space,
    }


def scheme(mesh, data):
    V = WeakSpace(mesh, P(1), P(1))
    u, v = TrialFunction(V), TestFunction(V)
    a = dot(weak_grad(u), weak_grad(v)) * dx
    a += 8 / CellDiameter(mesh) * weak_gap(u) * weak_gap(v) * ds_cell
    return solve(a == data.source * v * dx, bcs=DirichletBC(V, data.exact))
