from gwgform import *

vector, degree, order = True, 1, 3


def energy(F):
    return (F**2 - 3) / 2 - ln(det(F)) + 5 * ln(det(F)) ** 2


def scheme(mesh, data):
    V, h = WeakSpace(mesh, P(2), P(2), (mesh.dim,)), CellDiameter(mesh)
    u = Function(V)
    total = (energy(Identity(mesh.dim) + weak_grad(u)) - dot(data.source, u)) * dx(degree=5)
    total += 16 / h * weak_gap(u) ** 2 * ds_cell
    return solve(derivative(total, u) == 0, u, DirichletBC(V, data.exact))
