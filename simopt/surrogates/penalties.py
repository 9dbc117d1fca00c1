"""Penalty values: the huge result, such as 1e6, by which a simulator marks settings as unusable.

No smooth model can follow such a cliff and also the differences beside it. The search therefore takes these
points for failures: they are left out of the surrogate, and the failure model keeps it away from them.
"""

import numpy as np

from simopt import tuning
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.observations import Observation, SeedBlocks


def penalized_points(blocks: SeedBlocks) -> set[Point]:
    """The points whose every loss lies above a gap that dwarfs the range of all the losses below it.

    A point with losses on both sides closes the gap: its large losses are a risk, and count in its mean.
    """
    kriged = [k for k, each in enumerate(blocks.problem.objectives) if not each.measure.known]
    return {point for k in kriged for point in _penalized_in(blocks, k)}


def _penalized_in(blocks: SeedBlocks, objective: int) -> set[Point]:
    ranges: dict[Point, tuple[float, float, Observation]] = {}
    for each in blocks.observations:
        least, greatest, _ = ranges.get(each.point, (np.inf, -np.inf, each))
        own = each.loss_range[objective]
        ranges[each.point] = min(least, own[0]), max(greatest, own[1]), each
    if len(ranges) < 3:
        return set()
    lows, highs, ordered = zip(*sorted(ranges.values(), key=lambda entry: entry[0]), strict=True)
    # Halved, so that the largest float is a penalty like any other.
    low, high = np.array(lows) / 2, np.maximum.accumulate(highs) / 2
    gaps, spans = low[1:] - high[:-1], high[:-1] - low[0]
    for last in np.flatnonzero(gaps / tuning.PLATEAU_GAP > spans):
        below, above = ordered[: last + 1], ordered[last + 1 :]
        if not any(each.allowed and not each.excess for each in below):
            continue
        plateau = len(above) > 1 and high[-1] - low[last + 1] < gaps[last] / tuning.PLATEAU_GAP
        size = max(abs(low[0]), abs(high[last]))
        if plateau and 0 < size < abs(low[last + 1]) / tuning.PENALTY_GAP:
            return {each.point for each in above}
        # The losses in one cluster of points say nothing about their usual range.
        if (
            spans[last] > 0
            and (plateau or gaps[last] / tuning.PENALTY_GAP > spans[last])
            and _are_spread(np.array([each.unit for each in below]))
        ):
            return {each.point for each in above}
    return set()


def _are_spread(rows: Array) -> bool:
    """Whether `UNPENALIZED_POINTS` of the rows lie apart from each other."""
    for _ in range(tuning.UNPENALIZED_POINTS - 1):
        rows = rows[np.linalg.norm(rows - rows[0], axis=1) > tuning.BASIN_RADIUS]
        if not len(rows):
            return False
    return True
