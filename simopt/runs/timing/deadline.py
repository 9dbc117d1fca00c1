"""Stands between a method and the loop, and ends the run by its time limit or when asked to finish.

It acts on the method only through the budget that the method sees. It revises that budget, starts the method
again if it was far off, and sets `history.remaining` to 0 to end the search. Every such act is a stored
decision, so all that depends on the clock is inside a function given to `Run.decide`, or is a `Cutoff`'s.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from simopt import tuning
from simopt.confirmation.confirmer import Confirmer
from simopt.confirmation.proposals import SETTLED, Proposal, with_proposals
from simopt.engine.clock import Clock
from simopt.engine.records import Outcome, Replication
from simopt.engine.seed_check import SeedCheck
from simopt.engine.store import Store
from simopt.findings.answer import FINISH_ASKED, TIME_LIMIT, TOO_LITTLE_TIME
from simopt.problem.definition import Problem
from simopt.problem.durations import duration
from simopt.problem.history import History
from simopt.problem.requests import Answer, Request, Steps
from simopt.problem.space import Point
from simopt.runs.plan import Plan
from simopt.runs.timing.ending import best_so_far, calls_to_finish, is_confirmed, least_budget, plans_of
from simopt.runs.timing.finishing import FinishRequest
from simopt.runs.timing.schedule import Schedule

_MOST_REFUSED_STEPS = 3
"""A method that asks for more after so many refusals takes no notice of its budget."""
_AGAIN = Answer(None, "the method is to start again")

Stage = Literal["search", "last step", "confirming", "finishing"]


class Deadline:
    """Begins the `run` of `plan`. With no time limit and no request to `finish`, it changes nothing."""

    def __init__(self, plan: Plan, store: Store, seed_check: SeedCheck | None) -> None:
        self._plan, self._most = plan, plan.problem.budget
        fixed = getattr(plan.method, "confirmations", None)
        self._fixed = fixed if isinstance(fixed, int) else None
        self.finish = FinishRequest(store, self._most, plan.time_limit)
        self.clock = Clock(plan.time_limit, store, plan.problem.space) if plan.time_limit else None
        self._schedule = self.clock and Schedule(plan, self.clock)
        self._has_result = bool(plan.problem.warm_start) or store.any_succeeded()
        self._given_up = 0
        """These were simulator calls too, so the user's budget does not get them back."""
        self.run = plan.begin(store, seed_check, self._steps)
        self.run.on_result = self._record
        self._begin_leg(self.run.history)

    def _begin_leg(self, history: History) -> None:
        self._history, self._planned = history, self._most
        self._stage: Stage = "search"
        self._ended_by: str | None = None
        """The stop reason, once the search has been ended."""
        self._piloting = self._has_confirmed = False
        self._confirmed: list[Point] = []
        self._fallback: Point | None = None
        """The latest plan to have been given its confirming replications here."""
        self._first_id = self._fresh = 0
        self._restarted_at = 0.0

    @cached_property
    def _least(self) -> int:
        return least_budget(self._plan.method, self._plan.problem)

    @property
    def binds(self) -> bool:
        """Whether the method is given less than the user's budget."""
        return self._history.problem.budget < self._most

    @property
    def fills_the_time(self) -> bool:
        """Whether the run is set to end by its time limit."""
        return self.binds and not self.finish.made

    def _record(self, replication: Replication, outcome: Outcome) -> None:
        self._has_result |= replication.purpose == "search" and outcome.outputs is not None
        self._fresh += replication.purpose == "confirm"
        if self.clock:
            self.clock.record(replication, outcome)

    def count_workers(self, count: int) -> None:
        if self._schedule:
            self._schedule.workers = max(count, 1)

    def time_to_cut(self) -> float:
        """The seconds for which replications that are waiting for a worker may still start."""
        if self._stage != "finishing" and self._must_finish():
            return 0.0
        if not (self.clock and self._schedule):
            return math.inf
        clock, history = self.clock, self._history
        clock.start()
        clock.save(only_if_due=True)
        if not clock.finished or self._stage == "last step":
            return clock.limit - clock.used
        forecast = self._schedule.forecast(history)
        if self._stage != "search":
            enough = self._fresh >= tuning.FEWEST_TIMED_CONFIRMATIONS * len(history.confirming)
            return (forecast.confirm_until if enough else clock.limit) - clock.used
        if self._may_restart() and self._is_overplanned(forecast.total):
            return 0.0
        return forecast.search_until - clock.used

    def gives_up(self, running: Sequence[Replication]) -> bool:
        """A few slow replications of the search must not keep the idle workers from confirming.

        Confirming ones are always awaited, since an estimate without the slow ones would be biased.
        """
        if not (self.clock and self._schedule and self._has_result):
            return False
        is_due = self._schedule.forecast(self._history).wait_until <= self.clock.used < self.clock.limit
        are_few = 2 * len(running) <= self._schedule.workers
        if giving_up := is_due and are_few and all(each.purpose == "search" for each in running):
            self._given_up += len(running)
        return giving_up

    def _must_finish(self) -> bool:
        self.finish.look()
        return self.finish.made and self._has_result

    def _may_restart(self) -> bool:
        """Only early in the run, and each time after twice as long."""
        assert self.clock
        earliest, latest = (share * self.clock.limit for share in tuning.RESTART_BETWEEN)
        is_due = max(earliest, 2 * self._restarted_at) <= self.clock.used < latest
        return is_due and not (self._has_confirmed or self._piloting or self._ended_by)

    def _is_overplanned(self, total: int) -> bool:
        return max(total, self._least) * tuning.RESTART_IF_SMALLER < self._planned

    def _set_budget(self, budget: int) -> None:
        self._history.problem = replace(self._history.problem, budget=budget)

    def _steps(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        if history is not self._history or not self._first_id:
            self._begin_leg(history)
            self._first_id = self.run.next_id
            yield from self._obey(self.run.decide("budget", self._first_budget))
        while (answer := (yield from self._attempt(problem, rng))) is _AGAIN:
            pass
        if not isinstance(answer, Answer):
            return answer  # The loop says what is wrong with it.
        if self._wants_confirming(answer):
            yield from self._confirm(Proposal(plans_of(answer), math.inf))
        if answer.point is not None and self._fallback is not None and not is_confirmed(history, answer):
            # The method changed its mind when no time was left to confirm another plan.
            answer = replace(answer, point=self._fallback, estimate=None, details={}, tables={})
        self._stage = "finishing"
        if self.clock:
            self.run.decide("end", lambda: True)  # Or a finished run would go on whenever it is opened.
        return self._explained(answer)

    def _attempt(self, problem: Problem, rng: np.random.Generator) -> Steps[Answer]:
        """One start of the method."""
        history, clock, refused = self._history, self.clock, 0
        if self._ended_by and not history.samples:
            return Answer(None, "budget")
        self._planned, self._first_id, spent = history.problem.budget, self.run.next_id, history.spent
        sized = problem if self._planned == problem.budget else replace(problem, budget=self._planned)
        method = with_proposals(self._plan.method.run(sized, history, rng), history)
        while refused <= _MOST_REFUSED_STEPS:
            since = clock.used if clock else 0.0
            try:
                requests = next(method)
            except StopIteration as stop:
                is_used_up = history.spent > max(spent, tuning.USED_UP_SHARE * self._planned)
                if self.binds and is_used_up and not (self._has_confirmed or self._ended_by):
                    again = yield from self._obey(self.run.decide("budget", self._budget_for_more))
                    return _AGAIN if again else stop.value
                return stop.value
            except Exception as error:
                if not self._ended_by:
                    raise
                return self._instead(f"could not end on the results that it had ({error!r:.200})")
            if clock:
                clock.decided(since)
            if isinstance(requests, Proposal):
                if (yield from self._serve(requests)):
                    return _AGAIN
            elif self._ended_by and any(each.replications > 0 for each in requests):
                refused += 1
            else:
                self._stage = "search" if requests else self._stage
                yield requests
                if self._piloting and history.pending and history.every_sample:
                    yield []  # The first to finish are the quickest, so all are timed.
                if self._ended_by or history.spent >= self._most:
                    continue
                if (yield from self._obey(self.run.decide("budget", self._revised_budget))):
                    return _AGAIN
                if self._ended_by and self._is_starved(requests):
                    return best_so_far(history, self._plan.method)
        return self._instead("went on asking for replications when none were left")

    def _serve(self, proposal: Proposal) -> Steps[bool]:
        """Confirm within the budget, until the clock or the user takes over. True means to start again."""
        history, looks = self._history, Confirmer(self._history, proposal).run()
        is_last = proposal.calls + len(proposal.plans) >= history.remaining
        self._has_confirmed |= not self._piloting
        while not (self._ended_by or (is_last and self.binds and not self._piloting)):
            if (requests := next(looks, None)) is None:
                return False
            self._stage = "last step" if is_last else "search"
            yield requests
            if history.spent < self._most and (
                yield from self._obey(self.run.decide("budget", self._revised_budget))
            ):
                return True
        yield from self._confirm(proposal)
        return False

    def _obey(self, decision: Sequence[Any] | None) -> Steps[bool]:
        """Returns whether the method is to start again."""
        if decision is None:
            return False
        action, value = decision
        if action in ("restart", "end") and self._history.pending:
            yield []
        if action == "end":
            self._ended_by = value
        elif action != "revise":
            self._piloting, self._restarted_at = action == "pilot", self.clock.used if self.clock else 0.0
        self._set_budget(self._history.spent if action == "end" else value)
        return action == "restart"

    def _first_budget(self) -> tuple[str, Any] | None:
        if not self.clock or self.clock.finished:
            return self._revised_budget(is_first=True)
        if self._plan.has_budget:
            return None
        return "pilot", max(self._least + 1, tuning.PILOT_BUDGET(self._plan.problem.concurrency))

    def _revised_budget(self, is_first: bool = False) -> tuple[str, Any] | None:
        if self._must_finish():
            return "end", FINISH_ASKED
        if not (self.clock and self._schedule):
            return None
        clock, history = self.clock, self._history
        clock.start()
        forecast = self._schedule.forecast(history, measured=not (is_first or self._piloting))
        if clock.used >= forecast.search_until:
            return "end", TIME_LIMIT
        # The search is ended by the clock, and not by a forecast.
        total, budget = min(max(forecast.total, history.spent + 1), self._most), history.problem.budget
        if self._piloting and not history.every_sample:
            return "revise", history.spent + self._planned
        is_far_off = self._is_overplanned(total) or total > tuning.RESTART_IF_LARGER * self._planned
        was_cut = self.run.decisions.last_withdrawn >= self._first_id
        if is_first or self._piloting or was_cut or (is_far_off and self._may_restart()):
            return "restart", max(total, self._least)
        earliest, latest = (share * clock.limit for share in tuning.RESTART_BETWEEN)
        if clock.used < earliest:
            total = max(total, budget)
        elif clock.used < latest and not self._has_confirmed:
            # With less, what the method holds back for its end might take all that is left.
            total = max(total, int(self._planned / tuning.RESTART_IF_SMALLER))
        matters = abs(total - budget) > tuning.LEAST_REVISION * history.remaining or total == self._most
        return ("revise", total) if matters and total != budget else None

    def _budget_for_more(self) -> tuple[str, Any] | None:
        """For a method that fixed its size at its start, and has ended with time to spare."""
        assert self.clock
        assert self._schedule
        self.clock.start()
        forecast = self._schedule.forecast(self._history)
        spare = forecast.search_until - self.clock.used > tuning.SPARE_TIME_SHARE * self.clock.limit
        total = min(forecast.total, self._most)
        return ("restart", total) if spare and total > self._history.spent else None

    def _is_starved(self, latest: Sequence[Request]) -> bool:
        """Whether the method lacks even the results that it begins with."""
        history = self._history
        fewest = 1 if history.problem.deterministic else 2
        lacking = any(history[each.point].attempts < fewest for each in latest if each.purpose == "search")
        return not history.samples or (lacking and history.spent < self._least)

    def _instead(self, fault: str) -> Answer:
        answer = best_so_far(self._history, self._plan.method)
        answer.warnings.append(
            f"The search was ended early, and the method {self._plan.method.name} {fault}. The answer is the "
            "best that it had found until then."
        )
        return answer

    def _wants_confirming(self, answer: Answer) -> bool:
        history, plans = self._history, plans_of(answer)
        if history.problem.deterministic or not plans or set(plans) <= set(self._confirmed):
            return False
        if answer.interval and not history.sample("confirm", plans[0]).attempts:
            return False
        return bool(self._ended_by) or (self.binds and answer.stop_reason == "budget")

    def _confirm(self, proposal: Proposal) -> Steps[None]:
        """Confirm for as long as time allows, whatever the method had kept for it."""
        history = self._history
        self._ended_by, self._has_confirmed = self._ended_by or TIME_LIMIT, True
        self._fresh = sum(history.sample("confirm", point).attempts for point in proposal.plans)
        proposal.calls, proposal.each = math.inf, self._fixed
        history.confirming, began = proposal.plans, history.spent - self._fresh
        size = len(proposal.plans) + (history.problem.baseline not in (None, *proposal.plans))
        looks = Confirmer(history, proposal).run()
        while True:
            decision = self.run.decide("confirm", lambda: self._confirming_calls(size, history.spent - began))
            calls, self._ended_by = decision or (0, self._ended_by)
            self._stage = "finishing" if self._ended_by == FINISH_ASKED else "confirming"
            self._set_budget(min(history.spent + calls, self._most))
            if (requests := next(looks, None)) is None:
                break
            yield requests
        if history.pending:
            yield []
        self._set_budget(history.spent)
        self._confirmed = proposal.plans
        if is_confirmed(history, Answer(proposal.plans[0], "")):
            self._fallback = proposal.plans[0]

    def _confirming_calls(self, size: int, made: int) -> tuple[int, str] | None:
        """How many more there may be, after so many `made` for `size` plans, the baseline counted."""
        history, reason = self._history, FINISH_ASKED if self._must_finish() else TIME_LIMIT
        calls = self._most - history.spent - self._given_up
        if reason == FINISH_ASKED:
            each = self._fixed or calls_to_finish(history, len(history.confirming))
            calls = min(calls, each * size - made)
        if self.clock and self._schedule:
            self.clock.start()
            missing = max(tuning.FEWEST_TIMED_CONFIRMATIONS * size - made, 0)
            calls = min(calls, self._schedule.confirming_calls(history, missing))
        if calls > 0:
            return max(calls, size), reason
        return None if reason == self._ended_by else (0, reason)

    def _explained(self, answer: Answer) -> Answer:
        history, method = self._history, self._plan.method
        reason = self._ended_by or (TIME_LIMIT if self.binds else None)
        if reason is None or history.spent >= self._most:
            return answer
        if answer.stop_reason == "budget" or (answer.stop_reason, reason) == (SETTLED, FINISH_ASKED):
            answer.stop_reason = reason
        if self._ended_by and history.spent < self._least:
            answer.warnings.append(
                f"The method {method.name} needs at least {self._least:,} replications for this problem, and "
                "the run ended sooner. Its search is incomplete."
            )
        lacks_model = method.goal == "emulate" and answer.model is None
        lacks_interval = plans_of(answer) and not is_confirmed(history, answer)
        if self._ended_by == TIME_LIMIT and (not history.samples or lacks_model or lacks_interval):
            assert self.clock
            cost = self.clock.usual_cost
            takes = duration(cost) if cost > 10 else f"{cost:.2g} s"
            known = f" A replication takes about {takes}." if cost else ""
            if self.clock.simulated < self.clock.used / 2:
                known += (
                    " Most of the time went to starting or awaiting workers, or to the method's deciding."
                )
            answer.stop_reason = TOO_LITTLE_TIME
            answer.warnings.append(
                f"The time limit is too short for a confirmed answer.{known} Nothing is lost: raise "
                "time_limit and run again in the same folder, or give this result as warm_start."
            )
        return answer
