"""How a method hands its plans over to be confirmed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from simopt import tuning
from simopt.confirmation.reserve import for_an_interval, for_todays_level, needs_today
from simopt.errors import RunError
from simopt.problem.constraints import OutputConstraint
from simopt.problem.history import History
from simopt.problem.requests import Answer, Lagged, Request, Steps
from simopt.problem.space import Point

SETTLED = "settled"
"""The stop reason of a run that had no open question left for the rest of its budget."""

Margin = Callable[[OutputConstraint, float], float]
"""For a limit, and an estimate that is worth so many replications: how many standard errors to keep."""
NextPlan = Callable[[Margin, Point | None], Steps[Point | None]]
"""The best plan that keeps this margin and beats the given one, if any. It may wait for results first."""


class Proposal(list[Request]):
    """A step in which a method offers `plans`, and at most `calls` for confirming them.

    Each plan gets `least` replications, and more only while a question is open. With `each`, the plans and
    the baseline get just so many. `next_plan` offers another plan whenever one is settled or has little hope.
    Its first offer and its later ones need the chances `powers` of being shown to meet the limits.
    Afterwards `plans` holds the answer.
    """

    def __init__(
        self,
        plans: Sequence[Point],
        calls: float,
        *,
        least: float = math.inf,
        each: int | None = None,
        paired: bool = True,
        next_plan: NextPlan | None = None,
        powers: tuple[float, float] = tuning.POWERS,
    ) -> None:
        super().__init__(Request(point, 1, "confirm") for point in plans)
        self.plans, self.calls, self.least, self.each = list(plans), calls, least, each
        self.paired, self.next_plan, self.powers = paired, next_plan, powers
        self.settled = False


def propose(
    history: History,
    plan: Point,
    calls: int,
    each: int | None = None,
    next_plan: NextPlan | None = None,
    powers: tuple[float, float] = tuning.POWERS,
) -> Steps[Point]:
    """Have `plan` confirmed. Returns the answer, which is another plan only if there is a `next_plan`."""
    problem = history.problem
    if problem.deterministic:
        return plan
    # Without limits the interval is all that is asked for, and it is never too narrow.
    least = 0 if problem.objectives[0].measure.known else for_an_interval(problem, problem.budget)
    least_count = least if problem.output_constraints else math.inf
    yield (
        proposal := Proposal([plan], calls, least=least_count, each=each, next_plan=next_plan, powers=powers)
    )
    return proposal.plans[0]


def earlier_plan(history: History) -> Point | None:
    """The plan that the run which this one continues was confirming last."""
    plans = (point for each in reversed(history.confirmations) for point in each.sizes)
    return next((point for point in plans if history.sample("confirm", point).count), None)


def _todays_level(history: History, baseline: Point) -> Steps[None]:
    """A search must know what it is held to. No plan is confirmed on these seeds, since they guide it."""
    missing = for_todays_level(history.problem) - history.sample("baseline", baseline).attempts
    if missing > 0 and history.remaining and not (history.today.count and earlier_plan(history)):
        yield [Request(baseline, min(missing, max(history.remaining // 4, 1)), "baseline")]
    if needs_today(history.problem) and history.today.failures and not history.today.count:
        raise RunError(
            "Every replication of the baseline failed, so baseline(...) has no value. "
            "Give a baseline at which the simulator works, or write the limit with a number."
        )


def _undefined(history: History, answer: Answer) -> list[str]:
    point = answer.point or answer.closest
    samples = [sample for sample in ([history.pooled(point)] if point else history.samples) if sample.count]
    return [
        f"{text} has no value, as when a divisor is 0 in every replication. Check the outputs that it names."
        for text, measure in history.problem.measures.items()
        if measure.composite and samples and all(math.isnan(each.measure(measure)[0]) for each in samples)
        if text not in " ".join(answer.warnings)
    ]


def with_proposals(steps: Steps[Answer], history: History) -> Steps[Answer]:
    """A method's `steps`, with its own requests to confirm as proposals, and what a baseline needs beside."""
    problem, proposal = history.problem, None
    # The first plan of a what-if study is its baseline, and is run like the others.
    baseline, deterministic = None if problem.cases.cells else problem.baseline, problem.deterministic
    if baseline:
        yield from _todays_level(history, baseline)
    while True:
        try:
            asked = next(steps)
        except StopIteration as stop:
            answer = stop.value
            break
        step = asked if isinstance(asked, list) else list(asked)
        confirming = [each for each in step if each.purpose == "confirm" and each.replications > 0]
        if isinstance(step, Proposal):
            yield (proposal := step)
        elif confirming and not deterministic:
            yield Lagged([each for each in step if each.purpose != "confirm"], history.problem.budget)
            plans, calls = dict.fromkeys(r.point for r in confirming), sum(r.replications for r in confirming)
            yield (proposal := Proposal(list(plans), calls, paired=confirming[0].first_stream is None))
        else:
            yield step
    if not isinstance(answer, Answer):
        return answer  # The loop says what is wrong with it.
    if baseline and history.pending:
        yield []
    if baseline and baseline != answer.point and not history.sample("baseline", baseline).attempts:
        calls = min(history.remaining, tuning.LEFTOVER_PAIRS)
        if answer.point is not None:
            yield Proposal([answer.point], 2 * calls, least=0)
        elif baseline not in answer.front:
            yield [Request(baseline, calls, "baseline")]
    answer.warnings.extend(_undefined(history, answer))
    is_early = proposal is not None and proposal.settled and answer.stop_reason == "budget"
    return replace(answer, stop_reason=SETTLED) if is_early else answer
