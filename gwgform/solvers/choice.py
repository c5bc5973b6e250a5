"""Which solver a system gets."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from gwgform.errors import SolverError
from gwgform.mesh.geometry.quality import slenderness
from gwgform.solvers.costs import direct_in_iterations
from gwgform.spaces.spaces import Space

SOLVERS = ("auto", "direct", "iterative")
# The time of ten digits in iterations, for an ordinary problem and for one with pressures.
ORDINARY, WITH_PRESSURES = 50, 130
# Beyond this slenderness of the cells, iterations grow in proportion to it.
_STOUT = 5


@dataclass(frozen=True)
class SolverOptions:
    """See `LinearProblem`."""

    solver: str = "auto"
    tolerance: float = 1e-10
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


class Attempt(NamedTuple):
    """A solver. An iterative one gives up beyond a `budget` of iterations."""

    is_direct: bool
    budget: float = np.inf


def attempts(options: SolverOptions, space: Space) -> list[Attempt]:
    """What to try, in order."""
    if space.mesh.part.team.is_distributed:
        if options.solver == "direct":
            raise SolverError(
                "In a distributed run the solver is iterative, or PETSc's as chosen by "
                "petsc_options. For solver='direct', run in one process."
            )
        return [Attempt(False)]
    if options.solver != "auto":
        return [Attempt(options.solver == "direct")]
    last_resorts = [Attempt(True), Attempt(False)]
    budget = direct_in_iterations(space)
    thinness = np.quantile(slenderness(space.mesh), 0.8) / _STOUT if budget else 1
    is_worth_trying = budget > ORDINARY * options.loads * max(thinness, 1)
    return [Attempt(False, budget), *last_resorts] if is_worth_trying else last_resorts
