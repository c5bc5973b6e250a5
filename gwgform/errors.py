"""The library's errors and its warning."""

import sys
import warnings
from pathlib import Path


class GwgError(Exception):
    """Base of every error that gwgform raises on purpose."""


class MeshError(GwgError):
    """A mesh, a mesh file or a group is wrong."""


class FormError(GwgError):
    """An element, a space, an expression or a form is wrong."""


class SolverError(GwgError):
    """A local or global problem has no trustworthy solution."""


class DataError(FormError, SolverError):
    """Data are not finite, or a space is empty: this may show in writing a form or in solving."""


class MissingAttribute(FormError, AttributeError):
    """An attribute that other libraries have; the message says what to write here."""


class GwgWarning(UserWarning):
    """The run goes on, but probably not as intended."""


def warn(message: str) -> None:
    """Issue a `GwgWarning` that points at the user's line, however deep the call is."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GwgWarning, stacklevel=level)
