"""`gwgform mesh FILE`: what a mesh file holds."""

import argparse
import warnings
from collections import Counter

import numpy as np

from gwgform.arrays import Array, point_text
from gwgform.errors import GwgWarning
from gwgform.io.readers.read import read_mesh
from gwgform.mesh.geometry.quality import slenderness
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.topology.cell_table import SHAPES
from gwgform.mesh.topology.groups import GroupKey, Groups, labelled

# A cell is reported as very thin below this quality, which is 1 for a ball.
_POOR = 0.01


def run(options: argparse.Namespace) -> int:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GwgWarning)
        mesh = read_mesh(options.file, merge=options.merge, size=options.size, glue=options.glue)
    cells, quality = mesh.cells, 1 / slenderness(mesh)
    problems = [str(warning.message) for warning in caught]
    if (pieces := mesh.pieces.max() + 1) > 1:
        problems.append(f"The mesh falls into {pieces} pieces that share no facet.")
    if poor := np.count_nonzero(quality < _POOR):
        problems.append(f"{poor} cells are very thin; the worst is cell {quality.argmin()}.")
    used = mesh.points[np.unique(cells.vertices.values)]
    if len(curved := np.flatnonzero(mesh.facets.is_curved)):
        outlines = mesh.facets.outline(curved) + mesh.facets.centroid[:, None, curved]
        used = np.vstack([used, outlines.reshape(mesh.dim, -1).T])
    types = ", ".join(f"{count} {name}" for name, count in _cell_types(mesh).most_common())
    print(f"{options.file}")
    print(
        f"dimension  {mesh.dim}D, in " + " x ".join(f"[{x.min():g}, {x.max():g}]" for x in used.T)
    )
    print(f"cells      {mesh.num_cells}: {types}")
    if mesh.is_curved:
        print(f"curved     {cells.is_curved.sum()} cells and {len(curved)} facets")
    print(f"facets     {mesh.num_facets}, of which {mesh.on_boundary.sum()} on the boundary")
    surface = mesh.facets.measure[mesh.on_boundary].sum()
    print(f"measure    {cells.measure.sum():.8g}, boundary {surface:.8g}")
    print(f"diameter   {cells.diameter.min():.3g} to {cells.diameter.max():.3g}")
    print(f"quality    worst {quality.min():.3g}, median {np.median(quality):.3g} (1 is a ball)")
    _print_groups(mesh.cell_groups, cells.measure)
    _print_groups(mesh.facet_groups, mesh.facets.measure)
    _print_places("line", mesh.line_groups)
    _print_places("point", mesh.point_groups)
    print("problems   " + "\n           ".join(problems or ["none"]))
    return 0


def _cell_types(mesh: Mesh) -> Counter[str]:
    other = "polygon" if mesh.dim == 2 else "polyhedron"
    names: Counter[str] = Counter()
    for size, count in enumerate(np.bincount(mesh.cells.vertices.sizes * mesh.is_standard)):
        names[shape.name if (shape := SHAPES.get((mesh.dim, size))) else other] += int(count)
    return +names


def _print_groups(groups: Groups, measures: Array) -> None:
    print(f"{groups.kind} groups" + ("" if groups else ": none"))
    for label, members in groups.labelled().items():
        print(
            f"  {label:<24} {len(members):>8} {groups.kind}s, measure {measures[members].sum():.8g}"
        )


def _print_places(kind: str, groups: dict[GroupKey, Array]) -> None:
    if groups:
        print(f"{kind} groups")
    for label, places in labelled(groups).items():
        where = f", at {point_text(places[0])}" if places.shape[:-1] == (1,) else ""
        print(f"  {label:<24} {len(places):>8} {kind}s{where}")
