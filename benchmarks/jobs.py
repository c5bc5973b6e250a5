"""One measured run of gwgform or of a peer. It prints a line of JSON.

    python benchmarks/jobs.py gwgform '{"dim": 2, "n": 256}'

The problem is elasticity on the unit square or cube, with Dirichlet data from an exact solution.
All programs get the same perturbed points and cells as arrays.
"""

import importlib
import json
import re
import resource
import sys
from itertools import permutations
from pathlib import Path

import numpy as np


def simplices(grid):
    """Kuhn's triangulation of an array of point numbers."""
    paths = []
    for order in permutations(range(grid.ndim)):
        corner = [slice(0, -1)] * grid.ndim
        path = [grid[tuple(corner)].ravel()]
        for axis in order:
            corner[axis] = slice(1, None)
            path.append(grid[tuple(corner)].ravel())
        paths.append(np.stack(path, axis=1))
    return np.stack(paths, axis=1).reshape(-1, grid.ndim + 1)


def perturbed_box(dim, n):
    """Points, cells and boundary facets."""
    grid = np.arange((n + 1) ** dim).reshape((n + 1,) * dim)
    indices = np.indices(grid.shape).reshape(dim, -1).T
    is_inside = ((indices > 0) & (indices < n)).all(axis=1, keepdims=True)
    shifts = np.random.default_rng(0).uniform(-0.12, 0.12, indices.shape)
    sides = [simplices(grid.take(end, axis)) for axis in range(dim) for end in (0, n)]
    return (indices + shifts * is_inside) / n, simplices(grid), np.concatenate(sides)


def exact_and_load(x, lam, sin, cos):
    """u, and f = -div(eps(u) + lam div u I), from the coordinates and functions of any program."""
    k = 4.0
    u = [sin(k * x[0]) * sin(k * x[1]), cos(k * x[0]) * cos(k * x[1])]
    if len(x) == 3:
        u.append(sin(k * x[0] + k * x[1]))
    return [part + axis / lam for part, axis in zip(u, x, strict=True)], [
        k * k * part for part in u
    ]


def peak_megabytes():
    if sys.platform == "linux":  # there, getrusage would count the parent's memory too
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def find_job(name):
    """The name ngsolve.tangent is that function of job_ngsolve.py; the default is `hybrid`."""
    program, _, function = name.partition(".")
    return getattr(importlib.import_module(f"job_{program}"), function or "hybrid")


if __name__ == "__main__":
    sys.stdout.write(json.dumps(find_job(sys.argv[1])(**json.loads(sys.argv[2]))) + "\n")
