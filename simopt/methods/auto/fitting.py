"""The parameters of a `Prior` that have the greatest posterior density."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from simopt.kriging.kernels import distances
from simopt.methods.auto.prior import CONSTANT, MATERN, Prior, cholesky, fixed_terms
from simopt.problem.variables import Array

# Each row is a normal belief about one parameter: its mean, its standard deviation, and two bounds.
_LOG_VARIANCES = [[-0.5, 2, -23, 7], [-2, 3, -16, 7], [-4, 3, -23, 7], [-2, 3, -23, 5], [-9, 4, -25, 1]]
_LOG_EXTRA = [-2, 3, -16, 3]
_BEND = [0.5, 0.6, 0, 1]
_TOGETHER = 2.0
"""The variance that the log length scales share, as a multiple of that of each one alone."""


class Targets(NamedTuple):
    """What is fitted: standardised values, their noise covariance, and the log slope of the map to each."""

    values: Array
    noise: Array | None
    log_slopes: Array


def _beliefs(width: int, extras: int) -> Array:
    log_length = [np.log(0.7 * np.sqrt(width)), 0.7, -4.5, 5]
    return np.array([*[log_length] * width, *_LOG_VARIANCES, *[_LOG_EXTRA] * extras, _BEND])


def fit_prior(
    x: Array,
    targets: Callable[[float], Targets],
    start: Prior | None = None,
    extra: Sequence[Array] = (),
    evaluations: int = 40,
) -> Prior:
    """`targets` gives the data for each bend; `extra` holds noise covariances known up to a factor."""
    width, beliefs = x.shape[1], _beliefs(x.shape[1], len(extra))
    first = beliefs[:, 0]
    if start is not None:
        known = np.log(np.r_[start.length_scales, start.variances])[: len(first) - 1]
        first = np.r_[known, first[len(known) : -1], start.bend]
    # The optimiser works in prior standard deviations, where the curvatures are more alike.
    units = np.minimum(beliefs[:, 1], 2) * np.r_[np.ones(len(beliefs) - 1), 0.3]
    objective = NegativeLogPosterior(x, targets, extra)

    def scaled(position: Array) -> tuple[float, Array]:
        cost, gradient = objective(position * units)
        return cost, gradient * units

    found = minimize(
        scaled,
        first / units,
        jac=True,
        method="L-BFGS-B",
        bounds=beliefs[:, 2:] / units[:, None],
        options={"maxfun": evaluations, "maxls": 6, "ftol": 2e-4, "gtol": 0.1},
    )
    best = found.x * units
    return Prior(np.exp(best[:width]), np.exp(best[width:-1]), float(np.clip(best[-1], 0, 1)), found.fun)


class NegativeLogPosterior:
    """½ z'K⁻¹z + ½ log|K| - Σ log slope - log prior, with the gradient ½ tr((K⁻¹ - αα') ∂K), α = K⁻¹z.

    Its argument is the log length scales, the log variances and the bend.
    """

    def __init__(self, x: Array, targets: Callable[[float], Targets], extra: Sequence[Array]) -> None:
        self.x, self.targets, self.beliefs = x, targets, _beliefs(x.shape[1], len(extra))
        self.components = np.reshape([*fixed_terms(x), np.eye(len(x)), *extra], (-1, len(x) ** 2))

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        size, width = self.x.shape
        x, variances = self.x / np.exp(parameters[:width]), np.exp(parameters[width:-1])
        z, noise, log_slopes = self.targets(parameters[-1])
        correlation, decay = MATERN.correlation_and_decay(distances(x, x))
        covariance = (variances[1:] @ self.components).reshape(size, size)
        covariance += variances[0] * correlation + CONSTANT
        factor = cholesky(covariance if noise is None else covariance + noise)
        alpha = lapack.dpotrs(factor, z, lower=True)[0]
        cost = z @ alpha / 2 + np.log(factor.diagonal()).sum() - log_slopes.sum()

        inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        weights = inverse + inverse.T - np.outer(alpha, alpha)
        weights.flat[:: size + 1] -= inverse.diagonal()
        decay *= weights
        by_length = variances[0] * (decay.sum(axis=1) @ np.square(x) - (x * (decay @ x)).sum(axis=0))
        by_variance = variances * np.r_[np.vdot(weights, correlation), self.components @ weights.ravel()] / 2
        nudge = 1e-6
        bent = self.targets(parameters[-1] + nudge)
        by_bend = alpha @ (bent.values - z) - (bent.log_slopes - log_slopes).sum()
        if noise is not None and bent.noise is not None:
            by_bend += np.vdot(weights, bent.noise - noise) / 2

        surprise = (parameters - self.beliefs[:, 0]) / self.beliefs[:, 1]
        # Length scales that stray together surprise little; one that strays alone could freeze its variable.
        pull = surprise.copy()
        pull[:width] -= surprise[:width].sum() * _TOGETHER / (1 + width * _TOGETHER)
        gradient = np.concatenate([by_length, by_variance, [by_bend / nudge]])
        return cost + surprise @ pull / 2, gradient + pull / self.beliefs[:, 1]
