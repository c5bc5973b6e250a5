"""Elements: finite sets of functions that serve on any cell or facet."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from gwgform.algebra.expression import Expression, Operand, as_expression
from gwgform.algebra.terminals import Terminal, with_plain_coordinates
from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.mesh.geometry.entities import Entities
from gwgform.spaces import frames
from gwgform.spaces.degrees import HIGHEST_DEGREE, checked_degrees
from gwgform_codegen.description import COORDINATES
from gwgform_codegen.runtime import exponents

# On one cell or facet, for each component. P(12) in 3D has 455.
_MOST_FUNCTIONS = 500


class Element:
    """Functions of local coordinates xi = frame (x - centroid) + shift. Join two with +."""

    # Whether each component of a vector space gets local coordinates of its own.
    is_random: ClassVar[bool] = False

    def __add__(self, other: Element) -> Element:
        if not isinstance(other, Element):
            raise FormError(f"Only elements can be joined with +, not {other!r}.")
        return Join(tuple(dict.fromkeys(self.terms + other.terms)))

    @property
    def terms(self) -> tuple[Element, ...]:
        return (self,)

    @property
    def varying(self) -> tuple[P, ...]:
        """The polynomials in it that have a degree for each cell."""
        return ()

    def with_degrees(self, degrees: Mapping[P, int]) -> Element:
        """Return the element in which each of the `varying` has the one degree that is given."""
        return self

    @property
    def extra_degree(self) -> int:
        """How much harder than polynomials its other functions are to integrate."""
        return 3

    def frame_size(self, entities: Entities) -> int:
        return len(entities.coordinates)

    def functions(self, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        raise NotImplementedError

    def functions_on(self, entities: Entities, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        return self.functions(xi)

    def frame(
        self, entities: Entities, which: Array, component: int
    ) -> tuple[Array, Array | float]:
        """Return the frame (coordinates, space dimension, n) and shift (coordinates, n) or 0."""
        return frames.diameter_frame(entities, which), 0


@dataclass(frozen=True, repr=False)
class Join(Element):
    """The sum of the spans of several elements."""

    members: tuple[Element, ...]

    @property
    def terms(self) -> tuple[Element, ...]:
        return self.members

    @property
    def varying(self) -> tuple[P, ...]:
        return tuple(dict.fromkeys(term for member in self.members for term in member.varying))

    def with_degrees(self, degrees: Mapping[P, int]) -> Element:
        return Join(tuple(dict.fromkeys(member.with_degrees(degrees) for member in self.members)))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.members))


@dataclass(frozen=True, repr=False)
class _Polynomials(Element):
    degree: int

    def __post_init__(self) -> None:
        if _is_array(self.degree):
            raise FormError(
                f"Only P takes an array of degrees, and {type(self).__name__} does not."
            )
        if not isinstance(self.degree, int | np.integer) or not 0 <= self.degree <= HIGHEST_DEGREE:
            raise FormError(
                f"A degree is a whole number from 0 to {HIGHEST_DEGREE}, not {self.degree!r}."
            )
        object.__setattr__(self, "degree", int(self.degree))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.degree})"

    def frame_size(self, entities: Entities) -> int:
        return entities.dim

    def functions(self, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        check_count(self, len(self._exponents(len(xi))))
        return [
            as_expression(prod(x**n for x, n in zip(xi, powers, strict=True)))
            for powers in self._exponents(len(xi))
        ]

    def _exponents(self, variables: int) -> Sequence[tuple[int, ...]]:
        return exponents(variables, self.degree)


def _is_array(degree: object) -> bool:
    return isinstance(degree, list | tuple | range) or getattr(degree, "ndim", 0) > 0


class P(_Polynomials):
    """The polynomials of total degree at most k.

    On a curved facet they are polynomials of the coordinates along it, joined for k > 0 with all
    linear functions of x.

    Args:
        degree: k, a whole number from 0 to 30; or an array (cells,) of such integers, with the
            degree of each cell. A facet then has the larger degree of its cells. The array is
            copied.

    Example:
        In d variables there are (k + d)! / (k! d!) of them.

        >>> triangle = Mesh([(0, 0), (1, 0), (0, 1)], [[0, 1, 2]])
        >>> CellSpace(triangle, P(2)).num_dofs
        6
        >>> CellSpace(UnitSquareMesh(1, 1), P([2, 0])).num_dofs
        7
    """

    def __init__(self, degree: int | ArrayLike) -> None:
        if _is_array(degree):
            object.__setattr__(self, "degree", checked_degrees(degree))
        else:
            super().__init__(degree)  # type: ignore[arg-type]

    @cached_property
    def _key(self) -> int | bytes:
        return np.asarray(self.degree).tobytes() if self.varying else self.degree

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.degree,)

    def __repr__(self) -> str:
        if self.varying:
            return f"P({np.min(self.degree)} to {np.max(self.degree)} by cell)"
        return super().__repr__()

    @property
    def varying(self) -> tuple[P, ...]:
        return () if isinstance(self.degree, int) else (self,)

    def with_degrees(self, degrees: Mapping[P, int]) -> Element:
        return P(degrees[self]) if self.varying else self

    def frame(
        self, entities: Entities, which: Array, component: int
    ) -> tuple[Array, Array | float]:
        if entities.are_simplices and not entities.is_curved[which[0]]:
            return frames.simplex_frame(entities, which)
        return frames.round_frame(entities, which), 0


class Q(_Polynomials):
    """The polynomials of degree at most k in each of x, y and z.

    On a facet the variables run along and across its longest edge, so on an edge Q(k) is P(k).

    Args:
        degree: k, a whole number from 0 to 30.

    Example:
        Q(1) is spanned by 1, x, y and x y.

        >>> CellSpace(UnitSquareMesh(1, 1, "quadrilateral"), Q(1)).num_dofs
        4
    """

    def _exponents(self, variables: int) -> Sequence[tuple[int, ...]]:
        return sorted(product(range(self.degree + 1), repeat=variables), key=sum)

    def frame(
        self, entities: Entities, which: Array, component: int
    ) -> tuple[Array, Array | float]:
        is_cell = entities.dim == len(entities.coordinates)
        return (frames.axis_frame if is_cell else frames.edge_frame)(entities, which), 0


@dataclass(frozen=True)
class Height(Element):
    """The one linear function that polynomials along a curved facet lack: the height above it."""

    def frame_size(self, entities: Entities) -> int:
        return 1

    def functions(self, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        return [as_expression(xi[0])]

    def frame(
        self, entities: Entities, which: Array, component: int
    ) -> tuple[Array, Array | float]:
        return frames.height_frame(entities, which), 0

    @property
    def extra_degree(self) -> int:
        return 0


@dataclass(frozen=True)
class RM(Element):
    """The rigid motions a + W x, with a vector a and a skew matrix W.

    There are 3 of them in 2D and 6 in 3D, on cells and facets alike. The space needs shape=(dim,).

    Example:
        >>> square = UnitSquareMesh(1, 1, "quadrilateral")
        >>> FacetSpace(square, RM(), shape=(2,)).num_dofs  # 3 on each of 4 edges
        12
    """

    def functions(self, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        units = [as_expression(row) for row in np.eye(len(xi), dtype=int)]
        pairs = combinations(range(len(xi)), 2)
        return units + [xi[i] * units[j] - xi[j] * units[i] for i, j in pairs]


class RT(_Polynomials):
    """The Raviart-Thomas vectors P(k)^d + x P(k), without continuity between cells.

    The space needs shape=(dim,).

    Args:
        degree: k, counted from 0, so that RT(0) has d + 1 functions.

    Example:
        >>> triangle = Mesh([(0, 0), (1, 0), (0, 1)], [[0, 1, 2]])
        >>> CellSpace(triangle, RT(0), shape=(2,)).num_dofs
        3
    """

    def frame_size(self, entities: Entities) -> int:
        return len(entities.coordinates)

    def functions(self, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        scalars, powers = super().functions(xi), self._exponents(len(xi))
        units = [as_expression(row) for row in np.eye(len(xi), dtype=int)]
        highest = [f for f, its in zip(scalars, powers, strict=True) if sum(its) == self.degree]
        check_count(self, len(xi) * len(scalars) + len(highest))
        position = as_expression(list(xi))
        return [f * unit for f in scalars for unit in units] + [f * position for f in highest]


def check_count(element: Element, count: int) -> None:
    if count > _MOST_FUNCTIONS:
        raise FormError(
            f"{element!r} has {count:,} functions on each cell or facet, and the limit is "
            f"{_MOST_FUNCTIONS}. Use fewer, on a finer mesh."
        )


class _LocalCoordinate(Terminal):
    def derivative(self, axis: int, on_facets: bool = False) -> sympy.Expr:
        raise FormError("In a Span, differentiate by a local coordinate X[i] with sympy.diff.")


@dataclass(frozen=True, repr=False)
class Span(Element):
    """The span of given functions, which need not be polynomials.

    Functions that are linearly dependent on a cell or facet are dropped there.

    Args:
        fn: maps the local coordinates X = (x - centroid) / h, a sympy column, to a list of scalars,
            vectors or tensors of one shape. These may also use the global coordinates.

    Example:
        The third function is the sum of the first two.

        >>> element = Span(lambda X: [1, X[0], 1 + X[0]])
        >>> CellSpace(UnitSquareMesh(1, 1, "quadrilateral"), element).num_dofs
        2
    """

    fn: Callable[[sympy.ImmutableMatrix], Iterable[Operand]]
    _given: dict[int, list[Operand]] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise FormError("Span takes a function, such as Span(lambda X: [1, X[0] * X[1]]).")

    def __repr__(self) -> str:
        return "Span(...)"

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the functions that a lambda has given, since it cannot be pickled itself."""
        return Span, (_Listed(self._given) if self._given else self.fn,)

    def functions(self, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        local = {_LocalCoordinate.create(f"X{i}", (i,)): symbol for i, symbol in enumerate(xi)}
        given = self.fn(sympy.ImmutableMatrix(list(local)))
        given = list(given) if isinstance(given, Iterator) else given
        if not isinstance(given, list | tuple) or not given:
            raise FormError(f"The function of a Span must return a list of functions: {given!r}.")
        check_count(self, len(given))
        functions = [as_expression(f).map(with_plain_coordinates) for f in given]
        for function in functions:
            if unknown := function.free_symbols - {*local, *COORDINATES[: len(xi)]}:
                raise FormError(
                    f"The function {function.summary()} of a Span holds {unknown}. It may hold "
                    "only numbers, and local and global coordinates."
                )
        plain = dict(zip(local, _Listed.X, strict=False))
        self._given[len(xi)] = [
            f.map(lambda e: e.xreplace(plain)).entries.tolist() for f in functions
        ]
        return [function.map(lambda entry: entry.xreplace(local)) for function in functions]


@dataclass(frozen=True, eq=False)
class _Listed:
    """The functions of a `Span` in the symbols `X`, by the dimension of space."""

    functions: dict[int, list[Operand]]
    X = sympy.symbols("X:3")

    def __call__(self, local: sympy.Matrix) -> list[Expression]:
        if len(local) not in self.functions:
            raise FormError(
                f"A pickled Span serves only where it was used, and not in {len(local)}D."
            )
        swap = dict(zip(self.X, local, strict=False))
        return [
            as_expression(f).map(lambda e: e.xreplace(swap)) for f in self.functions[len(local)]
        ]
