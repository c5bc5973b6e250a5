"""Glue the bodies of a mesh where they touch along plane faces.

| Stage         | Result                                                                  |
|---------------|-------------------------------------------------------------------------|
| `tolerance`   | for each facet, the distance that counts as touching                    |
| `contacts`    | the faces that lie on one another, and their planes                     |
| `near_misses` | messages on the bodies that overlap or nearly touch                     |
| `snapping`    | vertices moved into the planes, merged, or put on the other side's edges |
| `overlay`     | the pieces into which the two sides cut each other                      |
| `rebuilding`  | the mesh in which those pieces are facets, and their cells polytopes    |
"""

import numpy as np

from gwgform.errors import MeshError, warn
from gwgform.mesh.checks.cracks import warn_of_cracks
from gwgform.mesh.gluing.contacts import find_contacts
from gwgform.mesh.gluing.near_misses import near_misses
from gwgform.mesh.gluing.overlay import overlay
from gwgform.mesh.gluing.rebuilding import rebuilt
from gwgform.mesh.gluing.snapping import snap
from gwgform.mesh.gluing.tolerance import facet_tolerances
from gwgform.mesh.gluing.wording import NOTHING_JOINED, joints_text
from gwgform.mesh.mesh import Mesh, build_mesh
from gwgform.mesh.mesh_data import MeshData
from gwgform.mesh.part import makes_mesh


def glued_mesh(data: MeshData, curved: bool) -> Mesh:
    """Return the mesh of a file's `data`, with its bodies glued. For `curved`, see `read_mesh`."""
    return glued(build_mesh(data, curved, warns_of_cracks=False))


@makes_mesh
def glued(mesh: Mesh) -> Mesh:
    """Return the mesh with its bodies joined, and warn of what was joined and what was not.

    Cells and points keep their numbers. If nothing touches, the result is the mesh itself.

    Raises:
        MeshError: if facets with curved edges would have to be cut, or three lie on one another.
    """
    tolerances = facet_tolerances(mesh)
    contacts = find_contacts(mesh, tolerances)
    is_glued = contacts.face_of_facet >= 0 if contacts else np.zeros(mesh.num_facets, bool)
    misses = near_misses(mesh, is_glued, tolerances)
    result, summary = mesh, NOTHING_JOINED
    if contacts:
        snapped = snap(mesh.cells.coordinates, contacts, tolerances[contacts.facets])
        try:
            pieces = overlay(contacts, snapped, tolerances[contacts.facets])
        except MeshError as error:  # the usual cause is bodies that overlap
            raise MeshError(" ".join([str(error), *misses])) from error
        result, parents = rebuilt(mesh, contacts, snapped, pieces, tolerances)
        summary = joints_text(mesh, result, parents, contacts.planes[contacts.face_of_facet])
    for message in (summary, *misses):
        warn(message)
    warn_of_cracks(mesh, is_glued)
    return result
