"""Function spaces, and the numbering of their unknowns.

A space is a list of *leaves*, each on cells or on facets. Their components, one after the other,
are its *slots*. Its unknowns come in *blocks* that each multiply one basis. A vector of unknowns
holds those of cell 0, cell 1, ..., then those of facet 0, facet 1, ...
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple, Self

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.basis import Basis
from gwgform.spaces.elements import Element
from gwgform.spaces.tabulation import affine_moments
from gwgform.spaces.varying_basis import bases_of

# Each component is a symbol in the forms, so a larger shape is refused before it stalls sympy.
_MOST_COMPONENTS = 1000
# A space holds a constant if projection keeps its square to this share, which is rounding.
_KEPT = 1e-11


class Block(NamedTuple):
    """The unknowns of one basis of a leaf. They are the `columns` among those of one entity."""

    basis: Basis
    slots: tuple[int, ...]
    leaf: int
    columns: slice


class Space:
    """The base class of spaces. Two are equal if they have the same leaves on the same mesh."""

    shape: tuple[int, ...]
    _arguments: tuple[object, ...]  # with which the constructor makes an equal space

    def __init__(self, mesh: Mesh, leaves: Sequence[Leaf]) -> None:
        self.mesh, self.leaves = mesh, tuple(leaves)
        # For a part of another space: that space, and the slot at which this one begins.
        self.parent: tuple[Space, int] | None = None
        blocks, self.num_slots = [], 0
        self.widths = {False: 0, True: 0}  # stored entries on each cell, and on each facet
        for index, leaf in enumerate(self.leaves):
            for basis, components in leaf.bases:
                start = self.widths[leaf.on_facets]
                self.widths[leaf.on_facets] += basis.width
                slots = tuple(self.num_slots + component for component in components)
                blocks.append(Block(basis, slots, index, slice(start, start + basis.width)))
            self.num_slots += prod(leaf.shape)
        self.blocks = tuple(blocks)
        # For each leaf, the number of its field; the two leaves of a weak space are one.
        self.fields = [0] * len(self.leaves)
        self.first_on_facets = mesh.num_cells * self.widths[False]
        self.size = self.first_on_facets + mesh.num_facets * self.widths[True]
        self._key = (type(self), *((leaf.bases, leaf.shape) for leaf in self.leaves))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __mul__(self, other: Space) -> MixedSpace:
        """V * Q is MixedSpace(V, Q), and V * Q * R has three members."""
        return MixedSpace(*(self.members if isinstance(self, MixedSpace) else [self]), other)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments, {"parent": self.parent}

    @property
    def num_dofs(self) -> int:
        """The dimension of the space."""
        return int(self.active.sum())

    @cached_property
    def active(self) -> Array:
        """False for the entries of a vector that belong to dropped functions."""
        active = np.ones(self.size, bool)
        for block in self.blocks:
            if block.basis.may_drop:
                self.view(active, block)[:] = block.basis.active
        return active

    def mean_width(self, on_facets: bool) -> float:
        """Return the mean number of unknowns on a cell or facet, before any is found dependent."""
        return sum(b.basis.mean_width for b in self.blocks if b.basis.on_facets == on_facets)

    def by_entity(self, vector: Array, on_facets: bool) -> Array:
        """View the part of a vector on cells or on facets as (entities, unknowns on each)."""
        if on_facets:
            return vector[self.first_on_facets :].reshape(self.mesh.num_facets, -1)
        return vector[: self.first_on_facets].reshape(self.mesh.num_cells, -1)

    def view(self, vector: Array, block: Block) -> Array:
        """Return one block of a vector, as a view (entities, functions)."""
        return self.by_entity(vector, block.basis.on_facets)[:, block.columns]

    def leaf_of_unknowns(self) -> Array:
        """Return for each entry of a vector the number of its leaf."""
        leaves = np.empty(self.size, np.int16)
        for block in self.blocks:
            self.view(leaves, block)[:] = block.leaf
        return leaves

    def field_of_unknowns(self) -> Array:
        """Return for each entry of a vector the number of its field, counted from 0."""
        return np.unique(self.fields, return_inverse=True)[1][self.leaf_of_unknowns()]

    def field_norms(self, vector: Array) -> Array:
        """Return the Euclidean norm of each field's part of a vector, over the whole mesh."""
        part, squares = self.mesh.part, np.zeros(len(self.leaves))
        for block in self.blocks:
            rows = self.view(vector[: self.size], block)
            if part.is_split:
                rows = rows[part.collected("facets" if block.basis.on_facets else "cells")]
            squares[self.fields[block.leaf]] += np.einsum("ij,ij->", rows, rows)
        return np.sqrt(sum(part.collect(squares[sorted(set(self.fields))])))

    def product(self, rows: Array, vectors: Array) -> Array:
        """Return rows @ vectors, with the sum taken over the unknowns of the whole mesh."""
        part, is_counted = self.mesh.part, np.empty(self.size, bool)
        self.by_entity(is_counted, False)[:] = part.collected("cells")[:, None]
        self.by_entity(is_counted, True)[:] = part.collected("facets")[:, None]
        return np.sum(part.collect(rows * is_counted @ vectors), axis=0)

    def share_with_ghosts(self, vector: Array) -> None:
        """Give the ghosts of each process the values that their owners have."""
        self.mesh.part.complete(self.by_entity(vector, False), "cells")
        self.mesh.part.complete(self.by_entity(vector, True), "facets")

    def sub(self, index: int) -> Space | Component:
        """Return component `index` of a vector space, or a row of a matrix space.

        The result serves only to prescribe that component in a `DirichletBC`.
        """
        if not self.shape or not 0 <= index < self.shape[0]:
            raise FormError(f"{self!r} has no component {index}.")
        return Component(self, index)

    def unknowns_of(self, value: Array) -> Array | None:
        """Return the vector of the constant function `value`, or None if the space lacks it."""
        vector, slots = np.zeros(self.size), np.tile(value.ravel(), len(self.leaves))
        for block in self.blocks:
            own, which = slots[list(block.slots)], np.arange(len(block.basis.entities))
            means = np.einsum("c,cin->ni", own, affine_moments(block.basis, which)[:, :, 0])
            if not np.allclose((means**2).sum(axis=1), own @ own, rtol=_KEPT, atol=0):
                return None
            self.view(vector, block)[:] = means
        return vector

    def placed(self, parent: Space, slot: int) -> Self:
        """Return an equal space that knows its place in `parent`."""
        part = object.__new__(type(self))
        vars(part).update(vars(self), parent=(parent, slot))
        return part


class Component(NamedTuple):
    """One component of a space."""

    space: Space
    number: int


class Leaf(Space):
    """Functions that are discontinuous from one cell, or facet, to the next."""

    on_facets: bool

    def __init__(self, mesh: Mesh, element: Element, shape: Sequence[int] = ()) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(element, Element):
            raise FormError(
                f"A space takes a Mesh and an element such as P(1), not {mesh!r} and {element!r}."
            )
        sizes = [shape] if isinstance(shape, int) else shape
        if not all(isinstance(n, int | np.integer) and n > 0 for n in sizes):
            raise FormError(f"A shape is a tuple of positive whole numbers, not {shape!r}.")
        if prod(sizes) > _MOST_COMPONENTS:
            raise FormError(
                f"A space has {_MOST_COMPONENTS} components at most, not {prod(sizes)}."
            )
        self.shape = tuple(map(int, sizes))
        self.element, self.bases = bases_of(element, mesh, self.on_facets, self.shape)
        self._arguments = (mesh, element, self.shape)
        super().__init__(mesh, [self])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.element!r}, shape={self.shape})"


class CellSpace(Leaf):
    """The space {v : v|_T is in `element` for each cell T}, without continuity between cells.

    Args:
        mesh: the mesh.
        element: the functions on each cell, such as `P(1)`. Elements are joined with +.
        shape: the shape of the values: () for scalars, (dim,) for vectors, (dim, dim) for matrices.

    Example:
        >>> CellSpace(UnitSquareMesh(1, 1), P(1), shape=(2,)).num_dofs  # 2 cells, 2 components
        12
    """

    on_facets = False


class FacetSpace(Leaf):
    """The space {v : v|_e is in `element` for each facet e}, with one value for both cells of e.

    Args:
        mesh: the mesh.
        element: the functions on each facet, such as `P(1)`. Elements are joined with +.
        shape: the shape of the values: () for scalars, (dim,) for vectors, (dim, dim) for matrices.

    Example:
        >>> FacetSpace(UnitSquareMesh(1, 1), P(1)).num_dofs  # 2 on each of 5 edges
        10
    """

    on_facets = True


class WeakSpace(Space):
    """The space of weak functions v = {v_0, v_b}, with v_0 in the cells and v_b on the facets.

    The two parts are independent: v_b need not be the trace of v_0. In a form they are
    `v.interior` and `v.facet`.

    Args:
        mesh: the mesh.
        interior: the element of v_0 on each cell.
        facet: the element of v_b on each facet.
        shape: the shape of the values: () for scalars, (dim,) for vectors, (dim, dim) for matrices.

    Example:
        >>> V = WeakSpace(UnitSquareMesh(1, 1), interior=P(1), facet=P(0))
        >>> V.interior.num_dofs, V.facet.num_dofs, V.num_dofs
        (6, 5, 11)
    """

    def __init__(
        self, mesh: Mesh, interior: Element, facet: Element, shape: Sequence[int] = ()
    ) -> None:
        super().__init__(mesh, [CellSpace(mesh, interior, shape), FacetSpace(mesh, facet, shape)])
        self.shape = self.leaves[0].shape
        self._arguments = (mesh, interior, facet, self.shape)

    def __repr__(self) -> str:
        interior, facet = (leaf.element for leaf in self.leaves)
        return f"WeakSpace({interior!r}, {facet!r}, shape={self.shape})"

    @property
    def interior(self) -> Leaf:
        """The `CellSpace` of the parts v_0."""
        return self.leaves[0].placed(self, 0)

    @property
    def facet(self) -> Leaf:
        """The `FacetSpace` of the parts v_b."""
        return self.leaves[1].placed(self, prod(self.shape))


class MixedSpace(Space):
    """The product V_1 x ... x V_n of spaces on one mesh. `V * Q` is short for MixedSpace(V, Q).

    Args:
        *spaces: the members, or one list of them. `W.sub(i)` gives member i.

    Raises:
        FormError: if the spaces are on different meshes.

    Example:
        >>> mesh = UnitSquareMesh(1, 1)
        >>> W = MixedSpace(WeakSpace(mesh, P(1), P(0), shape=(2,)), CellSpace(mesh, P(0)))
        >>> W.sub(0).num_dofs, W.sub(1).num_dofs, W.num_dofs
        (22, 2, 24)
    """

    def __init__(self, *spaces: Space) -> None:
        if len(spaces) == 1 and isinstance(spaces[0], list | tuple):
            spaces = tuple(spaces[0])
        if not spaces or not all(isinstance(space, Space) for space in spaces):
            raise FormError(f"MixedSpace takes one or more spaces, not {spaces!r}.")
        if any(space.mesh is not spaces[0].mesh for space in spaces):
            raise FormError("The spaces of a MixedSpace are on different meshes; use one mesh.")
        self.members = self._arguments = spaces
        super().__init__(spaces[0].mesh, [leaf for space in spaces for leaf in space.leaves])
        self._key = (MixedSpace, *spaces)
        self.fields = []
        for space in spaces:
            self.fields += [len(self.fields) + field for field in space.fields]

    def __repr__(self) -> str:
        return f"MixedSpace{self.members!r}"

    def sub(self, index: int) -> Space:
        """Return the member with this index, which a `DirichletBC` on the mixed space takes."""
        if not 0 <= index < len(self.members):
            raise FormError(f"{self!r} has no member {index}.")
        return self.members[index].placed(self, sum(m.num_slots for m in self.members[:index]))


def require_space(space: object, user: str) -> Space:
    if not isinstance(space, Space):
        what = "a single component, which serves only DirichletBC"
        raise FormError(
            f"{user} needs a space, not {what if isinstance(space, Component) else space!r}."
        )
    return space


def first_slot_in(part: Space, whole: Space) -> int:
    """Return the slot of `whole` at which its part begins."""
    if part == whole:
        return 0
    if part.parent is not None:
        parent, slot = part.parent
        return slot + first_slot_in(parent, whole)
    if isinstance(whole, MixedSpace) and whole.members.count(part) == 1:
        return first_slot_in(whole.sub(whole.members.index(part)), whole)
    where = "another mesh" if part.mesh is not whole.mesh else "not a part of it that is known"
    raise FormError(
        f"The problem is on {whole!r}, but a boundary condition is on {part!r}: {where}. "
        "Use the problem's own space V, or V.sub(i)."
    )
