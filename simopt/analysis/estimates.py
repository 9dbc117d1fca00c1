"""The estimate of a measure at a point, and of its change between two points, with a suitable interval.

- An output that never varied at any point, in four or more repeats, is exact. One that has been both 0 and 1
  and nothing else is a probability. An interval stops at zero if the output has never been negative.
- If all but two values or fewer are the same, the interval allows for another value as often as a binomial
  interval would, and as far off as the run has seen elsewhere. The same holds for paired differences, unless
  the noise has cancelled between all the points of the search.
- The interval of a function of means reaches further up if it cannot be negative, and further on its longer
  side if the replications are few. It is open if a divisor may be 0 or rests on one replication.
- A `cvar` from few replications tends to be too low. Its upper end, and both ends of its change, are open
  below 20 replications, and at a level of 0.9 below 36.
- With `baseline(...)`, if a third of the pairs agree exactly, the interval allows for an unseen difference.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simopt.analysis.composites import has_rare_amount, paired_parts, stretches, tied_share
from simopt.analysis.control_variates import FEWEST, adjusted, gain
from simopt.analysis.intervals import (
    cautious_interval,
    paired_share_interval,
    quantile_interval,
    share_interval,
    t_interval,
)
from simopt.analysis.tails import Tail, feared_skewness
from simopt.problem.expressions import ROUNDING
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.sample import UNKNOWN_STREAM, Sample, measured_together
from simopt.problem.variables import Array

_MOST_SAMPLES, _MOST_TAILS = 200, 100
"""Of a long run, those with the most replications stand for all."""
_REPEATS_THAT_SHOW_NO_NOISE = 4
_SHRINKAGE = 2
_FEW_EVENTS = 2
"""So few values that differ from the usual one say next to nothing of how far they can differ."""
_EVENTS_THAT_SHOW_A_SIZE = 10
_FEW_FOR_A_SHAPE = 8
_SHAPE_SHOWS_FROM = 50
"""Beyond so many replications, the allowance for their skewness takes over from that for a log scale."""
_FEW_TIES, _MANY_TIES = 3, 1 / 3


class Estimate(NamedTuple):
    """A value with the ends of its interval. An end is infinite where the replications are too few."""

    mean: float
    low: float
    high: float

    @property
    def interval(self) -> tuple[float, float]:
        """`low` and `high`."""
        return self.low, self.high


@dataclass(frozen=True)
class Variation:
    """What a whole run shows of a measure's noise, which one point's replications may not."""

    kind: Literal["exact", "share", "noisy"]
    reach: float = math.inf
    """The largest difference seen between two replications of one point."""
    least: float = -math.inf
    most: float = math.inf
    """With `least`, the range of the numbers at all points, less the terms that are known exactly."""
    cancels: bool = False
    """Whether the noise is the same at every point of the search, so that none is left in a difference."""
    tails: tuple[Tail, Tail] | None = None
    """The lower and the upper one, at the points of the search."""

    def skewness(self, values: Array) -> tuple[float, float]:
        """What the lower and the upper end of an interval for the mean of `values` must allow for."""
        if self.tails is None:
            return 0.0, 0.0
        values = _finite(values)
        return feared_skewness(-values, self.tails[0]), feared_skewness(values, self.tails[1])

    @classmethod
    def of_values(cls, measure: Measure, values: Array) -> "Variation":
        """What these replications show by themselves."""
        return cls("exact" if measure.known else "share" if _is_share(measure, [values]) else "noisy")

    @classmethod
    def of(cls, history: History, measure: Measure) -> "Variation":
        """What every replication of the run shows."""
        if measure.known or history.problem.deterministic:
            return cls("exact")
        if not (samples := _most_replicated(history.every_sample, _MOST_SAMPLES)):
            return cls("noisy")
        names = measure.formula.outputs
        if all(_is_noise_free([_finite(sample.output(name)) for sample in samples]) for name in names):
            return cls("exact")
        columns = [_finite(column) for column in measured_together(samples, measure)]
        if _is_share(measure, columns):
            return cls("share")
        if not (reach := max((float(np.ptp(column)) for column in columns if len(column)), default=0)):
            # A queue that was always empty at night is taken to grow no longer then than it has by day.
            least, most = history.range_of_entries(measure.text)
            return cls("noisy", most - least, least, most) if least < most else cls("noisy")
        known = measure.exact([sample.point for sample in samples])
        rest = np.concatenate([column - part for column, part in zip(columns, known, strict=True)])
        searched = [sample for sample in _most_replicated(history.samples, _MOST_SAMPLES) if sample.count > 1]
        least, most, tails = float(rest.min()), float(rest.max()), _tails(searched[:_MOST_TAILS], measure)
        least = 0.0 if -ROUNDING * most < least < 0 else least  # As from the difference of two equal times.
        if composite := measure.composite:  # The range of pseudo-values is no bound on anything.
            parts = np.vstack([each.parts(measure) for each in samples])
            is_positive = composite.keeps_sign and not composite.needs_today and parts.min() >= 0
            least, most = 0.0 if is_positive else -math.inf, math.inf
            if has_rare_amount(composite, parts, _EVENTS_THAT_SHOW_A_SIZE):
                reach = math.inf
            # Today's noise enters with the other sign.
            tails = (max(tails), max(tails)) if composite.needs_today else tails
        return cls("noisy", reach, least, most, _cancels(searched, measure), tails)


def _most_replicated(samples: list[Sample], count: int) -> list[Sample]:
    return sorted(samples, key=lambda sample: sample.count)[: -count - 1 : -1]


def _tails(samples: list[Sample], measure: Measure) -> tuple[Tail, Tail]:
    columns = [_finite(sample.measure(measure)) for sample in samples]
    streams = np.concatenate([sample.streams for sample in samples] or [np.empty(0, int)])
    seeds = len(np.unique(streams)) + int(np.sum(streams == UNKNOWN_STREAM))
    lower, upper = (Tail.pooled((Tail.of(side * each) for each in columns), seeds) for side in (-1, 1))
    return lower, upper


def _cancels(repeated: list[Sample], measure: Measure) -> bool:
    return all(_is_constant(*_pairs(repeated[0], sample, measure)) for sample in repeated[1:])


def _pairs(before: Sample, after: Sample, measure: Measure) -> tuple[Array, Array]:
    """The numbers at `after`, and their differences from `before`, on the streams that both have."""
    streams, here, there = np.intersect1d(before.streams, after.streams, return_indices=True)
    ours = after.measure(measure)[there]
    with np.errstate(invalid="ignore"):  # An output that no limit uses may be infinite.
        differences = ours - before.measure(measure)[here]
    usable = (streams >= 0) & np.isfinite(differences)
    return ours[usable], differences[usable]


def _is_constant(values: Array, differences: Array) -> bool:
    """Whether `differences` vary by no more than the rounding of `values`."""
    return not len(values) or bool(np.ptp(differences) <= ROUNDING * np.abs([values, differences]).max())


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def _is_binary(values: Array) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def _is_share(measure: Measure, columns: list[Array]) -> bool:
    """An output that was always 0 may be an amount of any size, so both 0 and 1 must have been seen."""
    if measure.statistic != "mean":
        return measure.statistic == "probability"
    return np.array_equal(np.unique(np.concatenate(columns)), [0, 1])


def _is_noise_free(columns: list[Array]) -> bool:
    """Whether an output has been repeated often enough, and has never changed at any point."""
    columns = [column for column in columns if len(column)]
    if sum(len(column) - 1 for column in columns) < _REPEATS_THAT_SHOW_NO_NOISE:
        return False
    # Zeros and ones may be events that are rare at some points and usual at others.
    return all(column.min() == column.max() for column in columns) and not all(map(_is_binary, columns))


def estimate(
    measure: Measure, values: Array, level: float = 0.95, variation: Variation | None = None, known: float = 0
) -> Estimate:
    """From the numbers that the replications of one point gave. `known` is `measure.exact` there."""
    if not len(values := _finite(values)):
        return Estimate(math.nan, -math.inf, math.inf)
    variation = variation or Variation.of_values(measure, values)
    if variation.kind == "exact":
        return Estimate(*[float(values[0])] * 3)
    value = measure.estimate(values)
    if measure.level is not None:
        low, high = quantile_interval(values, measure.level, level)
        if low < high:
            return Estimate(value, low, high)
        # Ties are usual in counts. The interval is valid as it is, but must not read as certainty.
        below, above = values[values < low], values[values > high]
        if len(below) or len(above):
            low, high = below.max() if len(below) else low, above.min() if len(above) else high
            return Estimate(value, float(low), float(high))
    elif variation.kind == "share":
        # Control variates leave numbers other than 0 and 1, which are worth a larger sample of those.
        count = len(values) * (1 if _is_binary(values) else max(value * (1 - value) / values.var(), 1))
        return Estimate(value, *share_interval(value * count, count, level))
    if len(values) == 1:
        return Estimate(value, -math.inf, math.inf)
    if values.min() == values.max():
        return _with_unseen(
            float(values[0]), len(values), level if measure.level is None else 1, variation, known
        )
    low, high = cautious_interval(values, level, variation.skewness(values))
    events = np.count_nonzero(values != np.median(values))
    if events <= min(_FEW_EVENTS, len(values) / 3) and math.isfinite(variation.reach):
        unseen = _with_unseen(value, len(values), level, variation, known)
        low, high = min(low, unseen.low), max(high, unseen.high)
    return Estimate(value, low, high)


def _with_unseen(mean: float, count: int, level: float, variation: Variation, known: float) -> Estimate:
    """Allows for a value not yet seen: as often as a binomial interval would, and as far off as elsewhere."""
    chance = share_interval(0, count, level)[1]
    down = min(variation.reach, max(mean - known - variation.least, 0))
    up = min(variation.reach, max(variation.most - mean + known, 0))
    return Estimate(mean, mean - chance * down, mean + chance * up)


def less_luck(sample: Sample, measure: Measure) -> Array:
    """The measure's numbers, adjusted by control variates if its statistic is their mean."""
    values = sample.measure(measure)
    is_mean = measure.level is None and not measure.composite
    return adjusted(sample, values, sample.margin(measure)) if is_mean else values


def _below_quantile(sample: Sample, measure: Measure) -> tuple[Array, Array]:
    """Whether each replication lies below the sample's quantile, and the same less its luck."""
    values = sample.measure(measure)
    below = (values <= measure.estimate(values)).astype(float)
    is_tied = np.count_nonzero(values == values[below > 0].max(initial=-math.inf)) > _FEW_TIES
    return below, below if is_tied else adjusted(sample, below, values)


def adjusted_quantile(sample: Sample, measure: Measure, level: float) -> Estimate | None:
    """Where control variates show how many of the replications should have fallen below the quantile."""
    if measure.level is None or sample.count < FEWEST:
        return None
    below, fair = _below_quantile(sample, measure)
    if fair is below:
        return None
    values, shift = sample.measure(measure), float(np.mean(fair - below))
    low, high = quantile_interval(values, measure.level, level, gain(below, fair), shift)
    middle = np.quantile(values, np.clip(measure.level - shift, 0, 1))
    return Estimate(float(np.clip(middle, low, high)), low, high)


def worth(sample: Sample, measure: Measure) -> float:
    """How many plain replications each of these is worth for the measure, thanks to control variates."""
    if measure.known or measure.composite or sample.count < FEWEST:
        return 1.0
    if measure.level is not None:
        return gain(*_below_quantile(sample, measure))
    return gain(values := sample.measure(measure), adjusted(sample, values, sample.margin(measure)))


def estimate_at(
    sample: Sample, measure: Measure, variation: Variation, level: float = 0.95, today: Sample | None = None
) -> Estimate:
    """`estimate` from a sample. A known measure needs none, and one that names the baseline needs `today`."""
    known = float(measure.exact([sample.point])[0])
    if measure.known:
        return Estimate(known, known, known)
    if not (composite := measure.composite):
        values = less_luck(sample, measure)
        found = estimate(measure, values, level, variation, known)
        return adjusted_quantile(sample, measure, level) or found
    assert today or not composite.needs_today
    (parts,) = paired_parts(measure, (sample, today or sample))
    found = estimate(measure, values := composite.values(parts), level, variation, known)
    if variation.kind == "exact" or math.isnan(found.mean):
        return found
    if variation.least == 0 and found.mean > known:
        # The error of an amount grows with it. This is the next term of an interval on the log scale.
        up, weight = found.high - found.mean, min(_SHAPE_SHOWS_FROM / len(values), 1)
        found = found._replace(high=found.high + weight * up * (up / (found.mean - known)) / 2)
    if has_rare_amount(composite, parts, _FEW_EVENTS):
        unseen = _with_unseen(found.mean, len(values), level, variation, known)
        found = Estimate(found.mean, min(found.low, unseen.low), max(found.high, unseen.high))
    if today and composite.needs_today:
        if today is not sample:
            found = _allowing_for_ties(found, values, measure, (today, sample), level)
        elif not np.ptp(values) and np.ptp(parts[:, composite.simulated], axis=0).all():
            return Estimate(*[found.mean] * 3)  # Today's plan against itself, where all noise cancels.
    return _stretched(found, stretches(composite, parts, level, composite.needs_today), len(values))


def _stretched(found: Estimate, factors: Array, count: int) -> Estimate:
    """A lopsided interval from few replications is not lopsided enough, so its longer side grows further."""
    sides = np.abs(np.subtract(found.interval, found.mean))
    if 0 < sides.min() < sides.max() < math.inf:
        sides *= 1 + _FEW_FOR_A_SHAPE / count * (1 - sides.min() / sides)
    down, up = np.where(np.isinf(factors), 1, sides) * factors
    return Estimate(found.mean, found.mean - float(down), found.mean + float(up))


def _allowing_for_ties(
    found: Estimate, values: Array, measure: Measure, plans: tuple[Sample, Sample], level: float
) -> Estimate:
    """Plans that often agree exactly may differ on a day not yet seen, by as much as either varies."""
    assert measure.composite
    if tied_share(measure, *plans) < _MANY_TIES:
        return found
    own = (measure.composite.values(each.unpaired_parts(measure, plans[0])) for each in plans)
    size = max(float(np.ptp(each)) for each in (values, *own))
    unseen = share_interval(0, len(values), level)[1] * size
    down, up = (math.hypot(end - found.mean, unseen) for end in found.interval)
    return Estimate(found.mean, found.mean - down, found.mean + up)


def _composite_change(
    measure: Measure, sides: list[tuple[Sample, Sample]], variation: Variation, level: float
) -> Estimate:
    """Both statistics come from the shared streams alone, so that their bias from few of them is alike."""
    composite = measure.composite
    assert composite
    first, second = paired_parts(measure, *sides)
    values = composite.values(second) - composite.values(first)
    tails = variation.tails and (max(variation.tails), max(variation.tails))
    found = estimate(measure, values, level, replace(variation, least=-math.inf, tails=tails))
    if math.isnan(found.mean):
        return found
    found = _allowing_for_ties(found, values, measure, (sides[0][0], sides[1][0]), level)
    before, after = (stretches(composite, parts, level, paired=True) for parts in (first, second))
    return _stretched(found, np.maximum(after, before[::-1]), len(values))


def change(
    before: Sample,
    after: Sample,
    measure: Measure,
    variation: Variation,
    level: float = 0.95,
    today: Callable[[Sample], Sample] = lambda sample: sample,
) -> Estimate:
    """The measure at `after` less that at `before`, paired on the streams that both have a result for."""
    sides = [(sample, today(sample) if measure.needs_today else sample) for sample in (before, after)]
    if measure.composite and variation.kind != "exact" and before.count and after.count:
        return _composite_change(measure, sides, variation, level)
    ours, differences = _pairs(before, after, measure)
    if variation.kind == "exact" or measure.level is not None or not len(differences):
        first, second = (estimate_at(own, measure, variation, level, other) for own, other in sides)
        overlap = len(ours) / math.sqrt(before.count * after.count or 1)
        return _combined(
            first, second, overlap * _agreement(ours - differences > first.mean, ours > second.mean)
        )
    found = _paired_change(ours, differences, variation, level)
    if not np.array_equal(before.streams, after.streams) or len(differences) < after.count:
        return found
    # The change is that between the two estimates, which control variates may have moved.
    fair = less_luck(after, measure) - less_luck(before, measure)
    if np.array_equal(fair, after.measure(measure) - before.measure(measure)):
        return found
    mean, is_tied = float(fair.mean()), np.mean(differences == np.median(differences)) >= _MANY_TIES
    if is_tied or gain(differences, fair) <= 1:
        return Estimate(mean, min(found.low, mean), max(found.high, mean))
    return Estimate(mean, *cautious_interval(fair, level))


def _paired_change(ours: Array, differences: Array, variation: Variation, level: float) -> Estimate:
    if variation.kind == "share":
        return Estimate(float(differences.mean()), *paired_share_interval(differences, level))
    reach = variation.reach
    if _is_constant(ours, differences):
        differences = np.full(len(differences), differences.mean())
        if len(np.unique(ours)) > max(len(ours) / 2, 2):  # There was noise in plenty, and it cancelled.
            reach = 0.0 if variation.cancels else float(np.ptp(ours))
    found = estimate(Measure.of_output(""), differences, level, Variation("noisy", reach))
    offsets = differences - (usual := np.median(differences))
    if not len(offsets) / 3 <= np.count_nonzero(offsets == 0) < len(offsets):
        return found
    # Many ties mean few events. As for shares, one more event each way allows for those that were missed.
    padded = np.append(differences, usual + np.abs(offsets).max() * np.array([-1, 1]))
    low, high = t_interval(padded, level)
    return Estimate(found.mean, min(found.low, low), max(found.high, high))


def _agreement(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> float:
    """The correlation of two sample quantiles: that of lying above each, shrunk where few pairs show it."""
    rarer = min(count for above in (first, second) for count in (above.sum(), len(above) - above.sum()))
    return max(float(np.corrcoef(first, second)[0, 1]), 0) * rarer / (rarer + _SHRINKAGE) if rarer else 0.0


def _combined(before: Estimate, after: Estimate, correlation: float) -> Estimate:
    """The difference, by Zou and Donner's recovery of variances from the two intervals."""

    def joint(a: float, b: float) -> float:
        if not math.isfinite(a + b):
            return math.inf
        return math.hypot(a - b, math.sqrt(2 * (1 - correlation) * abs(a)) * math.sqrt(abs(b)))

    difference = after.mean - before.mean
    down = joint(after.mean - after.low, before.high - before.mean)
    up = joint(after.high - after.mean, before.mean - before.low)
    return Estimate(difference, difference - down, difference + up)
