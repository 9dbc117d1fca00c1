"""What the replications of a run show about a plan. The confirmer and the findings both judge by it."""

import math
from functools import cached_property

import numpy as np

from simopt import tuning
from simopt.analysis.composites import paired_parts
from simopt.analysis.estimates import Estimate, Variation, change, estimate_at, less_luck, worth
from simopt.analysis.verdicts import Verdict, overall, verdict, verdict_of
from simopt.confirmation.error_rates import FIRST, early_rate, error_rate
from simopt.problem.constraints import OutputConstraint
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample, measured_together
from simopt.problem.space import Point
from simopt.problem.variables import Array

_RARE_FAILURES = 0.01
"""With a greater share of failed replications, nothing is known of a mean."""
_UNCORRECTED_LIMITS = 2
"""So many, each at the one-sided rate, keep the chance of any wrong "broken" within the two-sided one."""


def moved_to(found: Estimate, mean: float) -> Estimate:
    """`found` with another estimate of the same thing, if its interval holds that."""
    return found._replace(mean=mean) if found.low <= mean <= found.high else found


class Evidence:
    """Estimates and verdicts from `history` as it is now.

    No limit is judged at an error rate above `alpha`. Unless the run is `finished`, this is an early look.
    """

    def __init__(self, history: History, alpha: float = FIRST, finished: bool = True) -> None:
        self.history, self.problem = history, history.problem
        self._greatest_rate, self.finished = alpha, finished
        self.objective = self.problem.objectives[0]
        self.limits = self.problem.output_constraints
        self.measures = list(dict.fromkeys([self.objective.measure, *(each.measure for each in self.limits)]))
        self._variations: dict[Measure, Variation] = {}

    @cached_property
    def losses(self) -> dict[Sample, float]:
        """`Sample.loss` for each sample of the search."""
        samples, measure = self.history.samples, self.objective.measure
        pairs = zip(samples, measured_together(samples, measure), strict=True)
        found = {sample: self.objective.sign * measure.estimate(values) for sample, values in pairs}
        return {sample: loss for sample, loss in found.items() if not math.isnan(loss)}

    def variation(self, measure: Measure) -> Variation:
        if measure not in self._variations:
            self._variations[measure] = Variation.of(self.history, measure)
        return self._variations[measure]

    def is_exact(self, measure: Measure) -> bool:
        return self.variation(measure).kind == "exact"

    @staticmethod
    def has_many_failures(sample: Sample) -> bool:
        return sample.failures > _RARE_FAILURES * sample.attempts

    def fresh(self, point: Point) -> Sample:
        """The replications at `point` that played no part in choosing it. There may be none."""
        confirming = self.history.sample("confirm", point)
        return confirming if confirming.attempts else self.history.sample("baseline", point)

    def sample(self, point: Point) -> Sample:
        """The one sample from which all figures of `point` come: the fresh one, or else the search's."""
        return fresh if (fresh := self.fresh(point)).count else self.history[point]

    def today(self, sample: Sample) -> Sample:
        """The replications of today's plan with which those of `sample` are paired, for baseline(...)."""
        if (baseline := self.problem.baseline) is None or sample.point == baseline:
            return sample
        both = self.history.sample("baseline", baseline), self.history.sample("confirm", baseline)
        return max(both, key=lambda each: (len(np.intersect1d(each.streams, sample.streams)), each.count))

    def worth(self, sample: Sample, measure: Measure) -> float:
        """How many plain replications each of these is worth, thanks to control variates."""
        return worth(sample, measure)

    def values(self, sample: Sample, limit: OutputConstraint) -> Array:
        """The numbers whose mean is judged against `limit`."""
        if not (composite := limit.measure.composite):
            return less_luck(sample, limit.averaged)
        found = composite.values(*paired_parts(limit.measure, (sample, self.today(sample))))
        return found[np.isfinite(found)]

    @cached_property
    def _spent(self) -> tuple[dict[Point, float], int]:
        """The error rate of each confirmed plan, and the number of confirmations that have failed."""
        rates, met, failed, confirmations = dict[Point, float](), set[Point](), 0, self.history.confirmations
        for each in confirmations:
            judged = [point for point in each.sizes if point not in met]
            for point in judged:
                rates[point] = error_rate(failed) / len(judged)
                sample = self.history.sample("confirm", point).first(*each.sizes[point])
                if self.verdict(sample, rates[point]) == "met":
                    met.add(point)
            # A run that ended with no confirmation was judged by its search, and that counts too.
            failed += not met.issuperset(judged) if each.sizes else each is not confirmations[-1]
        return rates, failed

    @property
    def next_rate(self) -> float:
        """The error rate of a confirmation that begins now."""
        return error_rate(self._spent[1])

    def rate(self, point: Point) -> float:
        """The one-sided error rate at which the limits are judged at `point`."""
        if (rate := self._spent[0].get(point)) is None:
            # A bound that holds for every simulated plan at once holds for whichever is picked.
            rate = FIRST if self.fresh(point).count else self.next_rate / self._plans
        return min(rate if self.finished else early_rate(rate), self._greatest_rate)

    @cached_property
    def _plans(self) -> int:
        return max(len(self.history.samples), 1)

    @cached_property
    def _sides(self) -> dict[Measure, set[bool]]:
        """For each limited measure, the `upper` of its limits."""
        sides: dict[Measure, set[bool]] = {}
        for limit in self.limits:
            sides.setdefault(limit.measure, set()).add(limit.upper)
        return sides

    @cached_property
    def _judged_limits(self) -> int:
        return sum(not self.is_exact(measure) for measure in self._sides)

    @cached_property
    def _strictness(self) -> float:
        """Among many limits one may look broken by luck, so for that verdict the rate is divided by this."""
        return max(self._judged_limits / _UNCORRECTED_LIMITS, 1)

    def limited(self, sample: Sample, measure: Measure, rate: float | None = None) -> Estimate:
        """With the interval on which `verdict_on` rests. An end that could show "broken" is the stricter."""
        rate, sides = rate or self.rate(sample.point), self._sides.get(measure, set())
        found = self.estimate(sample, measure, 1 - 2 * rate)
        if self._strictness == 1:
            return found
        _, low, high = self.estimate(sample, measure, 1 - 2 * rate / self._strictness)
        return Estimate(
            found.mean, low if True in sides else found.low, high if False in sides else found.high
        )

    def estimate(self, sample: Sample, measure: Measure, level: float | None = None) -> Estimate:
        """By default with a 95% interval, or for a limited measure the one on which its verdict rests."""
        if level is None:
            if measure in self._sides:
                return self.limited(sample, measure)
            level = 1 - 2 * FIRST
        variation = self.variation(measure)
        found = estimate_at(
            sample, measure, variation, level, self.today(sample) if measure.needs_today else None
        )
        return self._not_negative(found, sample, measure)

    def _not_negative(self, found: Estimate, sample: Sample, measure: Measure) -> Estimate:
        """What has never been negative, such as a wait, is taken not to be. An open end stays open."""
        if self.variation(measure).least >= 0 and math.isfinite(found.low):
            return found._replace(low=max(found.low, float(measure.exact([sample.point])[0])))
        return found

    def beside(self, answer: Sample | None, sample: Sample, measure: Measure) -> Estimate:
        """The estimate for `sample`, at the level of `answer` plus the paired change between them.

        Plain means over different streams would not differ by that change, or even in its direction.
        """
        found = self.estimate(sample, measure)
        if answer is None or answer.point == sample.point or set(answer.streams) == set(sample.streams):
            return found
        return moved_to(
            found, self.estimate(answer, measure).mean + self.change(answer, sample, measure).mean
        )

    def change(self, before: Sample, after: Sample, measure: Measure, rate: float = FIRST) -> Estimate:
        if before.point == after.point:
            return Estimate(0.0, 0.0, 0.0)
        return change(before, after, measure, self.variation(measure), 1 - 2 * rate, self.today)

    def early_verdict(self, sample: Sample, looks: int) -> Verdict:
        """At one of so many looks before the end, unless the replications are too few for their skewness.

        A few values from a long tail may all be small and alike, more often than so strict a rate allows.
        """
        found = self.verdict(sample, early_rate(self.rate(sample.point), looks))
        for limit in self.limits if found == "met" else ():
            skewness = self.variation(limit.averaged).skewness(self.values(sample, limit))[limit.at_most]
            if sample.count < min(tuning.EARLY_LOOK_PER_SKEWNESS * skewness**2, tuning.LATEST_FIRST_LOOK):
                return "undecided"
        return found

    def gain_rate(self, point: Point) -> float:
        """The error rate of the claim that `point` beats the baseline. Each further try has less."""
        if not self.fresh(point).count:
            return FIRST / self._plans
        streams = self.fresh(point).streams.tolist()
        tries = sum(not each.paired.isdisjoint(streams) for each in self.history.confirmations)
        return error_rate(max(tries - 1, 0))

    def verdict(self, sample: Sample, rate: float | None = None) -> Verdict:
        """On all limits together. To show that all are met needs no allowance for their number."""
        return overall(self.verdict_on(limit, sample, rate) for limit in self.limits)

    def verdict_on(self, limit: OutputConstraint, sample: Sample, rate: float | None = None) -> Verdict:
        """By the interval that `limited` gives at this rate."""
        found = self._verdict_at(limit, sample, rate := rate or self.rate(sample.point))
        # In a chain, the end that shows one limit to be met could show the other to be broken.
        is_strict = found == "broken" or (found == "met" and len(self._sides.get(limit.measure, ())) > 1)
        if is_strict and self._strictness > 1:
            return self._verdict_at(limit, sample, rate / self._strictness)
        return found

    def _verdict_at(self, limit: OutputConstraint, sample: Sample, rate: float) -> Verdict:
        """Failed replications are seldom missing at random, so a limit is met only if they cannot undo it."""
        values, variation = self.values(sample, limit), self.variation(limit.averaged)
        terms = (rate, variation, float(limit.averaged.exact([sample.point])[0]))
        if limit.measure.composite or (limit.measure.level and worth(sample, limit.measure) != 1):
            found = verdict_of(limit, self.estimate(sample, limit.measure, 1 - 2 * rate))
        else:
            found = verdict(limit, values, *terms)
        failures = max(sample.failures, self.today(sample).failures if limit.measure.needs_today else 0)
        if found != "met" or not failures or variation.kind == "exact":
            return found
        if variation.kind == "share":
            worst = float(limit.at_most)
        elif failures <= _RARE_FAILURES * sample.attempts:
            worst = values.max() if limit.at_most else values.min()
        else:
            return "undecided"
        holds = verdict(limit, np.append(values, [worst] * failures), *terms) == "met"
        return "met" if holds else "undecided"
