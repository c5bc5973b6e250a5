"""A nearly incompressible plate with a hole, clamped on the left and pulled on the right.

The whole scheme is user code, the weak gradient and the weak divergence included.
"""

import sys
from pathlib import Path

from gwgform import *


def main(mesh_file=Path(__file__).parent / "data" / "plate.msh", output="plate.vtu"):
    mesh = read_mesh(mesh_file)
    d = mesh.dim
    V = WeakSpace(mesh, interior=P(1), facet=RM(), shape=(d,))
    u, v = TrialFunction(V), TestFunction(V)
    n, h = FacetNormal(mesh), CellDiameter(mesh)
    mu, lam = Constant(0.5), Constant(1e6)

    def gap(w):  # R_b(w_b - w_0), with R_b = Q_b
        return local_project(w.facet - w.interior, V.facet)

    def grad_g(w):
        delta, psi = LocalFunctions(CellSpace(mesh, P(0), shape=(d, d)))
        load = inner(gap(w), dot(psi, n)) * ds_cell
        return grad(w.interior) + local_solve(inner(delta, psi) * dx == load)

    def div_g(w):
        delta, phi = LocalFunctions(CellSpace(mesh, P(0)))
        load = dot(gap(w), n) * phi * ds_cell
        return div(w.interior) + local_solve(delta * phi * dx == load)

    a = (2 * mu * inner(sym(grad_g(u)), sym(grad_g(v))) + lam * div_g(u) * div_g(v)) * dx
    s = 2 * mu / h * inner(gap(u), gap(v)) * ds_cell
    L = dot(as_vector([1, 0]), v.facet) * ds("right")

    uh = solve(a + s == L, bcs=DirichletBC(V, (0, 0), "left"))
    write_fields(output, displacement=uh, strain=sym(grad_g(uh)))

    stretch = assemble(uh.facet[0] * ds("right")) / assemble(1 * ds("right", domain=mesh))
    print(f"{mesh.num_cells} cells; the right edge moves by {stretch:.5f}; wrote {output}")
    return stretch


if __name__ == "__main__":
    main(*sys.argv[1:])
