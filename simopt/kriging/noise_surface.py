"""The noise of one replication as a function of the inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, zeta

from simopt.kriging.arrays import Array
from simopt.kriging.estimation import Parameters, estimate
from simopt.kriging.noise import IndependentNoise
from simopt.kriging.process import StationaryProcess
from simopt.kriging.sample import Observations, PointMeans
from simopt.kriging.settings import Settings
from simopt.kriging.threads import threads_for
from simopt.kriging.trend import Trend

AMPLE_REPLICATIONS = 30
"""From this many at every point, sample variances are used as they are; weighting by them then costs 8%."""
GIVEN_DEGREES = 200.0
"""A given variance counts as if it came from this many replications."""


@dataclass(frozen=True)
class NoiseSurface:
    """cov(x) = level × exp(kriged log variance at x), or `level` everywhere if there is no `shape`."""

    level: Array
    """(q, q)"""
    shape: StationaryProcess | None = None

    def at(self, X: Array) -> Array:
        """(m, q, q)"""
        if self.shape is None:
            return np.tile(self.level, (len(X), 1, 1))
        return np.exp(self.shape.moments(X, with_variance=False)[0])[:, None, None] * self.level


class LazyNoise:
    """A noise surface that is fitted when first needed, which for many models is never."""

    def __init__(self, make: Callable[[], NoiseSurface] | NoiseSurface) -> None:
        self._make = make

    @cached_property
    def surface(self) -> NoiseSurface:
        return self._make if isinstance(self._make, NoiseSurface) else self._make()

    def warm_start(self) -> Parameters | None:
        shape = self.surface.shape if "surface" in vars(self) else None
        return None if shape is None else Parameters(shape.covariance, shape.trend)


def krige_noise(sample: PointMeans, start: Parameters | None = None) -> NoiseSurface:
    """The shape comes from the variances of y; the level makes the sample covariances average out right."""
    degrees = np.where(sample.spread_given, GIVEN_DEGREES, sample.counts - 1.0)
    known = degrees > 0
    X, spread, degrees = sample.X[known], sample.spread[known], degrees[known]
    variance = spread[:, 0, 0]
    shape, local = None, np.ones(len(X))
    if len(X) > 2 and variance.max() > (1 + 1e-9) * variance.min():
        with threads_for(len(X)):
            shape = _log_variance(X, variance, degrees, start)
        local = np.exp(shape.moments(X, with_variance=False)[0])
    weights = np.minimum(degrees, AMPLE_REPLICATIONS)
    return NoiseSurface(np.tensordot(weights / local, spread, 1) / weights.sum(), shape)


def _log_variance(X: Array, variance: Array, degrees: Array, start: Parameters | None) -> StationaryProcess:
    """η(x) = log V(x), from sample variances s² ~ V χ²_ν / ν, by Fisher scoring.

    Each turn kriges η + s² / exp(η) - 1, whose variance is 2/ν. Unlike log s², this takes replications that
    happen to agree as a sign of little noise there, and not of none. Only the first guess uses log s², with
    its bias ψ(ν/2) - log(ν/2) and variance ψ'(ν/2).
    """
    floor = max(variance[variance > 0].min(), 1e-3 * np.median(variance))
    logs = np.log(np.maximum(variance, floor)) - digamma(degrees / 2) + np.log(degrees / 2)
    data = Observations(X, logs[:, None], IndependentNoise(zeta(2, degrees / 2)[:, None, None]))
    trend = Trend.around(0, X, float(logs.mean()))
    scales = 0.5 * np.sqrt(X.shape[1]) * trend.unit
    parameters = Parameters.of(Settings(), scales, float(logs.var()) + 0.1, trend)
    ceiling = 1 + 3 * np.sqrt(2 / degrees)  # Far above the surface, a linear step would overshoot.
    for turn in range(3):
        level = parameters.given(data).moments(X, with_variance=False)[0]
        ratio = variance / np.exp(level)
        working = level - 1 + np.minimum(ratio, ceiling) + np.log(np.maximum(ratio / ceiling, 1))
        data = Observations(X, working[:, None], IndependentNoise((2 / degrees)[:, None, None]))
        if turn == 1:
            parameters = estimate(Settings(nugget=0.0), data, start, shrinkage=1.0)
    return parameters.given(data)


def replication_noise(sample: PointMeans, noise: LazyNoise) -> Array:
    """(n, q, q): the covariance of one row at each point of the sample."""
    if sample.spread_given or (sample.counts.min() >= AMPLE_REPLICATIONS and sample.spread[:, 0, 0].all()):
        return sample.spread
    smooth = noise.surface.at(sample.X)
    q = smooth.shape[1]
    if q == 1:
        return smooth
    # The slopes' noise need not follow the value's, so blend in each point's own covariance.
    degrees = (sample.counts - 1.0)[:, None, None]
    return (degrees * sample.spread + 2 * q * smooth) / (degrees + 2 * q)
