"""How a run ends when the clock or the user ends its search: what to confirm, how much, and what to say."""

import math
from dataclasses import replace

from simopt import tuning
from simopt.confirmation.reserve import baseline_calls, for_limits
from simopt.findings.answer import NO_FEASIBLE_POINT
from simopt.methods.base import Method
from simopt.methods.pareto.base import sample_front
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Answer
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
    if method.goal not in ("optimize", "pareto"):
        return Answer(None, "budget", history.model)
    if method.goal == "pareto":
        size = min(history.spent // tuning.FEWEST_FRONT_CONFIRMATIONS + 1, tuning.SHORT_FRONT)
        answer = Answer(None, "budget", front=dict.fromkeys(sample_front(history, size)))
    else:
        best = history.incumbents[-1] if history.incumbents else history.best()
        answer = Answer(best.point if best else None, "budget")
    return answer if plans_of(answer) else Answer(None, NO_FEASIBLE_POINT)


def calls_to_finish(history: History, plans: int) -> int:
    """The replications of each of so many plans that suit a search of the length that this one has had."""
    usual = tuning.FINISH_CONFIRMATIONS(math.isqrt(history.searched))
    if plans == 1:
        return max(usual, for_limits(history.problem))
    return min(
        max(math.ceil(tuning.FRONT_SHARE * history.searched / plans), tuning.FEWEST_FRONT_CONFIRMATIONS),
        usual,
    )
