"""Save functions in one file, and load them. docs/adapting.md has the format."""

import json
import os
import struct
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from gwgform.arrays import Array, offsets_of
from gwgform.errors import DataError, FormError, GwgError, MeshError
from gwgform.io.atomic import check_output, replacing
from gwgform.io.storing.archive import Entries, in_folder, read_archive
from gwgform.io.storing.meshes import Header, facet_numbers, mesh_from_arrays, mesh_to_arrays
from gwgform.io.storing.samples import (
    count_samples,
    fitted,
    needed_samples,
    noise_in_values,
    sample_points,
    values_of,
)
from gwgform.io.storing.spaces import NeedsCallable, outline, space_from_json, space_to_json
from gwgform.language.functions import Function
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import team
from gwgform.spaces.spaces import Leaf, Space, require_space

# Offsets (dim, points, entities) from the centroids, and values (slots, points, entities) there.
Samples = tuple[Array, Array]

# A new format cannot be read by earlier versions. A new revision only adds entries, and so can.
FORMAT, REVISION = 2, 2
# Only an array of degrees needs format 2, so other files stay open to earlier versions.
_PLAIN_FORMAT = 1
# Functions of which only 1e-8 is new are kept, and have as much rounding.
_LARGEST_MISS = 1e-6
# Computing, storing and fitting a function may multiply the rounding of one value by this.
_GROWTH = 1000
# More points on one cell or facet are damage: 500 functions for each of 9 components need fewer.
_MOST_SAMPLES = 5000
# What zipfile, numpy, json and our own checks raise for wrong contents.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, TokenError, SyntaxError, EOFError),
    *(ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError),
)


def save_functions(path: str | os.PathLike[str], /, **functions: Function) -> None:
    """Save functions with their meshes and spaces in one file, for `load_functions`.

    A function is stored by its values at a few points of each cell or facet, so the file does not
    depend on a basis. An existing file is replaced only by a complete new one.

    Args:
        path: the file, which may have any suffix.
        **functions: the functions, each under the name by which it is loaded.

    Raises:
        DataError: if a function has NaN or infinite values.
        OSError: if the file cannot be written.

    Example:
        >>> V = CellSpace(UnitSquareMesh(1, 1), P(0))
        >>> save_functions("state.gwg", u=Function(V), v=Function(V))
        >>> list(load_functions("state.gwg"))
        ['u', 'v']
    """
    target = check_output(path)
    meshes: list[Mesh] = []
    arrays: dict[str, Any] = {}
    header: Header = {"format": _PLAIN_FORMAT, "revision": REVISION, "meshes": [], "functions": []}
    if not functions:
        raise FormError("Give each function a name, as in save_functions(path, u=uh).")
    for number, (name, function) in enumerate(functions.items()):
        if not isinstance(function, Function):
            raise FormError(f"{name!r} is not a Function. Save project(expression, space).")
        if (mesh := function.space.mesh) not in meshes:
            mesh.part.require_whole("save_functions")
            its_header, its_arrays = mesh_to_arrays(mesh)
            header["meshes"].append(its_header)
            arrays |= in_folder(f"mesh{len(meshes)}", its_arrays)
            meshes.append(mesh)
        if any(leaf.element.varying for leaf in function.space.leaves):
            header["format"] = FORMAT
        space = space_to_json(function.space)
        header["functions"].append({"name": name, "mesh": meshes.index(mesh), "space": space})
        arrays |= in_folder(f"function{number}", _samples(name, function))

    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(target) as scratch, scratch.open("wb") as file:
        np.savez(file, header=text, **arrays)


def load_functions(path: str | os.PathLike[str], /, **spaces: Space) -> dict[str, Function]:
    """Load the functions of `save_functions`, on meshes and spaces that are made anew.

    Args:
        path: the file.
        **spaces: for some names, the space to put that function on. The other functions of its
            mesh then come on the same mesh. A space is needed where an element holds a user's
            callable, since a file holds no code. It may have other elements than the saved one,
            as long as the function lies in it.

    Returns:
        The functions by name.

    Raises:
        DataError: if the file is missing, damaged, or of a newer format.
        FormError: if a function does not lie in the given space, or needs one that is not given.
        MeshError: if a given space is on another mesh than the saved one.

    Example:
        >>> V = CellSpace(UnitSquareMesh(1, 1), P(0))
        >>> save_functions("state.gwg", u=project(3, V))
        >>> evaluate(load_functions("state.gwg", u=V)["u"], (0.2, 0.1)).round(12).tolist()
        [3.0]
    """
    if team().splits_meshes:
        raise MeshError("load_functions needs the whole mesh, but meshes are split in this run.")
    for space in spaces.values():
        require_space(space, "load_functions")
    source = Path(path)
    try:
        entries = _read(source)
        header = json.loads(entries.array("header").tobytes())
        if header["format"] > FORMAT:
            raise DataError(
                f"{path} has format {header['format']}, and this version reads up to {FORMAT}. "
                "Install a newer gwgform."
            )
        return _functions(header, entries, spaces)
    except GwgError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except _DAMAGE as error:
        raise DataError(
            f"{path} is cut off or damaged, or not a file of save_functions. Save or copy it again."
        ) from error


def _read(path: Path) -> Entries:
    with path.open("rb") as file:
        try:
            return read_archive(file)
        except MeshError as error:  # the limit on unpacking
            raise DataError(f"Cannot read {path}. {error}") from None


def _samples(name: str, function: Function) -> dict[str, Array]:
    if not np.isfinite(function.stored()).all():
        raise DataError(f"The function {name!r} has NaN or infinite values, and is not saved.")
    arrays = {}
    for index, leaf in enumerate(function.space.leaves):
        offsets = sample_points(leaf)
        values = values_of(leaf, _leaf_vector(function, index), offsets)
        if leaf.element.varying:
            is_needed = needed_samples(leaf).T
            arrays[f"counts{index}"] = is_needed.sum(axis=1, dtype=np.int32)
            offsets, values = (table.swapaxes(1, 2)[:, is_needed] for table in (offsets, values))
        arrays[f"offsets{index}"], arrays[f"values{index}"] = offsets, values
    return arrays


def _leaf_vector(function: Function, index: int) -> Array:
    space = function.space
    rows = space.by_entity(function.stored(), space.leaves[index].on_facets)
    return rows[:, _columns(space, index)].ravel()


def _columns(space: Space, leaf: int) -> Array:
    return np.concatenate([np.r_[block.columns] for block in space.blocks if block.leaf == leaf])


def _functions(header: Header, entries: Entries, given: dict[str, Space]) -> dict[str, Function]:
    records = {record["name"]: record for record in header["functions"]}
    names = [name for name in records if isinstance(name, str)]
    entries.require(0 < len(names) == len(header["functions"]), "header", "lacks a name")
    if unknown := [name for name in given if name not in records]:
        raise FormError(f"The file has no function {unknown[0]!r}; it has {names}.")
    meshes = {records[name]["mesh"]: space.mesh for name, space in given.items()}
    are_given, functions = set(meshes), {}
    for number, (name, record) in enumerate(records.items()):
        index = record["mesh"]
        stored_mesh = header["meshes"][index], entries.within(f"mesh{index}")
        if index not in meshes:
            meshes[index] = mesh_from_arrays(*stored_mesh)
        mesh = given[name].mesh if name in given else meshes[index]
        facets = np.arange(mesh.num_facets)
        if index in are_given:
            if (numbers := facet_numbers(mesh, *stored_mesh)) is None:
                raise MeshError(
                    f"{name!r} was saved on another mesh than that of the given space. Load it "
                    "by itself, and project."
                )
            facets = numbers
        saved, is_certain = _saved_space(name, record["space"], mesh, given.get(name))
        its_entries = entries.within(f"function{number}")
        samples = [_stored_samples(its_entries, *leaf, facets) for leaf in enumerate(saved.leaves)]
        functions[name] = _fitted_function(name, saved, samples, None if is_certain else saved)
        if name in given and given[name] is not saved:
            functions[name] = _in_other_space(functions[name], given[name], samples)
    return functions


def _saved_space(name: str, record: Header, mesh: Mesh, given: Space | None) -> tuple[Space, bool]:
    """Return the saved space and True, or the given one and False if the file cannot tell."""
    if given is not None and outline(space_to_json(given)) != outline(record):
        raise FormError(f"{name!r} was saved on another kind or shape of space than {given!r}.")
    try:
        saved = space_from_json(record, mesh)
    except NeedsCallable as element:
        if given is not None:
            return given, False
        raise FormError(
            f"The {element} of {name!r} holds a function of yours, which the file does not. "
            f"Give its space: load_functions(path, {name}=V)."
        ) from None
    return given if given is not None and space_to_json(given) == record else saved, True


def _stored_samples(entries: Entries, index: int, leaf: Leaf, facets: Array) -> Samples:
    """Return the samples of a leaf in the order of its mesh. Stored facet i is `facets[i]`."""
    count = leaf.mesh.num_facets if leaf.on_facets else leaf.mesh.num_cells
    is_listed = entries.has(f"counts{index}")
    shape = (None,) if is_listed else (None, count)
    offsets = entries.reals(f"offsets{index}", (leaf.mesh.dim, *shape))
    values = entries.reals(f"values{index}", (leaf.num_slots, *offsets.shape[1:]))
    if is_listed:  # An entity with fewer points than others repeats its last one.
        counts = entries.integers(f"counts{index}", range(1, _MOST_SAMPLES), (count,))
        entries.require(counts.sum() == offsets.shape[1], f"counts{index}", "has the wrong sum")
        places = offsets_of(counts)[:-1] + np.minimum(np.arange(counts.max())[:, None], counts - 1)
        offsets, values = offsets[:, places], values[:, places]
    order = facets.argsort() if leaf.on_facets else slice(None)
    return offsets[:, :, order], values[:, :, order]


def _in_other_space(function: Function, space: Space, stored: list[Samples]) -> Function:
    """Return the function in another space, fitted at points that are unisolvent for both."""
    samples = []
    for index, (saved, leaf) in enumerate(zip(function.space.leaves, space.leaves, strict=True)):
        offsets = np.concatenate([stored[index][0], sample_points(leaf)], axis=1)
        samples.append((offsets, values_of(saved, _leaf_vector(function, index), offsets)))
    return _fitted_function(function.field.name, space, samples, function.space)


def _are_rounding(misses: Array, saved: Leaf, leaf: Leaf, vector: Array, samples: Samples) -> bool:
    """Tell whether the leaf's vector misses each component by no more than rounding explains."""
    offsets, values = samples
    sizes, eps = np.abs(values).max(axis=(1, 2)), np.finfo(float).eps
    of_basis = eps + noise_in_values(saved, saved.active.astype(float), offsets, is_placed=False)
    own = _GROWTH * (of_basis * sizes + noise_in_values(leaf, vector, offsets, is_placed=True))
    # A component may be nothing but the rounding of a larger one, or carry its last digit.
    of_others = eps * sizes.max()
    allowed = np.minimum(own, _LARGEST_MISS * sizes) + 10 * of_others
    return bool(((sizes <= _GROWTH * of_others) | (misses <= allowed)).all())


def _fitted_function(
    name: str, space: Space, samples: list[Samples], source: Space | None
) -> Function:
    """Fit a function of the space to the samples.

    The samples are from the `source`, or else known to lie in the space but for damage.
    """
    vector = np.zeros(space.size)
    for index, (leaf, (offsets, values)) in enumerate(zip(space.leaves, samples, strict=True)):
        # With fewer points, a wrong function could fit them all.
        has_enough = offsets.shape[1] >= count_samples(leaf)
        own, misses = fitted(leaf, offsets, values) if has_enough else (values, np.array(np.inf))
        if np.isinf(misses).any():
            raise FormError(
                f"The stored values of {name!r} do not determine a function in {space!r}. Give "
                "the space it was saved on, and project."
            )
        fits = misses.max() <= _LARGEST_MISS * np.abs(values).max()
        if fits and source is not None:
            fits = _are_rounding(misses, source.leaves[index], leaf, own, samples[index])
        if not fits:
            raise FormError(
                f"{name!r} does not lie in {space!r}. Load it on the space it was saved on, and "
                "project."
            )
        rows = space.by_entity(vector, leaf.on_facets)
        rows[:, _columns(space, index)] = own.reshape(len(rows), -1)
    function = Function(space, name)
    function.store(vector)
    return function
