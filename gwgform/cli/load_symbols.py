"""The supports and loads of the command's model, as symbols for its picture and its page."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from itertools import cycle
from typing import NamedTuple

import numpy as np
import sympy

from gwgform.algebra.expression import Expression, as_expression
from gwgform.arrays import TINY, Array, norm
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.io.pictures.drawing import (
    facet_outline,
    facet_pieces,
    normals_of,
    outward_normals,
    segments_of_lines,
)
from gwgform.io.pictures.spreading import spread_out
from gwgform.io.pictures.symbols import Symbol, arrows
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import locate
from gwgform.mesh.topology.groups import GroupKey
from gwgform.models.body import Body
from gwgform.models.supports import AXES, Place, split_places

# It takes cells (n,) and points (dim, k, n) in them, and returns where those are drawn.
Placement = Callable[[Array, Array], Array]

# None of these is in the scale of the stress. Supports are dark, and loads are bright.
_SUPPORT_COLOURS = ("#000000", "#8c510a", "#707070", "#7a0026", "#0033cc", "#c9a66b")
_LOAD_COLOURS = ("#e8000b", "#f012be", "#ff8c00", "#ff8fa3")
# As shares of the body's size: the longest arrow, a support's strut, the least distance between
# two symbols, and how far they are lifted so that the surface does not cut them.
_ARROW, _STRUT, _SPACING, _LIFT = 0.09, 0.03, 0.04, 0.003
# More symbols than these would hide the stress: on a face or line, and on a set of points.
_MOST_SYMBOLS, _MOST_POINTS = 14, 50
# A vector pushes, and has its head on the surface, if it points inwards by more than this cosine.
# So one along the surface is not flipped by rounding.
_INWARDS = 0.1
# In the legend, a formula is cut short after this many characters.
_LONGEST_FORMULA = 60


class _Call(NamedTuple):
    """A support or load: the model's method, and its arguments. A volume load has no `where`."""

    kind: str
    where: Place | None
    value: Expression
    direction: str | None


class _Feet(NamedTuple):
    """Where symbols stand: at `points` (dim, n) in `cells`, which are `drawn` with these outward
    `normals`. The `outline` (dim, 2, m) shows the face or line that they are on.
    """

    cells: Array
    points: Array
    drawn: Array
    normals: Array
    outline: Array


def symbols_of(model: Body, placement: Placement = lambda _, points: points) -> list[Symbol]:
    """Return a symbol for each support and load, where `placement` puts the body."""
    colours = {True: cycle(_SUPPORT_COLOURS), False: cycle(_LOAD_COLOURS)}
    return [
        _symbol(model.mesh, call, next(colours[call.kind == "fix"]), placement)
        for call in _calls(model)
    ]


def _calls(model: Body) -> list[_Call]:
    calls = []
    for kind, arguments in model.calls:
        given = inspect.signature(getattr(model, kind)).bind(**arguments)
        given.apply_defaults()
        where, direction = (given.arguments.pop(name, None) for name in ("where", "direction"))
        (value,) = given.arguments.values()
        calls.append(_Call(kind, where, as_expression(value), direction))
    return calls


def _symbol(mesh: Mesh, call: _Call, colour: str, placement: Placement) -> Symbol:
    no_lines, no_points = np.zeros((mesh.dim, 2, 0)), np.zeros((mesh.dim, 0))
    symbol = Symbol(_label(call), colour, no_lines, no_lines, no_points)
    if call.where is None:
        return symbol
    groups, places = split_places(mesh, call.where)
    parts = []
    if len(facets := np.flatnonzero(mesh.facet_mask(groups))):
        parts.append(_on_facets(mesh, facets, placement))
    if call.kind == "fix" or not groups:  # a load on a set of nodes takes only its facets
        parts += [_at_points(mesh, name, points, placement) for name, points in places.items()]
    if not parts:
        return symbol
    feet = _Feet(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
    size, symbol = mesh.cells.extent, symbol._replace(outline=feet.outline)
    bases = feet.drawn + _LIFT * size * feet.normals
    if call.kind != "fix":
        return symbol._replace(strokes=_arrows(mesh, call, feet, bases))
    if not _is_zero(call.value):
        strokes = _arrows(mesh, call, feet, bases)
        return symbol._replace(strokes=strokes, points=bases, marker="diamond")
    if call.direction is None:
        return symbol._replace(points=bases, marker="square")
    # A strut along the direction that is held ends in a wheel.
    held = _directions(call, feet)
    wheels = bases + _STRUT * size * np.where(_pushes(held, feet), -held, held)
    return symbol._replace(strokes=np.stack([bases, wheels], 1), points=wheels, marker="circle")


def _arrows(mesh: Mesh, call: _Call, feet: _Feet, bases: Array) -> Array:
    """Return arrows outside the body, whose lengths go with the size of the call's value."""
    vectors = Sampler(call.value, mesh).table(feet.cells, feet.points[:, None])[:, 0]
    if not call.value.shape:
        vectors = vectors * _directions(call, feet)
    vectors = np.where(np.isfinite(vectors), vectors, 0)
    vectors *= _ARROW * mesh.cells.extent / max(norm(vectors).max(), TINY)
    tails = bases - vectors * _pushes(vectors, feet)
    return arrows(tails, tails + vectors)


def _directions(call: _Call, feet: _Feet) -> Array:
    """Return the unit vectors (dim, n) along which a scalar value counts."""
    if call.direction in (None, "normal"):
        return -feet.normals if call.kind == "pressure" else feet.normals
    return np.eye(len(feet.points))[:, [AXES.index(call.direction)] * len(feet.cells)]


def _pushes(vectors: Array, feet: _Feet) -> Array:
    return (vectors * feet.normals).sum(axis=0) < -_INWARDS * norm(vectors)


def _on_facets(mesh: Mesh, facets: Array, placement: Placement) -> _Feet:
    pieces, owners = facet_pieces(mesh, facets, is_refined=True)
    chosen = spread_out(pieces.mean(axis=1), _MOST_SYMBOLS, _SPACING * mesh.cells.extent)
    pieces, owners = pieces[:, :, chosen], owners[chosen]
    cells = mesh.facet_cells[0, owners]
    drawn = placement(cells, pieces)
    signs = (normals_of(pieces) * outward_normals(mesh, pieces, owners)).sum(axis=0)
    outline, outlined = facet_outline(mesh, facets)
    if len(outlined):  # a closed surface has none
        outline = placement(mesh.facet_cells[0, outlined], outline)
    return _Feet(cells, pieces.mean(axis=1), drawn.mean(axis=1), signs * normals_of(drawn), outline)


def _at_points(mesh: Mesh, name: GroupKey, places: Array, placement: Placement) -> _Feet:
    """A point has no normal. The way to it from the middle of the cells round it stands in."""
    if name in mesh.line_groups:
        places = places[spread_out(places.T, _MOST_SYMBOLS, _SPACING * mesh.cells.extent)]
        halves = segments_of_lines(mesh.line_groups[name])
        outline = placement(_cells_at(mesh, halves[:, 0].T), halves)
    else:
        places = places[spread_out(places.T, _MOST_POINTS)]
        outline = np.zeros((mesh.dim, 2, 0))
    touches, normals = locate(mesh, places), np.zeros_like(places)
    np.add.at(
        normals, touches.points, places[touches.points] - mesh.cells.centroid.T[touches.cells]
    )
    cells = _cells_at(mesh, places)
    drawn = placement(cells, places.T[:, None])[:, 0]
    return _Feet(cells, places.T, drawn, normals.T / np.maximum(norm(normals.T), TINY), outline)


def _cells_at(mesh: Mesh, places: Array) -> Array:
    touches = locate(mesh, places)
    return touches.cells[np.unique(touches.points, return_index=True)[1]]


def _is_zero(value: Expression) -> bool:
    return all(entry.is_zero for entry in value.entries.flat)


def _formula_text(entry: sympy.Expr) -> str:
    if entry.is_number:
        return f"{float(entry):.6g}"
    return str(
        entry.xreplace({number: sympy.Float(number, 4) for number in entry.atoms(sympy.Float)})
    )


def _label(call: _Call) -> str:
    """Return words such as "left: clamped" or "tip: force (0, -500)"."""
    entries = [_formula_text(entry) for entry in call.value.entries.flat]
    value = f"({', '.join(entries)})" if call.value.shape else entries[0]
    value = value if len(value) <= _LONGEST_FORMULA else value[:_LONGEST_FORMULA] + "..."
    if call.kind != "fix":
        words = f"{call.kind.replace('_', ' ')} {value}"
    elif not _is_zero(call.value):
        words = f"{call.direction or ''} displacement {value}".lstrip()
    else:
        kinds = {None: "clamped", "normal": "on rollers"}
        words = kinds.get(call.direction, f"held in {call.direction}")
    return words if call.where is None else f"{call.where}: {words}"
