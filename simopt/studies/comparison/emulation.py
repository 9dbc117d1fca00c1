"""Scores a model by its average integrated squared error (AISE), and by the coverage of its bands."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simopt.designs import sobol
from simopt.engine.streams import generator
from simopt.findings.default_model import default_model
from simopt.problem.feasible import feasible_sample
from simopt.problem.requests import Answer
from simopt.problem.space import Point, Space
from simopt.problem.variables import Array
from simopt.runs.plan import Plan
from simopt.studies.comparison.monitor import RunMonitor
from simopt.studies.tasks import Row
from simopt.surrogates.metamodel import Metamodel

_MOST_SURFACE_POINTS = 128


class TestSet(NamedTuple):
    """The test points, the true mean at each, and the variance of that figure where it is estimated."""

    points: Sequence[Point]
    mean: Array
    variance: Array

    @property
    def surface_rows(self) -> slice:
        """The test points at which a model of one input is recorded, to be drawn."""
        return slice(None, None, -(-len(self.points) // _MOST_SURFACE_POINTS))


def test_set_points(space: Space, count: int) -> list[Point]:
    """Equally weighted points for averaging over the space: midpoints for one input, else quasi-random."""
    if space.size <= count:
        return space.all_points()
    if space.restricted:
        unit = feasible_sample(space, count, generator(0))
    elif space.dimension == 1:
        unit = (np.arange(count)[:, None] + 0.5) / count
    else:
        unit = sobol(count, space.dimension, generator(0))
    return space.from_unit(unit[np.argsort(unit[:, 0], kind="stable")])


class EmulationMonitor(RunMonitor):
    def __init__(self, plan: Plan, stop_within: float | None, test_set: TestSet) -> None:
        super().__init__(plan, stop_within)
        self._test_set = test_set
        self._columns = dict(zip(plan.problem.space.names, zip(*test_set.points, strict=True), strict=True))
        self._rows: list[Row] = []
        self._model: Metamodel | None = None
        self._predicted = np.empty(0)

    def begin(self) -> None:
        self.history.on_model = self._note

    def _note(self, model: Metamodel) -> None:
        """AISE = mean of (prediction - truth)² at the test points, less the truth's own variance."""
        started, (_, truth, variance) = time.process_time(), self._test_set
        self._model, (self._predicted, std) = model, model.predict(self._columns, return_std=True)
        low, high = model.interval(self._columns)
        if self._rows and self._rows[-1]["replications"] == self.history.spent:
            self._rows.pop()
        points = len(self.history.samples)
        row = {
            "replications": self.history.spent,
            "points": points,
            "added_points": points - self._rows[0]["points"] if self._rows else 0,
            "aise": max(float(np.mean((self._predicted - truth) ** 2 - variance)), 0.0),
            "estimated_mse": float(np.mean(std**2)),
            "band_coverage": float(np.mean((low <= truth) & (truth <= high))),
        }
        self._rows.append(row)
        self.scoring_seconds += time.process_time() - started

    def early_answer(self) -> Answer | None:
        if self.stop_within is not None and self._rows and self._rows[-1]["aise"] <= self.stop_within:
            return Answer(None, "tolerance", self._model)
        return None

    def score(self, answer: Answer) -> dict[str, Any]:
        if (model := answer.model or default_model(self.history)) is None:
            return {"run": {}, "progress": self._rows}
        if model is not self._model or self._rows[-1]["replications"] != self.history.spent:
            self._note(model)
        scored = {"run": self._rows[-1], "progress": self._rows}
        if self.plan.problem.space.dimension > 1:
            return scored
        return scored | {"surface": self._predicted[self._test_set.surface_rows]}
