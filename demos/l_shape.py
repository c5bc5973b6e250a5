"""What non-polynomial spaces are good for: the singular field at a re-entrant corner.

Polynomials approximate r^0.544 badly, whatever their degree. With that field in the cell and facet
spaces, and its strain in the correction spaces, the order of smooth problems comes back.
"""

import numpy as np
import sympy

from gwgform import *

MU, LAM = 0.5, 1.0
EXPONENT = 0.5444837367824639


def stress(u):
    return 2 * MU * sym(grad(u)) + LAM * div(u) * Identity(2)


def corner_field(lam=LAM):
    """Williams' leading mode for a corner of 3 pi / 2 with free faces."""
    r, theta = polar_coordinates(bisector=3 * pi / 4)
    up, down, angle = EXPONENT + 1, EXPONENT - 1, theta - 3 * pi / 4
    ratio = -np.cos(up * 3 * np.pi / 4) / np.cos(down * 3 * np.pi / 4)
    material = 2 * (lam + 2 * MU) / (lam + MU)
    radial = -up * cos(up * angle) + (material - up) * ratio * cos(down * angle)
    around = up * sin(up * angle) + (material + down) * ratio * sin(down * angle)
    c, s = cos(theta), sin(theta)
    return r**EXPONENT * as_vector([c * radial - s * around, s * radial + c * around])


x, y = sympy.symbols("x y")
corner = corner_field()
smooth = manufacture([sin(x + y), cos(x) * y], flux=stress)
exact = corner + smooth.exact


def l_shape(n):
    """The square (-1, 1)^2 without its lower right quarter, with n squares to a unit."""
    whole = RectangleMesh((-1, -1), (1, 1), 2 * n, 2 * n)
    cx, cy = whole.cells.centroid
    cells = whole.cells.vertices.take(np.flatnonzero((cx < 0) | (cy > 0)))
    mesh = Mesh(whole.points, cells.tolist())
    mesh.mark_facets("outer", lambda p: np.abs(p).max(axis=0) > 1 - 1e-9)
    return mesh


def scheme(mesh, enriched):
    """The solution, and the number of global unknowns."""

    def element(polynomials, field):
        return polynomials + Span(lambda X: [field]) if enriched else polynomials

    V = WeakSpace(mesh, element(P(1), corner), element(P(1), corner), shape=(2,))
    strains, divergences = element(P(0), sym(grad(corner))), element(P(0), div(corner))
    u, v = TrialFunction(V), TestFunction(V)

    a = 2 * MU * inner(sym(weak_grad(u, strains)), sym(weak_grad(v, strains))) * dx
    a += LAM * weak_div(u, divergences) * weak_div(v, divergences) * dx
    s = 16 * MU / CellDiameter(mesh) * inner(weak_gap(u), weak_gap(v)) * ds_cell
    # The corner field is in equilibrium and leaves the two inner faces free.
    L = dot(smooth.source, v.interior) * dx + dot(smooth.traction(FacetNormal(mesh)), v.facet) * ds
    return solve(a + s == L, bcs=DirichletBC(V, exact, "outer")), V.facet.num_dofs


def main(sizes=((8, 9), (16, 18), (32, 36))):
    """Print both errors at about equal numbers of unknowns, and return them."""
    print("   enriched: unknowns, error      plain: unknowns, error    factor")
    table = []
    for pair in sizes:
        results = [scheme(l_shape(n), enriched) for n, enriched in zip(pair, (1, 0), strict=True)]
        errors = [errornorm(exact, uh) for uh, _ in results]
        cells = (f"{count:18} {e:9.2e}" for (_, count), e in zip(results, errors, strict=True))
        print(*cells, f"{errors[1] / errors[0]:9.0f}")
        table.append(errors)
    return np.array(table)


if __name__ == "__main__":
    main()
