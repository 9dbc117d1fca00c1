"""The yardstick for methods that use a model: a space-filling design and its front."""

import numpy as np
from pydantic import Field

from simopt.confirmation.evidence import Evidence
from simopt.designs import space_filling
from simopt.methods.base import top_up
from simopt.methods.pareto.base import ParetoMethod, confirm_front, losses, sample_front, searched_losses
from simopt.methods.pareto.ties import sampled_noise, worthwhile
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps
from simopt.problem.space import Point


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
        if front and not problem.deterministic:
            front = _reviewed(history, front)
        reason = "space exhausted" if problem.deterministic and history.remaining else "budget"
        return Answer(None, reason, front=dict.fromkeys(front))


def _reviewed(history: History, front: list[Point]) -> list[Point]:
    """Without the plans that the confirming replications show to have been there by luck."""
    problem, samples = history.problem, list(map(Evidence(history).sample, front))
    values, seen = np.array([losses(problem, sample) for sample in samples]), searched_losses(history)
    noise = np.dstack([sampled_noise(samples, each.measure) for each in problem.objectives])
    # A plan that seems to break a limit must not displace one that seems to meet them all.
    safe = np.flatnonzero([sample.excess == 0 for sample in samples])
    among_safe = safe[worthwhile(values[safe], seen, noise[np.ix_(safe, safe)])]
    return [front[i] for i in np.union1d(worthwhile(values, seen, noise), among_safe)]
