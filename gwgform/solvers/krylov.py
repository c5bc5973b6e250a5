"""Conjugate gradients and GMRES. Both stop on the preconditioned residual, which estimates the
error; scipy's can stop only on the plain one, and know nothing of other processes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gwgform.arrays import Array

# GMRES keeps between so many vectors, as fit into so many numbers.
_RESTARTS, _NUMBERS_KEPT = (30, 80), 1.2e8


class System(Protocol):
    """A matrix and an approximate inverse, on this process's part of the vectors."""

    def times(self, vector: Array) -> Array: ...

    def inverse(self, load: Array) -> Array: ...

    def inverse_times(self, vector: Array) -> Array: ...


# Sums numbers, or an array of them, over the processes.
Total = Callable[[Any], Any]
# Is told after each iteration by what factor the error has fallen, and may raise.
Watch = Callable[[float], None]


class Indefinite(Exception):
    """Conjugate gradients have met a direction without stiffness."""


def conjugate_gradients(
    times: Callable[[Array], Array],
    inverse: Callable[[Array], Array],
    load: Array,
    tolerance: float,
    total: Total,
    watch: Watch,
) -> Array:
    """The error is measured in energy."""
    solution, residual = np.zeros_like(load), load.copy()
    direction = inverse(residual)
    first = square = total(residual @ direction)
    while not 0 <= square <= tolerance**2 * first:
        image = times(direction)
        if not min(curvature := total(direction @ image), square) > 0:
            raise Indefinite
        solution += square / curvature * direction
        residual -= square / curvature * image
        step = inverse(residual)
        previous, square = square, total(residual @ step)
        direction *= square / previous
        direction += step
        watch(float(np.sqrt(abs(square) / first)))
    return solution


def gmres(
    system: System, load: Array, scale: Array, tolerance: float, total: Total, watch: Watch
) -> Array:
    """The error is measured as |scale x|."""
    length, processes = total(np.array([len(load), 1.0]))
    restart = int(np.clip(_NUMBERS_KEPT * processes / length, *_RESTARTS))
    solution, basis, first = np.zeros_like(load), np.empty((restart + 1, len(load))), 0.0
    residual = load
    while True:
        basis[0] = scale * system.inverse(residual)
        size = float(np.sqrt(total(basis[0] @ basis[0])))
        first = first or size
        if size <= tolerance * first:
            return solution
        basis[0] /= size
        hessenberg, wanted = np.zeros((restart + 1, restart)), size * np.eye(restart + 1)[0]
        for count in range(1, restart + 1):
            basis[count] = scale * system.inverse_times(basis[count - 1] / scale)
            hessenberg[: count + 1, count - 1] = _orthonormalise(basis[: count + 1], total)
            small = hessenberg[: count + 1, :count]
            claimed = size * abs(np.linalg.qr(small, "complete")[0][0, -1])
            watch(claimed / first)
            if claimed <= tolerance * first:
                break
        weights = np.linalg.lstsq(small, wanted[: count + 1], rcond=0)[0]
        solution += weights @ basis[:count] / scale
        if claimed <= tolerance * first:
            return solution
        residual = load - system.times(solution)


def _orthonormalise(basis: Array, total: Total) -> Array:
    """Make the last row so to the others, and return its coefficients in all."""
    earlier, row, coefficients = basis[:-1], basis[-1], np.zeros(len(basis))
    for _ in range(2):
        overlaps = total(basis @ row)
        row -= overlaps[:-1] @ earlier
        coefficients[:-1] += overlaps[:-1]
        coefficients[-1] = np.sqrt(total(row @ row))
        if coefficients[-1] ** 2 > 1e-2 * overlaps[-1]:  # little has cancelled
            break
    row /= coefficients[-1] or 1
    return coefficients
