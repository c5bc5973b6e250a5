"""Compute references.json with NGSolve on the exact shapes: references.py FOLDER [NAME ...]."""

import json
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import gmsh
import ngsolve as ng
import numpy as np
from netgen import meshing, occ
from problem import Problem

from parts import PARTS


class Level(NamedTuple):
    """A resolution. Its cell sizes are shares of the part's diagonal."""

    order: int
    largest: float
    at_singular_places: float
    cells_per_radius: float
    at_spots: float = 1  # A share of the size that the first level has there.


class Spot(NamedTuple):
    value: float
    at: list[float]
    cell_size: float


# By dimension. The first level only finds the spots; the others run until two agree.
LEVELS = {
    2: [Level(4, 0.03, 1e-3, 2), Level(6, 0.03, 1e-4, 2, 0.3), Level(8, 0.02, 1e-5, 3, 0.1)],
    3: [
        Level(3, 0.1, 0.04, 3),
        Level(4, 0.1, 0.02, 3, 0.25),
        Level(5, 0.09, 0.015, 3.3, 0.17),
        Level(6, 0.1, 0.03, 3.3, 0.2),
    ],
}
AGREEMENT = {2: 0.001, 3: 0.002}
# A local maximum above this share of the highest is refined, since it might overtake it.
RIVAL_SHARE = 0.9


def exact_shape(part):
    """The part in Netgen, with its groups named, and its dimension."""
    dimension = part.build()
    with tempfile.TemporaryDirectory() as scratch:
        gmsh.write(f"{scratch}/part.brep")
        shape = occ.OCCGeometry(f"{scratch}/part.brep").shape
    kinds = [shape.vertices, shape.edges, shape.faces, shape.solids]
    sides = {"x0": "x == 0"} | part.side_groups()
    all_groups = [{"singular": part.singular or "False"}, sides, part.bodies]
    for entities, groups in zip(kinds[dimension - 2 :], all_groups, strict=False):
        for entity, (name, condition) in product(entities, groups.items()):
            centroid = entity.p if isinstance(entity, occ.Vertex) else entity.center
            if part.holds(condition, list(centroid)):
                entity.name = name
    return shape, dimension


def curved_mesh(shape, dimension, level, spots):
    low, high = shape.bounding_box
    diagonal = (high - low).Norm()
    sizes = meshing.MeshingParameters(
        maxh=level.largest * diagonal, curvaturesafety=level.cells_per_radius, grading=0.4
    )
    for place in shape.vertices if dimension == 2 else shape.edges:
        if place.name == "singular":
            place.maxh = level.at_singular_places * diagonal
    for spot in spots:
        sizes.RestrictH(*[*spot.at, 0][:3], level.at_spots * spot.cell_size)
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=dimension).GenerateMesh(sizes))
    mesh.Curve(level.order)
    return mesh


def lattice(mesh, divisions, cells):
    """Evenly spaced points in these cells, their boundaries included: shape (cells, points)."""
    steps = [p for p in product(range(divisions + 1), repeat=mesh.dim) if sum(p) <= divisions]
    one_point = ng.IntegrationRule([(0,) * mesh.dim], [1])
    points = np.repeat(mesh.MapToAllElements(one_point, ng.VOL)[cells, None], len(steps), axis=1)
    for axis, values in zip("xyz", np.transpose(steps) / divisions, strict=False):
        points[axis] = values
    return points


def local_maxima(mesh, stress):
    """The local maxima off the singular places, the highest first, and the largest sample."""
    points = lattice(mesh, 10 if mesh.dim == 2 else 5, np.arange(mesh.ne))
    of_cell = stress(points.ravel()).reshape(points.shape).max(axis=1)
    cells = np.array([[vertex.nr for vertex in cell.vertices] for cell in mesh.Elements()])
    of_vertex = np.zeros(mesh.nv)
    np.maximum.at(of_vertex, cells, of_cell[:, None])
    places = mesh.BBoundaries("singular").Elements()
    singular = [vertex.nr for place in places for vertex in place.vertices]
    is_summit = (of_cell >= of_vertex[cells].max(axis=1)) & ~np.isin(cells, singular).any(axis=1)

    spots, coordinates = [], mesh.ngmesh.Coordinates()
    for summit in sorted(np.flatnonzero(is_summit), key=lambda cell: -of_cell[cell])[:5]:
        around = np.flatnonzero(np.isin(cells, cells[summit]).any(axis=1))
        dense = lattice(mesh, 50 if mesh.dim == 2 else 16, around).ravel()
        values = stress(dense)
        at = ng.CF((ng.x, ng.y, ng.z)[: mesh.dim])(dense[[values.argmax()]])[0]
        size = np.ptp(coordinates[cells[summit]], axis=0).max()
        spots.append(Spot(float(values.max()), at.round(5).tolist(), size))
    return sorted(spots, reverse=True), of_cell.max()


def reference(part):
    """The entries of the part's job that state the right answer."""
    shape, dimension = exact_shape(part)
    rivals, peaks, records = [], [], []
    for index, level in enumerate(LEVELS[dimension]):
        mesh = curved_mesh(shape, dimension, level, rivals)
        problem = Problem(mesh, part.options)
        displacement = problem.solve(level.order)
        spots, largest = local_maxima(mesh, problem.von_mises(displacement))
        if index == 0 and part.has_finite_peak:
            rivals = [spot for spot in spots if spot.value > RIVAL_SHARE * spots[0].value]
        peaks.append(spots[0].value if part.has_finite_peak else largest)
        growth = f" (largest anywhere {largest:.4g})" * bool(part.singular and part.has_finite_peak)
        records.append(f"{peaks[-1]:.6g} at order {level.order} on {mesh.ne} cells{growth}")
        print(part.name, records[-1], [(f"{s.value:.5g}", s.at) for s in spots], flush=True)
        if index >= 2 and abs(peaks[-2] / peaks[-1] - 1) <= AGREEMENT[dimension]:
            break
    else:
        if part.has_finite_peak:
            raise RuntimeError(f"The last two resolutions of {part.name} do not agree.")

    movement = ng.Norm(displacement)(lattice(mesh, 4, np.arange(mesh.ne)).ravel()).max()
    entries = {
        "largest_displacement": float(f"{movement:.6g}"),
        "source": "NGSolve on the exact geometry: " + ", ".join(records[1:]),
    }
    if not part.has_finite_peak:
        return {"singular": True} | entries
    peak, at = float(f"{peaks[-1]:.5g}"), spots[0].at
    if part.singular:
        return {"singular": True, "finite_peak": peak, "finite_at": at} | entries
    return {"peak": peak, "peak_at": at} | entries


def main(folder, *names):
    path = Path(folder) / "references.json"
    references = json.loads(path.read_text()) if path.exists() else {}
    ng.SetNumThreads(1)
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    for part in PARTS:
        if not names or part.name in names:
            references[part.name] = reference(part)
            path.write_text(json.dumps(references, indent=1) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
