"""A rank's part of a mesh: of one that all ranks hold whole, or of one that is split."""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gwgform.arrays import Array, scramble
from gwgform.distributed.ranks import Ranks
from gwgform.errors import MeshError
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import Cut, Kind, Part, Result, Selection, Whole, alone
from gwgform.mesh.submesh import deciding_cells, submesh, with_ghosts

Owners = dict[str, Array]


def partition(mesh: Mesh, count: int) -> Owners:
    """The rank of each cell, facet and vertex. A rank has a cell at each of its facets."""
    import pymetis

    if count == 1 or mesh.num_cells < 8 * count:  # METIS leaves parts of tiny graphs empty
        of_cells = (np.arange(mesh.num_cells) % count).astype(np.int16)
    else:
        graph = mesh.neighbours()
        parts = pymetis.part_graph(count, pymetis.CSRAdjacency(graph.indptr, graph.indices))
        of_cells = np.array(parts[1], np.int16)
    # Two ranks take their common facets at random, so that their layers are equally thick.
    takes_second = ~mesh.on_boundary & (scramble(np.arange(mesh.num_facets)) % 2 == 1)
    of_facets = of_cells[np.where(takes_second, *mesh.facet_cells[::-1])]
    of_vertices, loops = np.zeros(len(mesh.points), np.int16), mesh.facets.vertices
    np.maximum.at(of_vertices, loops.values, of_facets[loops.owners])
    return {"cells": of_cells, "facets": of_facets, "vertices": of_vertices}


def _working_cells(part: Part, facet_cells: Array) -> Array:
    cells, across = part.own("cells"), facet_cells[:, part.own("facets")]
    cells[across[across >= 0]] = True
    return cells


class PartOfWhole(Part):
    """Every rank holds the whole mesh, so all that is not its own is a ghost."""

    team: Ranks

    def __init__(self, ranks: Ranks, mesh: Mesh) -> None:
        super().__init__(ranks, mesh)
        self._mesh = weakref.proxy(mesh)

    @cached_property
    def _owners(self) -> Owners:
        # Not before it is needed, since one rank alone may mark, evaluate or plot.
        return self.team.from_first(lambda: partition(self._mesh, self.team.size))

    def owners(self, kind: Kind) -> Array:
        return self._owners[kind]

    @property
    def working_cells(self) -> Array:
        return _working_cells(self, self._mesh.facet_cells)

    def complete(self, table: Array, kind: Kind, which: Array | None = None) -> None:
        is_ghost = ~self.own(kind)
        table[is_ghost if which is None else is_ghost[which]] = 0
        self.team.sum(table)


class SplitPart(Part):
    """The rank holds its cells and a layer of ghosts. Rank 0 keeps the `whole` mesh as well."""

    team: Ranks
    is_split = True

    def __init__(self, ranks: Ranks, mesh: Mesh, numbers: Selection, owners: Owners) -> None:
        super().__init__(ranks, mesh)
        self._numbers, self._owners, self._facet_cells = numbers, owners, mesh.facet_cells
        self.whole: Any = None
        self.selections: list[Selection] = []
        # For each kind and each other rank: the ghosts that it owns, and what it has ghosts of.
        self._ghosts: dict[str, list[Array]] = {}
        self._wanted: dict[str, list[Array]] = {}
        for kind, its in owners.items():
            known = getattr(numbers, kind)
            is_ghost = its != ranks.number
            self._ghosts[kind] = [np.flatnonzero(is_ghost & (its == r)) for r in range(ranks.size)]
            asked = ranks.exchange([known[ghosts] for ghosts in self._ghosts[kind]])
            self._wanted[kind] = [known.searchsorted(some) for some in asked]

    def owners(self, kind: Kind) -> Array:
        return self._owners[kind]

    @property
    def working_cells(self) -> Array:
        return _working_cells(self, self._facet_cells)

    def complete(self, table: Array, kind: Kind, which: Array | None = None) -> None:
        def rows(entities: Array) -> Array:
            if which is None:
                return entities
            return which.searchsorted(entities[np.isin(entities, which)])

        received = self.team.exchange([table[rows(some)] for some in self._wanted[kind]])
        for ghosts, values in zip(self._ghosts[kind], received, strict=True):
            table[rows(ghosts)] = values

    def from_whole(
        self, mesh: Whole, job: Callable[[Whole], Result], cut: Cut[Result] | None
    ) -> Result:
        def for_each_rank() -> list[Result]:
            with alone():
                result = job(self.whole)
            return [cut(result, chosen) if cut else result for chosen in self.selections]

        return self.team.deal(for_each_rank)

    def hand_in(self, cell_data: dict[str, Array]) -> None:
        """Give the whole mesh the cell data that all ranks have, for new meshes to inherit."""
        is_own = self.own("cells")
        own = self.team.together(lambda: {n: np.asarray(v)[is_own] for n, v in cell_data.items()})
        numbers, parts = zip(*self.team.gather((self._numbers.cells[is_own], own)), strict=True)
        if self.whole is not None:
            order = np.concatenate(numbers).argsort()
            self.whole.cell_data = {
                name: np.concatenate([part[name] for part in parts])[order]
                for name in own
                if all(name in part for part in parts)
            }

    def collect(self, value: Result) -> list[Result]:
        return self.team.gather(value)

    def collected(self, kind: Kind) -> Array:
        return self.own(kind)

    def cell_numbers(self, cells: Array) -> Array:
        return self._numbers.cells[cells]

    def require_whole(self, what: str) -> None:
        raise MeshError(
            f"{what} needs the whole mesh, but this one is split among the ranks. Call use_mpi() "
            "without split_mesh, or write the fields with write_fields."
        )


class Sharing(Ranks):
    """Ranks that each make every mesh, and share only the work on it."""

    def part_of(self, mesh: Mesh) -> Part:
        return PartOfWhole(self, mesh)


class Splitting(Sharing):
    """Ranks of which the first makes each mesh, and sends the others their parts."""

    splits_meshes = True

    def make_mesh(self, make: Callable[..., Any], *arguments: object, **options: object) -> Any:
        whole: Mesh | None = None
        selections: list[Selection] = []
        for argument in (*arguments, *options.values()):
            if isinstance(argument, Mesh) and isinstance(argument.part, SplitPart):
                argument.part.hand_in(argument.cell_data)

        def for_each_rank() -> list[tuple[Mesh, Selection, Owners]]:
            nonlocal whole
            given, named = map(_whole, arguments), {n: _whole(v) for n, v in options.items()}
            with alone():
                whole = make(*list(given), **named)
            parts = _split(whole, self.size)
            selections.extend(chosen for _, chosen, _ in parts)
            return parts

        mesh, numbers, owners = self.deal(for_each_rank)
        mesh.part = SplitPart(self, mesh, numbers, owners)
        mesh.part.whole, mesh.part.selections = whole, selections
        return mesh


def _whole(argument: object) -> object:
    """Return the whole of a split mesh, on which a generator works; leave other arguments alone."""
    part = argument.part if isinstance(argument, Mesh) else None
    return part.whole if isinstance(part, SplitPart) else argument


def _split(mesh: Mesh, count: int) -> list[tuple[Mesh, Selection, Owners]]:
    owners, deciding, parts = partition(mesh, count), deciding_cells(mesh), []
    for rank in range(count):
        chosen = with_ghosts(mesh, np.flatnonzero(owners["cells"] == rank), deciding)
        its_owners = {kind: its[getattr(chosen, kind)] for kind, its in owners.items()}
        parts.append((submesh(mesh, chosen), chosen, its_owners))
    return parts
