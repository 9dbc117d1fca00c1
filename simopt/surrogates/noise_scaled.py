"""A covariance term that lets the mean bend more sharply where the noise is large.

    k(a, b) += v s(a) s(b) (1 + Matérn(|a - b| / ℓ)) / 2,    s being the standard deviation of one replication

A queue's mean and its noise blow up together. Without this term, precise points at light load would set one
gentle curve for the whole space, and the model would treat the high means at heavy load as noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simopt import tuning
from simopt.kriging.composite import MATERN, CompositeCovariance, conditioned
from simopt.kriging.covariance import Covariance
from simopt.problem.variables import Array


class NoiseScaledTerm(Covariance):
    """The term for v = 1. s is interpolated from its values `scales` at the rows of X."""

    def __init__(self, X: Array, scales: Array) -> None:
        logs, self._length = np.log(scales), tuning.NOISE_SCALED_LENGTH * np.sqrt(X.shape[1])
        self._center, self._limits = logs.mean(), (logs.min(), logs.max())
        *variances, nugget = tuning.NOISE_SCALE_SMOOTHER
        smooth = CompositeCovariance(np.full(X.shape[1], 2 * self._length), *variances)
        self._process = conditioned(smooth, X, logs - self._center, nugget * np.eye(len(X)))
        self._last: tuple[Array | None, Array] = None, scales

    def _scale(self, X: Array) -> Array:
        # A prediction asks for the same rows twice, for its covariances and for its variances.
        if X is not self._last[0]:
            self._last = X, np.exp(np.clip(self._center + self._process.mean(X), *self._limits))
        return self._last[1]

    def against(self, B: Array, slopes: bool = False) -> Callable[[Array], Array]:
        scales, scaled = self._scale(B) / 2, B / self._length
        return lambda A: np.outer(self._scale(A), scales) * (1 + MATERN.matrix(A / self._length, scaled))

    def diagonal(self, X: Array, slopes: bool = False) -> Array:
        return np.square(self._scale(X))


@dataclass(frozen=True)
class SumCovariance(Covariance):
    """first + weight × second"""

    first: Covariance
    weight: float
    second: Covariance

    def against(self, B: Array, slopes: bool = False) -> Callable[[Array], Array]:
        first, second = self.first.against(B), self.second.against(B)
        return lambda A: first(A) + self.weight * second(A)

    def diagonal(self, X: Array, slopes: bool = False) -> Array:
        return self.first.diagonal(X) + self.weight * self.second.diagonal(X)
