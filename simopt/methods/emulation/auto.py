"""The default emulation method."""

import math
from collections import Counter
from typing import ClassVar

import numpy as np
from scipy.special import ndtri, stdtrit

from simopt.acquisition.pool import CandidatePool
from simopt.acquisition.variance import VarianceReduction
from simopt.methods.emulation.sequential import FEWEST_POINTS, SequentialDesign
from simopt.methods.emulation.stage import Stage
from simopt.problem.definition import Problem
from simopt.problem.requests import Request
from simopt.surrogates.emulator import Emulator, KernelName, TransformName, calibration

GROWTH = 0.15
"""A step adds this share to the replications, so that the number of fits grows like log(budget)."""
PRECISION_STEP = 0.3
"""A request raises the precision at its point by about this share; further replications would gain less."""
POINT_CHARGE = 0.001
"""A new point makes later fits slower, so its gain is discounted by this share per point so far."""


class AutoEmulation(SequentialDesign):
    """Chooses its model from the data, and spends each replication where it lowers the error most."""

    name: ClassVar[str] = "auto"
    seed_check = "early"

    kernel: KernelName = "auto"
    """The model's correlation function; "auto" chooses it from the data."""
    transform: TransformName = "auto"
    """With "log" the logarithm of the mean output is modelled; "auto" decides by cross-validation."""

    def usual_replications(self, problem: Problem) -> int:
        """Enough to see the noise; how many more each point deserves is decided later."""
        if problem.deterministic or self.replications:
            return super().usual_replications(problem)
        affordable = problem.budget // (4 * (self.design_points or _usual_points(problem)))
        return min(max(affordable, 2), 4)

    def design_size(self, problem: Problem) -> int:
        affordable = problem.budget // (3 * self.usual_replications(problem))
        usual = min(_usual_points(problem), affordable, self.max_points or affordable)
        return self.design_points or max(usual, FEWEST_POINTS)

    def least_points(self, problem: Problem) -> int:
        return self.min_points or 3 * self.design_size(problem) // 2

    def widening(self, emulator: Emulator, pool: CandidatePool) -> float:
        counts = emulator.results.counts
        if len(counts) < len(pool.sites):
            return calibration(emulator.kriging)
        # Every point has been simulated, so only the estimate of the noise is in doubt: Student's t.
        return float(stdtrit(max(counts.sum() - len(counts), 1), 0.975) / ndtri(0.975))

    def next_requests(self, stage: Stage) -> list[Request]:
        return self.propose(stage, self.batch_size or max(8, stage.points // 5))

    def propose(self, stage: Stage, count: int) -> list[Request]:
        """Up to `count` times, the greatest gain per replication, at a new point or an old one."""
        pool, exact = stage.pool, stage.history.problem.deterministic
        new = pool.candidates(count) if self.room(stage) else pool.sites[:0]
        old = [] if exact else stage.repeatable
        if not (points := pool.space.from_unit(new.unit) + old):
            return []
        features = np.vstack([new.features, pool.space.encode(old)])
        # A smooth model sees no gain between its points, and so never gets the data that would refute it.
        planner = stage.kriging if exact else stage.emulator.rough()
        chosen = self._allocate(
            stage, VarianceReduction(planner, pool.block().features, features), len(new), count
        )
        # Single replications say nothing of the noise, which may be far larger here than where it was seen.
        if not exact and (singles := [i for i in chosen if i < len(new) and chosen[i] == 1]):
            chosen[singles[0]] = 2
        return [Request(points[index], replications) for index, replications in chosen.items()]

    def _allocate(self, stage: Stage, reduction: VarianceReduction, new: int, count: int) -> Counter[int]:
        """Replications by candidate, of which the first `new` have not been simulated."""
        exact, room, allowance = stage.history.problem.deterministic, self.room(stage), self._allowance(stage)
        least, most = (1, 1) if exact else (math.ceil(allowance / count), allowance)
        weights = np.ones(len(reduction.noise))
        weights[:new] /= 1 + POINT_CHARGE * stage.points
        if new and stage.points < self.least_points(stage.history.problem):
            weights[new:] = 0
        chosen = Counter[int]()
        while allowance > 0 and weights.any():
            wanted = (1 + PRECISION_STEP * reduction.noise / reduction.variance).round()
            counts = wanted.clip(least, most).clip(max=allowance).astype(np.int64)
            best = int(np.where(weights > 0, weights * reduction.gains(counts) / counts, -np.inf).argmax())
            chosen[best] += int(counts[best])
            allowance -= int(counts[best])
            if sum(index < new for index in chosen) == room:
                weights[:new] = 0
            weights[best] = 0 if exact else 1
            reduction.add(best, counts[best])
        return chosen

    def _allowance(self, stage: Stage) -> int:
        """The replications of one step: fewer near the target, as if the error fell like 1 / replications."""
        share = GROWTH
        if self.target_mse and stage.estimated_mse > self.target_mse:
            share = min(max(stage.estimated_mse / self.target_mse - 1, GROWTH / 4), GROWTH)
        wanted = math.ceil(share * len(stage.emulator.results.rows))
        if self.batch_size:
            wanted = self.batch_size if stage.history.problem.deterministic else max(wanted, self.batch_size)
        return min(wanted, stage.history.remaining)


def _usual_points(problem: Problem) -> int:
    return 4 + 4 * problem.space.dimension
