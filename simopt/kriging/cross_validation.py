"""Leave-one-out cross-validation of a fit, and the choice of transform, kernel and trend by its score."""

from dataclasses import replace
from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.kriging.arrays import Array
from simopt.kriging.fitting import Fit, fit_sample
from simopt.kriging.kernels import KERNELS
from simopt.kriging.sample import PointMeans
from simopt.kriging.settings import Settings
from simopt.kriging.trend import count_terms

CANDIDATE_KERNELS = ("matern52", "matern92", "gaussian", "matern32", "exponential", "product-matern52")
MARGIN = 1.0
"""The gain in score for which a later candidate replaces an earlier, more usual one."""


def residuals(fit: Fit) -> tuple[Array, Array]:
    """On the modelled scale, each mean's error when it is left out, and the variance expected of it."""
    data = fit.process.data
    mean, variance = fit.process.leave_one_out()
    rounding = 1e-16 * fit.process.covariance.variance
    return data.values[:, 0] - mean, variance + data.noise.blocks[:, 0, 0] + rounding


def log_score(fit: Fit) -> float:
    """Σ log p(ȳ_i | the other points), as a density on the original scale so that transforms compare.

    The density is Student's t with 4 degrees of freedom, so that one outlier cannot decide alone.
    """
    errors, variances = residuals(fit)
    densities = -np.log(variances) / 2 - 2.5 * np.log1p(errors**2 / (4 * variances))
    data = fit.process.data
    log_means = data.values[:, 0] - data.noise.blocks[:, 0, 0] / 2  # See `Logarithm.observations`.
    return float(densities.sum() - (log_means.sum() if fit.transform else 0.0))


def fit_best(settings: Settings, sample: PointMeans, start: Fit | None) -> Fit:
    """Settle each "auto" in turn, keeping the best choices so far."""
    choices = _choices(settings, sample)
    settings = replace(settings, **{name: options[0] for name, options in choices.items()})
    best = fit_sample(settings, sample, start)
    if not choices or len(sample.X) < 4:
        return best
    best_score = log_score(best)
    for name, options in choices.items():
        for option in options[1:]:
            candidate = replace(settings, **{name: option})
            try:
                fit = fit_sample(candidate, sample, best if name == "trend" else start)
            except InputError:  # The design cannot determine this trend.
                continue
            if (new_score := log_score(fit)) > best_score + MARGIN:
                settings, best, best_score = candidate, fit, new_score
    return best


def _choices(settings: Settings, sample: PointMeans) -> dict[str, list[Any]]:
    (n, d), slopes = sample.X.shape, sample.means.shape[1] > 1
    choices: dict[str, list[Any]] = {}
    if settings.transform == "auto":
        choices["transform"] = [None, "log"] if sample.means[:, 0].min() > 0 else [None]
    if settings.kernel == "auto":
        choices["kernel"] = [name for name in CANDIDATE_KERNELS if KERNELS[name].smooth or not slopes]
    if settings.trend == "auto":
        choices["trend"] = [0, *(degree for degree in (1, 2) if 2 * count_terms(degree, d) <= n)]
    return choices
