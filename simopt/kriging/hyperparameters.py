"""The maximum a posteriori hyperparameters of a `CompositeCovariance`, its noise and an output warp."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simopt import tuning
from simopt.kriging import newton
from simopt.kriging.arrays import Array
from simopt.kriging.composite import MATERN, CompositeCovariance, correlated, fixed_terms
from simopt.kriging.likelihood import OFF, Evaluation, Likelihood
from simopt.kriging.noise import CorrelatedNoise, Noise

_NUDGE = 1e-6


class Hyperparameters(NamedTuple):
    covariance: CompositeCovariance
    nugget: float
    extra: float
    """The factor on the further covariance term that the fit was given."""
    warp: float
    """From 0 to 1: how strongly the warp compresses high values."""
    loss: float = math.inf
    """The negative log posterior density."""

    def theta(self) -> Array:
        """The θ of `Likelihood`, then the warp."""
        k = self.covariance
        terms = [tuning.CONSTANT_VARIANCE, k.quadratic, k.interaction, k.additive, self.extra, k.matern]
        return np.append(np.log([*k.length_scale, *terms, self.nugget]), [OFF, self.warp])


class Targets(NamedTuple):
    """What is fitted: standardised values, the covariance of their noise, and the warp's log Jacobian."""

    values: Array
    noise: Array
    log_jacobian: float = 0.0


class NegativeLogPosterior:
    """The likelihood's loss, less the log Jacobian and the log density of the normal hyperpriors."""

    def __init__(
        self, X: Array, targets: Callable[[float], Targets], extra: Array | None, nugget: tuning.Hyperprior
    ) -> None:
        n, d = X.shape
        self._X, self._targets, self._shares, self._no_trend = X, targets, np.ones(n), np.empty((n, 0))
        self._components = np.array([*fixed_terms(X), np.zeros((n, n)) if extra is None else extra])
        length = tuning.LENGTH_SCALE._replace(mean=tuning.LENGTH_SCALE.mean + math.log(d) / 2)
        constant, off = (tuning.Hyperprior(v, 1, v, v) for v in (math.log(tuning.CONSTANT_VARIANCE), OFF))
        terms = [constant, tuning.QUADRATIC, tuning.INTERACTION, tuning.ADDITIVE, tuning.EXTRA, tuning.MATERN]
        self.mode, spread, low, high = np.array([*[length] * d, *terms, nugget, off, tuning.WARP]).T
        self.bounds = newton.Bounds(low, high, tuning.NEWTON_REACH * spread)
        self.bounds.reach[-1] = tuning.WARP_REACH
        # Length scales may move together freely. One that strays alone could switch its variable off.
        precision = np.eye(len(low))
        precision[:d, :d] -= tuning.SHARED_LENGTH_VARIANCE / (1 + d * tuning.SHARED_LENGTH_VARIANCE)
        self._precision = precision / np.outer(spread, spread)

    def __call__(self, theta: Array) -> Evaluation:
        z, noise, log_jacobian = self._targets(theta[-1])
        pull = self._precision @ (theta - self.mode)
        loss = pull @ (theta - self.mode) / 2 - log_jacobian

        def by_warp() -> tuple[Array, Noise]:
            nudged = self._targets(theta[-1] + _NUDGE)
            pull[-1] -= (nudged.log_jacobian - log_jacobian) / _NUDGE
            return (nudged.values - z) / _NUDGE, CorrelatedNoise((nudged.noise - noise) / _NUDGE)

        def derivatives() -> tuple[Array, Array]:
            gradient, curvature = found.derivatives
            return gradient + pull, curvature + self._precision

        data = correlated(self._X, z, noise)
        likelihood = Likelihood(MATERN, data, self._no_trend, self._shares, False, self._components, by_warp)
        found = likelihood.at(theta[:-1])
        return Evaluation(theta, found.loss + loss, derivatives)

    def minimized(
        self, start: Hyperparameters | None, steps: int, rival: float = math.inf
    ) -> Hyperparameters:
        """By at most `steps` of Newton's method, given up early if the loss cannot fall below `rival`."""
        first = self((self.mode if start is None else start.theta()).clip(self.bounds.low, self.bounds.high))
        if math.isinf(first.loss):  # The start suited other data, and makes this covariance singular.
            first = self(self.mode)
        best = newton.minimize(self, first, self.bounds, tuning.FIT_TOLERANCE, rival, steps)
        *lengths, _, quadratic, interaction, additive, extra, matern, nugget, _ = np.exp(best.theta[:-1])
        covariance = CompositeCovariance(np.array(lengths), matern, quadratic, interaction, additive)
        return Hyperparameters(covariance, nugget, extra, float(best.theta[-1]), best.loss)


def smoother(
    X: Array, z: Array, noise: Array, start: Hyperparameters | None, extra: Array | None = None
) -> Hyperparameters:
    """For values that are not warped, and that scatter by an unknown amount on top of `noise`."""
    posterior = NegativeLogPosterior(X, lambda _: Targets(z, noise), extra, tuning.NOISY_NUGGET)
    return posterior.minimized(start, tuning.WARM_FIT_STEPS if start else tuning.COLD_FIT_STEPS)


def rippled_bowl(width: int) -> Hyperparameters:
    """A start that reads the data as a quadratic with fine detail, which is often a second local maximum."""
    length, *variances = tuning.RIPPLED_BOWL
    return Hyperparameters(
        CompositeCovariance(np.full(width, length * np.sqrt(width)), *variances), 1e-3, 0.1, 0.1
    )
