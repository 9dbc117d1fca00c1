"""What leave-one-out cross-validation says of a model: its scale, and how far to trust its bands."""

import numpy as np
from scipy.special import chdtri

from simopt.kriging import Kriging
from simopt.kriging.cross_validation import log_score, residuals
from simopt.kriging.model import fit_of

_LEAST_EVIDENCE = 2.0


def calibration(kriging: Kriging) -> float:
    """√(max(Σ z² / n, 1) min(n / χ², 3)): an upper limit for how much too small the standard errors are.

    z are the n standardised misses, and χ² the 5% point for n degrees of freedom less the model's parameters.
    """
    misses, variances = residuals(fit_of(kriging))
    n = len(misses)
    degrees = max(n - 2 - np.isfinite(kriging.length_scale_).sum(), 0.7 * n)
    mean_square, upper_limit = float(np.mean(misses**2 / variances)), n / float(chdtri(degrees, 0.95))
    return (max(mean_square, 1.0) * min(upper_limit, 3.0)) ** 0.5


def logarithm_is_better(plain: Kriging, logged: Kriging) -> bool:
    """By the sum of two log ratios: of the left-out means' densities, and of their squared errors.

    Densities alone favour the logarithm wherever outputs are near 0, even if it misses badly elsewhere.
    """
    return len(plain.y_) > 3 and _evidence(logged) > _evidence(plain) + _LEAST_EVIDENCE


def _evidence(kriging: Kriging) -> float:
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        squared_error = np.average((kriging.leave_one_out()[0] - kriging.y_) ** 2, weights=kriging.counts_)
        return log_score(fit_of(kriging)) - len(kriging.y_) / 2 * float(np.log(squared_error))
