"""The arguments of all commands. Nothing numerical is imported, so that help comes at once."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from gwgform import __version__

_BEFORE_GROUP = r"--(material|fix(-\w+)?|displace(-\w+)?|traction|pressure|force)"
# Keep the abbreviations of flags that were unambiguous in an earlier release.
_ABBREVIATIONS = {"--de": "--degree", "--t": "--traction", "--h": "--help"}
_ABBREVIATIONS |= {"--l": "--lam", "--la": "--lam"}
_ABBREVIATIONS |= {"--displace"[:length]: "--displace" for length in range(4, 10)}
_ABBREVIATIONS |= {"--g": "--gravity", "--s": "--solver"}
_OPTION = r"--[a-zE]"
SOLVERS = ("auto", "direct", "iterative")
NORMS = ("L2", "H1", "facet_L2", "centroid_max", "facet_max")
# For `verify`: the dimension, and the code that makes the mesh with n cells to a side.
FAMILIES = {
    "triangle": (2, "PerturbedMesh(UnitSquareMesh(n, n))"),
    "quadrilateral": (2, 'UnitSquareMesh(n, n, "quadrilateral")'),
    "voronoi": (2, "VoronoiMesh(n**2)"),
    "nonconvex": (2, "NonConvexMesh(n)"),
    "tetrahedron": (3, "PerturbedMesh(UnitCubeMesh(n, n, n))"),
    "hexahedron": (3, 'UnitCubeMesh(n, n, n, "hexahedron")'),
    "voronoi3d": (3, "VoronoiMesh(n**3, dim=3)"),
}
CONSTANTS = {
    "E": "Young's modulus",
    "nu": "Poisson's ratio",
    "mu": "shear modulus",
    "lam": "Lame's lambda",
    "density": "mass per unit volume",
    "expansion": "thermal strain per degree",
}
_EXAMPLE = """\
example:
  gwgform elasticity plate.msh --E 210e9 --nu 0.3 --fix left --traction right "1e6, 0" --png a.png

A GROUP is a name or number; `gwgform mesh FILE --png a.png` lists and shows them. Faces may also be
picked by a condition, such as "x < 1e-6". Loads and displacements are formulas in x, y and z, such
as "0, -1e3*(1 - y^2)". Any consistent units serve.
"""
_FILE_HELP = """\
FILE is a Python file that defines:
  scheme(mesh, data)    returns the discrete solution for data.source and data.exact
  flux(u), operator(u)  one or both: the equation is -div flux(u) + operator(u) = source
  energy(F)             in place of those, or beside them; F is I + grad u, or grad u
and, if the defaults do not fit:
  vector = True         the unknown is a vector (default: a scalar)
  degree = 2            of the polynomials in the patch test (default 1; None: no patch test)
  order = 3             the order in L2 (default: degree + 1)
  exact = ...           the exact solution of the study (default: generated from --seed)
  amplitude = 0.1       of generated solutions (default: 1, and 0.03 for a vector with an energy)
  time_order = 2        the order in time; scheme(mesh, data, steps=None) then takes their number,
                        assigns each time to the Constant t, and always ends at the same one
  fields = {"u": "vector", "p": "scalar"}
                        for several unknowns: flux, operator and scheme return a tuple, data is a
                        dictionary, and so may be degree, order, exact, amplitude and time_order
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the options. Their `command` is the name of a module beside this one."""
    parser = _Parser(prog="gwgform", description="Weak Galerkin methods on polytopal meshes.")
    parser.add_argument("--version", action="version", version=f"gwgform {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    for name, add, summary in (
        (
            "mesh",
            _add_mesh,
            "print the dimension, cell types, groups, quality and problems of a file",
        ),
        (
            "elasticity",
            _add_elasticity,
            "solve for the displacements and stresses of a meshed part",
        ),
        (
            "verify",
            _add_verify,
            "run a scheme's patch test and convergence study, and write a test",
        ),
    ):
        layout = argparse.RawDescriptionHelpFormatter
        add(commands.add_parser(name, help=summary, description=summary, formatter_class=layout))
    return parser.parse_args(_with_values_marked(words))


def _with_values_marked(words: Sequence[str]) -> list[str]:
    """Put a blank before "-1, 0", or a group such as "-o", so that it is no option."""
    marked = []
    for before, word in zip(["", *words], words, strict=False):
        name, equals, value = word.partition("=")
        if words[0] == "elasticity" and name in _ABBREVIATIONS:
            word = _ABBREVIATIONS[name] + equals + value
        if words[0] == "mesh" and word == "--h":
            word = "--help"
        is_group = re.fullmatch(_BEFORE_GROUP, before) and not re.match(_OPTION, word)
        is_value = word.startswith("-") if is_group else re.match(r"-(?!-|[ho]$)", word)
        marked.append(f" {word}" if is_value else word)
    return marked


def _add_mesh(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file")
    _add_reading(parser)
    parser.add_argument("--png", type=Path, metavar="FILE", help="a picture with labelled groups")
    parser.add_argument("--html", type=Path, metavar="FILE", help="a page to turn the part")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--merge", action="store_true", help="join coincident nodes")
    parser.add_argument("--glue", action="store_true", help="join bodies that touch in a plane")
    parser.add_argument(
        "--size", type=float, metavar="LENGTH", help="of the largest cells, for a CAD file"
    )


class _Support(argparse.Action):
    """Keep all supports in the order in which they are given, since the later one wins."""

    def __call__(
        self, parser: object, options: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        direction = self.dest.partition("_")[2] or None
        options.supports = [*options.supports, (values[0], [*values, "0"][1], direction)]


def _add_elasticity(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(supports=[])
    parser.epilog = _EXAMPLE
    parser.add_argument("mesh", type=Path, metavar="MESH", help="a mesh or a CAD file")
    _add_reading(parser)
    for name, meaning in CONSTANTS.items():
        parser.add_argument(f"--{name}", metavar="VALUE", help=f"{meaning} of the whole body")
    for name, values, meaning in (
        ("material", ("GROUP", "CONSTANTS"), 'for a cell group, such as: steel "E=210e9, nu=0.3"'),
        ("fix", ("GROUP",), "hold in place"),
        ("fix-x", ("GROUP",), "hold the x component only"),
        ("fix-y", ("GROUP",), "hold the y component only"),
        ("fix-z", ("GROUP",), "hold the z component only"),
        ("fix-normal", ("GROUP",), "hold the normal component only: rollers, or symmetry"),
        ("displace", ("GROUP", "VECTOR"), "prescribe the displacement"),
        *(
            (f"displace-{x}", ("GROUP", "VALUE"), f"prescribe the {x} component only")
            for x in ("x", "y", "z", "normal")
        ),
        ("force", ("GROUP", "VECTOR"), "a total force, spread evenly"),
        ("traction", ("GROUP", "VECTOR"), "force per unit area"),
        ("pressure", ("GROUP", "VALUE"), "positive pushes into the body"),
        ("body-force", ("VECTOR",), "force per unit volume"),
        ("gravity", ("VECTOR",), "the acceleration that gives the body its weight"),
        ("temperature", ("VALUE",), "the change of temperature"),
        ("probe", ("POINT",), "print the results at a point"),
    ):
        parser.add_argument(
            f"--{name}",
            nargs=len(values),
            metavar=values,
            action=_Support if name.startswith(("fix", "displace")) else "append",
            default=[],
            help=meaning,
        )
    parser.add_argument(
        "--plane",
        choices=("strain", "stress", "axisymmetric"),
        default="strain",
        help="in 2D (default: strain)",
    )
    parser.add_argument(
        "--degree", type=int, help="of the displacement (default: 2; 3 if curved or thin)"
    )
    parser.add_argument(
        "-o", "--output", type=Path, help="the .vtu file (default: MESH-result.vtu)"
    )
    parser.add_argument(
        "--accuracy",
        type=float,
        metavar="SHARE",
        help="for the finite hot spots and the probes, such as 0.01",
    )
    parser.add_argument("--modes", type=int, metavar="N", help="find so many natural frequencies")
    parser.add_argument("--large-strain", action="store_true", help="with a neo-Hookean material")
    parser.add_argument("--json", type=Path, metavar="FILE", help="the summary, for programs")
    parser.add_argument(
        "--html", type=Path, metavar="FILE", help="a page to turn the part and switch fields"
    )
    parser.add_argument("--png", type=Path, help="a picture of the von Mises stress")
    parser.add_argument("--solver", choices=SOLVERS, default="auto", help="default: auto")


def _add_verify(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _FILE_HELP
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--exact", metavar="FORMULA", help='such as "sin(pi*x)*y, x^2"')
    parser.add_argument("--seed", type=int, default=0, help="of the generated solutions")
    parser.add_argument("--cells", choices=FAMILIES, default="triangle")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="N", help="cells to a side")
    parser.add_argument("--norms", choices=NORMS, nargs="+", default=[], help="to show beside L2")
    parser.add_argument(
        "--save", type=Path, nargs="+", default=[], help=".md, .tex, .csv, .png ..."
    )
    parser.add_argument("--pytest", type=Path, metavar="TEST_FILE", help="write the checks here")
    parser.add_argument("--force", action="store_true", help="overwrite existing files")
