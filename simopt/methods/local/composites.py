"""Responses for a function of means and for a cvar.

Most plans get one replication, from which neither can be computed. So all are measured on one tangent, at the
estimates from the latest seeds. Paired differences on it have the slope of the true statistic.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from simopt.methods.local import settings
from simopt.methods.local.responses import Response
from simopt.problem.constraints import OutputConstraint
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.measures import Measure, Objective
from simopt.problem.sample import Sample
from simopt.problem.variables import Array

_FEWEST_SEEDS, _RECENT_SHARE = 30, 1 / 3


class Tangent(Response):
    def __init__(self, source: Objective | OutputConstraint, samples: list[Sample]) -> None:
        assert source.measure.composite
        self._composite, self._measure = source.measure.composite, source.measure
        self._by_seed: dict[int, Array] = {}
        self.follow(samples)
        super().__init__(source, samples)

    def follow(self, samples: list[Sample]) -> None:
        """A seed counts once, however often it was picked, and with its latest result."""
        for sample in samples:
            parts = sample.unpaired_parts(self._measure)
            self._by_seed |= zip(sample.streams.tolist(), parts, strict=True)
            self.moves |= bool(np.ptp(parts, axis=0).any())
        recent = max(_FEWEST_SEEDS, round(_RECENT_SHARE * len(self._by_seed)))
        self._center = self._composite.center(np.array(list(self._by_seed.values())[-recent:]))

    def values(self, sample: Sample) -> Array:
        parts = sample.unpaired_parts(self._measure)
        found = self._composite.around(parts, self._center) if self.moves else self._composite.at(parts)
        found = self.source.sign * found if isinstance(self.source, Objective) else self.source.excess(found)
        # Until a divisor has been other than 0, nothing tells the plans apart.
        return np.where(np.isfinite(found), found, self.unit) / self.unit


class TailMean(Tangent):
    """The statistic is the mean of the results beyond a quantile: above it, or with `_side` -1 below it."""

    def __init__(self, source: Objective | OutputConstraint, samples: list[Sample]) -> None:
        super().__init__(source, samples)
        (column,) = self._composite.tails.keys() & self._composite.simulated
        level = self._composite.tails[column]
        upper = not source.maximize if isinstance(source, Objective) else source.upper
        self._side = 1 if self._composite.rises_with(column, self._center) == upper else -1
        self.quantile, self._share = level if self._side > 0 else 1 - level, 1 - level

    def _beyond(self, values: Array) -> Array:
        return self._side * (values - super().level)

    def _excess(self) -> tuple[float, float]:
        """The mean and the deviation of the excess over the quantile. Few results lean on a normal law."""
        excess, z = self._beyond(self._at_center).clip(0), -float(ndtri(self._share))
        seen = np.array([np.average(excess**k, weights=self._weights) for k in (1, 2)])
        first = float(_smooth_excess(np.array(-z)))
        normal = np.array([first * self.spread, (self._share - z * first) * self.spread**2])
        trust = min(self._weights.sum() * self._share / 4, 1)
        mean, square = trust * seen + (1 - trust) * normal
        return mean, math.sqrt(max(square - mean**2, 0))

    @property
    def level(self) -> float:
        return super().level + self._side * self._excess()[0] / self._share

    def error(self, more: int = 0) -> float:
        return max(self._excess()[1] / self._share, self.spread) / math.sqrt(self._weights.sum() + more)

    def differences(self, values: Array, references: Array) -> Array:
        if not self.spread:
            return values - references
        width = settings.QUANTILE_WIDTH * self.spread
        ours, theirs = (_smooth_excess(self._beyond(each) / width) for each in (values, references))
        share = max(np.average(self.relevance(self._at_center), weights=self._weights), self._share)
        return self._side * width * (ours - theirs) / share

    def relevance(self, values: Array) -> Array:
        if not self.spread:
            return np.ones(len(values))
        return ndtr(self._beyond(values) / (settings.QUANTILE_WIDTH * self.spread)).clip(1e-20)


def _smooth_excess(z: Array) -> Array:
    """The mean of max(z + noise, 0), for standard normal noise."""
    return z * ndtr(z) + np.exp(-(z.clip(-40, 40) ** 2) / 2) / math.sqrt(2 * math.pi)


def _has_tail(measure: Measure) -> bool:
    return bool(measure.composite and measure.composite.tails.keys() & measure.composite.simulated)


def mixed_tails(problem: Problem) -> list[str]:
    """The measures that join a cvar to another statistic of the plan, for which there is no response."""
    measures = () if problem.deterministic else filter(_has_tail, problem.measures.values())
    return [each.text for each in measures if each.composite and len(each.composite.simulated) > 1]


def responses_of(history: History, despite_ties: bool = False) -> list[Response]:
    """The objective, then the limits, which get `despite_ties`. The history must hold a result."""
    problem, samples = history.problem, history.samples[-settings.RECENT_LEVELS :]

    def response(source: Objective | OutputConstraint) -> Response:
        if not source.measure.composite or problem.deterministic:
            return Response(source, samples, despite_ties and isinstance(source, OutputConstraint))
        return (TailMean if _has_tail(source.measure) else Tangent)(source, samples)

    return [response(problem.objectives[0]), *map(response, problem.output_constraints)]
