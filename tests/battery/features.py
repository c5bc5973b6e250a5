"""The features, by kind. A new one joins the battery by adding a row to its kind."""

from typing import NamedTuple

from battery import equations, part
from gwgform import *

# Meshes of the unit square or cube. Rollers need three facets in a row to see a round face.
CELLS = {
    "triangles": lambda: UnitSquareMesh(4, 2),
    "quadrilaterals": lambda: UnitSquareMesh(4, 2, "quadrilateral"),
    "polygons": lambda: part.mirrored_voronoi(9, 2, seed=1),
    "non-convex polygons": lambda: NonConvexMesh(4),
    "tetrahedra": lambda: UnitCubeMesh(4, 1, 1),
    "hexahedra": lambda: UnitCubeMesh(4, 2, 1, "hexahedron"),
    "polyhedra": lambda: part.mirrored_voronoi(5, 3, seed=9),
    "glued cells": part.glued_layers,
}

# What is done to the part's mesh with flat facets.
SHAPES = {
    "straight": lambda mesh, frame, folder: mesh,
    "curved": lambda mesh, frame, folder: part.bent(mesh, frame),
    "true shape": lambda mesh, frame, folder: part.recovered(mesh),
    "refined": lambda mesh, frame, folder: part.refined(mesh, frame),
    "curved and refined": lambda mesh, frame, folder: part.refined(part.bent(mesh, frame), frame),
    "loaded": lambda mesh, frame, folder: part.loaded(part.refined(mesh, frame), folder),
    "curved and loaded": lambda mesh, frame, folder: part.loaded(part.bent(mesh, frame), folder),
}


class Elements(NamedTuple):
    """Those of a weak space. `scalar` serves the second field, if the others are for vectors."""

    interior: object
    facet: object
    scalar: tuple | None = None


def by_cell(X):
    """Degrees 1 and 2, by the centroids (cells, dim). They differ on the two periodic sides."""
    degrees = 1 + (X[:, 0] + 0.37 * X[:, 1] > 0.71)
    return Elements(P(degrees), P(degrees))


ELEMENTS = {
    "P1|P1": Elements(P(1), P(1)),
    "P2|P1": Elements(P(2), P(1)),
    "Q1|P1": Elements(Q(1), P(1)),
    "P1|RM": Elements(P(1), RM(), scalar=(P(1), P(0))),
    "RT1|P1": Elements(RT(1), P(1), scalar=(P(1), P(1))),
    "span": Elements(P(1) + Span(lambda X: [X.dot(X)]), P(1)),
    "activation": Elements(P(1) + Activation("sin", features=1), P(1)),
    "tangential": Elements(P(1), P(1) + Tangential(P(2)), scalar=(P(1), P(1))),
    "degrees by cell": by_cell,
}


def clamp(e, where="left"):
    return [DirichletBC(e.parts[0], e.sizes[0] * e.turn, where)]


def components(e):
    V, values = e.parts[0], e.sizes[0] * e.turn
    held = [(0, "left"), *((axis, "bottom") for axis in range(1, e.dim))]
    return [DirichletBC(V.sub(axis), values[axis], where) for axis, where in held]


def rollers(e):
    return [*clamp(e), DirichletBC(e.parts[0], 0, "top", direction=FacetNormal(e.mesh))]


def periodic(e):
    jumps = e.sizes[0] * e.placed([0, 1, 0]), 0
    weak = [V for V in e.parts if isinstance(V, WeakSpace)]
    ties = [PeriodicBC(V, "left", "right", jump) for V, jump in zip(weak, jumps, strict=False)]
    return ties + clamp(e, "bottom")


def means(e, u):
    return [e.in_cells(dot(u / e.sizes[0] - e.turn, motion)) for motion in e.rigid_motions()]


# Each gives options of a problem, for the equations and the trial function of the displacement.
CONDITIONS = {
    "clamp": lambda e, u: {"bcs": clamp(e)},
    "components": lambda e, u: {"bcs": components(e)},
    "rollers": lambda e, u: {"bcs": rollers(e)},
    "periodic": lambda e, u: {"bcs": periodic(e)},
    "constraints": lambda e, u: {"constraints": means(e, u)},
}


def weak_scalars(mesh, elements):
    return WeakSpace(mesh, *(elements.scalar or elements[:2]))


# The space and the terms of the second field.
FIELDS = {
    "one": None,
    "coupled": (weak_scalars, equations.swelling),
    "driven": (weak_scalars, equations.heating),
    "pressure": (lambda mesh, elements: CellSpace(mesh, P(0)), equations.pressure),
}

PROBLEMS = ["linear", "newton", "eigenvalues", "projection"]  # each is a function of `answers`

SOLVERS = ["direct", "iterative"]

KINDS = {
    "cells": list(CELLS),
    "shape": list(SHAPES),
    "element": list(ELEMENTS),
    "condition": list(CONDITIONS),
    "fields": list(FIELDS),
    "problem": PROBLEMS,
    "solver": SOLVERS,
}

# The kinds that have no part in a case with this row.
IGNORED = {"projection": ("condition", "solver")}

# Rows that are tied to the coordinate axes by definition, so that turning the part changes them.
ALONG_THE_AXES = {"Q1|P1", "activation", "components"}


class Refusal(NamedTuple):
    """The words of the error, and those under which docs/limits.md lists the pair."""

    error: str
    in_docs: str


REFUSED = {
    frozenset({"tangential", curved}): Refusal("Tangential", "`Tangential` on a curved mesh")
    for curved in SHAPES
    if "curved" in curved or curved == "true shape"
} | {
    frozenset({"driven", "eigenvalues"}): Refusal("symmetric", "forms that are not symmetric"),
}
