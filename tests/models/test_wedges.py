"""Williams' wedge problem, against characteristic equations that are solved by other means."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwgform.models.singular_places.wedge import NEGLIGIBLE, Wedge

FREE, CLAMPED, ROLLER = np.zeros((2, 2)), np.eye(2), np.diag([0.0, 1])


def moduli(nu, mu=1.0):
    return np.array([mu, 2 * mu * nu / (1 - 2 * nu)])


def wedge(degrees, first, last, nu=0.3):
    return Wedge(np.radians([0, degrees]), moduli(nu)[:, None], np.stack([first, last]), False)


def exponent_from(equation):
    """Return 1 - Re lambda for the least root, by Newton's method from a grid of complex starts."""
    roots = np.add.outer(np.linspace(0.05, 1.2, 24), [0.01j, 0.2j, 0.5j]).ravel()
    with np.errstate(all="ignore"):
        for _ in range(60):
            roots -= equation(roots) * 2e-6 / (equation(roots + 1e-6) - equation(roots - 1e-6))
        real = roots[np.abs(equation(roots)) < 1e-12].real
    exponent = 1 - real[real > 0.01].min(initial=1)
    return exponent if exponent > NEGLIGIBLE else 0


def test_published_exponents():
    assert wedge(270, FREE, FREE).exponent == pytest.approx(1 - 0.5445, abs=5e-5)
    assert wedge(360, FREE, FREE).exponent == pytest.approx(0.5, abs=1e-7)
    assert wedge(90, CLAMPED, FREE).exponent == pytest.approx(1 - 0.7112, abs=5e-5)


@pytest.mark.parametrize("nu", [-0.5, 0.3, 0.4999999])
@pytest.mark.parametrize("degrees", [20, 70, 135, 200, 360])
def test_characteristic_equations(degrees, nu):
    angle, kappa = np.radians(degrees), 3 - 4 * nu
    for flanks, factor, constant in [
        ((FREE, FREE), 1, 0),
        ((CLAMPED, CLAMPED), kappa**2, 0),
        ((CLAMPED, FREE), -kappa, -((kappa + 1) ** 2) / 4),
    ]:
        expected = exponent_from(
            lambda z, a=factor, b=constant: (
                a * np.sin(z * angle) ** 2 - (z * np.sin(angle)) ** 2 - b
            )
        )
        assert wedge(degrees, *flanks, nu).exponent == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("degrees", "least"), [(60, 1), (90, 1), (120, 0.5), (180, 1), (200, 0.1)])
def test_rollers_have_the_eigenvalues_one_off_multiples_of_pi_by_the_angle(degrees, least):
    assert wedge(degrees, ROLLER, ROLLER).exponent == pytest.approx(1 - least, abs=1e-7)


@pytest.mark.parametrize("degrees", [200, 270, 330])
def test_antiplane_shear_has_pi_by_the_angle(degrees):
    free, along_edge = np.zeros((3, 3)), np.diag([0.0, 0, 1])
    assert np.abs(wedge(degrees, free, free).eigenvalues - 180 / degrees).min() < 1e-8
    assert wedge(degrees, along_edge, free).exponent == pytest.approx(1 - 90 / degrees)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-7, 7), st.floats(0, 0.4999999), st.floats(0, 0.4999999))
def test_bogys_condition_for_two_bonded_quarter_planes(decades, nu, other_nu):
    ratio, one, other = 10**decades, 4 - 4 * nu, 4 - 4 * other_nu
    alpha = (ratio * one - other) / (ratio * one + other)
    beta = (ratio * (one - 2) - (other - 2)) / (ratio * one + other)

    def bogy(z):
        square = np.sin(z * np.pi / 2) ** 2
        mixed = (square - z**2) * beta + z**2 * alpha
        return mixed**2 - (z * alpha) ** 2 + np.sin(z * np.pi) ** 2 / 4

    materials = np.stack([moduli(nu), moduli(other_nu, ratio)], axis=1)
    found = Wedge(np.radians([0, 90, 180]), materials, np.stack([FREE] * 3), False).exponent
    assert found == pytest.approx(exponent_from(bogy), abs=1e-5)
    assert found == 0 or alpha * (alpha - 2 * beta) > 0


@pytest.mark.parametrize("ratio", [1.5, 1e3, 1e9])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_flat_interface_is_regular_at_any_contrast(ratio, dim):
    materials = np.stack([moduli(0.4999999), moduli(0.3, ratio)], axis=1)
    held = np.zeros((3, dim, dim))
    assert Wedge(np.radians([0, 180, 360]), materials, held, True).exponent == 0
    held[[0, 2], 1, 1] = 1  # a plane of symmetry cuts it squarely
    assert Wedge(np.radians([0, 90, 180]), materials, held, False).exponent == 0
