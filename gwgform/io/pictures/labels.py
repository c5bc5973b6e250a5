"""Find room in a view for labels, so that none covers another, a dot or a leader line."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gwgform.arrays import Array, norm
from gwgform.io.pictures.depth import in_pieces

# The pixels that are kept free round a label, and round the dot at the end of a leader line.
_GAP, _DOT = 2, 4
# A label is tried at these lengths of its leader, in pixels, and in these directions.
_LEADERS = np.arange(16, 260, 10)
_ANGLES = np.radians(np.arange(7.5, 360, 15))
# A label that lies on another face could be taken for that face's. So a leader may be this many
# pixels longer to reach the background.
_DETOUR = 110


class Room:
    """The pixels of a view that are still free. Places and sizes are (column, row).

    Args:
        is_body: (rows, columns), true where a label could be taken for that of a face.
    """

    def __init__(self, is_body: Array) -> None:
        self._is_body = is_body
        self._has_text, self._has_line = np.zeros((2, *is_body.shape), bool)

    def take_from(self, centre: Array, size: Array, direction: Array) -> Array:
        """Take the first place without text on the way from `centre`, and return it."""
        while self._has_text[_window(centre, size)].any():
            centre = centre + direction
        self._take(centre, size)
        return centre

    def keep_dot_free(self, place: Array) -> None:
        self._has_line[_window(place, np.full(2, 2 * _DOT))] = True

    def keep_lines_free(self, lines: Array) -> None:
        """Let no label cover the lines (2, 2, n)."""
        for place in in_pieces(lines, 2 * _DOT).mean(axis=1).T:
            self.keep_dot_free(place)

    def take_within(self, is_own: Array, centre: Array, size: Array) -> bool:
        """Take the place for a label if it is free, and lies wholly on the pixels `is_own`."""
        window = _window(centre, size + 2 * _GAP)
        if fits := bool(is_own[window].all() and self._is_free(window)):
            self._take(centre, size)
        return fits

    def take_beside(self, dot: Array, size: Array) -> Array | None:
        """Take the best free place for a label with a leader to the dot, and return its centre."""
        for centre in self._places_round(dot, size):
            if not self._is_free(_window(centre, size + 2 * _GAP)):
                continue
            columns, rows = np.linspace(dot, centre, int(norm(centre - dot))).round().astype(int).T
            if not self._has_text[rows[_DOT:], columns[_DOT:]].any():
                self._take(centre, size)
                self._has_line[rows, columns] = True
                return centre
        return None

    def _take(self, centre: Array, size: Array) -> None:
        self._has_text[_window(centre, size + 2 * _GAP)] = True

    def _is_free(self, window: tuple[slice, slice]) -> bool:
        return not (self._has_text[window].any() or self._has_line[window].any())

    def _places_round(self, dot: Array, size: Array) -> Iterator[Array]:
        """Yield the centres at which a label is wholly in the view, the best first."""
        directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
        to_rim = (size / 2 / np.abs(directions)).min(axis=1)
        centres = dot + (_LEADERS[:, None] + to_rim)[:, :, None] * directions
        limits = np.array(self._is_body.shape[::-1]) - 1
        is_inside = ((centres >= size / 2) & (centres <= limits - size / 2)).all(axis=2)
        centres, leaders = centres[is_inside], _LEADERS[np.nonzero(is_inside)[0]]
        probes = centres[:, None] + size / 2 * [(0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]
        columns, rows = probes.astype(int).T
        costs = leaders + _DETOUR * self._is_body[rows, columns].any(axis=0)
        return iter(centres[costs.argsort(kind="stable")])


def _window(centre: Array, size: Array) -> tuple[slice, slice]:
    (column, row), (width, height) = centre.tolist(), size.tolist()
    return (
        slice(max(round(row - height / 2), 0), max(round(row + height / 2) + 1, 0)),
        slice(max(round(column - width / 2), 0), max(round(column + width / 2) + 1, 0)),
    )
