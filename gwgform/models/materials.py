"""Isotropic elastic materials, and their Lame constants on each cell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import FormError
from gwgform.language.functions import Function
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.elements import P
from gwgform.spaces.spaces import CellSpace


class Material:
    """Given by Young's modulus `E` and Poisson's ratio `nu`, or by `mu` and `lam`."""

    def __init__(
        self,
        E: float | None = None,
        nu: float | None = None,
        *,
        mu: float | None = None,
        lam: float | None = None,
    ) -> None:
        if E is not None and nu is not None and mu is None and lam is None:
            if not -1 < nu < 0.5:
                raise FormError(
                    f"Poisson's ratio nu = {nu} must lie strictly between -1 and 0.5. For an "
                    "incompressible material use 0.4999999: the method does not lock."
                )
            _require_positive("Young's modulus E", E)
            mu, lam = E / (2 * (1 + nu)), E * nu / ((1 + nu) * (1 - 2 * nu))
        elif mu is None or lam is None or E is not None or nu is not None:
            raise FormError("A material needs either E and nu, or mu and lam.")
        _require_positive("The shear modulus mu", mu)
        _require_positive("The bulk modulus lam + 2 mu / 3", lam + 2 * mu / 3)
        self.mu, self.lam = float(mu), float(lam)

    def __repr__(self) -> str:
        return f"Material(mu={self.mu:g}, lam={self.lam:g})"


def lame_fields(
    mesh: Mesh, materials: Material | Mapping[Any, Material]
) -> tuple[Function, Function]:
    """mu and lambda as functions that are constant on each cell. Later groups win."""
    mu, lam = (Function(CellSpace(mesh, P(0)), name) for name in ("mu", "lambda"))
    mu.vector, lam.vector = mesh.from_whole(
        lambda whole: _lame_values(whole, materials), lambda values, held: values[:, held.cells]
    )
    return mu, lam


def _lame_values(mesh: Mesh, materials: Material | Mapping[Any, Material]) -> Array:
    values = np.full((2, mesh.num_cells), np.nan)
    for group, material in (
        materials if isinstance(materials, Mapping) else {None: materials}
    ).items():
        if not isinstance(material, Material):
            raise FormError(
                f"Expected a Material, such as Material(E=1, nu=0.3), not {material!r}."
            )
        cells = slice(None) if group is None else mesh.cell_groups.mask(group)
        values[:, cells] = [[material.mu], [material.lam]]
    if len(bare := np.flatnonzero(np.isnan(values[0]))):
        groups = [key for key, members in mesh.cell_groups.items() if bare[0] in members]
        raise FormError(
            f"Cell {bare[0]} has no material ({len(bare)} cells have none). Give one to "
            + (f"its group {groups[0]!r}." if groups else "the whole mesh: it is in no group.")
        )
    return values


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise FormError(f"{name} = {value} must be positive and finite, not negative or zero.")
