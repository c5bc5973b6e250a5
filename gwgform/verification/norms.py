"""The distance between an exact and a discrete solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwgform.algebra.calculus import grad
from gwgform.algebra.expression import as_expression
from gwgform.algebra.tensors import inner
from gwgform.assembly.assemble import assemble
from gwgform.assembly.sampling import Sampler, mesh_of
from gwgform.errors import DataError, FormError
from gwgform.language.data import as_data
from gwgform.language.forms import dS, ds, dx
from gwgform.language.geometry import FacetDiameter

NORMS = ("L2", "H1", "facet_L2", "centroid_max", "facet_max")


def check_norm(name: str) -> None:
    if name not in NORMS:
        raise FormError(f"Unknown norm {name!r}. The known ones are {', '.join(NORMS)}.")


def errornorm(exact: Any, uh: Any, norm_type: str = "L2", *, degree: int | None = None) -> float:
    """The norm of e = exact - uh. `uh` is a function, or any expression of functions.

    "L2": ||u - u_0||. "H1": (||e||^2 + sum_T ||grad e||_T^2)^(1/2).
    "facet_L2": (sum_e h_e ||u - u_b||_e^2)^(1/2).
    "centroid_max", "facet_max": the largest component of u - u_0 at the centroids of the cells,
    or of u - u_b at those of the facets. `degree` overrides the degree of quadrature.
    """
    check_norm(norm_type)
    on_facets, shape = norm_type.startswith("facet"), as_expression(uh).shape
    error = as_data(exact, shape, on_facets, "To match the discrete solution, the exact one")
    error = error - as_data(uh, shape, on_facets, "errornorm")
    mesh = mesh_of([error, mesh_of([uh])])
    if norm_type.endswith("max"):
        sampler = Sampler(error, mesh, on_facets)
        values = sampler.at_facet_centroids() if on_facets else sampler.at_centroids()
        largest = np.max(mesh.part.collect(np.abs(values).max()))
        if not np.isfinite(largest):
            raise DataError("The error is NaN or infinite at a centroid; check the exact field.")
        return float(largest)
    square = inner(error, error)
    if norm_type == "H1":
        slope = grad(error, mesh.dim)
        square += inner(slope, slope)
    if on_facets:
        form = FacetDiameter(mesh) * square * (ds(degree=degree) + dS(degree=degree))
    else:
        form = square * dx(degree=degree, domain=mesh)
    return abs(assemble(form)) ** 0.5  # signed quadrature can leave rounding below zero
