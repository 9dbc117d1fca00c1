"""The prior covariance of a surface, and its parameters of greatest posterior density.

    k(a, b) = c + v₀ Matérn(|a - b| / ℓ) + v₁ (a·b + a²·b²) + v₂ Σ_{i≠j} a_i a_j b_i b_j

The last two terms are a quadratic trend whose coefficients are shrunk towards zero, so it can be fitted to
fewer points than it has terms. Inputs are scaled to about [-1, 1] and outputs to variance 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from simopt.kriging.kernels import KERNELS, distances
from simopt.kriging.system import least_jitter, stable_cholesky
from simopt.problem.variables import Array

MATERN = KERNELS["matern52"]
_CONSTANT = 4.0
# Rows: the Matérn term, the trend along the axes, the trend across them, the nugget.
# Columns: the mean and standard deviation of a normal prior on the log variance, and its two bounds.
_VARIANCE_PRIORS = np.array([[-0.5, 2, -23, 7], [-2, 3, -16, 7], [-4, 3, -23, 7], [-9, 4, -25, 1]])
_EXTRA_PRIOR = np.array([-2.0, 3, -16, 3])
_BEND_PRIOR = np.array([0.5, 0.6, 0, 1])


class Targets(NamedTuple):
    """What is fitted: standardised values, their noise covariance, and the log slope of the map to each."""

    values: Array
    noise: Array | None
    log_slopes: Array


@dataclass(frozen=True)
class Prior:
    length_scales: Array
    variances: Array
    """v₀, v₁, v₂, the nugget, then one for each extra component of the noise."""
    bend: float
    """From 0 to 1: how strongly high values are compressed."""
    cost: float = np.inf

    @property
    def nugget(self) -> float:
        return float(self.variances[3])

    def __call__(self, a: Array, b: Array) -> Array:
        correlation = MATERN.matrix(a / self.length_scales, b / self.length_scales)
        return self.trend(a, b) + self.variances[0] * correlation

    def trend(self, a: Array, b: Array) -> Array:
        along, across = _trend_terms(a @ b.T, np.square(a) @ np.square(b).T, a.shape[1])
        return _CONSTANT + self.variances[1] * along + self.variances[2] * across

    def diagonal(self, a: Array) -> Array:
        squares = np.square(a)
        along, across = _trend_terms(squares.sum(axis=1), np.square(squares).sum(axis=1), a.shape[1])
        return _CONSTANT + self.variances[0] + self.variances[1] * along + self.variances[2] * across


def _trend_terms(dots: Array, square_dots: Array, width: int) -> tuple[Array, Array]:
    return (dots + square_dots) / width, (dots * dots - square_dots) / width**2


def cholesky(matrix: Array) -> Array:
    return stable_cholesky(lambda: matrix.copy().T, matrix.diagonal(), least_jitter(len(matrix)))[0]


def fit_prior(
    x: Array,
    targets: Callable[[float], Targets],
    start: Prior | None = None,
    extra: Sequence[Array] = (),
    evaluations: int = 40,
) -> Prior:
    """`targets` gives the data for each bend; `extra` holds noise covariances known up to a factor."""
    width = x.shape[1]
    length = np.log(0.7 * np.sqrt(width))
    priors = np.vstack(
        [[[length, 1.0, -4.5, 5]] * width, _VARIANCE_PRIORS, *[_EXTRA_PRIOR] * len(extra), _BEND_PRIOR]
    )
    first = priors[:, 0]
    if start is not None:
        first = np.r_[np.log(start.length_scales), np.log(start.variances), start.bend]
    # The optimiser works in prior standard deviations, where the curvatures are more alike.
    units = np.minimum(priors[:, 1], 2) * np.r_[np.ones(len(priors) - 1), 0.3]
    objective = NegativeLogPosterior(x, targets, extra, priors)

    def scaled(position: Array) -> tuple[float, Array]:
        cost, gradient = objective(position * units)
        return cost, gradient * units

    found = minimize(
        scaled,
        first / units,
        jac=True,
        method="L-BFGS-B",
        bounds=priors[:, 2:] / units[:, None],
        options={"maxfun": evaluations, "maxls": 6, "ftol": 2e-4, "gtol": 0.1},
    )
    best = found.x * units
    return Prior(np.exp(best[:width]), np.exp(best[width:-1]), float(np.clip(best[-1], 0, 1)), found.fun)


class NegativeLogPosterior:
    """½ z'K⁻¹z + ½ log|K| - Σ log slope - log prior, with the gradient ½ tr((K⁻¹ - αα') ∂K), α = K⁻¹z.

    Its argument is the log length scales, the log variances and the bend.
    """

    def __init__(
        self, x: Array, targets: Callable[[float], Targets], extra: Sequence[Array], priors: Array
    ) -> None:
        self.x, self.targets, self.priors = x, targets, priors
        trend = _trend_terms(x @ x.T, np.square(x) @ np.square(x).T, x.shape[1])
        self.components = np.reshape([*trend, np.eye(len(x)), *extra], (-1, len(x) ** 2))

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        size, width = self.x.shape
        x, variances = self.x / np.exp(parameters[:width]), np.exp(parameters[width:-1])
        z, noise, log_slopes = self.targets(parameters[-1])
        correlation, decay = MATERN.correlation_and_decay(distances(x, x))
        covariance = (variances[1:] @ self.components).reshape(size, size)
        covariance += variances[0] * correlation + _CONSTANT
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
        if noise is not None:
            by_bend += np.vdot(weights, bent.noise - noise) / 2

        surprise = (parameters - self.priors[:, 0]) / self.priors[:, 1]
        gradient = np.concatenate([by_length, by_variance, [by_bend / nudge]])
        return cost + surprise @ surprise / 2, gradient + surprise / self.priors[:, 1]
