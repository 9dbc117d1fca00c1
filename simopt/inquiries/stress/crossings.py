"""Where a curve and its band cross a limit.

The interval for that place is the set of values at which the band holds the limit: the inversion of a test.
A limit that is met at two values is taken to be met between them, and beyond them while the estimate
is no worse.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simopt.inquiries.stress.curves import Line
from simopt.problem.variables import Array


@dataclass(frozen=True)
class Crossing:
    """Places are in the unit interval of the parameter's range. An open end is infinite."""

    direction: int
    """1 if the limit breaks above this place, and -1 if below."""
    at: float
    holds_to: float
    breaks_from: float
    safest: float
    """The value from which the search for it went outwards."""

    @property
    def interval(self) -> tuple[float, float]:
        return min(self.holds_to, self.breaks_from), max(self.holds_to, self.breaks_from)


def breaks_everywhere(excesses: Array) -> bool:
    """At both ends of the range, and with no sign of a dip between them."""
    nearest_end = excesses[[0, -1], 1].min()
    return bool(nearest_end > 0 and ((excesses[:, 1] > 0) | (excesses[:, 0] >= nearest_end)).all())


def crossings(line: Line, excesses: Array) -> list[Crossing]:
    """At most one on each side of where the limit holds. `excesses` are those of `Curves`."""
    if breaks_everywhere(excesses):
        return []
    places, met = line.variable.to_unit(line.values), np.flatnonzero(excesses[:, 2] <= 0)
    if len(met):
        start = int(met[np.abs(places[met] - places[line.usual_index]).argmin()])
        directions = [1, -1]
    else:
        start = int(np.where(excesses[:, 1] > 0, np.inf, excesses[:, 2]).argmin())
        rise = (
            excesses[start:, 0].max() - excesses[: start + 1, 0].max()
            if np.isfinite(excesses[start, 0])
            else 0
        )
        directions = [1 if rise >= 0 and start < len(places) - 1 else -1]
    counts = np.array([sample.count for sample in line.samples], float)
    found = [
        _outwards(places[start::way], excesses[start::way], counts[start::way], way) for way in directions
    ]
    return [each for each in found if each]


def _outwards(places: Array, excesses: Array, counts: Array, direction: int) -> Crossing | None:
    mean, low, high = excesses.T
    broken = next(iter(np.flatnonzero(low > 0).tolist()), None)
    failing = next(iter(np.flatnonzero(np.isinf(mean)).tolist()), None)
    met = max(np.flatnonzero(high[:broken][:failing] <= 0).tolist(), default=None)
    if met is not None and (mean[met:] <= mean[met]).all():
        return None
    # With no undecided value between one that is met and one that is broken, the curve may have a step.
    undecided = range(len(places))[0 if met is None else met + 1 : broken]
    holds_to, breaks_from = -math.inf, math.inf
    places = direction * places
    if met is not None:
        holds_to = max(_reaches(places, high, counts, met, undecided))
    if broken is not None:
        # Losses grow ever faster, so a long line on this side would cross too soon.
        breaks_from = min(_reaches(places, -low, counts, broken, undecided[-1:]))
    beyond = next((each for each in range(met or 0, len(places)) if mean[each] > 0), None)
    at = places[-1] if beyond is None else _zero(places, mean, beyond - 1, beyond) if beyond else places[0]
    ends = sorted((holds_to, breaks_from))
    at = min(max(at, ends[0]), ends[1])
    return Crossing(direction, *(direction * float(each) for each in (at, *ends, places[0])))


def _reaches(places: Array, bound: Array, counts: Array, start: int, others: range) -> Iterator[float]:
    """How far `bound` stays below 0, along straight lines from `start` to each of the other values.

    A line may pass over values that have had fewer replications than both its ends.
    """
    yield places[start]
    for other in others:
        first, last = sorted((start, other))
        if (counts[first + 1 : last] < counts[[first, last]].min()).all():
            yield _zero(places, bound, start, other)


def _zero(places: Array, heights: Array, start: int, other: int) -> float:
    """Where the line from one value to another reaches 0. An infinite height leaves it at the start."""
    gap = heights[start] - heights[other]
    share = heights[start] / gap if math.isfinite(gap) else 0
    return float(places[start] + share * (places[other] - places[start]))
