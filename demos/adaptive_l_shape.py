"""Adaptive elasticity at a re-entrant corner: the error falls as N^(-k/2), for any lambda."""

from gwgform import *
from l_shape import MU, corner_field, l_shape


def adapt(k, lam, most_unknowns):
    """For each step: the mesh, its number of unknowns, the error in energy, and its estimate."""
    mesh, exact = l_shape(2), corner_field(lam)
    exact_strain, exact_pressure = sym(grad(exact)), lam * div(exact)
    while True:
        V = WeakSpace(mesh, P(k), P(k), shape=(2,))
        u, v, n, h = TrialFunction(V), TestFunction(V), FacetNormal(mesh), CellDiameter(mesh)
        if V.num_dofs > most_unknowns:
            return

        def stress(w):
            return 2 * MU * sym(weak_grad(w)) + Constant(lam) * weak_div(w) * Identity(2)

        def stabiliser(w, other, h=h):
            return 16 * MU / h * dot(weak_gap(w), weak_gap(other)) * ds_cell

        a = inner(stress(u), weak_grad(v)) * dx + stabiliser(u, v)
        uh = solve(a == 0, bcs=DirichletBC(V, exact, "outer"))
        sigma, weight = stress(uh), 1 / (2 * MU * (4 * k) ** 2)
        residuals = h**2 * div(sigma) ** 2 * dx + avg(h) * jump(sigma, n) ** 2 * dS
        squares = cell_integrals(weight * residuals + stabiliser(uh, uh))

        strain_error = exact_strain - sym(weak_grad(uh))
        pressure_error = exact_pressure - Constant(lam) * weak_div(uh)
        energy = (2 * MU * strain_error**2 + pressure_error**2 / (2 * MU + lam)) * dx
        yield mesh, V.num_dofs, assemble(energy + stabiliser(uh, uh)) ** 0.5, squares.sum() ** 0.5
        mesh = refine(mesh, mark_largest(squares, 0.5))


if __name__ == "__main__":
    steps = list(adapt(k=2, lam=1e6, most_unknowns=20_000))
    for _, unknowns, error, estimate in steps:
        print(f"{unknowns:6} unknowns: error {error:.2e}, estimate {estimate:.2e}")
    plot(steps[-1][0], "adaptive_l_shape.png")
