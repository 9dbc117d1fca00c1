"""The way down one basin: a model of the nearest points, trusted within a box that follows its success."""

import numpy as np

from simopt.methods.auto.improvement import most_improving
from simopt.methods.auto.landscape import MOST_MODELED, Landscape
from simopt.methods.auto.ledger import Observation
from simopt.methods.auto.surrogate import Surrogate, fit_outputs
from simopt.problem.space import Point

FIRST_RADIUS = 0.15
_LARGEST_RADIUS = 0.4
_SMALLEST_RADIUS = 1e-7


class Descent:
    def __init__(self, landscape: Landscape, center: Observation, radius: float = FIRST_RADIUS) -> None:
        self.landscape, self.center, self.dimension = landscape, center, landscape.domain.dimension
        gaps = np.sort(landscape.distances(center, "chebyshev"))
        # Among close neighbours, the larger scales have been looked at already.
        self.radius = max(min([radius, *gaps[1 + self.dimension // 2 :][:1]]), 1e-4)
        self.promise = np.inf
        """The fall in loss that the local model expects."""
        self.finished = False
        self._models: list[Surrogate] = []
        self._steps = self._idle_steps = 0

    def propose(self, count: int) -> list[Point]:
        landscape, domain, d = self.landscape, self.landscape.domain, self.dimension
        distances = landscape.distances(self.center)
        inside = int((distances < 3 * self.radius * np.sqrt(d)).sum())
        size = min(max(inside, 3 + 3 * d + d * d // 2), 8 + 5 * d + d * d, MOST_MODELED)
        nearest = [landscape.ranked[i] for i in np.argsort(distances, kind="stable")[:size]]
        self._models = fit_outputs(
            domain, nearest, self._models, restarts=0.15, rotate=domain.continuous.all()
        )
        region = domain.region(self.center.unit, self.radius)
        rows = domain.cloud(self.center.unit, region, 60 + 20 * d, (0.003, 0.5))
        # After a miss the model needs better geometry more than another step towards its minimum.
        boldness = 0.5 if self._idle_steps else 0.15
        points, promise = most_improving(
            landscape, self._models, self.center, rows, region, count, (), boldness
        )
        self.promise = max(promise, min(self.promise, landscape.scale) / 10)
        self.finished = not points
        return points

    def advance(self, results: list[Observation]) -> bool:
        """Move and resize the box. Returns whether the step was a real gain."""
        landscape, before = self.landscape, self.center
        self.center = min([before, *results])
        self._steps += 1
        if self.center is before:
            self._idle_steps += 1
            self.radius *= 0.5 ** (2 / max(self.dimension, 2))
        else:
            step = np.abs(self.center.unit - before.unit)[~landscape.domain.categorical].max(initial=0)
            self.radius, self._idle_steps = min(max(2 * step, 0.7 * self.radius), _LARGEST_RADIUS), 0
        gain, behind = before.loss - self.center.loss, self.center.loss - landscape.best.loss
        self.finished = self._is_over(max(self.promise, gain), behind)
        return self.center.excess < before.excess or gain > max(1e-4 * landscape.scale, 0.02 * behind)

    def _is_over(self, hope: float, behind: float) -> bool:
        landscape, d = self.landscape, self.dimension
        if self._idle_steps > 4 + 2 * d or self.radius < _SMALLEST_RADIUS:
            return True
        hopeless = self._steps > d and hope < 0.02 * behind
        if not self.center.excess and (hopeless or hope < 1e-9 * landscape.scale):
            return True
        within = np.flatnonzero(landscape.distances(self.center, "chebyshev") < self.radius / 2)
        joined_another = any(landscape.ranked[i] < self.center for i in within)
        return joined_another and self._steps > d
