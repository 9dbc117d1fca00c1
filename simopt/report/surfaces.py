"""Figures of a fitted surface: maps over two variables, and cross-sections along one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.findings.quantities import Quantity
from simopt.problem.variables import Array, Categorical, Variable
from simopt.report import style
from simopt.report.model_view import ModelView, sweep
from simopt.report.style import Axes

Settings = Mapping[str, Any] | None

_CURVE_POINTS, _MAP_POINTS, _SHADES = 160, 56, 9
_FEW_VALUES = _MAP_POINTS
"""A variable with no more values than this is drawn value by value, not as a continuum."""
_MOST_TICKS = 12


def surface(
    source: Any, variables: Sequence[str] | None = None, *, at: Settings = None, ax: Axes | None = None
) -> Axes:
    """The predicted mean over two variables, with the simulated points; for a single variable, a curve.

    `source` is a result or a fitted model. By default the two variables that matter most are shown. The rest
    are held at the best settings, or else mid-range, unless `at` gives their values. Under a fixed total,
    one of them makes up the difference.
    """
    view = ModelView.of(source, at)
    names = shown_variables(view, variables)
    return _curve(view, names[0], ax) if len(names) == 1 else _map(view, names, False, ax)


def uncertainty(
    source: Any, variables: Sequence[str] | None = None, *, at: Settings = None, ax: Axes | None = None
) -> Axes:
    """The standard error of the prediction, laid out like `surface`."""
    view = ModelView.of(source, at)
    if len(names := shown_variables(view, variables)) == 2:
        return _map(view, names, True, ax)
    variable = view.space.variable(names[0])
    values = sweep(variable, _CURVE_POINTS)
    columns = view.completed({names[0]: values})
    std = np.where(view.allowed(columns), view.model.predict(columns, return_std=True)[1], np.nan)
    ax = style.axes(ax, view.quantity(names[0]), _error_of(view))
    marks: dict[str, Any] = {"linestyle": "none", "marker": "o"} if _is_discrete(variable) else {}
    ax.plot(_positions(variable, values), std, color=style.BLUE, **marks)
    _label_axis(ax, "x", variable)
    ax.set_ylim(bottom=0)
    return ax


def cross_section(source: Any, variable: str, *, at: Settings = None, ax: Axes | None = None) -> Axes:
    """The predicted mean and its 95% band along one variable, the others being held as in `surface`."""
    return _curve(ModelView.of(source, at), variable, ax)


def shown_variables(view: ModelView, variables: Sequence[str] | None = None) -> list[str]:
    if variables is None:
        known = view.space.variables
        numbers_first = sorted(view.by_effect, key=lambda name: isinstance(known[name], Categorical))
        names = [name for name in known if name in numbers_first[: 1 if view.freedom == 1 else 2]]
    else:
        names = [variables] if isinstance(variables, str) else list(variables)
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise InputError(f"A surface needs one variable that can vary, or two different ones, not {names}.")
    return names


def _error_of(view: ModelView) -> Quantity:
    return replace(view.output, label="standard error")


def _is_discrete(variable: Variable) -> bool:
    return isinstance(variable, Categorical) or variable.size <= _FEW_VALUES


def _positions(variable: Variable, values: Any) -> Array:
    if isinstance(variable, Categorical):
        return np.floor(variable.to_unit(list(values)) * variable.size)
    return np.asarray(values, dtype=float)


def _edges(variable: Variable, values: Any) -> Array:
    """The edges of cells that are centred on the values."""
    logarithmic = not isinstance(variable, Categorical) and variable.log
    centres = np.log(values) if logarithmic else _positions(variable, values)
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    edges = np.r_[centres[0] - halves[0], centres + np.r_[halves, halves[-1]][: len(centres)]]
    return np.exp(edges) if logarithmic else edges


def _label_axis(ax: Axes, which: Any, variable: Variable) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    if isinstance(variable, Categorical):
        labels = [style.literal(choice, 16) for choice in variable.choices]
        step = math.ceil(len(labels) / 20)
        crowded = which == "x" and max(map(len, labels)) * len(labels) > 48
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if crowded else {}
        axis.set_ticks(range(0, len(labels), step), labels[::step], **slant)
        ax.set(**{f"{which}lim": (-0.5, len(labels) - 0.5)})
    elif variable.log:
        style.log_scale(ax, which)
    elif variable.size <= _MOST_TICKS:
        values = list(variable.values())
        axis.set_ticks(values[:: 2 if which == "x" and len(str(values)) > 60 else 1])
    elif isinstance(variable.step, int):
        style.whole_ticks(axis)


def _curve(view: ModelView, name: str, ax: Axes | None) -> Axes:
    variable = view.space.variable(name)
    values = sweep(variable, _CURVE_POINTS)
    columns, x = view.completed({name: values}), _positions(variable, values)
    predicted = [view.model.predict(columns), *view.model.interval(columns)]
    mean, low, high = np.where(view.allowed(columns), predicted, np.nan)
    ax = style.axes(ax, view.quantity(name), view.output)
    if _is_discrete(variable):
        spread = ax.vlines(x, low, high, color=style.BLUE, alpha=0.25, linewidth=min(7, 130 / len(x)))
        line = style.dots(ax, x, mean, marker="_", markersize=min(14, 200 / len(x)), markeredgewidth=2)
    else:
        spread, line = style.band(ax, x, low, high), ax.plot(x, mean, color=style.BLUE)[0]
    entries = [("model", line), ("95% band", spread)]
    # With more variables the points lie off this section, and would seem to contradict the curve.
    if view.freedom == 1:
        design = _positions(variable, view.design[name])
        entries.append(("simulated", style.dots(ax, design, view.kriging.y_, color=style.INK)))
    if view.best:
        best = _positions(variable, [view.best[name]])[0]
        entries.append(("best", ax.axvline(best, color=style.ORANGE, linewidth=1.2, linestyle="--")))
    _label_axis(ax, "x", variable)
    if view.kriging.transform_ and style.spans_decades([*low, *mean, *view.kriging.y_]):
        style.log_scale(ax, "y")
    return style.with_legend(ax, entries)


def _map(view: ModelView, names: Sequence[str], of_error: bool, ax: Axes | None) -> Axes:
    variables = [view.space.variable(name) for name in names]
    sweeps = [sweep(variable, _MAP_POINTS) for variable in variables]
    grids = np.meshgrid(*sweeps)
    columns = view.completed({name: grid.ravel() for name, grid in zip(names, grids, strict=True)})
    if not (allowed := view.allowed(columns)).any():
        raise InputError(
            "The constraints rule out this whole plane. Hold the other variables elsewhere (at)."
        )
    heights = view.model.predict(columns, return_std=True)[1] if of_error else view.model.predict(columns)
    ax = style.axes(ax, view.quantity(names[0]), view.quantity(names[1]), grid="")
    cells = any(map(_is_discrete, variables))
    x, y = map(_edges if cells else _positions, variables, sweeps)
    shading = _shade(ax, x, y, np.ma.masked_array(heights, ~allowed).reshape(grids[0].shape), of_error)
    bar = ax.figure.colorbar(
        shading, ax=ax, pad=0.02, aspect=28, format="{x:,.12g}", ticks=shading.norm.boundaries
    )
    predicted = replace(view.output, label=f"predicted {view.output.label}")
    bar.set_label(style.axis_label(_error_of(view) if of_error else predicted, 36))
    bar.ax.tick_params(which="both", labelsize=9, length=0)
    bar.ax.spines[:].set_visible(False)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    _mark_points(ax, view, names)
    for which, variable in zip("xy", variables, strict=True):
        _label_axis(ax, which, variable)
    return ax


def _shade(ax: Axes, x: Array, y: Array, heights: Any, of_error: bool) -> Any:
    """Draw cells if `x` and `y` are the edges of cells, and otherwise contours."""
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm, ListedColormap

    levels = _levels(heights.compressed())
    ramp = np.linspace(0.03, 0.7, len(levels) - 1)
    colors = ListedColormap(colormaps["Purples" if of_error else "Blues"](ramp))
    look: dict[str, Any] = {"cmap": colors, "norm": BoundaryNorm(levels, len(ramp), clip=True)}
    if heights.mask.any():
        ax.patch.set(hatch="////", edgecolor="#d5dadf", linewidth=0)
    if len(x) > heights.shape[1]:
        return ax.pcolormesh(x, y, heights, rasterized=heights.size > 150, **look)
    return ax.contourf(x, y, heights, levels, **look)


def _levels(heights: Array) -> Array:
    """Rounded quantiles, so that small differences near the optimum show beside very large values."""
    quantiles = np.quantile(heights, np.linspace(0, 1, _SHADES + 1))
    if np.ptp(quantiles) <= 1e-9 * np.abs(quantiles).max():
        return quantiles[0] + np.array([-0.5, 0.5]) * (abs(quantiles[0]) or 1.0)
    distinct = np.append(True, np.diff(quantiles) > np.ptp(quantiles) * 1e-4)
    quantiles = np.append(quantiles[distinct][:-1], quantiles[-1])
    steps = np.diff(quantiles)
    units = 10 ** np.floor(np.log10(np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) / 2))
    counts = quantiles / units
    return np.unique(np.r_[np.floor(counts[0]), np.round(counts[1:-1]), np.ceil(counts[-1])] * units)


def _mark_points(ax: Axes, view: ModelView, names: Sequence[str]) -> None:
    design = [_positions(view.space.variable(name), view.design[name]) for name in names]
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    # A warm start may hold points beyond the bounds, and these marks are not clipped.
    inside = np.isclose(design, np.clip(design, [[left], [bottom]], [[right], [top]]), atol=0).all(axis=0)
    design = [column[inside] for column in design]
    edged = {"markeredgecolor": "white", "markeredgewidth": 0.5, "clip_on": False, "in_layout": False}
    label = "simulated" if view.freedom <= 2 else "simulated (projected)"
    entries = [(label, style.dots(ax, *design, color=style.INK, **edged))]
    if view.best:
        best = [_positions(view.space.variable(name), [view.best[name]]) for name in names]
        star = style.dots(ax, *best, color=style.ORANGE, marker="*", markersize=14, **edged)
        entries.append(("best", star))
    style.with_legend(ax, entries)
