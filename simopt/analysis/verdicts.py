"""Whether replications show a limit to be met or broken, and how many more would settle it."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from simopt.analysis.estimates import Estimate, Variation, estimate
from simopt.analysis.intervals import share_interval
from simopt.magnitudes import deviation
from simopt.problem.constraints import OutputConstraint
from simopt.problem.definition import MAX_BUDGET
from simopt.problem.variables import Array

Verdict = Literal["met", "undecided", "broken"]

ALPHA = 0.05
"""How often a limit that is only just broken may be called met, and the other way round."""
_PROBABLE_ERROR = 0.6745
"""In standard errors: half of all estimates are further than this from the truth."""


def verdict(
    limit: OutputConstraint,
    values: Array,
    alpha: float = ALPHA,
    variation: Variation | None = None,
    known: float = 0,
) -> Verdict:
    """By two one-sided tests at level `alpha`, on `values` = `sample.output(limit.output)`.

    `variation` is `Variation.of(history, limit.averaged)`, and `known` is that measure's `exact` part.
    Without them, identical values leave a limit undecided unless they are a share or a known formula.
    """
    found = estimate(limit.averaged, values, 1 - 2 * alpha, variation, known)
    return _judged(limit.excess(found.low), limit.excess(found.high))


def verdict_of(limit: OutputConstraint, found: Estimate) -> Verdict:
    """From an interval for `limit.measure`, such as a model's."""
    return _judged(limit.miss(found.low), limit.miss(found.high))


def _judged(*excesses: float) -> Verdict:
    if all(excess <= 0 for excess in excesses):
        return "met"
    return "broken" if all(excess > 0 for excess in excesses) else "undecided"


def overall(verdicts: Iterable[str]) -> Verdict:
    """The verdict on several limits together."""
    found = set(verdicts)
    return "broken" if "broken" in found else "undecided" if "undecided" in found else "met"


def replications_to_settle(
    limit: OutputConstraint,
    values: Array,
    alpha: float = ALPHA,
    variation: Variation | None = None,
    known: float = 0,
) -> float:
    """About how many more replications would decide the `verdict`, if they went on as these did.

    Zero if it is decided, and infinite if no budget would do.
    """
    if verdict(limit, values, alpha, variation, known) != "undecided":
        return 0
    count, variation = len(values), variation or Variation.of_values(limit.averaged, values)
    if count < 2:
        return 2 - count
    mean = float(values.mean())
    if variation.kind == "share":
        share = typical_truth(mean, math.sqrt(mean * (1 - mean) / count), limit.limit)
        return max(replications_to_decide(limit, min(max(share, 0), 1), None, alpha) - count, 1)
    truth = typical_truth(mean, (std := deviation(values)) / math.sqrt(count), limit.limit)
    if not (gap := abs(limit.excess(truth))):
        return math.inf
    found = estimate(limit.averaged, values, 1 - 2 * alpha, variation, known)
    overshoot = (found.high - mean if mean < limit.limit else mean - found.low) / gap
    if values.min() == values.max():  # The chance of another value falls as 1 / n.
        return max(math.ceil(count * overshoot) - count, 1) if overshoot < MAX_BUDGET else math.inf
    # The stretch for skewness fades as replications are added, so the truth lies between the two.
    plain = replications_to_decide(limit, truth, std, alpha)
    total = max(plain, math.sqrt(plain * count) * overshoot)
    return max(math.ceil(total) - count, 1) if total < MAX_BUDGET else math.inf


def typical_truth(mean: float, error: float, bound: float) -> float:
    """`mean`, but a probable error from `bound` at least: an estimate comes nearer than that by chance."""
    return bound + math.copysign(max(abs(mean - bound), _PROBABLE_ERROR * error), mean - bound)


def replications_to_decide(
    limit: OutputConstraint, mean: float, std: float | None, alpha: float = ALPHA
) -> float:
    """The replications in all that decide a limit, if they have this mean and `std`; None for a share."""

    def decided(count: int) -> bool:
        if std is None:
            ends = share_interval(mean * count, count, 1 - 2 * alpha)
        else:
            half_width = stdtrit(count - 1, 1 - alpha) * std / math.sqrt(count)
            ends = mean - half_width, mean + half_width
        return _judged(*limit.excess(np.array(ends))) != "undecided"

    return _least(decided)


def _least(suffices: Callable[[int], bool]) -> float:
    counts = range(2, MAX_BUDGET)
    place = bisect_left(counts, True, key=suffices)
    return counts[place] if place < len(counts) else math.inf
