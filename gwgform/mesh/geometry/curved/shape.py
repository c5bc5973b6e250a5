"""The curved cells and facets of a mesh: their patches, their rules and their true measures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.mesh.geometry.curved import rules
from gwgform.mesh.geometry.curved.patches import Patches, lattice
from gwgform.mesh.geometry.curved.rules import Shell
from gwgform.mesh.geometry.entities import Bent, Entities
from gwgform.mesh.geometry.quadrature import simplex_rule

# Curved cells have many quadrature points, so batches of about this many bound the memory.
_POINTS_AT_ONCE = 200_000
# The area of a patch is no polynomial; a rule for this degree gets it to rounding.
_FOR_AREAS = 30


@dataclass(frozen=True, eq=False)
class CurvedShape:
    """The patches of a mesh, with the straight `cells` and the connections that they belong to.

    If patches were made straighter to keep cells from inverting, `as_given` has them as they were.
    """

    patches: Patches
    cells: Entities
    cell_facets: Ragged
    facet_signs: Array
    as_given: Patches | None = None

    @cached_property
    def is_curved_cell(self) -> Array:
        """True for each cell that has a curved facet."""
        sides = self.cell_facets
        return sides.reduce(np.logical_or, self.patches.is_curved[sides.values])

    def facet_shell(self, facets: Array, origins: Array) -> Shell:
        """Return the patches of facets of any shape, from origins (space dimension, *shape)."""
        simplices, is_real = self.patches.facets.simplex_sizes.padded(facets)
        coefficients = self.patches.coefficients(simplices, origins[:, None])
        return Shell(self.patches, coefficients, is_real.astype(float))

    def cell_shell(self, cells: Array, origins: Array) -> Shell:
        """Return the patches of all facets of each cell, from origins (space dimension, cells)."""
        pieces, sides = self.patches.facets.simplex_sizes, self.cell_facets.take(cells)
        counts = pieces.sizes[sides.values]
        simplices = Ragged.from_sizes(pieces.positions(sides.values), sides.reduce(np.add, counts))
        signs = np.repeat(self.facet_signs[self.cell_facets.positions(cells)], counts)
        places, is_real = simplices.padded(np.arange(len(cells)))
        coefficients = self.patches.coefficients(simplices.values[places], origins[:, None])
        return Shell(self.patches, coefficients, signs[places] * is_real.astype(float))

    def cell_rule(self, cells: Array, origins: Array, degree: int) -> tuple[Array, Array]:
        """Return points (dim, points, cells) from the origins, and weights, for smooth data."""
        if self._are_quadratic_simplices(cells):
            vertices = self.cells.vertices.table(cells)
            return rules.in_quadratic_simplices(self.patches, vertices, origins, degree)
        return rules.in_cones(self.cell_shell(cells, origins), degree)

    def largest_bulges(self, cells: Array) -> Array:
        """Return how far the facets of each cell leave the straight ones."""
        sides = self.cell_facets.take(cells)
        return sides.reduce(np.maximum, self.patches.largest_bulges[sides.values])

    def count_points(self, cell: int, on_facets: bool, degree: int) -> int:
        """Return how many points a rule without kinks puts in a cell, or on all its facets."""
        dim = self.cells.dim
        if not on_facets and self._are_quadratic_simplices(np.array([cell])):
            return len(simplex_rule(dim, 2 * degree + dim)[1])
        on_patch = simplex_rule(dim - 1, rules.parameter_degree(self.patches, degree, on_facets))
        layers = 1 if on_facets else (degree + dim + 1) // 2
        patches = self.patches.facets.simplex_sizes.sizes[self.cell_facets[cell]].sum()
        return int(patches) * len(on_patch[1]) * layers

    def batches(self, cells: Array, degree: int, numbers: int = 1) -> Iterator[Array]:
        """Group the cells into batches that are alike, and can hold `numbers` at each point."""
        counts = self.cell_facets.sizes[cells]
        for count in np.unique(counts):
            alike = cells[counts == count]
            points = len(alike) * numbers * self.count_points(alike[0], False, degree)
            yield from np.array_split(alike, min(1 + points // _POINTS_AT_ONCE, len(alike)))

    def true_cells(self) -> Entities:
        batches = list(self.batches(np.flatnonzero(self.is_curved_cell), 1))
        return _bent(self.cells, batches, partial(self.cell_rule, degree=1), self.cell_shell)

    def true_facets(self) -> Entities:
        def rule(facets: Array, origins: Array) -> tuple[Array, Array]:
            return rules.on_patches(self.facet_shell(facets, origins), _FOR_AREAS)[:2]

        curved = np.flatnonzero(self.patches.is_curved)
        batches = np.array_split(curved, 1 + 300 * len(curved) // _POINTS_AT_ONCE)
        return _bent(self.patches.facets, batches, rule, self.facet_shell)

    def _are_quadratic_simplices(self, cells: Array) -> bool:
        corners = self.cells.vertices.sizes[cells]
        return self.patches.degree == 2 and bool((corners == self.cells.dim + 1).all())


def _bent(
    straight: Entities,
    batches: list[Array],
    rule: Callable[[Array, Array], tuple[Array, Array]],
    shell_of: Callable[[Array, Array], Shell],
) -> Entities:
    measures, centroids = [], []
    for which in batches:
        origins = straight.centroid[:, which]
        points, weights = rule(which, origins)
        measures.append(weights.sum(axis=0))
        centroids.append(origins + (points * weights).sum(axis=1) / measures[-1])

    members, outline = np.concatenate(batches), partial(_outline, shell_of)
    bent = Bent(members, np.concatenate(measures), np.concatenate(centroids, axis=1), outline)
    return replace(straight, bent=bent)


def _outline(shell_of: Callable[[Array, Array], Shell], which: Array, origins: Array) -> Array:
    shell = shell_of(which, origins)
    points = shell.patches.at(shell.coefficients, lattice(len(origins), 3)).points
    return points.reshape(len(origins), -1, len(which))
