"""Singular places of parts meshed by Gmsh, whose true corners are known from their drawing."""

import gmsh
import numpy as np
import pytest

from gmsh_parts import meshed, occ
from gwgform import *
from gwgform.models.singular_places import singular_places

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gwgform.GwgWarning")]


def causes(mesh):
    """The part is under pressure, and the planes of the coordinates are planes of symmetry."""
    model = Elasticity(mesh, Material(E=1, nu=0.3))
    for axis in "xyz"[: mesh.dim]:
        model.fix(f"{axis} < 1e-6", direction=axis)
    model.pressure("on_boundary", 1)
    return [place.cause for place in singular_places(model)]


def spline_fillet(kink=0.0):
    corners = [(0, 0), (3, 0), (3, 1), (2, 1), (1.4, 1 + kink), (1, 1.3), (1, 2), (1, 3), (0, 3)]
    points = [occ.addPoint(x, y, 0) for x, y in corners]
    lines = [occ.addLine(points[i], points[(i + 1) % 9]) for i in (6, 7, 8, 0, 1, 2)]
    face = occ.addPlaneSurface([occ.addCurveLoop([*lines, occ.addBezier(points[3:7])])])
    occ.remove([(0, point) for point in points[4:6]])
    return [(2, face)]


def boss(radius=0.4):
    part = occ.fuse(
        [(3, occ.addBox(-3, -3, 0, 6, 6, 1))], [(3, occ.addCylinder(0, 0, 1, 0, 0, 1, 1.5))]
    )[0]
    if radius:
        occ.synchronize()
        foot = gmsh.model.getEntitiesInBoundingBox(-1.7, -1.7, 0.9, 1.7, 1.7, 1.1, 1)
        part = occ.fillet([part[0][1]], [number for _, number in foot], [radius])
    occ.intersect(part, [(3, occ.addBox(0, 0, 0, 4, 4, 4))])


def cross_drilled():
    holes = [occ.addCylinder(0, 0, -1, 0, 0, 5, 1.5), occ.addCylinder(-1, 0, 0, 5, 0, 0, 0.8)]
    occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, hole) for hole in holes])


PARTS = {
    "spline fillet": (spline_fillet, []),
    "spline with a kink of 15 degrees": (lambda: spline_fillet(0.16), ["in a sharp inner corner"]),
    "extruded spline fillet": (lambda: occ.extrude(spline_fillet(), 0, 0, 1), []),
    "boss with a fillet": (boss, []),
    "boss without one": (lambda: boss(0), ["in a sharp inner corner"]),
    "crossing holes": (cross_drilled, []),
}


@pytest.mark.parametrize(("order", "to_a_circle"), [(1, 20), (2, 8)])
@pytest.mark.parametrize("name", PARTS)
def test_only_true_corners_count_as_read_bent_and_refined(name, order, to_a_circle, tmp_path):
    draw, expected = PARTS[name]
    mesh = read_mesh(meshed(tmp_path / "part.msh", draw, order, to_a_circle))
    some = np.arange(0, mesh.num_cells, 5)
    for each in (mesh, refine(mesh, some), bent := CurvedMesh(mesh), refine(bent, some)):
        assert causes(each) == expected


def test_the_tip_of_a_conical_pit(tmp_path):
    def draw():
        occ.cut([(3, occ.addBox(0, 0, 0, 4, 4, 2))], [(3, occ.addCone(2, 2, 2, 0, 0, -1, 1, 0))])

    mesh = read_mesh(meshed(tmp_path / "pit.msh", draw, 1, 8))
    (place,) = singular_places(Elasticity(mesh, Material(E=1, nu=0.3)))
    assert place.cause == "at the tip of a cone"
    np.testing.assert_allclose(place.points.T, [(2, 2, 1)], atol=1e-9)


def test_the_rim_of_a_glued_joint(tmp_path):
    def draw():
        occ.addBox(0, 0, 0, 3, 3, 1)
        occ.addCylinder(1.5, 1.5, 1, 0, 0, 1, 0.7)

    mesh = read_mesh(meshed(tmp_path / "peg.msh", draw, 1, MeshSizeMax=0.8), glue=True)
    (place,) = singular_places(Elasticity(mesh, Material(E=1, nu=0.3)))
    assert place.exponent == pytest.approx(1 - 0.5445, abs=5e-5)
    np.testing.assert_allclose(place.points[2], 1)
