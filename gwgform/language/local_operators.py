"""Problems that are solved on each cell: the primitives from which weak operators are made."""

from __future__ import annotations

from typing import Any

import sympy

from gwgform.algebra.expression import Expression, as_expression, shorten
from gwgform.algebra.spelling import spelled
from gwgform.algebra.tensors import inner
from gwgform.errors import FormError
from gwgform.language.fields import Argument, LocalSolution
from gwgform.language.forms import Equation, Form, ds_cell, dx, sides_of
from gwgform.language.functions import FieldExpression
from gwgform.language.linearity import arities, part_with, part_without
from gwgform.spaces.spaces import Leaf, MixedSpace, Space, require_space


def LocalFunctions(space: Space) -> tuple[FieldExpression, FieldExpression]:
    """A fresh (trial, test) pair for `local_solve`. On a `MixedSpace`, each unpacks into parts."""
    require_space(space, "LocalFunctions")
    trial, test = (Argument(space, is_test, is_local=True) for is_test in (False, True))
    return FieldExpression(trial, space), FieldExpression(test, space)


@spelled
def local_solve(equation: Equation) -> Any:
    """The w with lhs(w, psi) = rhs(psi) for all psi, on each cell by itself.

    `lhs` is bilinear in a pair from `LocalFunctions`. The result is an expression, linear in
    whatever trial, test or known function `rhs` holds; on a `MixedSpace`, a tuple of them.
    """
    lhs, rhs = sides_of(equation, "local_solve")
    pair = lhs.arguments()
    if len(pair) != 2 or not all(a.is_local for a in pair) or pair[0].space != pair[1].space:
        raise FormError(
            "The left side of local_solve must be bilinear in one pair from LocalFunctions, and "
            f"hold no other trial or test function; it holds {list(pair)}."
        )
    test, trial = pair
    whole = lhs + rhs  # checks that both are on one mesh
    if any(integral.measure.kind == "dS" for integral in whole.integrals):
        raise FormError(
            "dS takes each facet from one side only. In local_solve, use ds_cell, and neighbour "
            "for the values across a facet."
        )

    outer = _outer_arguments(rhs, test, trial)
    loads: dict[Argument | None, Form] = {
        argument: rhs.map(lambda scalar, argument=argument: part_with(scalar, argument))
        for argument in outer
    }
    loads[None] = rhs.map(lambda scalar: part_without(scalar, set(outer)))
    needed = [a for a, load in loads.items() if any(i.integrand != 0 for i in load.integrals)]
    fields = [
        LocalSolution(test, trial, lhs.integrals, loads[a].integrals, a, whole.sources)
        for a in needed or [None]
    ]
    inherited = frozenset(s for s in rhs.sources if isinstance(s, Argument) and s is not test)
    return _sum([FieldExpression(field, trial.space) for field in fields], inherited)


@spelled
def local_project(expression: Any, space: Space) -> Expression:
    """The L2 projection onto a `CellSpace` on each cell, or a `FacetSpace` on each facet."""
    if not isinstance(require_space(space, "local_project"), Leaf):
        raise FormError(
            f"local_project needs a CellSpace or a FacetSpace, such as V.interior or V.facet, "
            f"not {space!r}."
        )
    expression = as_expression(expression)
    if expression.shape != space.shape:
        raise FormError(f"The shapes do not match: {expression.summary()} and {space!r}.")
    trial, test = LocalFunctions(space)
    measure = ds_cell if space.leaves[0].on_facets else dx
    return local_solve(inner(trial, test) * measure == inner(expression, test) * measure)


def _outer_arguments(rhs: Form, test: Argument, trial: Argument) -> list[Argument]:
    found: set[Argument] = set()
    for integral in rhs.integrals:
        for arity, term in arities(integral.integrand).items():
            if term != sympy.S.Zero and (test not in arity or trial in arity or len(arity) > 2):
                raise FormError(
                    f"The term {shorten(term)} on the right of local_solve must be linear in the "
                    "local test function of the left side, and in one other trial or test "
                    "function at most, which is not the local trial function."
                )
            found |= arity
    return sorted(found - {test}, key=lambda argument: argument.serial)


def _sum(parts: list[FieldExpression], inherited: frozenset[Argument]) -> Any:
    if isinstance(parts[0].space, MixedSpace):
        members = zip(*(part.split() for part in parts), strict=True)
        return tuple(_sum(list(member), inherited) for member in members)
    if len(parts) == 1:
        parts[0].sources |= inherited
        return parts[0]
    return sum(parts[1:], start=as_expression(parts[0]))
