"""The noise of one replication as a function of the inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, zeta

from simopt.kriging.arrays import Array
from simopt.kriging.estimation import Estimate, estimate
from simopt.kriging.sample import Observations, Sample
from simopt.kriging.settings import Settings
from simopt.kriging.surface import Surface

AMPLE_REPLICATIONS = 30
"""From this many at every point, sample variances are used as they are; weighting by them then costs 8%."""
GIVEN_DEGREES = 200.0
"""A given variance counts as if it came from this many replications."""


@dataclass(frozen=True)
class NoiseSurface:
    """cov(x) = level × exp(kriged log variance at x), or `level` everywhere if there is no `shape`."""

    level: Array
    """(q, q)"""
    shape: Surface | None = None

    def at(self, X: Array) -> Array:
        """(m, q, q)"""
        if self.shape is None:
            return np.tile(self.level, (len(X), 1, 1))
        return np.exp(self.shape.moments(X, with_variance=False)[0])[:, None, None] * self.level


class Noise:
    """A noise surface that is fitted when first needed, which for many models is never."""

    def __init__(self, make: Callable[[], NoiseSurface] | NoiseSurface) -> None:
        self._make = make

    @cached_property
    def surface(self) -> NoiseSurface:
        return self._make if isinstance(self._make, NoiseSurface) else self._make()

    def warm_start(self) -> Estimate | None:
        shape = self.surface.shape if "surface" in vars(self) else None
        return None if shape is None else Estimate(shape.process, 0.0)


def krige_noise(sample: Sample, start: Estimate | None = None) -> NoiseSurface:
    """Krige log s², whose bias ψ(ν/2) - log(ν/2) and variance ψ'(ν/2) are known for ν degrees of freedom.

    The level is then set so that sample covariances average out right, also when outputs are not normal.
    """
    degrees = np.full(len(sample.X), GIVEN_DEGREES) if sample.spread_given else sample.counts - 1.0
    known = degrees > 0
    X, spread, degrees = sample.X[known], sample.spread[known], degrees[known]
    variance = spread[:, 0, 0]
    shape, local = None, np.ones(len(X))
    if len(X) > 2 and (variance > 0).any() and variance.min() < variance.max():
        # Replications that happen to agree show little noise there, not none.
        variance = np.maximum(variance, variance[variance > 0].min())
        logs = np.log(variance) - digamma(degrees / 2) + np.log(degrees / 2)
        data = Observations(X, logs[:, None], zeta(2, degrees / 2)[:, None, None])
        shape = Surface(estimate(Settings(nugget=0.0), data, start, shrinkage=1.0).process, data)
        local = np.exp(shape.moments(X, with_variance=False)[0])
    weights = np.minimum(degrees, AMPLE_REPLICATIONS)
    return NoiseSurface(np.tensordot(weights / local, spread, 1) / weights.sum(), shape)


def replication_noise(sample: Sample, noise: Noise) -> Array:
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
