"""The true faces of a mesh, and how they are handed down."""

import pickle

import numpy as np
import pytest

from gwgform import *
from gwgform.mesh.shape import true_faces as module
from gwgform.mesh.shape.true_faces import true_faces


def sector(angles, radii=1.0):
    arc = radii * np.array([np.cos(angles), np.sin(angles)])
    return Mesh([(0, 0), *arc.T], [[0, i, i + 1] for i in range(1, len(angles))])


def test_faces_are_sought_once_and_give_the_normals_of_the_circle(monkeypatch):
    mesh = sector(np.linspace(0, 2, 7))
    true_faces(mesh)
    monkeypatch.setattr(module, "faces_of", None)
    bent = CurvedMesh(mesh)
    for each in (
        mesh,
        refine(mesh),
        bent,
        refine(refine(bent), [0]),
        pickle.loads(pickle.dumps(bent)),
    ):
        faces = true_faces(each)
        assert np.array_equal(faces.labels >= 0, each.on_boundary) and not faces.is_in_doubt.any()
        assert len(set(faces.labels[each.on_boundary])) == 3
        outer = np.flatnonzero(each.on_boundary)
        arc = outer[
            (each.outward_normals(outer) * each.facets.centroid[:, outer]).sum(axis=0) > 0.5
        ]
        points = each.points[each.facets.vertices.take(arc).values[::2]].T
        signs = np.sign((each.facet_normals[:, arc] * points).sum(axis=0))
        expected = signs * points / np.hypot(*points)
        np.testing.assert_allclose(faces.normals(arc, points), expected, atol=1e-9)


@pytest.mark.parametrize("refinements", [0, 1])
def test_an_interface_that_is_marked_later_gets_its_face(refinements):
    mesh = UnitSquareMesh(2, 2)
    true_faces(mesh)
    mesh = refine(mesh) if refinements else mesh
    mesh.mark_cells("left", lambda x: x[0] < 0.5)
    is_between = np.isclose(mesh.facets.centroid[0], 0.5)
    assert np.array_equal(true_faces(mesh).labels >= 0, mesh.on_boundary | is_between)


def test_a_face_in_doubt_gives_the_normals_of_its_facets():
    mesh = sector(np.array([0, 0.3, 0.7, 1]), np.array([1, 1.02, 0.99, 1.01]))
    faces = true_faces(mesh)
    doubtful = np.flatnonzero(faces.is_in_doubt)
    assert len(doubtful) == 3
    normals = faces.normals(doubtful, mesh.facets.centroid[:, doubtful])
    np.testing.assert_array_equal(normals, mesh.facet_normals[:, doubtful])
    with pytest.warns(GwgWarning, match="too few nodes"):
        assert true_faces(CurvedMesh(mesh)).is_in_doubt.sum() == 3
