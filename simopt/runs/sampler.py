"""Simulates given points in this process, with no method and nothing stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simopt.confirmation.reserve import needs_today
from simopt.engine.drive import Resources, drive
from simopt.engine.loop import Run
from simopt.engine.streams import Streams
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Purpose, Request, Steps
from simopt.problem.sample import Sample
from simopt.problem.simulator import Simulator
from simopt.problem.space import Point


@dataclass(frozen=True)
class Sampler:
    simulator: Simulator
    problem: Problem
    timeout: float | None = None
    retries: int = 0

    def simulate(
        self,
        points: Sequence[Point],
        replications: int,
        seed: int,
        macro: int = 0,
        purpose: Purpose = "score",
    ) -> list[Sample]:
        """The sample at each point. The default purpose has streams that no method draws from."""
        requests = [Request(point, replications, purpose) for point in dict.fromkeys(points)]
        if self.problem.baseline and needs_today(self.problem):
            requests.append(Request(self.problem.baseline, replications, "baseline"))

        def ask_once(problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
            yield requests
            return Answer(None, "budget")

        sized = replace(self.problem, budget=len(requests) * replications * (1 + self.retries), warm_start=())
        run = Run(sized, ask_once, Streams(seed, macro, sized.common_random_numbers), None, self.retries)
        drive(run, self.simulator, Resources(), self.timeout)
        return [run.history.sample(purpose, point) for point in points]
