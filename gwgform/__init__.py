"""A form language for weak Galerkin methods on polygonal and polyhedral meshes.

The public names are in `gwgform.api`. They are imported at first use, so that the command line
starts at once.
"""

import gc as _gc
from importlib import import_module as _import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from gwgform.api import *  # noqa: F403

__version__ = "0.1.0"


def _import_all() -> None:
    was_collecting = _gc.isenabled()
    _gc.disable()  # it would go through sympy's objects again and again, and find no garbage
    try:
        api = _import_module("gwgform.api")
    finally:
        if was_collecting:
            _gc.enable()
    globals().update({name: getattr(api, name) for name in api.__all__}, __all__=api.__all__)


def __getattr__(name: str) -> object:
    if name == "__all__" or not name.startswith("_"):
        _import_all()
    if name not in globals():
        raise AttributeError(f"module 'gwgform' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    _import_all()
    return list(globals())
