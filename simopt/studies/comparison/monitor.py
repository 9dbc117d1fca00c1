"""Runs a method and scores it between its steps, without altering what the method sees."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simopt.engine.drive import Resources, drive
from simopt.engine.loop import Run
from simopt.engine.seed_check import SeedCheck
from simopt.engine.streams import Streams
from simopt.errors import InputError, RunError
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer, Request, Steps
from simopt.runs.keeping.folder import plain
from simopt.runs.keeping.seeding import not_repeated, seed_ignored
from simopt.runs.plan import Plan


class RunMonitor:
    """A subclass scores one goal. The run is ended once its gap or error is at most `stop_within`."""

    history: History

    def __init__(self, plan: Plan, stop_within: float | None) -> None:
        self.plan, self.stop_within = plan, stop_within
        self.scoring_seconds = 0.0

    def begin(self) -> None:
        """Called before the method starts."""

    def observe(self, requests: Sequence[Request], spent_before: int) -> None:
        """Called once the outcomes of `requests` are in the history."""

    def early_answer(self) -> Answer | None:
        """The answer with which to end the run now, if it is within the tolerance."""
        return None

    def score(self, answer: Answer) -> dict[str, Any]:
        """`run`, the measures of the answer, and `progress`, rows of measures along the way."""
        raise NotImplementedError

    def execute(self, label: str) -> dict[str, Any]:
        plan, started = self.plan, time.process_time()
        streams = Streams(plan.seed, plan.macro, plan.problem.common_random_numbers)
        # Like scoring, the check is outside the budget, so that every method is measured on all of it.
        check = SeedCheck("extra") if plan.macro == 1 and not plan.problem.deterministic else None
        run = Run(plan.problem, self._watched, streams, retries=plan.retries, seed_check=check)
        try:
            drive(run, plan.simulator, Resources(), plan.timeout)
        except (InputError, RunError) as error:
            raise type(error)(f"{label}, macro-replication {plan.macro}: {error}") from None
        assert run.answer
        effort = {
            "stop_reason": run.answer.stop_reason,
            "replications": run.history.spent,
            "points": len(run.history.samples),
            "failures": run.faults.total(),
            "seconds": round(time.process_time() - started - self.scoring_seconds, 3),
        }
        scored = self.score(run.answer)
        extras: dict[str, Any] = {
            "details": dict(_scalars(plain(run.answer.details))),
            "tables": run.answer.tables,
        }
        extras["seeding"] = not_repeated(check.finding) or seed_ignored(run.history) if check else []
        return plain({**scored, "run": effort | scored["run"], **extras, "warnings": run.answer.warnings})

    def _watched(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        self.history = history
        self.begin()
        steps = self.plan.steps(problem, history, rng)
        while True:
            try:
                requests = list(next(steps))
            except StopIteration as stop:
                return stop.value
            if answer := self.early_answer():
                return answer
            spent = history.spent
            yield requests
            self.observe([request for request in requests if request.replications > 0], spent)


def _scalars(details: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in details.items():
        if isinstance(value, Mapping):
            yield from _scalars(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, int(value) if isinstance(value, bool) else value
