"""Which solver a system gets."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gwgform.assembly.constraints import BorderedSystem
from gwgform.errors import SolverError
from gwgform.solvers.scaled_matrix import ScaledMatrix
from gwgform.solvers.two_level import facet_blocks

SOLVERS = ("auto", "direct", "iterative")
# From these numbers of unknowns on, by dimension, iterating is faster for a compressible material.
_LARGE = {2: 1_500_000, 3: 60_000}
# The ratio of the stiffest to the softest function of a facet, in such a material.
_ORDINARY_CONTRAST = 30


@dataclass(frozen=True)
class SolverOptions:
    """See `LinearProblem`."""

    solver: str = "auto"
    tolerance: float = 1e-11
    max_iterations: int = 2000
    petsc_options: dict[str, Any] = field(default_factory=dict)
    loads: int = 1  # how many are to be solved for; not a user's option

    @staticmethod
    def of(options: dict[str, Any]) -> SolverOptions:
        known = [option.name for option in fields(SolverOptions) if option.name != "loads"]
        if unknown := [name for name in options if name not in known]:
            raise SolverError(
                f"There is no option {unknown[0]!r}. The options are {', '.join(known)} and "
                "constraints, as in solve(a == L, bcs=bcs, solver='iterative', tolerance=1e-8)."
            )
        return SolverOptions(**options)

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise SolverError(f"Unknown solver {self.solver!r}. Choose from {', '.join(SOLVERS)}.")
        if not 0 < self.tolerance < 1 or self.max_iterations < 1:
            raise SolverError(
                "The tolerance must lie between 0 and 1, and max_iterations be positive."
            )


def candidates(options: SolverOptions, matrix: ScaledMatrix, system: BorderedSystem) -> list[str]:
    """The solvers to try, in order."""
    solver = options.solver
    can_iterate = (
        matrix.is_symmetric and not system.row_kinds().any() and (matrix.diagonal > 0).all()
    )
    size, numbering = len(matrix.scale), system.condensed.numbering
    if solver == "iterative" and not can_iterate:
        raise SolverError(
            "The iterative solver needs a symmetric positive definite problem with no constraints, "
            "whose cell unknowns can all be eliminated. Use solver='direct'."
        )
    if size == 0 or not can_iterate:
        return ["direct"]
    if solver != "auto":
        return [solver]
    mesh = numbering.space.mesh
    if size < _LARGE[mesh.dim] * options.loads:
        return ["direct", "iterative"]
    # Iterations grow with the root of the contrast, and the direct solver's time for each unknown
    # with the size.
    stiffnesses = np.linalg.eigvalsh(
        facet_blocks(matrix.stored, numbering, 1 + mesh.num_facets // 500)
    )
    contrast = np.quantile(stiffnesses[:, -1] / np.abs(stiffnesses[:, 0]).clip(1e-300), 0.95)
    pays = contrast <= _ORDINARY_CONTRAST * (size / _LARGE[mesh.dim]) ** (mesh.dim - 1)
    return ["iterative", "direct"] if pays else ["direct", "iterative"]
