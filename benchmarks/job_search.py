"""Find the degree and mesh with which a program reaches an error soonest, in 2D."""

import math

from jobs import find_job

_MOST_UNKNOWNS = 150_000


def fastest(program_name, degrees, lam, target):
    run, reached, closest = find_job(program_name), [], math.inf
    for k in degrees:
        n, previous = 1, math.inf
        while 2 * (k * n) ** 2 <= _MOST_UNKNOWNS:
            result = run(dim=2, n=n, k=k, lam=lam)
            closest = min(closest, result["error"])
            if result["error"] <= target:
                seconds = min(run(dim=2, n=n, k=k, lam=lam)["whole_s"] for _ in range(2))
                reached.append({"k": k, "n": n, "whole_s": seconds})
                break
            if result["error"] > previous and result["error"] < 1e-6:
                break  # rounding has taken over
            previous, factor = result["error"], (result["error"] / target) ** (1 / (k + 1))
            n = math.ceil(n * min(max(factor, 1.1), 3))
    return min(reached, key=lambda result: result["whole_s"], default={"error": closest})
