"""What the compiler is given: integrands, and what each of their symbols stands for.

A description holds no mesh and no values of constants. It is hashable, and equal descriptions
give equal source.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import sympy

COORDINATES = sympy.symbols("x y z", real=True)
NORMAL = sympy.symbols("normal:3", real=True)
# That of the plane of a facet's corners: the normal, unless the facet is curved.
PLANE_NORMAL = sympy.symbols("plane_normal:3", real=True)
CELL_DIAMETER, CELL_VOLUME, FACET_DIAMETER, FACET_AREA = sympy.symbols(
    "cell_diameter cell_volume facet_diameter facet_area", positive=True
)


class CompileError(Exception):
    """An integrand cannot be turned into numpy code."""


class Kind(Enum):
    LOCAL = "xi"
    FRAME = "frame"
    CONSTANT = "constant"
    CELL_VALUES = "cell_values"
    CELL_REGION = "cell_region"
    FACET_REGION = "facet_region"


class Input(NamedTuple):
    """What a numbered symbol is: its kind, and its numbers."""

    kind: Kind
    indices: tuple[int, ...]


# The meaning of each numbered symbol that has been made. The compiler never reads a name.
INPUTS: dict[sympy.Symbol, Input] = {}


def input_symbol(kind: Kind, *indices: int) -> sympy.Symbol:
    symbol = sympy.Symbol(kind.value + "_".join(map(str, indices)), real=True)
    INPUTS[symbol] = Input(kind, indices)
    return symbol


def kind_of(symbol: sympy.Symbol) -> Kind | None:
    return INPUTS[symbol].kind if symbol in INPUTS else None


def local_symbol(index: int) -> sympy.Symbol:
    """A local coordinate of a basis: xi = frame (x - centroid) + shift."""
    return input_symbol(Kind.LOCAL, index)


def constant_symbol(index: int) -> sympy.Symbol:
    return input_symbol(Kind.CONSTANT, index)


def cell_values_symbol(index: int) -> sympy.Symbol:
    return input_symbol(Kind.CELL_VALUES, index)


@dataclass(frozen=True)
class Family:
    """Functions of local and global coordinates, before they are made orthonormal.

    `functions[c][i]` is component c of function i. `degree` is exact for (piecewise) polynomials;
    otherwise it is the degree of the polynomials that are as hard to integrate. A `complete`
    family holds all monomials up to its degree, lowest first. With `num_sums`, the basis has so
    many sums of the functions, which differ from cell to cell.
    """

    functions: tuple[tuple[sympy.Expr, ...], ...]
    frame_size: int
    degree: int
    is_polynomial: bool
    is_complete: bool = False
    num_sums: int | None = None

    @property
    def size(self) -> int:
        return self.num_sums or len(self.functions[0])

    @property
    def num_components(self) -> int:
        return len(self.functions)


@dataclass(frozen=True)
class Basis:
    """A family on every cell or facet, orthonormal in the mean: mean(phi_i . phi_j) = delta_ij."""

    index: int
    family: Family
    on_facets: bool


@dataclass(frozen=True)
class Block:
    """Unknowns of a field that multiply one basis. Its components fill the field's `slots`."""

    basis: Basis
    slots: tuple[int, ...]


@dataclass(frozen=True)
class Integral:
    """An integral over a cell or its boundary, limited to the `region` with that number."""

    integrand: sympy.Expr
    on_boundary: bool
    degree: int | None = None
    region: int | None = None


@dataclass(frozen=True)
class LocalProblem:
    """lhs(trial, test) = rhs(test) on each cell. `test` and `trial` are numbers of fields."""

    test: int
    trial: int
    lhs: tuple[Integral, ...]
    rhs: tuple[Integral, ...]


@dataclass(frozen=True)
class Field:
    """A trial or test function, a known function, or the solution of a local `problem`.

    `argument` is the number of the trial or test field in which this one is linear, if any.
    """

    blocks: tuple[Block, ...]
    argument: int | None
    problem: LocalProblem | None = None


@dataclass(frozen=True)
class Value:
    """What `symbol` means: one slot of a field, differentiated along the listed axes."""

    symbol: sympy.Symbol
    field: int
    slot: int
    derivative: tuple[int, ...]


@dataclass(frozen=True)
class Description:
    """A form (`integrals`), or `expressions` to evaluate at given points.

    With `is_action` the trial function is replaced by given coefficients, so the kernel returns
    the product of the local matrix and a vector without forming the matrix. With `is_curved` the
    kernel is for curved cells, where the normal varies along a facet.

    On a facet, what jumps takes the value from inside the cell. But a comparison whose level is one
    of the `selectors` is taken on the facet, or if it is one of the `limits`, a rounding inside.
    """

    dim: int
    fields: tuple[Field, ...]
    values: tuple[Value, ...]
    integrals: tuple[Integral, ...] = ()
    expressions: tuple[sympy.Expr, ...] = ()
    test: int | None = None
    trial: int | None = None
    is_action: bool = False
    is_curved: bool = False
    selectors: frozenset[sympy.Expr] = frozenset()
    limits: frozenset[sympy.Expr] = frozenset()
