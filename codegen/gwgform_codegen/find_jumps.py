"""The operations that jump, and how deep in its cell a point must be to settle their side."""

from __future__ import annotations

import sympy
from sympy.core.relational import Relational

from gwgform_codegen.description import COORDINATES, from_own_side
from gwgform_codegen.find_degrees import Degree, DegreeFinder

STEPS = (Relational, sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling)
JUMPING = (*STEPS, sympy.Mod, sympy.atan2)

# The names of the depths, which `Points.inside` knows.
ROUNDING, CELL, BULGE = "rounding", "cell", "bulge"


def depth_for(jump: sympy.Basic, varying: set[sympy.Symbol]) -> str:
    """A curved facet only approximates a curved jump, so that needs more depth than a plane one."""
    finder = DegreeFinder(dict.fromkeys(COORDINATES, Degree(1)), set(COORDINATES), 2)
    parts = from_own_side(sympy.Tuple(*jump.args))
    is_plane = all(finder.degree(part).total <= 1 for part in parts)
    return CELL if is_plane and parts.free_symbols & varying <= set(COORDINATES) else BULGE
