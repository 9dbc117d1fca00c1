"""What a page shows of a plan with many numbers: a figure of each list, and its values folded away."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from simopt.findings.quantities import Summary, named, setting
from simopt.findings.settings_text import INACTIVE, MOST_NAMED
from simopt.report import plans
from simopt.report.blocks import Cell, Picture, Table
from simopt.runs.result import Result

_MOST_DRAWN = 8
_MOST_SHOWN_WHOLE = 8
_MOST_CELLS = 6000


def brief(summary: Summary, name: str, value: Any) -> str:
    """A setting for one cell of a table."""
    if not isinstance(value, list):
        return setting(summary, name, value)
    table = summary["variables"][name]
    if len(value) <= _MOST_SHOWN_WHOLE:
        return ", ".join(setting(summary, name, each) for each in value)
    if "order" in table:
        return f"{value[0]} first, {value[-1]} last"
    if "choices" in table:
        commonest = max(value, key=value.count)
        return f"{commonest} in {value.count(commonest):,} of {len(value):,}"
    low, high, total = (setting(summary, name, round(pick(value), 10)) for pick in (min, max, sum))
    return f"{low} each, {total} in all" if low == high else f"{low} to {high}, {total} in all"


def plan_pictures(result: Result) -> list[Picture]:
    summary, pictures = result.summary, []
    for number, name in enumerate(plans.lists_of(summary)[:_MOST_DRAWN], 1):
        draw, size = partial(plans.plan, result, name), plans.size_of(summary, name)
        pictures.append(Picture(f"plan-{number}", named(summary, name).title, "", draw, size))
    return pictures


def has_many_settings(summary: Summary) -> bool:
    return len(summary["variables"]) > MOST_NAMED


def value_tables(summary: Summary, shown: Mapping[str, Summary]) -> Iterator[Table]:
    """A column for each of the plans `shown`, and a table for each list that the page has not in full."""
    for name in plans.lists_of(summary):
        table = summary["variables"][name]
        if (size := table.get("size") or len(table["order"])) > _MOST_SHOWN_WHOLE or summary.get("front"):
            lists = [plan["x"][name] for plan in shown.values()]
            rows = [
                [str(label), *(setting(summary, name, each[i]) if each else INACTIVE for each in lists)]
                for i, label in enumerate(table.get("labels", range(size)))
            ]
            first = "Place" if "order" in table else "Entry"
            yield folded_table(f"{named(summary, name).heading}: all {size:,} values", [first, *shown], rows)
    if has_many_settings(summary):
        rows = [
            [
                named(summary, name).heading,
                *(brief(summary, name, plan["x"][name]) for plan in shown.values()),
            ]
            for name in summary["variables"]
        ]
        yield folded_table(f"All {len(rows):,} settings", ["Setting", *shown], rows)


def folded_table(title: str, header: list[str], rows: Sequence[Sequence[str | Cell]]) -> Table:
    kept = rows[: _MOST_CELLS // len(header)]
    note = f"The first {len(kept):,}. The folder tables has them all." * (len(kept) < len(rows))
    return Table(title, header, kept, [False] + [True] * (len(header) - 1), note, folded=True)
