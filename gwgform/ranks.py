"""The processes of an MPI run. Until `use_mpi` is called there is one, and nothing is sent."""

from __future__ import annotations

import atexit
import os
import sys
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from gwgform.errors import GwgError

Result = TypeVar("Result")


class Ranks:
    """Every exchange begins with `together`, so a rank that failed or left holds up no other."""

    comm: Any = None
    rank, size = 0, 1

    def together(self, job: Callable[[], Result]) -> Result:
        """Run the job on each rank. If it fails on any, all raise the first error."""
        if self.size == 1:
            return job()
        try:
            result, failure = job(), None
        except Exception as error:
            failure = error
        for rank, theirs in enumerate(self.comm.allgather(failure)):
            if theirs is not None:
                raise failure if rank == self.rank and failure else theirs
        return result

    def sum(self, value: Any) -> Any:
        """The sum over the ranks. An array of floats is summed in place."""
        if self.size == 1:
            return value
        self.together(lambda: None)
        if not isinstance(value, np.ndarray):
            return self.comm.allreduce(value)
        self.comm.Allreduce(import_module("mpi4py.MPI").IN_PLACE, value)
        return value

    def from_first(self, job: Callable[[], Any]) -> Any:
        """The result of a job that only rank 0 runs."""
        result = self.together(job if self.rank == 0 else lambda: None)
        return result if self.size == 1 else self.comm.bcast(result)


ranks = Ranks()


def use_mpi() -> int:
    """Share all assembly and solving among the ranks of `mpiexec`, and return this one's number.

    Call it first. Every rank must then run the same script. Each rank uses one thread, unless
    GWGFORM_NUM_THREADS says otherwise.
    """
    if ranks.comm is None:
        try:
            comm = import_module("mpi4py.MPI").COMM_WORLD
            import_module("pymetis")
            import_module("petsc4py").init(sys.argv, comm=comm)
        except (ImportError, RuntimeError) as error:
            raise GwgError(
                "Distributed runs need MPI, mpi4py, petsc4py and pymetis: pip install "
                f"'gwgform[mpi]', or see docs/distributed.md ({error})."
            ) from error
        ranks.comm, ranks.rank, ranks.size = comm, comm.rank, comm.size
        if comm.size > 1:
            os.environ.setdefault("GWGFORM_NUM_THREADS", "1")
            sys.excepthook = _end_all_ranks
            atexit.register(
                comm.allgather,
                GwgError(f"Rank {comm.rank} has ended, but the others have work left."),
            )
    return ranks.rank


def _end_all_ranks(*failure: Any) -> None:
    sys.__excepthook__(*failure)
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(1)  # an abort drops the output that mpiexec has not yet passed on
    ranks.comm.Abort(1)
