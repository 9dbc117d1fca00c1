"""A prior conditioned on values with correlated noise, and on slopes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lapack

from simopt.methods.auto.prior import Prior, cholesky
from simopt.problem.variables import Array

_SPACING = 1e-3
_DISTRUST = (1e-7, 1e-4, 1e-2, 1.0)
"""Variances that may be added to the slopes, as shares of their mean square."""
_EVIDENCE = 3.0
"""The gain in log density that each further level of distrust must bring."""


@dataclass(frozen=True)
class Slopes:
    """Observed derivatives: the kth is that along the unit vector `directions[k]` at the row `x[k]`."""

    x: Array
    directions: Array
    values: Array
    noise: Array


class Posterior:
    """mean(a) = k(a)'K⁻¹z and cov(a, b) = k(a, b) - w(a)'w(b), where w = L⁻¹k and LL' = K.

    A slope enters as a central difference, which is linear in the surface, so K stays a covariance.
    """

    def __init__(self, prior: Prior, x: Array, z: Array, noise: Array, slopes: Slopes | None = None) -> None:
        self.prior, self.x, self.z, self.noise, self.slopes = prior, x, z, noise, slopes
        self._rows, self._count = x, 0
        if slopes is not None:
            self._spacing = _SPACING * min(prior.length_scales.min(), 1)
            step = self._spacing * slopes.directions
            self._rows, self._count = np.vstack([slopes.x + step, slopes.x - step, x]), len(step)
            z, noise = np.r_[slopes.values, z], block_diag(slopes.noise, noise)
        self._covariance = prior.against(self._rows)
        self.signal = self._combine(self._combine(self._covariance(self._rows)).T)
        self._factor = cholesky(self.signal + noise)
        self._alpha = lapack.dpotrs(self._factor, z, lower=True)[0]

    def _combine(self, covariances: Array) -> Array:
        if not (count := self._count):
            return covariances
        differences = (covariances[:count] - covariances[count : 2 * count]) / (2 * self._spacing)
        return np.vstack([differences, covariances[2 * count :]])

    def _cross(self, a: Array) -> Array:
        return self._combine(self._covariance(a).T)

    def mean(self, a: Array) -> Array:
        return self._alpha @ self._cross(a)

    def trend(self, a: Array) -> Array:
        """The quadratic part of the mean."""
        return self._alpha @ self._combine(self.prior.trend(self._rows, a))

    def fitted(self) -> Array:
        return self.signal[self._count :] @ self._alpha

    def explained(self) -> float:
        """The share of the values' variance that is predicted when each is left out in turn."""
        errors = self._alpha / lapack.dpotri(self._factor, lower=True)[0].diagonal()
        return float(1 - np.mean(np.square(errors[self._count :])) / (self.z.var() or np.inf))

    def project(self, a: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance, and w(a) with a column for each row of `a`."""
        cross = self._cross(a)
        whitened = lapack.dtrtrs(self._factor, cross, lower=True)[0]
        variance = self.prior.diagonal(a) - np.einsum("ij,ij->j", whitened, whitened)
        return self._alpha @ cross, np.maximum(variance, 1e-14), whitened

    def whiten_noise(self, covariances: Array) -> Array:
        """The addition to w(a) for observations whose noise has these covariances with that of the values."""
        padded = np.vstack([np.zeros((self._count, covariances.shape[1])), covariances])
        return lapack.dtrtrs(self._factor, padded, lower=True)[0]

    def believing(self, a: Array) -> "Posterior":
        """The posterior once `a` has been simulated and found to be as predicted."""
        noise = block_diag(self.noise, self.prior.nugget * np.eye(len(a)))
        return Posterior(self.prior, np.vstack([self.x, a]), np.r_[self.z, self.mean(a)], noise, self.slopes)

    def with_slopes(self, slopes: Slopes) -> "Posterior":
        """Slopes are trusted until the values contradict them, so a wrong gradient is ignored."""
        signal = Posterior(self.prior, self.x, self.z, self.noise, slopes).signal
        best, least = None, _surprise(self._factor, self.z, 0) + _EVIDENCE * len(_DISTRUST)
        count, size = len(slopes.values), np.mean(np.square(slopes.values))
        data = np.r_[slopes.values, self.z]
        for level, distrust in enumerate(_DISTRUST):
            noise = slopes.noise + distrust * size * np.eye(count)
            factor = cholesky(signal + block_diag(noise, self.noise))
            if (surprise := _EVIDENCE * level + _surprise(factor, data, count)) < least:
                best, least = Slopes(slopes.x, slopes.directions, slopes.values, noise), surprise
        return self if best is None else Posterior(self.prior, self.x, self.z, self.noise, best)

    def retuned(self) -> "Posterior":
        """The prior was fitted to the values alone; a few coarse moves fit it to the slopes as well."""
        if self.slopes is None:
            return self
        data = np.r_[self.slopes.values, self.z]

        def better(best: Posterior, prior: Prior) -> Posterior:
            other = Posterior(prior, self.x, self.z, self.noise, self.slopes)
            return (
                other if _surprise(other._factor, data, 0) < _surprise(best._factor, data, 0) - 0.5 else best
            )

        best = better(self, self.prior.smoothed())
        for move in ((1, 0.1, 1), (2, 1, 1), (1, 1, 4), (0.5, 1, 1), (1, 10, 1)):
            if (moved := better(best, best.prior.scaled(*move))) is not best:
                best = better(moved, moved.prior.scaled(*move))
        return best


def _surprise(factor: Array, z: Array, given: int) -> float:
    """-log p(z[given:] | z[:given]), but for a constant."""
    innovations = lapack.dtrtrs(factor, z, lower=True)[0][given:]
    return innovations @ innovations / 2 + np.log(factor.diagonal()[given:]).sum()
