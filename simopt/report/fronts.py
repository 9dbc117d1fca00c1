"""Figures of a trade-off, and of the fronts that compared methods found."""

from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.findings.assessment import Assessment
from simopt.findings.front_assessment import FrontAssessment, chosen_pair, figure_of
from simopt.findings.quantities import Quantity
from simopt.problem.variables import Array
from simopt.report import style
from simopt.report.comparisons import of_problem, style_of
from simopt.report.style import Axes
from simopt.report.targets import mark_limits, window
from simopt.report.tradeoffs import SIZE, mark_others, mark_plan, whiskers
from simopt.runs.result import Result

_MOST_LETTERS = 26
_LETTER_PLACES = (
    np.array([(1, 1), (-1, -1), (-1, 1), (1, -1), (2.2, 1), (-2.2, -1), (1, 2.2), (-1, -2.2)]) * 7.0
)
"""Where a plan's letter may stand, in points from its mark; the first are preferred."""
_CLEARANCE = 10.0


def front(result: Result, x: str | None = None, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The plans of `simopt.pareto` in two objectives, with their 95% intervals and the baseline.

    `x` and `y` are labels of objectives: by default the second goes across and the first up. The plans are
    lettered in the order of `result.front`, as in the page's table.
    """
    view = FrontAssessment.of(result)
    x, y = chosen_pair(list(view.objectives), x, y)
    plans = {
        k: (a, b) for k, plan in view.plans.items() if (a := figure_of(plan, x)) and (b := figure_of(plan, y))
    }
    if not plans:
        raise InputError("This trade-off has no plans to draw.")
    ax = style.axes(ax, view.objectives[x], view.objectives[y], size=SIZE)
    # With more objectives, plans that are neighbours in two of them may be far apart in another.
    marked, is_whole = list(plans.values()), len(view.objectives) == 2
    for both in marked:
        whiskers(ax, *both, color=style.BLUE, alpha=0.55 if is_whole else 0.25, linewidth=1.1, zorder=3)
    points = np.array([(a.mean, b.mean) for a, b in marked])
    line = {"linewidth": 1.2} if is_whole else {"linestyle": "none"}
    look: dict[str, Any] = {
        "color": style.BLUE,
        "marker": "o",
        "markersize": 6,
        "zorder": 4,
        **style.EDGED,
        **line,
    }
    entries: style.Entries = [("plans", ax.plot(*points.T, **look)[0])]
    if len(plans) > 2:
        entries.append(("balanced", mark_plan(ax, *plans[view.balanced], today=False)))
    if (a := figure_of(view.baseline, x)) and (b := figure_of(view.baseline, y)):
        marked.append((a, b))
        entries.append(("today", mark_plan(ax, a, b, today=True)))
    for axis, k, label in ((ax.xaxis, 0, x), (ax.yaxis, 1, y)):
        means, reach = [both[k].mean for both in marked], [end for both in marked for end in both[k].interval]
        ax.set(**{f"{axis.axis_name}lim": window(means, filter(np.isfinite, reach), furthest=0.3)})
        if not view.objectives[label].is_share:
            style.whole_ticks_if_whole(axis, [*means, *reach])
    entries += _mark_simulated(ax, result, view, x, y) if is_whole else []
    for target in Assessment.of(result).targets:
        if target.quantity.key == view.objectives[x].key:
            mark_limits(ax, target)
    if len(plans) <= _MOST_LETTERS:
        _letter(ax, list(plans), np.array([(a.mean, b.mean) for a, b in marked]))
    return style.with_legend(ax, entries)


def _mark_simulated(ax: Axes, result: Result, view: FrontAssessment, x: str, y: str) -> style.Entries:
    if (table := result.tables.get("simulated")) is None:
        return []
    shown = {tuple(map(str, plan["x"].values())) for plan in view.plans.values()}
    settings = table.iloc[:, : len(view.summary["variables"])].itertuples(index=False)
    table = table[[tuple(map(str, row)) not in shown for row in settings]]
    table = table[table[x].between(*ax.get_xlim()) & table[y].between(*ax.get_ylim())]
    across, up, feasible = (
        table[x].to_numpy(float),
        table[y].to_numpy(float),
        table.iloc[:, -1].to_numpy(bool),
    )
    return mark_others(ax, across, up, feasible, ("others tried", "misses a limit"))


def _letter(ax: Axes, letters: list[str], points: Array) -> None:
    """Put each letter beside its point, clear of the other points and letters where there is room."""
    places = ax.transData.transform(points) * 72 / ax.figure.dpi
    taken = list(places)
    for letter, point, place in zip(letters, points, places, strict=False):
        room = np.linalg.norm((place + _LETTER_PLACES)[:, None] - np.array(taken), axis=2).min(axis=1)
        offset = _LETTER_PLACES[np.minimum(room, _CLEARANCE - 0.5).argmax()]
        style.note(
            ax, letter, tuple(point), tuple(offset), va="center", fontsize=8.5, weight="bold", bbox=None
        )
        taken.append(place + offset)


def true_fronts(
    result: Result,
    problem: str | None = None,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """In a comparison of trade-offs, the plans of each method's median run, at their true values.

    `x` and `y` are as in `front`. A plan that truly breaks a limit is a cross.
    """
    rows, runs = (
        of_problem(result, "fronts", problem).dropna(axis=1, how="all"),
        of_problem(result, "runs", problem),
    )
    labels = [name.removeprefix("true.") for name in rows if name.startswith("true.")]
    x, y = chosen_pair(labels, x, y)
    ax = style.axes(ax, Quantity(x, f"true {x}"), Quantity(y, f"true {y}"))
    entries: style.Entries = []
    for method, own in runs.groupby("method", sort=False):
        ranked = own.sort_values("missed_hypervolume", kind="stable") if "missed_hypervolume" in own else own
        plans = rows[(rows["method"] == method) & (rows["macro"] == ranked["macro"].iloc[len(own) // 2])]
        color, feasible = style_of(result, method)["color"], plans["feasible"] == 1
        across, up = plans[f"true.{x}"], plans[f"true.{y}"]
        entries.append(
            (method, style.dots(ax, across[feasible], up[feasible], color=color, markersize=6, alpha=0.75))
        )
        style.dots(ax, across[~feasible], up[~feasible], color=color, marker="x", markeredgewidth=1)
    return style.with_legend(ax, entries)
