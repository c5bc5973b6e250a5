"""What periodic conditions do to unknowns: some are tied to others, and cease to be free."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from gwgform.algebra.expression import shorten
from gwgform.arrays import Array
from gwgform.assembly.elimination import times
from gwgform.assembly.neighbours import nonzero_entries, sparse_matrix
from gwgform.assembly.periodic import PeriodicBC
from gwgform.errors import FormError, warn
from gwgform.spaces.spaces import Space


def tie_unknowns(
    space: Space, conditions: Sequence[PeriodicBC], fixed: Array, values: Array, rotated: Array
) -> tuple[scipy.sparse.csr_matrix, Array]:
    """The matrix N, and True for each tied unknown: that is its row of N times u, plus its value.

    `fixed` and `values` come from the Dirichlet conditions, and the jumps are added to `values`.
    The second facet of a pair is tied to the first, unless it is fixed itself.
    """
    is_given, (is_used, is_tied) = fixed & space.active, np.zeros((2, space.size), bool)
    entries = []
    for condition in conditions:
        starts = space.first_on_facets + condition.pairs * space.widths[True]
        all_jumps = condition.jump.moments()
        for columns, maps in condition.maps:
            first, second = starts[:, :, None] + condition.first_column(space) + columns
            if is_used[[first, second]].any() or np.isin(condition.pairs, rotated).any():
                raise FormError(
                    f"The facets of {shorten(condition)} also have another periodic condition, or "
                    "one with a direction. Give each facet only one of these."
                )
            is_used[[first, second]], jumps = True, all_jumps[:, columns]
            holds_first, holds_second = is_given[first].any(axis=1), is_given[second].any(axis=1)
            if (both := holds_first & holds_second).any():
                wanted = times(maps, values[first]) + jumps
                _report_overlap(condition, values[second][both], wanted[both])
            inverses = maps.swapaxes(1, 2)
            for some, tied, free, matrices, offsets in (
                (~holds_second, second, first, maps, jumps),
                (holds_second & ~holds_first, first, second, inverses, -times(inverses, jumps)),
            ):
                is_tied[tied[some]], values[tied[some]] = True, offsets[some]
                entries.append(
                    nonzero_entries(matrices[some], tied[some, :, None], free[some, None])
                )
    return sparse_matrix([entries], (space.size, space.size)), is_tied & space.active


def _report_overlap(condition: PeriodicBC, given: Array, wanted: Array) -> None:
    fault = f"Dirichlet conditions hold {len(given)} pairs of the facets of {shorten(condition)}"
    cure = "Name the other groups in DirichletBC, which by default takes the whole boundary."
    if np.abs(given - wanted).max() > 1e-6 * max(np.abs(given).max(), np.abs(wanted).max()):
        raise FormError(f"{fault}, and contradict it. {cure}")
    warn(f"{fault}, so it adds nothing there. {cure}")
