"""A released version, to run beside the present one."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "606669a"


@contextmanager
def released():
    """The environment in which Python imports the release, taken from the git history."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", RELEASE, "gwgform", "codegen"]
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {"PYTHONPATH": os.pathsep.join([folder, os.path.join(folder, "codegen")])}
