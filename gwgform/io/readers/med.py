"""Salome's MED. Each node and element has a *family*, and each family a list of groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gwgform.arrays import Array, Ragged, by_value
from gwgform.errors import MeshError
from gwgform.io.readers.text import padded_name
from gwgform.io.readers.unpacking import Allowance, open_hdf5
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    block_in_known_order,
    from_blocks,
)
from gwgform.mesh.topology.cell_list import polyhedra
from gwgform.mesh.topology.cell_table import CELL_KINDS
from gwgform.mesh.topology.groups import GroupKey

if TYPE_CHECKING:
    import h5py

_TYPES = {kind.med: kind for kind in CELL_KINDS if kind.med}
_NAME_LENGTH = 80
_Read = Callable[["h5py.Dataset"], Array]


def read_med(content: bytes, _: Path) -> MeshData:
    read = Allowance(len(content)).read
    with open_hdf5(content) as store:
        if len(names := list(store["ENS_MAA"])) != 1:
            raise MeshError(f"It holds the meshes {names}. Export the one that is meant alone.")
        whole = store["ENS_MAA"][names[0]]
        # From version 3 on a mesh has time steps, and its families are stored apart from it.
        steps = [name for name in whole if name != "FAS"]
        mesh = whole if "NOE" in whole else whole[min(steps)]
        families = whole["FAS"] if "FAS" in whole else store.get(f"FAS/{names[0]}")
        # Version 2 names the coordinate system with the coordinates.
        coordinates = mesh.get("NOE/COO", whole)
        if (
            whole.attrs.get("TYP", 0)
            or whole.attrs.get("REP", 0)
            or coordinates.attrs.get("REP", 0)
        ):
            raise MeshError("It is a structured grid, or not Cartesian. Export it unstructured.")
        points = read(coordinates).reshape(-1, int(coordinates.attrs["NBR"])).T

        blocks: list[ElementBlock] = []
        memberships: list[Membership] = []
        groups = _groups_of_families(families, "ELEME", read)
        for kind in ("MAI", "FAC", "ARE"):
            for name, cells in mesh.get(kind, {}).items():
                found = _members(cells, groups, read)
                memberships += [(key, len(blocks), its) for key, its in found]
                blocks.append(_block(name, cells, points, read))
        node_sets = defaultdict(list)
        groups = _groups_of_families(families, "NOEUD", read)
        for key, its in _members(mesh["NOE"], groups, read) if groups else []:
            node_sets[key].append(its)
    data = from_blocks(points, blocks, memberships)
    return replace(data, node_sets={key: np.concatenate(its) for key, its in node_sets.items()})


def _groups_of_families(
    families: h5py.Group | None, kind: str, read: _Read
) -> dict[int, list[str]]:
    """Return the names of the groups by family, for "ELEME" (elements) or "NOEUD" (nodes).

    The oldest files do not sort their families by kind.
    """
    groups = {}
    other_kind = "NOEUD/" if kind == "ELEME" else "ELEME/"

    def visit(path: str, item: h5py.Group) -> None:
        if "NUM" in item.attrs and "GRO" in item and not path.startswith(other_kind):
            characters = np.frombuffer(read(item["GRO/NOM"]).tobytes(), "u1")
            # Version 2 ends the list of names with one more byte.
            count = len(characters) // _NAME_LENGTH
            names = characters[: count * _NAME_LENGTH].reshape(count, _NAME_LENGTH)
            groups[int(item.attrs["NUM"])] = list(filter(None, map(padded_name, names)))

    if families is not None:
        families.visititems(visit)
    return groups


def _members(
    entities: h5py.Group, groups: dict[int, list[str]], read: _Read
) -> list[tuple[GroupKey, Array]]:
    """Return each group with its members. If the file names none, family numbers serve."""
    if "FAM" not in entities:
        return []
    families = read(entities["FAM"])
    if not groups:
        return list(by_value(families)) if families.any() else []
    return [(name, its) for family, its in by_value(families) for name in groups.get(family, [])]


def _block(name: str, cells: h5py.Group, points: Array, read: _Read) -> ElementBlock:
    if "NOD" not in cells or name not in (*_TYPES, "POG", "POE"):
        raise MeshError(
            f"Its cells of type {name} are not supported, or not given by their nodes. Export it "
            "with usual cells."
        )
    nodes = read(cells["NOD"]).astype(np.int64) - 1
    if name == "POG":
        return ElementBlock(2, Ragged(nodes, _offsets(read(cells["INN"]), len(nodes))))
    if name == "POE":
        # Version 2 indexes the cells in INN and the faces in IFN, and later ones the other way
        # round. There are always more faces than cells.
        of_cells, of_faces = sorted((read(cells["INN"]), read(cells["IFN"])), key=len)
        faces = Ragged(nodes, _offsets(of_faces, len(nodes)))
        return ElementBlock(3, polyhedra(faces, np.diff(_offsets(of_cells, len(faces)))))
    table = nodes.reshape(-1, int(cells["NOD"].attrs["NBR"])).T
    kind = _TYPES[name]
    return block_in_known_order(kind.shape, table[:, kind.from_med or slice(None)], points, name, 2)


def _offsets(index: Array, total: int) -> Array:
    """Return offsets that start at 0, from an index into a list of `total` entries."""
    offsets = index.astype(np.int64) - index[0]
    if offsets[-1] != total or (np.diff(offsets) <= 0).any():
        raise MeshError("It is damaged: the index of its polygons or polyhedra does not fit them.")
    return offsets
