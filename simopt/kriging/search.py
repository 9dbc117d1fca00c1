"""The search for the most likely parameters: where it starts, what it avoids, and when it keeps a nugget.

Inputs span 1 and outputs have variance 1 here, so every constant is free of the user's units.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simopt.errors import InputError
from simopt.kriging import newton
from simopt.kriging.arrays import Array
from simopt.kriging.likelihood import (
    LEAST_VARIANCE,
    LENGTHS,
    NUGGET,
    NUGGETS,
    OFF,
    VARIANCE,
    Likelihood,
    Point,
)

NUGGET_EVIDENCE = 3.0
"""The gain in log likelihood that a nugget must bring; about 1 in 140 by chance."""
LEAST_NUGGET = math.log(1e-12)
PILOT_POINTS = 150


@dataclass(frozen=True)
class Search:
    likelihood: Likelihood
    given: Array
    """θ, with NaN for what is to be estimated."""
    replicated: tuple[float, float] = (0.0, 0.0)
    """Degrees of freedom and sum of squares of replications whose variance is the nugget."""
    shrinkage: float = 0.0
    """The precision of a prior that holds log length scales near 0."""

    def run(self, start: Array | None = None) -> Array:
        return self.best(start).theta

    def best(self, start: Array | None = None) -> Point:
        if start is None and len(self.likelihood.data.X) > 2 * PILOT_POINTS:
            start = self._pilot().run()
        point = self._descend(self._cold_start() if start is None else self._warm_start(start))
        return self._settle_nugget(point) if self._nugget_optional else point

    @cached_property
    def _free(self) -> np.ndarray:
        return np.isnan(self.given)

    @cached_property
    def _nugget_optional(self) -> bool:
        return bool(self._free[NUGGETS].any()) and not self.replicated[0]

    @cached_property
    def _rescalable(self) -> bool:
        fixed_nugget = (self.given[NUGGETS] > OFF).any()
        return bool(self._free[VARIANCE]) and not fixed_nugget and not self.replicated[0]

    @cached_property
    def _spacing(self) -> float:
        n, d = self.likelihood.data.X.shape
        return math.log(0.5) - math.log(n) / d

    @cached_property
    def _tolerance(self) -> float:
        return 0.005 + 2e-4 * len(self.likelihood.F)

    def _vector(self, length: float, variance: float, nugget: float) -> Array:
        return np.array([length] * (len(self.given) - 3) + [variance, nugget, nugget])

    def _fill(self, theta: Array) -> Array:
        return np.where(self._free, theta, self.given)

    def _evaluate(self, theta: Array) -> Point:
        """The loss with its penalties."""
        point = self.likelihood.at(theta, self._rescalable)
        if (differentiate := point.differentiate) is None:
            return point
        penalty, slope, bend = self._penalty(point.theta)

        def derivatives() -> tuple[Array, Array]:
            gradient, curvature = differentiate()
            curvature.ravel()[:: len(bend) + 1] += bend
            return gradient + slope, curvature

        return Point(point.theta, point.loss + penalty, derivatives)

    def _penalty(self, theta: Array) -> tuple[float, Array, Array]:
        """Zero for plausible length scales, and quadratic in the logarithm beyond them."""
        lengths = theta[LENGTHS]
        short, long = np.minimum(lengths - self._spacing, 0.0), np.maximum(lengths - LONG, 0.0)
        slope, bend = np.zeros(len(theta)), np.zeros(len(theta))
        slope[LENGTHS] = SHORT_W * short + LONG_W * long + self.shrinkage * lengths
        bend[LENGTHS] = SHORT_W * (short < 0) + LONG_W * (long > 0) + self.shrinkage
        penalty = (
            SHORT_W * (short @ short) + LONG_W * (long @ long) + self.shrinkage * (lengths @ lengths)
        ) / 2
        degrees, squares = self.replicated
        if degrees:
            bend[NUGGET] = squares * math.exp(-theta[NUGGET]) / 2
            slope[NUGGET] = degrees / 2 - bend[NUGGET]
            penalty += degrees * theta[NUGGET] / 2 + bend[NUGGET]
        return penalty, slope, bend

    def _cold_start(self) -> Point:
        d = len(self.given) - 3
        degrees, squares = self.replicated
        nugget = math.log(squares / degrees) if degrees else math.log(START_G)
        return self._feasible(self._fill(self._vector(math.log(START_L * math.sqrt(d)), 0.0, nugget)))

    def _warm_start(self, start: Array) -> Point:
        theta = np.clip(start, *self._limits)
        theta[NUGGETS][(start[NUGGETS] <= OFF) & self._nugget_optional] = OFF
        return self._feasible(self._fill(theta))

    def _feasible(self, theta: Array) -> Point:
        for _ in range(12):
            if math.isfinite((point := self._evaluate(theta)).loss):
                return point
            theta = self._fill(theta + self._vector(-1.0, 0.0, 0.0))
        raise InputError("The covariance matrix is singular with the given parameters. Give a small nugget.")

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        low = self._vector(math.log(1e-4), math.log(LEAST_VARIANCE), LEAST_NUGGET)
        high = self._vector(math.log(1e4), math.log(1e16), math.log(1e6))
        return self._fill(low), self._fill(high)

    def _descend(self, point: Point) -> Point:
        low, high = (np.where(point.theta <= OFF, OFF, limit) for limit in self._limits)
        reach = self._vector(REACH_L, REACH_V, REACH_N)
        return newton.minimize(self._evaluate, point, low, high, reach, self._tolerance)

    def _without_nugget(self, theta: Array) -> Array:
        theta = theta.copy()
        theta[NUGGETS] = OFF
        return self._fill(theta)

    def _settle_nugget(self, point: Point) -> Point:
        """The better of a smoothing and an interpolating fit, where smoothing must win clearly."""
        if (point.theta[NUGGETS][self._free[NUGGETS]] <= OFF).all():
            exact = point
            theta = point.theta.copy()
            theta[NUGGETS] = math.log(START_G)
            noisy = self._descend(self._feasible(self._fill(theta)))
        else:
            noisy = point
            exact = self._descend(self._feasible(self._without_nugget(point.theta)))
        return noisy if noisy.loss < exact.loss - NUGGET_EVIDENCE else exact

    def _pilot(self) -> "Search":
        """The same search on a third of the points, which costs little and ends near the answer."""
        whole = self.likelihood
        n, q = whole.data.values.shape
        chosen = np.sort(np.random.default_rng(0).permutation(n)[: max(n // 3, PILOT_POINTS)])
        F = whole.F.reshape(n, q, -1)[chosen].reshape(len(chosen) * q, -1)
        part = replace(whole, data=whole.data.take(chosen), F=F, shares=whole.shares[chosen])
        return replace(self, likelihood=part)


SHORT_W, LONG_W, LONG = 2.0, 0.2, math.log(10)
START_G, START_L = 1e-3, 0.4
REACH_L, REACH_V, REACH_N = 1.0, 5.0, 4.0
