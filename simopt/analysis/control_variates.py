"""The part of each replication's result that its luck explains. Taking it away leaves the mean as it was.

    y ≈ mean + a L + b (L² - V) + Σ c S        L = Σ u v z,  V = Σ u² v²

The S are the sums of `Controls`. The load L weighs each draw z by its source (u), and by a parabola in its
place (v), since a long job delays more others at noon than at closing time. Both weights come from a
regression of the normal scores of y. Each term after the first has a mean of 0. The squares serve a queue,
whose wait grows faster than its load, and grows if that load comes all at once.

The coefficients for a replication are fitted to the other folds, so they are independent of its controls,
and the estimate has no bias (Nelson 1990, Operations Research 38(6), 974-992). Each coefficient has a prior
variance of its own, which is learnt as in Tipping (2001, Journal of Machine Learning Research 1, 211-244).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from simopt.magnitudes import deviation
from simopt.problem.controls import Controls
from simopt.problem.sample import Sample
from simopt.problem.variables import Array

FEWEST = 20
"""Fewer replications are left as they are."""
_FEWEST_EVENTS = 10
_MOST_OUTPUTS = 100
_FOLDS, _ROUNDS = 10, 4
_LOAD_SHARES, _SUM_SHARES, _TIME_SHARES = (1.0, 0.1, 0.02), (0.03, 0.05, 0.015), (1.0, 0.02, 0.04)
"""The variance of y that is expected from each term of the load, each order of sums, and each part of v."""
_WORTHWHILE = (1.05, 1.2)
"""Between these factors on the variance, the adjustment comes in by degrees."""
_SURPRISE = 2.0
"""What a close fit leaves is mostly rare events, of which the sample may have none. So the adjusted values
keep as much spread as one more replication would add, if it lay so many deviations of the luck from the fit.
"""
_IMPLAUSIBLE = 5.0
"""In standard errors: an output that lies so far from its declared mean does not have that mean."""


def adjusted(sample: Sample, values: Array, guide: Array | None = None) -> Array:
    """`values`, less their luck; or that very array, where this cannot be done or would gain nothing.

    If they are the 0s and 1s of a comparison, `guide` is the amount that was compared.
    """
    # Failures may go with bad luck, and then the controls of the other replications have no known mean.
    if (
        len(values) != sample.count
        or sample.count < FEWEST
        or sample.failures
        or sample.width > _MOST_OUTPUTS
    ):
        return values
    guide = values if guide is None else guide
    if not (any(sample.draws) or sample.declared.size) or not np.isfinite([values, guide]).all():
        return values
    if np.count_nonzero(values != np.sort(values)[len(values) // 2]) < _FEWEST_EVENTS:
        return values
    table = np.column_stack([values, guide, sample.seeds, sample.declared])
    luck = _cached(table.tobytes(), tuple(sample.draws))
    if luck is None or not values.min() < (values - luck).mean() < values.max():
        return values
    return values - luck + _SURPRISE / np.sqrt(len(values)) * (luck - luck.mean())


def gain(values: Array, less_luck: Array) -> float:
    """How many plain replications an adjusted one is worth."""
    if less_luck is values or not (spread := deviation(less_luck)):
        return 1.0
    return (deviation(values) / spread) ** 2


def contradicted(declared: Array) -> np.ndarray:
    """For each column of `Controls.declared`, whether its mean is plainly not 0."""
    if len(declared) < FEWEST:
        return np.zeros(declared.shape[1], bool)
    return ~(np.abs(declared.mean(axis=0)) <= _IMPLAUSIBLE * declared.std(axis=0) / np.sqrt(len(declared)))


@lru_cache(maxsize=256)
def _cached(table: bytes, draws: tuple[bytes, ...]) -> Array | None:
    """A confirmation asks for the same fit many times."""
    columns = np.frombuffer(table).reshape(len(draws), -1)
    return luck_in(columns[:, 0], columns[:, 1], columns[:, 2].astype(int), draws, columns[:, 3:])


def luck_in(
    values: Array, guide: Array, seeds: np.ndarray, draws: Sequence[bytes], declared: Array
) -> Array | None:
    """What to take from each of the `values`, if anything. Those on one seed may share their draws."""
    controls = Controls.of(draws, declared[:, ~contradicted(declared)])
    folds = np.unique(seeds, return_inverse=True)[1] % _FOLDS
    if not (controls.shares.size or controls.declared.size) or not (scale := np.ptp(values)):
        return None
    y = (values - values.mean()) / scale
    luck = _cross_fitted(y, guide, controls, folds)
    if not (explained := float(y @ luck)) > 0:
        return None
    luck *= min(explained / (len(y) * luck.var()), 1)
    luck *= np.interp(gain(y, y - luck), _WORTHWHILE, (0, 1))
    return scale * luck if luck.any() else None


def _cross_fitted(y: Array, guide: Array, controls: Controls, folds: np.ndarray) -> Array:
    """The luck in each `y`, by the fit to the other `folds`."""
    sums, shares, declared = controls
    training = folds != np.unique(folds)[:, None]
    plain = np.column_stack([*np.moveaxis(sums[..., 1:4], 2, 0), declared])
    plain = plain / np.where(plain.any(axis=0), np.abs(plain).max(axis=0), 1)
    plain = plain / np.where(plain.any(axis=0), np.sqrt(np.mean(plain**2, axis=0)), 1)
    priors = [*np.outer(_SUM_SHARES, shares).ravel(), *[1 / max(declared.shape[1], 1)] * declared.shape[1]]
    columns = np.broadcast_to(plain, (len(training), *plain.shape))
    if len(shares):
        columns, priors = np.dstack([*_load(guide, controls, training), columns]), [*_LOAD_SHARES, *priors]
    predicted = columns @ _fit(columns, y, training, np.array(priors))[..., None]
    return predicted[training.argmin(axis=0), np.arange(len(y)), 0]


def _load(guide: Array, controls: Controls, training: np.ndarray) -> list[Array]:
    """For each fold: L, L² - V, and the like square of how unevenly the load lies over time."""
    (timed, covariances), ordered = controls.over_time(), np.sort(guide)
    scores = ndtri((ordered.searchsorted(guide) + ordered.searchsorted(guide, "right")) / (2 * len(guide)))

    def weights(x: Array, shares: Array) -> Array:
        found = _fit(x, scores, training, shares)
        return found / (np.linalg.norm(found, axis=1, keepdims=True) + 1e-300)

    of_times = np.tile([1.0, 0, 0], (len(training), 1))
    for _ in range(2):
        of_sources = weights(np.moveaxis(timed @ of_times.T, 2, 0), controls.shares / 2)
        loads = np.tensordot(of_sources, timed, (1, 1))
        of_times = weights(loads, np.array(_TIME_SHARES))
    squares = loads[..., None] * loads[..., None, :] - np.tensordot(of_sources**2, covariances, (1, 1))
    return [
        np.einsum("fnk,fk->fn", loads, of_times),
        np.einsum("fnkl,fk,fl->fn", squares, of_times, of_times) / np.sqrt(2),
        (squares[..., 1, 1] + squares[..., 2, 2]) / 2,
    ]


def _fit(x: Array, y: Array, training: np.ndarray, shares: Array) -> Array:
    """For each fold, the coefficients of its columns `x`. Each may explain a share of the variance."""
    rows = training / training.sum(axis=1, keepdims=True)
    x = (x - rows[:, None] @ x) * training[..., None]
    y = (y - rows @ y[:, None]) * training
    gram, moments, total = x.mT @ x, (y[:, None] @ x)[:, 0], np.sum(y * y, axis=1, keepdims=True) + 1e-300
    count = training.sum(axis=1, keepdims=True)
    usual = shares * total / count
    prior, noise = usual, total / count / 2
    for _ in range(_ROUNDS):
        root = np.sqrt(prior / noise)
        inverse = np.linalg.inv(gram * root[:, None] * root[..., None] + np.eye(len(shares)))
        found = root * (inverse @ (root * moments)[..., None])[..., 0]
        determined = 1 - inverse.diagonal(axis1=1, axis2=2)
        fitted = np.sum(found * (2 * moments - (gram @ found[..., None])[..., 0]), axis=1, keepdims=True)
        freedom = np.maximum(count - 1 - determined.sum(axis=1, keepdims=True), 1)
        noise = np.maximum((total - fitted) / freedom, 1e-6 * total / count)
        prior = (found**2 + usual) / (determined + 1)
    return found
