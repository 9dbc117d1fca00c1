"""Decides at which values of the parameters a plan is run.

A coarse grid shows where each limit breaks. Then most replications go to one value near that place, which
fixes the level of the curve, and a few to a value on each side, which fix its slope.
"""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from simopt import tuning
from simopt.confirmation.error_rates import FIRST, early_rate
from simopt.confirmation.proposals import SETTLED
from simopt.inquiries.base import FIRST_SIZE, Inquiry, Sizes, evenly, fewest, fill
from simopt.inquiries.evidence import CellEvidence
from simopt.inquiries.stress.crossings import Crossing, crossings
from simopt.inquiries.stress.curves import Curves, Line, lines
from simopt.methods.base import Goal
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps
from simopt.problem.sample import Sample
from simopt.problem.space import Point

_BUDGET_A_PARAMETER = 200
_GRID_SHARE = 0.25
_NARROW_ENOUGH = 0.005
"""Of a parameter's range."""
_GROWTH, _SIDE_SHARE, _LOOKS = 1.5, 0.25, 8
_CENTRAL = 0.5
"""A value serves as the centre until it lies further out than this share of the way to an end."""
_SIDE_DISTANCES = (0.8, 1.5, 3.0)
"""Of a value beside a crossing, as multiples of the way to the interval's end: least, best and greatest."""


class Stress(Inquiry):
    """Moves one parameter at a time, on the same seeds, until it is known where the limits break."""

    name = "stress"
    goal: ClassVar[Goal] = "stress"

    def default_budget(self, problem: Problem) -> int:
        return _BUDGET_A_PARAMETER * (1 + len(problem.cases.further))

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        first = min(max(int(_GRID_SHARE * problem.budget / self.cells), fewest(problem)), FIRST_SIZE)
        first = 1 if problem.deterministic else first
        yield from fill(history, lambda _: dict.fromkeys(problem.cases.cells, first))
        if not history.samples or (problem.deterministic and not problem.output_constraints):
            return Answer(None, SETTLED)
        if not problem.output_constraints:
            yield from fill(history, evenly)
            return Answer(None, "budget")
        is_done = yield from fill(history, lambda evidence: _sizes(evidence, first))
        return Answer(None, SETTLED if is_done else "budget")


def _sizes(evidence: CellEvidence, first: int) -> Sizes:
    history, sizes = evidence.history, dict[Point, float]()
    usual, strict = Curves(evidence), Curves(evidence, early_rate(FIRST, _LOOKS))
    for line in lines(history):
        found = []
        for limit in evidence.limits:
            # That there is no crossing is a verdict with many looks, so it is reached at a stricter rate.
            own = crossings(line, usual.excesses(line, limit))
            found += own or crossings(line, strict.excesses(line, limit))
        for crossing in _most_pressing([each for each in found if _is_open(line, each)]):
            for point, size in _around(line, crossing, history, first):
                sizes[point] = max(sizes.get(point, 0), size)
    if history.problem.deterministic:
        return dict.fromkeys(sizes, 1)
    if not sizes:
        ends = [line.samples[end] for line in lines(history) for end in (0, line.usual_index, -1)]
        return {sample.point: tuning.LATEST_FIRST_LOOK for sample in ends if sample.count}
    if sum(max(size - history[point].attempts, 0) for point, size in sizes.items()) > history.remaining:
        # A new value would get too few replications to show anything.
        sizes = {point: size for point, size in sizes.items() if history[point].attempts} or sizes
    if any(limit.measure.needs_today for limit in evidence.limits):
        sizes[history.problem.cases.cells[0]] = max(sizes.values())
    return {
        point: size for point, size in sizes.items() if history[point].count or not history[point].attempts
    }


def _is_open(line: Line, crossing: Crossing) -> bool:
    """Whether more replications could still tell more of its place."""
    low, high = sorted((crossing.holds_to, _outer_end(line, crossing)))
    return high - low > max(_NARROW_ENOUGH, 1.001 / line.variable.size)


def _outer_end(line: Line, crossing: Crossing) -> float:
    """Where the limit is shown to break, or where the simulator starts to fail, if that comes first."""
    places, way = line.variable.to_unit(line.values), crossing.direction
    failing = places[[CellEvidence.has_many_failures(sample) for sample in line.samples]]
    beyond = failing[way * failing > way * crossing.safest]
    return float(way * min(way * np.append(beyond, crossing.breaks_from)))


def _most_pressing(found: list[Crossing]) -> Iterator[Crossing]:
    """On each side the first limit to break, and of the others the least known."""
    for direction in (1, -1):
        own = sorted((each for each in found if each.direction == direction), key=lambda c: direction * c.at)
        yield from own[:1]
        yield from sorted(own[1:], key=lambda each: np.ptp(np.clip(each.interval, 0, 1)))[-1:]


def _around(line: Line, crossing: Crossing, history: History, first: int) -> Iterator[tuple[Point, float]]:
    """The sizes that a value near `crossing`, and one on each side, should have next."""
    outer = _outer_end(line, crossing)
    low, high = np.clip(sorted((crossing.holds_to, outer)), 0, 1)
    if history.problem.deterministic:  # Bisection copes with steps too.
        yield _between(line, history, *[(low + high) / 2] * 3).point, 1
        return
    # Keeping off the ends moves the search on, where the curve is far from straight.
    margin = (high - low) / 4
    at = np.clip(crossing.at, low + margin * (low > 0), high - margin * (high < 1))
    centre = _between(line, history, at - _CENTRAL * (at - low), at, at + _CENTRAL * (high - at))
    yield centre.point, (size := max(_GROWTH * centre.attempts, first))
    for end, edge in ((crossing.holds_to, crossing.safest), (outer, float(crossing.direction > 0))):
        if math.isinf(end):
            yield _between(line, history, edge, edge, edge).point, size / _GROWTH
        elif centre.attempts and end in (crossing.holds_to, crossing.breaks_from):
            places = [np.clip(at + each * (end - at), 0, 1) for each in _SIDE_DISTANCES]
            yield _between(line, history, *places).point, max(_SIDE_SHARE * size, first)


def _between(line: Line, history: History, one: float, best: float, other: float) -> Sample:
    """Of the values between two places, that with the most replications; else a new one near `best`."""
    places, (low, high) = line.variable.to_unit(line.values), sorted((one, other))
    if inside := [s for at, s in zip(places, line.samples, strict=True) if low - 1e-9 <= at <= high + 1e-9]:
        return max(inside, key=lambda sample: sample.count)
    value, beside = line.variable.unrounded(np.array([best, best + _NARROW_ENOUGH / 4]))
    rounded = np.round(value, -math.floor(math.log10(beside - value)))  # To numbers that read well.
    return history[line.point(float(line.variable.nearest(rounded)))]
