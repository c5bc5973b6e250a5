"""Parts with faces of every kind, their measures in closed form, and their meshes by Gmsh."""

from typing import NamedTuple

import gmsh
import numpy as np
from scipy.special import ellipe

occ, PI = gmsh.model.occ, np.pi


class Part(NamedTuple):
    """`draw` adds it to Gmsh's model. `faces` is what `describe_facets` says of its boundary."""

    draw: object
    measure: float
    surface: float
    faces: str


def polygon(corners):
    points = [occ.addPoint(x, y, 0) for x, y in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
    return occ.addPlaneSurface([occ.addCurveLoop(lines)])


def regular(sides):
    return polygon([(np.cos(a), np.sin(a)) for a in np.arange(sides) * 2 * PI / sides])


def ellipse_in_quarters():
    centre, ends = occ.addPoint(0, 0, 0), [(3, 0), (0, 2), (-3, 0), (0, -2)]
    points = [occ.addPoint(x, y, 0) for x, y in ends]
    arcs = [occ.addEllipseArc(points[i - 1], centre, points[0], points[i]) for i in range(4)]
    occ.addPlaneSurface([occ.addCurveLoop(arcs)])


def die():
    occ.addBox(0, 0, 0, 3, 3, 3)
    occ.fillet([1], [number for _, number in occ.getEntities(1)], [1])


def chamfered_ring():
    section = polygon([(1, 0), (2, 0), (2, 0.8), (1.8, 1), (1, 1)])
    occ.revolve([(2, section)], 0, 0, 0, 0, 1, 0, 2 * PI)
    occ.remove([(2, section)])


def rounded_disc():
    """Its upper rim is a quarter of a torus with the radii 1 and 1, tangent to both neighbours."""
    occ.addCylinder(0, 0, 0, 0, 0, 1.5, 2)
    occ.synchronize()
    rim = gmsh.model.getEntitiesInBoundingBox(-3, -3, 1.4, 3, 3, 1.6, 1)
    occ.fillet([1], [number for _, number in rim], [1])


def elbow():
    occ.addTorus(0, 0, 0, 3, 1, angle=PI / 2)
    occ.rotate([(3, 1)], 0, 0, 0, 1, 2, 3, 1)


def nut_with_a_bore():
    section = occ.cut([(2, regular(6))], [(2, occ.addDisk(0, 0, 0, 0.5, 0.5))])[0]
    occ.extrude(section, 0, 0, 0.5)


HEXAGON, RIM = 1.5 * np.sqrt(3), 12 * ellipe(5 / 9)
ROUND = {
    "circle": Part(lambda: occ.addDisk(3, 1, 0, 2, 2), 4 * PI, 4 * PI, "circle of radius 2"),
    "ellipse": Part(lambda: occ.addDisk(0, 0, 0, 3, 2), 6 * PI, RIM, "semi-axes 3, 2 about (0, 0)"),
    "quarters": Part(ellipse_in_quarters, 6 * PI, RIM, "ellipse with the semi-axes 3, 2"),
    "fillets": Part(
        lambda: occ.addRectangle(0, 0, 0, 4, 3, roundedRadius=0.5),
        11 + PI / 4,
        10 + PI,
        "4 circles and 4 lines",
    ),
    "cylinder": Part(
        lambda: occ.addCylinder(0, 0, 0, 1, 2, 2, 1), 3 * PI, 8 * PI, "1 cylinder and 2 planes"
    ),
    "cone": Part(
        lambda: occ.addCone(0, 0, 0, 0, 0, 4, 5, 2), 52 * PI, 64 * PI, "1 cone and 2 planes"
    ),
    "sphere": Part(
        lambda: occ.addSphere(3, 2, 1, 1), 4 * PI / 3, 4 * PI, "sphere of radius 1 about (3, 2, 1)"
    ),
    "torus": Part(lambda: occ.addTorus(0, 0, 0, 2, 1), 4 * PI**2, 8 * PI**2, "radii 2 and 1"),
    "elbow": Part(elbow, 1.5 * PI**2, 3 * PI**2 + 2 * PI, "2 planes and 1 torus"),
    "elliptic cylinder": Part(
        lambda: occ.extrude([(2, occ.addDisk(0, 0, 0, 3, 2))], 0, 0, 0.5),
        3 * PI,
        12 * PI + RIM / 2,
        "1 elliptic cylinder and 2 planes",
    ),
    "die": Part(die, 7 + 13 * PI / 3, 6 + 10 * PI, "12 cylinders, 6 planes and 8 spheres"),
    "chamfer": Part(
        chamfered_ring,
        3 * PI - 0.04 * PI * 5.8 / 3,
        (10.44 + 0.76 * np.sqrt(2)) * PI,
        "1 cone, 2 cylinders and 2 planes",
    ),
    "rounded disc": Part(
        rounded_disc, 11 * PI / 3 + PI**2 / 2, 9 * PI + PI**2, "1 cylinder, 2 planes and 1 torus"
    ),
    "nut with a bore": Part(
        nut_with_a_bore, (HEXAGON - PI / 4) / 2, 2 * HEXAGON + 3, "1 cylinder and 8 planes"
    ),
}
FLAT = {
    "L": lambda: polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]),
    "nut": lambda: occ.extrude([(2, regular(6))], 0, 0, 0.5),
    "dodecagon": lambda: regular(12),
    "octagonal bar": lambda: occ.extrude([(2, regular(8))], 0, 0, 0.5),
}


def meshed(path, draw, order, to_a_circle=12, lists_faces=True, **options):
    """Write a mesh whose cells are as large as the curvature lets them be.

    Unless it `lists_faces`, only the cells are saved, as when just they are in a physical group.
    """
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        draw()
        occ.synchronize()
        dim = gmsh.model.getDimension()
        if not lists_faces:
            gmsh.model.addPhysicalGroup(dim, [number for _, number in occ.getEntities(dim)], 99)
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 100)
        settings = {"MeshSizeFromCurvature": to_a_circle, "ElementOrder": order} | options
        for name, value in settings.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path
