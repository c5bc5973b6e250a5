"""Separate a form into its structure, which is compiled, and its data, which kernels are given."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from gwgform.algebra.named import Named, terminals_of
from gwgform.algebra.sides import IS_PLUS, FacetFlag, Sided, has_minus_side, seen_from_cell
from gwgform.algebra.terminals import CellValues, Geometric
from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.language.constants import ConstantValue
from gwgform.language.fields import Argument, Field, FieldValue, LocalSolution
from gwgform.language.forms import Form, Integral, Point
from gwgform.language.lift_floats import FloatLifter, Number
from gwgform.language.selectors import selectors_in
from gwgform.language.variants import NO_DEGREE, Connections, Variant, find_variants
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.groups import GroupKey
from gwgform.spaces.basis import Basis
from gwgform_codegen import description as codegen
from gwgform_codegen.find_rules import common_degrees

_ON_FLAT_FACETS = dict(zip(codegen.PLANE_NORMAL, codegen.NORMAL, strict=True))


class Region(NamedTuple):
    """A measure's kind, and its groups or its point."""

    kind: str
    where: tuple[GroupKey, ...] | None
    cells: tuple[GroupKey, ...] | None = None
    point: Point | None = None
    needs_two_cells: bool = False


@dataclass(frozen=True)
class Described:
    """A description, and the objects that its numbers refer to.

    There is a description for each of the `variants`, and cell c takes number `variant_of[c]`. Each
    lists the `fields`, and then one for every block taken from across a facet.
    """

    descriptions: list[codegen.Description]
    variants: list[Variant]
    variant_of: Array
    mesh: Mesh
    fields: list[Field]
    bases: list[Basis]
    constants: list[ConstantValue | Number]
    cell_values: list[Array]
    regions: list[Region]

    @property
    def description(self) -> codegen.Description:
        return self.descriptions[0]

    @property
    def across(self) -> dict[int, codegen.Across]:
        """The fields from across a facet, by number. Each depends only on earlier ones."""
        return {i: f.across for i, f in enumerate(self.description.fields) if f.across}

    def variant_at(self, cell: int) -> Variant:
        return self.variants[int(self.variant_of[cell])]

    def basis_across(self, field: int) -> Basis:
        return self.bases[self.description.fields[field].blocks[0].basis.index]


def describe_form(
    form: Form,
    is_action: bool = False,
    is_data: bool = False,
    unknown: Field | None = None,
    connections: Connections | None = None,
) -> Described:
    """Describe a form for the compiler. Its test function gives rows, and its trial columns.

    With `is_data`, its ds_cell only reads data on facets, as for a projection or a condition.
    `unknown` is the known field that a nonlinear solver will change. `connections` tell the cells'
    neighbours, where the mesh does not.
    """
    if any(argument.is_local for argument in form.arguments()):
        raise FormError("Functions from LocalFunctions can be used only inside local_solve.")
    describer, roles = _for_form(form, is_data)
    if unknown is not None:
        roles["unknown"] = describer.fields.index(unknown) if unknown in describer.fields else -1
    return describer.finish(form.integrals, (), connections, is_action=is_action, **roles)


def with_fixed_rules(form: Form, also_for_data: bool) -> dict[Integral, Integral]:
    """Map the integrals, also of local problems, to copies with the degrees the compiler takes.

    Terms without known functions each choose their own degree, unless `also_for_data` is set.
    """
    describer, roles = _for_form(form, True)
    described = describer.finish(form.integrals, (), None, **roles)
    degrees = [common_degrees(each, also_for_data) for each in described.descriptions]
    fixed = {}
    for integral, versions in describer.described.items():
        found = {index: degrees[index][its] for index, its in versions.items()}
        measure = replace(integral.measure, degree=found.get(0), curved_degree=found.get(1))
        if described.variants[-1].cell is not None:
            listed = [NO_DEGREE if (d := found.get(i)) is None else d for i in range(len(degrees))]
            by_cell = np.array(listed, np.uint8)[described.variant_of].tobytes()
            measure = replace(measure, curved_degree=None, cell_degrees=by_cell)
        fixed[integral] = integral._replace(measure=measure)
    return fixed


def _for_form(form: Form, is_data: bool) -> tuple[_Describer, dict[str, int]]:
    if form.mesh is None:
        raise FormError("The form does not tell which mesh it is on. Write dx(domain=mesh).")
    arguments = form.arguments()
    roles = dict(zip(("test", "trial"), range(len(arguments)), strict=False))
    return _Describer(form.mesh, form.integrals, (), arguments, is_data), roles


def describe_expressions(mesh: Mesh, scalars: Sequence[sympy.Expr]) -> Described:
    scalars = list(map(seen_from_cell, scalars))
    return _Describer(mesh, (), scalars, (), True).finish((), scalars)


class _Describer:
    """Numbers fields, constants and regions in an order that does not depend on their identity."""

    def __init__(
        self,
        mesh: Mesh,
        integrals: Iterable[Integral],
        scalars: Iterable[sympy.Expr],
        arguments: Sequence[Argument],
        is_data: bool,
    ) -> None:
        self._mesh, self._is_data = mesh, is_data
        self._from_cell, self._in_plain_symbols = cache(from_cell), cache(self._made_plain)
        # What each integral has become, by the number of the variant.
        self.described: dict[Integral, dict[int, codegen.Integral]] = defaultdict(dict)
        symbols, fields = self._collect([*map(self._from_cell, integrals), *scalars])
        others = sorted(fields - set(arguments), key=lambda field: field.serial)
        self.fields: list[Field] = [*arguments, *others]
        self._constants: list[ConstantValue | Number] = [*_in_order(symbols, ConstantValue)]
        self._bases = list(dict.fromkeys(b.basis for f in self.fields for b in f.space.blocks))
        self._regions: list[Region] = []

        self._plain: dict[sympy.Symbol, sympy.Symbol] = {
            s: s.plain for s in symbols if isinstance(s, Geometric | FacetFlag)
        }
        self._plain |= {s: codegen.constant_symbol(i) for i, s in enumerate(self._constants)}
        self._named = _in_order(symbols, Named)
        self._plain |= {
            s: codegen.input_symbol(codegen.Kind.NAMED, i) for i, s in enumerate(self._named)
        }
        self._floats = FloatLifter(self._constants)
        by_cell = _in_order(symbols, CellValues)
        self._plain |= {s: codegen.cell_values_symbol(i) for i, s in enumerate(by_cell)}
        self._cell_values = [symbol.values for symbol in by_cell]
        if wrong := [len(array) for array in self._cell_values if len(array) != mesh.num_cells]:
            raise FormError(
                f"An array of {wrong[0]} values stands in an expression, where it needs one for "
                f"each of the {mesh.num_cells} cells. Coefficients go in Function(V).vector."
            )
        # The integrands on facets, apart from and under ds_cell.
        self._on_facets: dict[bool, list[sympy.Expr]] = {False: [], True: []}
        values = {
            s: self._value(self.fields.index(s.field), s)
            for s in symbols
            if isinstance(s, FieldValue)
        }
        sided = [s for s in symbols if isinstance(s, Sided)]
        self._across = self._blocks_across(s.inner for s in sided if s.inner in values)
        for symbol in sided:
            if (inner := symbol.inner) in values:
                number = len(self.fields) + list(self._across).index(self._block_of(inner))
                values[symbol] = self._value(number, inner)
            elif inner in by_cell:
                kind = codegen.Kind.VALUES_ACROSS
                self._plain[symbol] = codegen.input_symbol(kind, by_cell.index(inner))
            else:
                self._plain[symbol] = codegen.ACROSS[self._plain.get(inner, inner)]
        self._plain |= {symbol: value.symbol for symbol, value in values.items()}
        self._values = tuple(
            sorted({*values.values()}, key=lambda v: (v.field, v.slot, v.derivative))
        )
        if sided and mesh.part.is_split:
            self._check_ghosts_suffice(bool(arguments) and not is_data)

        beyond = [s for s in symbols if self._plain.get(s, s) in codegen.COORDINATES[mesh.dim :]]
        if beyond or any(axis >= mesh.dim for value in self._values for axis in value.derivative):
            raise FormError("The symbol z has no value on a 2D mesh. Use x and y only.")

    def _collect(self, scalars: Iterable[sympy.Expr]) -> tuple[set[sympy.Symbol], set[Field]]:
        """Return all symbols and fields, including those inside local problems."""
        symbols: set[sympy.Symbol] = set()
        fields: set[Field] = set()
        pending = list(scalars)
        while pending:
            for symbol in pending.pop().free_symbols - symbols:
                symbols.add(symbol)
                if isinstance(symbol, Named):
                    pending.append(symbol.definition)
                elif isinstance(symbol, Sided):
                    pending.append(symbol.inner)
                elif isinstance(symbol, FieldValue) and (field := symbol.field) not in fields:
                    fields.add(field)
                    if isinstance(field, LocalSolution):
                        fields |= {field.test, field.trial}
                        pending += map(self._from_cell, field.lhs + field.rhs)
        return symbols, fields

    def _value(self, field: int, symbol: FieldValue) -> codegen.Value:
        name = f"field{field}_{symbol.slot}_" + "".join("xyz"[axis] for axis in symbol.axes)
        return codegen.Value(sympy.Symbol(name, real=True), field, symbol.slot, symbol.axes)

    def _block_of(self, symbol: FieldValue) -> tuple[int, int]:
        blocks = symbol.field.space.blocks
        block = next(i for i, block in enumerate(blocks) if symbol.slot in block.slots)
        return self.fields.index(symbol.field), block

    def _blocks_across(self, symbols: Iterable[FieldValue]) -> dict[tuple[int, int], int]:
        """Return the column of each (field, block) that holds one of the symbols."""
        columns, taken = {}, Counter[Argument]()
        for field, block in sorted(set(map(self._block_of, symbols))):
            columns[field, block] = 0
            if argument := self.fields[field].argument:
                columns[field, block] = len(argument.space.blocks) + taken[argument]
                taken[argument] += 1
        return columns

    def _check_ghosts_suffice(self, needs_ghosts: bool) -> None:
        """Refuse a divided mesh if values from a ghost cell's missing neighbours are needed."""
        problems = (f.lhs + f.rhs for f in self.fields if isinstance(f, LocalSolution))
        symbols = (s for p in problems for i in p for s in terminals_of(from_cell(i)))
        if needs_ghosts or any(isinstance(symbol, Sided) for symbol in symbols):
            self._mesh.part.require_whole(
                "A neighbour's value in a local_solve, or beside a trial or test function,"
            )

    def finish(
        self,
        integrals: Sequence[Integral],
        scalars: Iterable[sympy.Expr],
        connections: Connections | None = None,
        **roles: Any,
    ) -> Described:
        local = [i for f in self.fields if isinstance(f, LocalSolution) for i in f.lhs + f.rhs]
        across = [self.fields[field].space.blocks[block].basis for field, block in self._across]
        self._variants, variant_of = find_variants(
            self._mesh,
            self._bases,
            [basis for basis in across if not basis.on_facets],
            [integral.measure for integral in (*integrals, *local)],
            connections or self._mesh,
        )
        descriptions = [
            codegen.Description(
                integrals=self._integrals(integrals, index),
                expressions=tuple(self._in_plain_symbols(s, is_curved) for s in scalars),
                definitions=tuple(
                    (self._plain[s], self._in_plain_symbols(s.definition, is_curved))
                    for s in self._named
                ),
                fields=self._all_fields(index),
                dim=self._mesh.dim,
                values=self._values,
                is_curved=is_curved,
                **roles,
            )
            for index, (is_curved, *_) in enumerate(self._variants)
        ]
        values = [constant.value for constant in self._constants]
        self._on_facets[False] += descriptions[0].expressions
        at_point, in_limit = (
            selectors_in(list(dict.fromkeys(self._on_facets[k])), self._mesh, values)
            for k in (False, True)
        )
        return Described(
            [replace(d, selectors=at_point | in_limit, limits=in_limit) for d in descriptions],
            self._variants,
            variant_of,
            self._mesh,
            self.fields,
            self._bases,
            self._constants,
            self._cell_values,
            self._regions,
        )

    def _made_plain(self, scalar: sympy.Expr, is_curved: bool) -> sympy.Expr:
        scalar = self._floats.lift(scalar.xreplace(self._plain))
        return (
            scalar.xreplace(_ON_FLAT_FACETS) if self._mesh.is_curved and not is_curved else scalar
        )

    def _integrals(self, integrals: Iterable[Integral], index: int) -> tuple[codegen.Integral, ...]:
        described, is_curved = [], self._variants[index].is_curved
        for integral in integrals:
            measure, is_at_point = integral.measure, integral.measure.point is not None
            needs_two_cells = is_at_point and has_minus_side(integral.integrand)
            region = Region(
                measure.kind, measure.where, measure.cells, measure.point, needs_two_cells
            )
            number = None
            if region not in (Region("dx", None), Region("ds_cell", None)):
                if region not in self._regions:
                    self._regions.append(region)
                number = self._regions.index(region)
            if (plain := self._in_plain_symbols(self._from_cell(integral), is_curved)) != 0:
                if on_boundary := measure.kind != "dx":
                    self._on_facets[measure.kind == "ds_cell" and not self._is_data].append(plain)
                degree = self._variants[index].degree_of(measure)
                described.append(codegen.Integral(plain, on_boundary, degree, number, is_at_point))
                self.described[integral][index] = described[-1]
        return tuple(described)

    def _all_fields(self, index: int) -> tuple[codegen.Field, ...]:
        fields = [self._field(field, index) for field in self.fields]
        for (field, block), column in self._across.items():
            own = fields[field].blocks[block]
            basis = replace(own.basis, on_facets=True, is_across=not own.basis.on_facets)
            if basis.is_across:
                serving = self._variants[index].across[self._bases[basis.index]]
                basis = replace(basis, family=serving.family)
            across = codegen.Across(field, block, column)
            fields.append(
                codegen.Field((replace(own, basis=basis),), fields[field].argument, None, across)
            )
        return tuple(fields)

    def _field(self, field: Field, index: int) -> codegen.Field:
        number, blocks = self.fields.index, []
        for basis, slots, _, _ in field.space.blocks:
            family, place = self._variants[index].bases[basis].family, self._bases.index(basis)
            blocks.append(codegen.Block(codegen.Basis(place, family, basis.on_facets), slots))
        problem = None
        if isinstance(field, LocalSolution):
            sides = (self._integrals(side, index) for side in (field.lhs, field.rhs))
            problem = codegen.LocalProblem(number(field.test), number(field.trial), *sides)
        argument = None if field.argument is None else number(field.argument)
        return codegen.Field(tuple(blocks), argument, problem)


def _in_order(symbols: set[sympy.Symbol], kind: type[sympy.Symbol]) -> list[sympy.Symbol]:
    return sorted((s for s in symbols if isinstance(s, kind)), key=lambda s: s.order)


def from_cell(integral: Integral) -> sympy.Expr:
    """Return the integrand as a cell sees it. Under dS, that cell is always the facet's "+"."""
    is_plus = sympy.S.One if integral.measure.kind == "dS" else IS_PLUS
    return seen_from_cell(integral.integrand, is_plus)
