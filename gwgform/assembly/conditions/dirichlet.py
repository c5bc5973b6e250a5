"""State a Dirichlet condition as equations for the unknowns of each of its facets."""

from __future__ import annotations

from math import prod

import numpy as np

from gwgform.algebra.expression import Expression, Operand, as_expression, combine, shorten
from gwgform.algebra.spelling import Printable, Text, text_of
from gwgform.algebra.tensors import dot, inner, outer
from gwgform.arrays import Array
from gwgform.assembly.kernels.compiled_form import CompiledForm
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.kernels.layout import Layout
from gwgform.assembly.sampling.facet_checks import two_values_at
from gwgform.assembly.scattering.scatter import GlobalVector
from gwgform.errors import FormError, warn
from gwgform.language.constants import ConstantValue
from gwgform.language.data import as_data
from gwgform.language.fields import Field
from gwgform.language.forms import ds_cell
from gwgform.language.functions import Function, TestFunction, TrialFunction
from gwgform.language.geometry import FacetArea, FacetNormal, SpatialCoordinate
from gwgform.language.local_operators import local_project
from gwgform.mesh.chunk import Chunk
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.shape.normals import SmoothNormals, normals_of_groups
from gwgform.mesh.shape.outline import not_plane
from gwgform.mesh.topology.groups import Where, group_keys
from gwgform.spaces.elements import P
from gwgform.spaces.spaces import (
    Component,
    FacetSpace,
    MixedSpace,
    Space,
    first_slot_in,
    require_space,
)

# An earlier condition adds nothing along a direction within this angle (its sine) of those that
# later ones fix. Given directions differ only by rounded coordinates, but normals that were
# recovered from different groups differ by the error of the recovery.
_SAME_DIRECTION, _SAME_RECOVERED_NORMAL = 1e-6, 0.05


class DirichletBC(Printable):
    """Impose u_b = Q_b g on a group of facets, where Q_b is the L2 projection on each facet.

    Where conditions overlap, the later one wins for what it sets, and the earlier one holds in the
    rest. If g has two values on an interior facet, their mean is imposed, with a warning.

    Args:
        V: the problem's space, a member of a `MixedSpace`, or one component `V.sub(i)`. It must
            have facet values.
        g: the data, of the shape of `V`; a plain 0 fits any shape. It is read anew at each solve.
        where: one facet group or several; by default the whole boundary.
        direction: if given, only dot(u_b, direction) = g is imposed; `FacetNormal(mesh)` gives a
            sliding support. If the direction varies along a facet, only as many moments are imposed
            as on a flat one, so that the facet can still slide. Where the facets approximate a
            smooth face, the normal is that of the face.

    Raises:
        FormError: if `V` has no facet values, or g has a wrong shape or a trial or test function.
        MeshError: if the mesh has no such group.

    Example:
        The solution of Laplace's equation with the boundary values x is x itself.

        >>> mesh = UnitSquareMesh(2, 2)
        >>> V = WeakSpace(mesh, P(1), P(1))
        >>> u, v = TrialFunction(V), TestFunction(V)
        >>> a = dot(weak_grad(u), weak_grad(v)) * dx + weak_gap(u) * weak_gap(v) * ds_cell
        >>> uh = solve(a == 0, bcs=DirichletBC(V, SpatialCoordinate(mesh)[0]))
        >>> round(evaluate(uh, (0.3, 0.1)).item(), 10)
        0.3
    """

    def __init__(
        self,
        V: Space | Component,
        g: Operand,
        where: Where = "on_boundary",
        *,
        direction: Operand | None = None,
    ) -> None:
        space, slots = space_and_slots(V, "DirichletBC")
        self.space, self.leaf, self.where = space, space.leaves[-1], group_keys(where)
        if not space.mesh.part.anywhere(self.facets().size):
            warn(f"The group {where!r} of a DirichletBC has no facets, so nothing is imposed.")

        u: Expression = TrialFunction(self.leaf)
        v: Expression = TestFunction(self.leaf)
        if isinstance(V, Component):
            u, v = u[V.number], v[V.number]
        data = as_data(
            g, (v if direction is None else dot(v, direction)).shape, True, "This DirichletBC"
        )
        self._written = (V.number if isinstance(V, Component) else None, g, direction)
        self.round_facets = np.zeros(0, int)
        self.smooth: SmoothNormals | None = None
        if direction is not None:
            direction, data = self._with_smooth_normal(as_expression(direction), data)
            constant = FacetSpace(space.mesh, P(0), direction.shape)
            u = dot(u, direction)
            turns = space.mesh.part.anywhere(len(self.round_facets))
            v = dot(v, local_project(direction, constant) if turns else direction)
        self._data, self._direction = data, direction
        mean, measure = 1 / FacetArea(space.mesh), ds_cell(self.where)
        self._moments = CompiledForm(mean * inner(data, v) * measure, is_data=True)

        chosen = set(slots.flat)
        blocks = [block for block in self.leaf.blocks if chosen & set(block.slots)]
        self.columns = np.concatenate([np.r_[block.columns] for block in blocks])
        # A plain condition fixes exactly those columns. A change of basis is needed for a
        # direction, and for one component of a space of rigid motions, which mix the components.
        self.is_plain = direction is None and all(set(b.slots) <= chosen for b in blocks)
        self._equations = (
            None if self.is_plain else CompiledForm(mean * inner(u, v) * measure, is_data=True)
        )

    def _with_smooth_normal(self, direction: Expression, data: Expression) -> list[Expression]:
        """Return the direction and the data, with the recovered normal in place of `FacetNormal`.

        That happens only if the direction contains the normal. This also finds the `round_facets`,
        along which the direction turns.
        """
        mesh, facets = self.space.mesh, self.facets()
        normal = FacetNormal(mesh).entries.tolist()
        if any(not isinstance(s, ConstantValue) for s in direction.free_symbols - {*normal}):
            self.round_facets = facets
        if direction.free_symbols.isdisjoint(normal):
            return [direction, data]
        self.round_facets = np.union1d(self.round_facets, not_plane(mesh, facets))
        if (smooth := normals_of_groups(mesh, self.where)) is None:
            return [direction, data]
        self.smooth = smooth
        self.round_facets = np.union1d(self.round_facets, smooth.facets)
        recovered = normal_field(mesh, smooth)
        swap = dict(zip(normal, recovered.entries, strict=True))
        swapped = (part.map(lambda entry: entry.xreplace(swap)) for part in (direction, data))
        return [combine(part.entries, part, recovered) for part in swapped]

    def data_depend_on(self, field: Field) -> bool:
        return field in self._moments.described.fields

    def direction_depends_on(self, field: Field) -> bool:
        return self._equations is not None and field in self._equations.described.fields

    @property
    def least_angle(self) -> float:
        return _SAME_RECOVERED_NORMAL if self.smooth else _SAME_DIRECTION

    def facets(self) -> Array:
        return np.flatnonzero(self.space.mesh.facet_mask(self.where))

    def moments(self) -> Array:
        """Return the mean (facets, width) of g times each basis function, on each of `facets()`."""
        data, direction = self._data, self._direction
        parts = (
            [data] if direction is None else [outer(data, direction), outer(direction, direction)]
        )
        for part in parts:
            if place := two_values_at(part, self.space.mesh, self.facets()):
                fault = f"The condition {shorten(self)} has two values {place}"
                if direction is not None:
                    raise FormError(f"{fault}. Give a direction that is the same from both sides.")
                warn(f"{fault}, and their mean is imposed. Give data that do not jump there.")
        return self._on_each_facet(self._moments)

    def as_text(self, is_latex: bool) -> Text:
        component, value, direction = self._written
        unknown = "u_b" if is_latex else "u.facet"
        if component is not None:
            unknown = f"({unknown})_{component}" if is_latex else f"{unknown}[{component}]"
        if direction is not None:
            pattern = r"{} \cdot {}" if is_latex else "dot({}, {})"
            unknown = pattern.format(unknown, text_of(direction, is_latex).string)
        groups = ", ".join(text_of(key, is_latex).string for key in self.where)
        on = r"\quad \text{on}\ " if is_latex else "on"
        return Text(f"{unknown} = {text_of(value, is_latex).string} {on} {groups}")

    def equations(self) -> Array:
        """Return the matrices E (facets, width, width) of the condition E u_b = `moments()`."""
        if self._equations is not None:
            return self._on_each_facet(self._equations)
        picked = np.diag(np.isin(np.arange(self.leaf.widths[True]), self.columns))
        return np.broadcast_to(picked, (len(self.facets()), *picked.shape))

    def _on_each_facet(self, form: CompiledForm) -> Array:
        """Return the form's vector or matrix on each of `facets()`, averaged over its cells."""
        facets, arity = self.facets(), len(form.spaces)
        total = GlobalVector(means := np.zeros((len(facets), *[self.leaf.widths[True]] * arity)))

        def add(chunk: Chunk, layouts: list[Layout], tensors: Array) -> None:
            columns = layouts[0].facet_columns
            for site, its in enumerate(chunk.facets):
                own, inside = np.flatnonzero(layouts[0].sites == site), np.isin(its, facets)
                places = np.ix_(facets.searchsorted(its[inside]), *[columns] * arity)
                part = tensors[np.ix_(inside, *[own] * arity)]
                total.add(places, part if arity == 2 else part[:, :, 0])

        form.for_each_chunk(Inputs(form.described), add)
        means[~self.space.mesh.on_boundary[facets]] /= 2
        self.space.mesh.part.complete(means, "facets", facets)
        return means

    def first_column(self, whole: Space) -> int:
        """Return where the leaf's unknowns begin among those that `whole` has on each facet."""
        slot = first_slot_in(self.space, whole) + self.space.num_slots - self.leaf.num_slots
        return next(block.columns.start for block in whole.blocks if slot in block.slots)


def space_and_slots(V: Space | Component, user: str) -> tuple[Space, Array]:
    """Return the space of a condition, and the slots that it constrains in the shape of `V`.

    Raises:
        FormError: if the space has no facet values. The message names the `user`.
    """
    space = require_space(V.space if isinstance(V, Component) else V, user)
    if isinstance(space, MixedSpace) or not space.leaves[-1].on_facets:
        raise FormError(
            f"{user} sets facet values, so it needs a WeakSpace or a FacetSpace, not "
            f"{space!r}. For a member of a MixedSpace W, use W.sub(i)."
        )
    slots = np.arange(prod(space.shape)).reshape(space.shape)
    return space, slots[V.number, ...] if isinstance(V, Component) else slots


def normal_field(mesh: Mesh, smooth: SmoothNormals) -> Expression:
    """Return the recovered normal on the facets that have one, and `FacetNormal` elsewhere."""

    def by_facet(values: Array) -> Function:
        function = Function(FacetSpace(mesh, P(0), values.shape[:-1]))
        everywhere = np.zeros((mesh.num_facets, *values.shape[:-1]))
        everywhere[smooth.facets] = np.moveaxis(values, -1, 0)
        function.vector = everywhere.ravel()
        return function

    is_smooth = by_facet(np.ones(len(smooth.facets)))
    offset = SpatialCoordinate(mesh) - by_facet(mesh.facets.centroid[:, smooth.facets])
    recovered = by_facet(smooth.values) + by_facet(smooth.slopes) * offset
    return recovered + (1 - is_smooth) * FacetNormal(mesh)
