"""The search of a noisy trade-off: blocks of common seeds, spent where the front is most in doubt."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from simopt import tuning
from simopt.acquisition.front_regret import FrontRegretReduction, LogHypervolumeImprovement
from simopt.acquisition.hypervolume import nondominated
from simopt.methods.pareto.base import searched_losses
from simopt.methods.pareto.models import FrontModels, PredictedFront
from simopt.methods.pareto.ties import worthwhile
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.observations import INDEPENDENT, SeedBlocks


def usual_replications(calls: int, dimension: int) -> int:
    """Of one observation, in a search of so many calls. A larger budget buys more, and more points."""
    observations = min(
        math.sqrt(max(calls, 1)) * np.dot(tuning.FRONT_OBSERVATIONS, [1, dimension]), tuning.FRONT_POINTS
    )
    return max(round(calls / observations), 2)


class NoisyFrontSearch:
    def __init__(self, models: FrontModels, blocks: SeedBlocks, plans: int, batch_size: int) -> None:
        self.models, self.blocks, self.plans, self.batch_size = models, blocks, plans, batch_size
        self.candidates, self.space = models.candidates, models.candidates.space
        self.front: PredictedFront | None = None

    def run(self, reserve: int, usual: int) -> Steps[None]:
        blocks, models = self.blocks, self.models
        while (room := blocks.history.remaining - reserve) >= 2:
            models.update(self.front.rows if self.front else None)
            if not any(model.kriged for model in models.models):
                break
            # Two replications a point are enough to notice any noise that has not shown yet.
            replications = usual if blocks.noisy else 2
            front, rows = self._predict(tuning.FRONT_SEARCH_CAUTION, 0.0)
            dense = front.thinned(tuning.DENSE_FRONT[models.count])
            plans = dense.thinned(self.plans).rows
            promise = LogHypervolumeImprovement(models.models, dense.values, dense.reference)(rows)
            rivals = rows[np.argsort(-promise, kind="stable")[: tuning.FRONT_CANDIDATES]]
            rows = np.vstack([plans, rivals[cdist(rivals, plans).min(axis=1) > 0]])
            regret = FrontRegretReduction(models.models, rows, len(plans), dense.values, dense.reference)
            count = max(
                self.batch_size, tuning.FRONT_BLOCK, len(blocks.observations) // tuning.FRONT_BATCH_GROWTH
            )
            count = max(min(max(count, math.ceil(blocks.pace.batch / replications)), room // replications), 1)
            blocks.open_block()
            everything = np.ones(len(rows), dtype=bool)
            chosen, _ = regret.choose(everything, INDEPENDENT, replications, count, blocks.pending)
            yield from blocks.simulate(blocks.points(rows[chosen]), min(replications, room), blocks.pace.lag)
        yield from blocks.wait()

    def _predict(self, caution: float, margin: float, rounds: int = 1) -> tuple[PredictedFront, Array]:
        """The front among rows from everywhere and rounds of moves from the best; and the last rows."""
        models = self.models
        parts = [self.candidates.sample(tuning.FRONT_SAMPLE), self._simulated()]
        rows = models.safe([*parts, self.front.rows] if self.front else parts)
        front, (shortest, longest) = models.front(rows, caution, margin), tuning.FRONT_MOVE_SCALES
        for turn in range(rounds):
            # Later rounds refine the plans that would be chosen.
            parents = front.thinned(self.plans if turn > 1 else tuning.DENSE_FRONT[models.count]).rows
            moves = models.around(parents, tuning.FRONT_MOVES, (shortest, longest / 1.3**turn))
            rows = models.safe([front.rows if turn else rows, moves])
            front = models.front(rows, caution, margin)
        self.front = front
        return front, rows

    def _simulated(self) -> Array:
        usable = [
            o.unit for o in self.blocks.observations if o.allowed and o.point not in self.models.penalized
        ]
        return np.reshape(usable, (-1, self.space.dimension))

    def choose(self) -> PredictedFront:
        """The plans to confirm."""
        self.models.update(self.front.rows if self.front else None, refit=True)
        if self.models.penalized:  # No model knows just where the penalty begins.
            front = self.models.front(self._simulated(), tuning.FRONT_CAUTION, tuning.FRONT_MARGIN)
        else:
            front, _ = self._predict(tuning.FRONT_CAUTION, tuning.FRONT_MARGIN, tuning.FRONT_ROUNDS)
        return front.thinned(self.plans, tuning.SWAP_ROUNDS)

    def reviewed(self, points: Sequence[Point]) -> dict[Point, Sequence[tuple[float, float, float]] | None]:
        """The plans that stay feasible and worthwhile once the models have the confirmations too."""
        history, models = self.blocks.history, self.models
        fresh = [history.sample("confirm", point) for point in points]
        unusable = {*models.penalized, *(sample.point for sample in fresh if sample.failures > sample.count)}
        points = [point for point in points if point not in unusable]
        if not points:
            return {}
        rows = self.space.to_unit(points)
        models.update(rows, refit=True, further=self.blocks.confirmations(points))
        ends = (0, -tuning.FRONT_INTERVAL, tuning.FRONT_INTERVAL)
        values, *bounds = (np.maximum(models.losses(rows, each), self._floors(points)) for each in ends)
        feasible = np.flatnonzero(models.margin(rows) >= tuning.FRONT_KEPT_MARGIN)
        signs = np.array([objective.sign for objective in history.problem.objectives])
        figures = np.dstack([signs * values, np.sort(np.dstack([signs * each for each in bounds]))])
        kept = feasible[nondominated(values[feasible])]
        kept = kept[
            worthwhile(values[kept], searched_losses(history), models.noise(rows)[np.ix_(kept, kept)])
        ]
        return {points[i]: [(mean, low, high) for mean, low, high in figures[i].tolist()] for i in kept}

    def _floors(self, points: Sequence[Point]) -> Array:
        """A prediction is no better than the best replication, so that no wait comes out below 0."""
        problem, samples = self.blocks.problem, self.blocks.history.every_sample
        floors = []
        for each in problem.objectives:
            measure, sign = each.measure, each.sign
            known = measure.exact([sample.point for sample in samples])
            rest = np.concatenate(
                [sign * (s.measure(measure) - k) for s, k in zip(samples, known, strict=True)]
            )
            floors.append(np.nanmin(rest) + sign * measure.exact(points))
        return np.column_stack(floors)
