"""The ending of a local search with limits: the plan is corrected until it meets them."""

import numpy as np

from simopt.confirmation.proposals import Margin
from simopt.methods.local import settings
from simopt.methods.local.budget import margins
from simopt.methods.local.search import Search
from simopt.methods.local.step import Subproblem, best_step
from simopt.problem.requests import Steps
from simopt.problem.space import Point
from simopt.problem.variables import Array


def meet_exact_limits(search: Search, plan: Point) -> Steps[Point]:
    """A plan that has worked and, if a few corrections get there, meets each limit that has no noise."""
    trials, history, limits = search.trials, search.history, search.responses[1:]
    exact = np.array([not each.noisy for each in limits], bool)
    kept = max(history.remaining - settings.RETREATS, history.remaining // 2)
    trials.reserve = 0 if trials.deterministic else kept
    for turn in range(settings.RETREATS):
        if not history[plan].count:
            yield from trials.run(trials.crossed([plan], 1))
        # Reading the latest result is what marks a penalty value.
        trials.results(trials.crossed([plan], history[plan].streams[-1:].tolist()), search.responses)
        if not (sample := history[plan]).count or plan in trials.penalized:
            untried = not turn and not trials.has_failed(plan)
            return plan if untried else search.descent.last_working or search.start
        for response in (each for each in limits if not each.noisy):
            response.restart(sample)
        misses = exact * np.array([each.level for each in limits]).clip(0)
        if not misses.any() or trials.room <= 0:
            break
        plan = corrected(search, plan, margins(limits) + settings.STEP_DOUBT * 3**turn * misses)
    return plan


class Corrections:
    """Only many seeds show on which side of a limit a plan lies, so its confirmation may call for another."""

    def __init__(self, search: Search, plan: Point) -> None:
        self.search, self.plans = search, [plan]
        self._recorded: dict[Point, int] = {}

    def next_plan(self, margin: Margin, met: Point | None) -> Steps[Point | None]:
        search, history, plan = self.search, self.search.history, self.plans[-1]
        if plan not in history.confirmations[-1].sizes:
            return plan
        if (sample := history.sample("confirm", plan)).count > self._recorded.get(plan, 0):
            for response in search.responses:
                response.record(response.values(sample)[self._recorded.get(plan, 0) :])
            self._recorded[plan] = sample.count
        pairs = list(zip(history.problem.output_constraints, search.responses[1:], strict=True))
        wanted = np.array([margin(limit, each.count) * each.error() for limit, each in pairs])
        rooms = [-each.level - room for (_, each), room in zip(pairs, wanted, strict=True) if each.noisy]
        if (min(rooms, default=0) > 0) != (met is not None):
            return None
        self.plans.append((yield from meet_exact_limits(search, corrected(search, plan, wanted))))
        history.recommend(self.plans[-1], search.responses[0].shown(self.plans[-1]))
        return self.plans[-1]


def corrected(search: Search, plan: Point, wanted: Array) -> Point:
    """The plan near this one that should meet the limits by the margins `wanted`. The search moves there."""
    box, descent, rng = search.box, search.descent, search.rng
    if not box.size:
        search.choices.improve(wanted, settings.CAUTION[1])
        return box.space.points_at(box.numbers[None])[0]
    normals, position = descent.slopes[1:], descent.position
    levels = np.array([each.level for each in search.responses[1:]]) + wanted
    reach = np.maximum(settings.CORRECTION, box.gaps(position))
    # With this slope and little curvature, the step runs across the limits and not along them.
    problem = Subproblem(-descent.multipliers @ normals, descent.curvatures / 10, reach, normals, levels)
    step = best_step(box, position, problem, settings.STEP_TO_BOUND)[0]
    scales = np.r_[1, rng.uniform(0.5, 2.5, settings.CORRECTION_ROUNDINGS * box.stepped.any())]
    found = box.settle(box.rounded(position + np.outer(scales, step), rng.random((len(scales), 1))))
    points = [plan, *found.feasible]
    if box.stepped.any():
        steps = np.vstack([0 * step, box.positions(found.values[found.allowed]) - position])
        # A whole step gains less than the slope promises, and loses more.
        excess = (
            levels + steps @ normals.T + settings.STEP_DOUBT * np.abs(steps * box.stepped) @ np.abs(normals.T)
        )
        prices = settings.LARGEST_MULTIPLIER * np.maximum(descent.multipliers, descent.prices)
        points = [points[np.argmin(steps @ descent.slopes[0] + excess.clip(0) @ prices)]]
    search.move_to(points[-1])
    return points[-1]
