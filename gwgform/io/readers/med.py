"""Salome's MED. Each node and element has a *family*, and each family a list of groups."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.errors import MeshError
from gwgform.io.readers.text import padded_name
from gwgform.io.readers.unpacking import open_hdf5
from gwgform.mesh.mesh_data import (
    ElementBlock,
    Membership,
    MeshData,
    block_in_known_order,
    by_value,
    from_blocks,
)
from gwgform.mesh.topology.cell_list import polyhedra

# Dimension and corners.
_TYPES = {
    "PO1": (0, 1),
    **dict.fromkeys(("SE2", "SE3", "SE4"), (1, 2)),
    **dict.fromkeys(("TR3", "TR6", "TR7"), (2, 3)),
    **dict.fromkeys(("QU4", "QU8", "QU9"), (2, 4)),
    **dict.fromkeys(("TE4", "T10"), (3, 4)),
    **dict.fromkeys(("PY5", "P13"), (3, 5)),
    **dict.fromkeys(("PE6", "P15", "P18"), (3, 6)),
    **dict.fromkeys(("HE8", "H20", "H27"), (3, 8)),
}
_BRICK_AS_IN_VTK = [*range(20), 24, 22, 21, 23, 20, 25, 26]
_NAME_LENGTH = 80


def read_med(content: bytes, _: Path) -> MeshData:
    with open_hdf5(content, reads_all=True) as store:
        if len(names := list(store["ENS_MAA"])) != 1:
            raise MeshError(f"It holds the meshes {names}. Export the one that is meant alone.")
        whole = store["ENS_MAA"][names[0]]
        if whole.attrs.get("TYP", 0) or whole.attrs.get("REP", 0):
            raise MeshError("It is a structured grid, or not Cartesian. Export it unstructured.")
        mesh = whole if "NOE" in whole else whole[min(name for name in whole if name != "FAS")]
        groups = _groups_of_families(
            whole["FAS"] if "FAS" in whole else store.get(f"FAS/{names[0]}")
        )
        coordinates = mesh["NOE/COO"]
        points = coordinates[()].reshape(-1, int(coordinates.attrs["NBR"])).T

        blocks: list[ElementBlock] = []
        memberships: list[Membership] = []
        for name, cells in (
            pair for kind in ("MAI", "FAC", "ARE") for pair in mesh.get(kind, {}).items()
        ):
            memberships += [(key, len(blocks), its) for key, its in _members(cells, groups)]
            blocks.append(_block(name, cells, points))
        node_sets = defaultdict(list)
        for key, its in _members(mesh["NOE"], groups):
            node_sets[key].append(its)
    data = from_blocks(points, blocks, memberships)
    return replace(data, node_sets={key: np.concatenate(its) for key, its in node_sets.items()})


def _groups_of_families(families: Any) -> dict[int, list[str]]:
    groups = {}

    def visit(_: str, item: Any) -> None:
        if "NUM" in item.attrs and "GRO" in item:
            names = np.frombuffer(item["GRO/NOM"][()].tobytes(), "u1").reshape(-1, _NAME_LENGTH)
            groups[int(item.attrs["NUM"])] = list(filter(None, map(padded_name, names)))

    if families is not None:
        families.visititems(visit)
    return groups


def _members(entities: Any, groups: dict[int, list[str]]) -> list[tuple[str, Array]]:
    families = by_value(entities["FAM"][()]) if "FAM" in entities else []
    return [(name, its) for family, its in families for name in groups.get(family, [])]


def _block(name: str, cells: Any, points: Array) -> ElementBlock:
    if "NOD" not in cells or name not in (*_TYPES, "POG", "POE"):
        raise MeshError(
            f"Its cells of type {name} are not supported, or not given by their nodes. Export it "
            "with usual cells."
        )
    nodes = cells["NOD"][()].astype(np.int64) - 1
    if name == "POG":
        return ElementBlock(2, Ragged(nodes, cells["INN"][()].astype(np.int64) - 1))
    if name == "POE":
        faces = Ragged(nodes, cells["INN"][()].astype(np.int64) - 1)
        return ElementBlock(3, polyhedra(faces, np.diff(cells["IFN"][()])))
    table = nodes.reshape(-1, int(cells["NOD"].attrs["NBR"])).T
    table = table[:, _BRICK_AS_IN_VTK] if name == "H27" else table
    return block_in_known_order(*_TYPES[name], table, points, name, highest=2)
