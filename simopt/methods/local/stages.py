"""The stages of a local search: a start, the search, a race of its best plans and a confirmation."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from simopt.confirmation.proposals import earlier_plan, propose
from simopt.methods.base import finalist_row
from simopt.methods.local import settings
from simopt.methods.local.boundary import Corrections, meet_exact_limits
from simopt.methods.local.budget import Budget
from simopt.methods.local.composites import responses_of
from simopt.methods.local.many_limits import ManyLimits
from simopt.methods.local.probe import is_rippled
from simopt.methods.local.quasi_newton import QuasiNewton
from simopt.methods.local.race import final_race
from simopt.methods.local.search import Search
from simopt.methods.local.start import starting_point
from simopt.methods.local.trials import Trials
from simopt.problem.history import History
from simopt.problem.requests import Answer, Steps
from simopt.problem.sample import Sample
from simopt.problem.space import Point


def local_search(
    history: History, rng: np.random.Generator, confirmations: int | None, batch_size: int = 1
) -> Steps[Answer]:
    # Most plans are run on one seed or none, so their own results say little about a limit.
    history.judges_limits = True
    trials = Trials(history, batch_size)
    budget = Budget(trials, confirmations)
    if (earlier := earlier_plan(history)) and _is_kept(earlier, trials):
        return Answer((yield from propose(history, earlier, history.remaining, confirmations)), "budget")
    if (start := (yield from starting_point(trials, rng))) is None:
        return Answer(None, "no feasible point")
    if not history[start].excess:
        history.recommend(start, history[start].estimate)
    if (many := ManyLimits(trials, start, rng, confirmations)).suits and (answer := (yield from many.run())):
        return answer
    search = Search(trials, responses_of(history), start, rng)
    budget.plan(search)
    newton = yield from _open_search(search, budget)
    if newton and newton.converged and trials.deterministic:
        return _best_seen(search, "converged")
    yield from search.run(partial(budget.plan, search))
    margins = budget.plan(search)
    trials.reserve = budget.confirming + budget.at_limits
    finalists = yield from final_race(search, [newton.point] if newton else [], margins)
    plan = yield from meet_exact_limits(search, finalists[0])
    if trials.deterministic:
        return _best_seen(search, "converged" if search.stalled else "budget")
    if history[plan].count and any(each.level > 0 and not each.noisy for each in search.responses[1:]):
        # The corrections have failed, but another plan may have met the limits.
        if (best := _best_allowed(history)) is None:
            return Answer(None, "no feasible point", closest=plan)
        search.move_to(plan := best.point, far=True)
    history.recommend(plan, search.responses[0].shown(plan))
    corrections = Corrections(search, plan)
    next_plan = corrections.next_plan if budget.at_limits else None
    plan = yield from propose(history, plan, history.remaining, confirmations, next_plan)
    if plan != corrections.plans[-1]:
        history.recommend(plan, history.pooled(plan).estimate)
    return _answer(search, plan, [*corrections.plans, *finalists])


def _is_kept(earlier: Point, trials: Trials) -> bool:
    """Whether a raised budget does more for the earlier answer than it would in a new search."""
    history = trials.history
    slight = history.remaining < settings.LEAST_RAISE * history.spent
    return trials.room < settings.SMALLEST_ROUND or (slight and not history.pooled(earlier).excess)


def _open_search(search: Search, budget: Budget) -> Steps[QuasiNewton | None]:
    """Choose between differences and wide moves. Differences without noise first serve quasi-Newton steps."""
    box, trials, limits = search.box, search.trials, search.responses[1:]
    if not box.size:
        return None
    if search.history[search.plan].gradients is not None and not limits:
        noise = "level" if trials.deterministic else "smooth"
    else:
        noise = "rough" if trials.room < settings.FEWEST_SWEEPS * box.size else (yield from search.probe())
    roomy = not box.stepped.all() and trials.room >= settings.RIPPLE_SWEEPS * box.size
    if roomy and noise == "smooth" and (idle := trials.round - 2 * settings.PROBES) > box.size / 2:
        yield from search.send(idle)  # The look for ripples needs few of the workers.
    rippled = roomy and noise != "rough" and (yield from is_rippled(search.descent, search.rng))
    # Where the seed matters, the ripples are most likely its own.
    if noise == "rough" or (rippled and noise == "smooth"):
        search.widen()
        return None
    if rippled:
        yield from _cross_ripples(search, budget)
    if noise != "level" or box.stepped.any() or search.choices.size or any(each.noisy for each in limits):
        return None
    if any(each.moves for each in search.responses):
        return None  # One seed does not show where such a statistic is least.
    newton = QuasiNewton(trials, search.responses, box, search.plan, search.rng)
    yield from newton.run()
    search.restart_at(newton.point, newton.length)
    return newton


def _cross_ripples(search: Search, budget: Budget) -> Steps[None]:
    """Wide moves find the best of the dips, and leave some calls to go down it."""
    budget.later_share = 1 - settings.RIPPLE_SHARE
    budget.plan(search)
    search.widen()
    yield from search.run(partial(budget.plan, search))
    budget.later_share = 0.0
    budget.plan(search)
    search.restart_at(search.plan, settings.RIPPLE_SCALE * settings.FIRST_WIDTH)


def _best_allowed(history: History) -> Sample | None:
    samples = sorted((each for each in history.samples if not each.excess), key=lambda each: each.loss)
    return next((each for each in samples if history.problem.space.allows([each.point])[0]), None)


def _best_seen(search: Search, reason: str) -> Answer:
    if (best := _best_allowed(history := search.history)) is None:
        return Answer(None, "no feasible point")
    history.recommend(best.point, best.estimate)
    return Answer(best.point, reason, details={"search": search.kind})


def _answer(search: Search, plan: Point, finalists: Sequence[Point]) -> Answer:
    estimate = search.responses[0].estimate
    rows = [
        finalist_row(search.history, point, estimate if point == plan else None, point == plan)
        for point in dict.fromkeys([plan, *finalists])
    ]
    return Answer(
        plan,
        "budget",
        estimate=estimate,
        details={"search": search.kind},
        tables={"finalists": rows},
    )
