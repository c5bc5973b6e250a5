"""Choose the sides from which a chart is shown, and find where each of them shows each patch."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are slow to import, and are loaded on first use

from gwgform.arrays import Array, most_central, norm
from gwgform.io.pictures.charts import Chart, Patch
from gwgform.io.pictures.depth import USUAL_VIEW, DepthMap, in_pieces
from gwgform.mesh.geometry.polygons import area_vectors

# A view has this many pixels across, by dimension, which is room for about so many labels. With
# more it grows, up to a size that a screen still shows.
_SIZES, _LABELS_IN_THAT_SIZE, _LARGEST_SIZE = {2: 800, 3: 600}, 40, 1500
# The pixels round the part, for labels and axes.
_MARGIN = 75
# A dot is plainly on a patch if it is this many pixels from the patch's visible border.
_CLEAR = 5
# A patch that is narrower than this many pixels may cover no pixel's centre.
_NARROW = 2
# These bound the time that the search takes, and the size of the picture.
_MOST_VIEWS_ALONG_NORMALS, _MOST_VIEWS = 24, 12


class Spot(NamedTuple):
    """A visible `point` (3,) of a patch, and how many pixels of the patch are seen round it."""

    point: Array
    clearance: float


class Sight(NamedTuple):
    """One view: the number of the patch at each pixel or -1, and the spots by those numbers."""

    depths: DepthMap
    patches: Array
    spots: dict[int, Spot]


def sights_of(chart: Chart) -> list[Sight]:
    """Return few views that show all that can be seen. Each has the spots that are fit to label."""
    if chart.dim == 2:
        return [_sight(chart, np.array([0, 0, 1.0]))]
    chosen = [_sight(chart, USUAL_VIEW), _sight(chart, -USUAL_VIEW)]

    # The other six corners come next, and then a look straight at each patch, as into a deep hole.
    others = []
    if _unclear(chart, chosen):
        signs = [np.array(sign) for sign in product((1, -1), repeat=3) if len(set(sign)) > 1]
        others = [_sight(chart, sign * USUAL_VIEW) for sign in signs]
    normals = _normals(chart, _unclear(chart, chosen + others))
    others += [_sight(chart, normal) for normal in normals[:_MOST_VIEWS_ALONG_NORMALS]]

    # A patch that is clear in no view has to be shown half as well as in its best.
    best = _clearances(chart, chosen + others)
    wanted = np.where(best >= _CLEAR, _CLEAR, best / 2)
    while len(chosen) < _MOST_VIEWS and (is_due := _clearances(chart, chosen) < wanted).any():
        gains = [(is_due & (_clearances(chart, [sight]) >= wanted)).sum() for sight in others]
        chosen.append(others.pop(int(np.argmax(gains))))
    wanted = np.minimum(wanted, _clearances(chart, chosen))
    return [
        sight._replace(spots={i: s for i, s in sight.spots.items() if s.clearance >= wanted[i]})
        for sight in chosen
    ]


def groups_without_label(chart: Chart, labelled: set[int]) -> list[str]:
    """Return the groups that are in none of the patches with these numbers."""
    named = {group for number in labelled for group in chart.patches[number].groups}
    return [group for group in chart.groups if group not in named]


def unseen_note(chart: Chart, sights: list[Sight]) -> list[str]:
    """Return a sentence that lists the groups that no view shows, if there are any."""
    unseen = groups_without_label(chart, {number for sight in sights for number in sight.spots})
    start = f"{chart.title.capitalize()} that are inside the part or hidden, and in no view: "
    return [start + "; ".join(unseen)] if unseen else []


def _clearances(chart: Chart, sights: list[Sight]) -> Array:
    """Return for each patch the best clearance in these views, which is 0 if none shows it."""
    best = np.zeros(len(chart.patches))
    for sight in sights:
        for number, spot in sight.spots.items():
            best[number] = max(best[number], spot.clearance)
    return best


def _unclear(chart: Chart, sights: list[Sight]) -> list[Patch]:
    """Return the patches that need a better view, those that are not seen at all first."""
    best = _clearances(chart, sights)
    worst_first = [chart.patches[i] for i in best.argsort(kind="stable") if best[i] < _CLEAR]
    return [patch for patch in worst_first if patch.is_labelled]


def _normals(chart: Chart, patches: list[Patch]) -> list[Array]:
    """Return the distinct normals at the middles of the patches, to two decimals."""
    normals = []
    for patch in patches:
        if len(patch.triangles):
            middle = most_central(chart.corners[:, :, patch.triangles].mean(axis=1))
            normals.append(tuple(chart.normals[:, patch.triangles[middle]].round(2)))
    return [np.array(normal) for normal in dict.fromkeys(normals) if any(normal)]


def _sight(chart: Chart, towards: Array) -> Sight:
    crowding = sum(patch.is_labelled for patch in chart.patches) / _LABELS_IN_THAT_SIZE
    size = int(min(_SIZES[chart.dim] * np.sqrt(max(crowding, 1)), _LARGEST_SIZE))
    depths = DepthMap(chart.corners, towards, size, _MARGIN)
    patches = np.append(chart.patch_of_triangles(), -1)[depths.triangles]
    spots, bare = {}, np.where(_is_drawn_over(chart, depths), -1, patches)
    windows = scipy.ndimage.find_objects(bare + 1, len(chart.patches))
    for number, (patch, window) in enumerate(zip(chart.patches, windows, strict=False)):
        if not patch.is_labelled:
            continue
        if window:
            spots[number] = _innermost_spot(depths, bare[window] == number, window)
        elif spot := _spot_without_area(chart, patch, depths):
            spots[number] = spot
    return Sight(depths, patches, spots)


def _is_drawn_over(chart: Chart, depths: DepthMap) -> Array:
    """Return the pixels that lines pass. A face's dot there would seem to be theirs."""
    is_taken = np.zeros(depths.triangles.shape, bool)
    for patch in chart.patches:
        if patch.lines.size:
            column, row, _ = depths.project(depths.split(patch.lines)[0][:, 0])
            is_taken[row.astype(int), column.astype(int)] = True
    return is_taken


def _innermost_spot(depths: DepthMap, is_patch: Array, window: tuple[slice, slice]) -> Spot:
    """Return the spot farthest from the border of a patch, which is given in a window of pixels."""
    clearances = scipy.ndimage.distance_transform_cdt(np.pad(is_patch, 1))[1:-1, 1:-1]
    innermost = np.array(np.nonzero(clearances == clearances.max()))
    row, column = innermost[:, most_central(innermost)] + [part.start for part in window]
    return Spot(depths.point_at(row, column), float(clearances.max()))


def _spot_without_area(chart: Chart, patch: Patch, depths: DepthMap) -> Spot | None:
    """Return a spot on lines, points or a very narrow face, if any of it is seen."""
    if len(patch.triangles):
        corners = chart.corners[:, :, patch.triangles]
        width = norm(area_vectors(corners)).sum() / norm(np.ptp(corners, axis=(1, 2)))
        if width * depths.scale > _NARROW:
            return None
        is_facing = depths.frame[2] @ chart.normals[:, patch.triangles] > 0
        samples, at_best = corners[:, :, is_facing].mean(axis=1), 1
    else:
        on_lines = in_pieces(patch.lines, _CLEAR / depths.scale).mean(axis=1)
        samples, at_best = np.hstack([on_lines, patch.points]), 2 * _CLEAR
    seen = samples[:, depths.sees(samples)]
    if not seen.size:
        return None
    return Spot(seen[:, most_central(seen)], at_best * seen.size / samples.size)
