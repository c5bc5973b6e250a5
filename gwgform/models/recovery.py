"""Continuous fields from discontinuous ones: means at shared nodes, and a fit in each cell.

On simplices the fit meets the nodes, and is continuous. On other cells it is nearly so.
"""

from math import prod

import numpy as np
import scipy.sparse

from gwgform.algebra.expression import Expression
from gwgform.arrays import Array
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.language.functions import Function
from gwgform.memory import in_batches
from gwgform.mesh.nodes import Nodes
from gwgform.models.supports import Support
from gwgform.spaces.basis import Basis
from gwgform.spaces.elements import P
from gwgform.spaces.spaces import CellSpace
from gwgform.spaces.tabulation import values_at

# Weights in a cell's fit. Its own values inside it only settle what the nodes of a simplex leave
# open. Other cells have more nodes than the fit can meet, and a polynomial that nearly vanishes on
# the rim would grow large in trying. A node on a support has the last weight.
_INSIDE_SIMPLEX, _INSIDE, _HELD = 1e-7, 1e-2, 1e4
# Normals at a node that are less than about 25 degrees apart are of one smooth face.
_SAME_NORMAL = 0.05
# A node within this share of the mesh's extent from a held place is there but for rounding.
_SAME_PLACE = 1e-9


class Recovery:
    """`own` has the values of each cell at its nodes, and `values` their means, both flat.

    `shares` has the weight of each of the former in its mean.
    """

    def __init__(self, field: Expression, nodes: Nodes) -> None:
        self.nodes, mesh, rows = nodes, nodes.mesh, nodes.of_cells
        self._sampler = Sampler(field, mesh)
        own = self._sampler.at_points(np.arange(mesh.num_cells), rows, nodes.points)
        self.own = own.reshape(len(own), prod(self._sampler.shape))
        # The error of a cell grows with its size, and the faster the higher its degree.
        power = 2 if nodes.steps < 3 else 4
        weights = (mesh.cells.diameter / mesh.cells.diameter.max())[rows.owners] ** -float(power)
        self.shares = weights / np.bincount(rows.values, weights)[rows.values]
        means = scipy.sparse.csr_matrix((self.shares, (rows.values, np.arange(len(own)))))
        self.values = means @ self.own
        self._weights = np.ones(len(nodes))

    def honour(self, supports: list[Support]) -> None:
        """Set the values that the supports prescribe of a displacement. Of two, the later wins."""
        dim = self.nodes.mesh.dim
        settled = np.zeros((len(self.nodes), dim, dim))  # projectors onto what later ones have set
        for support in reversed(supports):
            nodes, directions, targets = _prescribed(support, self.nodes)
            self._weights[nodes] = _HELD
            for direction, target in zip(directions, targets, strict=True):
                free = direction - np.einsum("nij,nj->ni", settled[nodes], direction)
                squares = (free**2).sum(axis=1, keepdims=True)
                step = free / np.where(squares > _SAME_NORMAL**2, squares, np.inf)
                self.values[nodes] += (
                    step * (target - (direction * self.values[nodes]).sum(1))[:, None]
                )
                settled[nodes] += step[:, :, None] * free[:, None]

    def function(self) -> Function:
        nodes, mesh = self.nodes, self.nodes.mesh
        result = Function(CellSpace(mesh, P(nodes.steps), self._sampler.shape), "smoothed")
        vector, blocks = np.zeros(result.space.size), result.space.blocks
        for members, table in nodes.of_cells.by_size():
            for cells in in_batches(members, 2 * len(table) * blocks[0].basis.width):
                coefficients = self._fit(cells, blocks[0].basis)
                for block in blocks:
                    result.space.view(vector, block)[cells] = coefficients[:, :, block.slots[0]]
        result.store(vector)
        return result

    def _fit(self, cells: Array, basis: Basis) -> Array:
        nodes, mesh = self.nodes, self.nodes.mesh
        table = nodes.of_cells.take(cells).values.reshape(len(cells), -1)
        offsets = nodes.points[:, table.T] - mesh.cells.centroid[:, None, cells]
        values, weights = self.values[table], self._weights[table]
        if nodes.steps > mesh.dim:  # then some polynomials vanish on a simplex's rim
            inside = self._sampler.in_cells(cells, offsets / 2).swapaxes(0, 1).reshape(values.shape)
            values, offsets = np.hstack([values, inside]), np.hstack([offsets, offsets / 2])
            is_simplex = mesh.cell_facets.sizes[cells, None] == mesh.dim + 1
            inner_weights = np.where(is_simplex, _INSIDE_SIMPLEX, _INSIDE)
            weights = np.hstack([weights, np.broadcast_to(inner_weights, weights.shape)])
        roots = np.sqrt(weights)[:, :, None]
        axes, triangle = np.linalg.qr(roots * values_at(basis, cells, offsets)[0].T)
        return np.linalg.solve(triangle, axes.swapaxes(1, 2) @ (roots * values))


def _prescribed(support: Support, nodes: Nodes) -> tuple[Array, Array, Array]:
    """Return a support's nodes, held directions (dim, nodes, dim) or zeros, and their values."""
    mesh, dim, is_held = nodes.mesh, nodes.mesh.dim, np.zeros(nodes.mesh.num_facets, bool)
    is_held[support.condition.facets()] = True
    sides, table, normals = nodes.on_facets(is_held)
    own_normals = normals * mesh.facet_signs[sides]
    sampler = Sampler(support.value, mesh, on_facets=True)
    data = sampler.on_sides(sides, nodes.points[:, table], own_normals).reshape(table.size, -1)
    if support.direction == "normal":
        rows = normals.reshape(dim, -1).T[:, None]
    else:
        rows = np.broadcast_to(np.eye(dim)[support.axes], (table.size, len(support.axes), dim))
    if support.places is not None:
        from scipy.spatial import KDTree  # slow to import

        distances = KDTree(support.places).query(nodes.points.T[table.ravel()])[0]
        rows = rows * (distances < _SAME_PLACE * mesh.cells.extent)[:, None, None]
    held, places = np.unique(table.ravel(), return_inverse=True)
    squares, loads = np.zeros((len(held), dim, dim)), np.zeros((len(held), dim))
    np.add.at(squares, places, rows.swapaxes(1, 2) @ rows)
    np.add.at(loads, places, (rows * data[:, :, None]).sum(axis=1))
    strengths, directions = np.linalg.eigh(squares)
    counts = strengths > _SAME_NORMAL * strengths[:, -1:]
    directions = directions.transpose(2, 0, 1) * counts.T[:, :, None]
    targets = (directions * loads).sum(axis=2) / np.where(counts, strengths, 1).T
    is_set = counts.any(axis=1)
    return held[is_set], directions[:, is_set], targets[:, is_set]
