"""Constants: numbers that kernels take as arguments, so that changing them compiles nothing."""

from __future__ import annotations

from itertools import count
from typing import Any

import numpy as np

from gwgform.algebra.expression import Expression, shorten
from gwgform.algebra.terminals import Terminal
from gwgform.arrays import Array
from gwgform.errors import FormError

_serials = count()


class ConstantValue(Terminal):
    """One entry of a constant."""

    constant: Constant
    index: tuple[int, ...]

    @property
    def value(self) -> float:
        return self.constant.value[self.index]

    @property
    def order(self) -> tuple[Any, ...]:
        return self._key


class Constant(Expression):
    """A number, vector or tensor that is the same everywhere, and can be given a new value."""

    def __init__(self, value: Any, name: str = "constant") -> None:
        self.value = _numbers(value)
        serial = next(_serials)
        entries = np.empty(self.value.shape, dtype=object)
        for index in np.ndindex(entries.shape):
            label = name + (str(list(index)) if index else "")
            entries[index] = ConstantValue.create(
                label, (serial, index), constant=self, index=index
            )
        super().__init__(entries)

    def assign(self, value: Any) -> None:
        """Change the value, in every form that holds this constant. The shape stays."""
        new = _numbers(value)
        if new.shape != self.shape:
            raise FormError(f"A Constant of shape {self.shape} cannot take a value of {new.shape}.")
        self.value = new

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        return f"Constant({self.value.tolist()})"


def _numbers(value: Any) -> Array:
    try:
        if isinstance(value, str) or value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value.value if isinstance(value, Constant) else value, dtype=float)
    except (TypeError, ValueError) as error:
        raise FormError(
            f"A Constant holds real numbers, not {shorten(value)}. An expression that varies can "
            "stand in a form as it is."
        ) from error
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
