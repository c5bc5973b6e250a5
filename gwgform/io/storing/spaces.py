"""A space as JSON, and back."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from gwgform.io.storing.meshes import Header
from gwgform.mesh.mesh import Mesh
from gwgform.spaces.activation import Activation
from gwgform.spaces.elements import RM, RT, Element, P, Q
from gwgform.spaces.spaces import CellSpace, FacetSpace, MixedSpace, Space, WeakSpace
from gwgform.spaces.tangential import Tangential

_POLYNOMIALS = {"P": P, "Q": Q, "RT": RT}
_SPACES: dict[str, Any] = {"CellSpace": CellSpace, "FacetSpace": FacetSpace, "WeakSpace": WeakSpace}


class NeedsCallable(Exception):
    """The element holds a user's function, which a file must not."""


def space_to_json(space: Space) -> Header:
    if isinstance(space, MixedSpace):
        return {"kind": "MixedSpace", "members": list(map(space_to_json, space.members))}
    kind = next(name for name, its in _SPACES.items() if isinstance(space, its))
    elements = [list(map(_term_to_json, leaf.element.terms)) for leaf in space.leaves]
    return {"kind": kind, "shape": list(space.shape), "elements": elements}


def space_from_json(entry: Header, mesh: Mesh) -> Space:
    if entry["kind"] == "MixedSpace":
        return MixedSpace(*(space_from_json(member, mesh) for member in entry["members"]))
    elements = [reduce(add, map(_term_from_json, terms)) for terms in entry["elements"]]
    return _SPACES[entry["kind"]](mesh, *elements, tuple(entry["shape"]))


def outline(entry: Header) -> tuple[object, ...]:
    """Return what an entry says of a space, apart from its elements."""
    return entry["kind"], entry.get("shape"), list(map(outline, entry.get("members", [])))


def _term_to_json(term: Element) -> Header:
    if isinstance(term, P | Q | RT):
        return {"kind": type(term).__name__, "degree": np.asarray(term.degree).tolist()}
    if isinstance(term, Tangential):
        return {"kind": "Tangential", "element": _term_to_json(term.element)}
    if isinstance(term, RM):
        return {"kind": "RM"}
    if isinstance(term, Activation) and isinstance(term.name_or_callable, str):
        return {
            "kind": "Activation",
            "name": term.name_or_callable,
            "features": term.features and int(term.features),
            "seed": int(term.seed),
            "draw": term.draw,
            "slope": float(term.slope),
            "scale": term.scale and float(term.scale),
        }
    return {"kind": "own", "name": type(term).__name__}


def _term_from_json(entry: Header) -> Element:
    if entry["kind"] == "own":
        raise NeedsCallable(entry["name"])
    if entry["kind"] == "Tangential":
        return Tangential(_term_from_json(entry["element"]))
    if entry["kind"] == "Activation":
        names = ("name", "features", "seed", "draw", "slope", "scale")
        return Activation(*(entry[name] for name in names))
    return RM() if entry["kind"] == "RM" else _POLYNOMIALS[entry["kind"]](entry["degree"])
