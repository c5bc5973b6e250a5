"""Coarse parts whose true peak stress is known, or that have none."""

import json
import shlex

import pytest

from gwgform import read_mesh
from gwgform.cli import elasticity as command
from gwgform.cli.arguments import parse
from schemes import DATA

PEAKS = DATA / "peaks"
JOBS = {job["name"]: job for job in json.loads((PEAKS / "jobs.json").read_text())}
FINITE = {name: job for name, job in JOBS.items() if "peak" in job}
SINGULAR = {name: job for name, job in JOBS.items() if "singular" in job}


def arguments_of(job):
    return ["elasticity", str(PEAKS / job["mesh"]), *shlex.split(job["options"])]


def model_of(job):
    return command._model(read_mesh(PEAKS / job["mesh"]), parse(arguments_of(job)))[0]


def some_quick(jobs, *quick):
    """Return the jobs as parameters, of which all but the named ones are slow."""
    return [
        pytest.param(job, id=name, marks=[] if name in quick else pytest.mark.slow)
        for name, job in jobs.items()
    ]
