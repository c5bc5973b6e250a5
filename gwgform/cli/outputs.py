"""Check the files that a command is to write, before it computes anything."""

from pathlib import Path

from gwgform.io.atomic import OutputError, check_output
from gwgform.io.pictures.figures import PICTURE_SUFFIXES, new_figure
from gwgform.io.pictures.scene import PAGE_SUFFIXES, require_plotly


def check_pictures(source: Path, png: Path | None, html: Path | None) -> list[Path]:
    """Return the paths that are given, if they can be written and their packages are installed."""
    wanted = (png, PICTURE_SUFFIXES), (html, PAGE_SUFFIXES)
    outputs = [check_output(path, *suffixes) for path, suffixes in wanted if path]
    refuse_to_replace(source, outputs)
    if png:
        new_figure(for_file=True)
    if html:
        require_plotly()
    return outputs


def refuse_to_replace(source: Path, outputs: list[Path]) -> None:
    for output in outputs:
        if output.resolve() == source.resolve():
            raise OutputError(f"The output {output} would replace the mesh. Choose another name.")
