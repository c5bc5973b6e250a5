"""Named and numbered sets of cells or of facets."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from gwgform.arrays import Array, by_value
from gwgform.errors import MeshError
from gwgform.mesh.read_only import read_only, refusal

GroupKey = str | int
# One group, or the union of several.
Where = GroupKey | Collection[GroupKey]


def normal_key(key: GroupKey) -> GroupKey:
    """Return a name in Unicode's composed form, whichever way its accents were typed."""
    return unicodedata.normalize("NFC", str(key)) if isinstance(key, str) else key


def as_list(where: object) -> list:
    """Return the members of a collection of places, or else the one place."""
    return list(where) if isinstance(where, tuple | list | set | range | np.ndarray) else [where]


def group_keys(where: object) -> tuple[GroupKey, ...]:
    """Return one name or number, or several, as a tuple."""
    keys = as_list(where)
    for key in keys:
        if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
            raise MeshError(
                f"A group is a name or a whole number, not {key!r}. To select by position, "
                "make a group with mesh.mark_facets or mesh.mark_cells."
            )
    return tuple(normal_key(key) if isinstance(key, str) else int(key) for key in keys)


def labelled(groups: Mapping[GroupKey, Array]) -> dict[str, Array]:
    """Return the distinct groups, each under all its names and numbers, such as "left = 1"."""
    aliases = defaultdict(list)
    for key in sorted(groups, key=lambda key: isinstance(key, int)):
        aliases[groups[key].tobytes()].append(key)
    return {" = ".join(map(str, keys)): groups[keys[0]] for keys in aliases.values()}


class Groups(Mapping[GroupKey, Array]):
    """Maps a name or number to the sorted indices of its members. Groups may overlap.

    The `unlisted` ones can be asked for, but are not drawn, stored or passed on to other meshes.
    """

    def __init__(self, kind: str, count: int) -> None:
        self.kind, self.count = kind, count
        self._members: dict[GroupKey, Array] = {}
        self.unlisted: dict[GroupKey, Array] = {}

    def __getitem__(self, key: GroupKey) -> Array:
        key = normal_key(key)
        return read_only(self._members[key] if key in self._members else self.unlisted[key])

    def __setitem__(self, key: GroupKey, members: Array) -> None:
        raise refusal(f"{self.kind}_groups")

    def __iter__(self) -> Iterator[GroupKey]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def define(self, where: Where, members: Array) -> None:
        """Make `members` the group of each name and number in `where`."""
        members = np.asarray(members)
        if members.dtype == bool or 16 * members.size > self.count:
            chosen = np.zeros(self.count, bool)
            chosen[members] = True
            members = np.flatnonzero(chosen)
        else:  # a file may have thousands of small groups
            members = np.unique(members).astype(np.int64)
        self._members.update(dict.fromkeys(group_keys(where), members))

    def define_by_number(self, numbers: Array) -> None:
        """Make a group of the cells or facets that have each number but 0."""
        numbered = np.flatnonzero(numbers)
        for number, members in by_value(numbers[numbered]):
            self.define(number, numbered[members])

    def labelled(self) -> dict[str, Array]:
        return labelled(self)

    def mask(self, where: Where) -> Array:
        """Return True for the members of any of the groups in `where`."""
        chosen = np.zeros(self.count, bool)
        for key in group_keys(where):
            if key not in self:
                known = sorted(self, key=lambda key: (isinstance(key, int), key))
                listing = ", ".join(map(repr, known)) or "none"
                raise MeshError(
                    f"The mesh has no {self.kind} group {key!r}. Its {self.kind} groups are: "
                    f"{listing}. mesh.mark_{self.kind}s adds one."
                )
            chosen[self[key]] = True
        return chosen
