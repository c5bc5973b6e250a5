"""Find the Dirac deltas that differentiating a piecewise formula leaves out."""

from __future__ import annotations

from functools import partial

import mpmath
import numpy as np
import sympy

from gwgform.algebra.derivatives import Divergence
from gwgform.algebra.expression import shorten
from gwgform.algebra.terminals import with_plain_coordinates
from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.language.constants import ConstantValue
from gwgform.mesh.mesh import Mesh
from gwgform_codegen.description import COORDINATES
from gwgform_codegen.find_degrees import SWITCHING, switches

_SAMPLES = 12


def refuse_deltas(divergences: list[Divergence], mesh: Mesh) -> set[sympy.Expr]:
    """div F holds a delta wherever the normal component of F jumps inside the domain.

    Returns the levels at whose zeros none does.
    """
    x = COORDINATES[: mesh.dim]
    crossings: dict[sympy.Expr, list[Array]] = {}
    checked = set()
    for field in sorted((dict(note.field) for note in divergences), key=str):
        field = {
            j: part.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) for j, part in field.items()
        }
        checked |= {
            s for scalar in field.values() for a in scalar.atoms(*SWITCHING) for s in switches(a)
        }
        vector = sympy.Tuple(*(_with_numbers(field.get(j, sympy.S.Zero)) for j in range(mesh.dim)))
        if not vector.free_symbols <= set(x):
            continue
        levels = {s for part in vector.atoms(sympy.Basic) for s in switches(part)}
        levels |= {angle.args[0] for angle in vector.atoms(sympy.atan2)}  # its branch cut
        for level in sorted((s for s in levels if s.free_symbols), key=sympy.default_sort_key):
            if level not in crossings:
                crossings[level] = mesh.from_whole(partial(_crossings, level))
            if (place := _jump(vector, level, crossings[level])) is not None:
                raise FormError(
                    f"The source holds a Dirac delta: {shorten(list(field.values()))} is "
                    f"differentiated, but jumps across {shorten(level)} = 0, for example at "
                    f"{np.round(place, 6).tolist()}. Choose an exact solution that is continuous "
                    "there, and whose normal flux is too."
                )
    return checked


def _with_numbers(scalar: sympy.Expr) -> sympy.Expr:
    constants = (s for s in scalar.free_symbols if isinstance(s, ConstantValue))
    return with_plain_coordinates(scalar.xreplace({s: sympy.Rational(s.value) for s in constants}))


def _crossings(level: sympy.Expr, mesh: Mesh) -> list[Array]:
    """Pairs of points (2, dim) just either side of level = 0, well inside the mesh."""
    function = sympy.lambdify(COORDINATES[: mesh.dim], level, "scipy")
    cells, vertices = mesh.cells, mesh.cells.vertices
    centres = cells.centroid[:, vertices.owners]
    spokes = [centres, centres + 0.98 * (cells.at(vertices.values) - centres)]
    links = [cells.centroid[:, side[~mesh.on_boundary]] for side in mesh.facet_cells]
    start, end = np.concatenate([spokes, links], axis=2)
    with np.errstate(all="ignore"):
        crossing = np.flatnonzero((function(*start) > 0) != (function(*end) > 0))
        chosen = np.random.default_rng(0).permutation(crossing)[:_SAMPLES]
        start, end = start[:, chosen], end[:, chosen]
        step = end - start
        for _ in range(45):
            middle = (start + end) / 2
            is_before = (function(*middle) > 0) == (function(*start) > 0)
            start, end = np.where(is_before, middle, start), np.where(is_before, end, middle)
    return list(np.stack([start - 1e-11 * step, end + 1e-11 * step]).transpose(2, 0, 1))


def _jump(vector: sympy.Tuple, level: sympy.Expr, pairs: list[Array]) -> Array | None:
    """A point where the normal component of the vector jumps, if there is one."""
    if not pairs:
        return None
    x = COORDINATES[: len(vector)]
    values = sympy.lambdify(x, list(vector), "mpmath")
    normal = sympy.lambdify(x, [level.diff(axis) for axis in x], "mpmath")
    with mpmath.workdps(40):
        sides = np.array([[values(*map(mpmath.mpf, p)) for p in pair] for pair in pairs], complex)
        normals = np.array([normal(*map(mpmath.mpf, pair[0])) for pair in pairs], float)
        # The field may vanish on the interface, so its size is also taken some way off.
        away = [pair[0] + 1e9 * (pair[0] - pair[1]) for pair in pairs]
        size = np.abs(np.array([values(*map(mpmath.mpf, p)) for p in away], complex)).max()
    jumps = np.abs(((sides[:, 0] - sides[:, 1]) * normals).sum(axis=1))
    is_jump = jumps > 1e-6 * max(size, np.abs(sides).max()) * np.linalg.norm(normals, axis=1)
    return pairs[is_jump.argmax()][0] if is_jump.any() else None
