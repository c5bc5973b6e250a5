"""Vector functions that are tangent to their facet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from gwgform.algebra.expression import Expression, as_expression
from gwgform.algebra.tensors import dot
from gwgform.arrays import Array, norm
from gwgform.errors import FormError
from gwgform.mesh.geometry.entities import Entities
from gwgform.spaces.elements import Element, P
from gwgform.spaces.frames import round_frame
from gwgform_codegen.description import INPUTS, Kind, input_symbol


@dataclass(frozen=True, repr=False)
class Tangential(Element):
    """The vector functions of an element that are tangent to a flat facet.

    It serves only on facets, and the space needs shape=(dim,).

    Args:
        element: if its functions are scalars, each is multiplied by each unit tangent. If they are
            vectors, as in `RM()`, their tangential parts are taken.

    Example:
        >>> square = UnitSquareMesh(1, 1, "quadrilateral")
        >>> FacetSpace(square, Tangential(P(0)), shape=(2,)).num_dofs  # one on each edge
        4
    """

    element: Element

    def __post_init__(self) -> None:
        if not isinstance(self.element, Element):
            raise FormError(f"Tangential takes an element such as P(1), not {self.element!r}.")

    def __repr__(self) -> str:
        return f"Tangential({self.element!r})"

    @property
    def terms(self) -> tuple[Element, ...]:
        return tuple(map(Tangential, self.element.terms))

    @property
    def varying(self) -> tuple[P, ...]:
        return self.element.varying

    def with_degrees(self, degrees: Mapping[P, int]) -> Element:
        return Tangential(self.element.with_degrees(degrees))

    @property
    def extra_degree(self) -> int:
        return self.element.extra_degree

    def frame_size(self, entities: Entities) -> int:
        if entities.dim == len(entities.coordinates):
            raise FormError(f"{self!r} serves only on facets. In cells use {self.element!r}.")
        if entities.bent:
            raise FormError(
                f"{self!r} needs flat facets. Read the mesh with curved=False, or take "
                f"{self.element!r} and write the tangential part with FacetNormal."
            )
        return self.element.frame_size(entities) + entities.dim

    def frame(
        self, entities: Entities, which: Array, component: int
    ) -> tuple[Array, Array | float]:
        """Return the frame of the element, followed by the unit tangents."""
        frame, shift = self.element.frame(entities, which, component)
        tangents = round_frame(entities, which)
        tangents /= norm(tangents.swapaxes(0, 1))[:, None]
        shifts = np.zeros((len(frame) + len(tangents), len(which)))
        shifts[: len(frame)] = shift
        return np.concatenate([frame, tangents]), shifts

    def functions_on(self, entities: Entities, xi: Sequence[sympy.Symbol]) -> list[Expression]:
        axes = range(len(entities.coordinates))
        rows = [INPUTS[symbol].indices[0] for symbol in xi[-entities.dim :]]
        tangents = [as_expression([input_symbol(Kind.FRAME, r, a) for a in axes]) for r in rows]
        functions = []
        for f in self.element.functions_on(entities, xi[: -entities.dim]):
            if not f.shape:
                functions += [f * tangent for tangent in tangents]
            else:
                functions.append(sum((dot(f, t) * t for t in tangents), as_expression(0)))
        return functions
