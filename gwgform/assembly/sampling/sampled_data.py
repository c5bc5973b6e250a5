"""Project data that are known only by their values: Python functions, and other meshes' fields."""

from collections.abc import Callable
from threading import Lock

import numpy as np

from gwgform.algebra.expression import Expression
from gwgform.arrays import Array, point_text
from gwgform.assembly.sampling.other_mesh import OtherMeshData, Rule
from gwgform.errors import DataError
from gwgform.mesh.chunk import Points
from gwgform.mesh.nesting import Nesting
from gwgform.spaces.basis import Basis
from gwgform.spaces.spaces import Block, Leaf
from gwgform.spaces.tabulation import moments, values_at

# It maps points (dim, n) to values (*shape, n). A user writes it, so its result is checked.
PointFunction = Callable[[Array], object]

# For a Python function, quadrature is exact up to this many degrees above that of the space, so
# that its error is of higher order than the error of the projection.
_FOR_FUNCTIONS = 4


def from_function(function: PointFunction, leaf: Leaf) -> Array:
    """Return the stored vector of the L2 projection of a Python function onto a leaf."""
    lock = Lock()  # The user's function need not be thread-safe.

    def sample(_: Array, points: Array) -> Array:
        flat = points.reshape(len(points), -1)
        with lock:
            given = function(flat.copy())
        return _checked(given, leaf.shape, flat).reshape(leaf.num_slots, *points.shape[1:])

    everywhere = np.arange(len(leaf.blocks[0].basis.entities))
    return projected_values(leaf, everywhere, sample, _FOR_FUNCTIONS)


def from_other_mesh(value: Expression, leaf: Leaf, nesting: Nesting) -> Array:
    """Return the stored vector of the L2 projection of an expression on `nesting.source`."""
    data = OtherMeshData(value, nesting, leaf.on_facets)
    lowest = min(basis.lowest_degree for basis, _ in leaf.bases)
    undivided = np.flatnonzero(~data.is_divided)
    vector = projected_values(leaf, undivided, data.values, max(data.degree - lowest, 0))
    if data.is_divided.any():
        divided = np.flatnonzero(data.is_divided)
        for basis in dict.fromkeys(block.basis for block in leaf.blocks):
            blocks = [block for block in leaf.blocks if block.basis is basis]
            parts = basis.parts_on(divided) if leaf.element.varying else [(basis, slice(None))]
            for part, served in parts:
                coefficients = _by_pieces(data, blocks, part, divided[served])
                for block, own in zip(blocks, coefficients, strict=True):
                    leaf.view(vector, block)[divided[served], : part.width] = own
    if not np.isfinite(vector).all():
        raise DataError(f"The projected {value.summary()} is NaN or infinite in places.")
    return vector


def projected_values(
    leaf: Leaf, entities: Array, sample: Callable[[Array, Array], Array], extra_degree: int
) -> Array:
    """Return the stored vector that is the projection on the given entities, and zero elsewhere.

    sample(n entities, points (dim, points, n)) gives the values (components, points, n).
    """

    def table(which: Array, rule: Points) -> Array:
        return sample(which, rule.x[:, :, 0])

    vector, means = np.zeros(leaf.size), {}
    rows = slice(None) if len(entities) == len(leaf.blocks[0].basis.entities) else entities
    for block in leaf.blocks:
        if (basis := block.basis) not in means:
            means[basis] = moments(basis, entities, table, leaf.num_slots, extra_degree)
        own = means[basis][:, :, list(block.slots)]
        leaf.view(vector, block)[rows] = np.einsum("cicn->ni", own)
    return vector


def _by_pieces(data: OtherMeshData, blocks: list[Block], basis: Basis, divided: Array) -> Array:
    """Return the unknowns (blocks, divided, width) on entities that are unions of the other mesh's.

    The mass matrices are summed over the pieces too. A function of the space is then reproduced
    exactly, even if curved pieces fill their host only nearly, or the rule is not exact for the
    basis.
    """
    slots, width = np.array([block.slots for block in blocks]), basis.width

    def integrate(rule: Rule, values: Array) -> tuple[Array, Array]:
        """Return the pieces' hosts, and for each its mass matrix beside the blocks' loads."""
        offsets = rule.points - basis.entities.centroid[:, None, rule.entities]
        table = values_at(basis, rule.entities, offsets)
        factors = np.concatenate([table, values[slots.T]], axis=1)
        products = np.einsum("ciqn,cjqn->nij", table * rule.weights, factors)
        hosts, places = np.unique(rule.entities, return_inverse=True)
        sums = np.zeros((len(hosts), *products.shape[1:]))
        np.add.at(sums, places, products)
        return hosts, sums

    degree = basis.serving(True).family.degree
    systems = np.zeros((len(divided), width, width + len(blocks)))
    numbers = width * basis.family.num_components
    for hosts, sums in data.on_pieces(
        integrate, degree + max(degree, data.degree), numbers, divided
    ):
        systems[divided.searchsorted(hosts)] += sums
    rows, dropped = np.nonzero(~blocks[0].basis.active[divided, :width])
    systems[rows, dropped, dropped] = 1
    return np.linalg.solve(systems[:, :, :width], systems[:, :, width:]).transpose(2, 0, 1)


def _checked(given: object, shape: tuple[int, ...], points: Array) -> Array:
    wanted = (*shape, points.shape[1])
    try:
        values = _stacked(given, shape, points.shape[1])
    except (TypeError, ValueError):
        values = None
    if values is None or values.shape != wanted or values.dtype.kind not in "biuf":
        found = (
            type(given).__name__ if values is None else f"{values.dtype} of shape {values.shape}"
        )
        raise DataError(
            f"For points of shape {points.shape}, the function must return real values of shape "
            f"{wanted}, not {found}."
        )
    if not (is_finite := np.isfinite(values).reshape(-1, wanted[-1]).all(axis=0)).all():
        raise DataError(
            f"The function is NaN or infinite at {point_text(points[:, is_finite.argmin()])}. "
            "It must be defined on the whole mesh."
        )
    return values.astype(float)


def _stacked(given: object, shape: tuple[int, ...], count: int) -> Array:
    """Return the values as an array. A component may be given as one number for all points."""
    if shape and isinstance(given, list | tuple):
        return np.stack([_stacked(part, shape[1:], count) for part in given])
    values = np.asarray(given)
    return np.broadcast_to(values[..., None], (*shape, count)) if values.shape == shape else values
