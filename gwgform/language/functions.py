"""Trial, test and known functions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.language.fields import Argument, Field, KnownField
from gwgform.spaces.spaces import Leaf, MixedSpace, Space, WeakSpace, require_space


class FieldExpression(Expression):
    """The part of a field that lies in `space`, from slot `first` on.

    On a `WeakSpace` it has `.interior` and `.facet`, and by itself stands for the interior part.
    On a `MixedSpace` it is no expression, but its parts from `split()` are.
    """

    def __init__(
        self, field: Field, space: Space, first: int = 0, label: str | None = None
    ) -> None:
        self.field, self.space, self.first = field, space, first
        self._label = field.name if label is None else label
        self.sources = frozenset({field, field.argument} - {None})
        if not isinstance(space, MixedSpace):
            self.entries = field.values(first, space, self._label)

    def __getattr__(self, name: str) -> Any:
        if name == "entries":
            raise FormError(
                "A function on a MixedSpace cannot stand in an expression. Take its parts with "
                "split(w), TrialFunctions(W) or TestFunctions(W)."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<{self._label} on {self.space!r}>"

    def __iter__(self) -> Iterator[Expression]:
        return iter(self.split()) if isinstance(self.space, MixedSpace) else super().__iter__()

    @property
    def interior(self) -> Any:
        """v_0."""
        return self._leaf(False, "interior")

    @property
    def facet(self) -> Any:
        """v_b."""
        return self._leaf(True, "facet")

    def sub(self, index: int) -> Any:
        """A part of a function on a `MixedSpace`, or a component of a vector."""
        if not isinstance(self.space, MixedSpace):
            return self[index]
        return self._part(self.space.sub(index), f".sub({index})")

    def split(self) -> tuple[Any, ...]:
        """The parts of a function on a `MixedSpace`; of any other, the function alone."""
        if not isinstance(self.space, MixedSpace):
            return (self,)
        return tuple(self.sub(index) for index in range(len(self.space.members)))

    def _leaf(self, on_facets: bool, name: str) -> Any:
        if isinstance(self.space, WeakSpace):
            return self._part(getattr(self.space, name), f".{name}")
        if isinstance(self.space, Leaf) and self.space.on_facets == on_facets:
            return self
        raise FormError(f"{self!r} has no .{name} part; a function on a WeakSpace has.")

    def _part(self, space: Space, suffix: str) -> Any:
        assert space.parent is not None
        part = object.__new__(type(self))
        first = self.first + space.parent[1]
        FieldExpression.__init__(part, self.field, space, first, self._label + suffix)
        return part


class Function(FieldExpression):
    """A known function on a space, zero at first. Its parts share its coefficients."""

    field: KnownField

    def __init__(self, space: Space, name: str = "function") -> None:
        super().__init__(KnownField(require_space(space, "Function"), name), space)

    @property
    def subfunctions(self) -> tuple[Function, ...]:
        return self.split()

    @property
    def vector(self) -> Array:
        """A read-only copy of the coefficients, in the order of `assemble`. It can be set."""
        vector = self.stored()[self.space.active]
        vector.flags.writeable = False
        return vector

    @vector.setter
    def vector(self, values: Array) -> None:
        if np.shape(values) != (self.space.num_dofs,):
            raise FormError(f"{self!r} has {self.space.num_dofs} coefficients: {np.shape(values)}.")
        stored = np.zeros(self.space.size)
        stored[self.space.active] = values
        self.store(stored)

    def assign(self, other: Function) -> None:
        """Take over the values of a function on the same space."""
        if not isinstance(other, Function) or other.space != self.space:
            raise FormError(
                f"{self!r} can be assigned only a Function on the same space. "
                "For anything else, assign project(expression, space)."
            )
        self.store(other.stored())

    def copy(self) -> Function:
        """An independent function with the same values."""
        twin = Function(self.space, self.field.name)
        twin.assign(self)
        return twin

    def __deepcopy__(self, memo: Any) -> Function:
        return self.copy()

    def stored(self) -> Array:
        """A copy of the coefficients, with zeros in the places of dropped functions."""
        vector = np.empty(self.space.size)
        for block, own in zip(self.space.blocks, self._views(), strict=True):
            self.space.view(vector, block)[:] = own
        return vector

    def store(self, vector: Array) -> None:
        """The inverse of `stored`."""
        for block, own in zip(self.space.blocks, self._views(), strict=True):
            own[:] = self.space.view(vector, block)

    def _views(self) -> list[Array]:
        whole, slots = self.field.space, range(self.first, self.first + self.space.num_slots)
        return [whole.view(self.field.vector, b) for b in whole.blocks if b.slots[0] in slots]


def TrialFunction(space: Space) -> FieldExpression:
    """The unknown of a bilinear form."""
    return _argument(require_space(space, "TrialFunction"), is_test=False)


def TestFunction(space: Space) -> FieldExpression:
    """The test function of a form."""
    return _argument(require_space(space, "TestFunction"), is_test=True)


def TrialFunctions(space: Space) -> tuple[FieldExpression, ...]:
    """The parts of the trial function on a `MixedSpace`."""
    return TrialFunction(space).split()


def TestFunctions(space: Space) -> tuple[FieldExpression, ...]:
    """The parts of the test function on a `MixedSpace`."""
    return TestFunction(space).split()


def split(function: FieldExpression) -> tuple[Any, ...]:
    """The parts of a function on a `MixedSpace`."""
    return function.split()


for _function in (TestFunction, TestFunctions):
    _function.__dict__["__test__"] = False  # keeps test runners from collecting them


def _argument(space: Space, is_test: bool) -> FieldExpression:
    field = space.mesh.shared.setdefault((space, is_test), Argument(space, is_test, False))
    return FieldExpression(field, space)
