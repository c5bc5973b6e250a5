"""The shapes of the parts. Each public function draws one in Gmsh's OpenCASCADE kernel."""

from math import acos, cos, pi, radians, sin, tan

import gmsh
import numpy as np

occ = gmsh.model.occ


def _polygon(*corners):
    """A face through the corners (x, y), of which those given as (x, y, radius) are rounded."""
    points = np.array([(x, y, 0.0) for x, y, *_ in corners])
    ends, arcs = [], []
    for index, (_, _, *radius) in enumerate(corners):
        here = points[index]
        if not radius:
            ends.append([occ.addPoint(*here)] * 2)
            arcs.append([])
            continue
        sides = points[[index - 1, (index + 1) % len(points)]] - here
        back, ahead = sides / np.linalg.norm(sides, axis=1, keepdims=True)
        angle = acos(back @ ahead)
        first, last = (occ.addPoint(*here + radius[0] / tan(angle / 2) * d) for d in (back, ahead))
        centre = occ.addPoint(*here + radius[0] / sin(angle) * (back + ahead))
        ends.append([first, last])
        arcs.append([occ.addCircleArc(first, centre, last)])
        occ.remove([(0, centre)])
    curves = []
    for index, arc in enumerate(arcs):
        curves += [occ.addLine(ends[index - 1][1], ends[index][0]), *arc]
    return _face(curves)


def _face(curves):
    return [(2, occ.addPlaneSurface([occ.addCurveLoop(curves)]))]


def _spline(*points):
    """A spline, with its two end points. It is periodic if the last point is the first."""
    tags = {point: occ.addPoint(*point, 0) for point in dict.fromkeys(points)}
    curve = occ.addSpline([tags[point] for point in points])
    occ.remove([(0, tags[point]) for point in points[1:-1]])
    return curve, tags[points[0]], tags[points[-1]]


def _rectangle(x, y, width, height, radius=0):
    return [(2, occ.addRectangle(x, y, 0, width, height, roundedRadius=radius))]


def _disc(x, y, radius):
    return [(2, occ.addDisk(x, y, 0, radius, radius))]


def _box(*corner_and_sides):
    return [(3, occ.addBox(*corner_and_sides))]


def _cylinder(start, axis, radius, angle=2 * pi):
    return [(3, occ.addCylinder(*start, *axis, radius, angle=angle))]


def _ball(z, radius):
    """A ball on the z axis, with its poles and its seam outside the quarter x, y > 0."""
    ball = [(3, occ.addSphere(0, 0, z, radius))]
    occ.rotate(ball, 0, 0, z, 0, 0, 1, 1.25 * pi)
    occ.rotate(ball, 0, 0, z, 1, 1, 0, pi / 2)
    return ball


def _cut(body, tools):
    return occ.cut(body, tools)[0]


def _common(body, tool):
    return occ.intersect(body, tool)[0]


def tie_bar():
    _cut(_rectangle(0, 0, 240, 60), _disc(50, 24, 11) + _disc(125, 47, 5) + _disc(190, 56.3, 1.5))


def scratched_bow():
    bow = _common(_cut(_disc(0, 0, 70), _disc(0, 0, 40)), _rectangle(0, 0, 80, 80))
    _cut(bow, _disc(70.42 * cos(radians(35)), 70.42 * sin(radians(35)), 0.5))


def manifold():
    _cut(_rectangle(0, 0, 4, 2), _disc(1.4, 0, 0.75) + _disc(2.6, 0, 0.4))


def fibres():
    occ.fragment(_rectangle(0, 0, 60, 40), _disc(22, 18, 7) + _disc(34, 22, 4.5))


def rail():
    _rectangle(0, 0, 40, 24)


def rubber_buffer():
    _cut(_rectangle(0, 0, 30, 40), _disc(0, 13, 8) + _disc(19, 27, 3))


def kidney_slot():
    points = (35, 30), (45, 19), (62, 24), (80, 20), (88, 33), (76, 46), (60, 40), (44, 43)
    outline, _, _ = _spline(*points, points[0])
    _cut(_rectangle(0, 0, 130, 70), _face([outline]))


def turbine_disc():
    rim = (0.3, 0), (0.3, 0.03), (0.26, 0.03)
    web = (0.26, 0.007, 0.004), (0.11, 0.012, 0.01)
    hub = (0.1, 0.06), (0.04, 0.06), (0.04, 0)
    _polygon(*rim, *web, *hub)


def culvert():
    cells = _rectangle(0.25, 0.5, 3, 2.5, 0.4) + _rectangle(3.65, 0.5, 1.9, 2.5, 0.25)
    _cut(_rectangle(0, 0, 6, 3.5), cells)


def bellows():
    outside = (46.4, 0), (46.4, 4.6, 3.6), (66.4, 4.6, 3.8), (66.4, 10)
    inside = (65.6, 10), (65.6, 5.4, 3), (45.6, 5.4, 4.4), (45.6, 0)
    _polygon(*outside, *inside)


def wall_bracket():
    underside, root, tip = _spline((0, 0), (30, 10), (70, 32), (120, 46), (160, 50))
    corners = [tip, occ.addPoint(160, 70, 0), occ.addPoint(0, 70, 0), root]
    lines = [occ.addLine(*corners[index : index + 2]) for index in range(3)]
    _cut(_face([underside, *lines]), _disc(62, 56, 7) + _disc(110, 57, 4))


def lintel():
    outline = _polygon((0, 0), (1700, 0), (2000, 0), (2000, 600), (0, 600))
    _cut(outline, _disc(1000, 300, 225))


def clad_plate():
    occ.fragment(_rectangle(0, 0, 50, 8), _cut(_rectangle(0, 8, 50, 10), _disc(15, 13, 2)))


def gripped_block():
    _polygon((0, 0), (80, 0), (80, 30), (55, 30), (30, 30), (0, 30))


def punch_mark():
    _polygon((0, 0), (20, 0), (20, 10), (4, 10), (0, 7))


def cross_bore():
    wall = _cylinder((0, 0, 0), (0, 0, 36), 24, pi / 2)
    _cut(wall, _cylinder((0, 0, -1), (0, 0, 40), 12) + _cylinder((0, 0, 0), (30, 0, 0), 4))


def oil_hole():
    _cut(_cylinder((0, 0, 0), (0, 0, 25), 10, pi / 2), _cylinder((-1, 0, 0), (12, 0, 0), 2.5))


def buried_ball():
    occ.fragment(_box(0, 0, 0, 24, 14, 16), _common(_ball(9, 5), _box(0, 0, 0, 24, 14, 16)))


def elbow():
    def pipe(radius):
        bend = [(3, occ.addTorus(0, 0, 0, 40, radius, angle=pi / 2))]
        legs = _cylinder((40, 0, 0), (0, -50, 0), radius)
        legs += _cylinder((0, 40, 0), (-40, 0, 0), radius)
        return _common(occ.fuse(bend, legs)[0], _box(-70, -70, 0, 140, 140, 30))

    _cut(pipe(20), pipe(16))


def pitted_plate():
    plate = occ.fuse(_box(0, 0, 0, 50, 20, 7), _box(28, 0, 7, 8, 20, 7))[0]
    _cut(plate, _ball(10, 6))
