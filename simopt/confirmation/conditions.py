"""What the replications of a plan show when they ran under several conditions.

Each condition is judged apart. A limit is met if it is met in all, which needs no allowance for their number.
Everything else is the weighted mean over the conditions.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simopt.analysis.estimates import Estimate
from simopt.analysis.verdicts import Verdict, overall
from simopt.confirmation.draws import OverDraws
from simopt.confirmation.error_rates import FIRST
from simopt.confirmation.evidence import Evidence
from simopt.magnitudes import deviation
from simopt.problem.constraints import OutputConstraint
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array

_SLACK_SHARE = 0.002
"""Of the error rate."""


def evidence_of(history: History, alpha: float = FIRST, finished: bool = True) -> Evidence:
    """The kind of evidence that suits the run's inputs."""
    return (OverConditions if history.problem.inputs else Evidence)(history, alpha, finished)


class InCondition(Evidence):
    """One condition's part of the `whole` evidence, which sets its error rates."""

    def __init__(self, whole: "OverConditions", condition: int) -> None:
        super().__init__(whole.history.under(condition), finished=whole.finished)
        self._whole, self.condition = whole, condition
        self._samples: dict[Sample, Sample] = {}

    def of(self, sample: Sample) -> Sample:
        """This condition's part of a sample of the whole."""
        if sample not in self._samples:
            self._samples[sample] = sample.under(self.condition, self.history)
        return self._samples[sample]

    def today(self, sample: Sample) -> Sample:
        return sample if sample.point == self.problem.baseline else super().today(sample)

    def rate(self, point: Point) -> float:
        return self._whole.rate(point)

    def early_verdict(self, sample: Sample, looks: int) -> Verdict:
        """A condition that is far from binding need not wait for its skewness to show."""
        is_slack = self.verdict(sample, _SLACK_SHARE * self.rate(sample.point)) == "met"
        return "met" if is_slack else super().early_verdict(sample, looks)

    def gain_rate(self, point: Point) -> float:
        return self._whole.gain_rate(point)

    @property
    def next_rate(self) -> float:
        return self._whole.next_rate

    @cached_property
    def _judged_limits(self) -> int:
        return self._whole._judged_limits * len(self.problem.inputs.weights)


class _InConditionOverDraws(OverDraws, InCondition):
    pass


class OverConditions(Evidence):
    """For any run with conditions or uncertain inputs. Without conditions it has one part."""

    @cached_property
    def parts(self) -> list[InCondition]:
        inputs = self.problem.inputs
        kind = _InConditionOverDraws if inputs.draws else InCondition
        return [kind(self, condition) for condition in range(len(inputs.weights))]

    def is_exact(self, measure: Measure) -> bool:
        return all(part.is_exact(measure) for part in self.parts)

    def estimate(self, sample: Sample, measure: Measure, level: float | None = None) -> Estimate:
        level = level or 1 - 2 * FIRST
        return self._weighted([part.estimate(part.of(sample), measure, level) for part in self._counted])

    def change(self, before: Sample, after: Sample, measure: Measure, rate: float = FIRST) -> Estimate:
        return self._weighted([p.change(p.of(before), p.of(after), measure, rate) for p in self._counted])

    @property
    def _counted(self) -> list[InCondition]:
        return [part for part in self.parts if self.problem.inputs.weights[part.condition]]

    def _weighted(self, found: Sequence[Estimate]) -> Estimate:
        """Conditions have seeds of their own, but the same draws: input errors add up, and noise does not."""
        if len(set(found)) == 1 and (len(found) == 1 or found[0].low == found[0].high):
            return found[0]
        inputs, rows = self.problem.inputs, np.array(found)
        weights = np.array([weight for weight in inputs.weights if weight])
        if not math.isfinite(mean := float(weights @ rows[:, 0])):
            return Estimate(math.nan, -math.inf, math.inf)
        sides = weights[:, None] * np.abs(rows[:, 1:] - rows[:, :1])
        down, up = sides.sum(axis=0) if inputs.draws else np.hypot.reduce(sides)
        return Estimate(mean, mean - float(down), mean + float(up))

    def worth(self, sample: Sample, measure: Measure) -> float:
        gains = [part.worth(part.of(sample), measure) * part.of(sample).count for part in self.parts]
        return max(sum(gains) / max(sample.count, 1), 1.0)

    def verdict_on(self, limit: OutputConstraint, sample: Sample, rate: float | None = None) -> Verdict:
        rate = rate or self.rate(sample.point)
        return overall(part.verdict_on(limit, part.of(sample), rate) for part in self.parts)

    def early_verdict(self, sample: Sample, looks: int) -> Verdict:
        return overall(part.early_verdict(part.of(sample), looks) for part in self.parts)

    def tightest(self, limit: OutputConstraint, sample: Sample, rate: float | None = None) -> InCondition:
        """The condition in which the limit is furthest from being shown to be met."""

        def doubt(part: InCondition) -> tuple[int, float]:
            if not (own := part.of(sample)).count or not len(values := part.values(own, limit)):
                return -1, 0.0
            error = deviation(values) / math.sqrt(len(values)) if len(values) > 1 else 0.0
            verdict, excess = part.verdict_on(limit, own, rate), float(limit.excess(values.mean()))
            return ("met", "undecided", "broken").index(verdict), excess + 2 * error

        return max(self.parts, key=doubt)

    def values(self, sample: Sample, limit: OutputConstraint) -> Array:
        """Those of the tightest condition, with their error spread over the replications of all."""
        part = self.tightest(limit, sample, FIRST)
        if not part.of(sample).count or not len(values := part.values(part.of(sample), limit)):
            return np.empty(0)
        scatter = np.resize(values - values.mean(), sample.count) * math.sqrt(sample.count / len(values))
        return values.mean() + scatter - scatter.mean()
