"""Surfaces with a formula. In 2D a surface is a curve: a plane is a line, and a sphere a circle.

Points have the shape (dim, n). The sign of a distance, and so the sense of a normal, is arbitrary.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwgform.arrays import TINY, Array, norm

# Differences are taken over this share of a facet, where they lose the fewest digits.
_STEP = 1e-3


class Distances(NamedTuple):
    """The signed distances (n,) from a surface, to first order, and its unit normals (dim, n)."""

    values: Array
    normals: Array

    @staticmethod
    def from_level(values: Array, gradients: Array) -> Distances:
        lengths = np.maximum(norm(gradients), TINY)
        return Distances(values / lengths, gradients / lengths)


class ImplicitSurface:
    """The zeros of a function."""

    @property
    def is_quadric(self) -> bool:
        """Whether some multiple of the normal is linear, so that `linear_normals` is exact."""
        return False

    def distances(self, points: Array) -> Distances:
        raise NotImplementedError

    def linear_normals(self, points: Array, sizes: Array) -> tuple[Array, Array]:
        """Return a normal field near each point: its value (dim, n) and gradient (dim, dim, n)."""
        return self.distances(points).normals, self.curvatures(points, sizes)

    def curvatures(self, points: Array, sizes: Array) -> Array:
        """Return the gradient (dim, dim, n) of the unit normal, on facets of these sizes."""
        steps = _STEP * sizes
        offsets = [np.outer(axis, steps) for axis in np.eye(len(points))]
        changes = [
            self.distances(points + offset).normals - self.distances(points - offset).normals
            for offset in offsets
        ]
        return np.stack(changes, axis=1) / (2 * steps)

    def sweep(self, points: Array) -> Array:
        """Return the unit directions along which its profile was drawn out or turned, or zeros."""
        return np.zeros_like(points)


@dataclass(frozen=True, eq=False)
class Plane(ImplicitSurface):
    origin: Array
    normal: Array

    def distances(self, points: Array) -> Distances:
        normals = np.broadcast_to(self.normal[:, None], points.shape)
        return Distances(self.normal @ (points - self.origin[:, None]), normals)


@dataclass(frozen=True, eq=False)
class Quadric(ImplicitSurface):
    """The zeros of constant + gradient . y + y . hessian y / 2, with y = x - origin.

    `axis` is the direction in which it does not change, or zero.
    """

    origin: Array
    constant: float
    gradient: Array
    hessian: Array
    axis: Array

    @property
    def is_quadric(self) -> bool:
        return True

    def distances(self, points: Array) -> Distances:
        offsets = points - self.origin[:, None]
        change = self.hessian @ offsets
        values = self.constant + ((self.gradient[:, None] + change / 2) * offsets).sum(axis=0)
        return Distances.from_level(values, self.gradient[:, None] + change)

    def linear_normals(self, points: Array, sizes: Array) -> tuple[Array, Array]:
        gradients = self.gradient[:, None] + self.hessian @ (points - self.origin[:, None])
        return gradients, np.repeat(self.hessian[:, :, None], len(sizes), axis=2)

    def sweep(self, points: Array) -> Array:
        return np.broadcast_to(self.axis[:, None], points.shape)


class Axis(NamedTuple):
    """The line through a point, along a unit vector."""

    point: Array
    direction: Array

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """Return the radius and the height (2, n), and the unit vectors away from the line."""
        offsets = points - self.point[:, None]
        heights = self.direction @ offsets
        radial = offsets - np.outer(self.direction, heights)
        radii = norm(radial)
        return np.stack([radii, heights]), radial / np.maximum(radii, TINY)


@dataclass(frozen=True, eq=False)
class Revolution(ImplicitSurface):
    """A `profile` in the plane of radius and height, turned about an axis.

    A line gives a cylinder or a cone, and a circle gives a torus.
    """

    axis: Axis
    profile: Plane | Quadric

    @property
    def is_quadric(self) -> bool:
        return isinstance(self.profile, Plane)

    @property
    def is_cylinder(self) -> bool:
        return isinstance(self.profile, Plane) and self.profile.normal[1] == 0

    def distances(self, points: Array) -> Distances:
        in_profile, outwards = self.axis.coordinates(points)
        values, (radial, axial) = self.profile.distances(in_profile)
        return Distances(values, radial * outwards + np.outer(self.axis.direction, axial))

    def linear_normals(self, points: Array, sizes: Array) -> tuple[Array, Array]:
        if not isinstance(self.profile, Plane):
            return super().linear_normals(points, sizes)
        # The cone a r + b z = c is among the zeros of (a r)^2 - (b z - c)^2.
        (a, b), c = self.profile.normal, self.profile.normal @ self.profile.origin
        along = self.axis.direction
        hessian = a**2 * np.eye(3) - np.outer(along, along)
        quadric = Quadric(self.axis.point, -(c**2) / 2, b * c * along, hessian, 0 * along)
        return quadric.linear_normals(points, sizes)

    def sweep(self, points: Array) -> Array:
        along = np.broadcast_to(self.axis.direction[:, None], points.shape)
        if self.is_cylinder:
            return along
        return np.cross(along, self.axis.coordinates(points)[1], axis=0)
