"""The prior covariance of a surface.

    k(a, b) = c + v₀ Matérn(|a - b| / ℓ) + v₁ (a·b + a²·b²) + v₂ Σ_{i≠j} a_i a_j b_i b_j + v₃ Σ_j w(a_j - b_j)

v₁ and v₂ make a quadratic trend whose coefficients are shrunk towards zero, so it can be fitted to fewer
points than it has terms. v₃ lets each input have a curve of its own, w being a short sum of cosines: costs
often add up so, and then every point teaches about every input. Inputs are scaled to [-1, 1] and outputs to
variance 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simopt.kriging.kernels import KERNELS
from simopt.kriging.system import least_jitter, stable_cholesky
from simopt.problem.variables import Array

MATERN = KERNELS["matern52"]
CONSTANT = 4.0

_FREQUENCIES = np.array([1.0, 2.2, 3.6, 5.4, 8.0])
_AMPLITUDES = 1 / (4 + _FREQUENCIES**2) / np.linalg.norm(1 / (4 + _FREQUENCIES**2))


@dataclass(frozen=True)
class Prior:
    length_scales: Array
    variances: Array
    """v₀ to v₃, the nugget, then one for each extra component of the noise."""
    bend: float
    """From 0 to 1: how strongly the link compresses high values."""
    cost: float = np.inf
    """The negative log posterior density of these parameters."""

    @property
    def nugget(self) -> float:
        return float(self.variances[4])

    @property
    def extra(self) -> Array:
        return self.variances[5:]

    @property
    def is_bowl(self) -> bool:
        """Whether the trend along the axes outweighs the detail."""
        return bool(self.variances[1] > self.variances[0])

    def scaled(self, lengths: float, detail: float, trend: float) -> "Prior":
        """With the length scales, the variances of the detail and those of the trend multiplied."""
        factors = np.r_[detail, trend, trend, detail, 1, np.full(len(self.extra), detail)]
        return replace(self, length_scales=lengths * self.length_scales, variances=factors * self.variances)

    def smoothed(self) -> "Prior":
        """Mostly trend, with a little gentle detail."""
        width = len(self.length_scales)
        variances = np.r_[0.03, 0.3, 0.03, 0.003, self.nugget, np.full(len(self.extra), 0.003)]
        return replace(self, length_scales=np.full(width, np.sqrt(width)), variances=variances)

    def __call__(self, a: Array, b: Array) -> Array:
        return self.against(b)(a)

    def against(self, b: Array) -> Callable[[Array], Array]:
        """k(·, b), with the work that depends on b alone done once."""
        scaled, waves = b / self.length_scales, self.variances[3] * _waves(b).T

        def covariance(a: Array) -> Array:
            total = self.trend(a, b)
            total += _waves(a) @ waves
            total += self.variances[0] * MATERN.matrix(a / self.length_scales, scaled)
            return total

        return covariance

    def trend(self, a: Array, b: Array) -> Array:
        return self._quadratic(a @ b.T, np.square(a) @ np.square(b).T)

    def diagonal(self, a: Array) -> Array:
        squares = np.square(a)
        trend = self._quadratic(squares.sum(axis=1), np.square(squares).sum(axis=1))
        return trend + (self.variances[0] + self.variances[3])

    def _quadratic(self, dots: Array, square_dots: Array) -> Array:
        width = len(self.length_scales)
        along, across = self.variances[1] / width, self.variances[2] / width**2
        return (across * dots + along) * dots + (along - across) * square_dots + CONSTANT


def fixed_terms(x: Array) -> list[Array]:
    """The matrices that v₁, v₂ and v₃ multiply."""
    dots, square_dots, waves = x @ x.T, np.square(x) @ np.square(x).T, _waves(x)
    return [(dots + square_dots) / x.shape[1], (dots**2 - square_dots) / x.shape[1] ** 2, waves @ waves.T]


def _waves(a: Array) -> Array:
    angles, weights = a[:, :, None] * _FREQUENCIES, _AMPLITUDES / np.sqrt(a.shape[1])
    waves = np.concatenate([np.cos(angles) * weights, np.sin(angles) * weights], axis=2)
    return waves.reshape(len(a), 2 * len(_FREQUENCIES) * a.shape[1])


def rippled_bowl(width: int) -> Prior:
    """A start that reads the data as a quadratic with fine detail: often the likelihood's other peak."""
    return Prior(np.full(width, 0.08 * np.sqrt(width)), np.array([0.3, 3.0, 0.01, 1e-3, 1e-3]), 0.1)


def cholesky(matrix: Array) -> Array:
    return stable_cholesky(lambda: matrix.copy().T, matrix.diagonal(), least_jitter(len(matrix)))[0]
