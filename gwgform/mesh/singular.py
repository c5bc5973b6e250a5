"""Find the cells and facets that need graded quadrature: those with a vertex at a pole."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import sympy

from gwgform.arrays import Array
from gwgform.mesh.entities import Entities
from gwgform_codegen.description import COORDINATES, constant_symbol


def touching_poles(
    entities: Entities, poles: Sequence[sympy.Expr], constants: Sequence[float]
) -> Array:
    """True where one of the `poles`, functions of x and the constants, vanishes at a vertex."""
    at_pole = np.zeros(entities.coordinates.shape[1], bool)
    for pole in poles:
        with np.errstate(all="ignore"):
            function = _numerical(pole, len(entities.coordinates), len(constants))
            sizes = np.abs(function(*entities.coordinates, *constants))
        at_pole |= sizes <= 1e-15 * sizes.max()
    if not at_pole.any():
        return np.zeros(len(entities), bool)
    return entities.vertices.reduce(np.logical_or, at_pole[entities.vertices.values])


@lru_cache(maxsize=256)
def _numerical(pole: sympy.Expr, dim: int, num_constants: int) -> Callable[..., Array]:
    symbols = [*COORDINATES[:dim], *map(constant_symbol, range(num_constants))]
    exact = pole.xreplace({number: sympy.Rational(number) for number in pole.atoms(sympy.Float)})
    return sympy.lambdify(symbols, exact, [{"sqrt": np.sqrt}, "math"], docstring_limit=0)
