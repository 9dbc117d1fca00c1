"""A scale on which huge values far from the optimum do not drown the differences near it."""

import numpy as np
from numpy.typing import ArrayLike

from simopt.problem.variables import Array


class Link:
    """z = log(1 + (y - y₀) / c), standardised, with y₀ the least value.

    As `bend` goes from 0 to 1, c falls by equal ratios from ten times the range of the values, where the map
    is all but linear, to a tenth of the height of their lower quartile, though never below `floor`.
    """

    def __init__(self, values: Array, floor: float = 0.0, origin: float = np.inf) -> None:
        self.values, self.origin = values, min(float(values.min()), origin)
        heights = np.sort(values[values > self.origin]) - self.origin
        if not len(heights):
            heights = np.array([floor or abs(self.origin) or 1.0])
        self._gentlest = 10 * max(heights[-1], floor)
        self._sharpest = max(0.1 * heights[len(heights) // 4], floor, 1e-30 * heights[-1])
        self._least_spread = floor / 10
        self.set_bend(0.0)

    def set_bend(self, bend: float) -> None:
        self._knee = self._gentlest * (self._sharpest / self._gentlest) ** bend
        bent = np.log1p((self.values - self.origin) / self._knee)
        self._center = bent.sum() / len(bent)
        spread = np.sqrt(np.square(bent - self._center).sum() / len(bent))
        self._spread = max(spread, self._least_spread / self._knee) or 1.0

    def __call__(self, y: ArrayLike) -> Array:
        return (np.log1p((np.asarray(y) - self.origin) / self._knee) - self._center) / self._spread

    def slope(self, y: Array) -> Array:
        return 1 / (self._spread * (y - self.origin + self._knee))

    def inverse(self, z: Array) -> Array:
        return self.origin + self._knee * np.expm1(np.clip(self._center + self._spread * z, -0.7, 100))
