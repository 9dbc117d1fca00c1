"""A ratio of means or a cvar as the mean of one number per replication, so that a few a point will do.

Computed from two replications, a ratio of means is nearly a mean of ratios, and a cvar is their maximum.
So each point borrows from the nearest replications on other seeds, its *pool*:

- The function is replaced by its tangent at the pool's estimates. For a / b that is r + (a - r b) / b̄,
  whose error is the product of the errors in r and in b̄.
- A cvar is the mean plus a multiple of the mean difference, as a quantile is. The pool gives the multiple.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from simopt.problem.composite import column_means, tail_values
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.sample import UNKNOWN_STREAM, Sample
from simopt.problem.variables import Array
from simopt.surrogates.quantiles import scale_pseudovalues

_POOL = 32
_TAIL_VALUES = 5
"""A pool for a cvar is large enough to have so many values in the tail."""
_LEEWAY = 2.5
"""In standard errors. Where the pool is further from a point's own estimates, it is of other plans."""


def pooled_values(
    history: History, measure: Measure, places: Sequence[tuple[Sample, NDArray[np.intp]]], unit: Array
) -> list[Array]:
    """For each of `places`, which is a sample and some of its rows, and lies at that row of `unit`."""
    composite = measure.composite
    assert composite
    parts, seeds = zip(*(_read(history, measure, *place) for place in places), strict=True)
    if history.problem.deterministic:
        return list(map(composite.at, parts))
    every, seed = np.vstack(parts), np.concatenate(seeds)
    seed = np.where(seed < 0, -1 - np.arange(len(seed)), seed)
    owners = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
    size = math.ceil(max([_POOL, *(_TAIL_VALUES / (1 - level) for level in composite.tails.values())]))
    scatter = np.vstack([each - column_means(each) for each in parts])
    freedom = np.array([len(each) - 1 for each in parts])
    usual = {j: _usual_scale([each[:, j] for each in parts]) for j in composite.tails}
    found = []
    for i, distances in enumerate(cdist(unit, unit)):
        distances[i] = -1
        order = np.argsort(distances[owners], kind="stable")
        pool = order[np.sort(np.unique(seed[order], return_index=True)[1])][: max(size, len(parts[i]))]
        rows, near = parts[i].copy(), np.unique(owners[pool])
        center = column_means(every[pool])
        noise = np.hypot.reduce(scatter[np.isin(owners, near)]) / math.sqrt(max(freedom[near].sum(), 1))
        if not freedom[near].any() and len(pool) > 1:
            noise = np.ptp(every[pool], axis=0)
        for j, level in composite.tails.items():
            factor = _tail_factor(every[pool, j], level)
            rows[:, j] += factor * (scale_pseudovalues(rows[:, j]) if len(rows) > 1 else usual[j])
            center[j] += factor * scale_pseudovalues(every[pool, j]).mean()
            noise[j] *= factor
        own, leeway = column_means(rows), _LEEWAY * noise / math.sqrt(len(rows))
        found.append(composite.around(rows, center.clip(own - leeway, own + leeway)))
    return found


def _read(
    history: History, measure: Measure, sample: Sample, rows: NDArray[np.intp]
) -> tuple[Array, NDArray[np.int64]]:
    """The parts, paired with today's if that had the same seeds; and a number for each shared seed."""
    assert measure.composite
    problem, streams, parts = history.problem, sample.streams[rows], sample.unpaired_parts(measure)[rows]
    if not problem.common_random_numbers or streams.min() == UNKNOWN_STREAM:
        return parts, np.full(len(rows), UNKNOWN_STREAM)
    is_fresh = sample is history.sample("confirm", sample.point)
    if measure.needs_today and problem.baseline:
        today = history.today if is_fresh else history[problem.baseline]
        _, here, there = np.intersect1d(streams, today.streams, return_indices=True)
        if len(here) == len(rows):
            is_today = [term.today for term in measure.composite.terms]
            parts[here] = np.where(is_today, today.parts(measure)[there], parts[here])
    return parts, 2 * streams + is_fresh


def _usual_scale(columns: list[Array]) -> float:
    return float(np.median([scale_pseudovalues(each).mean() for each in columns if len(each) > 1] or [0.0]))


def _tail_factor(values: Array, level: float) -> float:
    """(cvar - mean) / λ₂. Few values do not reach far into the tail, so it is then nearer a normal law's."""
    normal = math.exp(-(ndtri(level) ** 2) / 2) / math.sqrt(2) / (1 - level)
    if not (scale := scale_pseudovalues(values).mean()):
        return normal
    own = float((tail_values(values, level).mean() - values.mean()) / scale)
    return max(own, normal) if len(values) * (1 - level) < _TAIL_VALUES / 2 else own
