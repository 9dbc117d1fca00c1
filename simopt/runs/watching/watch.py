"""Follows one run as it goes, for the user's callback, the display and the page."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simopt.engine.loop import Run
from simopt.engine.records import Outcome, Replication
from simopt.engine.store import Store
from simopt.findings.settings_text import settings_text
from simopt.runs.timing.deadline import Deadline
from simopt.runs.watching.so_far import InterimFits, SoFar
from simopt.runs.watching.status import Pace, Status, front_text, model_text, plan_text


@dataclass(frozen=True)
class RunProgress:
    """How far a run has got. `callback` is given one as results arrive."""

    x: dict[str, Any] | None
    """The best settings so far, not confirmed. None until there are any, and for `pareto` and `emulate`."""
    mean: float | None
    """The estimated objective at `x`. During the search it tends to flatter."""
    replications_used: int
    """The simulator calls that have finished, those of earlier starts included."""
    budget: int
    """The most simulator calls that the run may make; under a time limit, the number that it now plans."""
    failures: int
    """How many of the finished calls failed."""
    elapsed: float
    """Seconds since the run was started or resumed."""
    time_left: float | None
    """Seconds until the time limit, or until the budget is spent at the pace so far; None if unknown."""
    confirming: bool
    """Whether the search has ended and its answer is being confirmed."""


Callback = Callable[[RunProgress], Any]


class CallbackFailed(BaseException):
    """Carries the callback's `error` past every handler of the engine."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Watch:
    """Sees each result on its way into `store`. Call it after results to have `callback` told.

    Other threads may ask it for the progress. `summary` is the run's setting, with its labels and units.
    `clock` paces the interim fits.
    """

    def __init__(
        self,
        run: Run,
        store: Store,
        summary: Mapping[str, Any],
        callback: Callback | None = None,
        deadline: Deadline | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._deadline = deadline
        self._run, self.summary, self._callback = run, summary, callback
        self.dimension = run.problem.space.dimension
        self._lock = threading.RLock()
        self._so_far = SoFar(run.problem, store)
        self._fit_if_due = InterimFits(self._so_far, clock)
        self._told = self.done
        self._pace = Pace(self.done)
        store.on_add = self._add

    def _add(self, replication: Replication, outcome: Outcome) -> None:
        with self._lock:
            self._so_far.add(replication, outcome)
            self._pace.advance(self._so_far.history.spent)

    def __call__(self) -> None:
        self._fit_if_due(self._run.history)
        if self._callback is None or self._told == self.done:
            return
        progress = self.progress()
        self._told = progress.replications_used
        try:
            returned = self._callback(progress)
        except (Exception, SystemExit) as error:
            raise CallbackFailed(error) from None
        # Only True itself: a callback that returns what `file.write` gave it asks for nothing.
        if isinstance(returned, bool | np.bool_) and returned and self._deadline:
            self._deadline.finish.make()

    @property
    def done(self) -> int:
        return self._so_far.history.spent

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._pace.started

    @property
    def time_left(self) -> float | None:
        deadline, at_this_pace = self._deadline, self._pace.time_left(self.budget)
        if not (deadline and deadline.clock):
            return at_this_pace
        left = max(deadline.clock.limit - deadline.clock.used, 0.0)
        if at_this_pace is None:
            return None if deadline.finish.made else left
        return left if deadline.fills_the_time else min(left, at_this_pace)

    def time_share(self) -> float | None:
        """The share of the time limit that is used, if the run is set to fill it."""
        if (deadline := self._deadline) and deadline.clock and deadline.fills_the_time:
            return min(deadline.clock.used / deadline.clock.limit, 1.0)
        return None

    @property
    def budget(self) -> int:
        return max(self._run.history.problem.budget, self.done)

    @property
    def output(self) -> str:
        return self._so_far.history.output or ""

    def progress(self) -> RunProgress:
        so_far, live, problem = self._so_far, self._run.history, self._run.problem
        with self._lock:
            point, mean = so_far.best(live) if self.summary["study"] == "optimize" else (None, None)
            x = None if point is None else problem.space.as_dict(point)
            failures, confirming = so_far.faults.total(), bool(so_far.confirming(live))
            return RunProgress(
                x, mean, self.done, self.budget, failures, self.elapsed, self.time_left, confirming
            )

    def status(self) -> Status:
        with self._lock:
            budget, failures, leader = self.budget, self._so_far.faults.total(), self.leader()
            return Status(
                self.done, budget, self.elapsed, self.time_left, failures, leader, self.time_share()
            )

    def leader(self, with_settings: bool = True) -> str:
        """The best so far, in a sentence without its full stop."""
        so_far, live = self._so_far, self._run.history
        with self._lock:
            problem, progress = so_far.history.problem, self.progress()
            if problem.cases.cells:
                return f"Cases with results: {so_far.points:,}"
            if self.summary["study"] == "emulate":
                return model_text(so_far.points, live.model_mse)
            if self.summary["study"] == "pareto":
                found = front_text(problem, so_far.front(live), progress.confirming)
            else:
                settings = settings_text(progress.x, self.summary) if progress.x and with_settings else ""
                found = plan_text(problem, progress.mean, settings, progress.confirming) if progress.x else ""
            missed = problem.output_constraints and so_far.points
            return found or ("No plan meets the limits yet" if missed else "No result yet")

    def estimates(self) -> list[tuple[int, float]]:
        """The replications spent and the method's estimate, each time that it recommended a plan."""
        return [(spent, estimate) for spent, _, estimate in self._run.history.incumbents[:]]
