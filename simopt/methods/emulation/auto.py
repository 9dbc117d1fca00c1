"""The default emulation method."""

import math
from typing import ClassVar

import numpy as np

from simopt.methods.emulation.lookahead import Lookahead
from simopt.methods.emulation.modeling import KernelName, Modeler, TransformName
from simopt.methods.emulation.sequential import FEWEST_POINTS, SequentialDesign
from simopt.methods.emulation.stage import Stage
from simopt.problem.definition import Problem
from simopt.problem.requests import Request

GROWTH = 0.15
"""A step adds this share to the replications, so that the number of fits grows like log(budget)."""
PRECISION_STEP = 0.3
"""A request raises the precision at its point by this share: beyond it, further replications gain less."""
PILOT = 4
MARGIN = 1000


class AutoEmulation(SequentialDesign):
    """Chooses its model from the data, and spends each replication where it lowers the error most."""

    name: ClassVar[str] = "auto"

    kernel: KernelName = "auto"
    """The model's correlation function; "auto" chooses by cross-validation."""
    transform: TransformName = "auto"
    """"log" models the logarithm of the mean output; "auto" chooses by cross-validation."""

    def usual_replications(self, problem: Problem) -> int:
        """Enough to see the noise; how many more each point deserves is decided later."""
        if problem.deterministic or self.replications:
            return super().usual_replications(problem)
        affordable = problem.budget // (4 * (self.design_points or _usual_points(problem)))
        return min(max(affordable, 2), PILOT)

    def design_size(self, problem: Problem) -> int:
        affordable = problem.budget // (3 * self.usual_replications(problem))
        usual = min(_usual_points(problem), affordable, self.max_points or math.inf)
        return self.design_points or max(int(usual), FEWEST_POINTS)

    def least_points(self, problem: Problem) -> int:
        return self.min_points or 3 * self.design_size(problem) // 2

    def widening(self, modeler: Modeler) -> float:
        return 1.0

    def next_requests(self, stage: Stage) -> list[Request]:
        return self.propose(stage, self.batch_size or max(8, stage.points // 5))

    def propose(self, stage: Stage, count: int) -> list[Request]:
        """Up to `count` times, the greatest gain per replication, at a new point or an old one."""
        history, region, room = stage.history, stage.region, self.room(stage)
        new = region.candidates(count) if room else region.pool[:0]
        old = [] if history.problem.deterministic else [sample.point for sample in history.samples]
        old = [point for point, allowed in zip(old, region.space.allows(old), strict=True) if allowed]
        points = region.space.from_unit(new.unit) + old
        if not points:
            return []
        features = np.vstack([new.features, region.space.encode(old)])
        lookahead = Lookahead(stage.kriging, region.block().features, features)
        # A new point makes every later fit dearer, so it must beat an old one by a margin.
        premium = np.where(np.arange(len(points)) < len(new), 1 / (1 + stage.points / MARGIN), 1.0)
        allowance = min(
            max(math.ceil(GROWTH * len(stage.modeler.results.rows)), self.batch_size or 1), history.remaining
        )
        least = math.ceil(allowance / count)
        wanted = (stage.estimated_mse - (self.target_mse or 0.0)) / stage.model.widening**2
        chosen: dict[int, int] = {}
        while allowance > 0 and premium.any():
            counts = 1 + PRECISION_STEP * lookahead.noise / lookahead.variance
            counts = np.clip(counts.round(), least, allowance).astype(np.int64)
            gains = lookahead.gains(counts)
            best = int(np.where(premium > 0, premium * gains / counts, -np.inf).argmax())
            if best < len(new) and best not in chosen and not (room := room - 1):
                premium[: len(new)] = 0
            premium[best] = 0 if history.problem.deterministic else 1
            chosen[best] = chosen.get(best, 0) + int(counts[best])
            allowance -= counts[best]
            if self.target_mse and not self.batch_size and 0 < wanted <= gains[best]:
                break
            wanted -= gains[best]
            lookahead.add(best, counts[best])
        return [Request(points[index], replications) for index, replications in chosen.items()]


def _usual_points(problem: Problem) -> int:
    return 4 + 4 * problem.space.dimension
