"""The basis of an element whose degree varies from cell to cell.

It consists of one ordinary basis for each degree, on the cells or facets that have this degree. In
a stored vector each entity has room for the highest degree; what it does not use counts as dropped.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from hashlib import sha256

import numpy as np

from gwgform.arrays import Array
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.basis import Basis, BasisArrays, Degrees, PartialBasis
from gwgform.spaces.degrees import highest_around, kinds_of_columns, on_entities
from gwgform.spaces.elements import Element
from gwgform.spaces.families import Share, curved_families_of, families_of

# Each basis of a leaf, with the components that it spans.
Bases = tuple[tuple[Basis, tuple[int, ...]], ...]


def bases_of(
    element: Element, mesh: Mesh, on_facets: bool, shape: tuple[int, ...]
) -> tuple[Element, Bases]:
    """Return the element, with plain degrees if they are the same in all cells, and its bases."""
    entities, collect = mesh.facets if on_facets else mesh.cells, mesh.part.collect
    arrays = element.varying
    rows = [on_entities(np.asarray(term.degree), mesh, on_facets) for term in arrays]

    def with_degrees(degrees: Degrees) -> Element:
        return element.with_degrees(dict(zip(arrays, degrees, strict=True)))

    @cache
    def shares(degrees: Degrees, is_curved: bool) -> list[Share]:
        families = curved_families_of if on_facets and is_curved else families_of
        return families(with_degrees(degrees), entities, shape)

    highest = tuple(int(max(collect(row.max()))) for row in rows)
    lowest = tuple(int(min(collect(np.min(term.degree)))) for term in arrays)
    widest = shares(highest, False)
    if lowest == highest:
        curved = shares(highest, on_facets and mesh.is_curved)
        return with_degrees(highest), tuple(
            (Basis.on(mesh, on_facets, share, other), share.components)
            for share, other in zip(widest, curved, strict=True)
        )

    # All processes must agree on which bases are equal, so the key covers the whole mesh.
    table = np.array(rows)
    digests = tuple(collect(sha256(table.tobytes()).digest()))

    def basis(index: int) -> Basis:
        key = on_facets, element, digests, widest[index].family, widest[index].recipe
        made = VaryingBasis(mesh, on_facets, table, highest, lambda *kind: shares(*kind)[index])
        return mesh.shared(key, made)

    return element, tuple((basis(index), share.components) for index, share in enumerate(widest))


class VaryingBasis(Basis):
    """Its `family` and `size` are those of the `highest` degrees, and its parts hold the arrays.

    Args:
        degrees: (arrays, entities), with a row for each array of degrees that the element has.
        share_of: it gives the family for some degrees, on curved entities or on straight ones.
    """

    def __init__(
        self,
        mesh: Mesh,
        on_facets: bool,
        degrees: Array,
        highest: Degrees,
        share_of: Callable[[Degrees, bool], Share],
    ) -> None:
        super().__init__(mesh, on_facets, share_of(highest, False))
        self.degrees, self.highest, self._share_of = degrees, highest, share_of
        self.width = share_of(highest, mesh.is_curved).family.size
        self._made: dict[tuple[bool, Degrees, Degrees], Basis] = {}
        # A cell integrates over all its sides with the rule for the highest degree among them. No
        # rule is exact on a curved facet, so its functions are made orthonormal in that same one.
        self._of_rules = degrees
        if on_facets and mesh.is_curved:
            around = highest_around(mesh, degrees[:, mesh.cell_facets.values])
            of_rules = [on_entities(row, mesh, True) for row in around]
            self._of_rules = np.where(self.entities.is_curved, of_rules, degrees)

    def serving(self, is_curved: bool, degrees: Degrees = ()) -> Basis:
        return self._part(is_curved, degrees or self.highest, degrees or self.highest)

    def _part(self, is_curved: bool, degrees: Degrees, of_rule: Degrees) -> Basis:
        key = is_curved, degrees, of_rule
        if key not in self._made:
            members = np.all(np.equal(self._table.T, (is_curved, *degrees, *of_rule)), axis=1)
            share = self._share_of(degrees, is_curved)
            if not share.family.is_polynomial:
                degree = self._share_of(of_rule, is_curved).family.degree
                share = share._replace(family=replace(share.family, degree=degree))
            part = PartialBasis(self.mesh, self.on_facets, share, members, is_curved)
            self._made.setdefault(key, part)
        return self._made[key]

    @cached_property
    def _table(self) -> Array:
        """A column for each entity, with the arguments of its `_part`."""
        return np.vstack([self.entities.is_curved, self.degrees, self._of_rules]).astype(np.int8)

    @cached_property
    def _parts(self) -> tuple[list[Basis], Array]:
        """The parts that serve some entity, and for each entity the number of its part."""
        examples, kinds = kinds_of_columns(self._table)
        parts = []
        for i in examples:
            degrees, of_rule = (tuple(t[:, i].tolist()) for t in (self.degrees, self._of_rules))
            parts.append(self._part(bool(self.entities.is_curved[i]), degrees, of_rule))
        return parts, kinds

    def parts_on(self, which: Array) -> list[tuple[Basis, Array]]:
        parts, kinds = self._parts[0], self._parts[1][which]
        return [(parts[kind], kinds == kind) for kind in np.flatnonzero(np.bincount(kinds.ravel()))]

    def arrays_for(self, cells: Array, is_curved: bool) -> dict[Basis, BasisArrays]:
        which = self.mesh.cell_facets.take(cells).values if self.on_facets else cells
        return {part: part.arrays(cells) for part, _ in self.parts_on(which)}

    @property
    def may_drop(self) -> bool:
        return True

    @property
    def lowest_degree(self) -> int:
        return min(part.family.degree for part in self._parts[0])

    @cached_property
    def mean_width(self) -> float:
        parts, kinds = self._parts
        return float(np.bincount(kinds) @ [part.size for part in parts] / len(kinds))

    @cached_property
    def active(self) -> Array:
        active = np.zeros((len(self.entities), self.width), bool)
        for part, is_member in self.parts_on(np.arange(len(self.entities))):
            is_kept = part.family.is_complete or part.arrays().transform.any(axis=1).T
            active[is_member, : part.size] = is_kept
        return active
