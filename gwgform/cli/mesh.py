"""`gwgform mesh FILE`: what a mesh file holds, in words and in pictures."""

import argparse
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from gwgform.arrays import Array, point_text, rounded
from gwgform.cli.outputs import check_pictures
from gwgform.errors import GwgWarning
from gwgform.io.pictures.charts import charts_of
from gwgform.io.pictures.group_page import write_group_page
from gwgform.io.pictures.group_picture import draw_groups
from gwgform.io.pictures.sights import sights_of
from gwgform.io.readers.read import read_mesh
from gwgform.mesh.geometry.entities import Entities
from gwgform.mesh.geometry.quality import slenderness
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.description import describe_facets
from gwgform.mesh.shape.outline import whole_outline
from gwgform.mesh.topology.cell_table import SHAPES
from gwgform.mesh.topology.groups import GroupKey, Groups, labelled
from gwgform.mesh.unrefined import UnrefinedBoundary

# A cell is reported as very thin below this quality, which is 1 for a ball.
_POOR = 0.01


def run(options: argparse.Namespace) -> int:
    outputs = check_pictures(Path(options.file), options.png, options.html)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GwgWarning)
        mesh = read_mesh(options.file, merge=options.merge, size=options.size, glue=options.glue)
    summary = "\n".join(_summary(mesh, [str(warning.message) for warning in caught]))
    print(options.file, summary, sep="\n")
    if outputs:
        _draw(mesh, options, summary)
        print("wrote " + " and ".join(map(str, outputs)))
    return 0


def _draw(mesh: Mesh, options: argparse.Namespace, summary: str) -> None:
    charts = [(chart, sights_of(chart)) for chart in charts_of(mesh)]
    title, notes = Path(options.file).name, []
    if not mesh.facet_groups:
        notes.append('There are no facet groups. Pick faces by a condition, such as "x < 1e-6".')
    if mesh.cell_groups and len(charts) == 1:
        notes.append(f"The cell group {next(iter(mesh.cell_groups.labelled()))} is the whole part.")
    if options.png:
        draw_groups(options.png, charts, title, notes)
    if options.html:
        write_group_page(
            options.html, charts, partial(_about_facets, mesh, whole_outline(mesh)), title, summary
        )


def _summary(mesh: Mesh, problems: list[str]) -> list[str]:
    cells, quality = mesh.cells, 1 / slenderness(mesh)
    if (pieces := mesh.pieces.max() + 1) > 1:
        problems.append(f"The mesh falls into {pieces} pieces that share no facet.")
    if poor := np.count_nonzero(quality < _POOR):
        problems.append(f"{poor} cells are very thin; the worst is cell {quality.argmin()}.")
    types = ", ".join(f"{count} {name}" for name, count in _cell_types(mesh).most_common())
    box = _box_text(mesh, _points_on(mesh, np.flatnonzero(mesh.on_boundary)))
    lines = [
        f"dimension  {mesh.dim}D, in {box}",
        f"cells      {mesh.num_cells}: {types}",
    ]
    if mesh.is_curved:
        curved = mesh.facets.is_curved.sum()
        lines.append(f"curved     {cells.is_curved.sum()} cells and {curved} facets")
    surface = mesh.facets.measure[mesh.on_boundary].sum()
    return [
        *lines,
        f"facets     {mesh.num_facets}, of which {mesh.on_boundary.sum()} on the boundary",
        f"measure    {cells.measure.sum():.8g}, boundary {surface:.8g}",
        f"diameter   {cells.diameter.min():.3g} to {cells.diameter.max():.3g}",
        f"quality    worst {quality.min():.3g}, median {np.median(quality):.3g} (1 is a ball)",
        *_group_lines(mesh, mesh.cell_groups),
        *_group_lines(mesh, mesh.facet_groups),
        *_place_lines(mesh, "line", mesh.line_groups),
        *_place_lines(mesh, "point", mesh.point_groups),
        "problems   " + "\n           ".join(problems or ["none"]),
    ]


def _cell_types(mesh: Mesh) -> Counter[str]:
    other = "polygon" if mesh.dim == 2 else "polyhedron"
    names: Counter[str] = Counter()
    for size, count in enumerate(np.bincount(mesh.cells.vertices.sizes * mesh.is_standard)):
        names[shape.name if (shape := SHAPES.get((mesh.dim, size))) else other] += int(count)
    return +names


def _group_lines(mesh: Mesh, groups: Groups) -> list[str]:
    entities, describe = mesh.cells, partial(_about_cells, mesh)
    if groups is mesh.facet_groups:
        entities, describe = mesh.facets, partial(_about_facets, mesh, whole_outline(mesh))
    lines = [f"{groups.kind} groups" + ("" if groups else ": none")]
    for label, members in groups.labelled().items():
        measure = entities.measure[members].sum()
        lines.append(f"  {label:<24} {len(members):>8} {groups.kind}s, measure {measure:.8g}")
        if len(members):
            lines += [f"      {line}" for line in describe(members)]
    return lines


def _place_lines(mesh: Mesh, kind: str, groups: dict[GroupKey, Array]) -> list[str]:
    lines = [f"{kind} groups"] if groups else []
    for label, places in labelled(groups).items():
        where = f", at {point_text(places[0])}" if places.shape[:-1] == (1,) else ""
        lines.append(f"  {label:<24} {len(places):>8} {kind}s{where}")
        if places.size and not where:
            points = places.reshape(-1, mesh.dim).T
            lines.append(f"      in {_box_text(mesh, points)}")
    return lines


def _about_facets(mesh: Mesh, unrefined: UnrefinedBoundary, facets: Array) -> list[str]:
    """Return the lines below a facet group in the summary, which the page's pointer shows too."""
    place = _place_text(mesh, mesh.facets, facets, _points_on(mesh, facets))
    return [line for line in (describe_facets(mesh, facets, unrefined), place) if line]


def _about_cells(mesh: Mesh, cells: Array) -> list[str]:
    facets, uses = np.unique(mesh.cell_facets.take(cells).values, return_counts=True)
    return [_place_text(mesh, mesh.cells, cells, _points_on(mesh, facets[uses == 1]))]


def _place_text(mesh: Mesh, entities: Entities, members: Array, points: Array) -> str:
    centre = np.average(entities.centroid[:, members], 1, entities.measure[members])
    return f"centre {point_text(rounded(centre, mesh.cells.extent))}, in {_box_text(mesh, points)}"


def _points_on(mesh: Mesh, facets: Array) -> Array:
    """Return the vertices (dim, n) of the facets, and points all over those that are curved."""
    points = mesh.facets.at(mesh.facets.vertices.take(facets).values)
    if not len(curved := facets[mesh.facets.is_curved[facets]]):
        return points
    outlines = mesh.facets.outline(curved) + mesh.facets.centroid[:, None, curved]
    return np.hstack([points, outlines.reshape(mesh.dim, -1)])


def _box_text(mesh: Mesh, points: Array) -> str:
    return " x ".join(f"[{x.min():g}, {x.max():g}]" for x in rounded(points, mesh.cells.extent))
