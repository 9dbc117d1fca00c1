"""Leave-one-out cross-validation of a fit: its residuals, and the one score by which fits are compared."""

import numpy as np

from simopt.kriging.arrays import Array
from simopt.kriging.fitting import Fit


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
