"""Navier-Stokes flow round a cylinder at Reynolds number 20: the benchmark DFG 2D-1.

Schaefer and Turek's values are: drag 5.57953523, lift 0.01061895, pressure difference 0.11752017.
"""

from pathlib import Path

from gwgform import *

VISCOSITY = Constant(0.001)


def drag_lift_and_pressure(k=3):
    mesh = read_mesh(Path(__file__).parent / "data" / "channel.msh")
    W = WeakSpace(mesh, P(k), P(k), shape=(2,)) * CellSpace(mesh, P(k - 1))
    w, h, y = Function(W), CellDiameter(mesh), SpatialCoordinate(mesh)[1]
    (u, p), (v, q) = split(w), TestFunctions(W)

    F = (VISCOSITY * inner(weak_grad(u), weak_grad(v)) - p * weak_div(v) - q * weak_div(u)) * dx
    F += dot(weak_grad(u, P(k)) * u, v) * dx
    F += 16 * VISCOSITY / h * dot(weak_gap(u), weak_gap(v)) * ds_cell
    inflow = (1.2 * y * (0.41 - y) / 0.41**2, 0)
    bcs = [DirichletBC(W.sub(0), 0, ("walls", "cylinder")), DirichletBC(W.sub(0), inflow, "inlet")]
    solve(F == 0, w, bcs)

    # What the equations leave over on the cylinder's facets is the force there.
    residual = Function(W)
    residual.vector = assemble(F)
    traction = -500 * residual.sub(0).facet / FacetArea(mesh)
    front, back = evaluate(p, [(0.15, 0.2), (0.25, 0.2)])
    return *(assemble(part * ds("cylinder")) for part in traction), front - back


if __name__ == "__main__":
    print("drag {:.6f}, lift {:.6f}, pressure difference {:.6f}".format(*drag_lift_and_pressure()))
