"""DOLFIN's XML, with the markers inside it and in the files that dolfin-convert puts beside it."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gwgform.arrays import Array, by_value
from gwgform.errors import MeshError, warn
from gwgform.io.readers.dolfin_numbering import local_entities, numbered_entities
from gwgform.io.readers.set_names import kept_apart, unused_name
from gwgform.io.readers.text import Labels, beside, content_of
from gwgform.mesh.mesh_data import ElementBlock, Membership, MeshData, from_blocks
from gwgform.mesh.topology.cell_table import HEXAHEDRON, QUADRILATERAL, TETRAHEDRON, TRIANGLE

_SHAPES = {shape.name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)}
# DOLFIN gives the largest number of the type to entities that have no marker.
_UNMARKED = (2**31 - 1, 2**32 - 1, 2**64 - 1)
_LISTS = ("mesh_value_collection", "mesh_function", "meshfunction")


def read_dolfin(content: bytes, path: Path) -> MeshData:
    root = ElementTree.fromstring(content.lstrip())
    if (mesh := root.find("mesh")) is None:
        raise MeshError("It is a DOLFIN file without a mesh. Read the mesh's file beside it.")
    if not (shape := _SHAPES.get(name := mesh.get("celltype", ""))):
        raise MeshError(f"Its cells are of type {name!r}; only 2D and 3D cells can be used.")
    points = _rows(mesh, "vertices", "xyz"[: int(mesh.get("dim", shape.dim))], float)
    cells = _rows(mesh, "cells", [f"v{i}" for i in range(shape.corners)], np.int64)
    blocks = [ElementBlock(shape.dim, cells[:, shape.from_lattice or slice(None)])]
    stem = path.name.partition(".xml")[0].partition(".XML")[0]
    sources = [(path.name, "domains", root)]
    for kind in ("physical_region", "facet_region"):
        if (other := beside(path.parent, f"{stem}_{kind}.xml")).exists():
            sources.append((other.name, kind, ElementTree.fromstring(content_of(other).lstrip())))
    for array in mesh.findall("data/array") + mesh.findall("data/data_entry/array"):
        warn(f"The array {array.get('name', '')!r} in the <data> of the mesh is not read.")

    sets: dict[str, list[Membership]] = defaultdict(list)
    used_names: dict[int, set[str]] = defaultdict(set)
    for source, kind, tree in sources:
        for own_dim, items in _marker_lists(tree):
            name = unused_name(kind, used_names[own_dim])
            sets[name] += _groups(items, own_dim, cells, blocks, source)
    return from_blocks(points, blocks, kept_apart(sets, blocks, first_keeps_key=False))


def _marker_lists(root: ElementTree.Element) -> Iterator[tuple[int, list[ElementTree.Element]]]:
    """Yield the dimension and the entries of each list of markers."""
    for element in root.iter():
        if element.tag in _LISTS and (
            items := element.findall("value") + element.findall("entity")
        ):
            yield int(element.attrib["dim"]), items


def _groups(
    items: list[ElementTree.Element],
    dim: int,
    cells: Array,
    blocks: list[ElementBlock],
    source: str,
) -> list[Membership]:
    """Return the groups of one list of markers, and append its facets or edges to `blocks`."""
    cell_dim = blocks[0].dim
    if dim < cell_dim and cells.shape[1] != cell_dim + 1:
        warn(f"The markers of dimension {dim} are read on simplices only.")
        return []
    texts, text_of_item = np.unique([item.attrib["value"] for item in items], return_inverse=True)
    if not all(float(text).is_integer() for text in texts if text not in ("true", "false")):
        warn(f"The values of dimension {dim} in {source} are not whole numbers, and are left out.")
        return []
    markers = [_whole_number(text) for text in texts]
    is_marked = np.array([marker not in _UNMARKED for marker in markers])[text_of_item]
    # A negative marker that was stored without a sign has wrapped round.
    signed = np.array([marker % 2**64 for marker in markers], np.uint64).view(np.int64)
    values = signed[text_of_item][is_marked]

    is_local = "cell_index" in items[0].attrib
    columns = ["cell_index", "local_entity"] if is_local else ["index"]
    places = _table(items, columns, np.int64)[is_marked]
    if dim == cell_dim:
        return [(value, 0, places[its, 0]) for value, its in by_value(values)]
    if is_local:
        entities = local_entities(cells, dim)[*places.T]
    else:
        entities = numbered_entities(cells, dim, places[:, 0], values, source)
    blocks.append(ElementBlock(dim, entities))
    return [(value, len(blocks) - 1, its) for value, its in by_value(values)]


def _whole_number(text: str) -> int:
    if text in ("true", "false"):
        return int(text == "true")
    return int(text) if text.strip().isdecimal() else int(float(text))


def _rows(mesh: ElementTree.Element, section: str, names: str | list[str], dtype: type) -> Array:
    """Return the named attributes of the items of a section, ordered by their indices."""
    items = mesh.findall(f"{section}/*")
    order = Labels(_table(items, ["index"], np.int64)[:, 0]).find(np.arange(len(items)))
    claimed = int(mesh.findall(section)[0].get("size", len(items)))
    if (order < 0).any() or claimed != len(items):
        raise MeshError(f"It is damaged: it claims {claimed} {section}, but holds others.")
    return _table(items, names, dtype)[order]


def _table(items: list[ElementTree.Element], names: str | list[str], dtype: type) -> Array:
    return np.array([[item.attrib[name] for item in items] for name in names], dtype).T
