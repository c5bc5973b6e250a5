"""Meshes that are bent onto their true shape, or onto the zeros of formulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from gwgform.algebra.expression import Operand, as_scalar
from gwgform.algebra.terminals import with_plain_coordinates
from gwgform.arrays import Array
from gwgform.errors import FormError, MeshError
from gwgform.language.constants import ConstantValue
from gwgform.mesh.generators.bending import bent_onto
from gwgform.mesh.generators.level_sets import LevelSet, LevelSets
from gwgform.mesh.generators.true_shape import with_true_shape
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import makes_mesh
from gwgform_codegen.description import COORDINATES

# A higher degree is taken for a mistake: the number of nodes and quadrature points grows fast.
_HIGHEST_DEGREE = 10
# The default degrees. At the first, the kinks between 12 arcs to a circle are below 1e-6.
_FOR_TRUE_SHAPE, _FOR_LEVEL_SETS = 5, 3
# A level set that is further from its group than this share of the group's size is a mistake.
_REACH = 0.4


@makes_mesh
def CurvedMesh(
    mesh: Mesh, level_sets: Mapping[Any, Operand] | None = None, degree: int | None = None
) -> Mesh:
    """Return a copy of the mesh that is bent onto smooth faces.

    Without level sets, these are the faces that the nodes of the boundary and of the interfaces
    between cell groups lie on. Circles, conics, cylinders, cones, spheres, tori and quadrics are
    found exactly, and other faces become splines. Planes and sharp edges stay. A face with too few
    nodes to tell its shape stays as it is, with a warning.

    With level sets, the facets of each group are put on the zeros of its formula. Their vertices
    move onto the zeros too, along any other part of the boundary or group that they lie on. Where
    they move far, the rest of the mesh follows.

    Args:
        mesh: the mesh to bend.
        level_sets: a scalar formula in the coordinates for each facet group, such as {"hole": x**2
            + y**2 - 1}.
        degree: the polynomial degree of the curved facets, from 1 to 10. By default it is 5 without
            level sets, where it is at least the mesh's own; and 3 with them.

    Returns:
        A new mesh with the same cells and groups.

    Raises:
        MeshError: if a group is empty, two groups share facets, or the zeros of a formula are far
            from its group.

    Example:
        >>> mesh = UnitSquareMesh(2, 2)
        >>> x, y = SpatialCoordinate(mesh)
        >>> arch = CurvedMesh(mesh, {"top": y - 1 - 0.3 * x * (1 - x)})
        >>> round(assemble(1 * dx(domain=arch)), 3)
        1.05

        A regular polygon with 12 sides stands for a circle.

        >>> angles = np.arange(12) * np.pi / 6
        >>> polygon = Mesh(np.c_[np.cos(angles), np.sin(angles)], [range(12)])
        >>> round(assemble(1 * dx(domain=CurvedMesh(polygon))), 6)
        3.141593
    """
    are_given = isinstance(level_sets, Mapping) and len(level_sets) > 0
    if not isinstance(mesh, Mesh) or not (are_given or level_sets is None):
        raise MeshError(
            "CurvedMesh takes a Mesh alone, or with a dictionary of formulas by facet group, such "
            'as {"hole": x**2 + y**2 - 1}. A degree is given as in degree=5.'
        )
    if degree is None:
        degree = _FOR_LEVEL_SETS if are_given else _FOR_TRUE_SHAPE
    if not isinstance(degree, int | np.integer) or not 1 <= degree <= _HIGHEST_DEGREE:
        raise MeshError(f"The degree is a whole number from 1 to {_HIGHEST_DEGREE}: {degree!r}.")
    if level_sets is None:
        return with_true_shape(mesh, int(degree))
    found: list[LevelSet] = []
    for where, formula in level_sets.items():
        facets = mesh.facet_mask(where)
        if not facets.any():
            raise MeshError(f"The group {where!r} has no facets, so there is nothing to bend.")
        if shared := [other.name for other in found if (other.facets & facets).any()]:
            raise MeshError(
                f"The groups {shared[0]} and {where!r} share facets, but a facet can lie on one "
                "level set only. Mark groups that do not overlap."
            )
        corners = mesh.points[mesh.facets.vertices.take(np.flatnonzero(facets)).values]
        reach = _REACH * float(np.linalg.norm(np.ptp(corners, axis=0)))
        found.append(LevelSet(repr(where), _with_gradient(formula, mesh.dim), facets, reach))
    return bent_onto(mesh, LevelSets(mesh, found, int(degree)), int(degree))


def _with_gradient(formula: Operand, dim: int) -> Callable[[Array], Array]:
    if isinstance(formula, sympy.Equality):
        formula = formula.lhs - formula.rhs
    try:
        scalar = with_plain_coordinates(as_scalar(formula, "A level set"))
    except FormError as error:
        raise MeshError(str(error)) from error
    values = {s: s.value for s in scalar.free_symbols if isinstance(s, ConstantValue)}
    scalar, coordinates = sympy.sympify(scalar.xreplace(values)), COORDINATES[:dim]
    if unknown := scalar.free_symbols - set(coordinates):
        raise MeshError(f"The level set {scalar} may hold only {coordinates}, but has {unknown}.")
    # Lambdify would print only 15 digits of a float.
    scalar = scalar.xreplace(
        {number: sympy.Rational(number) for number in scalar.atoms(sympy.Float)}
    )
    parts = [scalar, *(scalar.diff(axis) for axis in coordinates)]
    function = sympy.lambdify(coordinates, parts, ["scipy", "numpy"], docstring_limit=0)
    return lambda points: np.array(np.broadcast_arrays(points[0], *function(*points))[1:], float)
