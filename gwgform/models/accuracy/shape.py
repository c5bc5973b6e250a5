"""The true shape, on which an accuracy is sought, and how well the mesh tells it.

A surface whose slope is off by the angle d changes the stress on it by about the share 2 d, as a
shallow wave does. So shapes are compared by their normals.
"""

import warnings
from typing import Generic, NamedTuple

import numpy as np

from gwgform.arrays import Array, angles_between, point_text
from gwgform.errors import GwgWarning, MeshError, warn
from gwgform.language.curved_mesh import CurvedMesh
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.nodes import Nodes
from gwgform.mesh.refinement.refine import parents_in, refine
from gwgform.mesh.shape.free_form import Spline
from gwgform.mesh.shape.surfaces import Plane
from gwgform.mesh.shape.true_faces import true_faces
from gwgform.models.accuracy.grading import Model
from gwgform.models.peaks.verdicts import SHAPE_CURE

_PER_ANGLE = 2
# The polynomials that stand for a face may use up this share of the accuracy.
_FOR_FACETS = 0.25
# What is tried until they do, by dimension: how often all cells are split, and the degree.
_ATTEMPTS = {2: [(0, 9), (1, 9), (2, 9)], 3: [(0, 5), (0, 7)]}
# Normals are compared on a lattice with so many steps.
_STEPS = 4


class Shape(NamedTuple):
    """What the given mesh leaves open.

    Attributes:
        errors: (cells,), the share by which the stress in each of its cells may be off.
        doubt: in words, a face whose shape it cannot tell at all; or None.
    """

    errors: Array
    doubt: str | None


def on_true_shape(given: Model, degree: int, accuracy: float) -> tuple[Model, Array, Shape]:
    """Return the model on its true faces, the given cell round each of its cells, and the rest."""
    mesh, faces = given.mesh, true_faces(given.mesh)
    kinds = [
        type(surface) if is_known else Plane
        for surface, is_known in zip(faces.known.surfaces, faces.known.is_known, strict=True)
    ]
    model, ancestors = given.remade(mesh, degree), np.arange(mesh.num_cells)
    errors, doubt = np.zeros(mesh.num_cells), None
    if len(unknown := np.flatnonzero(faces.is_in_doubt)):
        doubt = too_few_nodes(mesh.facets.centroid[:, unknown[0]])
    if set(kinds) == {Plane}:
        return model, ancestors, Shape(errors, doubt)

    is_spline = np.array([kind is Spline for kind in [*kinds, None]])[faces.known.pieces]
    # Where the curvature changes quickly, a spline is no nearer to the face than the given facets.
    errors = _errors_of_facets(mesh, is_spline)
    attempts = []
    for splits, shape_degree in _ATTEMPTS[mesh.dim]:
        attempts.append(attempt := _bent(model, splits, shape_degree))
        is_near = (attempt.errors <= np.maximum(_FOR_FACETS * accuracy, errors)).all()
        if is_near and (mesh.dim == 3 or _stands_splitting(attempt.model.mesh)):
            attempts = [attempt]
            break
    best = min(attempts, key=lambda each: each.errors.max())
    for caution in best.cautions:
        warn(caution)
    return best.model, best.ancestors, Shape(np.maximum(errors, best.errors), doubt)


def too_few_nodes(place: Array) -> str:
    return (
        f"the mesh has too few nodes to tell the shape near {point_text(place)}. {SHAPE_CURE[:-1]}"
    )


class _Attempt(NamedTuple, Generic[Model]):
    """A bent model; for each given cell, the error of its facets; and the warnings."""

    model: Model
    ancestors: Array
    errors: Array
    cautions: list[str]


def _bent(model: Model, splits: int, degree: int) -> _Attempt[Model]:
    errors, ancestors = np.zeros(model.mesh.num_cells), np.arange(model.mesh.num_cells)
    for _ in range(splits):
        model = model.remade(refine(model.mesh), model.degree)
        ancestors = ancestors[parents_in(model.mesh)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GwgWarning)
        mesh = CurvedMesh(model.mesh, degree=degree)
    np.maximum.at(errors, ancestors, _errors_of_facets(mesh, true_faces(mesh).labels >= 0))
    cautions = [str(each.message) for each in caught]
    return _Attempt(model.remade(mesh, model.degree), ancestors, errors, cautions)


def _stands_splitting(mesh: Mesh) -> bool:
    """Tell whether the curved cells can be split twice. If one is barely sound, a child inverts."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", GwgWarning)
        try:
            for _ in range(2):
                mesh = refine(mesh, mesh.cells.is_curved)
        except (GwgWarning, MeshError):
            return False
    return True


def _errors_of_facets(mesh: Mesh, is_chosen: Array) -> Array:
    """Return the share (cells,) by which the chosen facets change the stress of the true faces."""
    errors = np.zeros(mesh.num_cells)
    if not is_chosen.any():
        return errors
    nodes = Nodes(mesh, _STEPS, np.zeros(mesh.num_cells, int))
    sides, table, normals = nodes.on_facets(is_chosen)
    facets = np.tile(mesh.cell_facets.values[sides], len(table))
    true = true_faces(mesh).normals(facets, nodes.points[:, table.ravel()]).reshape(normals.shape)
    angles = np.sqrt((angles_between(normals * mesh.facet_signs[sides], true) ** 2).mean(axis=0))
    np.maximum.at(errors, mesh.cell_facets.owners[sides], _PER_ANGLE * angles)
    return errors
