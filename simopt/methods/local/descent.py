"""Stochastic approximation over the numeric variables, with the limits kept by sequential quadratic steps."""

import numpy as np

from simopt.methods.local import settings
from simopt.methods.local.box import Box
from simopt.methods.local.responses import Response
from simopt.methods.local.slopes import Estimator, Slopes
from simopt.methods.local.step import Subproblem, best_step
from simopt.methods.local.trials import Batch, Trials
from simopt.problem.space import Point
from simopt.problem.variables import Array


class Descent:
    """The responses hold their levels at `position`. The best guess is `average`."""

    def __init__(
        self, trials: Trials, responses: list[Response], box: Box, position: Array, estimator: Estimator
    ) -> None:
        self.trials, self.responses, self.box, self.estimator = trials, responses, box, estimator
        self.position, self.average, self.late_average = position, position, position
        self.multipliers, self._binding = np.zeros((2, len(responses) - 1))
        self.slopes, self.mean_slopes = np.zeros((2, len(responses), box.size))
        """Recent ones, and those that go with `average`."""
        self.curvatures = np.ones(box.size)
        self._working, self.began, self._used = position, trials.history.spent, 0
        self._retreated, self.dead_ends = False, 0
        """The count is of steps into a region where the simulator fails."""
        self.last_working: Point | None = None
        self._path, self._velocity = _Path(), 0 * position
        self.move(0 * position)

    @property
    def prices(self) -> Array:
        """For each limit, the multiplier that it would have if it alone held the objective back."""
        return np.linalg.norm(self.slopes[0]) / np.linalg.norm(self.slopes[1:], axis=1).clip(1e-100)

    def update(self, batch: Batch, origin: Array, margins: Array, progress: float) -> None:
        """Take a step on the results of a batch that was designed at `origin`."""
        results = self.trials.results(batch, self.responses)
        levels = results[[i for i in batch.firsts if i not in batch.weights] or batch.firsts]
        if not len(levels := levels[~np.isnan(levels[:, 0])]):
            self.dead_ends += bool(len(results) and np.isnan(results[:, 0]).mean() > 0.5)
            self.estimator.shrink()
            self.move(self._working - self.position)
            return
        if self._overshot(levels):
            self.estimator.shrink()
            self.move((self._working - self.position) * settings.STEP_BACK)
            return
        self._working, self.last_working = origin, batch.points[np.nanargmin(results[:, 0])]
        for response, column in zip(self.responses, levels.T, strict=True):
            response.record(column, origin)
        changes = self.trials.changes(batch, self.responses, results)
        if (slopes := self.estimator.observe(batch, changes, self.position, progress)) is not None:
            self.slopes = slopes.pooled
            self.move(self._step(slopes, margins, progress, origin))
        # Counted in calls and not in progress, which jumps when a time limit changes the budget.
        used = max(self.trials.history.spent - self.began, 1)
        earlier, self._used = self._used / used, used
        for response in self.responses:
            response.fade(earlier**settings.LEVEL_FADING)
        kept = earlier ** (self.estimator.averaging + 1)
        latest = self.mean_slopes if slopes is None else slopes.latest
        self.average = self.position + kept * (self.average - self.position)
        self.mean_slopes = latest + kept * (self.mean_slopes - latest)
        self.late_average = self.position + earlier**settings.LATE_AVERAGING * (
            self.late_average - self.position
        )

    def _overshot(self, results: Array) -> bool:
        """Whether the last step broke a limit by far more than the room it had, as when a queue overflows."""
        allowed = [settings.OVERSHOOT * (abs(each.level) + each.spread) for each in self.responses[1:]]
        self._retreated = (
            not self._retreated
            and bool((np.median(results[:, 1:], axis=0) > allowed).any())
            and self._used > 0
        )
        return self._retreated

    def move(self, step: Array) -> None:
        self.position = (self.position + step).clip(0, 1)
        for response, slope in zip(self.responses, self.slopes, strict=True):
            response.locate(self.position, slope)

    def _step(self, slopes: Slopes, margins: Array, progress: float, origin: Array) -> Array:
        """Along a limit the latest slopes move the search, and across it the level does.

        The pooled slopes say which direction is which.
        """
        normals = slopes.pooled[1:]
        levels = np.array([each.level for each in self.responses[1:]]) + margins
        prices = self.prices
        if (new := (levels > 0) & (self._binding == 0) & normals.any(axis=1)).any():
            self.multipliers[new] = prices[new] / new.sum()
        self.curvatures, reach = self.estimator.scales(
            slopes, np.r_[1, self.multipliers], self.position, progress
        )
        # With this the multiplier of a step may be negative, so that noise does not push it up on average.
        allowance = self.multipliers
        slope = slopes.latest[0] + self.multipliers @ (slopes.latest[1:] - normals) - allowance @ normals
        if self.estimator.at_origin:
            # With many workers, other steps were taken while this batch ran. It must not repeat them.
            slope = slope + settings.DELAY_CORRECTION * self.curvatures * (self.position - origin)
        problem = Subproblem(slope, self.curvatures, reach, normals, settings.LEVEL_GAIN * levels)
        step, found = best_step(self.box, self.position, problem, settings.STEP_TO_BOUND)
        self.estimator.adapt(step)
        where = origin if self.estimator.at_origin else self.position
        stride = self._path.stride(where, slopes.latest[0], slope, self.curvatures)
        # Momentum carries the search along a valley, and its mean before and after the step damps the swings.
        # Late in the search it would mostly carry noise.
        momentum = self.estimator.momentum * (1 - progress**2)
        before, self._velocity = self._velocity, momentum * (self._velocity + step)
        stride = (stride + (before + self._velocity) / 2) * (reach > 0) * ~self.box.stepped
        # A slope from before the last steps would call for the same stride again.
        if stride.any() and not (found.any() or self.multipliers.any() or (where != self.position).any()):
            problem = problem._replace(slope=slope - self.curvatures * stride, reach=reach + np.abs(stride))
            step = best_step(self.box, self.position, problem, settings.STEP_TO_BOUND)[0]
        self._binding += (found > 0) | (self._binding > 0)
        found = np.minimum(
            found - allowance, settings.LARGEST_MULTIPLIER * np.maximum(prices, self.multipliers)
        )
        memory = np.minimum(
            self._binding, settings.MULTIPLIER_MEMORY + settings.MEMORY_GROWTH * self._binding
        ).clip(1)
        self.multipliers = (self.multipliers + (found - self.multipliers) / memory).clip(
            0, settings.LARGEST_MULTIPLIER * prices
        )
        return step


class _Path:
    """Step lengths follow the steepest directions, so the search would crawl along a flat one."""

    def __init__(self) -> None:
        self._average: Array | None = None
        """Of recent positions, and of the slopes there."""
        self._was_flat = False

    def stride(self, position: Array, measured: Array, slope: Array, curvatures: Array) -> Array:
        """A further step along the recent path, if that has twice running been downhill and hardly curved.

        The secant from the average gives Newton's step, which is cut to the path's own length.
        """
        here = np.array([position, measured])
        path, change = since = here - (here if self._average is None else self._average)
        self._average = here - (1 - settings.PATH_RATE) * since
        # Steps that only followed noise would show the last curvature by themselves.
        gain, bend, by_noise = -slope @ path, change @ path, settings.PATH_RATE * curvatures @ path**2
        was_flat, self._was_flat = self._was_flat, bool(gain > 0 and bend < by_noise)
        if not (was_flat and self._was_flat):
            return 0 * path
        return path * gain / max(bend, gain) * min(1 - bend / by_noise, 1)
