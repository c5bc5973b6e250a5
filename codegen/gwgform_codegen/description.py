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
# 1 or 0 on each facet of a cell: whether another cell lies across it, and this one is its "+".
IS_INTERIOR, IS_PLUS = sympy.symbols("is_interior is_plus", nonnegative=True)
# The same points as seen from the cell across the facet, where data that jump have its value.
COORDINATES_ACROSS = sympy.symbols("x_across y_across z_across", real=True)
DIAMETER_ACROSS, VOLUME_ACROSS = sympy.symbols("diameter_across volume_across", positive=True)
ACROSS = {
    CELL_DIAMETER: DIAMETER_ACROSS,
    CELL_VOLUME: VOLUME_ACROSS,
    **dict(zip(COORDINATES, COORDINATES_ACROSS, strict=True)),
}


def from_own_side(expression: sympy.Basic) -> sympy.Basic:
    return expression.xreplace(dict(zip(COORDINATES_ACROSS, COORDINATES, strict=True)))


class CompileError(Exception):
    """An integrand cannot be turned into numpy code."""


class Kind(Enum):
    LOCAL = "xi"
    FRAME = "frame"
    NAMED = "named"
    CONSTANT = "constant"
    CELL_VALUES = "cell_values"
    VALUES_ACROSS = "values_across"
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
    """A family on every cell or facet, orthonormal in the mean: mean(phi_i . phi_j) = delta_ij.

    A basis that `is_across` is that of the cell across each facet. Kernels hold it as they do one
    `on_facets`, but it is not orthonormal there.
    """

    index: int
    family: Family
    on_facets: bool
    is_across: bool = False


@dataclass(frozen=True)
class Block:
    """Unknowns of a field that multiply one basis. Its components fill the field's `slots`."""

    basis: Basis
    slots: tuple[int, ...]


@dataclass(frozen=True)
class Integral:
    """An integral over a cell or its boundary, limited to the `region` with that number.

    One that `is_at_point` is the integrand's value at the point of its region.
    """

    integrand: sympy.Expr
    on_boundary: bool
    degree: int | None = None
    region: int | None = None
    is_at_point: bool = False


@dataclass(frozen=True)
class LocalProblem:
    """lhs(trial, test) = rhs(test) on each cell. `test` and `trial` are numbers of fields."""

    test: int
    trial: int
    lhs: tuple[Integral, ...]
    rhs: tuple[Integral, ...]


class Across(NamedTuple):
    """One `block` of a `field`, as it is in the cell across each facet.

    If the field is linear in an argument, its coefficients there count as further unknowns of the
    cell, in a `column` after the argument's own blocks. The assembler knows what they stand for.
    """

    field: int
    block: int
    column: int


@dataclass(frozen=True)
class Field:
    """A trial or test function, a known function, or the solution of a local `problem`.

    `argument` is the number of the trial or test field in which this one is linear, if any.
    """

    blocks: tuple[Block, ...]
    argument: int | None
    problem: LocalProblem | None = None
    across: Across | None = None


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

    If a known field is the `unknown` of a nonlinear problem, all that does not depend on it is put
    in a function of its own, whose results the chunk may keep.

    Each of the `definitions` says what a symbol stands for, in terms of earlier ones. They hold no
    trial or test function, and nothing that has kinks or jumps.

    On a facet, what jumps takes the value from inside the cell. But a comparison whose level is one
    of the `selectors` is taken on the facet, or if it is one of the `limits`, a rounding inside.
    """

    dim: int
    fields: tuple[Field, ...]
    values: tuple[Value, ...]
    integrals: tuple[Integral, ...] = ()
    expressions: tuple[sympy.Expr, ...] = ()
    definitions: tuple[tuple[sympy.Symbol, sympy.Expr], ...] = ()
    test: int | None = None
    trial: int | None = None
    unknown: int | None = None
    is_action: bool = False
    is_curved: bool = False
    selectors: frozenset[sympy.Expr] = frozenset()
    limits: frozenset[sympy.Expr] = frozenset()

    def is_given(self, field: int) -> bool:
        """Whether a field has values, instead of being linear in unknowns."""
        argument = self.fields[field].argument
        return argument is None or (self.is_action and argument == self.trial)

    def is_own(self, block: tuple[int, int]) -> bool:
        """Whether the row and the column of a block both belong to the cell's own unknowns."""
        counts = [1 if a is None else len(self.fields[a].blocks) for a in (self.test, self.trial)]
        return block[0] < counts[0] and block[1] < counts[1]
