"""Outputs with several entries: a profile with its band for each plan, and the numbers folded away."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simopt.errors import InputError, unknown
from simopt.findings.assessment import Assessment
from simopt.findings.front_assessment import FrontAssessment
from simopt.findings.quantities import Quantity, Summary, named
from simopt.problem.constraints import OutputConstraint
from simopt.problem.entries import grouped, split
from simopt.report import style
from simopt.report.answer_tables import change_cell, estimate_cell
from simopt.report.blocks import Picture, Section, Table
from simopt.report.plan_page import folded_table
from simopt.report.plans import WIDE_FROM, name_entries
from simopt.report.style import Axes
from simopt.runs.result import Result

Plans = Mapping[str, pd.DataFrame]
"""By the name of each plan, a table with the columns output, mean, low and high."""

_MOST_PROFILES, _MOST_PLANS, _MOST_BANDS, _MOST_SIDE_BY_SIDE = 12, 8, 4, 30
_TODAY = "today"
_FIGURES = ["mean", "low", "high"]
ABOUT_ENTRIES = (
    "Each entry is a mean over the replications, with a 95% interval for that entry alone. Single "
    "replications vary more than that."
)


def profile(result: Result, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """An output with several entries, by default the first, with its intervals and any limit on it.

    The answer stands beside the baseline. A trade-off has a profile for each plan.
    """
    view = Assessment.of(result)
    if not (groups := _groups(view.summary, plans := _plans_of(result, view))):
        raise InputError("This figure needs a run whose simulator returns a list among its outputs.")
    if (output := output or next(iter(groups))) not in groups:
        raise unknown("output with entries", output, groups)
    return _draw(named(view.summary, output), groups[output], plans, view.problem.output_constraints, ax=ax)


def profile_section(result: Result, view: Assessment) -> Section:
    """Empty for a run without such outputs."""
    plans = _plans_of(result, view)
    is_cut = len(_groups(view.summary, plans)) > _MOST_PROFILES
    return Section(
        "Entry by entry",
        ABOUT_ENTRIES + f" The first {_MOST_PROFILES} outputs are drawn." * is_cut,
        profile_pictures(view.summary, plans, view.problem.output_constraints),
        profile_tables(view.summary, plans),
        lead=[each.text for each in result.findings if (each.code, each.level) == ("warm_up", "note")],
    )


def profile_pictures(
    summary: Summary, plans: Plans, limits: Sequence[OutputConstraint] = ()
) -> list[Picture]:
    """One for each output with entries. Those of `limits` that are on the mean of an entry are drawn too."""
    pictures = []
    caption = f"These are {_MOST_PLANS} of the {len(plans):,} plans." * (len(plans) > _MOST_PLANS)
    caption = f"{caption} The tables below have every interval.".strip() * (len(plans) > _MOST_BANDS)
    for number, (output, names) in enumerate(list(_groups(summary, plans).items())[:_MOST_PROFILES], 1):
        quantity = named(summary, output)
        draw = partial(_draw, quantity, names, plans, limits)
        pictures.append(Picture(f"profile-{number}", quantity.title, caption, draw, _size(names)))
    return pictures


def profile_tables(summary: Summary, plans: Plans) -> list[Table]:
    """A folded table for each output with entries, with any columns change, change_low and change_high."""
    tables = []
    for output, names in _groups(summary, plans).items():
        quantity = named(summary, output)
        columns = dict(each for plan, frame in plans.items() for each in _cells(quantity, names, plan, frame))
        rows = [[split(name)[1], *cells] for name, *cells in zip(names, *columns.values(), strict=True)]
        tables.append(
            folded_table(f"{quantity.heading}: all {len(names):,} entries", ["Entry", *columns], rows)
        )
    return tables


def _cells(
    quantity: Quantity, names: list[str], plan: str, frame: pd.DataFrame
) -> Iterator[tuple[str, list[Any]]]:
    heading = replace(quantity, label=plan, unit="").heading
    yield heading, [estimate_cell(quantity, mean, ends) for mean, *ends in _rows(frame, names, _FIGURES)]
    if "change" in frame and frame["change"].fillna(0).any():
        changes = _rows(frame, names, ["change", "change_low", "change_high"])
        yield f"{heading}: change", [change_cell(quantity, mean, ends) for mean, *ends in changes]


def _rows(frame: pd.DataFrame, names: list[str], columns: list[str]) -> Any:
    return frame.drop_duplicates("output").set_index("output").reindex(names)[columns].to_numpy(float)


def _groups(summary: Summary, plans: Plans) -> dict[str, list[str]]:
    """The summary's entries are in their own order, and have no formula among them that looks like one."""
    shown = dict.fromkeys(name for frame in plans.values() for name in frame["output"])
    groups = summary.get("entries") or grouped(shown)
    return {output: names for output, names in groups.items() if not shown.keys().isdisjoint(names)}


def _plans_of(result: Result, view: Assessment) -> Plans:
    if "entries" not in view.summary:
        return {}
    plans: dict[str, pd.DataFrame] = {}
    if (table := result.tables.get("profiles")) is not None:
        letters = [f"plan {letter}" for letter in FrontAssessment(view.summary).plans]
        names = [_TODAY if pd.isna(row) else letters[int(row)] for row in table["plan"]]
        plans = dict(list(table.groupby(np.array(names), sort=False)))
    elif "output" in (table := result.tables.get("scenarios", pd.DataFrame())):
        plans = {f"scenario {name}": rows for name, rows in table.groupby("scenario", sort=False)}
    elif not (table := result.outputs.reset_index(drop=True)).empty:
        if "baseline" in table and not view.keeps_baseline:
            plans[_TODAY] = table.filter(regex="^output|^baseline").set_axis(["output", *_FIGURES], axis=1)
        plans[view.plan_name] = table
    return plans


def _size(names: list[str]) -> tuple[float, float]:
    return style.WIDE if len(names) >= WIDE_FROM else style.SIZE[0], style.SIZE[1]


def _draw(
    quantity: Quantity, names: list[str], plans: Plans, limits: Sequence[OutputConstraint], ax: Axes | None
) -> Axes:
    ax = style.axes(ax, "entry", quantity, grid="y", size=_size(names))
    labels, places = [split(name)[1] for name in names], np.arange(len(names))
    # A line between two stations would suggest something that lies between them.
    is_series = len(names) > _MOST_SIDE_BY_SIDE or all(label[0].isdigit() for label in labels)
    spread = np.linspace(0, len(plans) - 1, min(len(plans), _MOST_PLANS)).round().astype(int)
    shown, legend = [list(plans)[i] for i in spread], style.Entries()
    for number, plan in enumerate(shown):
        mean, low, high = np.where(np.isfinite(rows := _rows(plans[plan], names, _FIGURES)), rows, np.nan).T
        look = style.line_style(number - (_TODAY in shown[:number]))
        look = {"color": style.GREY, "linestyle": "--"} if plan == _TODAY else look
        if is_series:
            if len(shown) <= _MOST_BANDS:
                as_image = len(names) > style.MOST_VECTOR_MARKS
                style.band(ax, places, low, high, look["color"], rasterized=as_image)
            legend.append((plan, ax.plot(places, mean, **look)[0]))
        else:
            at = places + (number - (len(shown) - 1) / 2) * min(0.15, 0.7 / len(shown))
            ax.vlines(at, low, high, colors=look["color"], linewidth=2)
            legend.append((plan, style.dots(ax, at, mean, color=look["color"], markersize=6)))
    lines = []
    for upper in (True, False):
        bounds = {each.measure.text: each.bound for each in limits if each.upper == upper}
        if not bounds.keys().isdisjoint(names):
            levels = np.repeat([bounds.get(name, np.nan) for name in names], 2)
            ends = np.column_stack([places - 0.5, places + 0.5]).ravel()
            lines += ax.plot(ends, levels, color=style.RED, linewidth=1.2, linestyle=":")
    name_entries(ax, len(names), labels)
    return style.with_legend(ax, legend + [("limit", line) for line in lines[:1]])
