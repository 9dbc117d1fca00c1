"""Figures of the studies that compare models and find which inputs matter."""

import pandas as pd

from simopt.errors import InputError
from simopt.report import style
from simopt.report.style import Axes
from simopt.runs.result import Result

_MOST_ROWS, _MOST_RANKED, _MOST_MODELS, _LONGEST_NAME = 12, 8, 4, 64


def _ranked(result: Result, problem: str | None) -> tuple[pd.DataFrame, str]:
    table = style.rows_with(style.table_of(result, "ranking", "a models study"), "problem", problem)
    measure = result.summary["measure"]
    if (table := table.dropna(subset=measure)).empty:
        raise InputError("No model could be scored on this problem.")
    mean, half_width = table[measure], 2 * table["standard_error"]
    table = table.assign(mean=mean, low=mean - half_width, high=mean + half_width)
    return table, measure.replace("_", " ").upper()


def ranking(result: Result, problem: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The errors of the best models of a models study, ± two standard errors over its macro-replications."""
    table, measure = _ranked(result, problem)
    table = table[table["replications"] == table["replications"].max()].head(_MOST_RANKED)
    ax = style.axes(ax, measure, grid="x")
    colors = [style.ORANGE] + [style.BLUE] * (len(table) - 1)
    style.intervals(ax, list(range(1, len(table) + 1)), table, colors)
    # Names are long and differ at the end, so each stands above its bar and not beside it.
    for row, name in enumerate(table["model"]):
        label = style.literal(name, _LONGEST_NAME)
        ax.annotate(label, (0, row), (4, 6), ax.get_yaxis_transform(), "offset points", fontsize=8.5)
    ax.set_ylim(top=-0.9)
    if style.spans_decades(table["mean"]):
        ax.set_xlim(table["mean"].min() / 2, table["mean"].max() * 2)
        style.log_scale(ax, "x")
    return ax


def error_by_replications(result: Result, problem: str | None = None, *, ax: Axes | None = None) -> Axes:
    """How the leading models' errors fall as each point is replicated more, in a models study."""
    table, measure = _ranked(result, problem)
    if table["replications"].nunique() < 2:
        raise InputError("This figure needs a models study with a list of several replications.")
    ax, entries = style.axes(ax, "replications at each point", measure), []
    for position, model in enumerate(table["model"].unique()[:_MOST_MODELS]):
        own, look = table[table["model"] == model].sort_values("replications"), style.line_style(position)
        curve = [own[column] for column in ("replications", "mean", "low", "high")]
        entries.append((model, style.line_with_band(ax, *curve, marker="o", markersize=3, **look)))
    style.whole_ticks(ax.xaxis)
    return style.with_legend(ax, entries)


def held_out(result: Result, problem: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Predictions at held-out points against observations, in a models or sensitivity study."""
    table = style.table_of(result, "predictions", "a models or sensitivity study")
    table = style.rows_with(table, "problem", problem) if "problem" in table else table
    if table.empty or "actual" not in table:
        raise InputError("This result holds no predictions of observed points.")
    ax, entries = style.axes(ax, "observed", "predicted"), []
    for position, model in enumerate(table["model"].unique()[:_MOST_MODELS]):
        own, color = table[table["model"] == model], style.line_style(position)["color"]
        look = {"marker": "os^D"[position], "alpha": 0.75, "zorder": 9 - position}
        entries.append((model, style.dots(ax, own["actual"], own["predicted"], color=color, **look)))
    ends = table["actual"].agg(["min", "max"])
    ax.plot(ends, ends, color=style.GREY, linewidth=1)
    return style.with_legend(ax, entries)


def slopes(result: Result, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each input's slope at each point of a sensitivity study, with inputs and output scaled to [0, 1]."""
    table = style.rows_with(style.table_of(result, "slopes", "a sensitivity study"), "model", model)
    sizes = table["normalized_slope"].abs().groupby(table["input"], sort=False).mean()
    inputs = sizes.nlargest(_MOST_ROWS).index.tolist()
    ax = style.axes(ax, "slope, in ranges of the output per range of the input", grid="x")
    ax.axvline(0, color=style.GREY, linewidth=1)
    for row, name in zip(style.rows(ax, inputs), inputs, strict=True):
        values = table.loc[table["input"] == name, "normalized_slope"]
        point = style.strip_plot(ax, values.to_numpy(), row, style.BLUE)
        mean = style.dots(ax, values.mean(), row, color=style.ORANGE, markersize=7)
    return style.with_legend(ax, [("at a point", point), ("mean", mean)])
