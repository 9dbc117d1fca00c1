"""The sentences that report a what-if study. They name no winner."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from simopt.analysis.verdicts import overall
from simopt.findings.case_narration import assurance_text, chance_text, doubt_text, in_every
from simopt.findings.finding import Finding, note, warnings
from simopt.findings.narration import every_limit, limits_on
from simopt.findings.quantities import Summary, measured
from simopt.findings.settings_text import listed, shortened
from simopt.inquiries.view import InquiryView
from simopt.problem.entries import split
from simopt.tables.columns import rows_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED, _MOST_PLANS_TOLD = 4, 6
_MOST_ROWS, _MOST_COLUMNS, _MOST_OUTPUTS = 20, 6, 3


class CellAssessment(InquiryView):
    @cached_property
    def plans(self) -> list[str]:
        return list(self.tables["cells"]["plan"].unique())

    @cached_property
    def conditions(self) -> list[str]:
        return list(self.tables["cells"]["condition"].unique())

    @cached_property
    def verdicts(self) -> dict[tuple[str, str], str]:
        """By plan and condition; empty without limits."""
        cells = self.tables["cells"].set_index(["plan", "condition"])
        return cells["verdict"].to_dict() if "verdict" in cells else {}


def narrate_cells(summary: Summary, tables: Mapping[str, "pd.DataFrame"]) -> Iterator[Finding]:
    view = CellAssessment(summary, tables)
    start = view.so_far
    if view.verdicts:
        yield note("answer", start + _holding(view), _grid(view))
        yield from _other_plans(view)
    else:
        size = _counted(view.plans, "plan") + f" under {_counted(view.conditions, 'condition')}" * (
            len(view.conditions) > 1
        )
        yield note("answer", f"{start}The study ran {size}.")
    if "outputs" in view.tables:
        yield note("outputs", *_figures(view))
    if (doubts := view.tables.get("uncertainty")) is not None:
        first = rows_of(doubts, **doubts.iloc[0][["plan", "condition", "output"]])
        where = f" with {_cells(view, first[:1])}" * (len(view.tables["cells"]) > 1)
        yield note("uncertainty", doubt_text(summary, first.to_dict("records"), where))
    yield from _warnings(view)


def _warnings(view: CellAssessment) -> Iterator[Finding]:
    cells, spread = view.tables["cells"], view.tables.get("spread")
    if not view.question.is_finished:
        return
    if len(empty := cells[cells["replications"] == 0]):
        yield from warnings("empty_cells", [f"There is no result for {_cells(view, empty)}."])
    if "precise" in cells and len(short := cells[~cells["precise"] & (cells["replications"] > 0)]):
        remedy = {"budget": "Raise budget", "time limit": "Raise time_limit"}.get(
            view.summary["stop_reason"], "Check that the output varies and is not 0"
        )
        text = f"The precision was not reached for {_cells(view, short)}. {remedy}, or ask for less."
        yield from warnings("precision", [text])
    if spread is not None and len(gaps := spread[spread["missing"] > 0]):
        text = (
            f"Some replications gave no finite number for {_outputs(gaps)}. The means "
            "leave those out, so they may be misleading."
        )
        yield from warnings("missing_values", [text])


def _holding(view: CellAssessment) -> str:
    limits, holding = every_limit(view.question), view.summary["holding"]
    where = in_every(len(view.conditions)) + assurance_text(view.summary)
    if not holding:
        return f"No plan is shown to meet {limits}{where}."
    if len(holding) == len(view.plans) > 1:
        return f"Every plan meets {limits}{where}."
    subject = f"The plans {_quoted(holding)} meet" if holding[1:] else f"The plan {_quoted(holding)} meets"
    return f"{subject} {limits}{where}."


def _grid(view: CellAssessment) -> list[list[str]]:
    if len(view.conditions) > _MOST_COLUMNS or len(view.plans) > _MOST_ROWS:
        return []

    def verdict(plan: str, condition: str) -> str:
        limits, text = (
            rows_of(view.tables["limits"], plan=plan, condition=condition),
            view.verdicts[plan, condition],
        )
        if "chance" not in limits or limits["chance"].isna().all():
            return text
        return f"{text}: {chance_text(limits.sort_values(['chance', 'chance_low']).iloc[0].to_dict())}"

    rows = [[plan, *(verdict(plan, each) for each in view.conditions)] for plan in view.plans]
    return [["plan", *view.conditions], *rows]


def _other_plans(view: CellAssessment) -> Iterator[Finding]:
    """Where each of the plans that do not hold everywhere breaks, or is in doubt."""
    others = [plan for plan in view.plans if plan not in view.summary["holding"]]
    breaks = "is too likely to break" if "uncertain" in view.summary else "breaks"
    for plan in others[:_MOST_PLANS_TOLD]:
        rows = rows_of(view.tables["limits"], plan=plan)
        if (verdict := overall(rows["verdict"])) == "met":
            luck = f"among {len(view.plans)} plans, it may be luck"
            text = f'"{plan}" meets {every_limit(view.question)} so narrowly that, {luck}.'
            yield Finding("limits", "warning", text)
            continue
        rows = rows[rows["verdict"] == verdict]
        # Conditions in which the same limits fail are named together.
        alike: dict[str, list[str]] = {}
        for condition, own in rows.groupby("condition", sort=False):
            alike.setdefault(limits_on(view.targets_of(own)), []).append(condition)
        where = [
            f"{limits} in {_quoted(names)}" if len(view.conditions) > 1 else limits
            for limits, names in alike.items()
        ]
        if len(where) > 2:
            where = [f"{limits_on(view.targets_of(rows))}, in {rows['condition'].nunique()} conditions"]
        if verdict == "broken":
            yield note("limits", f'"{plan}" {breaks} {", and ".join(where)}.')
        else:
            yield Finding(
                "limits", "warning", f'It is not certain that "{plan}" meets {", or ".join(where)}.'
            )
    if rest := others[_MOST_PLANS_TOLD:]:
        yield note("limits", f"The table limits has the verdicts on the other {_counted(rest, 'plan')}.")


def _figures(view: CellAssessment) -> tuple[str, list[list[str]]]:
    outputs = view.tables["outputs"]
    outputs = outputs[~outputs["output"].isin(view.question.entries)]
    names = list(outputs["output"].unique())
    if len(view.tables["cells"]) > _MOST_ROWS or not names:
        return "The table outputs has every estimate, with its change from the first plan.", []
    quantities = [measured(view.summary, name) for name in names[:_MOST_OUTPUTS]]
    keys = ["plan", "condition"] if len(view.conditions) > 1 else ["plan"]
    rows = [[*keys, *(each.heading for each in quantities)]]
    for cell, own in outputs.groupby(keys, sort=False):
        rows.append(list(cell))
        for quantity, row in zip(quantities, own.itertuples(), strict=False):
            rows[-1].append(quantity.with_extent(row.mean, (row.low, row.high)))
    inputs = " that include the error of the inputs" * ("uncertain" in view.summary)
    more = "the other outputs and " * (len(names) > _MOST_OUTPUTS or bool(view.question.entries))
    return (
        f"These are the estimates, with 95% intervals{inputs}. The table outputs has {more}the changes.",
        rows,
    )


def _cells(view: CellAssessment, cells: "pd.DataFrame") -> str:
    names = [
        f'"{row.plan}"' + f' in "{row.condition}"' * (len(view.conditions) > 1) for row in cells.itertuples()
    ]
    return _named(names)


def _outputs(rows: "pd.DataFrame") -> str:
    wholes = dict.fromkeys(split(name)[0] for name in rows["output"])
    return _named(list(wholes))


def _quoted(names: list[str]) -> str:
    return _named([f'"{name}"' for name in names])


def _named(names: list[str]) -> str:
    return listed(shortened(names, _MOST_NAMED))


def _counted(things: list[str], noun: str) -> str:
    return f"{len(things):,} {noun}{'s' * (len(things) != 1)}"
