"""Confidence intervals for a mean."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from simopt.containers import refuse_masked
from simopt.errors import InputError


def t_interval(values: ArrayLike, level: float = 0.95) -> tuple[float, float]:
    """Student's interval, mean ± t s / √n, which is exact for normal data."""
    sample = _checked(values, level)
    half_width = _quantile(len(sample), level) * sample.std(ddof=1) / math.sqrt(len(sample))
    return float(sample.mean() - half_width), float(sample.mean() + half_width)


def mean_interval(values: ArrayLike, level: float = 0.95) -> tuple[float, float]:
    """The t interval, stretched on the side of the longer tail.

    Costs and waits are skewed, and the plain t interval then misses too often on that side. The stretched
    end is mean - G(∓t) s / √n, with G(r) = ((1 + 6a(r - a))^(1/3) - 1) / 2a and a = skewness / 6√n
    (Willink 2005, Metrologia 42, 329-343; the transformation is Hall's).
    """
    sample = _checked(values, level)
    low, high = t_interval(sample, level)
    n, mean, spread = len(sample), sample.mean(), sample.std(ddof=1)
    if n < 3 or spread == 0:
        return low, high
    a = n / ((n - 1) * (n - 2)) * np.sum(((sample - mean) / spread) ** 3) / (6 * math.sqrt(n))
    if abs(a) < 1e-8:
        return low, high
    t = _quantile(n, level)
    ends = mean - (np.cbrt(1 + 6 * a * (np.array([t, -t]) - a)) - 1) / (2 * a) * spread / math.sqrt(n)
    return min(low, float(ends[0])), max(high, float(ends[1]))


def _quantile(count: int, level: float) -> float:
    return float(stdtrit(count - 1, (1 + level) / 2))


def _checked(values: ArrayLike, level: float) -> np.ndarray:
    refuse_masked(values, "values")
    sample = np.asarray(values, dtype=float).ravel()
    if len(sample) < 2 or not np.isfinite(sample).all():
        raise InputError("An interval needs at least two values, all finite. Run more replications.")
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, like 0.95, not {level!r}.")
    return sample
