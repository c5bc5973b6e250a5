"""Measures, forms and equations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from gwgform.algebra.expression import as_expression, as_scalar, shorten
from gwgform.algebra.terminals import Terminal, is_coordinate
from gwgform.errors import FormError
from gwgform.language import checks
from gwgform.language.constants import ConstantValue
from gwgform.language.fields import Argument
from gwgform.language.linearity import arities, part_with, part_without
from gwgform.mesh.groups import GroupKey, group_keys
from gwgform.mesh.mesh import Mesh

_HIGHEST_DEGREE = 100


@dataclass(frozen=True)
class Measure:
    """dx (cells), ds_cell (every cell's boundary), ds (exterior facets) or dS (interior, once).

    Call it to restrict it to groups, to set the degree of quadrature, or to name the mesh:
    dx("steel"), ds(("left", 3)), dx(degree=6), dx(domain=mesh).
    """

    kind: str
    where: tuple[GroupKey, ...] | None = None
    degree: int | None = None
    domain: Mesh | None = None

    _op_priority = 200.0
    __array_ufunc__ = None

    def __call__(
        self, where: Any = None, *, degree: int | None = None, domain: Mesh | None = None
    ) -> Measure:
        if isinstance(where, Mesh):
            where, domain = None, where
        if degree is not None and not (
            isinstance(degree, int | np.integer) and 0 <= degree <= _HIGHEST_DEGREE
        ):
            raise FormError(f"A degree is a whole number from 0 to {_HIGHEST_DEGREE}: {degree!r}.")
        if domain is not None and not isinstance(domain, Mesh):
            raise FormError(f"The domain of a measure is a Mesh, not {domain!r}.")
        return replace(
            self,
            where=self.where if where is None else group_keys(where),
            degree=self.degree if degree is None else int(degree),
            domain=domain or self.domain,
        )

    def __repr__(self) -> str:
        return self.kind + ("" if self.where is None else f"({', '.join(map(repr, self.where))})")

    def __add__(self, other: Measure | MeasureSum) -> MeasureSum:
        return MeasureSum((self,)) + other

    def __rmul__(self, integrand: Any) -> Form:
        expression = as_expression(integrand)
        if expression.shape:
            raise FormError(
                f"An integrand must be a scalar, not {expression.summary()}. Use inner or dot."
            )
        scalar = expression.entries.item()
        checks.check_values(scalar)
        arities(scalar)
        if self.kind == "dx":
            checks.check_in_cells(scalar, "under dx")
        else:
            checks.check_on_facets(scalar)
        if self.kind == "dS":
            checks.check_single_valued(scalar)
        return Form((Integral(scalar, self),), expression.sources)


@dataclass(frozen=True)
class MeasureSum:
    """Several measures, such as ds + dS."""

    measures: tuple[Measure, ...]

    _op_priority = 200.0
    __array_ufunc__ = None

    def __add__(self, other: Measure | MeasureSum) -> MeasureSum:
        if not isinstance(other, Measure | MeasureSum):
            raise FormError(f"A measure cannot be added to {shorten(other)}; check the brackets.")
        return MeasureSum(
            self.measures + ((other,) if isinstance(other, Measure) else other.measures)
        )

    def __rmul__(self, integrand: Any) -> Form:
        return sum((measure.__rmul__(integrand) for measure in self.measures), Form(()))


dx, ds, dS, ds_cell = (Measure(kind) for kind in ("dx", "ds", "dS", "ds_cell"))


class Integral(NamedTuple):
    integrand: sympy.Expr
    measure: Measure


class Form:
    """A sum of integrals."""

    _op_priority = 200.0
    __array_ufunc__ = None

    def __init__(self, integrals: tuple[Integral, ...], sources: frozenset[Any] = frozenset()):
        self.integrals, self.sources = integrals, sources
        domains = [integral.measure.domain for integral in integrals]
        self.mesh = checks.find_mesh((i.integrand for i in integrals), sources, domains)

    def __repr__(self) -> str:
        return " + ".join(f"({i.integrand}) * {i.measure!r}" for i in self.integrals) or "0"

    def __add__(self, other: Any) -> Form:
        other = as_form(other)
        return Form(self.integrals + other.integrals, self.sources | other.sources)

    __radd__ = __add__

    def __neg__(self) -> Form:
        return -1 * self

    def __sub__(self, other: Any) -> Form:
        return self + -as_form(other)

    def __rsub__(self, other: Any) -> Form:
        return -self + other

    def __mul__(self, factor: Any) -> Form:
        if isinstance(factor, Form | Measure):
            raise FormError(
                "A form is already integrated; it cannot be multiplied by a measure or form."
            )
        scalar = as_scalar(factor, "A factor of a form")
        checks.check_values(scalar)
        for symbol in scalar.free_symbols:
            if is_coordinate(symbol) or (
                isinstance(symbol, Terminal) and not isinstance(symbol, ConstantValue)
            ):
                raise FormError(
                    f"{symbol} varies, so it must stand before the measure, not outside."
                )
        return self.map(lambda integrand: scalar * integrand)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Form:
        return self * (1 / as_scalar(divisor, "A divisor of a form"))

    def __eq__(self, other: object) -> Equation:  # type: ignore[override]
        return Equation(self, other)

    __hash__ = object.__hash__

    def map(self, function: Any, without: Any = ()) -> Form:
        """The form with each integrand changed, and some sources forgotten."""
        integrals = tuple(Integral(function(i.integrand), i.measure) for i in self.integrals)
        return Form(integrals, (self.sources | {self.mesh}) - {None, *without})

    def all_arguments(self) -> set[Argument]:
        """The arguments of any term; for a form that has cancelled to zero, those that it had."""
        found = {a for i in self.integrals for arity in arities(i.integrand) for a in arity}
        if all(integral.integrand == 0 for integral in self.integrals):
            found = {source for source in self.sources if isinstance(source, Argument)}
        return found

    def arguments(self) -> tuple[Argument, ...]:
        """(), (test,) or (test, trial). Every term must be linear in all of them."""
        found = sorted(self.all_arguments(), key=lambda a: (not a.is_test, a.serial))
        if len({argument.is_test for argument in found}) < len(found):
            raise FormError(
                f"A form has one test and one trial function at most, but this one has {found}. "
                "For several unknowns use a MixedSpace; local functions belong in local_solve."
            )
        for integral in self.integrals:
            for arity, term in arities(integral.integrand).items():
                if term != 0 and (missing := [a for a in found if a not in arity]):
                    raise FormError(
                        f"The form is not linear in {missing[0]!r}: the term {shorten(term)} under "
                        f"{integral.measure!r} lacks it. Move that term to the other side, or "
                        "split the form with lhs and rhs."
                    )
        return tuple(found)


class Equation(NamedTuple):
    """lhs == rhs."""

    lhs: Form
    rhs: Any

    def __bool__(self) -> bool:
        return self.lhs is self.rhs


def as_form(value: Any) -> Form:
    """A form as it is, and the number 0 as the empty form."""
    if isinstance(value, Form):
        return value
    if isinstance(value, int | float | sympy.Number) and value == 0:
        return Form(())
    raise FormError(
        f"{shorten(value)} is not a form. Multiply each term by a measure such as dx, and put "
        "brackets around a sum."
    )


def sides_of(equation: Any, user: str) -> tuple[Form, Form]:
    if not isinstance(equation, Equation):
        raise FormError(f"{user} needs an equation between forms, a == L, not {shorten(equation)}.")
    return equation.lhs, as_form(equation.rhs)


def lhs(form: Form) -> Form:
    """The bilinear part a of F = a(u, v) - L(v)."""
    trials = _trials(form)
    return form.map(lambda scalar: sympy.Add(*(part_with(scalar, trial) for trial in trials)))


def rhs(form: Form) -> Form:
    """The linear part L of F = a(u, v) - L(v)."""
    trials = _trials(form)
    return form.map(lambda scalar: -part_without(scalar, trials), without=trials)


def _trials(form: Form) -> set[Argument]:
    sources = {source for source in as_form(form).sources if isinstance(source, Argument)}
    return {argument for argument in form.all_arguments() | sources if not argument.is_test}
