"""Figures of a comparison of methods."""

from typing import Any

import numpy as np
import pandas as pd

from simopt.errors import InputError, unknown
from simopt.problem.variables import Array
from simopt.report import style
from simopt.report.style import Axes
from simopt.runs.result import Result
from simopt.studies.comparison.ranking import MEASURES

_SOURCE = "a compare study"
_GRID, _RESAMPLES = 80, 400
_LABELS = {
    "gap": "gap to the optimum",
    "aise": "true mean squared error (AISE)",
    "missed_hypervolume": "share of the true hypervolume missed",
    "estimated_mse": "estimated mean squared error",
}


def main_measure(result: Result) -> str:
    style.table_of(result, "runs", _SOURCE)
    return MEASURES[result.summary.get("goal", "optimize")]


def _label(measure: str) -> str:
    return _LABELS.get(measure, measure.replace("_", " "))


def of_problem(result: Result, name: str, problem: str | None, *columns: str) -> pd.DataFrame:
    table = style.table_of(result, name, _SOURCE)
    for column in columns:
        if column not in table.select_dtypes("number"):
            raise unknown(f"column of {name}", column, table.select_dtypes("number"))
    return style.rows_with(table, "problem", problem)


def style_of(result: Result, method: Any) -> dict[str, Any]:
    """A method keeps its colour from figure to figure."""
    return style.line_style(list(result.tables["runs"]["method"].unique()).index(method))


def scores(
    result: Result, problem: str | None = None, measure: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each method's runs in a comparison, with their mean and its 95% interval.

    `problem` is by default the first. `measure` is a column of the table `runs`: by default the gap, or for
    an emulation the AISE.
    """
    measure = measure or main_measure(result)
    runs, means = of_problem(result, "runs", problem, measure), of_problem(result, "means", problem)
    means = means[means["measure"] == measure]
    if means.empty:
        raise InputError(f"No run on this problem has a value for {measure}.")
    ax = style.axes(ax, _label(measure), grid="x")
    colors = [style_of(result, method)["color"] for method in means["method"]]
    for row, (method, color) in enumerate(zip(means["method"], colors, strict=True)):
        style.strip_plot(ax, runs.loc[runs["method"] == method, measure].to_numpy(), row, color)
    if style.spans_decades([*runs[measure], *means["low"]]):
        style.log_scale(ax, "x")
        ax.set_xlim(ax.get_xlim())
    style.intervals(ax, means["method"].tolist(), means, colors)
    return ax


def curves(
    result: Result,
    problem: str | None = None,
    measure: str | None = None,
    against: str = "replications",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each method's mean progress on a problem of a comparison, with a 95% bootstrap band for that mean.

    `measure` and `against` are columns of the table `progress`. A finished run keeps its last value.
    """
    measure = measure or main_measure(result)
    rows = of_problem(result, "progress", problem, measure, against).dropna(subset=measure)
    if rows.empty:
        raise InputError(f"No run on this problem has a value for {measure}.")
    found = {method: _mean_curve(own, against, measure) for method, own in rows.groupby("method", sort=False)}
    means = np.concatenate([curve[1] for curve in found.values()])
    floor = max(means[means > 0].min(initial=np.inf) / 2, means.max() * 1e-9)
    logarithmic = measure in _LABELS and means.max() > 20 * floor and means.min() > -floor
    ax, entries = style.axes(ax, _label(against), _label(measure)), []
    for method, (x, *heights) in found.items():
        mean, low, high = np.maximum(heights, floor) if logarithmic else heights
        look = style_of(result, method) | {"marker": "o" if len(x) == 1 else None}
        entries.append((method, style.line_with_band(ax, x, mean, low, high, **look)))
    if logarithmic:
        style.log_scale(ax, "y")
    _scale_x_axis(ax, [curve[0] for curve in found.values()])
    return style.with_legend(ax, entries)


def _scale_x_axis(ax: Axes, efforts: list[Array]) -> None:
    ends = [x[-1] for x in efforts]
    if max(ends) > 8 * min(ends) and min(x[0] for x in efforts) > 0:
        style.log_scale(ax, "x")
    else:
        style.whole_ticks(ax.xaxis)


def _mean_curve(rows: pd.DataFrame, against: str, measure: str) -> tuple[Array, Array, Array, Array]:
    """The curve starts where every run has a value, so that each mean is over the same runs."""
    runs = [run[[against, measure]].to_numpy(float).T for _, run in rows.groupby("macro")]
    first, last = max(x[0] for x, _ in runs), max(x[-1] for x, _ in runs)
    grid = np.unique(rows.loc[rows[against] >= first, against].to_numpy(float))
    if len(grid) > _GRID:
        grid = np.union1d(np.linspace(first, last, _GRID // 2), np.geomspace(max(first, 1), last, _GRID // 2))
    values = np.array([y[np.searchsorted(x, grid * (1 + 1e-12), side="right") - 1] for x, y in runs])
    weights = np.random.default_rng(0).multinomial(len(runs), np.full(len(runs), 1 / len(runs)), _RESAMPLES)
    low, high = np.quantile(weights @ values / len(runs), [0.025, 0.975], axis=0)
    return grid, values.mean(axis=0), low, high


def solvability(result: Result, share: float = 0.1, *, ax: Axes | None = None) -> Axes:
    """The share of runs, over all problems, that have solved their problem by each stage of the budget.

    Solved is within the problem's tolerance or, where it has none, within `share` of the runs' median first
    gap (or AISE). The problems that a method ran count equally. A problem's budget is the most that any run
    spent on it.
    """
    of_problem(result, "progress", None, main_measure(result))
    by_method: dict[Any, list[Array]] = {}
    for problem, tolerance in result.tables["problems"][["problem", "tolerance"]].to_numpy():
        for method, times in _solve_times(result, problem, tolerance, share).items():
            by_method.setdefault(method, []).append(times)
    every = np.concatenate([times for problems in by_method.values() for times in problems])
    solved_at = np.unique(every[np.isfinite(every)])
    if not len(solved_at):
        raise InputError("No run solved its problem. Raise share, or the tolerance.")
    ax, entries = style.axes(ax, "share of the budget", "share of runs solved"), []
    for method, problems in by_method.items():
        grid = _step_grid(np.concatenate(problems))
        shares = np.array([np.mean(times[:, None] <= grid, axis=0) for times in problems])
        variances = shares * (1 - shares) / np.array([[len(times)] for times in problems])
        mean, half_width = shares.mean(axis=0), 1.96 * np.sqrt(variances.sum(axis=0)) / len(problems)
        look = style_of(result, method)
        low, high = np.clip([mean - half_width, mean + half_width], 0, 1)
        style.band(ax, grid, low, high, look["color"], step="post")
        entries.append((method, ax.step(grid, mean, where="post", **look)[0]))
    ax.set(xlim=(0, 1), ylim=(-0.02, 1.02))
    if 0 < np.quantile(solved_at, 0.25) < 0.05:
        ax.set_xlim(left=solved_at[solved_at > 0][0] / 1.5)
        style.log_scale(ax, "x")
    return style.with_legend(ax, entries)


def _step_grid(times: Array) -> Array:
    """Where a profile steps up, thinned to what a figure can show."""
    solved = np.sort(times[np.isfinite(times)])
    return np.unique([0, *solved[:: len(solved) // _GRID + 1], *solved[-1:], 1])


def _solve_times(result: Result, problem: Any, tolerance: float, share: float) -> dict[Any, Array]:
    """For each method, the share of the budget at which each of its runs first solved the problem."""
    measure, runs = main_measure(result), of_problem(result, "runs", problem)
    rows = result.tables["progress"]
    rows = rows[rows["problem"] == problem]
    if np.isnan(tolerance):
        tolerance = share * rows.groupby(["method", "macro"])[measure].first().median()
    solved = rows[rows[measure] <= tolerance].groupby(["method", "macro"])["replications"].min()
    times = solved.reindex(runs.set_index(["method", "macro"]).index).fillna(np.inf)
    budget = max(runs["replications"].max(), 1)
    return {method: own.to_numpy(float) / budget for method, own in times.groupby("method", sort=False)}


def predictions(result: Result, problem: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each method's final model, averaged over its runs, beside the truth.

    It takes a comparison of emulations of one input.
    """
    rows = of_problem(result, "surfaces", problem)
    ax = style.axes(ax, "input", "mean output")
    entries: style.Entries = []
    for method, own in rows.groupby("method", sort=False):
        x = own["x"] if own["x"].dtype.kind in "iuf" else [style.literal(value) for value in own["x"]]
        if not entries:
            entries.append(("truth", ax.plot(x, own["truth"], color=style.GREY, linewidth=4, alpha=0.45)[0]))
        entries.append((method, ax.plot(x, own["mean"], linewidth=1.2, **style_of(result, method))[0]))
    if style.spans_decades(rows["truth"]):
        style.log_scale(ax, "y")
        ax.set_ylim(rows["truth"].min() / 2, rows["truth"].max() * 2)
    return style.with_legend(ax, entries)
