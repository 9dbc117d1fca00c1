"""The answer that a run would give if it stopped now, kept up to date as results arrive.

- While searching, it is the plan that the method recommends, with no interval. If that misses a limit, it is
  the best sample that meets them, except in the local search.
- While confirming, it is the plan being confirmed. After SIGKILL it is that plan or the best sample.
- A trade-off gives its undominated plans, and an emulation its latest model.

With `concurrency` above 1, the method's model lags behind the results. So a second model, the *interim fit*,
is fitted to all finished results within about 5% of the run's time. The method never learns of it. It serves
`auto`'s noisy search by kriging without limits or rare events, up to 20 variables and 300 points.
"""

import heapq
import logging
import time
from collections import Counter
from collections.abc import Callable
from itertools import count

import numpy as np

from simopt import tuning
from simopt.acquisition.hypervolume import nondominated
from simopt.engine.loop import in_legs
from simopt.engine.records import Outcome, Replication
from simopt.engine.store import Store
from simopt.engine.workers import one_thread
from simopt.methods.auto.interim import interim_incumbent, suits_interim_fits
from simopt.methods.pareto.base import losses, sample_front
from simopt.problem.definition import Problem
from simopt.problem.history import History, Incumbent
from simopt.problem.requests import Answer
from simopt.problem.sample import Sample
from simopt.problem.space import Point
from simopt.problem.variables import Array

_GROWTH = 1.02
"""A point's estimate is computed again once its replications have grown by this factor."""


class SoFar:
    """What `store` holds, and then whatever is added.

    It has a history of its own. The method's lacks the step under way, and an interrupt can leave it in any
    state. Of that history, called `live` below, little is read but what the method has recommended.
    """

    def __init__(self, problem: Problem, store: Store) -> None:
        self.history = History(problem)
        self.faults: Counter[str] = Counter()
        self.points = len(self.history.samples)
        """How many the search has a result for."""
        self._last_search = self._last_confirmation = 0
        self._confirmed: dict[Point, None] = {}
        self._changed = dict.fromkeys(sample.point for sample in self.history.samples)
        self._rated: dict[Point, int] = {}
        self._estimates: dict[Sample, tuple[int, float, bool]] = {}
        self._losses: dict[Point, Array] = {}
        self._heap: list[tuple[float, int, int, Point]] = []
        self._order = count()
        self._fits = suits_interim_fits(problem) and not problem.cases.cells
        self._interim: tuple[int, Incumbent | None] = 0, None
        """How many results the latest interim fit had, and its choice."""
        for record in in_legs(store, self.history):
            self.add(*record)

    def add(self, replication: Replication, outcome: Outcome) -> None:
        _, step, purpose, stream, point, *_ = replication
        self.history.spent += 1
        if outcome.fault:
            self.faults[outcome.fault] += 1
        if purpose != "check":
            self.history.add(purpose, point, stream, outcome.outputs, outcome.draws)
        if purpose == "search":
            self._changed[point] = None
            self.points += outcome.outputs is not None and self.history[point].count == 1
            self._last_search = max(self._last_search, step)
        elif purpose == "confirm" and step >= self._last_confirmation:
            if step > self._last_confirmation:
                self._last_confirmation, self._confirmed = step, {}
            self._confirmed[point] = None

    def confirming(self, live: History | None) -> list[Point]:
        """The plans that are being confirmed; none during the search."""
        if (live := self._caught_up(live)) and live.confirming:
            return live.confirming
        return list(self._confirmed) if self._last_confirmation >= self._last_search else []

    def wants_fit(self, live: History | None) -> bool:
        """Whether enough results have finished that neither the method nor an interim fit has seen."""
        if not (self._fits and (live := self._caught_up(live)) and live.block_starts):
            return False
        seen = max(_seen_by_method(live), self._interim[0])
        return self.history.searched > tuning.INTERIM_GROWTH * seen and not self.confirming(live)

    def fit(self, live: History) -> None:
        """Choose a plan from all finished results. Other threads may read meanwhile, but none may add."""
        try:
            with one_thread():
                self._interim = (
                    self.history.searched,
                    interim_incumbent(self.history, live.block_starts or ()),
                )
        except Exception as error:  # Whether a run ends well must not depend on when it was looked at.
            self._fits = False
            logging.getLogger("simopt").warning(
                f"The best so far now leaves out the latest results, as a fit to them failed: {error!r}"
            )

    def best(self, live: History | None) -> tuple[Point | None, float | None]:
        """The plan being confirmed, else the best informed choice, else the best sample; with its mean."""
        history, live = self.history, self._caught_up(live)
        _, point, estimate = live.incumbents[-1] if live and live.incumbents else (0, None, None)
        if plans := self.confirming(live):
            if point not in plans:
                point, estimate = plans[-1], None
            if (fresh := history.sample("confirm", point)).count:
                return point, self._estimate(fresh)[0]
        elif live and (interim := self._ahead_of(live)):
            _, point, estimate = interim
        elif point is None or self._is_doubtful(point, live):
            point, estimate = self._best_sample(), None
        if point is not None and estimate is None and history[point].count:
            estimate = self._estimate(history[point])[0]
        return point, estimate

    def front(self, live: History | None) -> Array:
        """A row of objectives for each plan being confirmed, or else for each undominated sample."""
        history, problem = self.history, self.history.problem
        signs = np.array([objective.sign for objective in problem.objectives])
        if plans := self.confirming(live):
            samples = (history.sample("confirm", point) for point in plans)
            samples = (sample if sample.count else history[sample.point] for sample in samples)
            rows = [losses(problem, sample) for sample in samples if sample.count]
            return signs * np.reshape(rows, (-1, len(signs)))
        for sample in self._grown():
            if sample.excess == 0:
                self._losses[sample.point] = losses(problem, sample)
            else:
                self._losses.pop(sample.point, None)
        values = np.reshape(list(self._losses.values()), (-1, len(signs)))
        return signs * values[nondominated(values)]

    def answer(self, goal: str, stop_reason: str, live: History | None) -> Answer:
        if goal not in ("optimize", "pareto"):
            model, mse = (live.model, live.model_mse) if live and self._caught_up(live) else (None, None)
            return Answer(None, stop_reason, model, details={} if mse is None else {"estimated_mse": mse})
        if goal == "optimize":
            point, estimate = self.best(live)
            return Answer(point, stop_reason, estimate=estimate)
        history = self.history
        simulated = [
            p for p in self.confirming(live) if history[p].count or history.sample("confirm", p).count
        ]
        front = simulated or sample_front(history, tuning.FRONT_PLANS)
        return Answer(None, stop_reason, front=dict.fromkeys(front))

    def _ahead_of(self, live: History) -> Incumbent | None:
        """The interim choice, until the method has seen as many results or the simulator has failed there."""
        seen, choice = self._interim
        if not choice or seen <= _seen_by_method(live):
            return None
        sample = self.history[choice.point]
        return None if sample.failures and not sample.count else choice

    def _caught_up(self, live: History | None) -> History | None:
        """None while a resumed method goes through the store: what it recommends then is out of date."""
        return live if live and live.spent >= self.history.spent else None

    def _is_doubtful(self, point: Point, live: History | None) -> bool:
        """Whether nothing says that the recommended plan meets the limits."""
        if not self.history.problem.output_constraints or (live and live.judges_limits):
            return False
        return not self._estimate(self.history[point])[1]

    def _estimate(self, sample: Sample) -> tuple[float, bool]:
        """Its objective, and whether its means meet the limits."""
        if not sample.count:
            return np.nan, False
        if sample.count >= _GROWTH * self._estimates.get(sample, (0,))[0]:
            self._estimates[sample] = sample.count, sample.estimate, self._feasible(sample)
        return self._estimates[sample][1:]

    def _feasible(self, sample: Sample) -> bool:
        return not self.history.problem.output_constraints or sample.excess == 0

    def _grown(self) -> list[Sample]:
        """The samples whose estimates are due again."""
        samples, self._changed = [self.history[point] for point in self._changed], {}
        due = [s for s in samples if s.count and s.count >= _GROWTH * self._rated.get(s.point, 0)]
        self._rated |= {sample.point: sample.count for sample in due}
        return due

    def _best_sample(self) -> Point | None:
        """As `History.best`, but at a cost that does not grow with the number of points."""
        heap = self._heap
        for sample in self._grown():
            if self._feasible(sample):
                heapq.heappush(heap, (sample.loss, next(self._order), sample.count, sample.point))
        while heap and heap[0][2] != self._rated[heap[0][3]]:
            heapq.heappop(heap)
        return heap[0][3] if heap else None


def _seen_by_method(live: History) -> int:
    return live.searched if live.incumbents else 0


class InterimFits:
    """Call it between results. `so_far` fits as often as a small share of the time on `clock` allows."""

    def __init__(self, so_far: SoFar, clock: Callable[[], float] = time.monotonic) -> None:
        self._so_far, self._clock = so_far, clock
        self._started, self._spent, self._cost = clock(), 0.0, tuning.INTERIM_FIRST_COST

    def __call__(self, live: History) -> None:
        if not self._so_far.wants_fit(live):
            return
        began = self._clock()
        if self._spent + self._cost <= tuning.INTERIM_SHARE * (began - self._started):
            self._so_far.fit(live)
            self._cost = self._clock() - began
            self._spent += self._cost
