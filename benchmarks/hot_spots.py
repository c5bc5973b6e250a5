"""Hold the estimates and the claims of `gwgform elasticity` against true peaks, and time them."""

import json
import os
import resource
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from report import publish

DATA = Path(__file__).parents[1] / "tests" / "data"
SETS = {"peaks": "Used in development", "further_peaks": "Made afterwards"}
ONE_THREAD = dict.fromkeys(["GWGFORM_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


class Run(NamedTuple):
    """The error and the estimate are those of the highest finite spot."""

    dim: int
    error: float
    estimate: float
    is_met: bool
    seconds: float


def run(folder, job, *more):
    words = [sys.executable, "-m", "gwgform", "elasticity", folder / job["mesh"]]
    words += [*shlex.split(job["options"]), *more, "--json", "a.json"]
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | ONE_THREAD
        subprocess.run(words, cwd=scratch, env=environment, capture_output=True, check=True)
        report = json.loads(Path(scratch, "a.json").read_text())
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start
    spot = next(spot for spot in report["hot_spots"] if not spot["cause"])
    assert any(spot["singular"] for spot in report["hot_spots"]) == job.get("singular", False)
    error = abs(spot["value"] / job.get("peak", job.get("finite_peak")) - 1)
    estimate = spot["estimated_error"] if "singular" in job else report["estimated_error"]
    return Run(len(spot["at"]), error, estimate, bool(report["accuracy_met"]), seconds)


def row(name, pairs):
    ratios = sorted(accurate.seconds / plain.seconds for plain, accurate in pairs)
    return [
        f"{name}: {len(pairs)}",
        f"{max(plain.error for plain, _ in pairs):.0%}",
        f"{max(plain.error / plain.estimate for plain, _ in pairs):.1f}",
        sum(accurate.is_met for _, accurate in pairs),
        f"{max(accurate.error for _, accurate in pairs):.2%}",
        f"{ratios[0]:.1f} to {ratios[-1]:.1f}",
    ]


def main():
    rows = []
    for folder, name in SETS.items():
        pairs = []
        for job in json.loads((DATA / folder / "jobs.json").read_text()):
            if "peak" in job or "finite_peak" in job:
                plain = run(DATA / folder, job)
                pairs.append((plain, accurate := run(DATA / folder, job, "--accuracy", "0.01")))
                print(job["name"], plain, accurate, flush=True)
        rows += [row(f"{name}, {dim}D", [p for p in pairs if p[0].dim == dim]) for dim in (2, 3)]
    header = ["Parts", "Worst error of one solve", "Worst error over estimate", "Met"]
    publish("hot-spots.md", "peaks", [*header, "Worst error to 1%", "Time"], rows)


if __name__ == "__main__":
    main()
