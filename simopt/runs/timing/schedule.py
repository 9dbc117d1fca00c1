"""Works out from the clock how many replications fit into the time limit, and when the search must end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from simopt import tuning
from simopt.engine.clock import Clock
from simopt.problem.history import History
from simopt.problem.space import Point
from simopt.runs.plan import Plan


class Forecast(NamedTuple):
    """Times are in seconds of the limit used."""

    made: float
    total: int
    """The replications that will have finished by the deadline."""
    search_until: float
    """A replication of the search that started later would leave too little time to confirm."""
    wait_until: float
    """Confirming must begin by then, even if the search still has replications running."""
    confirm_until: float
    """A confirming replication that started later would end after the deadline."""
    cost: float
    """Of a replication at the answer."""


class Schedule:
    def __init__(self, plan: Plan, clock: Clock) -> None:
        problem = plan.problem
        self._clock, self._concurrency = clock, problem.concurrency
        # The replications of one point are a single call of such a simulator.
        self._vectorized = bool(plan.simulator and plan.simulator.vectorized)
        confirms = plan.method.goal in ("optimize", "pareto") and not problem.deterministic
        self._fewest = confirms * tuning.FEWEST_TIMED_CONFIRMATIONS * (1 if problem.baseline is None else 2)
        demanding = plan.method.goal == "pareto" or bool(problem.output_constraints)
        self._kept = confirms * tuning.KEPT_TIME_SHARES[demanding] * clock.limit
        self.workers = 1
        self._latest: tuple[tuple[object, ...], Forecast] | None = None

    def forecast(self, history: History, measured: bool = True) -> Forecast:
        """Unless `measured`, it goes by the cost of replications alone, and not by the pace so far."""
        clock, plans = self._clock, history.confirming or [each.point for each in history.incumbents[-1:]]
        # It is asked for at every result and step, and those may be microseconds apart.
        grounds = (measured, self.workers, history.confirming, clock.finished.bit_length())
        oldest = clock.used - tuning.FORECAST_EVERY * clock.limit
        if not self._latest or self._latest[0] != grounds or self._latest[1].made < oldest:
            self._latest = grounds, self._forecast(plans, measured)
        return self._latest[1]

    def _forecast(self, plans: Sequence[Point], measured: bool) -> Forecast:
        clock, workers = self._clock, 1 if self._vectorized else self.workers
        used, limit, usual, cost = clock.used, clock.limit, clock.usual_cost, clock.cost_at(plans)
        expected = usual / min(workers, self._concurrency) + tuning.SECONDS_PER_CALL
        pace = (measured and clock.pace(tuning.TIMED_REPLICATIONS + 2 * workers)) or expected
        # The last of the budget is spent at the answer, which may cost more than the search does.
        pace = max(pace, (cost if self._fewest else usual) / workers, tuning.SECONDS_PER_CALL / 10)
        deciding = min(clock.deciding, tuning.MOST_DECIDING_SHARE * limit)
        last_start = limit - 2 * deciding - usual
        total = clock.finished + max(int((last_start + usual / workers - used) / pace), 0)
        fewest = math.ceil(self._fewest / workers) * cost
        search_until = last_start - max(fewest, self._kept)
        wait_until = limit - 2 * deciding - max(fewest, self._kept / 2) if self._fewest else math.inf
        return Forecast(used, total, search_until, wait_until, limit - deciding - cost, cost)

    def confirming_calls(self, history: History, missing: int) -> int:
        """How many may be asked for now, if so many are `missing` for an interval.

        What has not started in time is withdrawn, so it errs on the high side.
        """
        clock, forecast = self._clock, self.forecast(history)
        workers, spare = 1 if self._vectorized else self.workers, forecast.confirm_until - clock.used
        if spare > 0:
            rounds = math.ceil(spare / max(forecast.cost, workers * tuning.SECONDS_PER_CALL))
            # One call of a vectorised simulator cannot be withdrawn in part.
            return math.ceil(workers * rounds * (0.5 if self._vectorized else tuning.OVERBOOKING))
        return max(missing, workers) if missing and clock.used < clock.limit else 0
