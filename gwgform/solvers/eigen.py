"""Eigenvalues of a(u, v) = lambda m(u, v), by Lanczos's method on the shifted inverse.

Only the unknowns that have mass take part in the iteration. One more solve gives the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble_stored_matrix
from gwgform.assembly.regularity import is_symmetric_operator
from gwgform.errors import FormError, SolverError
from gwgform.language.constants import Constant
from gwgform.language.forms import Form, as_form
from gwgform.language.functions import Function
from gwgform.parallel import one_blas_thread
from gwgform.progress import Progress
from gwgform.solvers.choice import SolverOptions
from gwgform.solvers.problem import Conditions, driver_for
from gwgform.solvers.system_solver import Singular

# Up to so many unknowns with mass, the problem is solved densely.
_FEW = 120
# A shift that is an eigenvalue moves by this share of the largest eigenvalue, and when the wanted
# ones are roughly known, by this share of their range.
_FIRST_MOVE, _SECOND_MOVE = 1e-12, 1e-3
_ACCURACY = 1e-10


def eigensolve(
    a: Form,
    m: Form,
    bcs: Conditions = None,
    count: int = 6,
    shift: float = 0,
    *,
    constraints: Sequence[Form] = (),
    **options: Any,
) -> tuple[Array, list[Function]]:
    """The `count` eigenvalues of a(u, v) = lambda m(u, v) nearest to `shift`, and their functions.

    They are in ascending order, and m(u_i, u_j) = delta_ij. Both forms are symmetric, and m is
    never negative. The conditions hold with the value 0. The options are `LinearProblem`'s.
    """
    if not isinstance(count, int | np.integer) or count < 1:
        raise FormError(f"count is a positive whole number, not {count!r}.")
    solver = replace(SolverOptions.of(options), loads=20 + 10 * count)
    with one_blas_thread(), Progress() as progress:
        pencil = _Pencil(as_form(a), as_form(m), bcs, constraints, solver, progress)
        return pencil.nearest(float(shift), int(count))


class _Pencil:
    def __init__(
        self,
        a: Form,
        m: Form,
        bcs: Conditions,
        constraints: Sequence[Form],
        options: SolverOptions,
        progress: Progress,
    ) -> None:
        if len(a.arguments()) != 2 or a.arguments() != m.arguments():
            raise FormError(
                "eigensolve needs two bilinear forms in the same trial and test functions."
            )
        self._shift, self._progress, self._solves = Constant(0), progress, 0
        self._expected_solves = options.loads
        self._driver = driver_for(a - self._shift * m, Form(()), bcs, constraints, options)
        self._constrained = self._driver.constrained_space()
        self._space, mass = self._driver.space, assemble_stored_matrix(m)
        self._massive = np.flatnonzero(np.diff(mass.indptr))
        self._mass = mass[self._massive][:, self._massive]
        self._rng = np.random.default_rng(0)
        diagonal = self._mass.diagonal()
        if not len(diagonal) or diagonal.min() < 0 or not diagonal.any():
            raise FormError("m must be a mass: m(u, u) is never negative, and not always zero.")
        for name, times in (("m", mass.dot), ("a", self._driver.action)):
            if not is_symmetric_operator(times, self._space.size):
                raise FormError(f"eigensolve needs symmetric forms, and {name} is not.")

    def nearest(self, shift: float, count: int) -> tuple[Array, list[Function]]:
        try:
            values, vectors = self._around(shift, count)
        except Singular:  # as for a free body, with its rigid motions
            first_move = _FIRST_MOVE * self._largest_eigenvalue()
            try:
                rough = self._around(shift - first_move, count + 1, accuracy=1e-3)[0]
            except Singular:
                first_move *= 1e3
                rough = self._around(shift - first_move, count + 1, accuracy=1e-3)[0]
            move = max(first_move, _SECOND_MOVE * np.abs(rough - shift).max())
            values, vectors = self._around(shift - move, count + (shift != 0))
        if len(values) < count:
            raise SolverError(
                f"The problem has only {len(values)} eigenvalues. Lower count, or refine the mesh."
            )
        chosen = np.argsort(np.abs(values - shift), kind="stable")[:count]
        chosen = chosen[values[chosen].argsort()]
        return values[chosen], self._functions(vectors[:, chosen])

    def _around(self, shift: float, count: int, accuracy: float = _ACCURACY) -> tuple[Array, Array]:
        self._shift.assign(shift)
        if len(self._massive) <= max(_FEW, 3 * count):
            inverses, vectors = self._all_pairs()
        else:
            inverses, vectors = self._largest_pairs(count, accuracy)
        order = np.argsort(-np.abs(inverses))[:count]
        return shift + 1 / inverses[order], vectors[:, order]

    def _all_pairs(self) -> tuple[Array, Array]:
        """1 / (lambda - shift) and the vectors, without those of infinite eigenvalues."""
        masses, axes = np.linalg.eigh(self._mass.toarray())
        roots = (axes * np.sqrt(np.abs(masses)))[:, masses > 1e-13 * masses.max()]
        images = np.transpose([self._inverse(column) for column in roots.T])
        inverses, mixes = np.linalg.eigh(roots.T @ images)
        is_finite = np.abs(inverses) > 1e-14 * np.abs(inverses).max()
        return inverses[is_finite], images @ mixes[:, is_finite] / inverses[is_finite]

    def _largest_pairs(self, count: int, accuracy: float) -> tuple[Array, Array]:
        """The same for a few. Lanczos may miss a copy of a multiple one, so it looks again."""
        inverses, vectors = self._lanczos(count, np.zeros((len(self._massive), 0)), accuracy)
        while accuracy <= _ACCURACY and len(inverses) >= count:
            least = np.sort(np.abs(inverses))[-count]
            if np.abs(self._lanczos(1, vectors, 1e-2)[0]).max(initial=0) < 0.98 * least:
                break
            further, vector = self._lanczos(1, vectors, accuracy)
            inverses, vectors = np.append(inverses, further), np.c_[vectors, vector]
            if np.abs(further).max(initial=0) <= least * (1 + 1e-8):
                break
        return inverses, vectors

    def _lanczos(self, count: int, known: Array, accuracy: float) -> tuple[Array, Array]:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh  # slow to import

        # Arpack's tests are in part absolute, so both matrices are brought to the size of one.
        mass, size, momenta = self._mass, len(self._massive), self._mass @ known

        def beside_known(load: Array) -> Array:
            image = self._inverse(load - momenta @ (known.T @ load))
            return image - known @ (momenta.T @ image)

        start = beside_known(mass @ self._rng.standard_normal(size))
        image = beside_known(mass @ start)
        growth, heaviest = np.linalg.norm(image) / np.linalg.norm(start), mass.diagonal().max()
        inverse = LinearOperator((size, size), lambda b: beside_known(b) * heaviest / growth)
        try:
            values, vectors = eigsh(
                inverse,
                count,
                mass / heaviest,
                0,
                v0=image,
                OPinv=inverse,
                tol=accuracy,
                ncv=max(2 * count + 4, 8 if accuracy > _ACCURACY else 20),
            )
        except ArpackError as error:
            raise SolverError(
                f"The eigenvalues were not found ({error}). Is m a mass, with enough unknowns for "
                "this count? Else give a shift nearer to them."
            ) from error
        is_finite = np.abs(values) < 1e12 * np.abs(values).min()
        return growth / values[is_finite], vectors[:, is_finite] / np.sqrt(heaviest)

    def _inverse(self, load: Array) -> Array:
        return self._response(load)[self._massive]

    def _response(self, load: Array) -> Array:
        """The whole solution for a load on the unknowns with mass."""
        self._solves += 1
        share = 1 - np.exp(-self._solves / self._expected_solves)
        self._progress.update(share, f"eigenvalues, solve {self._solves}")
        whole = np.zeros(self._space.size)
        whole[self._massive] = load
        return self._driver.response(self._constrained, whole)

    def _functions(self, vectors: Array) -> list[Function]:
        whole = np.transpose([self._response(self._mass @ vector) for vector in vectors.T])
        whole /= np.abs(whole).max(axis=0)
        gram = whole[self._massive].T @ (self._mass @ whole[self._massive])
        functions = []
        for vector in np.linalg.solve(np.linalg.cholesky(gram), whole.T):
            functions.append(Function(self._space, "mode"))
            functions[-1].store(vector * np.sign(vector[np.abs(vector).argmax()]))
        return functions

    def _largest_eigenvalue(self) -> float:
        """Its order of magnitude, by a random function."""
        probe = np.zeros(self._space.size)
        probe[self._massive] = massive = self._rng.standard_normal(len(self._massive))
        return abs(probe @ self._driver.action(probe)) / (massive @ (self._mass @ massive))
