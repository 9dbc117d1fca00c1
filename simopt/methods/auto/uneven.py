"""A term of the prior that lets the mean bend more sharply where the noise is large.

    k(a, b) += v s(a) s(b) (1 + Matérn(|a - b| / ℓ)) / 2,    s being the standard deviation of one replication

A queue's mean and its noise blow up together. Without this term, precise points at light load would set one
gentle curve for the whole space, and the noisy ones that contradict it would be overruled.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from simopt.methods.auto.posterior import Posterior
from simopt.methods.auto.prior import MATERN, Prior
from simopt.problem.variables import Array


class Unevenness:
    """s at any input, interpolated from its values at the observations."""

    def __init__(self, x: Array, scales: Array) -> None:
        logs, self._length = np.log(scales), 0.4 * np.sqrt(x.shape[1])
        self._center, self._limits = logs.mean(), (logs.min(), logs.max())
        smooth = Prior(np.full(x.shape[1], 2 * self._length), np.array([1, 1, 0.01, 0.3, 0]), 0)
        self._posterior = Posterior(smooth, x, logs - self._center, 0.01 * np.eye(len(x)))

    def __call__(self, a: Array) -> Array:
        return np.exp(np.clip(self._center + self._posterior.mean(a), *self._limits))

    def against(self, b: Array) -> Callable[[Array], Array]:
        scales, scaled = self(b) / 2, b / self._length
        return lambda a: np.outer(self(a), scales) * (1 + MATERN.matrix(a / self._length, scaled))


@dataclass(frozen=True)
class UnevenPrior(Prior):
    """v is the first of the extra variances."""

    unevenness: Unevenness = field(kw_only=True)

    def against(self, b: Array) -> Callable[[Array], Array]:
        even, uneven = super().against(b), self.unevenness.against(b)
        return lambda a: even(a) + self.extra[0] * uneven(a)

    def diagonal(self, a: Array) -> Array:
        return super().diagonal(a) + self.extra[0] * np.square(self.unevenness(a))
