"""How a run ends when the clock or the user ends its search: what to confirm, how much, and what to say."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

from simopt import tuning
from simopt.findings.answer import NO_FEASIBLE_POINT
from simopt.methods.base import Method, baseline_calls
from simopt.methods.pareto.base import sample_front
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.question import fewest_to_show
from simopt.problem.requests import Answer, Request
from simopt.problem.space import Point

_FEWEST_FOR_AN_INTERVAL = 2


def least_budget(method: Method, problem: Problem) -> int:
    """The smallest that `method` accepts. What it needs may itself grow with the budget."""
    budget = 1
    while budget < problem.budget:
        sized = replace(problem, budget=budget)
        if (needed := method.minimum_budget(sized) + baseline_calls(sized)) <= budget:
            break
        budget = needed
    return min(budget, problem.budget)


def plans_of(answer: Answer) -> list[Point]:
    return list(answer.front) if answer.point is None else [answer.point]


def is_confirmed(history: History, answer: Answer) -> bool:
    """Whether each plan has an interval, from fresh replications or from the method."""
    fresh = (history.sample("confirm", point).count for point in plans_of(answer))
    return history.problem.deterministic or bool(answer.interval) or min(fresh) >= _FEWEST_FOR_AN_INTERVAL


def best_so_far(history: History, method: Method) -> Answer:
    """In place of the answer of a method that cannot give one."""
    if method.goal == "emulate":
        return Answer(None, "budget", history.model)
    if method.goal == "pareto":
        size = min(history.spent // tuning.FEWEST_FRONT_CONFIRMATIONS + 1, tuning.SHORT_FRONT)
        answer = Answer(None, "budget", front=dict.fromkeys(sample_front(history, size)))
    else:
        best = history.incumbents[-1] if history.incumbents else history.best()
        answer = Answer(best.point if best else None, "budget")
    return answer if plans_of(answer) else Answer(None, NO_FEASIBLE_POINT)


class Confirmation:
    """The plans that `requests` confirm, and the baseline, kept level with each other on the same streams."""

    def __init__(self, history: History, requests: Sequence[Request]) -> None:
        self._history, baseline = history, history.problem.baseline
        self.plans = list(dict.fromkeys(each.point for each in requests if each.purpose == "confirm"))
        self._firsts = {(each.purpose, each.point): each.first_stream or 0 for each in requests}
        if baseline is not None and baseline not in self.plans:
            used = history.sample("confirm", self.plans[0]).streams
            first = int(used.min()) if len(used) else self._firsts["confirm", self.plans[0]]
            self._firsts.setdefault(("baseline", baseline), first)

    @property
    def size(self) -> int:
        """The calls of one turn."""
        return len(self._firsts)

    @property
    def successes(self) -> int:
        return sum(self._history.sample(*job).count for job in self._firsts)

    def missing(self, each: int) -> int:
        """The calls that bring every point up to `each`."""
        return sum(max(each - self._history.sample(*job).attempts, 0) for job in self._firsts)

    def usual(self) -> int:
        """The replications of each plan that suit a search of the length that this one has had."""
        searched = sum(sample.attempts for sample in self._history.samples)
        if len(self.plans) > 1:
            each = max(tuning.FRONT_SHARE * searched / self.size, tuning.FEWEST_FRONT_CONFIRMATIONS)
            return math.ceil(min(each, tuning.FINISH_CONFIRMATIONS(math.isqrt(searched))))
        shown = [fewest_to_show(limit) for limit in self._history.problem.output_constraints]
        limits = [max(2 * n, tuning.FINISH_AT_A_LIMIT) for n in shown if math.isfinite(n)]
        return math.ceil(max([tuning.FINISH_CONFIRMATIONS(math.isqrt(searched)), *limits]))

    def requests(self, calls: int) -> list[Request]:
        """At most `calls` replications, which fill the points up to one level."""
        starts = {job: max(first, self._history.next_stream(*job)) for job, first in self._firsts.items()}
        levels = range(min(starts.values()) + calls + 1)
        level = bisect_right(levels, calls, key=lambda n: sum(max(n - s, 0) for s in starts.values())) - 1
        return [Request(point, level - s, purpose, s) for (purpose, point), s in starts.items() if s < level]
