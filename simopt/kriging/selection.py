"""The choice of transform, kernel and trend by leave-one-out cross-validation."""

from dataclasses import replace
from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.kriging.fitting import Fit, fit_sample
from simopt.kriging.kernels import KERNELS
from simopt.kriging.sample import Sample
from simopt.kriging.settings import Settings
from simopt.kriging.trend import count_terms

CANDIDATE_KERNELS = ("matern52", "matern92", "gaussian", "matern32", "exponential", "product-matern52")
MARGIN = 1.0
"""The gain in score for which a later candidate replaces an earlier, more usual one."""


def fit_best(settings: Settings, sample: Sample, start: Fit | None) -> Fit:
    """Settle each "auto" in turn, keeping the best choices so far."""
    choices = _choices(settings, sample)
    settings = replace(settings, **{name: options[0] for name, options in choices.items()})
    best = fit_sample(settings, sample, start)
    if not choices or len(sample.X) < 4:
        return best
    best_score = score(best, sample)
    for name, options in choices.items():
        for option in options[1:]:
            candidate = replace(settings, **{name: option})
            try:
                fit = fit_sample(candidate, sample, best if name == "trend" else start)
            except InputError:  # The design cannot determine this trend.
                continue
            if (new_score := score(fit, sample)) > best_score + MARGIN:
                settings, best, best_score = candidate, fit, new_score
    return best


def _choices(settings: Settings, sample: Sample) -> dict[str, list[Any]]:
    (n, d), slopes = sample.X.shape, sample.means.shape[1] > 1
    choices: dict[str, list[Any]] = {}
    if settings.transform == "auto":
        choices["transform"] = [None, "log"] if sample.means[:, 0].min() > 0 else [None]
    if settings.kernel == "auto":
        choices["kernel"] = [name for name in CANDIDATE_KERNELS if KERNELS[name].smooth or not slopes]
    if settings.trend == "auto":
        choices["trend"] = [0, *(degree for degree in (1, 2) if 2 * count_terms(degree, d) <= n)]
    return choices


def score(fit: Fit, sample: Sample) -> float:
    """Σ log p(ȳ_i | the other points), as a density on the original scale so that transforms compare.

    The density is Student's t with 4 degrees of freedom, so that one wild point cannot decide alone.
    """
    data = fit.surface.data
    mean, variance = fit.surface.leave_one_out()
    variance = variance + data.noise[:, 0, 0] + 1e-16 * fit.surface.process.variance
    densities = -np.log(variance) / 2 - 2.5 * np.log1p((data.values[:, 0] - mean) ** 2 / (4 * variance))
    jacobian = np.log(sample.means[:, 0]).sum() if fit.transform else 0.0
    return float(densities.sum() - jacobian)
