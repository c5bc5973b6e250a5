"""The results of a solid model."""

from __future__ import annotations

import os
from functools import cached_property
from typing import Any

import numpy as np

from gwgform.algebra.elementary import sqrt
from gwgform.algebra.expression import Expression
from gwgform.algebra.tensors import dev, inner
from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble
from gwgform.io.writers.write import write_fields
from gwgform.language.forms import dx
from gwgform.language.functions import Function
from gwgform.language.geometry import FacetArea
from gwgform.models.body import Body


class Solution:
    """`displacement`, `strain`, `stress` and `von_mises` serve in `evaluate`, `plot` and forms.

    On a 2D mesh, `strain` and `stress` are the parts in the plane of `strain_3d` and `stress_3d`.
    `iterations` counts those of the solver.
    """

    def __init__(
        self, model: Body, displacement: Function, strain: Expression, stress: Expression
    ) -> None:
        self._model, self._load, self.displacement = model, model.load, displacement
        self.strain_3d, self.stress_3d, dim = strain, stress, model.mesh.dim
        self.strain, self.stress = strain[:dim, :dim], stress[:dim, :dim]
        shear = self._deviator()
        self.von_mises, self.iterations = sqrt(3 * inner(shear, shear) / 2), 0

    def energy(self, where: Any = None) -> float:
        """The strain energy of the body or of cell groups."""
        return assemble(self._energy_density() * dx(where))

    def reaction(self, where: Any) -> Array:
        """The force (dim,) that the supports of the facet groups exert on the body."""
        return np.array(
            [assemble(part * self._model.facets(where)) for part in self._support_traction]
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write all four fields to a .vtu file, with the tensors of 3D."""
        write_fields(
            path,
            displacement=self.displacement,
            strain=self.strain_3d,
            stress=self.stress_3d,
            von_mises=self.von_mises,
        )

    def _deviator(self) -> Expression:
        return dev(self.stress_3d)

    def _energy_density(self) -> Expression:
        raise NotImplementedError

    def _residual(self) -> Function:
        """What the discrete equations of the displacement leave over."""
        raise NotImplementedError

    @cached_property
    def _support_traction(self) -> Expression:
        """It balances the loads exactly."""
        return self._residual().facet / FacetArea(self._model.mesh)
