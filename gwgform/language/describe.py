"""Separate a form into its structure, which is compiled, and its data, which kernels are given."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import sympy

from gwgform.algebra.terminals import CellValues, Geometric
from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.language.constants import ConstantValue
from gwgform.language.fields import Argument, Field, FieldValue, LocalSolution
from gwgform.language.forms import Form, Integral
from gwgform.language.lift_floats import FloatLifter, Number
from gwgform.language.selectors import selectors_in
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import GroupKey
from gwgform.spaces.basis import Basis
from gwgform_codegen import description as codegen

_ON_FLAT_FACETS = dict(zip(codegen.PLANE_NORMAL, codegen.NORMAL, strict=True))


class Region(NamedTuple):
    """A measure's kind and groups."""

    kind: str
    where: tuple[GroupKey, ...] | None
    cells: tuple[GroupKey, ...] | None = None


@dataclass(frozen=True)
class Described:
    """A description, and the objects that its numbers refer to.

    `descriptions` has that for straight cells under False, and on a curved mesh another under True.
    """

    descriptions: dict[bool, codegen.Description]
    mesh: Mesh
    fields: list[Field]
    bases: list[Basis]
    constants: list[ConstantValue | Number]
    cell_values: list[Array]
    regions: list[Region]

    @property
    def description(self) -> codegen.Description:
        return self.descriptions[False]


def describe_form(form: Form, is_action: bool = False, is_data: bool = False) -> Described:
    """The first argument gives the rows, and the second the columns.

    With `is_data`, its ds_cell only reads data on facets, as for a projection or a condition.
    """
    arguments = form.arguments()
    if any(argument.is_local for argument in arguments):
        raise FormError("Functions from LocalFunctions can be used only inside local_solve.")
    if form.mesh is None:
        raise FormError("The form does not tell which mesh it is on. Write dx(domain=mesh).")
    describer = _Describer(form.mesh, [i.integrand for i in form.integrals], arguments, is_data)
    roles = dict(zip(("test", "trial"), range(len(arguments)), strict=False))
    return describer.finish(form.integrals, (), is_action=is_action, **roles)


def describe_expressions(mesh: Mesh, scalars: Sequence[sympy.Expr]) -> Described:
    return _Describer(mesh, scalars, (), True).finish((), scalars)


class _Describer:
    """Numbers fields, constants and regions in an order that does not depend on their identity."""

    def __init__(
        self,
        mesh: Mesh,
        scalars: Iterable[sympy.Expr],
        arguments: Sequence[Argument],
        is_data: bool,
    ) -> None:
        self._mesh, self._is_data = mesh, is_data
        symbols, fields = _collect(scalars)
        others = sorted(fields - set(arguments), key=lambda field: field.serial)
        self._fields: list[Field] = [*arguments, *others]
        self._constants: list[Any] = sorted(
            (s for s in symbols if isinstance(s, ConstantValue)), key=lambda s: s.order
        )
        self._bases = list(dict.fromkeys(b.basis for f in self._fields for b in f.space.blocks))
        self._regions: list[Region] = []

        self._plain = {s: s.plain for s in symbols if isinstance(s, Geometric)}
        self._plain |= {s: codegen.constant_symbol(i) for i, s in enumerate(self._constants)}
        self._floats = FloatLifter(self._constants)
        by_cell = sorted((s for s in symbols if isinstance(s, CellValues)), key=lambda s: s.order)
        self._plain |= {s: codegen.cell_values_symbol(i) for i, s in enumerate(by_cell)}
        self._cell_values = [symbol.values for symbol in by_cell]
        if wrong := [len(array) for array in self._cell_values if len(array) != mesh.num_cells]:
            raise FormError(
                f"An array of {wrong[0]} values stands in an expression, where it needs one for "
                f"each of the {mesh.num_cells} cells. Coefficients go in Function(V).vector."
            )
        # The integrands on facets, apart from and under ds_cell.
        self._on_facets: dict[bool, list[sympy.Expr]] = {False: [], True: []}
        values = {}
        for symbol in (s for s in symbols if isinstance(s, FieldValue)):
            key = (self._fields.index(symbol.field), symbol.slot, symbol.axes)
            name = "field{}_{}_{}".format(*key[:2], "".join("xyz"[axis] for axis in symbol.axes))
            self._plain[symbol] = sympy.Symbol(name, real=True)
            values[key] = codegen.Value(self._plain[symbol], *key)
        self._values = tuple(values[key] for key in sorted(values))

        beyond = [s for s in symbols if self._plain.get(s, s) in codegen.COORDINATES[mesh.dim :]]
        if beyond or any(axis >= mesh.dim for _, _, axes in values for axis in axes):
            raise FormError("The symbol z has no value on a 2D mesh. Use x and y only.")

    def finish(
        self, integrals: Iterable[Integral], scalars: Iterable[sympy.Expr], **roles: Any
    ) -> Described:
        descriptions = {}
        for is_curved in {False, self._mesh.is_curved}:
            descriptions[is_curved] = codegen.Description(
                integrals=self._integrals(integrals, is_curved),
                expressions=tuple(self._in_plain_symbols(s, is_curved) for s in scalars),
                fields=tuple(self._field(field, is_curved) for field in self._fields),
                dim=self._mesh.dim,
                values=self._values,
                is_curved=is_curved,
                **roles,
            )
        values = [constant.value for constant in self._constants]
        self._on_facets[False] += descriptions[False].expressions
        at_point, in_limit = (
            selectors_in(self._on_facets[k], self._mesh, values) for k in (False, True)
        )
        return Described(
            {
                k: replace(d, selectors=at_point | in_limit, limits=in_limit)
                for k, d in descriptions.items()
            },
            self._mesh,
            self._fields,
            self._bases,
            self._constants,
            self._cell_values,
            self._regions,
        )

    def _in_plain_symbols(self, scalar: sympy.Expr, is_curved: bool) -> sympy.Expr:
        scalar = self._floats.lift(scalar.xreplace(self._plain))
        return (
            scalar.xreplace(_ON_FLAT_FACETS) if self._mesh.is_curved and not is_curved else scalar
        )

    def _integrals(
        self, integrals: Iterable[Integral], is_curved: bool
    ) -> tuple[codegen.Integral, ...]:
        described = []
        for integrand, measure in integrals:
            region, number = Region(measure.kind, measure.where, measure.cells), None
            if region not in (Region("dx", None), Region("ds_cell", None)):
                if region not in self._regions:
                    self._regions.append(region)
                number = self._regions.index(region)
            if (plain := self._in_plain_symbols(integrand, is_curved)) != 0:
                if on_boundary := measure.kind != "dx":
                    self._on_facets[measure.kind == "ds_cell" and not self._is_data].append(plain)
                described.append(codegen.Integral(plain, on_boundary, measure.degree, number))
        return tuple(described)

    def _field(self, field: Field, is_curved: bool) -> codegen.Field:
        number, blocks = self._fields.index, []
        for basis, slots, _, _ in field.space.blocks:
            family, index = basis.serving(is_curved).family, self._bases.index(basis)
            blocks.append(codegen.Block(codegen.Basis(index, family, basis.on_facets), slots))
        problem = None
        if isinstance(field, LocalSolution):
            sides = (self._integrals(side, is_curved) for side in (field.lhs, field.rhs))
            problem = codegen.LocalProblem(number(field.test), number(field.trial), *sides)
        argument = None if field.argument is None else number(field.argument)
        return codegen.Field(tuple(blocks), argument, problem)


def _collect(scalars: Iterable[sympy.Expr]) -> tuple[set[sympy.Symbol], set[Field]]:
    """All symbols and fields, including those inside local problems."""
    symbols: set[sympy.Symbol] = set()
    fields: set[Field] = set()
    pending = list(scalars)
    while pending:
        for symbol in pending.pop().free_symbols - symbols:
            symbols.add(symbol)
            if isinstance(symbol, FieldValue) and (field := symbol.field) not in fields:
                fields.add(field)
                if isinstance(field, LocalSolution):
                    fields |= {field.test, field.trial}
                    pending += [integral.integrand for integral in field.lhs + field.rhs]
    return symbols, fields
