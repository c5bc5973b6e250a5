"""Known values, as users give them for loads, conditions and projections."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwgform.algebra.expression import Expression, as_expression, by_cell
from gwgform.algebra.named import opened
from gwgform.errors import FormError
from gwgform.language.linearity import arguments_of


def as_data(value: Any, shape: tuple[int, ...], on_facets: bool, user: str) -> Expression:
    """Known values of the given shape. A plain 0 fits any, and a weak function gives its part.

    An array with one more axis has a row for each cell.
    """
    is_by_cell = isinstance(value, np.ndarray) and value.ndim > 0 and value.shape[1:] == shape
    data = by_cell(value) if is_by_cell else as_expression(value).map(opened).part(on_facets)
    if data.is_plain_zero:
        return as_expression(np.zeros(shape, int).tolist())
    if data.shape != shape:
        raise FormError(f"{user} needs values of shape {shape}, not {data.summary()}.")
    if any(arguments_of(entry) for entry in data.entries.flat):
        raise FormError(
            f"{user} needs known values, but {data.summary()} has a trial or test function."
        )
    return data
