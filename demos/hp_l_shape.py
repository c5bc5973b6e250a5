"""hp adaptivity for Poisson's equation at a re-entrant corner: the error falls exponentially.

A cell with a large error gets a higher degree if the computed solution looks smooth there, and is
split if it does not. Nothing tells the method where the corner is.
"""

import numpy as np

from gwgform import *

# The solution counts as smooth in a cell if each further degree adds less than this share of what
# the one before has added. Near a singularity the share tends to 1 as the degree grows.
SMOOTH = 0.3

r, theta = polar_coordinates(bisector=3 * pi / 4)
exact = r ** (2 / 3) * sin(2 * theta / 3)


def solve_with(mesh, k):
    """The solution with the degree k[i] in cell i, and the energy of its stabiliser as a form."""
    V = WeakSpace(mesh, P(k), P(k - 1))
    u, v, weight = TrialFunction(V), TestFunction(V), k / CellDiameter(mesh)
    a = dot(weak_grad(u), weak_grad(v)) * dx + weight * weak_gap(u) * weak_gap(v) * ds_cell
    uh = solve(a == 0, bcs=DirichletBC(V, exact))
    return uh, weight * weak_gap(uh) ** 2 * ds_cell


def is_smooth(w, k):
    """True for the cells in which the expansion of w in polynomials decays fast."""
    lower = (local_project(w, CellSpace(w.space.mesh, P(k - n))) for n in (1, 2))
    last, last_two = (cell_integrals((w - projection) ** 2 * dx) for projection in lower)
    return last < SMOOTH**2 * (last_two - last)


def adapt(tolerance):
    """For each step: the solution, its degrees, and its relative error in energy."""
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)]
    mesh, k = Mesh(corners, [[0, 1, 2, 3], [0, 3, 4, 5], [0, 5, 6, 7]]), np.full(3, 2)
    energy = assemble(grad(exact, 2) ** 2 * dx(mesh))
    while True:
        uh, stabiliser = solve_with(mesh, k)
        # Quadrature is graded by itself towards the singular point of the exact gradient.
        squared_error = assemble((grad(exact, 2) - weak_grad(uh)) ** 2 * dx + stabiliser)
        yield uh, k, (squared_error / energy) ** 0.5
        if squared_error < tolerance**2 * energy:
            return

        size, flux = CellDiameter(mesh) / k, weak_grad(uh)
        residuals = (size * div(flux)) ** 2 * dx + avg(size) * jump(flux) ** 2 * dS
        is_marked = np.zeros(mesh.num_cells, bool)
        is_marked[mark_largest(cell_integrals(residuals + stabiliser), 0.8)] = True
        is_raised = is_marked & is_smooth(uh.interior, k)
        mesh.cell_data["degree"] = k + is_raised  # children inherit cell data
        mesh = refine(mesh, is_marked & ~is_raised)
        k = mesh.cell_data["degree"]


def draw(mesh, k, unknowns, errors, path):
    """The degrees from afar and up close, and the error, which falls like exp(-c N^(1/3))."""
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.5), layout="constrained")
    whole, close, chart = figure.subplots(1, 3)
    polygons = [mesh.points[corners] for corners in mesh.cells.vertices.tolist()]
    for axes, reach in ((whole, 1), (close, 32 * mesh.cells.diameter.min())):
        cells = PolyCollection(polygons, array=k, edgecolors="white", linewidths=0.4)
        axes.add_collection(cells)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
        axes.set_title(f"Degrees within {reach:.1g} of the corner")
        axes.ticklabel_format(scilimits=(-2, 2))
    figure.colorbar(cells, ax=close, ticks=np.unique(k))
    chart.semilogy(np.cbrt(unknowns), errors, ".-")
    chart.set(xlabel="cube root of the number of facet unknowns", title="Relative error in energy")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    unknowns, errors = [], []
    for uh, k, error in adapt(tolerance=1e-5):
        unknowns.append(uh.space.facet.num_dofs)
        errors.append(error)
        print(f"{unknowns[-1]:5} facet unknowns, degrees up to {k.max()}: error {error:.2e}")
    draw(uh.space.mesh, k, unknowns, errors, "hp_l_shape.png")
