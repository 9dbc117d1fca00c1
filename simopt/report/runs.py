"""Figures of a single run: its progress, and the scenarios that it compared."""

from typing import Any

import numpy as np

from simopt.errors import InputError, unknown
from simopt.findings.assessment import Assessment
from simopt.findings.quantities import measured
from simopt.report import style
from simopt.report.simulated import SimulatedPlans
from simopt.report.style import Axes
from simopt.report.tradeoffs import mark_others, meets
from simopt.runs.result import Result

_MOST_STEPS = 1000
_MOST_SCENARIOS = 24


def progress(result: Result, *, ax: Axes | None = None) -> Axes:
    """The best estimate so far, or for an emulation the model's error, against the replications spent."""
    kind = getattr(result, "summary", {}).get("study")
    if kind == "emulate":
        return _error_by_step(result, ax)
    if kind != "optimize":
        raise InputError("progress draws an optimisation or an emulation. For a comparison, use curves.")
    view, incumbents = Assessment.of(result), result.tables.get("progress")
    plans = SimulatedPlans(result, view.problem, ["search"])
    if not len(plans) and incumbents is None:
        raise InputError("This run has no progress to draw.")
    ax = style.axes(ax, "replications", view.objective)
    entries: style.Entries = []
    in_view = []
    if len(plans):
        heights, allowed = plans.estimates(view.problem.objectives[0].measure), meets(plans, view.targets)
        entries += mark_others(ax, plans.last_ids, heights, allowed, ("a plan tried", "misses a limit"))
        in_view += [np.quantile(heights, [0.4, 1] if result.summary["maximize"] else [0, 0.6])]
        if view.is_exact and view.targets:
            # Such a search learns which plans meet the targets, and nothing of their cost.
            incumbents, in_view = None, [heights]
        if view.is_exact and not view.objective.is_share:
            style.whole_ticks_if_whole(ax.yaxis, heights)
    if incumbents is not None:
        spent, estimate = incumbents.iloc[:: -(-len(incumbents) // _MOST_STEPS), :2].to_numpy(float).T
        steps = np.append(spent, result.replications_used), np.append(estimate, incumbents.iloc[-1, 1])
        entries.append(("best so far", ax.step(*steps, where="post", color=style.BLUE)[0]))
        in_view += [steps[1]]
    if result.mean is not None:
        entries.append(("answer", _answer(ax, result)))
        in_view += [np.array([result.mean, *(result.interval or ())])]
    _fit_y_axis(ax, np.concatenate(in_view))
    ax.set_xlim(left=0)
    style.whole_ticks(ax.xaxis)
    return style.with_legend(ax, entries)


def _answer(ax: Axes, result: Result) -> Any:
    if result.interval and np.isfinite(result.interval).all():
        ax.vlines(result.replications_used, *result.interval, color=style.ORANGE, linewidth=2, zorder=4)
    return style.dots(ax, result.replications_used, result.mean, color=style.ORANGE, markersize=6, zorder=4)


def _fit_y_axis(ax: Axes, values: np.ndarray) -> None:
    """Fit the y axis to `values`, so that a few very bad points do not flatten the rest."""
    values = values[np.isfinite(values)]
    if style.spans_decades(values) and values.max() > 300 * values.min():
        style.log_scale(ax, "y")
        ax.set_ylim(bottom=values.min() / 2)
    elif len(values) and (spread := np.ptp(values)) > 0:
        ax.set_ylim(values.min() - 0.08 * spread, values.max() + 0.08 * spread)


def _error_by_step(result: Result, ax: Axes | None) -> Axes:
    steps = style.table_of(result, "steps", "a sequential emulation")
    if not {"replications_used", "estimated_mse"} <= set(steps):
        raise InputError("This method does not record its model's error step by step.")
    ax = style.axes(ax, "replications", "estimated mean squared error")
    spent, errors = steps["replications_used"], steps["estimated_mse"]
    ax.plot(spent, errors, color=style.BLUE, marker="o" if len(steps) <= 60 else None, markersize=3.5)
    if target := result.summary["details"].get("target_mse"):
        style.with_legend(
            ax, [("target", ax.axhline(target, color=style.ORANGE, linewidth=1.2, linestyle="--"))]
        )
    if style.spans_decades(errors):
        style.log_scale(ax, "y")
    else:
        ax.set_ylim(bottom=0)
    style.whole_ticks(ax.xaxis)
    return ax


def scenarios(result: Result, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The mean and 95% interval of each scenario of `select` or `evaluate`, best first, up to 24."""
    table = style.table_of(result, "scenarios", "the method select or evaluate")
    objective, chosen = result.summary["output"], result.summary["details"].get("scenario")
    outputs = table["output"].astype(str) if "output" in table else [objective] * len(table)
    if (name := output or objective) not in list(outputs):
        raise unknown("output", name, map(str, outputs))
    table = table[np.asarray(outputs) == name].dropna(subset="mean")
    descending = result.summary["maximize"] and name == objective
    table = table.sort_values("mean", ascending=not descending, kind="stable").head(_MOST_SCENARIOS)
    ax = style.axes(ax, measured(result.summary, name), "scenario", grid="x")
    colors = np.where(table["scenario"].astype(str) == str(chosen), style.ORANGE, style.BLUE)
    style.intervals(ax, table["scenario"].tolist(), table, colors.tolist())
    return ax
