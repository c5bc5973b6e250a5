"""Nodes that neighbouring cells share: a lattice on each triangle or segment of the facets."""

import numpy as np

from gwgform.arrays import TINY, Array, Ragged, norm, number_distinct, scramble
from gwgform.mesh.geometry.curved.patches import lattice
from gwgform.mesh.mesh import Mesh


class Nodes:
    """The nodes of a lattice with `steps` intervals. Cells in different `regions` share none.

    `points` is (dim, nodes), and `of_cells` has a row of distinct nodes for each cell. `sites`
    tells the nodes of different regions that are at one place.
    """

    def __init__(self, mesh: Mesh, steps: int, regions: Array) -> None:
        self.mesh, self.steps, facets, sides = mesh, steps, mesh.facets, mesh.cell_facets
        self._shares = shares = lattice(mesh.dim, steps)
        self._simplices = facets.simplex_sizes.positions(sides.values)
        self._sides = np.repeat(
            np.arange(len(sides.values)), facets.simplex_sizes.sizes[sides.values]
        )
        cells, corners = sides.owners[self._sides], facets.simplices[:, self._simplices]

        # A node is known by its vertices and their shares, in whatever order.
        site_keys = scramble(corners).T @ np.rint(steps * shares).astype(np.uint64).T
        firsts, numbers = number_distinct(
            scramble(site_keys + scramble(~regions[cells, None])).ravel()
        )
        self._numbers = numbers.reshape(site_keys.shape)
        self.sites = number_distinct(scramble(site_keys.ravel()[firsts]))[1]
        points = self._surface(self._simplices, shares)[0]
        self.points = points.swapaxes(1, 2).reshape(mesh.dim, -1)[:, firsts]
        pairs = np.unique(cells[:, None] * len(firsts) + self._numbers)
        self.of_cells = Ragged.from_sizes(pairs % len(firsts), np.bincount(pairs // len(firsts)))

    def __len__(self) -> int:
        return self.points.shape[1]

    def on_facets(self, is_chosen: Array) -> tuple[Array, Array, Array]:
        """Return the sides, nodes and outward normals of the simplices of the chosen facets.

        Their shapes are (n,), (lattice, n) and (dim, lattice, n).
        """
        rows = np.flatnonzero(is_chosen[self.mesh.cell_facets.values[self._sides]])
        sides, normals = self._sides[rows], self._surface(self._simplices[rows], self._shares)[1]
        return sides, self._numbers[rows].T, normals * self.mesh.facet_signs[sides]

    def places(self, cells: Array, numbers: Array) -> Array:
        """Return where these nodes of these cells are among the values of `of_cells`."""
        rows = self.of_cells
        return (rows.owners * len(self) + rows.values).searchsorted(cells * len(self) + numbers)

    def finer_points(self, cells: Array, steps: int) -> tuple[Array, Array]:
        """Return a lattice (dim, lattice, n) with other `steps` on the rims of some cells.

        Also return the cell (n,) of each simplex.
        """
        owners = self.mesh.cell_facets.owners[self._sides]
        rows = np.flatnonzero(np.isin(owners, cells))
        shares = lattice(self.mesh.dim, steps)
        return self._surface(self._simplices[rows], shares)[0], owners[rows]

    def _surface(self, simplices: Array, shares: Array) -> tuple[Array, Array]:
        mesh, facets = self.mesh, self.mesh.facets
        points = shares @ facets.at(facets.simplices[:, simplices])
        flat = mesh.facet_normals[:, None, facets.simplex_sizes.owners[simplices]]
        normals = np.broadcast_to(flat, points.shape).copy()
        if mesh.curved_shape and len(
            bent := np.flatnonzero(mesh.curved_shape.patches.columns[simplices])
        ):
            patches = mesh.curved_shape.patches
            surface = patches.at(
                patches.coefficients(simplices[bent], np.zeros((mesh.dim, 1))), shares
            )
            points[:, :, bent], normals[:, :, bent] = (
                surface.points,
                surface.areas / np.maximum(norm(surface.areas), TINY),
            )
        return points, normals
