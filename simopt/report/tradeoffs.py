"""Figures of one quantity against another: the objective against a limited output, or two objectives."""

from typing import Any

import numpy as np

from simopt.analysis.estimates import Estimate
from simopt.errors import InputError
from simopt.findings.assessment import Assessment, Target, objective_at
from simopt.problem.variables import Array
from simopt.report import style
from simopt.report.simulated import Mask, SimulatedPlans
from simopt.report.style import Axes
from simopt.report.targets import mark_limits, window
from simopt.runs.result import Result

SIZE = (4.6, 3.6)


def tradeoff(result: Result, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The objective against a limited output at every simulated plan, with the answer, baseline and front.

    `output` is the output or formula that a limit is on, by default the first. The front joins the plans that
    no other beats in both, among those that meet the other limits. It rests on kriging, and not on each
    plan's own few replications, of which the best are mostly luck.
    """
    view = Assessment.of(result)
    if view.summary.get("front"):
        raise InputError("tradeoff draws an optimisation with limits. For simopt.pareto, use front.")
    chosen, plans = view.target(output), SimulatedPlans(result, view.problem)
    marked = {
        name: (found.estimate, cost)
        for name, plan in ((view.plan_name, view.plan), ("today", view.baseline))
        if (found := chosen.standing(plan)) and (cost := objective_at(plan))
    }
    if not len(plans) and not marked:
        raise InputError("This run has no results to draw.")
    x, y = plans.estimates(chosen.limits[0].measure), plans.estimates(view.problem.objectives[0].measure)
    # The marked plans have estimates of their own, from replications that did not choose them.
    others = ~plans.among(plan["x"] for plan in (view.plan, view.baseline) if plan and chosen.standing(plan))
    allowed = meets(plans, [each for each in view.targets if each is not chosen])
    has_front = len(plans) and view.plan and "own_seeds" not in view.summary
    front = _front(view, chosen, plans) if has_front else np.empty((0, 2))

    ax = style.axes(ax, chosen.quantity, view.objective, size=SIZE)
    entries: style.Entries = [(name, mark_plan(ax, *both, name == "today")) for name, both in marked.items()]
    if len(front) > 1:
        entries.append(("front", ax.plot(*front.T, color=style.BLUE, marker="o", markersize=3, zorder=3)[0]))
    entries += mark_others(ax, x[others], y[others], allowed[others], ("other plans", "misses another limit"))
    _frame(ax, chosen, list(marked.values()), front, np.column_stack([x, y]))
    mark_limits(ax, chosen)
    return style.with_legend(ax, entries)


def meets(plans: SimulatedPlans, targets: list[Target]) -> Mask:
    """Whether the estimates at each plan meet all these targets."""
    found = np.ones(len(plans), dtype=bool)
    for target in targets:
        found &= target.admits(plans.estimates(target.limits[0].measure))
    return found


def _front(view: Assessment, chosen: Target, plans: SimulatedPlans) -> Array:
    """Rows of the limited output and the objective, in the order of the first."""
    assert view.plan
    values = plans.smoothed(view.plan["x"])
    points = np.column_stack([values[chosen.quantity.key], values[view.objective.key]])
    kept = [each.admits(values[each.quantity.key]) for each in view.targets if each is not chosen]
    points = points[np.all([np.isfinite(points).all(axis=1), *kept], axis=0)]
    signs = [(1 if limit.upper else -1, view.problem.sign) for limit in chosen.limits]
    # Of the two limits of a chain, the one that is at odds with the objective has the longer front.
    return max((_undominated(points * each) * each for each in signs), key=len)


def _undominated(losses: Array) -> Array:
    losses = losses[np.lexsort(losses.T[::-1])]
    return losses[losses[:, 1] < np.minimum.accumulate(np.append(np.inf, losses[:, 1]))[:-1]]


def mark_plan(ax: Axes, x: Estimate, y: Estimate, today: bool) -> Any:
    color = style.INK if today else style.ORANGE
    whiskers(ax, x, y, color=color, linewidth=1.2, zorder=4)
    shape: dict[str, Any] = {"marker": "D", "markersize": 7.5} if today else {"marker": "*", "markersize": 16}
    return style.dots(ax, x.mean, y.mean, color=color, zorder=5 + (not today), **shape, **style.EDGED)


def whiskers(ax: Axes, x: Estimate, y: Estimate, **look: Any) -> None:
    """Both intervals of a plan. One with an open end is left out."""
    if 0 < x.high - x.low < np.inf:
        ax.hlines(y.mean, x.low, x.high, **look)
    if 0 < y.high - y.low < np.inf:
        ax.vlines(x.mean, y.low, y.high, **look)


def mark_others(ax: Axes, x: Array, y: Array, allowed: Mask, labels: tuple[str, str]) -> style.Entries:
    """Dots for the plans that are `allowed`, and crosses for the rest."""
    entries: style.Entries = []
    if allowed.any():
        entries.append((labels[0], style.dots(ax, x[allowed], y[allowed], color=style.GREY, alpha=0.6)))
    if not allowed.all():
        cross: dict[str, Any] = {"marker": "x", "markeredgewidth": 0.8, "color": style.GREY, "alpha": 0.8}
        entries.append((labels[1], style.dots(ax, x[~allowed], y[~allowed], **cross)))
    return entries


def _frame(
    ax: Axes, chosen: Target, marked: list[tuple[Estimate, Estimate]], front: Array, cloud: Array
) -> None:
    """Show the part where the decision lies, since the worst plans may be a hundred times worse."""
    cloud = cloud[np.isfinite(cloud).all(axis=1)]
    core = [*(limit.bound for limit in chosen.limits), *(x.mean for x, _ in marked)]
    usual: Any = np.quantile(cloud[:, 0], [0.1, 0.7]) if len(cloud) else []
    left, right = window(core, [*front[:, 0], *usual, *(end for x, _ in marked[:1] for end in x.interval)])
    heights = cloud[(left <= cloud[:, 0]) & (cloud[:, 0] <= right), 1]
    on_front = front[(left <= front[:, 0]) & (front[:, 0] <= right), 1]
    core = [*(y.mean for _, y in marked), *on_front] or cloud[:, 1].tolist()
    usual = np.quantile(heights, [0.1, 0.9]) if len(heights) else []
    ends = [end for _, y in marked for end in y.interval if np.isfinite(end)]
    ax.set(xlim=(left, right), ylim=window(core, [*usual, *ends]))
    style.whole_ticks_if_whole(ax.yaxis, [*cloud[:, 1], *core])
    if not chosen.quantity.is_share:
        style.whole_ticks_if_whole(ax.xaxis, [*cloud[:, 0], *(limit.bound for limit in chosen.limits)])
