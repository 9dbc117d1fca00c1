"""How many calls a search keeps back for confirming."""

import math

from simopt import tuning
from simopt.problem.definition import Problem
from simopt.problem.question import fewest_to_show

_LEVEL_SHARE, _FEWEST_FOR_A_LEVEL, _MOST_FOR_A_LEVEL = 0.06, 4, 200


def needs_today(problem: Problem) -> bool:
    """Whether an objective or a limit names the baseline."""
    return any(measure.needs_today for measure in problem.measures.values())


def for_todays_level(problem: Problem) -> int:
    """The replications of the baseline that come before the search."""
    if problem.baseline is None or problem.deterministic or not needs_today(problem):
        return int(problem.baseline is not None and problem.deterministic)
    return min(max(round(_LEVEL_SHARE * problem.budget), _FEWEST_FOR_A_LEVEL), _MOST_FOR_A_LEVEL)


def baseline_calls(problem: Problem) -> int:
    """The fewest simulator calls that a baseline takes from the budget."""
    if problem.baseline is None or not problem.budget:
        return 0
    return for_todays_level(problem) + 2 * (not problem.deterministic)


def confirming_calls(problem: Problem, confirmations: int | None) -> int:
    """What so many confirmations may cost, since a baseline can need as many again."""
    return (confirmations or 0) * (1 if problem.baseline is None else 2)


def for_an_interval(problem: Problem, total: int, skewness: float = 0.0) -> int:
    """The replications of the answer, out of `total` calls, that let its interval hold its level."""
    tiny, small, large = (int(share * total) for share in tuning.CONFIRMATION_SHARES)
    usual = min(max(small, min(tuning.USUAL_CONFIRMATIONS, tiny), 3), round(2 * math.sqrt(total)) + large)
    measure = problem.objectives[0].measure
    if level := measure.level or measure.tail_level:
        # With fewer, one end of the interval is open.
        usual = max(usual, min(math.ceil(math.log(0.025) / math.log(max(level, 1 - level))), tiny))
    skewed = min(tuning.SKEWED_CONFIRMATIONS * skewness**2, tuning.MOST_CONFIRMATION_SHARE * total)
    return min(max(usual, round(skewed)), total)


def for_limits(problem: Problem) -> int:
    """The replications of the answer that show limits which it meets with ease."""
    fewest = [count for limit in problem.output_constraints if math.isfinite(count := fewest_to_show(limit))]
    return max((max(2 * int(count), tuning.EASY_LIMIT_CONFIRMATIONS) for count in fewest), default=0)


def reserve(problem: Problem, total: int, confirmations: int | None, skewness: float = 0.0) -> int:
    """The calls to keep of `total`, in whole rounds of the workers. `confirmations` is the user's number."""
    if problem.deterministic or confirmations:
        return 0 if problem.deterministic else confirming_calls(problem, confirmations)
    alone, workers = for_an_interval(problem, total, skewness), problem.concurrency
    calls = max(min(confirming_calls(problem, alone), total // 3), alone)
    # The search's last replication runs beside them.
    whole_rounds = workers * math.ceil((calls + 1) / workers) - 1
    return whole_rounds if whole_rounds <= tuning.WHOLE_ROUND_GROWTH * calls else calls
