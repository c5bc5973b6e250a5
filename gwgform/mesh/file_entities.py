"""The geometric entities of a Gmsh file: the faces and solids of the part that was meshed."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gwgform.arrays import Array, Ragged, connected_parts, look_up
from gwgform.mesh.geometry.entities import Entities
from gwgform.mesh.topology.cell_list import without_repeats
from gwgform.mesh.topology.connect import joints_of, keys_of


class FileEntities(NamedTuple):
    """What a file says of its faces, which in 2D are curves. The number 0 means unknown.

    Attributes:
        of_cells: the solid of each cell.
        elements, of_elements: the corners of the facets that the file lists, and their faces.
        nodes, of_nodes: pairs of a node and a face that it lies in, or on the rim of. They tell
            the faces of the facets that are not listed, as Gmsh lists only those in a group.
        are_cell_groups, are_facet_groups: whether the solids, or the faces, serve as groups.
    """

    of_cells: Array
    elements: Ragged
    of_elements: Array
    nodes: Array
    of_nodes: Array
    are_cell_groups: bool
    are_facet_groups: bool

    def renumbered(self, new: Callable[[Array], Array]) -> FileEntities:
        elements = self.elements.with_values(new(self.elements.values))
        return self._replace(elements=elements, nodes=new(self.nodes))


def facet_entities(
    entities: FileEntities, facets: Entities, face_keys: Array, is_outline: Array
) -> Array:
    """Return the number of each facet's face. Unless it is listed, only `is_outline` has one."""
    numbers = np.zeros(len(facets), np.int32)
    if len(entities.elements):
        loops = entities.elements if facets.dim == 1 else without_repeats(entities.elements)
        is_proper = loops.sizes > facets.dim
        keys, first = np.unique(keys_of(loops.take(np.flatnonzero(is_proper))), return_index=True)
        listed = np.append(entities.of_elements[is_proper][first], 0)
        numbers[:] = listed[look_up(keys, face_keys)]
    outline = np.flatnonzero(is_outline)
    if len(entities.nodes) and not numbers[outline].all():
        numbers[outline] = _from_nodes(entities, facets, outline, numbers[outline])
    return numbers


def _from_nodes(entities: FileEntities, facets: Entities, which: Array, listed: Array) -> Array:
    """Give each facet that is not `listed` the face that holds all its corners."""
    loops, count = facets.vertices.take(which), facets.coordinates.shape[1]
    faces, columns = np.unique(entities.of_nodes, return_inverse=True)
    lies_in = scipy.sparse.csr_array(
        (np.ones(len(columns), bool), (entities.nodes, columns)), (count, len(faces))
    )
    # The centre that a warped face has got is in no face, and does not count.
    is_known = np.diff(lies_in.indptr)[loops.values] > 0
    corners = scipy.sparse.csr_array(
        (is_known.astype(int), loops.values, loops.offsets), (len(loops), count)
    )
    shared = (corners @ lies_in.astype(int)).tocoo()
    needed = np.maximum(loops.reduce(np.add, is_known.astype(int)), 2)
    is_candidate = (shared.data == needed[shared.row]) & (listed[shared.row] == 0)
    rows, candidates = shared.row[is_candidate], faces[shared.col[is_candidate]]

    is_unique = np.bincount(rows)[rows] == 1
    numbers = listed.copy()
    numbers[rows[is_unique]] = candidates[is_unique]
    if not is_unique.all():
        pairs = loops.owners[joints_of(loops, facets.dim)]
        _settle(numbers, rows[~is_unique], candidates[~is_unique], pairs)
    return numbers


def _settle(numbers: Array, rows: Array, candidates: Array, pairs: Array) -> None:
    """Number the facets whose corners all lie on the border between the `candidates`.

    A patch of such facets has most of its rim on that border, and beyond it lies the other face.
    So it belongs to the candidate that has fewer facets beside it.
    """
    is_open = np.bincount(rows, minlength=len(numbers)) > 0
    patches = connected_parts(pairs[:, is_open[pairs].all(axis=0)], len(numbers))
    inner, outer = np.hstack([pairs, pairs[::-1]])
    is_rim = is_open[inner] & ~is_open[outer]
    shape = len(numbers), max(numbers.max(), candidates.max()) + 1
    beside = scipy.sparse.csr_array(
        (np.ones(is_rim.sum()), (patches[inner[is_rim]], numbers[outer[is_rim]])), shape
    )
    fewest_last = np.argsort(-beside[patches[rows], candidates], kind="stable")
    numbers[rows[fewest_last]] = candidates[fewest_last]
