"""The covariance of a search's surrogate: a sum of terms, whose sizes the data decide.

    k(a, b) = c + v₀ Matérn(|a - b| / ℓ) + v₁ (a·b + a²·b²) + v₂ Σ_{i≠j} a_i a_j b_i b_j + v₃ Σ_j w(a_j - b_j)

v₁ and v₂ make a quadratic trend whose coefficients are shrunk towards zero, so it can be fitted to fewer
points than it has terms. v₃ is additive: each input has a curve of its own, w being a short sum of cosines.
Inputs are scaled to [-1, 1] and outputs to variance 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simopt import tuning
from simopt.kriging.arrays import Array
from simopt.kriging.covariance import Covariance
from simopt.kriging.kernels import KERNELS
from simopt.kriging.noise import CorrelatedNoise
from simopt.kriging.process import GaussianProcess
from simopt.kriging.sample import Observations

MATERN = KERNELS["matern52"]

_FREQUENCIES = np.array(tuning.ADDITIVE_FREQUENCIES)
_AMPLITUDES = 1 / (4 + _FREQUENCIES**2) / np.linalg.norm(1 / (4 + _FREQUENCIES**2))


@dataclass(frozen=True)
class CompositeCovariance(Covariance):
    length_scale: Array
    matern: float
    quadratic: float
    interaction: float
    additive: float

    def against(self, B: Array, slopes: bool = False) -> Callable[[Array], Array]:
        scaled, waves = B / self.length_scale, self.additive * _waves(B).T

        def covariance(A: Array) -> Array:
            total = self.trend(A, B)
            total += _waves(A) @ waves
            total += self.matern * MATERN.matrix(A / self.length_scale, scaled)
            return total

        return covariance

    def trend(self, A: Array, B: Array) -> Array:
        """The constant and quadratic terms alone."""
        return self._quadratic(A @ B.T, np.square(A) @ np.square(B).T)

    def diagonal(self, X: Array, slopes: bool = False) -> Array:
        squares = np.square(X)
        trend = self._quadratic(squares.sum(axis=1), np.square(squares).sum(axis=1))
        return trend + (self.matern + self.additive)

    def _quadratic(self, dots: Array, square_dots: Array) -> Array:
        width = len(self.length_scale)
        along, across = self.quadratic / width, self.interaction / width**2
        return (across * dots + along) * dots + (along - across) * square_dots + tuning.CONSTANT_VARIANCE


def fixed_terms(X: Array) -> list[Array]:
    """The matrices that c, v₁, v₂ and v₃ multiply."""
    dots, square_dots, waves, width = X @ X.T, np.square(X) @ np.square(X).T, _waves(X), X.shape[1]
    return [
        np.ones_like(dots),
        (dots + square_dots) / width,
        (dots**2 - square_dots) / width**2,
        waves @ waves.T,
    ]


def _waves(X: Array) -> Array:
    angles, weights = X[:, :, None] * _FREQUENCIES, _AMPLITUDES / np.sqrt(X.shape[1])
    waves = np.concatenate([np.cos(angles) * weights, np.sin(angles) * weights], axis=2)
    return waves.reshape(len(X), 2 * len(_FREQUENCIES) * X.shape[1])


def correlated(X: Array, z: Array, noise: Array) -> Observations:
    """Values z whose errors have the covariance matrix `noise`."""
    return Observations(X, z[:, None], CorrelatedNoise(noise))


def conditioned(
    covariance: Covariance, X: Array, z: Array, noise: Array, prior: Array | None = None
) -> GaussianProcess:
    """The process of mean 0, given `correlated` values."""
    return GaussianProcess(covariance, correlated(X, z, noise), prior=prior)
