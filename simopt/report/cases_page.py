"""The sections that conditions and uncertain inputs add to a page."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from simopt.findings.assessment import Assessment
from simopt.findings.case_narration import case_cells, case_header, case_rows, percent
from simopt.findings.cases import NOISE
from simopt.findings.quantities import Summary, measured, named
from simopt.report import style
from simopt.report.answer_tables import Row, estimate_cell
from simopt.report.blocks import Cell, Picture, Section, Table
from simopt.report.style import Axes
from simopt.runs.result import Result
from simopt.tables.columns import rows_of

_MOST_PICTURES, _MOST_SOURCES, _MOST_COLUMNS = 4, 10, 6
_BY_INTERVAL = "A limit is met in a condition if its 95% interval lies wholly inside it."
_BY_CHANCE = (
    "The chance is the share of the likely values of the inputs at which a limit holds. A limit is met if "
    "the whole interval of that chance is at least {:g}%. The interval of an estimate includes the error of "
    "the inputs, so it may reach beyond a limit that is met."
)
_DOUBT = (
    "Each bar is a share of the variance of the estimate. Only better knowledge of an input shrinks its "
    "part, and only more replications shrink the simulation's noise."
)


def limits_section(view: Assessment) -> Section:
    """Each limit in each condition. Of a limit on every entry, the worst is shown."""
    summary, rows = view.summary, list[Row]()
    plans = {view.plan_name.capitalize(): view.plan}
    plans |= {"Today": view.baseline} if view.baseline and not view.keeps_baseline else {}
    for name, plan in plans.items():
        rows += [[name]] * (len(plans) > 1)
        for target, row in case_rows(view, plan):
            figure = estimate_cell(target.quantity, row["estimate"], (row["low"], row["high"]))
            verdict = Cell(row["verdict"], tone=row["verdict"])
            rows.append([str(target), *case_cells(view, row, figure), verdict])
    header = [each.capitalize() for each in (*case_header(view), "verdict")]
    numeric = [each.startswith(("Estimate", "Chance")) for each in header]
    about = _BY_CHANCE.format(100 * summary["assurance"]) if "assurance" in summary else _BY_INTERVAL
    return Section("The limits", about, tables=[Table("", header, rows, numeric)] * bool(view.targets))


def conditions_section(result: Result, view: Assessment) -> Section:
    """The outputs of one plan, with a column for each condition."""
    table, weights = result.tables.get("conditions"), view.summary.get("conditions", {})
    if table is None:
        return Section("")
    tables, table = [], table[~table["output"].isin(view.entries)]
    for start in range(0, len(weights), _MOST_COLUMNS):
        names = list(weights)[start : start + _MOST_COLUMNS]
        rows: list[Row] = [["Weight in the mean", *(f"{100 * weights[name]:.3g}%" for name in names)]]
        for output, own in table.groupby("output", sort=False):
            quantity, found = measured(view.summary, output), own.set_index("condition").reindex(names)
            cells = (estimate_cell(quantity, row.mean, (row.low, row.high)) for row in found.itertuples())
            rows.append([quantity.heading, *cells])
        tables.append(Table("", ["", *names], rows, [False] + [True] * len(names)))
    return Section(f"The {view.plan_name} in each condition", tables=tables)


def doubt_section(result: Result, **where: object) -> Section:
    """For the rows of the table `uncertainty` that have these values."""
    table = result.tables.get("uncertainty")
    pictures = [] if table is None else list(_doubt_pictures(result.summary, rows_of(table, **where)))
    return Section("Where the doubt comes from", _DOUBT, pictures[:_MOST_PICTURES])


def _doubt_pictures(summary: Summary, table: pd.DataFrame) -> Iterator[Picture]:
    keys = [key for key in ("plan", "condition") if key in table and table[key].nunique() > 1]
    for number, ((output, *cell), rows) in enumerate(table.groupby(["output", *keys], sort=False), 1):
        title, rows = ", ".join([measured(summary, output).title, *map(str, cell)]), rows.head(_MOST_SOURCES)
        size = (style.SIZE[0], 0.3 + 0.32 * len(rows))
        yield Picture(f"doubt-{number}", title, "", partial(_shares, summary, rows), size)


def _shares(summary: Summary, rows: pd.DataFrame, *, ax: Axes) -> None:
    places = style.rows(ax, [named(summary, source).label for source in rows["source"]], width=24)
    for place, source, share in zip(places, rows["source"], rows["share"], strict=True):
        ax.barh(place, share, height=0.68, color=style.GREY if source == NOISE else style.BLUE)
        style.note(ax, percent(share), (share, place), (5, 0), ha="left", va="center")
    ax.set(xticks=[], xlim=(0, 1.2))
    ax.spines[:].set_visible(False)
