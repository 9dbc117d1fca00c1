"""A scale on which huge values far from the optimum do not hide the differences near it."""

import numpy as np
from numpy.typing import ArrayLike

from simopt import tuning
from simopt.problem.variables import Array


class OutputWarp:
    """z = log(1 + (y - y₀) / c), standardised, with y₀ the least value.

    As the strength goes from 0 to 1, c falls by equal ratios from far above the range of the values, where
    the map is almost linear, to below the height of their lower quartile, though never below `floor`.
    """

    def __init__(self, values: Array, floor: float = 0.0, origin: float = np.inf) -> None:
        self.values, self.origin = values, min(float(values.min()), origin)
        heights = np.sort(values[values > self.origin]) - self.origin
        if not len(heights):
            heights = np.array([floor or abs(self.origin) or 1.0])
        self._gentlest = tuning.WARP_SPAN * max(heights[-1], floor)
        self._sharpest = max(heights[len(heights) // 4] / tuning.WARP_SPAN, floor, 1e-30 * heights[-1])
        self._least_spread = floor / tuning.WARP_SPAN
        self.set_strength(0.0)

    def set_strength(self, strength: float) -> None:
        self._knee = self._gentlest * (self._sharpest / self._gentlest) ** strength
        logs = np.log1p((self.values - self.origin) / self._knee)
        self._center = logs.sum() / len(logs)
        spread = np.sqrt(np.square(logs - self._center).sum() / len(logs))
        self._spread = max(spread, self._least_spread / self._knee) or 1.0

    def __call__(self, y: ArrayLike) -> Array:
        return (np.log1p((np.asarray(y) - self.origin) / self._knee) - self._center) / self._spread

    def slope(self, y: Array) -> Array:
        """dz / dy. Below y₀ it stays as at y₀."""
        return 1 / (self._spread * (np.maximum(y - self.origin, 0) + self._knee))

    def inverse(self, z: Array) -> Array:
        return self.origin + self._knee * np.expm1(np.clip(self._center + self._spread * z, -0.7, 100))


class LinearScale:
    """In the place of a warp: z = (y - median) / typical distance from it, whatever the extremes are."""

    def __init__(self, values: Array) -> None:
        self._center = float(np.median(values))
        self._spread = float(
            np.median(np.abs(values - self._center)) or np.ptp(values) or abs(self._center) or 1
        )

    def __call__(self, y: ArrayLike) -> Array:
        return (np.asarray(y) - self._center) / self._spread

    def slope(self, y: Array) -> Array:
        return np.full(np.shape(y), 1 / self._spread)

    def inverse(self, z: Array) -> Array:
        return self._center + self._spread * z
