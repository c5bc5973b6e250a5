"""L2 projections onto whole spaces. Bases are orthonormal, so they need no solve."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwgform.algebra.tensors import inner
from gwgform.assembly.assemble import assemble_vector
from gwgform.assembly.facet_checks import two_values_at
from gwgform.assembly.inputs import Inputs
from gwgform.assembly.kernels import CompiledForm
from gwgform.errors import FormError, warn
from gwgform.language.data import as_data
from gwgform.language.forms import Form, ds_cell, dx
from gwgform.language.functions import FieldExpression, Function, TestFunction
from gwgform.language.geometry import CellVolume, FacetArea
from gwgform.spaces.spaces import MixedSpace, Space, require_space


def project(expression: Any, space: Space) -> Function:
    """The L2 projection on each cell and on each facet: {Q_0 u, Q_b u} on a `WeakSpace`.

    Where the expression has two values on a facet, their mean is projected, with a warning. For a
    `MixedSpace`, give one expression for each member.
    """
    result = Function(require_space(space, "project"))
    form = CompiledForm(_moments(expression, TestFunction(space)), is_data=True)
    moments = assemble_vector(form, Inputs(form.described))
    space.by_entity(moments, True)[~space.mesh.on_boundary] /= 2
    result.store(moments)
    return result


def _moments(value: Any, test: FieldExpression) -> Form:
    space, total = test.space, Form(())
    if isinstance(space, MixedSpace):
        parts = list(value) if isinstance(value, list | tuple | Function) else []
        if len(parts) != len(space.members):
            raise FormError(f"project needs one expression for each member of {space!r}.")
        return sum(map(_moments, parts, test.split()), total)
    for leaf in space.leaves:
        data = as_data(value, space.shape, leaf.on_facets, "project")
        if leaf.on_facets:
            if place := two_values_at(data, space.mesh, np.arange(space.mesh.num_facets)):
                warn(
                    f"The projected {data.summary()} has two values {place}, and their mean is "
                    "taken. Project onto a CellSpace to keep both."
                )
            total += inner(data, test.facet) / FacetArea(space.mesh) * ds_cell
        else:
            total += inner(data, test.interior) / CellVolume(space.mesh) * dx
    return total
