"""Supports that slide on round faces, and the parts that Gmsh meshes."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from battery import part
from gwgform import *
from gwgform.mesh.shape.normals import smooth_normals
from parts import JOBS, PARTS, at_vertices, error_of, model_of
from schemes import elasticity_form, mapped, ring, x, y

# Other quick tests solve the cylinder and the plug too.
SLOW_JOBS = ("rubber pad", "cylinder", "plug")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in SLOW_JOBS else [])
        for name in JOBS
        if name != "plug, first order"
    ],
)
def test_the_displacements_of_parts(name):
    job, check = JOBS[name], JOBS[name]["checks"][0]
    assert abs(error_of(model_of(job).solve(), job, check)) < check["within"]


@pytest.mark.parametrize("name", ["plug", "plug, first order"])
def test_the_stress_in_a_plug_is_uniform(name):
    assert at_vertices(model_of(JOBS[name]).solve().von_mises) == pytest.approx(400 / 7, rel=0.005)


@pytest.mark.parametrize("degree", [None, 2])
def test_a_thin_pipe(degree):
    model = Elasticity(ring(1, 10, (100, 102)), Material(210e3, 0.3), degree=degree)
    model.fix(("bottom", "top"), direction="normal")
    model.pressure("left", 1)
    assert evaluate(model.solve().displacement, (100, 0))[0, 0] == pytest.approx(
        0.0220712, rel=0.01
    )


@pytest.mark.parametrize("facet", [P(1), P(2), RM()], ids=str)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_ring_turns_on_its_bore(degree, facet):
    V = WeakSpace(ring(2, 7, degree=degree), P(2), facet, (2,))
    roller = DirichletBC(V, 0, "left", direction=FacetNormal(V.mesh))
    uh = solve(elasticity_form(V) == 0, bcs=[roller, DirichletBC(V, (-y, x), "bottom")])
    assert errornorm((-y, x), uh, "H1") < 1e-7


def test_a_roller_whose_direction_is_a_formula():
    V = WeakSpace(ring(2, 7, degree=1), P(2), P(1), (2,))
    roller = DirichletBC(V, 0, "left", direction=(x, y))
    uh = solve(elasticity_form(V) == 0, bcs=[roller, DirichletBC(V, (-y, x), "bottom")])
    assert errornorm((-y, x), uh, "H1") < 1e-10


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("curved", [True, False])
def test_a_link_that_can_turn_on_its_pin(curved, solver):
    model = Elasticity(read_mesh(PARTS / "lug.msh", curved=curved), Material(210e3, 0.3), degree=1)
    model.fix("bore", direction="normal")
    model.fix("z0", direction="z")
    model.traction("end", (0, 1, 0))
    with pytest.raises((SolverError, GwgWarning), match="free to move"):
        model.solve(solver=solver)


def test_a_bore_that_is_nearly_round():
    V = WeakSpace(ring(2, 8, axes=(1.01, 1)), P(2), P(1), (2,))
    u, v = TrialFunction(V), TestFunction(V)
    a, L = elasticity_form(V), v.interior[0] * dx
    roller = DirichletBC(V, 0, "left", direction=FacetNormal(V.mesh))
    with pytest.warns(GwgWarning, match="almost free"):
        solve(a == L, bcs=roller)
    solve(a + dot(u.interior, v.interior) * dx == L, bcs=roller)
    solve(a == L, bcs=roller, constraints=[cross((x, y), u.interior) * dx])
    solve(a == L, bcs=[roller, DirichletBC(V.sub(1), 0, "bottom")])


@given(seed=st.integers(0, 99))
def test_recovered_normals_of_an_unevenly_meshed_ellipse(seed):
    square = UnitSquareMesh(1, 9)
    angles = np.cumsum(np.random.default_rng(seed).uniform(0.1, 0.2, 10)).repeat(2)
    mesh = mapped(square, (1 + square.points[:, :1]) * np.c_[1.5 * np.cos(angles), np.sin(angles)])
    smooth = smooth_normals(mesh, np.flatnonzero(mesh.on_boundary))
    assert set(smooth.facets) == {*mesh.facet_groups["left"], *mesh.facet_groups["right"]}
    exact = mesh.facets.centroid[:, smooth.facets] / [[1.5**2], [1]]
    assert smooth.values[0] * exact[1] == pytest.approx(smooth.values[1] * exact[0], abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("slope", [0.05, 0.5])
def test_the_ridge_of_a_roof_stays_sharp(dim, slope):
    box = UnitSquareMesh(6, 2) if dim == 2 else UnitCubeMesh(6, 2, 2)
    points = box.points.copy()
    points[:, 1] *= 1 - slope * np.abs(points[:, 0] - 0.5)
    mesh = Mesh(points, box.cells.vertices.tolist())
    assert smooth_normals(mesh, np.flatnonzero(mesh.on_boundary)) is None


def test_two_arcs_meet_at_a_real_edge():
    angles = np.linspace(-0.3, 0.3, 13)
    arc = np.c_[np.sin(angles), np.cos(angles) - np.cos(0.3)]
    lens = Mesh(np.r_[arc[:-1], -arc[:-1]], [range(24)])
    smooth = smooth_normals(lens, np.arange(24))
    middles = lens.facets.centroid[:, smooth.facets]
    radial = middles + [[0], [np.cos(0.3)]] * np.sign(middles[1])
    assert len(smooth.facets) == 24 and smooth.values == pytest.approx(radial, abs=1e-6)


def refined_at_random(mesh, seed, times):
    rng = np.random.default_rng(seed)
    for _ in range(times):
        mesh = refine(mesh, rng.random(mesh.num_cells) < 0.4)
    return mesh


def round_wall(cell, is_ball=False):
    """Part of a pipe or of a hollow ball about the origin, with "left" as its inner face."""
    box = UnitCubeMesh(1, 6, 4 if is_ball else 2, cell)
    radius, angle, height = (box.points + np.array([1, 0, 0])).T
    direction = np.c_[np.cos(angle), np.sin(angle), 0 * angle]
    if is_ball:
        direction = direction * np.cos(height)[:, None] + np.outer(np.sin(height), [0, 0, 1])
    return mapped(box, radius[:, None] * direction + np.outer(height, [0, 0, not is_ball]))


ROUND = {
    "polygon": lambda: ring(1, 7, degree=1, cell="quadrilateral"),
    "arcs": lambda: ring(1, 7),
    "pipe": lambda: round_wall("hexahedron"),
    "ball": lambda: round_wall("tetrahedron", is_ball=True),
    "curved pipe": lambda: CurvedMesh(round_wall("tetrahedron"), {"left": x**2 + y**2 - 1}, 2),
}


@pytest.mark.parametrize(
    "name", [*list(ROUND)[:-1], pytest.param("curved pipe", marks=pytest.mark.slow)]
)
def test_a_refined_face_keeps_its_radial_normal(name):
    mesh = refined_at_random(ROUND[name](), 0, 2)
    for its in (mesh, pickle.loads(pickle.dumps(mesh)), PerturbedMesh(mesh, 0.01)):
        inner = its.facet_groups["left"]
        for chosen in (inner, inner[its.facets.centroid[1, inner] > 0.1]):
            smooth = smooth_normals(its, chosen)
            assert np.array_equal(smooth.facets, chosen)
            radial = its.facets.centroid[:, chosen] * [[1], [1], [name == "ball"]][: mesh.dim]
            directions = [v / np.linalg.norm(v, axis=0) for v in (smooth.values, -radial)]
            assert directions[0] == pytest.approx(directions[1], abs=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_ring_still_turns_after_refinement(degree):
    V = WeakSpace(refined_at_random(refine(ring(1, 7, degree=degree)), 1, 2), P(2), P(2), (2,))
    roller = DirichletBC(V, 0, ("left", "right"), direction=FacetNormal(V.mesh))
    uh = solve(elasticity_form(V) == 0, bcs=[roller, DirichletBC(V, (-y, x), "bottom")])
    assert errornorm((-y, x), uh, "H1") < 1e-6


def test_a_refined_mesh_that_is_bent_shows_its_new_face():
    square = refine(UnitSquareMesh(4, 1))
    mesh = refine(CurvedMesh(square, {"top": (x - 0.5) ** 2 + y**2 - 1.25}, degree=1))
    smooth = smooth_normals(mesh, np.flatnonzero(mesh.on_boundary))
    assert np.array_equal(smooth.facets, mesh.facet_groups["top"])
    radial = mesh.facets.centroid[:, smooth.facets] - [[0.5], [0]]
    assert smooth.values[0] * radial[1] == pytest.approx(smooth.values[1] * radial[0], abs=1e-6)


@given(seed=st.integers(0, 99))
def test_a_polygon_with_plane_walls_stays_one(seed):
    corners = np.exp(2j * np.pi * np.arange(10) / 10)
    rim = np.c_[corners, (corners + np.roll(corners, -1)) / 2].ravel()
    points = np.c_[np.append(rim.real, 0), np.append(rim.imag, 0)]
    mesh = refined_at_random(Mesh(points, [[i, (i + 1) % 20, 20] for i in range(20)]), seed, 2)
    assert smooth_normals(mesh, np.flatnonzero(mesh.on_boundary)) is None


def test_the_triangles_of_a_warped_face_make_no_edges():
    mesh = part.faceted(part.mirrored_voronoi(60, 3, seed=2), part.Frame())
    normals = smooth_normals(mesh, mesh.facet_groups["top"])
    radii = (mesh.facets.centroid[:, mesh.facet_groups["top"]].T - part.AXIS) * (1, 1, 0)
    assert np.abs(np.cross(normals.values.T, radii)).max() < 1e-7
