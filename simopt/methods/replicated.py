"""The base of optimisers that give every point the same number of replications."""

import math
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
from pydantic import Field

from simopt.confirmation.proposals import earlier_plan, propose
from simopt.confirmation.reserve import confirming_calls
from simopt.methods.base import Method, top_up
from simopt.problem.definition import Problem
from simopt.problem.feasible import feasible_sample
from simopt.problem.history import History
from simopt.problem.pace import Pace
from simopt.problem.requests import Answer, Request, Steps
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array

_FINALISTS = 5


class Confirming(Method):
    confirmations: int | None = Field(None, ge=2)
    """Fresh replications at the answer, for its interval. By default a tenth of the budget, at most 50."""

    def fewest_confirmations(self, problem: Problem) -> int:
        return 0 if problem.deterministic else confirming_calls(problem, self.confirmations) or 2

    def planned_confirmations(self, problem: Problem, spare: int) -> int:
        """How many to hold back, given that `spare` calls are not needed for anything else."""
        if problem.deterministic or self.confirmations:
            return self.fewest_confirmations(problem)
        return max(min(confirming_calls(problem, min(problem.budget // 10, 50)), spare), 2)


class Replicated(Confirming):
    replications: int | None = Field(None, ge=1)
    """Replications of each point of a noisy simulator. By default 1 + budget / 100, at most 5."""

    def per_point(self, problem: Problem) -> int:
        return 1 if problem.deterministic else self.replications or min(1 + problem.budget // 100, 5)

    def fewest_points(self, problem: Problem) -> int:
        return 1

    def minimum_budget(self, problem: Problem) -> int:
        return self.fewest_points(problem) * self.per_point(problem) + self.fewest_confirmations(problem)

    def evaluator(self, problem: Problem, history: History) -> "Evaluator":
        spare = problem.budget - self.fewest_points(problem) * self.per_point(problem)
        confirmations = self.planned_confirmations(problem, spare)
        runoff = min(
            problem.budget // 10, 250, spare - confirmations, (history.remaining - confirmations) // 2
        )
        runoff = 0 if problem.deterministic or runoff < 4 else runoff
        return Evaluator(history, self.per_point(problem), runoff, confirmations, self.confirmations)


def merit_order(sample: Sample) -> tuple[float, float]:
    """The order of merit: first meeting the output constraints, then the objective."""
    return sample.excess, sample.loss


class Evaluator:
    """Simulates points within the budget, never twice, and holds back what the end of the run needs."""

    def __init__(
        self, history: History, replications: int, runoff: int, confirmations: int, fixed: int | None
    ) -> None:
        self._fixed = fixed
        self.history, self.space, self.pace = history, history.problem.space, Pace(history)
        self.replications, self.runoff, self.confirmations = replications, runoff, confirmations
        self.best: Sample | None = None
        self._best_order = (math.inf, math.inf)
        self._spent_before = history.spent
        self._note(history.samples)

    @property
    def affordable(self) -> int:
        """How many more points the search may simulate."""
        return max(self.history.remaining - self.runoff - self.confirmations, 0) // self.replications

    def simulate(self, points: Iterable[Point]) -> Steps[None]:
        """Run the first of `points` that are new, as many as the budget allows."""
        points, pending = dict.fromkeys(points), self.pace.pending
        if new := [p for p in points if p not in self.history and p not in pending][: self.affordable]:
            yield from top_up(self.history, new, self.replications)
            self._note([self.history[point] for point in new])
        if pending and (awaited := [point for point in points if point in self.pace.pending]):
            yield [Request(point, 0) for point in awaited]  # A search beside this one has asked for them.

    def losses(self, rows: Array) -> Steps[Array]:
        """The mean loss at unit rows; infinite where infeasible, failed or beyond the budget."""
        points = self.space.from_unit(self.space.project(rows) if self.space.projects else rows)
        allowed = self.space.allows(points) if self.space.constraints else np.full(len(points), True)
        yield from self.simulate(compress(points, allowed))
        return np.where(allowed, [self.history[point].loss for point in points], np.inf)

    def unvisited(self, count: int, rng: np.random.Generator) -> list[Point]:
        """Up to `count` random feasible points not yet simulated; none once the space is used up."""
        history, pending = self.history, self.pace.pending
        for draws in (count, count + len(history.samples) + len(history.failed_points) + len(pending)):
            points = self.space.from_unit(feasible_sample(self.space, draws, rng))
            new = [
                p
                for p in compress(points, self.space.allows(points))
                if p not in history and p not in pending
            ]
            if len(new) >= count:
                break
        return new[:count]

    def _note(self, samples: Sequence[Sample]) -> None:
        best = min(samples, key=merit_order, default=None)
        if best is not None and merit_order(best) < self._best_order:
            self.best, self._best_order = best, merit_order(best)
            if best.excess == 0:
                self.history.recommend(best.point, best.mean)

    def finish(self, stop_reason: str) -> Steps[Answer]:
        """Choose among the best few points, and confirm the choice."""
        history = self.history
        ranked = sorted((s for s in history.samples if s.excess == 0), key=merit_order)
        if not ranked:
            return Answer(None, "no feasible point")
        point = ranked[0].point
        if (earlier := earlier_plan(history)) and history.spent == self._spent_before and not self.runoff:
            point = earlier
        elif self.runoff:
            point = yield from self._run_off(ranked)
        return Answer((yield from self.confirm(point)), stop_reason)

    def confirm(self, point: Point) -> Steps[Point]:
        return propose(self.history, point, self.confirmations, self._fixed)

    def _run_off(self, ranked: list[Sample]) -> Steps[Point]:
        """The best of many means owes part of its lead to chance, so fresh seeds compare the best few."""
        history = self.history
        spare = min(self.runoff, history.remaining - self.confirmations)
        finalists = ranked[: max(min(_FINALISTS, spare // 2), 1)]
        if len(finalists) == 1:
            return finalists[0].point
        first = max(sample.next_stream for sample in finalists)
        yield [Request(sample.point, spare // len(finalists), first_stream=first) for sample in finalists]

        def fresh_merit(sample: Sample) -> tuple[float, float]:
            values = sample.values[sample.streams >= first]
            return (sample.excess, history.problem.sign * values.mean()) if len(values) else (math.inf, 0)

        winner = min(finalists, key=fresh_merit)
        history.recommend(winner.point, winner.mean)
        return winner.point
