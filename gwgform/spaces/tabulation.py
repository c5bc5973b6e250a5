"""The values of a basis at points, and its moments against other functions, outside any form."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gwgform.arrays import Array, Ragged
from gwgform.mesh.chunk import Points
from gwgform.parallel import run_all
from gwgform.spaces.basis import Basis, BasisArrays, FamilyChunk
from gwgform_codegen.runtime import moment, product

# It is given n entities, the tables (functions, points, 1, n) of each component, and the points.
Job = Callable[[Array, list[Array], Points], None]


def affine_moments(basis: Basis, which: Array) -> Array:
    """Return means of phi and phi (x - centroid), (components, width, 1 + dim, sorted entities)."""

    def affine(_: Array, rule: Points) -> Array:
        return np.concatenate([np.ones_like(rule.offsets[:1]), rule.offsets])[:, :, 0]

    return moments(basis, which, affine, 1 + basis.mesh.dim)


def moments(
    basis: Basis, which: Array, sample: Callable[[Array, Points], Array], count: int, extra: int = 0
) -> Array:
    """Return means of phi times `count` functions, (components, width, count, sorted entities).

    sample(entities, points) gives them as (count, points, n). The rules have `extra` degrees more
    than products of two phi need.
    """
    means = np.zeros((basis.family.num_components, basis.width, count, len(which)))

    def fill(some: Array, tables: list[Array], rule: Points) -> None:
        values, places = sample(some, rule)[:, :, None], which.searchsorted(some)
        for own, table in zip(means, tables, strict=True):
            own[: len(table), :, places] = moment(table, rule.weights, values)[:, :, 0]

    for_each_table(basis, which, fill, extra)
    return means


def values_at(basis: Basis, which: Array, offsets: Array) -> Array:
    """Evaluate the basis at `offsets` (dim, points, n) from the centroids of n entities.

    The result is (components, width, points, n). An entity may be among `which` several times.
    """
    values = np.zeros((basis.family.num_components, basis.width, *offsets.shape[1:]))
    entities, counts = np.unique(which, return_counts=True)
    places = Ragged.from_sizes(which.argsort(kind="stable"), counts)
    # A table takes each entity once, with all its points. Those with about as many go together.
    magnitudes = np.ceil(np.log2(counts))
    for rows in (np.flatnonzero(magnitudes == size) for size in np.unique(magnitudes)):
        own = places.table(rows)
        points = offsets[:, :, own]
        table = _on_distinct(basis, entities[rows], points.reshape(len(points), -1, len(rows)))
        values[..., own] = table.reshape(*table.shape[:2], *points.shape[1:])
    return values


def _on_distinct(basis: Basis, which: Array, offsets: Array) -> Array:
    """Return `values_at` for distinct entities in ascending order."""
    values = np.zeros((basis.family.num_components, basis.width, *offsets.shape[1:]))

    def fill(some: Array, tables: list[Array], _: Points) -> None:
        values[:, : len(tables[0]), :, which.searchsorted(some)] = np.stack(tables)[:, :, :, 0]

    for_each_table(basis, which, fill, offsets=offsets)
    return values


def for_each_table(
    basis: Basis, which: Array, job: Job, extra: int = 0, offsets: Array | None = None
) -> None:
    """Tabulate on the sorted entities at the points of a rule, or at their `offsets`."""

    def run(serving: Basis, arrays: BasisArrays, some: Array) -> None:
        own = None if offsets is None else offsets[:, :, which.searchsorted(some)]
        chunk = FamilyChunk(serving, arrays, some, extra, own)
        result, transform = serving.module.kernels[None](chunk), chunk.basis(0).transform
        job(some, [product(transform, raw) for raw in result["raw"]], result["rule"])

    for serving, is_served in basis.parts_on(which):
        cells = some = which[is_served]
        if basis.on_facets:
            cells = np.flatnonzero(np.bincount(basis.mesh.facet_cells[0, some]))
        run_all(partial(run, serving, serving.arrays(cells)), serving.batches(some))
