"""Save functions in one file, and load them. docs/adapting.md has the format."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import DataError, FormError, MeshError
from gwgform.io.atomic import check_output, replacing
from gwgform.io.storing.meshes import Arrays, facet_numbers, mesh_from_arrays, mesh_to_arrays
from gwgform.io.storing.samples import fitted, samples_of
from gwgform.io.storing.spaces import NeedsCallable, outline, space_from_json, space_to_json
from gwgform.language.functions import Function
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.part import team
from gwgform.spaces.spaces import Space, require_space

FORMAT = 1
# Functions of which only 1e-8 is new are kept, and have as much rounding.
_LARGEST_MISS = 1e-6
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError)


def save_functions(path: str | os.PathLike[str], /, **functions: Function) -> None:
    """Keep functions under their keywords, with their meshes and spaces, for `load_functions`.

    An existing file is replaced only by a complete new one.
    """
    target = check_output(path)
    meshes: list[Mesh] = []
    arrays: dict[str, Any] = {}
    header: dict[str, Any] = {"format": FORMAT, "meshes": [], "functions": []}
    if not functions:
        raise FormError("Give each function a name, as in save_functions(path, u=uh).")
    for number, (name, function) in enumerate(functions.items()):
        if not isinstance(function, Function):
            raise FormError(f"{name!r} is not a Function. Save project(expression, space).")
        if (mesh := function.space.mesh) not in meshes:
            mesh.part.require_whole("save_functions")
            its_header, its_arrays = mesh_to_arrays(mesh)
            header["meshes"].append(its_header)
            arrays |= {f"mesh{len(meshes)}/{key}": array for key, array in its_arrays.items()}
            meshes.append(mesh)
        space = space_to_json(function.space)
        header["functions"].append({"name": name, "mesh": meshes.index(mesh), "space": space})
        arrays |= {f"function{number}/{k}": a for k, a in _samples(name, function).items()}

    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(target) as scratch, scratch.open("wb") as file:
        np.savez(file, header=text, **arrays)


def load_functions(path: str | os.PathLike[str], /, **spaces: Space) -> dict[str, Function]:
    """The functions of `save_functions` by name, on meshes and spaces that are made anew.

    A function for which a space is given comes on that, and others of its mesh on the same mesh.
    That is needed where an element holds a user's callable, since a file holds no code.
    """
    if team().splits_meshes:
        raise MeshError("load_functions needs the whole mesh, but meshes are split in this run.")
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] > FORMAT:
            raise DataError(
                f"{path} has format {header['format']}, and this version reads up to {FORMAT}. "
                "Install a newer gwgform."
            )
        return _functions(header, arrays, spaces)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except _DAMAGE as error:
        raise DataError(
            f"{path} is cut off or damaged, or not a file of save_functions. Save or copy it again."
        ) from error


def _samples(name: str, function: Function) -> dict[str, Array]:
    space, vector, arrays = function.space, function.stored(), {}
    if not np.isfinite(vector).all():
        raise DataError(f"The function {name!r} has NaN or infinite values, and is not saved.")
    for index, leaf in enumerate(space.leaves):
        own = space.by_entity(vector, leaf.on_facets)[:, _columns(space, index)].ravel()
        arrays[f"offsets{index}"], arrays[f"values{index}"] = samples_of(leaf, own)
    return arrays


def _columns(space: Space, leaf: int) -> Array:
    return np.concatenate([np.r_[block.columns] for block in space.blocks if block.leaf == leaf])


def _functions(header: Any, arrays: Arrays, given: dict[str, Space]) -> dict[str, Function]:
    entries = {entry["name"]: entry for entry in header["functions"]}
    if unknown := [name for name in given if name not in entries]:
        raise FormError(f"The file has no function {unknown[0]!r}; it has {list(entries)}.")
    meshes: dict[int, Mesh] = {
        entries[name]["mesh"]: require_space(space, "load_functions").mesh
        for name, space in given.items()
    }
    functions = {}
    for number, (name, entry) in enumerate(entries.items()):
        of_mesh = _within(arrays, f"mesh{entry['mesh']}/")
        if entry["mesh"] not in meshes:
            meshes[entry["mesh"]] = mesh_from_arrays(header["meshes"][entry["mesh"]], of_mesh)
        try:
            space = given.get(name) or space_from_json(entry["space"], meshes[entry["mesh"]])
        except NeedsCallable as element:
            raise FormError(
                f"The {element} of {name!r} holds a function of yours, which the file does not. "
                f"Give its space: load_functions(path, {name}=V)."
            ) from None
        facets = facet_numbers(space.mesh, of_mesh)
        if facets is None or space.mesh.is_curved != ("bulges" in of_mesh):
            raise MeshError(f"{name!r} was saved on another mesh. Load it by itself, and project.")
        if outline(space_to_json(space)) != outline(entry["space"]):
            raise FormError(f"{name!r} was saved on another kind or shape of space than {space!r}.")
        functions[name] = _function(name, space, facets, _within(arrays, f"function{number}/"))
    return functions


def _function(name: str, space: Space, facets: Array, arrays: Arrays) -> Function:
    function, vector = Function(space, name), np.zeros(space.size)
    for index, leaf in enumerate(space.leaves):
        order = facets.argsort() if leaf.on_facets else slice(None)
        offsets, values = (arrays[f"{key}{index}"][:, :, order] for key in ("offsets", "values"))
        own, miss = fitted(leaf, offsets, values)
        if not miss <= _LARGEST_MISS * np.abs(values).max():
            raise FormError(f"{name!r} does not lie in {space!r}. Give the space it was saved on.")
        rows = space.by_entity(vector, leaf.on_facets)
        rows[:, _columns(space, index)] = own.reshape(len(rows), -1)
    function.store(vector)
    return function


def _within(arrays: Arrays, folder: str) -> Arrays:
    return {key.removeprefix(folder): a for key, a in arrays.items() if key.startswith(folder)}
