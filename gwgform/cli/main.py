"""Parse the command line, run a command, and turn errors into one line."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from gwgform import __version__
from gwgform.cli import elasticity, mesh, verify
from gwgform.errors import GwgError

_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _Parser(prog="gwgform", description="Weak Galerkin methods on polytopal meshes.")
    parser.add_argument("--version", action="version", version=f"gwgform {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in {"mesh": mesh, "elasticity": elasticity, "verify": verify}.items():
        own = commands.add_parser(
            name,
            help=command.SUMMARY,
            description=command.SUMMARY,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_arguments(own)
        own.set_defaults(run=command.run)
    # A leading blank keeps a value such as "-1, 0" from being taken for an option.
    words = sys.argv[1:] if arguments is None else arguments
    options = parser.parse_args([re.sub(r"^-(?!-|[ho]$)", " -", word) for word in words])
    if hasattr(sys.stdout, "reconfigure"):  # group names may hold any character
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # among our dependencies
            warnings.showwarning = _show_warning
            return options.run(options)
    except (GwgError, OSError, MemoryError) as error:
        _say(f"error: {str(error) or 'out of memory; use a coarser mesh or a lower degree.'}")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED


def run_and_exit() -> NoReturn:
    status = main()
    if status == _INTERRUPTED:  # an orderly exit would wait for threads that are still computing
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")


def _say(text: str) -> None:
    print("gwgform:", *text.split(), file=sys.stderr)
