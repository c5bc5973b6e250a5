"""Evaluate and integrate an expression of one mesh on the cells or facets of another.

The expression lives on the *source* mesh, and is wanted on the *target*. Where an entity of the
target is a union of entities of the source, it is their *host*, and they are its *pieces*.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.arrays import Array
from gwgform.assembly.sampling.sampler import Sampler, mesh_of
from gwgform.errors import MeshError
from gwgform.language.checks import needs_facet
from gwgform.memory import in_batches
from gwgform.mesh.chunk import Chunk, count_points, groups_by_shape
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.nesting import Nesting, is_host
from gwgform.mesh.probes import Touches
from gwgform.mesh.slivers import Slivers
from gwgform.parallel import Result, run_all


class Rule(NamedTuple):
    """This is a quadrature rule on n cells or facets.

    Attributes:
        entities: (n,), the cells or facets.
        points: (dim, points, n).
        weights: (points, n); they sum to the measure of each entity.
        normals: on facets, (dim, points, n), oriented by the order of each facet's vertices.
    """

    entities: Array
    points: Array
    weights: Array
    normals: Array


# A job takes a rule on the target's entities, and the values (components, points, n) there.
Job = Callable[[Rule, Array], Result]


def nesting_of(value: Expression, target: Mesh) -> Nesting:
    """Return how the cells and facets of an expression's mesh lie in those of the target."""
    source = mesh_of([value])
    for mesh in (source, target):
        mesh.part.require_whole("Projecting or comparing between meshes")
    if source.dim != target.dim:
        raise MeshError("A function can be taken only to a mesh of the same dimension.")
    return Nesting(source, target)


class OtherMeshData:
    """It gives the values of an expression on the source, in the target's cells or facets.

    A cell or facet of the target that `is_divided` is a union of pieces. The values may jump
    between them, so it is integrated piece by piece.

    A weak function gives its facet part to a target facet that lies on the source's facets. To any
    other facet it gives the mean of its interior part on both sides.
    """

    def __init__(self, value: Expression, nesting: Nesting, on_facets: bool) -> None:
        self._nesting, self._on_facets = nesting, on_facets
        self._source, self._target = nesting.source, nesting.target
        # Either is None if the value has no such part.
        self._interior = self._facet = None
        interior, facet = value.part(False), value.part(on_facets)
        if on_facets and any(map(needs_facet, facet.entries.flat)):
            self._facet = Sampler(facet, self._source, True)
        if not (self._facet and any(map(needs_facet, interior.entries.flat))):
            self._interior = Sampler(interior, self._source)
        samplers = [sampler for sampler in (self._interior, self._facet) if sampler]
        for sampler in samplers:
            sampler.prepare_all_cells()
        self.degree = max(sampler.quadrature_degree for sampler in samplers)
        self._components = len(samplers[0].scalars)
        self._numbers = self._source.dim + self._components  # floats for each point

        self._hosts = nesting.facet_hosts if on_facets else nesting.cell_hosts
        count = self._target.num_facets if on_facets else self._target.num_cells
        self.is_divided = is_host(self._hosts, count)

    def values(self, which: Array, points: Array) -> Array:
        """Return the values (components, points, n) at `points` (dim, points, n) of n entities."""
        values = np.empty((self._components, *points.shape[1:]))
        is_left = np.ones(len(which), bool)
        if self._facet:
            hosts = self._nesting.facet_parents[which]
            if (is_hosted := hosts >= 0).any():
                values[:, :, is_hosted] = self._on(hosts[is_hosted], points[:, :, is_hosted])
            is_left = ~is_hosted
            rest = np.flatnonzero(is_left)
            is_left[rest] = ~self._fill_from_facets(which, points, rest, values)
        cells = self._nesting.parents[self._cells_of(self._target, which)]
        has_parents = (cells >= 0).all(axis=0)
        if (nested := is_left & has_parents).any():
            values[:, :, nested] = self._in_cells(cells[:, nested], points[:, :, nested])
        if (loose := is_left & ~has_parents).any():
            values[:, :, loose] = self._where_found(points[:, :, loose])
        return values

    def on_pieces(
        self, job: Job[Result], degree: int, numbers: int = 0, divided: Array | None = None
    ) -> list[Result]:
        """Run the job in threads, with rules of this degree on the pieces of divided entities.

        Besides the values, the job needs memory for `numbers` floats at each point. It takes all
        those entities, or only the `divided` ones that are listed.
        """

        def run(rule: Rule) -> Result:
            pieces, points, weights, normals = rule
            if self._facet:
                values = self._facet.facet_table(pieces, points, normals)
            else:
                values = self._in_cells(self._cells_of(self._source, pieces), points)
            hosts = self._hosts[pieces]
            if self._on_facets:
                own, theirs = self._source.facet_normals, self._target.facet_normals
                normals = normals * np.sign((own[:, pieces] * theirs[:, hosts]).sum(axis=0))
            return job(Rule(hosts, points, weights, normals), values)

        numbers += self._numbers
        is_wanted = self._hosts >= 0 if divided is None else np.isin(self._hosts, divided)
        return _with_rules(self._source, self._on_facets, is_wanted, degree, run, numbers)

    def on_undivided(self, job: Job[Result], degree: int) -> list[Result]:
        """Run the job in threads, with rules of this degree on the target's undivided entities."""

        def run(rule: Rule) -> Result:
            return job(rule, self.values(rule.entities, rule.points))

        return _with_rules(
            self._target, self._on_facets, ~self.is_divided, degree, run, self._numbers
        )

    def _cells_of(self, mesh: Mesh, which: Array) -> Array:
        """Return the given cells as (1, n), or the two cells (2, n) of each given facet."""
        if not self._on_facets:
            return which[None]
        pairs = mesh.facet_cells[:, which]
        return np.where(pairs < 0, pairs[0], pairs)

    def _on(self, facets: Array, points: Array) -> Array:
        """Return the values at `points` (dim, points, n) on n of the source's facets."""
        assert self._facet is not None
        normals = np.broadcast_to(self._source.facet_normals[:, None, facets], points.shape)
        if self._source.facets.is_curved[facets].any():
            places = points.reshape(len(points), -1), np.tile(facets, points.shape[1])
            normals = self._source.locator.on_facets(*places)[1].reshape(points.shape)
        return self._facet.facet_table(facets, points, normals)

    def _fill_from_facets(self, which: Array, points: Array, some: Array, values: Array) -> Array:
        """Set the `values` of those among `some` facets whose points all lie on source facets.

        Returns:
            For each of `some`, whether its values were set.
        """
        flat = points[:, :, some].reshape(len(points), -1)
        places, facets = self._nesting.facets_under(np.tile(which[some], points.shape[1]), flat)
        counts = np.bincount(places, minlength=flat.shape[1]).reshape(points.shape[1], -1)
        if (is_on := counts.min(axis=0) > 0).any():
            for own, found in zip(values, self._on(facets, flat[:, None, places]), strict=True):
                sums = np.bincount(places, found[0], counts.size).reshape(counts.shape)
                own[:, some[is_on]] = sums[:, is_on] / counts[:, is_on]
        return is_on

    @property
    def _sampler(self) -> Sampler:
        """Return the sampler of the values in cells, or raise a `MeshError` if there are none."""
        if self._interior is None:
            raise MeshError(
                "The function has values only on the facets of its own mesh, and the other mesh "
                "has facets elsewhere. Use a function with values in the cells, such as the whole "
                "weak function or its .interior."
            )
        return self._interior

    def _in_cells(self, cells: Array, points: Array) -> Array:
        """Return the mean of the values in one or two source `cells` (1 or 2, n)."""
        values = self._sampler.table(cells[0], points, self._on_facets)
        if self._on_facets:
            values += self._sampler.table(cells[1], points, are_on_rim=True)
            values /= 2
        return values

    def _where_found(self, points: Array) -> Array:
        places = points.reshape(len(points), -1).T
        values = self._sampler.means(places, self._cells_at(places)).reshape(len(places), -1)
        return values.T.reshape(-1, *points.shape[1:])

    def _cells_at(self, places: Array) -> Touches:
        """Return the source cells that contain the `places` (n, dim).

        A point in a sliver between the boundaries of the two meshes takes the nearest cell.
        """
        which, cells = self._source.locator.touching(places.T)
        if len(outside := np.flatnonzero(np.bincount(which, minlength=len(places)) == 0)):
            nearest = self._slivers.nearest_cells(places[outside].T)
            which, cells = np.concatenate([which, outside]), np.concatenate([cells, nearest])
        shares = 1 / np.bincount(which)[which]
        return Touches(which, cells, shares, np.zeros_like(cells), np.zeros((0, len(cells))))

    @cached_property
    def _slivers(self) -> Slivers:
        return Slivers(self._source, self._target)


def _with_rules(
    mesh: Mesh,
    on_facets: bool,
    is_wanted: Array,
    degree: int,
    job: Callable[[Rule], Result],
    numbers: int,
) -> list[Result]:
    """Call the job with a rule of that degree for each batch of the wanted cells or facets.

    The job needs memory for `numbers` floats at each point.
    """
    wanted = np.flatnonzero(is_wanted)
    if on_facets:
        cells, is_curved = mesh.facet_cells[0, wanted], mesh.facets.is_curved[wanted]
        groups = [np.flatnonzero(is_curved), np.flatnonzero(~is_curved)]
    else:
        cells, groups = wanted, groups_by_shape(mesh, wanted, np.zeros(mesh.num_cells, bool))
    batches = []
    for group in filter(len, groups):
        points = count_points(mesh, cells[group[0]], False, [(on_facets, degree, 0)])
        batches += in_batches(wanted[group], points * numbers)
    return run_all(lambda which: job(_rule_on(mesh, on_facets, which, degree)), batches)


def _rule_on(mesh: Mesh, on_facets: bool, which: Array, degree: int) -> Rule:
    if not on_facets:
        rule = Chunk(mesh, which, False).cell_rule(degree)
        weights = rule.weights[:, 0] * mesh.cells.measure[which]
        return Rule(which, rule.x[:, :, 0], weights, np.zeros(0))
    rule = Chunk(mesh, mesh.facet_cells[0, which], False, which[None]).boundary_rule(degree)
    normals = mesh.facet_normals[:, None, which] if rule.normals is None else rule.normals[:, :, 0]
    return Rule(which, rule.x[:, :, 0], rule.weights[:, 0] * mesh.facets.measure[which], normals)
