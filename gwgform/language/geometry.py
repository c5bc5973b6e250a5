"""Geometric quantities of a mesh, as expressions."""

from typing import Any

import numpy as np

from gwgform.algebra import spelling
from gwgform.algebra.expression import Expression
from gwgform.algebra.terminals import Geometric
from gwgform.errors import FormError
from gwgform.mesh.mesh import Mesh
from gwgform_codegen import description as names

_NAMES = {
    names.COORDINATES: ("x", "x"),
    names.NORMAL: ("n", "n"),
    names.PLANE_NORMAL: ("m", "m"),
    names.CELL_DIAMETER: ("h", "h_T"),
    names.CELL_VOLUME: ("cell_volume", "|T|"),
    names.FACET_DIAMETER: ("facet_diameter", "h_e"),
    names.FACET_AREA: ("facet_area", "|e|"),
}


def SpatialCoordinate(mesh: Mesh) -> Expression:
    """The point x, of shape (dim,)."""
    return _quantity(mesh, names.COORDINATES, False)


def FacetNormal(mesh: Mesh) -> Expression:
    """The unit normal that points out of the cell, of shape (dim,)."""
    return _quantity(mesh, names.NORMAL, True)


def plane_normal(mesh: Mesh) -> Expression:
    """The outward normal of the plane of a facet's corners: constant even on a curved facet."""
    return _quantity(mesh, names.PLANE_NORMAL, True)


def CellDiameter(mesh: Mesh) -> Expression:
    """h_T: the largest distance between two vertices of the cell."""
    return _quantity(mesh, names.CELL_DIAMETER, False)


def CellVolume(mesh: Mesh) -> Expression:
    """The cell's area or volume."""
    return _quantity(mesh, names.CELL_VOLUME, False)


def FacetDiameter(mesh: Mesh) -> Expression:
    """h_e: the largest distance between two vertices of the facet."""
    return _quantity(mesh, names.FACET_DIAMETER, True)


def FacetArea(mesh: Mesh) -> Expression:
    """The facet's length or area."""
    return _quantity(mesh, names.FACET_AREA, True)


def _quantity(mesh: Mesh, plain: Any, on_facets: bool) -> Expression:
    if not isinstance(mesh, Mesh):
        raise FormError(f"A geometric quantity needs a Mesh, not {mesh!r}.")
    if isinstance(plain, tuple):
        entries = np.array([Geometric.of(mesh, p, on_facets) for p in plain[: mesh.dim]], object)
    else:
        entries = np.array(Geometric.of(mesh, plain, on_facets), object)
    quantity = Expression(entries, frozenset([mesh]))
    quantity.spelling = spelling.name(*_NAMES[plain])
    return quantity
