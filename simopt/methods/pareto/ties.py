"""Takes off a front the plans that are there only by rounding or by noise.

Such a plan ties with another in some objectives and is worse in the rest, yet a tie never comes out exact.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simopt.analysis.intervals import t_interval
from simopt.problem.expressions import ROUNDING
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample
from simopt.problem.variables import Array

_SLIGHT = 1e-3
"""A gain is a tie if it is surely less than this share of what it costs."""
_UNPROVEN, _FAR = 0.75, 0.3
"""The same for a gain that noise could explain, and the least cost to which that applies."""


def worthwhile(values: Array, seen: Array, noise: Array | None = None) -> NDArray[np.intp]:
    """The rows of `values` that no other beats in one objective while it ties in the rest. Less is better.

    `noise[i, j, k]` is the half-width of the difference between rows i and j in objective k. Differences are
    taken relative to the values themselves, or to the range of all plans `seen` if that is less.
    """
    loss = values[:, None] - values
    noise = np.zeros_like(loss) if noise is None else noise
    size = np.maximum(np.abs(values[:, None]), np.abs(values))
    seen = np.vstack([seen[np.isfinite(seen).all(axis=1)], values])
    scale = np.minimum(size, np.ptp(seen, axis=0))
    # Near zero, rounding is that of the usual values. A low quantile keeps penalties out of those.
    rounding = ROUNDING * np.maximum(size, np.quantile(np.abs(seen), 0.25, axis=0))
    is_clear = np.abs(loss) > noise + rounding
    cost = np.divide(loss, scale, np.zeros_like(loss), where=is_clear).max(axis=2, keepdims=True).clip(0, 1)
    # Neighbours on a true front often differ by less than the noise, so being unclear is not enough.
    share = np.where(~is_clear & (cost >= _FAR), _UNPROVEN, _SLIGHT)
    is_tied = noise - loss <= share * cost * scale + rounding
    outdone_by, kept = cost[..., 0] * is_tied.all(axis=2), np.arange(len(values))
    # One at a time, since a plan that has gone cannot stand in for another.
    while (worst := outdone_by[np.ix_(kept, kept)].max(axis=1, initial=0)).any():
        kept = np.delete(kept, worst.argmax())
    return kept


def sampled_noise(samples: Sequence[Sample], measure: Measure) -> Array:
    """The half-width of each pair's 95% t interval: on common seeds, or else on the first few of each."""
    columns, found = [sample.measure(measure) for sample in samples], np.zeros((len(samples),) * 2)
    for i, j in itertools.combinations(range(len(samples)), 2):
        common, here, there = np.intersect1d(samples[i].streams, samples[j].streams, return_indices=True)
        if len(common) < 2:
            here = there = np.arange(min(samples[i].count, samples[j].count))
        if len(here) > 1:
            low, high = t_interval(columns[i][here] - columns[j][there])
            found[i, j] = found[j, i] = (high - low) / 2
    return found
