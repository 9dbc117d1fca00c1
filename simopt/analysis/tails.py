"""The skewness for which a bound on a mean must allow, from the shape of the noise in a whole run.

A sample that has missed a long tail has too low a mean, and also looks less skewed than its law is. Its
L-skewness (Hosking 1990, Journal of the Royal Statistical Society B 52(1), 105-124) suffers far less, and can
be pooled over plans with a few replications each. The tail is taken to be that of the lognormal law with the
same L-skewness, which is cautious for lighter tails such as those of queues.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simopt.problem.variables import Array

_STANDARD_ERROR = 0.5
"""Of the L-skewness of n values, times √n."""
_GREATEST = 0.7
_OWN_HALF_WEIGHT = 10
"""A sample of this size makes its own L-skewness count by half, whatever the other plans show."""


class Tail(NamedTuple):
    """The L-skewness of the noise, and the number of values that it is worth."""

    l_skewness: float = 0.0
    weight: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Tail":
        """Of one plan's values, without those that are tied at the least, such as days with no loss."""
        values = np.sort(_above_floor(values))
        if (n := len(values)) < 3 or values[0] == values[-1]:
            return cls()
        scaled, ranks = (values - values[0]) / (values[-1] - values[0]), np.arange(n)
        first, second = ranks / (n - 1), ranks * (ranks - 1) / ((n - 1) * (n - 2))
        ratio = (6 * second - 6 * first + 1) @ scaled / ((2 * first - 1) @ scaled)
        return cls(float(ratio) * (n + 1.5) / n, n - 2)  # The ratio is biased towards 0 by about so much.

    @classmethod
    def pooled(cls, tails: Iterable["Tail"], seeds: float = math.inf) -> "Tail":
        """Plans that shared their seeds are worth no more than there were `seeds`."""
        ratios, weights = np.reshape(list(tails), (-1, 2)).T
        total = float(weights.sum())
        return cls(float(ratios @ weights) / total, min(total, seeds)) if total else cls()


def feared_skewness(values: Array, elsewhere: Tail) -> float:
    """For an upper bound on the mean of `values`, given the upper tail at other plans."""
    own = Tail.of(values)
    if not (both := Tail.pooled([own, elsewhere])).weight:
        return 0.0
    ratio = max(
        both.l_skewness + _STANDARD_ERROR / math.sqrt(both.weight),
        own.l_skewness * own.weight / (own.weight + _OWN_HALF_WEIGHT),
    )
    ratio = min(max(ratio, 0), _GREATEST)
    sigma = 2.05 * ratio + 0.55 * ratio**3  # Of the lognormal law with that L-skewness.
    # Less than that law's own skewness, since its rarest values do not reach a sample of a few hundred.
    skewness = 3 * sigma + 1.5 * sigma**3
    if (share := len(_above_floor(values)) / max(len(values), 1)) in (0, 1):
        return skewness
    # The second and third moments about the floor, if the values above it have a mean of 1.
    variance = math.expm1(sigma**2)
    second, third = 1 + variance, 1 + 3 * variance + skewness * variance**1.5
    return (third - 3 * share * second + 2 * share**2) / (second - share) ** 1.5 / math.sqrt(share)


def _above_floor(values: Array) -> Array:
    above = values[values > values.min(initial=math.inf)]
    return above if len(values) - len(above) > max(1, len(values) / 10) else values
