"""A progress bar that shows only at a terminal, and only once a run has become long."""

from __future__ import annotations

import sys
from threading import Event, Thread
from time import monotonic
from typing import Any, Self

from gwgform.mesh.part import team

_PATIENCE, _REFRESH, _WIDTH = 1.0, 0.25, 20


class Progress:
    """Use it in a `with` block, and call `update`. The line is wiped at the end."""

    def __init__(self) -> None:
        self._share, self._label, self._over = 0.0, "", Event()
        self._painter = Thread(target=self._paint, daemon=True)

    def __enter__(self) -> Self:
        if team().number == 0 and sys.stderr is not None and sys.stderr.isatty():
            self._painter.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._over.set()
        if self._painter.is_alive():
            self._painter.join()

    def update(self, share: float, label: str) -> None:
        self._share, self._label = share, label

    def _paint(self) -> None:
        start, line = monotonic(), ""
        while not self._over.wait(_REFRESH if line else _PATIENCE):
            bar = "#" * round(_WIDTH * self._share)
            line = f"[{bar:<{_WIDTH}}] {self._label}, {monotonic() - start:.0f} s".ljust(len(line))
            print(line, end="\r", file=sys.stderr, flush=True)
        if line:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)
