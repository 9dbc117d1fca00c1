"""The yardstick for methods that use a model: a space-filling design and its front."""

import numpy as np
from pydantic import Field

from simopt.designs import space_filling
from simopt.methods.base import top_up
from simopt.methods.pareto.base import ParetoMethod, confirm_front, sample_front
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps


class ParetoDesign(ParetoMethod):
    """A space-filling design, and the points of it that no other dominates."""

    name = "design"

    replications: int = Field(3, ge=1)
    """Replications at each point of a noisy simulator."""

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        room = max(history.remaining - self.reserve(problem), 0)
        replications = 1 if problem.deterministic else max(min(self.replications, room), 1)
        first = [problem.start] if problem.start and problem.start not in history and room else []
        taken = [sample.point for sample in history.samples] + history.failed_points + first
        points = first + space_filling(problem.space, room // replications - len(first), rng, taken)
        yield from top_up(history, points, replications)
        front = sample_front(history, self.front_size(problem))
        yield from confirm_front(history, front, self.confirmations)
        reason = "space exhausted" if problem.deterministic and history.remaining else "budget"
        return Answer(None, reason, front=dict.fromkeys(front))
