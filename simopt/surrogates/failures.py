"""Where the simulator fails: kriged from each point's share of failures, and read from its own record."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from simopt import tuning
from simopt.kriging.composite import conditioned
from simopt.kriging.hyperparameters import Hyperparameters, smoother
from simopt.kriging.process import GaussianProcess
from simopt.problem.history import History
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.encoding import Encoding

_OWN_MARGIN = 2.0  # The standard deviations by which a point's own record must be clear to overrule kriging.
_LIKELY = 0.6  # No step is tried to a point whose kriged chance of failure is above this.
_MOST_STUMBLES = 4  # Failed points a step from working ones. A longer edge is left to kriging.
_MOST_STEPPED = 2  # Among more variables on steps, trying the edge costs more than it finds.
_REAL_STEP = 0.1  # The share of a real variable's range that counts as one step.
_SAME, _ONE_STEP = 1e-7, 1.05  # Distances, in steps.


class FailureModel:
    """Failures that strike anywhere become the model's nugget, and rule out no region."""

    def __init__(self, history: History) -> None:
        self._history, self._encoding = history, Encoding(history.problem.space)
        self._fitted: Hyperparameters | None = None
        self._process: GaussianProcess | None = None
        self._failed_at_fit = 0

    def update(self, penalized: Collection[Point] = ()) -> None:
        """Take in the history as it is now. At the `penalized` points, every result counts as a failure."""
        history = self._history
        samples = history.samples + [history[point] for point in history.failed_points]
        share = {s.point: 1.0 if s.point in penalized else s.failures / s.attempts for s in samples}
        if not (failed := [point for point in share if share[point]]) or not history.samples:
            self._process = None
            return
        parts = failed, [point for point in share if not share[point]]
        kept = [each for part in parts for each in part[:: 1 + 2 * len(part) // tuning.FAILURE_POINTS]]
        x = self._inputs(history.problem.space.to_unit(kept))
        shares = np.array([share[point] for point in kept])
        z, identity = 2 * (shares - shares.mean()), np.eye(len(x))
        if self._fitted is None or len(failed) > tuning.REFIT_GROWTH * self._failed_at_fit:
            self._fitted = smoother(x, z, tuning.LEAST_SCATTER * identity, self._fitted)
            self._failed_at_fit = len(failed)
        # Where each point fails always or never, the scatter is an edge, and a point that worked is safe.
        repeated = {share[sample.point] for sample in samples if sample.attempts > 1}
        noise = (tuning.LEAST_SCATTER + (0 if repeated == {0, 1} else self._fitted.nugget)) * identity
        self._process = conditioned(self._fitted.covariance, x, z, noise)
        usual = np.quantile(self._process.mean(x[shares < 1]), tuning.USUAL_FAILURE_QUANTILE)
        self._level = float(shares.mean())
        self._usual = max(float(usual) / 2 + self._level, 0.0)
        self._records = _Records(history, samples, penalized)

    def _inputs(self, unit: Array) -> Array:
        return 2 * self._encoding(unit) - 1

    def safe(self, unit: Array, tolerated: float = tuning.TOLERATED_FAILURES) -> NDArray[np.bool_]:
        """Whether the chance of failure is, with a margin for error, little above that at working points.

        Kriging blurs the edge of a failing region. So a point's own replications count for more, and a
        search may step up to the edge, unless it would answer with the point untried.
        """
        if self._process is None:
            return np.ones(len(unit), dtype=bool)
        mean, variance, _ = self._process.whitened(self._inputs(unit))
        chance, error = self._level + mean / 2, np.sqrt(variance.clip(0)) / 2
        most = self._usual + tolerated
        safe = chance + tuning.FAILURE_MARGIN * error < most
        problem, doubtful = self._history.problem, ~safe & (chance < _LIKELY)
        is_trial = (
            problem.deterministic or len(problem.objectives) > 1 or tolerated > tuning.TOLERATED_FAILURES
        )
        if is_trial and doubtful.any():
            safe[doubtful] = self._records.is_next_step(unit[doubtful])
        low, high = self._records.own_chance(unit)
        return (safe | (high < most)) & (low < most)


class _Records:
    """What happened at each simulated point, in the search and in confirming it."""

    def __init__(self, history: History, samples: list[Sample], penalized: Collection[Point]) -> None:
        self._space = space = history.problem.space
        both = [(sample, history.sample("confirm", sample.point)) for sample in samples]
        attempts = np.array([one.attempts + other.attempts for one, other in both])
        failures = np.array([one.failures + other.failures for one, other in both])
        failures = np.where([sample.point in penalized for sample in samples], attempts, failures)
        # The mean and deviation of a beta distribution, from a uniform prior.
        chance = (failures + 1) / (attempts + 2)
        margin = _OWN_MARGIN * np.sqrt(chance * (1 - chance) / (attempts + 3))
        if history.problem.deterministic:
            chance, margin = failures / attempts, 0 * margin
        # A tree answers with the index after its last if it finds no point.
        self._low, self._high = np.append(chance - margin, 0), np.append(chance + margin, np.inf)
        places = self._in_steps(space.to_unit([sample.point for sample in samples]))
        self._all = KDTree(places)
        self._worked, self._failed = KDTree(places[failures == 0]), KDTree(places[failures > 0])
        stumbles = self._worked.query(places[failures > 0], distance_upper_bound=_ONE_STEP)[0] < _ONE_STEP
        stepped = np.count_nonzero(~space.continuous & ~space.categorical)
        self._may_step = 0 < stepped <= _MOST_STEPPED and stumbles.sum() < _MOST_STUMBLES

    def _in_steps(self, unit: Array) -> Array:
        space = self._space
        steps = space.numbers(unit) / np.where(space.continuous, 1, space.linear.step)
        # Choices have no order, so none is a step from another.
        return np.where(space.continuous, unit / _REAL_STEP, steps * (1 + space.categorical))

    def own_chance(self, unit: Array) -> tuple[Array, Array]:
        """Bounds on the chance of failure; none where a row has not been simulated."""
        found = self._all.query(self._in_steps(unit), distance_upper_bound=_SAME)[1]
        return self._low[found], self._high[found]

    def is_next_step(self, unit: Array) -> NDArray[np.bool_]:
        """Whether each row is within a step of a point that never failed, and no nearer to one that did."""
        places = self._in_steps(unit)
        worked, failed = (
            tree.query(places, distance_upper_bound=_ONE_STEP)[0] for tree in (self._worked, self._failed)
        )
        return (worked < _ONE_STEP) & (failed > 1 - _SAME) & self._may_step
