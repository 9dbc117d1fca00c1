"""What an interval for a composite needs beside its pseudo-values: pairs, and the ends that stay open."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from simopt.analysis.intervals import t_interval
from simopt.problem.composite import Composite, fewest_for_tail
from simopt.problem.measures import Measure
from simopt.problem.sample import UNKNOWN_STREAM, Sample
from simopt.problem.variables import Array


def matched_rows(samples: Sequence[Sample]) -> list[NDArray[np.intp]]:
    """Each sample's rows on the streams that all have. Samples on different seeds are matched in order."""
    fewest, streams = min(sample.count for sample in samples), [sample.streams for sample in samples]
    shared = np.setdiff1d(reduce(np.intersect1d, streams), [UNKNOWN_STREAM])
    if all(sample is samples[0] for sample in samples) or len(shared) < min(fewest, 2):
        return [np.arange(fewest)] * len(samples)
    return [np.intersect1d(shared, each, return_indices=True)[2] for each in streams]


def paired_parts(measure: Measure, *sides: tuple[Sample, Sample]) -> list[Array]:
    """For each sample and the sample of today's plan that goes with it, the parts on the same streams."""
    assert measure.composite
    is_today = [term.today for term in measure.composite.terms]
    samples = [each for own, today in sides for each in (own, today if any(is_today) else own)]
    parts = [sample.parts(measure)[rows] for sample, rows in zip(samples, matched_rows(samples), strict=True)]
    return [np.where(is_today, today, own) for own, today in zip(parts[::2], parts[1::2], strict=True)]


def tied_share(measure: Measure, one: Sample, other: Sample) -> float:
    """The share of pairs in which two plans agree in some simulated part, as on days without an event."""
    assert measure.composite
    here, there = matched_rows([one, other])
    ties = one.parts(measure)[here] == other.parts(measure)[there]
    return float(ties[:, measure.composite.simulated].mean(axis=0).max(initial=0))


def has_rare_amount(composite: Composite, parts: Array, events: int) -> bool:
    """Whether a part is mostly 0, and has at most so many `events` to show how large it can be."""
    amounts = [j for j in composite.simulated if not composite.terms[j].formula.is_condition]
    return any(np.count_nonzero(parts[:, j]) <= min(events, len(parts) / 3) for j in amounts)


def stretches(composite: Composite, parts: Array, level: float, paired: bool) -> Array:
    """The factors on how far an interval reaches down and up. One is infinite if that end stays open."""
    if len(parts) < 2 or not np.isfinite(composite.jackknife(parts)).all():
        return np.full(2, math.inf)
    factors = np.ones(2)
    for divisor in composite.divisors(parts):
        if np.isfinite(divisor).all() and divisor.min() < 0 < divisor.max():
            # As in Fieller's interval, which opens as that of the divisor reaches 0.
            low, high = t_interval(divisor, level)
            factors *= max(divisor.mean() / low, divisor.mean() / high) if low > 0 or high < 0 else math.inf
    for j, share in composite.tails.items():
        if paired:  # Two long tails hide each other's skewness.
            factors = np.maximum(factors, 1 + 1 / math.sqrt(len(parts) * (1 - share)))
        if len(parts) < fewest_for_tail(share, (1 - level) / 2):
            factors[int(composite.rises_with(j, composite.center(parts)))] = math.inf
    return factors
