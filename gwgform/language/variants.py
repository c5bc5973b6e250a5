"""Sort the cells by the kernel that they need: curved or straight, and of which degrees.

All sides of a cell are computed at the highest degree among them, with zeros for the functions that
a side lacks; and so are its neighbours. That keeps the number of kernels small.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gwgform.arrays import Array
from gwgform.language.forms import Measure
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.basis import Basis
from gwgform.spaces.degrees import highest_around, kinds_of_columns
from gwgform.spaces.varying_basis import VaryingBasis

# It stands for None among the bytes of `Measure.cell_degrees`.
NO_DEGREE = 255


class Connections(Protocol):
    """It tells which cell lies across each side. A mesh does, and so do periodic seams."""

    @property
    def cells_across(self) -> Array: ...


class Variant(NamedTuple):
    """What the cells of one kernel have in common.

    Attributes:
        bases: for each basis of the form, the one that has its functions in these cells.
        across: the same in their neighbours, for the bases on cells that are taken from there.
        cell: one of these cells, or None if no degree varies or the variant is only a stand-in.
    """

    is_curved: bool
    bases: dict[Basis, Basis]
    across: dict[Basis, Basis]
    cell: int | None = None

    def degree_of(self, measure: Measure) -> int | None:
        """Return the degree of quadrature that the measure prescribes here, if any."""
        if measure.cell_degrees and self.cell is not None:
            degree = measure.cell_degrees[self.cell]
            return None if degree == NO_DEGREE else degree
        if self.is_curved and measure.curved_degree is not None:
            return measure.curved_degree
        return measure.degree


def find_variants(
    mesh: Mesh,
    bases: Sequence[Basis],
    across: Sequence[Basis],
    measures: Iterable[Measure],
    connections: Connections,
) -> tuple[list[Variant], Array]:
    """Return the variants, and the number of each cell's.

    The first is always that of a straight cell with the highest degrees. It may serve no cell, but
    it has all terms of the form, and is the same in all processes.
    """

    def widest(is_curved: bool) -> Variant:
        own, others = ({b: b.serving(is_curved) for b in some} for some in (bases, across))
        return Variant(is_curved, own, others)

    sides = mesh.cell_facets.values
    own: dict[Basis, Array] = {
        b: highest_around(mesh, b.degrees[:, sides]) if b.on_facets else b.degrees
        for b in bases
        if isinstance(b, VaryingBasis)
    }
    prescribed = dict.fromkeys(measure.cell_degrees for measure in measures)
    rules = [np.frombuffer(degrees, np.uint8) for degrees in prescribed if degrees]
    if not own and not rules:
        return [widest(False), *[widest(True)] * mesh.is_curved], mesh.cells.is_curved
    others = {
        b: highest_around(mesh, own[b][:, connections.cells_across]) for b in across if b in own
    }

    def serving(
        some: Sequence[Basis], degrees: dict[Basis, Array], cell: int
    ) -> dict[Basis, Basis]:
        is_curved = bool(mesh.cells.is_curved[cell])
        return {
            b: b.serving(is_curved, tuple(degrees[b][:, cell].tolist()) if b in degrees else ())
            for b in some
        }

    table = np.vstack([mesh.cells.is_curved, *own.values(), *others.values(), *rules])
    examples, kinds = kinds_of_columns(table)
    variants = [
        Variant(
            bool(table[0, cell]), serving(bases, own, cell), serving(across, others, cell), cell
        )
        for cell in examples.tolist()
    ]
    return [widest(False), *variants], 1 + kinds
