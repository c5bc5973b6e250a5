"""Measures, forms and equations."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from gwgform.algebra import spelling
from gwgform.algebra.expression import (
    Expression,
    Operand,
    as_expression,
    as_scalar,
    by_cell,
    has_a_row_for_each_cell,
    shorten,
)
from gwgform.algebra.named import opened
from gwgform.algebra.spelling import Notation, Printable, Spelled, Spelling, Text, spelled, written
from gwgform.algebra.terminals import Terminal, is_coordinate
from gwgform.errors import FormError
from gwgform.language import checks
from gwgform.language.constants import Constant, ConstantValue
from gwgform.language.fields import Argument
from gwgform.language.linearity import arities, part_with, part_without
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import GroupKey, Where, group_keys
from gwgform_codegen.graph import Binding

# A coordinate is a number, or a formula in constants.
Point = tuple[float | sympy.Expr, ...]

# A higher degree of quadrature is taken for a mistake: its rule would have too many points.
_HIGHEST_DEGREE = 100
_LATEX = {
    "dx": (r"\Omega", "x"),
    "ds": (r"\partial \Omega", "s"),
    "dS": (r"\mathcal{E}_0", "s"),
    "ds_cell": (r"\partial T", "s"),
}


class _AboveExpressions:
    """Expressions, sympy and numpy leave their arithmetic with such an object to its class."""

    _op_priority = 200.0
    __array_ufunc__ = None


@dataclass(frozen=True)
class Measure(_AboveExpressions):
    """A domain of integration. A scalar expression times a measure is a form.

        dx       the cells
        ds       the exterior facets
        dS       the interior facets, each once; the integrand must have one value there
        ds_cell  the boundary of every cell, and so each interior facet from both sides
        dP       the value at a point

    Call a measure to restrict it to groups, to set the degree of quadrature, or to name the
    mesh: dx("steel"), ds(("left", 3)), dx(degree=6), dx(domain=mesh). Measures can be added, as
    in f * (ds + dS).

    dP(point) takes the mean over the cells that touch the point, or over the facets if the
    integrand has facet values. The point may hold constants, and moves with them. In a form this
    measure has the `kind` dx or ds_cell, with the `point`.

    Example:
        >>> mesh = UnitSquareMesh(1, 1)
        >>> [round(assemble(1 * m(domain=mesh)), 4) for m in (dx, ds, dS, ds_cell)]
        [1.0, 4.0, 1.4142, 6.8284]
        >>> x, y = SpatialCoordinate(mesh)
        >>> round(assemble(x * ds("top") + x * y * dP((0.5, 0.25))), 10)
        0.625
    """

    kind: str
    where: tuple[GroupKey, ...] | None = None
    degree: int | None = None
    domain: Mesh | None = None
    cells: tuple[GroupKey, ...] | None = None
    point: Point | None = None
    curved_degree: int | None = None  # in place of `degree`, on curved cells
    cell_degrees: bytes = b""  # in place of both, a byte for each cell, where its degree varies

    def __call__(
        self,
        where: Where | Mesh | Operand | None = None,
        *,
        degree: int | None = None,
        domain: Mesh | None = None,
        cells: Where | None = None,
        **ufl: Any,
    ) -> Measure:
        """Return this measure with other options.

        Args:
            where: a group of cells or facets, or several for their union. For dP, the point.
            degree: the polynomial degree that the quadrature integrates exactly. By default it is
                estimated from the integrand.
            domain: the mesh, for an integrand that does not tell it.
            cells: for ds_cell, the groups of the cells that take part.
            **ufl: UFL's spellings `subdomain_id` and `metadata={"quadrature_degree": ...}`.

        Raises:
            FormError: if an option is unknown, or does not fit the measure.
        """
        metadata = dict(ufl.pop("metadata", None) or {})
        degree, where = metadata.pop("quadrature_degree", degree), ufl.pop("subdomain_id", where)
        if unknown := [*ufl, *metadata]:
            raise FormError(
                f"A measure has no option {unknown[0]!r}. Groups live in the mesh, so write "
                f"{self.kind}('name'), {self.kind}(degree=6) or {self.kind}(domain=mesh)."
            )
        if isinstance(where, Mesh):
            where, domain = None, where
        if self.kind == "dP" and where is not None:
            return replace(self, point=_as_point(where))(degree=degree, domain=domain, cells=cells)
        if degree is not None and not (
            isinstance(degree, int | np.integer) and 0 <= degree <= _HIGHEST_DEGREE
        ):
            raise FormError(f"A degree is a whole number from 0 to {_HIGHEST_DEGREE}: {degree!r}.")
        if domain is not None and not isinstance(domain, Mesh):
            raise FormError(f"The domain of a measure is a Mesh, not {domain!r}.")
        if cells is not None and self.kind != "ds_cell":
            raise FormError(
                f"Only ds_cell takes cells=, not {self.kind}. Write ds_cell('facets', "
                "cells='cells') for facets, or dx('cells')."
            )
        return replace(
            self,
            cells=self.cells if cells is None else group_keys(cells),
            where=self.where if where is None else group_keys(where),
            degree=self.degree if degree is None else int(degree),
            domain=domain or self.domain,
        )

    def __repr__(self) -> str:
        if self.point is not None:
            return f"dP({self.point})"
        given = [*map(repr, self.where or ())]
        if self.cells is not None:
            given.append(f"cells={self.cells[0] if len(self.cells) == 1 else self.cells!r}")
        is_whole = self.where is None and self.cells is None
        return self.kind + ("" if is_whole else f"({', '.join(given)})")

    def __add__(self, other: Measure | MeasureSum) -> MeasureSum:
        return MeasureSum((self,)) + other

    def __rmul__(self, integrand: Operand) -> Form:
        expression = (
            by_cell(integrand)
            if has_a_row_for_each_cell(integrand, self.domain)
            else as_expression(integrand)
        )
        if expression.shape:
            raise FormError(
                f"An integrand must be a scalar, not {expression.summary()}. Use inner or dot."
            )
        scalar = opened(expression.entries.item())
        checks.check_values(scalar)
        arities(scalar)
        measure = self._at_point(scalar) if self.kind == "dP" else self
        if measure.kind == "dx":
            checks.check_in_cells(scalar, "under dx")
        else:
            checks.check_on_facets(scalar)
        if measure.kind == "dS":
            checks.check_single_valued(scalar)
        elif measure.point is None:
            checks.check_plus_side_only(scalar, self.kind)
        form = Form((Integral(scalar, measure),), expression.sources)
        return written(form, self.notation, expression)

    def _at_point(self, scalar: sympy.Expr) -> Measure:
        if self.point is None:
            raise FormError("dP needs its point, as in dP((0.5, 0.5)).")
        return replace(self, kind="ds_cell" if checks.needs_facet(scalar) else "dx")

    @property
    def notation(self) -> Notation:
        """The notation of an integral with this measure."""
        if self.point is not None:
            latex = rf"\left. {{}} \right|_{{{{{self.point}}}}}"
            return Notation("{} * " + repr(self), latex, Binding.PRODUCT, (Binding.PRODUCT,))
        groups = spelling.latex_name(", ".join(map(str, self.where or ())))
        place, element = _LATEX[self.kind]
        place = place if self.where is None else rf"{place} \cap {groups}"
        start = r"\sum_T \int" if self.kind == "ds_cell" else r"\int"
        if self.cells is not None:
            start = rf"\sum_{{T \in {spelling.latex_name(', '.join(map(str, self.cells)))}}} \int"
        plain, latex = map(spelling.escaped, (repr(self), f"{start}_{{{place}}}"))
        return Notation(
            "{} * " + plain,
            rf"{latex} {{}} \, \mathrm{{{{d}}}}{element}",
            Binding.PRODUCT,
            (Binding.PRODUCT,),
        )


@dataclass(frozen=True)
class MeasureSum(_AboveExpressions):
    """Several measures, such as ds + dS."""

    measures: tuple[Measure, ...]

    def __add__(self, other: Measure | MeasureSum) -> MeasureSum:
        if not isinstance(other, Measure | MeasureSum):
            raise FormError(f"A measure cannot be added to {shorten(other)}; check the brackets.")
        return MeasureSum(
            self.measures + ((other,) if isinstance(other, Measure) else other.measures)
        )

    def __rmul__(self, integrand: Operand) -> Form:
        return sum((measure.__rmul__(integrand) for measure in self.measures), Form(()))


dx, ds, dS, ds_cell, dP = (Measure(kind) for kind in ("dx", "ds", "dS", "ds_cell", "dP"))


def present_point(point: Point) -> tuple[float, ...]:
    """Return the coordinates, with the values that their constants have now."""
    return tuple(x if isinstance(x, float) else float(Constant(Expression(x))) for x in point)


def _as_point(given: Operand) -> Point:
    try:
        coordinates = as_expression(given).written_out()
        values = Constant(coordinates).value
    except FormError:
        values = np.zeros(0)
    if values.shape not in ((2,), (3,)) or not np.isfinite(values).all():
        raise FormError(
            "dP takes the numbers or Constants of one point, as in dP((0.5, 0.5)), not "
            f"{shorten(given)}. For several, write dP(first) + dP(second)."
        )
    entries = zip(coordinates.entries.flat, values.tolist(), strict=True)
    return tuple(entry if entry.free_symbols else value for entry, value in entries)


class Integral(NamedTuple):
    integrand: sympy.Expr
    measure: Measure


class Form(_AboveExpressions, Spelled):
    """A sum of integrals. Forms can be added and scaled, and a == L gives an `Equation`."""

    def __init__(self, integrals: tuple[Integral, ...], sources: frozenset[object] = frozenset()):
        self.integrals, self.sources = integrals, sources
        domains = [integral.measure.domain for integral in integrals]
        self.mesh = checks.find_mesh((i.integrand for i in integrals), sources, domains)

    def as_text(self, is_latex: bool) -> Text:
        if self.spelling:
            return self.spelling.text(is_latex)
        terms = (Spelling(measure.notation, scalar) for scalar, measure in self.integrals)
        return Text(" + ".join(term.text(is_latex).string for term in terms) or "0", Binding.SUM)

    def __add__(self, other: Form | float) -> Form:
        other = as_form(other)
        total = Form(self.integrals + other.integrals, self.sources | other.sources)
        if self.integrals and other.integrals:
            return written(total, spelling.SUM, self, other)
        total.spelling = self.spelling or other.spelling
        return total

    __radd__ = __add__

    def __neg__(self) -> Form:
        return written(-1 * self, spelling.NEGATIVE, self)

    def __sub__(self, other: Form | float) -> Form:
        return written(self + -as_form(other), spelling.DIFFERENCE, self, other)

    def __rsub__(self, other: Form | float) -> Form:
        return -self + other

    def __mul__(self, factor: Operand) -> Form:
        if isinstance(factor, Form | Measure):
            raise FormError(
                "A form is already integrated; it cannot be multiplied by a measure or form."
            )
        scalar = opened(as_scalar(factor, "A factor of a form"), entirely=True)
        checks.check_values(scalar)
        for symbol in scalar.free_symbols:
            if is_coordinate(symbol) or (
                isinstance(symbol, Terminal) and not isinstance(symbol, ConstantValue)
            ):
                raise FormError(
                    f"{symbol} varies, so it must stand before the measure, not outside."
                )
        return written(self.map(lambda entry: scalar * entry), spelling.PRODUCT, factor, self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Operand) -> Form:
        quotient = self * (1 / as_scalar(divisor, "A divisor of a form"))
        return written(quotient, spelling.QUOTIENT, self, divisor)

    def __eq__(self, other: object) -> Equation:  # type: ignore[override]
        return Equation(self, other)

    __hash__ = object.__hash__

    def map(self, function: Callable[..., sympy.Expr], without: Iterable[object] = ()) -> Form:
        """Return the form with the function applied to each integrand, `without` some sources."""
        integrals = tuple(Integral(function(i.integrand), i.measure) for i in self.integrals)
        return Form(integrals, (self.sources | {self.mesh}) - {None, *without})

    def all_arguments(self) -> set[Argument]:
        """Return the arguments of all terms; if the form has cancelled, those that it had."""
        found = {a for i in self.integrals for arity in arities(i.integrand) for a in arity}
        if all(integral.integrand == 0 for integral in self.integrals):
            found = {source for source in self.sources if isinstance(source, Argument)}
        return found

    def arguments(self) -> tuple[Argument, ...]:
        """Return (), (test,) or (test, trial). Every term must be linear in all of them."""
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


class _Pair(NamedTuple):
    lhs: Form
    rhs: object


class Equation(Printable, _Pair):
    """The equation lhs == rhs between forms. It unpacks into its two sides."""

    def __bool__(self) -> bool:
        return self.lhs is self.rhs

    def as_text(self, is_latex: bool) -> Text:
        return Spelling(spelling.EQUATION, *self).text(is_latex)


def as_form(value: object) -> Form:
    """Return a form as it is, and the number 0 as the empty form."""
    if isinstance(value, Form):
        return value
    if isinstance(value, int | float | sympy.Number) and value == 0:
        return Form(())
    raise FormError(
        f"{shorten(value)} is not a form. Multiply each term by a measure such as dx, and put "
        "brackets around a sum."
    )


def sides_of(equation: object, user: str) -> tuple[Form, Form]:
    if not isinstance(equation, Equation):
        raise FormError(f"{user} needs an equation between forms, a == L, not {shorten(equation)}.")
    return equation.lhs, as_form(equation.rhs)


@spelled
def lhs(form: Form) -> Form:
    """Return the bilinear part a of F(u, v) = a(u, v) - L(v).

    Args:
        form: a form F that is affine in its trial function.

    Returns:
        The form of the terms that hold the trial function.

    Example:
        >>> mesh = UnitSquareMesh(1, 1)
        >>> V = CellSpace(mesh, P(0))
        >>> u, v = TrialFunction(V), TestFunction(V)
        >>> assemble(lhs((u - 4) * v * dx)).toarray().round(10).tolist()
        [[0.5, 0.0], [0.0, 0.5]]
    """
    trials = _trials(form)
    return form.map(lambda scalar: sympy.Add(*(part_with(scalar, trial) for trial in trials)))


@spelled
def rhs(form: Form) -> Form:
    """Return the linear part L of F(u, v) = a(u, v) - L(v).

    Args:
        form: a form F that is affine in its trial function.

    Returns:
        The form of the terms without the trial function, with the opposite sign.

    Example:
        >>> mesh = UnitSquareMesh(1, 1)
        >>> V = CellSpace(mesh, P(0))
        >>> u, v = TrialFunction(V), TestFunction(V)
        >>> assemble(rhs((u - 4) * v * dx)).round(10).tolist()
        [2.0, 2.0]
    """
    trials = _trials(form)
    return form.map(lambda scalar: -part_without(scalar, trials), without=trials)


def _trials(form: Form) -> set[Argument]:
    sources = {source for source in as_form(form).sources if isinstance(source, Argument)}
    return {argument for argument in form.all_arguments() | sources if not argument.is_test}
