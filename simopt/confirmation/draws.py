"""What the replications of a plan show when its inputs are uncertain.

Intervals are for the mean of the real system, so they include the error of the inputs, which no number of
replications shrinks. A limit is met if it holds at a share of the draws that is at least the assurance.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simopt.analysis.composites import matched_rows, paired_parts
from simopt.analysis.control_variates import adjusted, gain
from simopt.analysis.estimates import Estimate
from simopt.analysis.input_response import BINARY, IDENTITY, LOG, LOGIT, Link, Response
from simopt.analysis.intervals import share_interval
from simopt.analysis.verdicts import Verdict
from simopt.confirmation.error_rates import FIRST
from simopt.confirmation.evidence import Evidence
from simopt.problem.constraints import OutputConstraint
from simopt.problem.draws import Draws
from simopt.problem.expressions import ROUNDING
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample
from simopt.problem.variables import Array
from simopt.surrogates.quantiles import as_means

Streams = NDArray[np.int64]
_FEWEST_EVENTS = 5
"""With fewer values that differ from the usual one, nothing can be learned of how the inputs matter."""


class OverDraws(Evidence):
    """Evidence on one condition, whose replications are spread over the draws."""

    @cached_property
    def draws(self) -> Draws:
        assert self.problem.inputs.draws
        return self.problem.inputs.draws

    @cached_property
    def _responses(self) -> dict[tuple[Sample, Measure], Response | None]:
        return {}

    @cached_property
    def _gains(self) -> dict[tuple[Sample, Measure], float]:
        return {}

    def worth(self, sample: Sample, measure: Measure) -> float:
        return self._gains.get((sample, measure), 1.0) if self.response(sample, measure) else 1.0

    def response(self, sample: Sample, measure: Measure) -> Response | None:
        """None if the measure does not depend on the inputs, or the replications cannot show how it does."""
        if (sample, measure) not in self._responses:
            found = None
            if sample.count and not self.is_exact(measure):
                streams, values = self._numbers(sample, measure)
                known = float(measure.exact([sample.point])[0])
                link = self._link(measure, values - known, known)
                found = self._fitted(streams, values, link, known)
                if found and measure.level is None and not measure.composite:
                    # It is the residuals that luck explains, since the draws differ too.
                    fair = adjusted(sample, found.residuals, sample.margin(measure))
                    if fair is not found.residuals:
                        self._gains[sample, measure] = gain(found.residuals, fair)
                        luck = found.deviations * (found.residuals - fair)
                        draws = self.problem.inputs.address(streams)[2]
                        found = Response(self.draws.features, draws, values, link, known, luck)
            self._responses[sample, measure] = found
        return self._responses[sample, measure]

    def _numbers(self, sample: Sample, measure: Measure) -> tuple[Streams, Array]:
        """A number for each replication, whose mean at a draw is the measure there."""
        if measure.composite:
            today = self.today(sample) if measure.needs_today else sample
            (parts,) = paired_parts(measure, (sample, today))
            return sample.streams[matched_rows([sample, today])[0]], measure.composite.values(parts)
        values = sample.measure(measure)
        if measure.level is not None:
            draws = self.problem.inputs.address(sample.streams)[2]
            groups = [np.flatnonzero(draws == each) for each in np.unique(draws)]
            values[np.concatenate(groups)] = np.concatenate(
                as_means([values[rows] for rows in groups], measure.level, range(len(groups)))
            )
        return sample.streams, values

    def _link(self, measure: Measure, rest: Array, known: float) -> Link:
        variation = self.variation(measure)
        if variation.kind == "share":
            return BINARY
        if not (variation.least >= 0 and rest.min() >= -ROUNDING * rest.max()):
            return IDENTITY
        return LOGIT if variation.most <= 1 and (rest <= 1).all() and not known else LOG

    def _fitted(self, streams: Streams, values: Array, link: Link, known: float = 0.0) -> Response | None:
        finite, features = np.isfinite(values), self.draws.features
        draws, values = self.problem.inputs.address(streams[finite])[2], values[finite]
        if len(np.unique(draws)) < self.draws.fewest or _is_rare(values):
            return None
        return Response(features, draws, values, link, known)

    def _unmodelled(self, plain: Estimate, streams: Streams, values: Array, measure: Measure) -> Estimate:
        """`plain` leaves the inputs' error out, so it serves only where events are too rare to show it."""
        draws = len(np.unique(self.problem.inputs.address(streams)[2]))
        if self.is_exact(measure) or (draws >= self.draws.fewest and _is_rare(values)):
            return plain
        return Estimate(plain.mean, -math.inf, math.inf)

    def _skewness(self, response: Response, measure: Measure) -> tuple[float, float]:
        return self.variation(measure).skewness(response.residuals)

    def limited(self, sample: Sample, measure: Measure, rate: float | None = None) -> Estimate:
        """A plain 95% interval, since the verdict rests on that of the chance."""
        return self.estimate(sample, measure, 1 - 2 * FIRST)

    def estimate(self, sample: Sample, measure: Measure, level: float | None = None) -> Estimate:
        level = level or 1 - 2 * FIRST
        if response := self.response(sample, measure):
            return self._not_negative(
                response.estimate(level, self._skewness(response, measure)), sample, measure
            )
        plain = super().estimate(sample, measure, level)
        return self._unmodelled(plain, *self._numbers(sample, measure), measure) if sample.count else plain

    def change(self, before: Sample, after: Sample, measure: Measure, rate: float = FIRST) -> Estimate:
        plain = super().change(before, after, measure, rate)
        if before.point == after.point or not (before.count and after.count) or self.is_exact(measure):
            return plain
        (earlier, first), (later, second) = (self._numbers(each, measure) for each in (before, after))
        streams, here, there = np.intersect1d(earlier, later, return_indices=True)
        differences = second[there] - first[here]
        if response := self._fitted(streams, differences, IDENTITY):
            third = float(np.mean(response.residuals**3))
            return response.estimate(1 - 2 * rate, (max(-third, 0), max(third, 0)))
        return self._unmodelled(plain, streams, differences, measure)

    def chance(self, limit: OutputConstraint, sample: Sample, rate: float | None = None) -> Estimate:
        """That the limit holds, over the draws. Where a replication fails, it is taken not to."""
        rate, measure = rate or self.rate(sample.point), limit.averaged
        if not sample.count:
            return Estimate(math.nan, 0.0, 1.0)
        if response := self.response(sample, measure):
            # As for a mean, the end that could show "broken" is the stricter among many limits.
            skewness, levels = (
                self._skewness(response, measure),
                (1 - 2 * rate, 1 - 2 * rate / self._strictness),
            )
            usual, strict = ((limit.excess(response.quantiles(each, skewness)) <= 0) for each in levels)
            found = Estimate(usual[0].mean(), usual.mean(axis=1).min(), strict.mean(axis=1).max())
        else:
            found = self._chance_by_markov(limit, sample, rate)
        if not sample.failures or measure.known:
            return Estimate(*map(float, found))
        lost = self._failing_share(sample, rate)
        mean, low = (max(float(end), 0.0) for end in (found.mean - lost.mean, found.low - lost.high))
        return Estimate(mean, low, max(float(min(found.high, 1 - lost.low)), mean))

    def _chance_by_markov(self, limit: OutputConstraint, sample: Sample, rate: float) -> Estimate:
        """Without a model: an amount with a small mean over all draws cannot be large at many of them."""
        measure, variation = limit.averaged, self.variation(limit.averaged)
        plain = Evidence.estimate(self, sample, measure, 1 - 2 * rate)
        holds = float(limit.excess(plain.mean) <= 0)
        if variation.kind == "exact":
            return Estimate(holds, holds, holds)
        known = float(measure.exact([sample.point])[0])
        ends = (0.0, 1.0) if variation.kind == "share" else (known + variation.least, known + variation.most)
        (safest, worst), (least, most) = (sorted(limit.excess(np.array(each))) for each in (ends, plain[1:]))
        streams, values = self._numbers(sample, measure)
        if not _is_rare(values) or not math.isfinite(worst - safest):
            return Estimate(holds, 0.0, 1.0)
        low = max(most / safest, 0.0) if safest < 0 else 0.0
        # The replications of one draw may all go the same way, so enough distinct draws must have held.
        draws = self.problem.inputs.address(streams)[2]
        good = [limit.excess(values[draws == each].mean()) <= 0 for each in np.unique(draws)]
        low = min(low, share_interval(sum(good), len(good), 1 - 2 * rate)[0])
        high = 1 - max(least / worst, 0.0) if worst > 0 else 1.0
        return Estimate(holds, min(low, holds), max(high, holds))

    def _failing_share(self, sample: Sample, rate: float) -> Estimate:
        """Over all draws, though those near a limit are run the most."""
        streams = np.append(sample.streams, sample.failed_streams)
        response = self._fitted(streams, np.repeat([0.0, 1.0], [sample.count, sample.failures]), BINARY)
        share = float(response.means.mean()) if response else sample.failures / sample.attempts
        # If it is the draw that fails, its replications tell no more than one does.
        count = len(np.unique(self.problem.inputs.address(streams)[2]))
        if np.isin(
            sample.streams % self.draws.count, np.array(sample.failed_streams) % self.draws.count
        ).any():
            count = sample.attempts
        return Estimate(share, *share_interval(share * count, count, 1 - 2 * rate))

    def verdict_on(self, limit: OutputConstraint, sample: Sample, rate: float | None = None) -> Verdict:
        found, assurance = self.chance(limit, sample, rate), self.problem.inputs.assurance
        return "met" if found.low >= assurance else "broken" if found.high < assurance else "undecided"

    def critical_place(self, limit: OutputConstraint) -> float:
        """The quantile of the limited mean, over the draws, that must lie within the limit."""
        return self.problem.inputs.assurance if limit.at_most else 1 - self.problem.inputs.assurance

    def values(self, sample: Sample, limit: OutputConstraint) -> Array:
        """Stand-ins whose mean is that quantile, with its error. They say how many more would settle it."""
        if not (response := self.response(sample, limit.averaged)):
            return super().values(sample, limit)
        one_error = math.erf(math.sqrt(0.5))
        value, low, high = np.quantile(
            response.quantiles(one_error, (0, 0)), self.critical_place(limit), axis=1
        )
        scatter = (response.residuals - response.residuals.mean()) / (response.residuals.std() or 1)
        return value + scatter * math.sqrt(len(scatter)) * (high - value if limit.at_most else value - low)


def _is_rare(values: Array) -> bool:
    return not len(values) or int(np.count_nonzero(values != np.median(values))) < _FEWEST_EVENTS
