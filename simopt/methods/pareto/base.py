"""What the Pareto methods share: the length of the front, its confirmation, and the front of a sample."""

from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from simopt import tuning
from simopt.acquisition.hypervolume import best_subset, reference_point
from simopt.confirmation.proposals import Proposal
from simopt.methods.base import EVERY_NEED, Goal, Method
from simopt.methods.pareto.ties import worthwhile
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Steps
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array


class ParetoMethod(Method):
    goal: ClassVar[Goal] = "pareto"
    seed_check = "early"
    handles = EVERY_NEED | {"a quantile objective"}

    plans: int | None = Field(None, ge=1, le=100)
    """The most plans on the front; by default 20, or fewer if the budget cannot confirm so many."""
    confirmations: int | None = Field(None, ge=2)
    """The fresh replications behind each plan's intervals; by default a quarter of the budget in all."""

    def front_size(self, problem: Problem) -> int:
        if self.plans or problem.deterministic:
            return self.plans or tuning.FRONT_PLANS
        if problem.warm_start and not problem.budget:
            return tuning.FRONT_PLANS
        budget, today = problem.budget, problem.baseline is not None
        most = budget if problem.warm_start else int(tuning.MOST_FRONT_SHARE * budget)
        short = most // (self.confirmations or tuning.FEWEST_FRONT_CONFIRMATIONS) - today
        long = (
            int(tuning.FRONT_SHARE * budget) // (self.confirmations or tuning.LONG_FRONT_CONFIRMATIONS)
            - today
        )
        return min(max(long, min(short, tuning.SHORT_FRONT), 2), tuning.FRONT_PLANS)

    def reserve(self, problem: Problem) -> int:
        """The calls that the search leaves for confirming."""
        if problem.deterministic:
            return 0
        points = (size := self.front_size(problem)) + (problem.baseline is not None)
        long = size > tuning.SHORT_FRONT
        fewest = tuning.LONG_FRONT_CONFIRMATIONS if long else tuning.FEWEST_FRONT_CONFIRMATIONS
        usual = max(round(tuning.FRONT_SHARE * problem.budget / points), fewest)
        return points * (self.confirmations or usual)

    def minimum_budget(self, problem: Problem) -> int:
        """Enough points to see a slope in each variable, and to confirm the shortest front."""
        if problem.warm_start:
            return 0
        points = int(min(problem.space.dimension + 2, problem.space.size))
        if problem.deterministic:
            return points
        return 2 * points + (self.plans or 2) * (self.confirmations or tuning.FEWEST_FRONT_CONFIRMATIONS)


def confirm_front(history: History, points: Sequence[Point], most: int | None = None) -> Steps[None]:
    """The plans and the baseline share fresh seeds, as many as the budget pays for."""
    if points and not history.problem.deterministic:
        yield Proposal(points, history.remaining, each=most)


def losses(problem: Problem, sample: Sample) -> Array:
    """The sample's estimate of each objective, signed so that less is better."""
    return np.array([o.sign * o.measure.estimate(sample.measure(o.measure)) for o in problem.objectives])


def searched_losses(history: History) -> Array:
    """A row of `losses` for each of `history.samples`."""
    return np.array([losses(history.problem, sample) for sample in history.samples])


def sample_front(history: History, size: int, without: Collection[Point] = ()) -> list[Point]:
    """The undominated points by their own replications. With noise, some are there by luck."""
    samples, seen = history.samples, searched_losses(history)
    usable = [i for i, s in enumerate(samples) if s.excess == 0 and s.point not in without]
    if not (usable := [i for i in usable if np.isfinite(seen[i]).all()]):  # A ratio of means may be 0 / 0.
        return []
    chosen = np.array(usable)[best_subset(seen[usable], size, reference_point(seen[usable]))]
    return [samples[i].point for i in chosen[worthwhile(seen[chosen], seen)]]
