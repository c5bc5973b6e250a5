"""Matplotlib figures. Matplotlib is optional."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from gwgform.arrays import Array
from gwgform.errors import GwgError
from gwgform.io.atomic import check_output, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
DOTS_PER_INCH = 130
_SIZE = (6.4, 4.4)  # in inches


def new_figure(for_file: bool) -> Figure:
    """A figure for a file needs no screen; any other is one of pyplot's, to be shown."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise GwgError("Pictures need matplotlib: pip install 'gwgform[plot]'") from error
    if for_file:
        return Figure(_SIZE, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=_SIZE, layout="constrained")


def save_figure(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        with replacing(check_output(path, *PICTURE_SUFFIXES)) as scratch:
            figure.savefig(scratch, dpi=DOTS_PER_INCH, bbox_inches="tight")
    return figure


def draw_lines(axes: Axes, ends: Array, **style: Any) -> None:
    """Draw lines (2, 2, n), as one path with gaps, which is much faster than a path for each."""
    from matplotlib.collections import LineCollection

    with_gaps = np.hstack([ends, np.full((2, 1, ends.shape[2]), np.nan)])
    axes.add_collection(LineCollection([with_gaps.T.reshape(-1, 2)], **style), autolim=False)
