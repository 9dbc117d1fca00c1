"""The figure of one target: each plan's interval against the limit."""

from collections.abc import Iterable

import numpy as np

from simopt.errors import InputError
from simopt.findings.assessment import Assessment, Target
from simopt.report import style
from simopt.report.style import Axes
from simopt.runs.result import Result

SIZE = (4.6, 1.6)
VERDICT_COLORS = {"met": style.GREEN, "undecided": style.AMBER, "broken": style.RED}


def target(result: Result, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A limited output at the answer and at the baseline, each with its interval, against the limit.

    `output` is the output or formula that the limit is on, by default the first.
    """
    view = Assessment.of(result)
    chosen = view.target(output)
    plans = {view.plan_name: view.plan, "today": view.baseline}
    rows = {name: found for name, plan in plans.items() if (found := chosen.standing(plan))}
    if not rows:
        raise InputError("This run has no answer to set against its limits.")
    ax = style.axes(ax, chosen.quantity, grid="x", size=SIZE)
    ax.spines["left"].set_visible(False)
    core = [*(found.estimate.mean for found in rows.values()), *(each.bound for each in chosen.limits)]
    left, right = window(core, [end for found in rows.values() for end in found.estimate.interval])
    for row, found in zip(style.rows(ax, list(rows), width=12), rows.values(), strict=True):
        color, mean = VERDICT_COLORS[found.verdict], found.estimate.mean
        ax.hlines(row, *np.clip(found.estimate.interval, left, right), color=color, linewidth=3, zorder=3)
        for beyond, edge, marker in (
            (found.estimate.low < left, left, "<"),
            (found.estimate.high > right, right, ">"),
        ):
            if beyond:
                style.dots(ax, edge, row, color=color, marker=marker, markersize=8, clip_on=False, zorder=3)
        style.dots(ax, mean, row, color=color, markersize=9, zorder=4, **style.EDGED)
        style.note(
            ax, chosen.quantity.digits(mean, found.estimate.interval), (mean, row), (0, 7), color=color
        )
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.55, -1.15))
    mark_limits(ax, chosen)
    return ax


def window(core: Iterable[float], others: Iterable[float], furthest: float = 3) -> tuple[float, float]:
    """The range of an axis that shows all of `core`, and `others` up to `furthest` times its span away."""
    must, may = np.array([*core], float), np.array([*others], float)
    may = may[~np.isnan(may)]
    finite = may[np.isfinite(may)]
    nearest = np.abs(finite[:, None] - must).min(axis=1)
    span = max(np.ptp(must), nearest.min() if len(nearest) else 0) or np.abs(must).max() / 10 or 1.0
    reach = np.where(np.isfinite(may), furthest * span, span / 2)
    shown = np.append(must, np.clip(may, must.min() - reach, must.max() + reach))
    margin = 0.07 * (np.ptp(shown) or span)
    # What cannot be negative gets no negative ticks.
    floor = -margin / 3 if min(must.min(), finite.min(initial=0)) >= 0 else -np.inf
    return max(shown.min() - margin, floor), shown.max() + margin


def mark_limits(ax: Axes, chosen: Target) -> None:
    """A line at each bound in view, and shade on its wrong side. The x axis must have its range."""
    left, right = ax.get_xlim()
    for limit in (limit for limit in chosen.limits if left < limit.bound < right):
        ax.axvspan(limit.bound, right if limit.upper else left, color=style.RED, alpha=0.06, linewidth=0)
        ax.axvline(limit.bound, color=style.RED, linewidth=1.1, linestyle="--")
        # The words stand on the side with more room.
        to_the_right = limit.bound - left < right - limit.bound
        place = {
            "xycoords": ("data", "axes fraction"),
            "ha": "left" if to_the_right else "right",
            "va": "top",
        }
        words = f"limit {chosen.quantity.digits(limit.bound)}"
        style.note(ax, words, (limit.bound, 1), (3 if to_the_right else -3, -2), color=style.RED, **place)
