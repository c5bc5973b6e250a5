"""The geometric entities of a Gmsh file: its points, curves, surfaces and volumes."""

from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.errors import warn
from gwgform.io.readers.gmsh_sections import Elements, Format, Numbers
from gwgform.mesh.file_entities import FileEntities
from gwgform.mesh.mesh_data import ElementBlock, MeshData

# Some writers of version 2 give each element an entity of its own. A real part hardly has more
# solids or faces than these without any being divided.
_FEW = 20
# An entity is known by its dimension and its tag.
EntityKey = tuple[int, int]


class Entity(NamedTuple):
    """Its `number` is its tag, or that of the entity that a partition has cut it from."""

    number: int
    physical_groups: set[int]
    bounds: list[int]


def read_entities(sections: Mapping[str, bytes], form: Format) -> dict[EntityKey, Entity]:
    table: dict[EntityKey, Entity] = {}
    for name in () if form.is_old else ("Entities", "PartitionedEntities"):
        if name in sections:
            table.update(_entities_in(Numbers(sections[name], form), name != "Entities", form))
    return table


def file_entities(
    data: MeshData,
    elements: list[Elements],
    blocks: list[ElementBlock],
    table: Mapping[EntityKey, Entity],
    nodes_in: Mapping[EntityKey, list[Array]],
    named_dims: Container[int],
) -> FileEntities | None:
    """Return the solids and faces.

    They are groups unless the file has or names physical groups of their dimension, whose numbers
    would be mistaken for theirs. If the entities only count the elements, it is None.
    """
    dim, none = data.cells.dim, np.zeros(0, int)

    def numbers(dimension: int) -> Array:
        own = (_numbers(some, table) for some in elements if some.kind.shape.dim == dimension)
        return np.concatenate([none, *own])

    solids, faces = numbers(dim), numbers(dim - 1)
    if not table and any(
        len(own) > _FEW and len(np.unique(own)) == len(own) for own in (solids, faces)
    ):
        return None
    nodes, of_nodes = [none], [none]
    for key in (key for key in table if key[0] == dim - 1 and table[key].number):
        for members in (some for part in _closure(key, table) for some in nodes_in.get(part, ())):
            nodes.append(members)
            of_nodes.append(np.full(len(members), table[key].number))
    return FileEntities(
        solids,
        Ragged.join([block.loops() for block in blocks if block.dim == dim - 1]),
        faces,
        np.concatenate(nodes),
        np.concatenate(of_nodes),
        are_cell_groups=not data.cell_groups and dim not in named_dims,
        are_facet_groups=not data.facet_groups and dim - 1 not in named_dims,
    )


def _numbers(elements: Elements, table: Mapping[EntityKey, Entity]) -> Array:
    tags = elements.entities
    if not tags.ndim and (entity := table.get((elements.kind.shape.dim, int(tags)))):
        tags = np.array(entity.number)
    return np.broadcast_to(np.maximum(tags, 0), len(elements.nodes))


def _closure(key: EntityKey, table: Mapping[EntityKey, Entity]) -> set[EntityKey]:
    """Return the entity with those that bound it, down to points."""
    bounds = table[key].bounds if key in table else []
    return {key}.union(*(_closure((key[0] - 1, tag), table) for tag in bounds))


def _entities_in(
    numbers: Numbers, is_partitioned: bool, form: Format
) -> Iterator[tuple[EntityKey, Entity]]:
    if is_partitioned:
        total, ghosts = numbers.sizes(2)
        numbers.integers(2 * ghosts)
    partitions: set[int] = set()
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (tag,) = numbers.integers(1).tolist()
            parent_dim, parent = dim, tag
            if is_partitioned:
                parent_dim, parent = numbers.integers(2).tolist()
                own = numbers.counted_integers().tolist()
                partitions.update(own * (len(own) == 1))
            numbers.reals(3 if dim == 0 and form.version != "4.0" else 6)
            physical = set(np.abs(numbers.counted_integers()).tolist())
            bounds = np.abs(numbers.counted_integers()).tolist() if dim > 0 else []
            # A seam between partitions is no face, and carries the groups of the region it cuts.
            is_seam = parent_dim != dim
            yield (dim, tag), Entity(0, set(), []) if is_seam else Entity(parent, physical, bounds)
    if is_partitioned and len(partitions) == 1 < total:
        warn(
            f"It is one of {total} partitions. Save the mesh with Mesh.PartitionSplitMeshFiles = 0."
        )
