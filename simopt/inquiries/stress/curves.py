"""A measure along one parameter, with a band, from values that have had unequal numbers of replications.

Most noise is common to neighbouring values, since they share their seeds. So a value with few replications is
estimated as a well-known value plus the paired change from it, where that gives the narrower interval.
"""

import math
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from simopt.analysis.estimates import Estimate
from simopt.confirmation.error_rates import FIRST
from simopt.inquiries.evidence import CellEvidence
from simopt.magnitudes import deviation
from simopt.problem.constraints import OutputConstraint
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array, Real

_STRICTER = 2
"""Each value takes the narrowest of several intervals, so each has this many times less chance of error."""
_BETTER_KNOWN = 1.5
"""A value lends its level to those that have this many times fewer replications."""


@dataclass(frozen=True)
class Line:
    """The values of one parameter that have been run, in rising order."""

    name: str
    variable: Real
    usual: Point
    place: int
    """Of the parameter among a point's coordinates."""
    samples: list[Sample]

    @property
    def values(self) -> Array:
        return np.array([sample.point[self.place] for sample in self.samples], float)

    @property
    def usual_index(self) -> int:
        return [sample.point for sample in self.samples].index(self.usual)

    def point(self, value: float) -> Point:
        return (*self.usual[: self.place], self.variable.coerce(value), *self.usual[self.place + 1 :])


def lines(history: History) -> list[Line]:
    space, cases = history.problem.space, history.problem.cases
    usual, found = cases.cells[0], []
    points = {*cases.cells, *history.failed_points, *(sample.point for sample in history.samples)}
    for name in cases.further:
        place = space.names.index(name)
        own = sorted((p for p in points if p == usual or p[place] != usual[place]), key=lambda p: p[place])
        found.append(Line(name, cast(Real, space.variables[name]), usual, place, [history[p] for p in own]))
    return found


@dataclass
class Curves:
    """The intervals have the one-sided error rate `rate`."""

    evidence: CellEvidence
    rate: float = FIRST
    _own: dict[tuple[Point, Measure], Estimate] = field(default_factory=dict)

    def estimates(self, line: Line, measure: Measure) -> Array:
        """A row of the estimate and its ends for each value."""
        everywhere = self.evidence.history.samples  # The usual point lies on every line.
        return np.array(
            [
                self._estimate(sample, measure, everywhere if sample.point == line.usual else line.samples)
                for sample in line.samples
            ]
        )

    def excesses(self, line: Line, limit: OutputConstraint) -> Array:
        """The same for how far the measure lies beyond `limit`, which is met where the last is at most 0."""
        found = self.estimates(line, limit.measure) - limit.bound
        found = found if limit.upper else -found[:, [0, 2, 1]]
        for row, sample in zip(found, line.samples, strict=True):
            # Failed replications may have been the worst.
            if not sample.count or (sample.failures and self.evidence.verdict_on(limit, sample) != "met"):
                row[2] = math.inf
            if np.isnan(row[0]) or self.evidence.has_many_failures(sample):
                row[0] = math.inf
        return found

    def _alone(self, sample: Sample, measure: Measure) -> Estimate:
        if (key := (sample.point, measure)) not in self._own:
            self._own[key] = self.evidence.estimate(sample, measure, 1 - 2 * self.rate / _STRICTER)
        return self._own[key]

    def _estimate(self, sample: Sample, measure: Measure, others: list[Sample]) -> Estimate:
        found = [self._alone(sample, measure)]
        better = [each for each in others if each.count >= _BETTER_KNOWN * sample.count > 0]
        # What never varied here, such as a loss of 0, shares no noise with any other value.
        better = better if better and np.ptp(sample.measure(measure)) else []
        floor = 0 if self.evidence.variation(measure).least >= 0 <= found[0].low else -math.inf
        for other in sorted(better, key=lambda each: each.count)[-2:]:
            level = self._alone(other, measure)
            change = self.evidence.change(other, sample, measure, self.rate / _STRICTER)
            mean = level.mean + change.mean
            # Where the noise is larger, the same luck moves the level further.
            ours, theirs = (deviation(each.measure(measure)[: sample.count]) for each in (sample, other))
            scale = ours / theirs if ours > theirs > 0 else 1
            down, up = (
                math.hypot(scale * (level[end] - level.mean), change[end] - change.mean) for end in (1, 2)
            )
            found += [Estimate(mean, max(mean - down, floor), mean + up)] * (mean >= floor)
        return min(found, key=lambda each: each.high - each.low)
