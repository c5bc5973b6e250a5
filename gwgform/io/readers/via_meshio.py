"""What the readers share, and the formats that meshio reads with little help."""

from __future__ import annotations

import codecs
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

from gwgform.errors import MeshError
from gwgform.io.readers.unpacking import check_hdf5
from gwgform.mesh.mesh_data import MeshData, from_meshio

_TOLD_BY_CONTENT = (".msh", ".vtu", ".vtk", ".xdmf", ".xmf", ".inp", ".mesh")
_meshio_lock = Lock()


def read_bytes(reader: Callable[[Path], Any], content: bytes, suffix: str) -> Any:
    """What `reader` makes of a file with this content. Meshio needs a real file."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "mesh" + suffix)
        path.write_bytes(content)
        return read_quietly(reader, path)


def read_quietly(reader: Callable[[Path], Any], path: Path) -> Any:
    with _meshio_lock, _meshio_adapted():
        return reader(path)


@contextmanager
def _meshio_adapted() -> Iterator[None]:
    """For a while, meshio prints nothing, and has the dimensions of all types that it reads."""
    import meshio  # slow to import

    silenced = [
        (module, name, function)
        for module_name, module in list(sys.modules.items())
        if module_name.startswith("meshio.")
        for name in ("warn", "info")
        if (function := getattr(module, name, None)) is getattr(meshio._common, name)
    ]
    dimensions = meshio._mesh.topological_dimension
    added = {"wedge15", "pyramid13"} - set(dimensions)
    dimensions.update(dict.fromkeys(added, 3))
    for module, name, _ in silenced:
        setattr(module, name, lambda *_, **__: None)
    try:
        yield
    finally:
        for module, name, function in silenced:
            setattr(module, name, function)
        for name in added:
            del dimensions[name]


def check_claim(count: int, what: str, available: int) -> None:
    """Refuse a header that promises more items than there is room for."""
    if not 0 <= count <= available:
        raise MeshError(
            f"Its header claims {count} {what}, more than the file holds. The file is cut off or "
            "damaged; save it again."
        )


def decode(text: bytes) -> str:
    """UTF-8, or else the Western code page in which Windows editors save."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def without_mark(content: bytes) -> bytes:
    """The content without a byte-order mark, and in UTF-8 if that says UTF-16."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def read_by_extension(path: Path) -> MeshData | None:
    """The mesh in one of meshio's other formats, or None if the extension is not of those."""
    from meshio._helpers import extension_to_filetypes, reader_map

    suffix = path.suffix.lower()
    formats = extension_to_filetypes.get(suffix, [])
    if not formats or suffix in _TOLD_BY_CONTENT:
        return None
    try:
        with path.open("rb") as file:
            if file.read(4) == b"\x89HDF":
                check_hdf5(path)
        return from_meshio(read_quietly(reader_map[formats[0]], path))
    except ImportError as error:
        raise MeshError(f"This format needs another package: pip install {error.name}") from error
