"""A progress bar that shows only at a terminal, and only once a run has become long."""

from __future__ import annotations

import sys
from contextvars import ContextVar
from threading import Event, Thread
from time import monotonic
from typing import Self

# The bar appears after the first number of seconds, so that short jobs show none. It is redrawn at
# the second interval, and is as many characters wide as the third number.
_PATIENCE, _REFRESH, _WIDTH = 1.0, 0.25, 20
_innermost: ContextVar[Progress | None] = ContextVar("progress", default=None)


class Progress:
    """A context manager that draws a bar, which `update` moves. The line is wiped at the end.

    One that is opened within another moves that one's bar, over the span of its present task. One
    that `needs_outer` does nothing else.
    """

    is_shown = True  # of several processes, only the first shows it

    def __init__(self, needs_outer: bool = False) -> None:
        self._share, self._until, self._label, self._over = 0.0, 0.0, "", Event()
        self._painter, self._needs_outer = Thread(target=self._paint, daemon=True), needs_outer
        self._inner: Progress | None = None
        self._drawn = 0  # the length of the bar's line

    def __enter__(self) -> Self:
        self._outer, self._token = _innermost.get(), _innermost.set(self)
        if self._outer:
            self._outer._inner = self
        elif not self._needs_outer and self.is_shown and sys.stderr and sys.stderr.isatty():
            self._painter.start()
        return self

    def __exit__(self, *_: object) -> None:
        _innermost.reset(self._token)
        if self._outer:
            self._outer._share, self._outer._inner = self._outer._state()[0], None
        self._over.set()
        if self._painter.is_alive():
            self._painter.join()

    def update(self, share: float, label: str, until: float | None = None) -> None:
        """A task begins at this share of the whole, and ends at `until`."""
        self._share, self._until, self._label = share, until or share, label

    def say(self, text: str) -> None:
        """Print a line that stays. Unlike the bar, it also goes into a log."""
        if self.is_shown and sys.stderr:
            print(text.ljust(self._drawn), file=sys.stderr, flush=True)

    def _state(self) -> tuple[float, str]:
        if (inner := self._inner) is None:
            return self._share, self._label
        share, label = inner._state()
        labels = ", ".join(filter(None, [self._label, label]))
        return self._share + share * (self._until - self._share), labels

    def _paint(self) -> None:
        start, line = monotonic(), ""
        while not self._over.wait(_REFRESH if line else _PATIENCE):
            share, label = self._state()
            bar = "#" * round(_WIDTH * share)
            line = f"[{bar:<{_WIDTH}}] {label[:48]}, {monotonic() - start:.0f} s".ljust(len(line))
            self._drawn = len(line)
            print(line, end="\r", file=sys.stderr, flush=True)
        if line:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)
