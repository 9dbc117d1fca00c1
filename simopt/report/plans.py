"""Figures of a vector or an order: the new plan beside today's, or the plans of a trade-off."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from simopt.errors import InputError, unknown
from simopt.findings.assessment import Assessment
from simopt.findings.front_assessment import FrontAssessment
from simopt.findings.quantities import Quantity, Summary, named
from simopt.report import style
from simopt.report.style import Axes
from simopt.runs.result import Result

Plans = dict[str, list[Any]]

_MOST_BARS = 12
_MOST_ITEMS_NAMED = 30
WIDE_FROM = 49
_LETTERS_ACROSS = 60
_DAY = 24
_TODAY = "today"


def plan(result: Result, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A vector or a permutation of the answer, by default the first, beside that of the baseline.

    A short vector is drawn as bars, a longer one as steps, and an order as a list with a line from each
    item's place today. For a trade-off, a vector has a row of shades for each plan, and an order a column.
    """
    summary = Assessment.of(result).summary
    if not (names := lists_of(summary)):
        raise InputError("This figure needs a run with a Vector or a Permutation.")
    if (name := variable or names[0]) not in names:
        raise unknown("vector or permutation", name, names)
    if not (plans := _plans(summary, name)).keys() - {_TODAY}:
        raise InputError(f"This run has no answer in which {name} is used.")
    table, quantity = summary["variables"][name], named(summary, name)
    size = size_of(summary, name)
    if "order" in table:
        return _orders(style.axes(ax, grid="", size=size), plans)
    if summary.get("front") or "choices" in table:
        return _shades(style.axes(ax, "entry", grid="", size=size), plans, quantity, table)
    return _profile(style.axes(ax, "entry", quantity, grid="y", size=size), plans, table)


def lists_of(summary: Summary) -> list[str]:
    """The names of the vectors and permutations."""
    return [name for name, table in summary["variables"].items() if "size" in table or "order" in table]


def size_of(summary: Summary, name: str) -> tuple[float, float]:
    table, rows = summary["variables"][name], len(_plans(summary, name))
    if "order" in table:
        count = len(table["order"])
        height = 0.8 + 0.2 * count if count <= _MOST_ITEMS_NAMED else style.SIZE[1]
        return style.WIDE if rows > 4 else style.SIZE[0], max(height, 1.8)
    width = style.WIDE if table["size"] >= WIDE_FROM else style.SIZE[0]
    return width, max(1.0 + 0.26 * rows, 1.8) if summary.get("front") or "choices" in table else 2.9


def _plans(summary: Summary, name: str) -> Plans:
    view = Assessment(summary)
    answers = FrontAssessment(summary).plans if summary.get("front") else {view.plan_name: view.plan}
    plans = {_TODAY: view.baseline, **answers}
    return {label: plan["x"][name] for label, plan in plans.items() if plan and plan["x"][name] is not None}


def _profile(ax: Axes, plans: Plans, table: Summary) -> Axes:
    entries: style.Entries = []
    places = np.arange(table["size"])
    for label, values in reversed(plans.items()):
        is_today = label == _TODAY
        if len(places) <= _MOST_BARS:
            width = 0.76 / len(plans)
            shift = (len(plans) - 1) * width * (-0.5 if is_today else 0.5)
            mark: Any = ax.bar(places + shift, values, width, color=style.GREY if is_today else style.BLUE)
        elif is_today:
            look: dict[str, Any] = {"color": style.INK, "linewidth": 1.2, "zorder": 3}
            mark = ax.stairs(values, np.arange(len(places) + 1) - 0.5, baseline=None, **look)
        else:
            look = {"fill": True, "color": style.BLUE, "alpha": 0.5, "linewidth": 0}
            mark = ax.stairs(values, np.arange(len(places) + 1) - 0.5, **look)
        entries.append((label, mark))
    style.whole_ticks_if_whole(ax.yaxis, list(plans.values()))
    name_entries(ax, len(places), table.get("labels", ()))
    return style.with_legend(ax, entries)


def name_entries(ax: Axes, size: int, labels: Sequence[str] = ()) -> None:
    """Ticks along the entries, which have their `labels` or else count from 0."""
    ax.set_xlim(-0.5, size - 0.5)
    if labels and list(labels) != [*map(str, range(size))]:
        is_series = all(label[0].isdigit() for label in labels)
        step = math.ceil(size / (_MOST_BARS if is_series else _MOST_ITEMS_NAMED))
        texts = [style.literal(label, 18) for label in labels[::step]]
        is_crowded = len(texts) * (max(map(len, texts)) + 1) > _LETTERS_ACROSS
        slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(0, size, step), texts, **(slant if is_crowded else {}))
    elif size <= _MOST_BARS:
        ax.set_xticks(range(size))
    elif size % _DAY == 0 and size <= 14 * _DAY:  # Most likely hours, so the ticks fall on the days.
        ax.set_xticks(range(0, size, _DAY if size > 2 * _DAY else size // 8))
    else:
        style.whole_ticks(ax.xaxis)


def _shades(ax: Axes, plans: Plans, quantity: Quantity, table: Summary) -> Axes:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    look: dict[str, Any] = {"aspect": "auto", "interpolation": "none"}
    if "choices" in table:
        # A baseline may have other choices.
        used = {value for values in plans.values() for value in values}
        choices = [
            each for each in dict.fromkeys([*table["choices"], *sorted(used, key=str)]) if each in used
        ]
        colors = [style.line_style(i)["color"] for i in range(len(choices))]
        cells = [[choices.index(value) for value in values] for values in plans.values()]
        ax.imshow(cells, cmap=ListedColormap(colors), vmin=-0.5, vmax=len(choices) - 0.5, **look)
        if len(set(colors)) < len(colors):
            raise InputError("There are too many choices to tell apart by colour.")
        style.with_legend(ax, [(each, Patch(color=c)) for each, c in zip(choices, colors, strict=True)])
    else:
        image = ax.imshow(np.array(list(plans.values()), float), cmap="Blues", **look)
        bar = ax.figure.colorbar(image, ax=ax, pad=0.02)
        bar.set_label(style.axis_label(quantity, 24))
        bar.ax.spines[:].set_visible(False)
        style.whole_ticks_if_whole(bar.ax.yaxis, list(plans.values()))
    ax.hlines(np.arange(1, len(plans)) - 0.5, -0.5, table["size"] - 0.5, color="white", linewidth=2)
    style.rows(ax, list(plans))
    name_entries(ax, table["size"], table.get("labels", ()))
    return ax


def _orders(ax: Axes, plans: Plans) -> Axes:
    orders = list(plans.values())
    count, columns = len(orders[0]), np.arange(len(orders))
    is_named = count <= _MOST_ITEMS_NAMED
    gap = 0.3 if is_named else 0.0
    for column, (before, after) in enumerate(pairwise(orders)):
        now = {item: place for place, item in enumerate(after)}
        for place, item in enumerate(before):
            color = style.GREY if now[item] == place else style.BLUE
            ax.plot([column + gap, column + 1 - gap], [place, now[item]], color=color, linewidth=0.9)
    if not is_named and len(orders) == 1:
        raise InputError("A single order of so many items is read best as a table.")
    for column, order in enumerate(orders if is_named else ()):
        for place, item in enumerate(order):
            text = style.literal(item, max(48 // len(orders), 6) if len(orders) > 2 else 18)
            ax.text(column, place, text, ha="center", va="center", fontsize=9)
    ax.set_xticks(columns, list(plans))
    ax.set(xlim=(-gap - 0.1, columns[-1] + gap + 0.1), ylim=(count - 0.4, -0.6), ylabel="place")
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    style.whole_ticks(ax.yaxis)
    return ax
