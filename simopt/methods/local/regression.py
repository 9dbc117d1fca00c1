"""Slopes from wide moves of all variables at once, for where common seeds help little or runs are few.

The model is a sum of one spline for each variable, fitted to recent batches. Each variable is moved so far
that its curvature just shows above the noise.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from simopt.methods.local import settings
from simopt.methods.local.box import Box
from simopt.methods.local.moves import center_near, joint_moves
from simopt.methods.local.responses import Response
from simopt.methods.local.slopes import Slopes
from simopt.methods.local.trials import Batch, Trials
from simopt.problem.variables import Array
from simopt.surrogates.relevance import Labels, RelevanceRegression


class _Round(NamedTuple):
    positions: Array
    """NaN where a variable was inactive."""
    changes: Array
    groups: Labels


class Regression:
    averaging: float = settings.REGRESSION_AVERAGING
    momentum = 0.0
    at_origin = False

    def __init__(
        self, trials: Trials, responses: list[Response], box: Box, widths: Array, rng: np.random.Generator
    ) -> None:
        self.trials, self.responses, self.box, self.rng = trials, responses, box, rng
        self.widths, self._gain, self._last = widths.copy(), settings.FIRST_GAIN, np.zeros(box.size)
        self._rounds: deque[_Round] = deque(maxlen=settings.REMEMBERED_ROUNDS)
        self._basis = _Basis(box, 4 if trials.room > settings.CALLS_FOR_SPLINES * box.size else 2)
        self._models = [RelevanceRegression(self._basis.kinds.max() + 1, box.size) for _ in responses]
        for model in self._models:
            # The search moves to where the fitted slopes vanish, so the evidence understates their size.
            model.floors[0] = settings.LEAST_SLOPE_VARIANCE
        self._count = 1.0

    def design(self, position: Array, least: int, progress: float) -> Batch:
        box, batch = self.box, Batch()
        planned = self.trials.room / max(1 - progress, 0.05) / settings.REGRESSION_ROUNDS
        size = max(planned, settings.SMALLEST_ROUND, least)
        self.widths = np.maximum(self.widths, settings.LEAST_WIDTH_IN_GAPS * box.gaps(position).clip(0, 0.5))
        pairs = settings.LIMITED_PAIRS if self.responses[1:] else settings.PAIRS
        groups = max(round(size / (2 * pairs + 1)), 1)
        pairs = max(round((size / groups - 1) / 2), 1)
        points = joint_moves(box, position, self.widths, groups * pairs, self.rng).points
        for first in range(0, len(points), 2 * pairs):
            if (center := center_near(box, position, self.rng)).allowed[0]:
                batch.add(center.points + points[first : first + 2 * pairs], self.trials.stream())
        return batch

    def observe(self, batch: Batch, changes: Array, position: Array, progress: float) -> Slopes | None:
        box, worked = self.box, ~np.isnan(changes[:, 0])
        values, groups = (
            box.space.numbers_of(batch.points)[worked][:, box.columns],
            np.array(batch.references)[worked],
        )
        if len(groups) - len(set(groups)) < 2:
            return None
        positions = np.where(box.active(values), box.positions(values), np.nan)
        changes = _without_outliers(changes[worked], progress)
        self._rounds.append(_Round(positions, changes, np.unique(groups, return_inverse=True)[1]))
        self._fit(position)
        # At first a slope is taken over a wide span, which sees past flat stretches and small dips.
        span = max(settings.FIRST_SPAN * (1 - progress) ** 2, settings.LAST_SPAN)
        up = np.minimum(span, (1 - position) / self.widths).clip(1e-3)
        down = np.minimum(span, position / self.widths).clip(1e-3)
        up, down = np.minimum(up, down + settings.LAST_SPAN), np.minimum(down, up + settings.LAST_SPAN)
        slopes = (self._effects(up) - self._effects(-down)) / (up + down) / self.widths
        return Slopes(slopes, slopes)

    def _fit(self, position: Array) -> None:
        """Old rounds count for less, and so do points far from where the search now is."""
        terms, changes, weights = [], [], []
        for age, each in zip(range(len(self._rounds) - 1, -1, -1), self._rounds, strict=True):
            t = np.nan_to_num((each.positions - position) / self.widths)
            beyond = np.sum((np.abs(t) - settings.TRUSTED_WIDTHS).clip(0) ** 4, axis=1)
            weight = settings.ROUND_MEMORY**age / (1 + settings.MISFIT * beyond / self.box.size)
            # Each group has a level of its own, which removes whatever its seed adds to all its points.
            members = (each.groups == np.arange(each.groups.max() + 1)[:, None]) * weight
            members /= members.sum(axis=1, keepdims=True)
            both = np.hstack([self._basis(t), each.changes])
            both = (both - (members @ both)[each.groups]) * np.sqrt(weight)[:, None]
            terms.append(both[:, : -len(self.responses)])
            changes.append(both[:, -len(self.responses) :])
            weights.append(weight.sum() * (1 - len(members) / len(weight)))
        x, y = np.vstack(terms), np.vstack(changes)
        gram, self._count = x.T @ x, max(sum(weights), 1.0)
        for model, column in zip(self._models, y.T, strict=True):
            model.fit(gram, column @ x, column @ column, self._count, self._basis.kinds, self._basis.owners)

    def _effects(self, t: Array) -> Array:
        """For each response, what each variable adds at so many widths from the position."""
        return np.array([self._basis.effects(t, model.mean) for model in self._models])

    def scales(self, slopes: Slopes, weights: Array, position: Array, progress: float) -> tuple[Array, Array]:
        ones = np.ones(self.box.size)
        bends = weights @ (self._effects(ones) + self._effects(-ones) - 2 * self._effects(0 * ones))
        noise = math.sqrt(weights**2 @ [model.noise for model in self._models])
        if self.responses[0].noisy:
            # The rest is misfit, which wider moves would only increase.
            noise = min(
                noise, settings.NOISE_CAP * np.linalg.norm(weights * [r.spread for r in self.responses])
            )
        wanted = noise * min(
            settings.BEND_IN_ERRORS / math.sqrt(self._count), settings.MOST_BEND / math.sqrt(self.box.size)
        )
        slope = np.abs(weights @ slopes.latest) * self.widths
        widths, least = self.widths, max(settings.LEAST_BEND * wanted, 1e-3 * slope.max(), 1e-12)
        # A variable that is still on its way keeps its width.
        factors = (np.maximum(wanted, settings.TRAVEL * slope) / bends.clip(least)) ** settings.WIDTH_RATE
        self.widths = (widths * factors.clip(*settings.WIDTH_CHANGE)).clip(1e-7, settings.WIDEST)
        return np.maximum(bends, least) / widths**2 / self._gain, widths * self._gain**0.5

    def adapt(self, step: Array) -> None:
        """The model knows no interactions. Where they make it overshoot, steps alternate."""
        direction = step / self.widths
        if lengths := np.linalg.norm(direction) * np.linalg.norm(self._last):
            agreement = direction @ self._last / lengths
            self._gain = min(self._gain * math.exp(settings.GAIN_RATE * agreement), 1.0)
        self._last = direction

    def shrink(self) -> None:
        self.widths *= settings.AFTER_FAILURE


def _without_outliers(changes: Array, progress: float) -> Array:
    """Wide moves may run into walls and penalties. Late in the search, only absurd values are cut."""
    middle = np.median(changes, axis=0)
    usual = np.quantile(np.abs(changes - middle), 0.8, axis=0)
    most = np.where(usual > 0, usual * np.interp(progress, [0.3, 0.6], settings.OUTLIER), np.inf)
    return changes.clip(middle - most, middle + most)


class _Basis:
    """For each variable a slope, a bend, a skew and a sharpness, all of which grow at most linearly.

    Further terms are shared: one bend for all variables, and slopes and bends among neighbours in a vector.
    """

    def __init__(self, box: Box, shapes: int) -> None:
        d, self._shapes = box.size, shapes
        smooth = [np.zeros((d, 0))]
        for columns in box.vectors:
            if len(columns) >= 4 * settings.NEIGHBORHOOD:
                places = np.arange(len(columns))
                bumps = np.zeros((d, len(knots := places[:: settings.NEIGHBORHOOD])))
                bumps[columns] = np.exp(-((np.subtract.outer(places, knots) / settings.NEIGHBORHOOD) ** 2))
                smooth.append(bumps)
        self._shared = np.hstack([np.ones((d, 1)), *smooth])
        extra = self._shared.shape[1] - 1
        self.kinds = np.repeat(np.arange(shapes + 4), [d] * shapes + [1, extra, 1, extra])
        self.owners = np.r_[np.tile(np.arange(d), shapes), np.full(2 * extra + 2, -1)]

    def _own(self, t: Array) -> list[Array]:
        left, middle, right = (np.hypot(t - knot, settings.KNOT_WIDTH) for knot in settings.KNOTS)
        return [t, left + middle + right, right - left + 1.1 * t, 2.3 * middle - left - right][: self._shapes]

    def __call__(self, t: Array) -> Array:
        own = self._own(t)
        return np.hstack([*own, own[0] @ self._shared, own[1] @ self._shared])

    def effects(self, t: Array, coefficients: Array) -> Array:
        own, shared = np.split(coefficients, [self._shapes * len(t)])
        own = own.reshape(self._shapes, -1).copy()
        own[:2] += shared.reshape(2, -1) @ self._shared.T
        return np.sum(own * self._own(t), axis=0)
