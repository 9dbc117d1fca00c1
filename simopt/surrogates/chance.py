"""The chance of an event at each point: a Gaussian process on its log odds, by Laplace's approximation."""

import itertools

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import expit, logit

from simopt import tuning
from simopt.kriging.composite import CompositeCovariance
from simopt.problem.variables import Array

_NEWTON_STEPS, _TOLERANCE = 30, 1e-2


class ChanceModel:
    """`events` of the `trials` at each row of x, in the unit cube, were events.

    Unless a `covariance` is given, the most likely of a few is taken.
    """

    def __init__(
        self, x: Array, events: Array, trials: Array, covariance: CompositeCovariance | None = None
    ) -> None:
        self._x, self._events, self._trials = 2 * x - 1, events, trials
        self._level = float(logit((events.sum() + 0.5) / (trials.sum() + 1)))
        options = [covariance] if covariance else _covariances(x.shape[1])
        fits = ((*self._mode(option.among(self._x)), option) for option in options)
        _, self._alpha, self._roots, self._factor, self.covariance = max(fits, key=lambda fit: fit[0])

    def _mode(self, prior: Array) -> tuple[float, Array, Array, Array]:
        """The log evidence, K⁻¹f, √W and the factor of I + √W K √W (Rasmussen and Williams 2006, 3.4)."""
        alpha, f = np.zeros(len(prior)), np.zeros(len(prior))
        for _ in range(_NEWTON_STEPS):
            chance = expit(self._level + f)
            weights = self._trials * chance * (1 - chance)
            roots, b = np.sqrt(weights), weights * f + self._events - self._trials * chance
            factor = cholesky(np.eye(len(f)) + prior * np.outer(roots, roots), lower=True)
            step = b - roots * cho_solve((factor, True), roots * (prior @ b)) - alpha
            longest = np.abs(prior @ step).max()
            alpha = alpha + step / max(longest / 2, 1)  # A full step can overshoot where events are few.
            f = prior @ alpha
            if longest < _TOLERANCE:
                break
        fit = self._events @ (self._level + f) - self._trials @ np.logaddexp(0, self._level + f)
        return float(fit - alpha @ f / 2 - np.log(factor.diagonal()).sum()), alpha, roots, factor

    def log_odds(self, x: Array) -> tuple[Array, Array]:
        """Their posterior mean and variance."""
        cross = self.covariance.against(self._x)(2 * x - 1)
        whitened = solve_triangular(self._factor, (cross * self._roots).T, lower=True)
        variance = self.covariance.diagonal(2 * x - 1) - np.square(whitened).sum(axis=0)
        return self._level + cross @ self._alpha, variance.clip(0)

    def __call__(self, x: Array, shift: float = 0.0) -> Array:
        """The chance's posterior mean, never 0 or 1, with the log odds raised by `shift` deviations."""
        log_odds, variance = self.log_odds(x)
        log_odds += shift * np.sqrt(variance)
        log_odds /= np.sqrt(1 + np.pi * variance / 8)
        return expit(log_odds.clip(-20, 20))


def _covariances(width: int) -> list[CompositeCovariance]:
    return [
        CompositeCovariance(np.full(width, length * np.sqrt(width)), variance, variance, variance / 4, 0.0)
        for length, variance in itertools.product(tuning.CHANCE_LENGTHS, tuning.CHANCE_VARIANCES)
    ]
