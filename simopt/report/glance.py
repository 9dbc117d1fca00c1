"""The figure that opens an optimisation's page: the objective and the limits, beside today's."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from simopt.analysis.estimates import Estimate
from simopt.findings.assessment import Assessment, Target, limit_row, objective_at
from simopt.findings.case_narration import percent
from simopt.findings.quantities import Quantity, named, setting
from simopt.problem.variables import Categorical
from simopt.report import style
from simopt.report.blocks import VERDICTS, Picture
from simopt.report.style import Axes
from simopt.report.targets import VERDICT_COLORS

_MOST_LIMITS, _MOST_SETTINGS = 3, 12
_WIDTH = 5.4


class _Panel(NamedTuple):
    quantity: Quantity
    bars: Mapping[str, tuple[Estimate, str]]
    """By the name of each plan, its estimate and any verdict."""
    target: Target | None = None
    chances: Mapping[str, float] = {}
    """With uncertain inputs, that the limit holds. The verdict then rests on this alone."""


def glance_pictures(view: Assessment) -> list[Picture]:
    """Nothing for a plan with neither limits nor a baseline."""
    if not (panels := list(_panels(view))):
        return []
    count = sum(len(each.bars) for each in panels)
    title = f"The {view.plan_name}" + (" beside today's" if count > len(panels) else " against its limits")
    has_noise = any(found.low < found.high for each in panels for found, _ in each.bars.values())
    caption = "The thin lines are 95% intervals." * has_noise
    if any(each.chances for each in panels):
        caption += " A verdict rests on the chance that the limit holds, over the uncertain inputs."
    if "conditions" in view.summary and view.targets:
        caption += " Each limit is shown in the condition that a plan finds hardest."
    if len(view.tightest) > _MOST_LIMITS:
        caption += f" These are {_MOST_LIMITS} of the {len(view.tightest)} limits, any in doubt first."
    size = (_WIDTH, 0.1 + 0.42 * len(panels) + 0.26 * count)
    return [Picture("glance", title, caption.strip(), partial(_draw, panels), size)]


def _panels(view: Assessment) -> Iterator[_Panel]:
    plans = {"today": None if view.keeps_baseline else view.baseline, view.plan_name: view.plan}
    costs = {name: (cost, "") for name, plan in plans.items() if (cost := objective_at(plan))}
    if len(costs) > 1 and view.objective.key not in [each.quantity.key for each in view.tightest]:
        yield _Panel(view.objective, costs)
    tried = [(target, own) for target in view.tightest if (own := target.standing(view.plan))]
    tried.sort(key=lambda pair: -VERDICTS.index(pair[1].verdict))
    for target, _ in tried[:_MOST_LIMITS]:
        bars = {k: (own.estimate, own.verdict) for k, plan in plans.items() if (own := target.standing(plan))}
        rows = {name: [limit_row(limit, plan) for limit in target.limits] for name, plan in plans.items()}
        chances = {name: min(row.get("chance", np.nan) for row in own) for name, own in rows.items()}
        yield _Panel(target.quantity, bars, target, {k: v for k, v in chances.items() if v >= 0})


def _draw(panels: list[_Panel], *, ax: Axes) -> None:
    """The panels take the place of `ax`, which stays empty."""
    ax.set_visible(False)
    place = ax.get_subplotspec() or ax.figure.add_gridspec()[0]
    grid = place.subgridspec(len(panels), 1, height_ratios=[len(each.bars) + 0.2 for each in panels])
    for row, panel in enumerate(panels):
        _draw_panel(ax.figure.add_subplot(grid[row]), panel)


def _draw_panel(ax: Axes, panel: _Panel) -> None:
    quantity, bounds = panel.quantity, [each.bound for each in panel.target.limits] if panel.target else []
    ends = np.array([0, *bounds, *(end for found, _ in panel.bars.values() for end in found)])
    left, right = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    rows = style.rows(ax, list(panel.bars), width=20)
    for row, (name, (found, verdict)) in zip(rows, panel.bars.items(), strict=True):
        color = VERDICT_COLORS.get(verdict, style.GREY if name == "today" else style.BLUE)
        ax.barh(row, found.mean, height=0.68, color=color, alpha=0.45 if name == "today" else 0.85)
        ax.hlines(row, *np.clip(found.interval, left, right), color=style.INK, linewidth=1)
        words = style.literal(quantity.amount(found.mean, found.interval), 24) + f", {verdict}" * bool(
            verdict
        )
        if (chance := panel.chances.get(name)) is not None:
            words += f": holds with {percent(chance)}"
        ax.annotate(words, (1.01, row), xycoords=("axes fraction", "data"), va="center", fontsize=9.5)
    for bound in bounds:
        ax.axvline(bound, color=style.INK, linewidth=1.1, linestyle="--")
    title = quantity.title + (f": {panel.target.demand}" if panel.target else "")
    ax.set_title(style.literal(title, 48), loc="left", fontsize=10, fontweight="bold", pad=4)
    ax.set(xticks=[], xlim=(left, right + 0.03 * (right - left or 1)))
    ax.spines[:].set_visible(False)


def range_pictures(view: Assessment) -> list[Picture]:
    """For a plan that has nothing to be set against but the ranges that were searched."""
    if not view.plan:
        return []
    space = view.problem.space
    values = {
        name: value
        for name, value in space.flat(space.any_point(view.plan["x"])).items()
        if value is not None
    }
    shown = dict(list(values.items())[:_MOST_SETTINGS])
    caption = f"These are the first {len(shown)} of {len(values):,} settings." * (len(shown) < len(values))
    title = f"The {view.plan_name}, within the range of each setting"
    return [
        Picture("ranges", title, caption, partial(_ranges, view, shown), (_WIDTH, 0.3 + 0.5 * len(shown)))
    ]


def _ranges(view: Assessment, values: Mapping[str, object], *, ax: Axes) -> None:
    summary = view.summary
    rows = style.rows(ax, [named(summary, name).heading for name in values], width=20)
    for row, (name, value) in zip(rows, values.items(), strict=True):
        variable = view.problem.space.variables[name]
        place = float(variable.to_unit([value])[0].clip(0, 1))
        ax.hlines(row, 0, 1, color=style.GREY, alpha=0.4, linewidth=4)
        style.dots(ax, place, row, markersize=10, clip_on=False, **style.EDGED)
        style.note(
            ax, setting(summary, name, value), (place, row), (0, 6), color=style.BLUE, fontweight="bold"
        )
        if not isinstance(variable, Categorical):
            for edge, end, side in ((0, variable.low, "right"), (1, variable.high, "left")):
                words, offset = setting(summary, name, end), (16 * edge - 8, 0)
                style.note(ax, words, (edge, row), offset, ha=side, va="center", color=style.GREY)
    ax.set(xticks=[], xlim=(-0.15, 1.15))
    ax.spines[:].set_visible(False)
