"""Figures that check a model: cross-validation, variogram, Sobol indices and effects. Also Welch's plot."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from simopt.analysis import output
from simopt.analysis.sensitivity import sobol_indices
from simopt.errors import InputError, unknown
from simopt.findings.effects import FIXABLE, MATTERS, UNKNOWN
from simopt.findings.importance import importance
from simopt.findings.quantities import Summary, measured, named
from simopt.kriging.model import left_out_errors
from simopt.kriging.variogram import Variogram
from simopt.problem.variables import Array
from simopt.report import style
from simopt.report.model_view import ModelView
from simopt.report.style import Axes
from simopt.runs.result import Result
from simopt.surrogates.metamodel import Metamodel

_Z = 1.959964
_MOST_BARS = 12
_MOST_SERIES_POINTS = 2000


def _left_out(view: ModelView) -> tuple[Array, Array]:
    """On the modelled scale, each point's leave-one-out error, and the standard deviation of that error."""
    kriging = view.kriging
    misses, variances = left_out_errors(kriging)
    noise = kriging.noise_variance_ + kriging.nugget_
    return misses, np.sqrt(noise + np.maximum(variances - noise, 0) * view.model.widening**2)


def leave_one_out(source: Any, *, ax: Axes | None = None) -> Axes:
    """Each point's mean against its prediction from the other points. `source` is a result or a model."""
    view = ModelView.of(source)
    kriging, half_width = view.kriging, _Z * _left_out(view)[1]
    observed, predicted = kriging.y_, kriging.leave_one_out()[0]
    low, high = predicted - half_width, predicted + half_width
    if kriging.transform_:
        factors = np.exp(np.clip([-half_width, half_width], -50, 50))
        low, high = (predicted + kriging.offset_) * factors - kriging.offset_
    ax = style.axes(ax, f"observed {view.output.heading}", "predicted from the other points")
    entries = [("point", style.dots(ax, observed, predicted, zorder=3))]
    ends = [min(observed.min(), predicted.min()), max(observed.max(), predicted.max())]
    entries.append(("perfect", ax.plot(ends, ends, color=style.GREY, linewidth=1)[0]))
    if kriging.transform_ and style.spans_decades(ends):
        style.log_scale(ax, "x")
        style.log_scale(ax, "y")
    if len(observed) <= style.MOST_VECTOR_MARKS:
        ax.set_ylim(ax.get_ylim())
        bars = ax.vlines(observed, low, high, color=style.BLUE, alpha=0.3, linewidth=1)
        entries.insert(1, ("95% range", bars))
    return style.with_legend(ax, entries)


def residuals(source: Any, *, ax: Axes | None = None) -> Axes:
    """Leave-one-out errors, in the model's own standard deviations, against the normal quantiles.

    If the model's error bars are right, the points follow the line. `source` is a result or a model.
    """
    misses, std = _left_out(ModelView.of(source))
    if not (known := std > 0).any():
        raise InputError("The model claims no uncertainty anywhere, so its errors cannot be standardised.")
    errors = np.sort(misses[known] / std[known])
    quantiles = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    ax = style.axes(ax, "normal quantile", "standardised error")
    inside = ax.axhspan(-_Z, _Z, color=style.BLUE, alpha=0.08, linewidth=0)
    line = ax.plot(quantiles[[0, -1]], quantiles[[0, -1]], color=style.GREY, linewidth=1)[0]
    share = f"95% range (holds {np.mean(np.abs(errors) <= _Z):.0%})"
    return style.with_legend(
        ax, [("point", style.dots(ax, quantiles, errors)), (share, inside), ("ideal", line)]
    )


def variogram(result: Result, model: str = "lok", *, ax: Axes | None = None) -> Axes:
    """The empirical variograms of a `lok` run, beside the curve that its `model`, "lok" or "ok", used."""
    table = style.table_of(result, "variogram", "the method lok")
    if model not in (models := result.summary["details"]["variograms"]):
        raise unknown("model", model, models)
    curve = Variogram(**{key: value for key, value in models[model].items() if key != "estimator"})
    table = table[table["model"] == model]
    ax = style.axes(ax, "distance", f"semivariance{' of the logarithm' * (model == 'lok')}")
    entries: style.Entries = []
    for estimator, rows in table.groupby("estimator", sort=False):
        color = style.BLUE if estimator == models[model]["estimator"] else style.GREY
        sizes = 10 + 50 * rows["pairs"] / table["pairs"].max()
        entries.append((estimator.title(), ax.scatter(rows["distance"], rows["semivariance"], sizes, color)))
    distance = np.linspace(1e-9, 1.05, 200) * table["distance"].max()
    entries.append((f"{curve.kernel} model", ax.plot(distance, curve(distance), color=style.ORANGE)[0]))
    ax.set(xlim=(0, None), ylim=(0, None))
    return style.with_legend(ax, entries)


def sensitivity(source: Any, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Sobol indices of the fitted model: each variable's share of the variance, alone and in total.

    `source` is a result or a fitted model. `model` picks one in a sensitivity study: by default the first.
    """
    table = getattr(source, "tables", {}).get("sobol")
    if table is None:
        table = _sobol_table(ModelView.of(source).model)
    elif "model" in table:
        table = style.rows_with(table, "model", model)
    return sobol_bars(table, getattr(source, "summary", {}), ax=ax)


def sobol_bars(table: pd.DataFrame, summary: Summary, *, ax: Axes | None = None) -> Axes:
    table = table.nlargest(_MOST_BARS, "total")
    ax = style.axes(ax, "share of the variance of the prediction", grid="x")
    positions = style.rows(ax, [named(summary, name).label for name in table["input"]])
    height = min(0.6, 0.15 * len(table))
    total = ax.barh(positions, table["total"], height, color=style.BLUE, alpha=0.3)
    alone = ax.barh(positions, table["first_order"], height, color=style.BLUE)
    ax.set_xlim(0, 1)
    entries: style.Entries = [("alone", alone), ("with interactions", total)]
    if "total_low" in table:
        ax.set_xlabel("share of the variance of the mean output")
        ends = table["total_low"], table["total_high"]
        entries.append(("may be", ax.hlines(positions, *ends, color=style.INK, linewidth=0.8)))
    return style.with_legend(ax, entries)


def effects(result: Result, measure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The variables that moved a measure most along the search's path, each with a 95% interval.

    `measure` is the text of the objective, which is the default, or of what a limit is on.
    """
    table = style.table_of(result, "effects", "an optimisation of ten or more numbers")
    table = style.rows_with(table, "measure", measure).dropna().head(_MOST_BARS)
    if table.empty:
        raise InputError("No variable was moved often enough to show its effect. Raise budget.")
    unit = measured(result.summary, table["measure"].iloc[0]).unit
    ax = style.axes(ax, "slope × range" + f" ({unit})" * bool(unit), grid="x")
    positions = np.array(style.rows(ax, [named(result.summary, name).label for name in table["input"]]))
    entries: style.Entries = []
    for verdict, color in ((MATTERS, style.BLUE), (UNKNOWN, style.ORANGE), (FIXABLE, style.GREY)):
        if (own := (table["verdict"] == verdict).to_numpy()).any():
            entries.append(
                (verdict, ax.barh(positions[own], table["effect"][own], 0.6, color=color, alpha=0.6))
            )
    entries.append(
        ("95% interval", ax.hlines(positions, table["low"], table["high"], color=style.INK, linewidth=0.8))
    )
    ax.set_xlim(0, None)
    return style.with_legend(ax, entries)


def _sobol_table(model: Metamodel) -> pd.DataFrame:
    space, bounds = model.space, [(0, 1)] * model.space.dimension
    if space.coupled or space.conditional:
        sentence, table = importance(model, {})
        if table is None:
            raise InputError(sentence or "This figure needs two variables that vary independently.")
        return table
    return sobol_indices(lambda unit: model.predict(space.columns(unit)), bounds, space.names, samples=1024)


def welch(series: ArrayLike, window: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Welch's plot of one run, or of a row for each replication, with the warm-up that MSER-5 finds."""
    mean, curve = output.welch(series, 0), output.welch(series, window)
    ax = style.axes(ax, "observation", "mean over replications")
    step, numbers = -(-len(mean) // _MOST_SERIES_POINTS), np.arange(1, len(mean) + 1)
    (raw,) = ax.plot(numbers[::step], mean[::step], color=style.GREY, alpha=0.5, linewidth=0.6)
    (smooth,) = ax.plot(numbers[: len(curve) : step], curve[::step], color=style.BLUE)
    entries = [("mean", raw), ("moving average", smooth)]
    if len(mean) >= 50:
        warm_up = output.mser(series)
        entries.append((f"warm-up: {warm_up}", ax.axvline(warm_up, color=style.ORANGE, linestyle="--")))
    return style.with_legend(ax, entries)
