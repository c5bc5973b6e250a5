"""The symbols of supports and loads stand where these act, and point their way."""

import numpy as np
import pytest
from sympy.abc import y

from gwgform import *
from gwgform.cli.load_symbols import symbols_of
from schemes import DATA

MATERIAL = Material(E=1, nu=0.3, density=1, expansion=1)


def shafts(symbol):
    """Return the tails and the vectors of the arrows, whose barbs come after their shafts."""
    dim = len(symbol.strokes)
    tails, heads = symbol.strokes[:, :, : symbol.strokes.shape[2] // (2 * dim - 1)].swapaxes(0, 1)
    return tails, heads - tails


def test_each_kind_has_its_words_and_its_marker():
    model = Elasticity(UnitSquareMesh(2, 2), MATERIAL, degree=1)
    model.fix("left")
    model.fix("bottom", direction="normal")
    model.fix("top", 0, "x")
    model.fix("right", -0.5, "y")
    model.gravity((0, -9.81))
    model.temperature(20)
    symbols = symbols_of(model)
    assert [(symbol.label, symbol.marker) for symbol in symbols] == [
        ("left: clamped", "square"),
        ("bottom: on rollers", "circle"),
        ("top: held in x", "circle"),
        ("right: y displacement -0.5", "diamond"),
        ("gravity (0, -9.81)", None),
        ("temperature 20", None),
    ]
    clamp, roller, _, moved = symbols[:4]
    assert not clamp.outline[0].any()
    assert (roller.points[1] < 0).all()
    assert not shafts(moved)[1][0].any() and (shafts(moved)[1][1] < 0).all()


def test_arrows_go_with_the_traction():
    model = Elasticity(UnitSquareMesh(1, 1), MATERIAL, degree=1)
    model.traction("right", (y - 0.5, 0))
    tails, vectors = shafts(*symbols_of(model))
    assert vectors[0] / vectors[0].max() == pytest.approx((tails[1] - 0.5) / (tails[1].max() - 0.5))
    assert (np.minimum(tails[0], tails[0] + vectors[0]) >= 1).all()


def test_a_pressure_pushes_on_the_deformed_face():
    model = Elasticity(UnitCubeMesh(1, 1, 1), MATERIAL, degree=1)
    model.pressure("right", 3)
    quarter_turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    (symbol,) = symbols_of(model, lambda _, points: np.tensordot(quarter_turn, points, 1))
    tails, vectors = shafts(symbol)
    assert np.allclose(vectors.T / np.linalg.norm(vectors, axis=0)[:, None], (0, -1, 0))
    assert (tails + vectors)[1] == pytest.approx(1, abs=0.01)
    assert np.linalg.norm(np.diff(symbol.outline, axis=1), axis=0).sum() == pytest.approx(4)


def test_symbols_on_a_line_and_on_a_point():
    model = Elasticity(read_mesh(DATA / "parts" / "le10.msh"), MATERIAL, degree=1)
    model.fix("midline", direction="z")
    model.force((2.0, 0.0, 0.6), (0, 0, -1))
    line, point = symbols_of(model)
    assert line.outline[2] == pytest.approx(0.3)
    assert np.hypot(line.outline[0] / 3.25, line.outline[1] / 2.75) == pytest.approx(1, abs=1e-6)
    tails, vectors = shafts(point)
    assert (tails + vectors)[:, 0] == pytest.approx((2, 0, 0.6), abs=0.02)
    assert vectors[2, 0] < 0 and not vectors[:2].any()
