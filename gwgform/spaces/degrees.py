"""Arrays with a degree for each cell: their checks, and the degrees that they give to facets."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.mesh.mesh import Mesh

# A higher degree is taken for a mistake, and refused before it costs time and memory.
HIGHEST_DEGREE = 30


def checked_degrees(given: ArrayLike) -> Array:
    """Return a copy that cannot be changed, or raise a `FormError` that names the fault."""
    wanted = "An array of degrees has one integer for each cell"
    try:
        degrees = np.asarray(given)
    except ValueError:
        raise FormError(f"{wanted}, not lists of them.") from None
    if degrees.ndim != 1 or not len(degrees):
        raise FormError(f"{wanted}, not the shape {degrees.shape}.")
    is_listed = isinstance(given, list | tuple)
    if degrees.dtype == bool or (is_listed and {bool, np.bool_} & set(map(type, given))):  # type: ignore[arg-type]
        raise FormError(f"{wanted}, not booleans. Write np.where(marked, 3, 1), for example.")
    if degrees.dtype.kind not in "iu":
        cure = " Round them, and convert them with .astype(int)." * (degrees.dtype.kind == "f")
        raise FormError(f"{wanted}, not values of type {degrees.dtype}.{cure}")
    if len(outside := np.flatnonzero((degrees < 0) | (degrees > HIGHEST_DEGREE))):
        raise FormError(
            f"An array of degrees has whole numbers from 0 to {HIGHEST_DEGREE}, but that of cell "
            f"{outside[0]} is {degrees[outside[0]]}."
        )
    return np.frombuffer(degrees.astype(np.int64).tobytes(), np.int64)


def on_entities(degrees: Array, mesh: Mesh, on_facets: bool) -> Array:
    """Return the degree of each cell, or for each facet the larger of its cells' degrees.

    On a split mesh a ghost takes its owner's degree, since one of a facet's cells may be missing.
    """
    part = mesh.part
    for count, expected in part.collect((len(degrees), mesh.num_cells)):
        if count != expected:
            raise FormError(
                f"The array of degrees has length {count}, but it needs one entry for each of the "
                f"{expected} cells, also in a space on facets. To carry degrees through refine, "
                "put them into mesh.cell_data."
            )
    degrees = degrees.copy()
    if part.is_split:
        part.complete(degrees, "cells")
    if on_facets:
        degrees = np.where(mesh.facet_cells >= 0, degrees[mesh.facet_cells], 0).max(axis=0)
        if part.is_split:
            part.complete(degrees, "facets")
    return degrees


def highest_around(mesh: Mesh, of_sides: Array) -> Array:
    """Return the highest degree (rows, cells) among the sides of each cell, given (rows, sides)."""
    return np.array([mesh.cell_facets.reduce(np.maximum, row) for row in of_sides])


def kinds_of_columns(table: Array) -> tuple[Array, Array]:
    """Sort the columns of a table of small natural numbers into kinds of equal ones.

    Returns:
        The index of one column of each kind, and the kind of each column.
    """
    kinds = np.zeros(table.shape[1], int)
    for row in table:
        codes = kinds * (int(row.max()) + 1) + row
        kinds = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    examples = np.zeros(kinds.max() + 1, int)
    examples[kinds] = np.arange(len(kinds))
    return examples, kinds
