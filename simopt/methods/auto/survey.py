"""The global half of the search without noise: a model of the whole space, and where it points."""

import numpy as np

from simopt.methods.auto.improvement import most_improving
from simopt.methods.auto.landscape import Landscape
from simopt.methods.auto.ledger import Observation
from simopt.methods.auto.prior import rippled_bowl
from simopt.methods.auto.surrogate import Surrogate, fit_outputs
from simopt.problem.space import Point
from simopt.problem.variables import Array

_PLAUSIBLE = 10.0
"""How far, in log density, a rippled bowl may fall short of the best model and still be worth one run."""


class Survey:
    def __init__(self, landscape: Landscape) -> None:
        self.landscape, self.domain = landscape, landscape.domain
        self.explained = 0.0
        """The share of the variance that the model predicts by cross-validation."""
        self.bottom: Point | None = None
        """The lowest point of the bowl that seems to lie under the ripples, until a descent starts there."""
        self._models: list[Surrogate] = []
        self._steps = self._refitted_at = self._looked_at = 0

    def propose(self, count: int, pending: list[Point], young: bool) -> list[Point]:
        landscape, domain = self.landscape, self.domain
        if refit := landscape.size >= 1.08 * self._refitted_at:
            self._refitted_at = landscape.size
        self._models = fit_outputs(domain, landscape.thinned(), self._models, refit=refit, restarts=0.6)
        self.explained = self._models[0].posterior.explained()
        self._steps += 1
        # A model that predicts badly would only circle its lucky points, so most runs then go to the gaps.
        if self.explained < 0.6 and self._steps % (4 if young else 2):
            points = landscape.gaps(count, pending)
            if points and landscape.hazard.safe(domain.space.to_unit(points)).all():
                return points
        region, size = domain.region(landscape.best.unit), 100 + 20 * domain.dimension
        heads = np.array([each.unit for each in landscape.heads(5)])
        rows = np.vstack([domain.scatter(size), domain.cloud(heads, region, size, (0.01, 0.3))])
        points = [] if young else self._bottom_of_bowl(rows, pending)
        taken, missing = pending + points, count - len(points)
        points += most_improving(landscape, self._models, landscape.best, rows, region, missing, taken)[0]
        return (
            points + landscape.gaps(count - len(points), pending + points) if len(points) < count else points
        )

    def _bottom_of_bowl(self, rows: Array, pending: list[Point]) -> list[Point]:
        landscape, model = self.landscape, self._models[0]
        if landscape.size < 1.2 * self._looked_at:
            return []
        self._looked_at = landscape.size
        bowl = Surrogate(self.domain, model.observations, 0, start=rippled_bowl(model.features.shape[1]))
        if not bowl.prior.is_bowl or bowl.prior.cost > model.prior.cost + _PLAUSIBLE:
            return []

        def depth(unit: Array) -> Array:
            outside = sum(np.maximum(-limit.margin(unit), 0) for limit in self._models[1:])
            return -bowl.posterior.trend(bowl.inputs(unit)) - outside

        region = self.domain.region(landscape.best.unit)
        row, value = self.domain.maximize(landscape.guarded(depth, pending), rows, region, rounds=0)
        point = self.domain.space.from_unit(row)[0]
        if not np.isfinite(value) or point in landscape.ledger.history:
            return []
        self.bottom = point
        return [point]

    def other_basins(self) -> list[tuple[Observation, float]]:
        """Good points from which the model rises on the way to the nearest better one, with that distance."""
        landscape = self.landscape
        apart = np.flatnonzero(landscape.isolation > 0.04 * np.sqrt(self.domain.dimension))
        if not self._models or not len(ranks := apart[1 : 2 + min(len(apart) // 3, 40)]):
            return []
        starts = [landscape.ranked[rank] for rank in ranks]
        ends = [landscape.ranked[np.argmin(landscape.distances(landscape.ranked[r])[:r])] for r in ranks]
        paths = np.linspace([each.unit for each in starts], [each.unit for each in ends], 9)[:7]
        heights = self._models[0].mean(paths.reshape(-1, self.domain.dimension)).reshape(7, -1)
        ridges = (np.diff(heights, axis=0) > 0).any(axis=0)
        return [(starts[i], float(landscape.isolation[ranks[i]])) for i in np.flatnonzero(ridges)]
