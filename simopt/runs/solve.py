"""Runs in this process with nothing stored: the pieces from which larger studies are made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simopt.engine.drive import Resources, drive
from simopt.engine.loop import Run
from simopt.engine.streams import Streams
from simopt.problem.definition import Problem
from simopt.problem.history import History, Sample
from simopt.problem.requests import Answer, Purpose, Request, Steps
from simopt.problem.simulator import Simulator
from simopt.problem.space import Point
from simopt.runs.answer import summarize_answer
from simopt.runs.plan import Plan


@dataclass(frozen=True)
class Solution:
    plan: Plan
    history: History
    answer: Answer

    def summary(self) -> dict[str, Any]:
        """`replications_used`, `stop_reason` and, for an optimisation, `best` (x, mean, interval) or None."""
        return summarize_answer(self.history, self.answer, self.plan.method.goal)[0]


def solve(plan: Plan, on_model: Callable[[Any, int], None] | None = None) -> Solution:
    """`on_model` is shown each model that the method recommends, with the replications spent by then."""
    run = plan.begin()
    if on_model:
        run.history.on_model = lambda model: on_model(model, run.history.spent)
    drive(run, plan.simulator, Resources(), plan.timeout)
    assert run.answer
    return Solution(plan, run.history, run.answer)


def simulate(
    simulator: Simulator,
    problem: Problem,
    points: Sequence[Point],
    replications: int,
    *,
    seed: int,
    macro: int = 0,
    purpose: Purpose = "score",
    timeout: float | None = None,
    retries: int = 0,
) -> list[Sample]:
    """The sample at each point. The default purpose has streams that no method draws from."""
    distinct = dict.fromkeys(points)

    def ask_once(problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        yield [Request(point, replications, purpose) for point in distinct]
        return Answer(None, "budget")

    sized = replace(problem, budget=len(distinct) * replications * (1 + retries), warm_start=())
    run = Run(sized, ask_once, Streams(seed, macro, problem.common_random_numbers), None, retries)
    drive(run, simulator, Resources(), timeout)
    return [run.history.sample(purpose, point) for point in points]
