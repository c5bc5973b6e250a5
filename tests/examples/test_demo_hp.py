"""hp adaptivity on the L-shape, with the error measured by a quadrature of this file's own."""

import numpy as np
import pytest

import hp_l_shape
from gwgform import *

# The integral of |grad u|^2, which is 2 times that of sec(t)^(4/3) from 0 to pi / 4.
ENERGY = 1.8362266618751626


def gauss_on_squares(mesh, order=12, levels=12):
    """Points (n, 2) and weights. Squares at the origin are halved towards it again and again."""
    squares = []
    for centre, area in zip(mesh.cells.centroid.T, mesh.cells.measure, strict=True):
        half = np.sqrt(area) / 2
        for _ in range(levels * np.allclose(np.abs(centre) / half, 1)):
            centre, half = centre / 2, half / 2
            squares += [(centre * far, half) for far in ([1, 3], [3, 1], [3, 3])]
        squares.append((centre, half))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    return (
        np.concatenate([centre + half * grid for centre, half in squares]),
        np.concatenate([half**2 * np.outer(weights, weights).ravel() for _, half in squares]),
    )


def relative_error(uh, k):
    mesh = uh.space.mesh
    points, weights = gauss_on_squares(mesh)
    radii, angles = np.hypot(*points.T), np.arctan2(*points.T[::-1]) % (2 * np.pi)
    exact = 2 / 3 * radii ** (-1 / 3) * np.array([-np.sin(angles / 3), np.cos(angles / 3)])
    assert weights @ (exact**2).sum(axis=0) == pytest.approx(ENERGY, rel=1e-8)
    in_cells = weights @ ((exact - evaluate(weak_grad(uh), points).T) ** 2).sum(axis=0)
    gaps = assemble(k / CellDiameter(mesh) * weak_gap(uh) ** 2 * ds_cell)
    return np.sqrt((in_cells + gaps) / ENERGY)


def test_the_first_steps_raise_degrees_and_split_cells_at_the_corner():
    *_, (uh, k, error) = hp_l_shape.adapt(tolerance=0.1)
    assert error == pytest.approx(relative_error(uh, k), rel=1e-3)
    cells = uh.space.mesh.cells
    nearest = np.hypot(*cells.centroid).argmin()
    assert cells.measure[nearest] < cells.measure.max() and k[nearest] < k.max()


@pytest.mark.slow
def test_five_digits_with_under_15000_facet_unknowns(tmp_path):
    steps = list(hp_l_shape.adapt(tolerance=1e-5))
    uh, k, error = steps[-1]
    assert error == pytest.approx(relative_error(uh, k), rel=1e-3)
    assert error < 1e-5 and uh.space.facet.num_dofs < 15_000
    hp_l_shape.draw(uh.space.mesh, k, [1, 2], [1, error], tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
