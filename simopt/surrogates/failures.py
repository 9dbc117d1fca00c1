"""Where the simulator fails, kriged from the share of failures at each point."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from simopt import tuning
from simopt.kriging.composite import conditioned
from simopt.kriging.hyperparameters import Hyperparameters, smoother
from simopt.kriging.process import GaussianProcess
from simopt.problem.history import History
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.encoding import Encoding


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
        self._usual = max(float(usual), -2 * shares.mean())

    def _inputs(self, unit: Array) -> Array:
        return 2 * self._encoding(unit) - 1

    def safe(self, unit: Array, tolerated: float = tuning.TOLERATED_FAILURES) -> NDArray[np.bool_]:
        """Whether the chance of failure is, with a margin for error, little above that at working points."""
        if self._process is None:
            return np.ones(len(unit), dtype=bool)
        mean, variance, _ = self._process.whitened(self._inputs(unit))
        return mean + tuning.FAILURE_MARGIN * np.sqrt(variance.clip(0)) < self._usual + 2 * tolerated
