"""Twenty parts that try the search for the peak stress: their groups, supports and loads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import cos, hypot, radians, sin

import gmsh
import shapes


@dataclass
class Part:
    """One job. Groups and singular places are conditions on the centroids of CAD entities."""

    draw: Callable[[], None]
    options: str  # Of `gwgform elasticity`; the reference reads the same text.
    sides: dict[str, str] = field(default_factory=dict)  # Beside those of COORDINATE_PLANES.
    bodies: dict[str, str] = field(default_factory=lambda: {"body": "True"})
    singular: str = ""  # Vertices in 2D, edges in 3D.
    has_finite_peak: bool = True
    order: int = 2
    quadrilaterals: bool = False
    suffix: str = ".msh"
    turn: float = 0  # In degrees about the z axis, before the shift.
    shift: tuple[float, float] = (0, 0)

    @property
    def name(self):
        return self.draw.__name__

    def build(self):
        """Make the part Gmsh's only model, and return its dimension."""
        gmsh.clear()
        self.draw()
        shapes.occ.synchronize()
        dimension = gmsh.model.getDimension()
        if self.turn or any(self.shift):
            shapes.occ.rotate(
                shapes.occ.getEntities(dimension), 0, 0, 0, 0, 0, 1, radians(self.turn)
            )
            shapes.occ.translate(shapes.occ.getEntities(dimension), *self.shift, 0)
            shapes.occ.synchronize()
        return dimension

    def side_groups(self):
        used = {
            name: rule for name, rule in COORDINATE_PLANES.items() if name in self.options.split()
        }
        return used | self.sides

    def holds(self, condition, centroid):
        """Whether a centroid meets the condition, in the coordinates in which the part is drawn."""
        x, y = centroid[0] - self.shift[0], centroid[1] - self.shift[1]
        c, s = cos(radians(self.turn)), sin(radians(self.turn))
        x, y, z = (round(value, 6) for value in (c * x + s * y, c * y - s * x, centroid[2]))
        return eval(condition, {"x": x, "y": y, "z": z, "hypot": hypot})


COORDINATE_PLANES = {"x0": "x == 0", "y0": "y == 0", "z0": "z == 0"}
STEEL = "--E 210e3 --nu 0.3"
QUARTER = "--fix-x x0 --fix-y y0"
EIGHTH = f"{QUARTER} --fix-z z0"

PARTS = [
    # A finite peak, and no singular place.
    Part(
        shapes.tie_bar,
        f"{STEEL} --plane stress {QUARTER} --traction end 80,0",
        {"end": "x == 240"},
    ),
    Part(
        shapes.scratched_bow,
        f"{STEEL} --plane stress --fix-x x0 --displace-y y0 '2e-3*(x - 55)'",
    ),
    Part(
        shapes.manifold,
        "--E 1e7 --nu 0.33 --plane strain --fix-normal x0 --fix-normal y0"
        " --pressure supply 3000 --pressure drain 500",
        {"supply": "x == 1.4 and 0 < y < 1", "drain": "x == 2.6 and 0 < y < 1"},
        turn=25,
        shift=(120, -45),
    ),
    Part(
        shapes.fibres,
        "--material glass E=0.072,nu=0.22,expansion=5e-6"
        " --material resin E=0.0035,nu=0.36,expansion=60e-6"
        f" --plane strain {QUARTER} --traction end 4e-5,0 --temperature -30",
        {"end": "x == 60"},
        {"glass": "y in (18, 22)", "resin": "y not in (18, 22)"},
    ),
    Part(
        shapes.rail,
        f"{STEEL} --plane strain {QUARTER} --pressure top '900*exp(-((x - 17)/2.5)^2)'",
        {"top": "y == 24"},
        quadrilaterals=True,
    ),
    Part(
        shapes.rubber_buffer,
        "--E 4 --nu 0.4999 --plane axisymmetric --fix-y y0 --displace-y top -0.4",
        {"top": "y == 40"},
    ),
    Part(
        shapes.kidney_slot,
        "--E 70e3 --nu 0.33 --plane stress --fix-x x0 --fix-y y0"
        " --traction end '30 + 0.4*y,0' --traction top 0,15",
        {"x0": "x < 1e-6", "y0": "y < 1e-6", "end": "x > 129.9999", "top": "y > 69.9999"},
        suffix=".brep",
    ),
    Part(
        shapes.turbine_disc,
        "--E 2e11 --nu 0.29 --expansion 1.3e-5 --plane axisymmetric --fix-y y0"
        " --body-force '5e9*x,0' --traction rim 6e7,0 --temperature '900*x^2'",
        {"rim": "x == 0.3"},
    ),
    Part(
        shapes.culvert,
        f"--E 3e10 --nu 0.2 --density 2400 --plane strain {QUARTER} --gravity 0,-9.81"
        " --pressure top 8e4 --pressure wall '4e4 + 1e4*(3.5 - y)'",
        {"top": "y == 3.5", "wall": "x == 6"},
        order=1,
    ),
    Part(
        shapes.bellows,
        "--E 193e3 --nu 0.29 --plane axisymmetric --fix-y y0 --displace-y top 0.15",
        {"top": "y == 10"},
    ),
    Part(
        shapes.cross_bore,
        f"{STEEL} {EIGHTH} --pressure bores 60 --traction end 0,0,20",
        {"bores": "x * y * z > 0 and (hypot(x, y) < 12 or hypot(y, z) < 4)", "end": "z == 36"},
    ),
    # Torsion is antisymmetric about all three planes, which hold the tangential components.
    Part(
        shapes.oil_hole,
        f"{STEEL} --fix-y x0 --fix-z x0 --fix-x y0 --fix-z y0 --fix-x z0 --fix-y z0"
        " --traction end '0 - 6*y,6*x,0'",
        {"end": "z == 25"},
    ),
    Part(
        shapes.buried_ball,
        "--material carbide E=450e3,nu=0.17,expansion=4e-6"
        " --material alloy E=70e3,nu=0.33,expansion=23e-6"
        f" {EIGHTH} --traction end 60,0,0 --temperature -50",
        {"end": "x == 24"},
        {"carbide": "x < 5", "alloy": "x > 5"},
    ),
    # Singular places, and a finite hot spot elsewhere.
    Part(
        shapes.wall_bracket,
        f"{STEEL} --plane stress --fix x0 --pressure top 3",
        {"top": "y == 70"},
        singular="x == 0",
        quadrilaterals=True,
    ),
    Part(
        shapes.lintel,
        "--E 33e3 --nu 0.2 --plane stress --fix-x x0 --fix-y bearing --pressure top 0.3",
        {"bearing": "y == 0 and x > 1700", "top": "y == 600"},
        singular="(x, y) == (1700, 0)",
        order=1,
    ),
    Part(
        shapes.clad_plate,
        "--material steel E=210e3,nu=0.3,expansion=12e-6"
        " --material cladding E=70e3,nu=0.33,expansion=23e-6"
        f" --plane stress {QUARTER} --temperature -80",
        bodies={"steel": "y < 8", "cladding": "y > 8"},
        singular="(x, y) == (50, 8)",
    ),
    Part(
        shapes.elbow,
        f"{STEEL} --fix flange --fix-z z0 --traction end '2*(y - 40),0,0'",
        {"flange": "y == -50", "end": "x == -40"},
        singular="y == -50 and z > 0",
    ),
    Part(
        shapes.pitted_plate,
        f"{STEEL} {EIGHTH} --traction end 100,0,0",
        {"x0": "x < 1e-6", "y0": "y < 1e-6", "z0": "z < 1e-6", "end": "x > 49.9999"},
        singular="x in (28, 36) and z == 7",
        suffix=".step",
    ),
    # Only singular: as a logarithm where a shear traction ends, and at the tip of a cone.
    Part(
        shapes.gripped_block,
        f"{STEEL} --plane strain {QUARTER} --traction grip 40,0",
        {"grip": "y == 30 and 30 < x < 55"},
        singular="y == 30 and x in (30, 55)",
        has_finite_peak=False,
    ),
    Part(
        shapes.punch_mark,
        f"{STEEL} --plane axisymmetric --fix-y y0 --traction rim 100,0",
        {"rim": "x == 20"},
        singular="(x, y) == (0, 7)",
        has_finite_peak=False,
    ),
]
