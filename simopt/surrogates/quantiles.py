"""A quantile as the mean of one number per replication, so that it can be kriged from a few at each point.

    quantile = λ₁ + K λ₂

λ₁ and λ₂ are the first two L-moments: the mean, and half the mean difference between two replications. Both
are unbiased from two replications on. K depends on the level and on the shape of the noise, which is taken
to be Pearson's type III with the L-skewness that the points show together (Hosking and Wallis 1997).
"""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy.special import betainc, gammaincinv, gammaln

from simopt.problem.variables import Array


def as_means(samples: Sequence[Array], level: float, relevant: Iterable[int]) -> list[Array]:
    """For each sample, a number per replication whose mean estimates the quantile at `level`.

    The shape is taken from the `relevant` samples. Choosing those by their own values would bias it.
    """
    scales = [scale_pseudovalues(each) for each in samples]
    usual = np.median([each.mean() for each in scales if len(each) > 1] or [0.0])
    scales = [each if len(each) > 1 else each + usual for each in scales]
    factor = _factor(l_skewness([samples[i] for i in relevant]), level)
    return [y + factor * scale for y, scale in zip(samples, scales, strict=True)]


def scale_pseudovalues(values: Array) -> Array:
    """Numbers whose mean is λ₂, and whose scatter shows its error; 0 for a lone replication."""
    order, n = np.argsort(values), len(values)
    ranked, distances = values[order] - values.min(), np.empty(n)
    distances[order] = (2 * np.arange(1, n + 1) - n) * ranked + ranked.sum() - 2 * np.cumsum(ranked)
    distances /= max(n - 1, 1)
    return distances - distances.mean() / 2


def l_skewness(samples: Sequence[Array]) -> float:
    """λ₃ / λ₂, each summed over the samples of three or more in proportion to their sizes."""
    second = third = 0.0
    for values in (each for each in samples if len(each) > 2):
        ranked, n = np.sort(values) - values.min(), len(values)
        below = np.arange(n) / (n - 1)
        second += ranked @ (2 * below - 1)
        third += ranked @ (6 * below * (np.arange(n) - 1) / (n - 2) - 6 * below + 1)
    return third / second if second > 0 else 0.0


def _factor(skewness: float, level: float) -> float:
    """K for this L-skewness."""
    if skewness < 0:
        return -_factor(-skewness, 1 - level)
    return float(np.interp(skewness, *_gamma_factors(level)))


@cache
def _gamma_factors(level: float) -> tuple[Array, Array]:
    """The L-skewness and K of gamma distributions, from almost normal to very skewed."""
    shapes = np.geomspace(1e5, 0.1, 200)
    scales = np.exp(gammaln(shapes + 0.5) - gammaln(shapes)) / np.sqrt(np.pi)
    return 6 * betainc(shapes, 2 * shapes, 1 / 3) - 3, (gammaincinv(shapes, level) - shapes) / scales
