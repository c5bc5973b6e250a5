"""Choose a few points of a face that are spread evenly over it."""

import numpy as np

from gwgform.arrays import Array, most_central, norm

# A few steps of Lloyd's algorithm even out some points well enough for the eye.
_LLOYD_STEPS = 5


def spread_out(points: Array, most: int, spacing: float = 0) -> Array:
    """Choose up to `most` of the points (dim, n), evenly and not much closer than `spacing`."""
    chosen = [most_central(points)]
    distances = norm(points - points[:, chosen])
    while len(chosen) < most and distances.max() > spacing:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, norm(points - points[:, chosen[-1:]]))
    # The farthest points are on the border, so each moves to the middle of those nearest to it.
    for _ in range(_LLOYD_STEPS):
        nearest = np.argmin([norm(points - points[:, [one]]) for one in chosen], axis=0)
        clusters = [np.flatnonzero(nearest == number) for number in range(len(chosen))]
        chosen = [cluster[most_central(points[:, cluster])] for cluster in clusters]
    return np.array(chosen)
