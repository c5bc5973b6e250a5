"""Williams' problem: the displacements u = r^lambda v(theta) near the tip of a wedge.

A wedge is a row of *sectors*, each of one material, between *rays*. The stress is r^(lambda - 1)
s(theta), and equilibrium reads lambda s e_r + (s e_theta)' = 0. In each sector, v is a polynomial,
and so is the part p = lam div u of the stress, which keeps the equations sound as nu tends to 1/2.

Vectors on a ray have components along it, across it (counter-clockwise), and in 3D along the edge.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gwgform.arrays import Array, norm

# A stress that grows by less than 1% over three decades of r counts as finite. So does a term in
# log r with less than this share of the loads.
NEGLIGIBLE = float(np.log(1.01) / np.log(1000))
# Beyond this ratio of moduli the exponents hardly change, and rounding would grow.
_SOFTEST = 1e-6
# A thinner sector, as at a cusp, is widened to this angle: its bending would be lost in rounding.
_THINNEST = 0.02
# For lambda <= 1, v has at most two waves in a full turn. The degree is the first number plus the
# second for each radian, which gives them to about seven digits.
_LEAST_DEGREE, _DEGREE_PER_RADIAN = 6, 2
# Eigenvalues are found by their inverse distance from this number, which is none of a usual wedge.
_SHIFT = 1 / np.e
# Singular values below this share of the largest are rounding.
_ROUNDING = 1e-10


class WedgeLoads(NamedTuple):
    """The data of n wedges that cause a stress of the order r^0.

    Attributes:
        tractions: (rays, dim, n).
        slopes: (rays, dim, n), the derivative along each ray of its prescribed displacement.
        strains: (sectors, dim, dim, n), the elastic strain at v = 0, in the first ray's components.
        dilations: (sectors, n), its trace, with the direction across the plane if that is held.
    """

    tractions: Array
    slopes: Array
    strains: Array
    dilations: Array


class Wedge:
    """The discrete problem (A_0 + lambda A_1 + lambda^2 A_2) x = f, with constraints C x = d.

    Args:
        angles: (rays,), ascending from 0.
        moduli: (2, sectors), mu and lam.
        held: (rays, dim, dim), the projection onto the directions that are held on each ray.
        is_closed: True inside a body, where the last ray is the first one again.
    """

    def __init__(self, angles: Array, moduli: Array, held: Array, is_closed: bool) -> None:
        self._dim, self.angles, self.held, self.is_closed = held.shape[1], angles, held, is_closed
        angles = np.append(0, np.maximum(np.diff(angles), _THINNEST).cumsum())
        if is_closed:
            angles *= 2 * np.pi / angles[-1]
        self._unit = moduli[0].max()
        mu = np.maximum(moduli[0] / self._unit, _SOFTEST)
        self._sectors = [
            _Sector(angles[i], angles[i + 1], mu[i], moduli[1, i] / moduli[0, i], self._dim)
            for i in range(len(mu))
        ]
        frames = _frames(angles, self._dim)
        self._held_directions = np.concatenate(held @ frames)
        self._matrices = _block_diagonal([sector.matrices() for sector in self._sectors])

        # Each ray takes its values from the sector after it, and the last from the one before.
        starts, ends = (
            _block_diagonal([sector.values_at(end) for sector in self._sectors]).reshape(
                len(mu), self._dim, -1
            )
            for end in (-1, 1)
        )
        self._on_rays = frames @ np.concatenate([starts, ends[-1:]])
        gaps = (ends - np.roll(starts, -1, axis=0))[: None if is_closed else -1]
        self._constraints = np.vstack([*(held @ self._on_rays), *gaps])
        _, sizes, directions = np.linalg.svd(self._constraints)
        self._free = directions[np.count_nonzero(sizes > _ROUNDING) :].T

    @cached_property
    def eigenvalues(self) -> Array:
        """The lambdas with 0 < Re lambda < 2 for which the unloaded wedge has a solution."""
        constant, linear, quadratic = self._free.T @ self._matrices @ self._free
        # With lambda = shift + 1 / m, the vector (x, m x) is an eigenvector for m of this matrix.
        shifted = constant + _SHIFT * linear + _SHIFT**2 * quadratic
        lower = np.linalg.solve(shifted, np.hstack([quadratic, linear + 2 * _SHIFT * quadratic]))
        inverses = np.linalg.eigvals(
            np.vstack([np.eye(len(lower), 2 * len(lower), len(lower)), -lower])
        )
        found = _SHIFT + 1 / inverses[np.abs(inverses) > 1 / 2]
        # Each free translation makes 0 a double root, which rounding splits.
        num_held = (np.linalg.svd(self._held_directions, compute_uv=False) > NEGLIGIBLE).sum()
        found = found[np.abs(found).argsort()[2 * (self._dim - num_held) :]]
        return found[(found.real > 0) & (found.real < 2)]

    @property
    def slowest_approach(self) -> float:
        """The least b up to 1 for which a finite stress may near its limit like r^b."""
        powers = self.eigenvalues.real - 1
        return float(powers[powers > NEGLIGIBLE].min(initial=1))

    @property
    def exponent(self) -> float:
        """The stress grows like r^-exponent under general loads; 0 if that is `NEGLIGIBLE`."""
        exponent = 1 - self.eigenvalues.real.min(initial=1)
        return float(exponent) if exponent > NEGLIGIBLE else 0.0

    def common_vector(self, given: Array) -> tuple[Array, Array]:
        """Return the least vector (dim, n) with the held parts `given` (rays, dim, n).

        It is in the components of the first ray. Also return by how much (n,) it misses them.
        """
        matrix, right = self._held_directions, np.concatenate(self.held @ given)
        vectors = np.linalg.pinv(matrix, NEGLIGIBLE) @ right
        return vectors, norm(matrix @ vectors - right)

    def misfits(self, loads: WedgeLoads) -> Array:
        """Return the shares (2, n) of the loads that two kinds of displacement cannot carry.

        The first has a uniform stress in each sector. The second is r v(theta) plus a rotation by
        the angle log r, which is all that has a bounded stress.
        """
        forces, prescribed = self._right_sides(loads)
        matrix = self._matrices.sum(axis=0)
        # These are the equations for lambda = 1, and each column on the right is one wedge.
        equations = np.vstack([self._free.T @ matrix, self._constraints])
        right = np.vstack([self._free.T @ forces, prescribed])
        sizes = np.hypot(norm(forces), norm(prescribed))
        right /= np.where(sizes > 0, sizes, 1)
        uniform = equations @ _block_diagonal([each.uniform_states() for each in self._sectors])
        if not (count := np.count_nonzero(np.abs(self.eigenvalues - 1) <= NEGLIGIBLE)):
            return np.stack([_distances(right, uniform), np.zeros(len(sizes))])

        # By Fredholm's alternative, the loads must do no work on `count` adjoint solutions.
        adjoint = np.linalg.svd(self._free.T @ matrix @ self._free)[0][:, -count:].T @ self._free.T
        lifted = np.linalg.pinv(self._constraints, _ROUNDING) @ prescribed
        work = adjoint @ (forces - matrix @ lifted) / np.where(sizes > 0, sizes, 1)
        rotation = np.concatenate([sector.rotation() for sector in self._sectors])
        may_turn = np.abs(self.held[:, 1, 1]).max() < NEGLIGIBLE**2
        # The derivative of r^lambda by lambda is r^lambda log r.
        of_turning = adjoint @ (self._matrices[1] + 2 * self._matrices[2]) @ rotation * may_turn
        return np.stack([_distances(right, uniform), _distances(work, of_turning[:, None])])

    def _right_sides(self, loads: WedgeLoads) -> tuple[Array, Array]:
        """Return f and d, with a column for each wedge."""
        rays = slice(-1 if self.is_closed else None)
        forces = np.einsum("rak,ran->kn", self._on_rays[rays], loads.tractions[rays]) / self._unit
        parts = zip(self._sectors, loads.strains, loads.dilations, strict=True)
        forces += np.vstack([sector.forces(strain, dilation) for sector, strain, dilation in parts])
        slopes = np.concatenate(self.held @ loads.slopes)
        return forces, np.pad(slopes, [(0, len(self._constraints) - len(slopes)), (0, 0)])


class _Sector:
    """Its unknowns are the Legendre coefficients of each component of v, and then of p / mu."""

    def __init__(self, start: float, end: float, mu: float, lam_by_mu: float, dim: int) -> None:
        self._degree = _LEAST_DEGREE + int(np.ceil(_DEGREE_PER_RADIAN * (end - start)))
        self._mu, self._dim, half = mu, dim, (end - start) / 2
        # The equation lam div u = p is divided by |lam| + mu, so that any lam is allowed.
        self._of_div, self._of_p = np.array([lam_by_mu, 1]) / (abs(lam_by_mu) + 1)
        nodes, weights, self._values, slopes = _legendre(self._degree)
        self._weights = half * weights
        frames = _frames(start + half * (1 + nodes), dim)
        self._radial, self._around = frames[:, 0], frames[:, 1]

        # The gradient of u is r^(lambda - 1) times (lambda `_outwards` + `_sideways`) x.
        self._outwards = self._gradients(self._values, self._radial)
        self._sideways = self._gradients(slopes / half, self._around)
        self._p = np.pad(self._values[:, :-1], [(0, 0), (dim * (self._degree + 1), 0)])

    def matrices(self) -> Array:
        """Return A_0, A_1 and A_2. The test functions go with r^-lambda."""
        outwards, sideways = self._outwards, self._sideways
        of_sideways = sideways + sideways.swapaxes(1, 2)
        of_sideways += np.eye(self._dim)[:, :, None] * self._p[:, None, None]
        of_outwards = outwards + outwards.swapaxes(1, 2)
        div_sideways, div_outwards = (np.einsum("qaak->qk", each) for each in (sideways, outwards))
        constant = self._integral(sideways, of_sideways)
        constant += self._integral(self._p, self._of_div * div_sideways - self._of_p * self._p)
        linear = self._integral(sideways, of_outwards) - self._integral(outwards, of_sideways)
        linear += self._integral(self._p, self._of_div * div_outwards)
        return np.stack([constant, linear, -self._integral(outwards, of_outwards)])

    def forces(self, strains: Array, dilations: Array) -> Array:
        """Return f (unknowns, n) for lambda = 1, from given strains (dim, dim, n) and traces."""
        tests = np.tensordot(self._weights, self._sideways - self._outwards, 1)
        of_strains = 2 * np.einsum("abk,abn->kn", tests, strains)
        return -self._mu * (
            of_strains + self._of_div * np.outer(self._weights @ self._p, dilations)
        )

    def values_at(self, end: int) -> Array:
        """Return the matrix (dim, unknowns) that gives v on the first (-1) or the last (1) ray."""
        values = np.kron(np.eye(self._dim), float(end) ** np.arange(self._degree + 1))
        return np.pad(values, [(0, 0), (0, self._degree)])

    def uniform_states(self) -> Array:
        """Return the unknowns of the displacements that are linear in x and y, and of p = mu."""
        linear = np.kron(np.eye(self._dim), self._coefficients(self._radial[:, :2]))
        return _block_diagonal([linear, np.eye(self._degree, 1)])

    def rotation(self) -> Array:
        return np.pad(self._coefficients(self._around).T.ravel(), (0, self._degree))

    def _coefficients(self, values: Array) -> Array:
        return np.linalg.lstsq(self._values, values, rcond=None)[0]

    def _gradients(self, values: Array, directions: Array) -> Array:
        table = np.einsum("ac,qb,qk->qabck", np.eye(self._dim), directions, values)
        return np.pad(table.reshape(*table.shape[:3], -1), [(0, 0)] * 3 + [(0, self._degree)])

    def _integral(self, tests: Array, trials: Array) -> Array:
        weighted = (tests.T * self._weights).T.reshape(-1, tests.shape[-1])
        return self._mu * weighted.T @ trials.reshape(weighted.shape)


@cache
def _legendre(degree: int) -> tuple[Array, Array, Array, Array]:
    """Return a Gauss rule, and the polynomials and their derivatives (points, degree + 1) there."""
    nodes, weights = legendre.leggauss(degree + _LEAST_DEGREE)
    slopes = legendre.legval(nodes, legendre.legder(np.eye(degree + 1))).T
    return nodes, weights, legendre.legvander(nodes, degree), slopes


def _frames(angles: Array, dim: int) -> Array:
    """Return for each angle the matrix with the rows e_r, e_theta and, in 3D, e_z."""
    frames = np.tile(np.eye(dim), (len(angles), 1, 1))
    frames[:, 0, 0] = frames[:, 1, 1] = np.cos(angles)
    frames[:, 0, 1], frames[:, 1, 0] = np.sin(angles), -np.sin(angles)
    return frames


def _block_diagonal(blocks: list[Array]) -> Array:
    """Join matrices along the diagonal of their last two axes."""
    ends = np.cumsum([(0, 0), *(block.shape[-2:] for block in blocks)], axis=0)
    whole = np.zeros((*blocks[0].shape[:-2], *ends[-1]))
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        whole[..., top:bottom, left:right] = block
    return whole


def _distances(vectors: Array, columns: Array) -> Array:
    """Return how far each of the vectors (m, n) is from the span of the columns (m, k)."""
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    span = directions[:, sizes > _SOFTEST / 10]  # the softest sector still counts
    return norm(vectors - span @ (span.T @ vectors))
