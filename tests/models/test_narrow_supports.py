"""Supports on narrow faces, lines and points hold a block, and let plates and shells bend."""

from functools import partial

import meshio
import numpy as np
import pytest

from gwgform import *
from gwgform.mesh.generators.boxes import grid
from gwgform.models.narrow_supports import grips
from schemes import x, y, z

CUTS = {
    "triangles": [[0, 1, 2], [1, 3, 2]],
    "quadrilaterals": [[0, 1, 3, 2]],
    "prisms": [[0, 1, 2, 4, 5, 6], [1, 3, 2, 5, 7, 6]],
    "hexahedra": [[0, 1, 3, 2, 4, 5, 7, 6]],
    "tetrahedra": [[0, a, b, 7] for a, b in [(1, 3), (1, 5), (2, 3), (2, 6), (4, 5), (4, 6)]],
}
SOLIDS = ["prisms", "hexahedra", "tetrahedra"]
slow = partial(pytest.param, marks=pytest.mark.slow)


def mesh_between(kind, *lines):
    """Return the mesh of a grid with these coordinates along each axis."""
    counts = [len(line) - 1 for line in lines]
    numbers, cells = grid([0] * len(lines), counts, counts, CUTS[kind])
    pairs = zip(numbers.T.round().astype(int), lines, strict=True)
    return Mesh(np.transpose([np.take(line, index) for index, line in pairs]), cells)


def block_on_a_strip(kind, width):
    """Return half of a block in plane strain, on a strip at its plane of symmetry."""
    dim = 3 if kind in SOLIDS else 2
    mesh = mesh_between(kind, *[(0, width, 1, 2), (0, 1, 2), (0, 1)][:dim])
    mesh.mark_facets("strip", lambda p: (p[1] < 1e-9) & (p[0] < 1.001 * width))
    return Elasticity(mesh, Material(E=1, nu=0.3), degree=2)


@pytest.mark.parametrize("kind", ["triangles", slow("quadrilaterals"), slow("tetrahedra")])
def test_a_strip_yields_no_more_than_a_punch_sinks(kind):
    """A punch of half-width w sinks by 2 P (1 - nu^2) / (pi E) log(1 / w), and a constant."""
    sinking = []
    for width in (1e-2, 1e-4):
        model = block_on_a_strip(kind, width)
        model.fix("x < 1e-9", direction="x")
        model.fix("strip", direction="y")
        if kind in SOLIDS:
            model.fix(["z < 1e-9", "z > 0.999"], direction="z")
        model.pressure("y > 1.999", 1)
        sinking.append(model.solve().energy())  # half the force 2, times the sinking
    assert abs(sinking[1] - sinking[0]) < 2 * 4 * 0.91 / np.pi * np.log(100)


@pytest.mark.parametrize("kind", ["triangles", slow("hexahedra")])
def test_the_patch_test_holds_on_a_strip(kind):
    model = block_on_a_strip(kind, 0.01)
    dim = model.mesh.dim
    gradient = np.array([[1, 2, 0], [-1, 3, 1], [2, 1, -2]])[:dim, :dim]
    exact = tuple(gradient @ (x, y, z)[:dim])
    stress = (gradient + gradient.T) / 2.6 + 0.3 / 0.52 * gradient.trace() * np.eye(dim)
    model.fix("strip", exact)
    model.fix("x > 1.999", exact)
    whole_boundary = "x > -1"
    model.traction(whole_boundary, Constant(stress) * FacetNormal(model.mesh))
    assert grips(model.held, model.mesh).any()
    assert errornorm(exact, model.solve().displacement) < 1e-8


@pytest.mark.parametrize("kind", SOLIDS)
def test_the_edge_face_of_a_laminate_gets_no_grip(kind):
    mesh = mesh_between(kind, (0, 0.2, 1, 2), (0, 0.5, 2), (0, 0.002, 0.05, 0.052))
    model = Elasticity(mesh, Material(E=1, nu=0.3))
    model.fix(["x < 1e-9", "y < 1e-9"])
    assert not grips(model.held, mesh).any()


@pytest.mark.parametrize(
    ("kind", "support", "degree"),
    [("hexahedra", "lines", 2)]
    + [slow(kind, support, 3) for kind in SOLIDS for support in ("faces", "lines", "corner")],
)
def test_a_thin_square_plate_under_pressure(kind, support, degree):
    """Kirchhoff's deflection is 0.004062 p a^4 / D on the edges, and 0.0255 on the corners."""
    side, thickness = np.linspace(0, 0.5, 5), 0.002
    mesh = mesh_between(kind, side, side, (0, thickness))
    along = np.stack([side[:-1], (side[:-1] + side[1:]) / 2, side[1:]], axis=1)
    edge = np.stack([along, 0.5 + 0 * along, 0 * along], axis=2)
    mesh.line_groups["lines"] = np.vstack([edge, edge[:, :, [1, 0, 2]]])
    places = {"faces": ["x > 0.499", "y > 0.499"], "lines": "lines", "corner": (0.5, 0.5, 0.0)}
    model = Elasticity(mesh, Material(E=1, nu=0.3), degree=degree)
    model.fix("x < 1e-9", direction="x")
    model.fix("y < 1e-9", direction="y")
    model.fix(places[support], direction="z")
    model.pressure("z > 0.001", thickness**3 / 12 / 0.91)
    solution = model.solve()
    expected = 0.0255 if support == "corner" else 0.004062
    assert evaluate(solution.displacement, (0, 0, 0))[0, 2] == pytest.approx(-expected, rel=0.04)
    weight = thickness**3 / 48 / 0.91
    assert solution.reaction(places[support])[2] == pytest.approx(weight, rel=1e-4)


def test_the_scordelis_lo_roof():
    """MacNeal and Harder give 0.3024 for the sag of the free edge."""
    corners, cells = grid(
        (24.875, 0, 0), (25.125, np.radians(40), 25), (1, 4, 4), CUTS["hexahedra"]
    )
    first, second = [0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3], [1, 2, 3, 0, 5, 6, 7, 4, 4, 5, 6, 7]
    nodes = corners[cells]
    nodes = np.hstack([nodes, (nodes[:, first] + nodes[:, second]) / 2]).reshape(-1, 3)
    nodes, numbers = np.unique(nodes, axis=0, return_inverse=True)
    radius, angle, length = nodes.T
    points = np.transpose([radius * np.sin(angle), radius * np.cos(angle), length])
    mesh = Mesh.from_meshio(meshio.Mesh(points, [("hexahedron20", numbers.reshape(-1, 20))]))
    model = Elasticity(mesh, Material(E=4.32e8, nu=0))
    model.fix(["x < 1e-9", "z > 24.999"], direction="x")
    model.fix("z > 24.999", direction="y")
    model.fix("z < 1e-9", direction="z")
    model.body_force((0, -360, 0))
    sag = evaluate(model.solve().displacement, (16.069, 19.151, 0))[0, 1]
    assert sag == pytest.approx(-0.3024, rel=0.01)
