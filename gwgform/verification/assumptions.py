"""Check a weak space and an operator R_b against the two assumptions of the gWG theory."""

from dataclasses import dataclass

import numpy as np

from gwgform.algebra.calculus import grad
from gwgform.algebra.expression import Expression
from gwgform.algebra.tensors import as_vector, inner
from gwgform.arrays import Array
from gwgform.assembly.assemble import assemble
from gwgform.assembly.kernels.compiled_form import CompiledForm
from gwgform.assembly.kernels.inputs import Inputs
from gwgform.assembly.kernels.layout import Layout
from gwgform.errors import FormError, warn
from gwgform.language.forms import Form, ds_cell, dx
from gwgform.language.functions import TestFunction, TrialFunction
from gwgform.language.geometry import CellVolume, FacetArea, SpatialCoordinate
from gwgform.language.local_operators import local_project
from gwgform.language.weak_operators import BoundaryOperator, apply_Rb
from gwgform.mesh.chunk import Chunk
from gwgform.spaces.elements import RM, P
from gwgform.spaces.spaces import CellSpace, WeakSpace

# Mean squares, of functions whose own is one, below which they are zero.
_ZERO = 1e-13
# A facet that is nearly flat does without its height, and misses rigid motions by this much.
_NEARLY_FLAT = 1e-9
# A space that misses this share of a linear field's squared gradient does not approximate it.
_MISSED = 0.05


@dataclass(frozen=True, repr=False)
class Assumptions:
    """The verdicts; printed, they are given in words. True if both assumptions hold."""

    keeps_rigid_motions: bool
    is_one_to_one: bool
    # Also those that the interior space only approximates, as an activation space does.
    keeps_all_rigid_motions: bool

    def __bool__(self) -> bool:
        return self.keeps_rigid_motions and self.is_one_to_one

    def __repr__(self) -> str:
        cure = (
            "With R_b = Q_b, let the facet space hold the rigid motions (RM or P(1)); "
            "or use R_b = I."
        )
        first = "Assumption 1 holds: R_b keeps the rigid motions of the interior space."
        if not self.keeps_rigid_motions:
            first = (
                "Assumption 1 fails: R_b changes a rigid motion of the interior space, so the "
                f"scheme may not converge; on simplices it does not. {cure}"
            )
        elif not self.keeps_all_rigid_motions:
            first += (
                " But that space only approximates some rigid motions, and R_b changes those, so "
                f"the scheme may still not converge. {cure}"
            )
        second = "Assumption 2 holds: R_b is one-to-one on the facet space."
        if not self.is_one_to_one:
            second = (
                "Assumption 2 fails: R_b maps a facet function to zero, so the matrix is singular. "
                "Use a smaller facet space, or project onto the whole of it."
            )
        return f"{first}\n{second}"


def check_assumptions(V: WeakSpace, Rb: BoundaryOperator = "Qb") -> Assumptions:
    """Check the two assumptions of the generalized weak Galerkin theory on every cell.

    Assumption 1 is that R_b v = v for the rigid motions v in the interior space V_0. Assumption 2
    is that R_b is one-to-one on the facet space V_b. Unless V holds vectors of the mesh's
    dimension, the rigid motions are the constants.

    Args:
        V: the weak space.
        Rb: "Qb" for the L2 projection onto V_b, "I" for the identity, or a function of an
            expression.

    Returns:
        The verdicts `keeps_rigid_motions` and `is_one_to_one`. The result is true if both hold, and
        prints as an explanation.

    Example:
        Constants on the facets cannot represent a rotation.

        >>> V = WeakSpace(UnitSquareMesh(1, 1), P(1), P(0), (2,))
        >>> check_assumptions(V).keeps_rigid_motions
        False
    """
    if not isinstance(V, WeakSpace):
        raise FormError(f"check_assumptions needs a WeakSpace, not {V!r}.")
    mesh = V.mesh
    rigid = CellSpace(mesh, RM() if V.shape == (mesh.dim,) else P(0), V.shape)
    pair: list[Expression] = [TrialFunction(rigid), TestFunction(rigid)]
    outside = inner(*(w - local_project(w, V.interior) for w in pair)) / CellVolume(mesh) * dx
    changed = inner(*(w - apply_Rb(Rb, w, V) for w in pair)) / FacetArea(mesh) * ds_cell
    distances, motions = np.linalg.eigh(_cell_matrices(outside, rigid))
    changes = _cell_matrices(changed, rigid)
    held = motions * (distances < _ZERO)[:, None]

    images = [apply_Rb(Rb, make(V.facet), V) for make in (TrialFunction, TestFunction)]
    gram = CompiledForm(inner(*images) / FacetArea(mesh) * ds_cell)

    def is_injective(chunk: Chunk, layouts: list[Layout], matrices: Array) -> bool:
        is_active = V.facet.active[layouts[0].unknowns(chunk)]
        dimensions = is_active.sum(axis=1)
        squares = np.linalg.eigvalsh(matrices * is_active[:, None] * is_active[:, :, None])
        return bool(np.all((squares > _ZERO * squares[:, -1:]).sum(axis=1) >= dimensions))

    verdicts = gram.for_each_chunk(Inputs(gram.described), is_injective, cells=mesh.own_cells)
    largest_changes = [np.abs(held.swapaxes(1, 2) @ changes @ held).max(), np.abs(changes).max()]
    of_held, of_all = np.max(mesh.part.team.gather(largest_changes), axis=0)
    kept = _NEARLY_FLAT if mesh.is_curved else _ZERO
    return Assumptions(
        keeps_rigid_motions=bool(of_held < kept),
        is_one_to_one=all(mesh.part.team.gather(all(verdicts))),
        keeps_all_rigid_motions=bool(of_all < kept),
    )


def warn_unless_convergent(V: WeakSpace) -> None:
    """Warn of the spaces with which elasticity, for R_b = Q_b and gamma = -1, is known to fail."""
    mesh = V.mesh
    x = SpatialCoordinate(mesh)
    linear = sum(x) * as_vector([1] * mesh.dim)
    missed = grad(linear - local_project(linear, V.interior))
    if assemble(inner(missed, missed) * dx) > _MISSED * assemble(mesh.dim**2 * dx(mesh)):
        warn(
            f"The interior space {V.interior.element!r} does not approximate linear fields, so the "
            "solution will not converge. Join it with P(1)."
        )
    has_simplices = mesh.part.anywhere((mesh.cell_facets.sizes == mesh.dim + 1).any())
    if has_simplices and not check_assumptions(V).keeps_all_rigid_motions:
        warn(
            f"The facet space {V.facet.element!r} lacks the rigid motions, and on simplices the "
            "solution will then not converge. Use RM() or P(1) on facets."
        )


def _cell_matrices(form: Form, space: CellSpace) -> Array:
    compiled = CompiledForm(form)
    matrices = np.zeros((space.mesh.num_cells, *[space.widths[False]] * 2))
    for cells, part in compiled.for_each_chunk(
        Inputs(compiled.described), lambda chunk, _, part: (chunk.cells, part)
    ):
        matrices[cells] = part
    return matrices
