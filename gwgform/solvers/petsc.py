"""Hand a system that is spread over ranks to PETSc."""

from __future__ import annotations

from itertools import count
from typing import Any, cast

import numpy as np
import scipy.sparse

from gwgform.arrays import Array
from gwgform.assembly.constraints import BorderedSystem
from gwgform.errors import SolverError
from gwgform.memory import return_freed_memory
from gwgform.solvers.choice import SolverOptions
from gwgform.solvers.coarse_space import CoarseSpace, is_free_to_move, motion_grams
from gwgform.solvers.direct import ZeroPivot
from gwgform.solvers.iterative import NotConverged
from gwgform.solvers.two_level import COARSE_SHIFT

# The serial solver's two levels, from PETSc's own parts, with GAMG for the coarse one.
_TWO_LEVELS = {
    "pc_type": "mg",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "vpbjacobi",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
}
_serials = count()


class PetscSolver:
    """PETSc holds the matrix and solves. A rank gives its rows of a load, and gets u."""

    def __init__(self, system: BorderedSystem, options: SolverOptions) -> None:
        from petsc4py import PETSc

        condensed, self._options, self.iterations = system.condensed, options, 0
        if (
            condensed.space.mesh.part.anywhere(system.row_kinds().any())
            or options.solver == "direct"
        ):
            raise SolverError(
                "Under MPI the solver is PETSc's, chosen by petsc_options, and all cell unknowns "
                "must be eliminated, without constraints. Run this problem without use_mpi."
            )
        self._layout = layout = condensed.distribution
        self._part = condensed.space.mesh.part
        self._ranks = cast(Any, self._part.team)
        PETSc.garbage_cleanup(self._ranks.comm)  # only this frees the matrices of earlier solvers
        self.matrix = self._petsc_matrix(system.take_matrix(), layout.rows.size)
        self.matrix.setVariableBlockSizes(layout.block_sizes().astype(PETSc.IntType))
        coarse = condensed.kept_for_pattern("coarse space", lambda: CoarseSpace(condensed))
        modes = coarse.prolongation @ coarse.modes
        forces = np.transpose([self._times(mode) for mode in modes.T])
        diagonal = self.matrix.getDiagonal().array.copy()
        if is_free_to_move(
            self._ranks.sum(motion_grams(condensed, modes, forces, diagonal).copy())
        ):
            raise ZeroPivot
        self._give_modes(self.matrix, modes)
        self.scale = np.sqrt(np.abs(layout.with_ghosts(diagonal)))

        self._ksp = ksp = PETSc.KSP().create(self._ranks.comm)
        ksp.setOperators(self.matrix)
        ksp.setOptionsPrefix(prefix := f"gwgform{next(_serials)}_")
        database = PETSc.Options()
        given = {n: v for n, v in database.getAll().items() if n.startswith(("ksp_", "pc_", "mg_"))}
        given |= {name.lstrip("-"): value for name, value in options.petsc_options.items()}
        settings = {
            "ksp_type": "cg" if condensed.is_symmetric or self._is_symmetric() else "gmres",
            "ksp_rtol": options.tolerance,
            "ksp_atol": 0,
            "ksp_max_it": options.max_iterations,
            **(_TWO_LEVELS if given.get("pc_type", "mg") == "mg" else {}),
            **given,
        }
        for name, value in settings.items():
            database[prefix + name] = value
        try:
            if settings["pc_type"] == "mg":
                self._set_levels(coarse)
            ksp.setFromOptions()
            ksp.setUp()
            self._tolerance = ksp.rtol
        except PETSc.Error as error:
            raise SolverError(f"PETSc refused its options or the matrix: {error}") from error

    def solve(self, load: Array, tolerance: float | None = None) -> Array:
        self._ksp.rtol = tolerance or self._tolerance
        solution, vector = self.matrix.createVecs()
        vector.array[:] = load
        self._ksp.solve(vector, solution)
        self.iterations, tolerance = self._ksp.getIterationNumber(), self._ksp.rtol
        residual, size = (vector - self.matrix * solution).norm(), vector.norm()
        reference = size + (self.matrix.getDiagonal() * solution).norm()
        if (reason := self._ksp.getConvergedReason()) < 0 or not residual <= max(
            1e3 * tolerance, 1e-12
        ) * reference:
            stopped = f"PETSc stopped with reason {reason} after {self.iterations} iterations"
            raise NotConverged(stopped, residual / size, tolerance)
        return self._layout.with_ghosts(solution.array)

    def _times(self, values: Array) -> Array:
        vector = self.matrix.createVecRight()
        vector.array[:] = values
        return (self.matrix * vector).array.copy()

    def _is_symmetric(self) -> bool:
        probe, mirrored = self.matrix.createVecs()
        probe.setRandom()
        image = self.matrix * probe
        self.matrix.multTranspose(probe, mirrored)
        return (image - mirrored).norm() <= 1e-13 * image.norm()

    def _set_levels(self, coarse: CoarseSpace) -> None:
        counts = np.zeros(len(self._part.own("vertices")), np.int64)
        counts[coarse.vertices] = coarse.width
        starts, size = self._part.consecutive(counts, "vertices")
        columns = np.add.outer(starts[coarse.vertices], np.arange(coarse.width)).ravel()
        own = np.flatnonzero(np.repeat(self._part.own("vertices")[coarse.vertices], coarse.width))
        local = coarse.prolongation
        rows = scipy.sparse.csr_matrix(
            (local.data.copy(), columns[local.indices], local.indptr), (local.shape[0], size)
        )
        up = self._petsc_matrix(rows, len(own), coarse.width)
        product = self.matrix.ptap(up)
        matrix = product.copy()
        product.destroy()  # on several ranks it keeps its intermediate products
        return_freed_memory()
        diagonal = matrix.getDiagonal()
        largest = diagonal.max()[1] or 1
        diagonal.array[:] = np.where(
            diagonal.array > 0, (1 + COARSE_SHIFT) * diagonal.array, largest
        )
        matrix.setOption(matrix.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.setDiagonal(diagonal)
        self._give_modes(matrix, coarse.modes[own])
        pc = self._ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, up)
        pc.getMGCoarseSolve().setOperators(matrix)

    def _petsc_matrix(
        self, rows: scipy.sparse.csr_matrix, own_columns: int, column_block: int = 1
    ) -> Any:
        from petsc4py import PETSc

        rows.sort_indices()
        sizes = ((rows.shape[0], None), (own_columns, rows.shape[1]))
        arrays = (
            rows.indptr.astype(PETSc.IntType),
            rows.indices.astype(PETSc.IntType, copy=False),
            rows.data,
        )
        return PETSc.Mat().createAIJ(
            sizes, bsize=(1, column_block), csr=arrays, comm=self._ranks.comm
        )

    def _give_modes(self, matrix: Any, modes: Array) -> None:
        """Set the near null space, which PETSc wants orthonormal."""
        from petsc4py import PETSc

        sizes, axes = np.linalg.eigh(self._ranks.sum(modes.T @ modes))
        exists = sizes > 1e-10 * sizes[-1]
        vectors = []
        for column in (modes @ axes[:, exists] / np.sqrt(sizes[exists])).T:
            vectors.append(matrix.createVecRight())
            vectors[-1].array[:] = column
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=self._ranks.comm))
