"""Meshes and schemes that many tests share."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import sympy

from gwgform import *

DATA = Path(__file__).parent / "data"
POLYTOPAL = json.loads((DATA / "polytopal.json").read_text())
x, y, z = sympy.symbols("x y z")


@cache
def reference_mesh(name):
    mesh = Mesh(**POLYTOPAL["meshes"][name])
    mesh.mark_facets("left", lambda p: p[0] < 1e-9)
    mesh.mark_facets("right", lambda p: p[0] > 1 - 1e-9)
    mesh.mark_facets("rest", lambda p: (p.min(0) < 1e-9) | (p[1:].max(0) > 1 - 1e-9))
    return mesh


def stress(w, mu=0.5, lam=1):
    return 2 * mu * sym(grad(w)) + lam * div(w) * Identity(len(w))


def elasticity_form(V, correction=None, mu=0.5, lam=1.0, Rb="Qb", gamma=-1, rho=1):
    u, v = TrialFunction(V), TestFunction(V)
    mu, lam = Constant(mu), Constant(lam)
    strains = [sym(weak_grad(w, correction, Rb)) for w in (u, v)]
    volumetric = weak_div(u, correction, Rb) * weak_div(v, correction, Rb)
    gaps = inner(weak_gap(u, Rb), weak_gap(v, Rb))
    a = (2 * mu * inner(*strains) + lam * volumetric) * dx
    return a + 2 * rho * mu * CellDiameter(V.mesh) ** gamma * gaps * ds_cell


def solve_elasticity(mesh, exact, interior, facet, lam=1, traction=False, **options):
    """The scheme's solution for a given exact one; with `traction`, the side x = 1 is loaded."""
    V = WeakSpace(mesh, interior, facet, shape=(mesh.dim,))
    v, sigma = TestFunction(V), stress(as_vector(exact), sympy.S.Half, sympy.Rational(lam))
    L = dot(-div(sigma), v.interior) * dx
    if traction:
        L += dot(dot(sigma, FacetNormal(mesh)), v.facet) * ds("right")
    bc = DirichletBC(V, exact, "rest" if traction else "on_boundary")
    return solve(elasticity_form(V, lam=lam, **options) == L, bcs=bc)


def poisson_form(V, conductivity=1):
    u, v = TrialFunction(V), TestFunction(V)
    s = conductivity / CellDiameter(V.mesh) * inner(weak_gap(u), weak_gap(v)) * ds_cell
    return conductivity * inner(weak_grad(u), weak_grad(v)) * dx + s


def stokes_problem(mesh, k, has_mean=True, **options):
    W = MixedSpace(WeakSpace(mesh, P(k), P(k), shape=(mesh.dim,)), CellSpace(mesh, P(k - 1)))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(weak_grad(u), weak_grad(v)) - p * weak_div(v) - q * weak_div(u)) * dx
    a += 8 / CellDiameter(mesh) * inner(weak_gap(u), weak_gap(v)) * ds_cell
    L, bc = sin(4 * y) * v.interior[0] * dx, DirichletBC(W.sub(0), [y, x, 0][: mesh.dim])
    return LinearProblem(a, L, bc, constraints=[(p - 1) * dx] * has_mean, **options)


def polynomial_field(dim, degree, seed=0):
    """A vector of full polynomials with small whole coefficients."""
    rng = np.random.default_rng(seed)
    terms = sorted(sympy.itermonomials([x, y, z][:dim], degree), key=sympy.default_sort_key)
    return [
        sum(int(rng.integers(1, 4)) * (-1) ** i * t for i, t in enumerate(terms))
        for _ in range(dim)
    ]


def random_function(space, seed=0):
    function = Function(space)
    function.vector = np.random.default_rng(seed).uniform(-1, 1, space.num_dofs)
    return function


def hanging_nodes(n):
    """Squares, every other one cut in four; the whole ones list the new nodes as corners."""
    cells, number = [], lambda i, j: i * (2 * n + 1) + j
    ring = [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
    for i, j in 2 * np.indices((n, n)).reshape(2, -1).T:
        if (i + j) % 4:
            cells.append([number(i + a, j + b) for a, b in ring])
        else:
            for a, b in [(i, j), (i + 1, j), (i, j + 1), (i + 1, j + 1)]:
                cells.append([number(a + p // 2, b + q // 2) for p, q in ring[::2]])
    return Mesh(np.indices((2 * n + 1,) * 2).reshape(2, -1).T / (2 * n), cells)


# Meshes of the unit square or cube with planar faces, by cells per side.
FAMILIES = {
    "triangles": lambda n: PerturbedMesh(UnitSquareMesh(n, n)),
    "quadrilaterals": lambda n: PerturbedMesh(UnitSquareMesh(n, n, "quadrilateral")),
    "Voronoi polygons": lambda n: VoronoiMesh(n * n),
    "non-convex polygons": NonConvexMesh,
    "hanging nodes": hanging_nodes,
    "tetrahedra": lambda n: PerturbedMesh(UnitCubeMesh(n, n, n)),
    "hexahedra": lambda n: UnitCubeMesh(n, n, n, "hexahedron"),
    "Voronoi polyhedra": lambda n: VoronoiMesh(n**3, dim=3),
    "non-convex prisms": lambda n: NonConvexMesh(n, dim=3),
}


def l_shape(n):
    whole = RectangleMesh((-1, -1), (1, 1), 2 * n, 2 * n)
    cx, cy = whole.cells.centroid
    return Mesh(
        whole.points, whole.cells.vertices.take(np.flatnonzero((cx < 0) | (cy > 0))).tolist()
    )


def bulged(dim, height, n=2, cell=None):
    """The unit square or cube, with its top on a parabola."""
    box = (
        UnitSquareMesh(n, n, cell or "triangle")
        if dim == 2
        else UnitCubeMesh(n, n, n, cell or "tetrahedron")
    )
    return CurvedMesh(box, {"top": y - 1 - 4 * height * x * (1 - x)}, degree=2 + 3 * (n > 1))


def mapped(mesh, points):
    """The mesh with other points, and the same groups."""
    copy = Mesh(points, mesh.cells.vertices.tolist())
    for key, members in mesh.facet_groups.items():
        copy.facet_groups.define(key, members)
    return copy


def ring(across, around, radii=(1, 2), degree=2, cell="triangle", axes=(1, 1)):
    """A quarter ring: "left" is inside, "right" outside, and "bottom" and "top" are on the axes."""
    square = UnitSquareMesh(across, around, cell)
    r, angle = np.interp(square.points[:, :1], (0, 1), radii), square.points[:, 1] * np.pi / 2
    squared = (x / axes[0]) ** 2 + (y / axes[1]) ** 2
    level_sets = {"left": squared - radii[0] ** 2, "right": squared - radii[1] ** 2}
    return CurvedMesh(
        mapped(square, r * np.c_[np.cos(angle), np.sin(angle)] * axes), level_sets, degree
    )
