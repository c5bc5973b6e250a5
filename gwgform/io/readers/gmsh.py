"""Gmsh files of versions 1, 2, 4.0 and 4.1, with their physical groups and geometric entities.

Meshio loses or refuses many groups and most higher-order cells, so they are read here.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from pathlib import Path

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import MeshError, warn
from gwgform.io.readers.gmsh_entities import Entity, EntityKey, file_entities, read_entities
from gwgform.io.readers.gmsh_sections import (
    Elements,
    Format,
    NodeBlock,
    read_element_data,
    read_elements,
    read_nodes,
)
from gwgform.io.readers.text import Labels, decode
from gwgform.mesh.geometry.curved.cell_types import HIGHEST_ORDER, gmsh_type
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    Values,
    block_of,
    from_blocks,
    numbered_groups,
    with_names,
)

_OPENING = re.compile(rb"\$(?!End)(\w+)[ \t\r]*\n")


def read_gmsh(content: bytes, _: Path) -> MeshData:
    listed = _sections(content)
    sections = dict(listed)
    form = _format(sections.get("MeshFormat", b"1 0 8"))
    nodes = [
        some
        for name, body in listed
        if name in ("Nodes", "ParametricNodes", "NOD")
        for some in read_nodes(body, form, name == "ParametricNodes")
    ]
    bodies = [body for name, body in listed if name in ("Elements", "ELM")]
    if not nodes or not bodies:
        missing = "Elements" if nodes else "Nodes"
        raise MeshError(f"It has no ${missing} section: it is cut off, or holds no mesh.")
    tags = np.concatenate([some.tags for some in nodes])
    points = np.concatenate([some.reals[:, :3] for some in nodes])
    elements = [some for body in bodies for some in read_elements(body, form)]
    blocks = _blocks(elements, tags)

    names = _physical_names(sections.get("PhysicalNames", b""))
    entities = read_entities(sections, form)
    if form.is_old:
        numbered = numbered_groups(
            {"gmsh:physical": [some.physical_groups for some in elements]}, names
        )
    else:
        numbered = _by_entity(elements, entities)
    values = _values([body for name, body in listed if name == "ElementData"], elements, form)
    data = from_blocks(points, blocks, with_names(numbered, blocks, names), values)
    nodes_in, named_dims = _nodes_by_entity(nodes), {dim for dim, _ in names}
    data.entities = file_entities(data, elements, blocks, entities, nodes_in, named_dims)
    groups: dict[int, Container[object]]
    groups = {data.cells.dim: data.cell_groups, data.cells.dim - 1: data.facet_groups}
    if empty := [name for (dim, _), name in names.items() if name not in groups.get(dim, [name])]:
        warn(
            f"The physical groups {empty} are named but hold nothing. Gmsh empties them when it "
            "saves version 2 with Mesh.SaveAll: turn that off, or save as version 4.1."
        )
    return data


def _format(header: bytes) -> Format:
    version, file_type, size_bytes = header.split()[:3]
    name = {"4": "4.0"}.get(version.decode(), version.decode())
    if not name.startswith(("1", "2", "4.0", "4.1")):
        raise MeshError(f"Gmsh format {name} is not supported. Save as version 4.1 or 2.2.")
    return Format(name, file_type == b"1", int(size_bytes), ">" if b"\0\0\0\1" in header else "<")


def _blocks(elements: list[Elements], tags: Array) -> list[ElementBlock]:
    """Return the elements with the indices of their nodes in place of the tags."""
    labels, blocks = Labels(tags), []
    if len(labels.sorted) < len(tags):
        repeated = tags[labels.find(tags) != np.arange(len(tags))]
        raise MeshError(f"It is damaged: it defines node {repeated[0]} twice.")
    for kind, nodes, *_ in elements:
        is_known = kind.order <= HIGHEST_ORDER
        cell_type = gmsh_type(kind.shape, kind.order, kind.nodes) if is_known else None
        blocks.append(block_of(kind.shape, labels.nodes(nodes), cell_type, f"order {kind.order}"))
    return blocks


def _sections(content: bytes) -> list[tuple[str, bytes]]:
    sections: list[tuple[str, bytes]] = []
    position = 0
    while opening := _OPENING.search(content, position):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        closing = closing.upper() if name in ("NOD", "ELM") else closing
        end = content.find(closing, opening.end())
        if end < 0:
            raise MeshError(f"It is cut off: the section ${name} has no end. Save it again.")
        sections.append((name, content[opening.end() : end]))
        position = end + len(closing)
    return sections


def _values(bodies: list[bytes], elements: list[Elements], form: Format) -> Iterator[Values]:
    """Yield the cell data. The time steps of a view are named as in "pressure 3"."""
    views = [read_element_data(body, form) for body in bodies]
    steps = Counter(name for name, _ in {view[:2] for view in views})
    all_tags = np.concatenate([block.tags for block in elements]) if views else np.zeros(0, int)
    ends = np.cumsum([len(block.tags) for block in elements])[:-1]
    for name, step, tags, values in (view for view in views if len(view[2])):
        label = f"{decode(name)} {step}" if steps[name] > 1 else decode(name)
        for index, rows in enumerate(np.split(Labels(tags).find(all_tags), ends)):
            yield label, index, np.flatnonzero(rows >= 0), values[rows[rows >= 0]]


def _physical_names(section: bytes) -> dict[tuple[int, int], str]:
    rows = re.findall(rb'(?m)^\s*(\d+)\s+(-?\d+)\s+"?(.*?)"?\s*$', section.partition(b"\n")[2])
    return {(int(dim), abs(int(tag))): decode(name) for dim, tag, name in rows}


def _by_entity(
    elements: list[Elements], entities: Mapping[EntityKey, Entity]
) -> Iterator[Membership]:
    for index, some in enumerate(elements):
        if len(some.nodes) and (entity := entities.get((some.kind.shape.dim, int(some.entities)))):
            for tag in sorted(entity.physical_groups):
                yield tag, index, np.arange(len(some.nodes))


def _nodes_by_entity(nodes: list[NodeBlock]) -> dict[EntityKey, list[Array]]:
    """Return the indices of the nodes inside each point, curve and surface."""
    found, start = defaultdict(list), 0
    for some in nodes:
        if some.entity and some.entity[0] < 3:
            found[some.entity].append(start + np.arange(len(some.tags)))
        start += len(some.tags)
    return found
