"""The sentences that report a stress test."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from simopt.analysis.verdicts import overall
from simopt.findings.assessment import Target
from simopt.findings.finding import Finding, note
from simopt.findings.narration import every_limit, in_brackets, limits_on
from simopt.findings.quantities import Quantity, Summary, named
from simopt.findings.settings_text import listed, shortened
from simopt.inquiries.view import InquiryView
from simopt.tables.columns import rows_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_TOLD = 8
_PERCENT = Quantity("", "", is_share=True)


class Break(NamedTuple):
    """Where a limit breaks, on the side of the parameter that `direction` points to."""

    target: Target
    direction: int
    at: float
    low: float
    high: float

    @property
    def ends(self) -> tuple[float, float]:
        """That up to which the limit is shown to hold, and that from which it is shown to break."""
        return (self.low, self.high) if self.direction > 0 else (self.high, self.low)


class StressAssessment(InquiryView):
    @cached_property
    def usual(self) -> dict[str, Any]:
        """The value of each parameter that was moved."""
        problem = self.question.problem
        return dict(problem.cases.split(problem.space.as_dict(problem.cases.cells[0]))[1])

    def range(self, parameter: str) -> str:
        quantity, table = named(self.summary, parameter), self.summary["variables"][parameter]
        return f"{quantity.digits(table['low'])} to {quantity.amount(table['high'])}"

    def room(self, parameter: str, found: Break) -> float:
        """How far the parameter can move before it, as a share of its range."""
        table = self.summary["variables"][parameter]
        return found.direction * (found.at - self.usual[parameter]) / (table["high"] - table["low"])

    def breaks(self, parameter: str) -> list[Break]:
        found: list[Break] = []
        if "limits" not in self.tables:
            return found
        for row in rows_of(self.tables["limits"], parameter=parameter).itertuples():
            target, is_above = self.targets[row.limit], row.breaks == "above" or row.also_at < row.breaks_at
            if row.breaks not in ("nowhere", "everywhere"):
                found.append(Break(target, 1 if is_above else -1, row.breaks_at, row.low, row.high))
            if row.breaks == "on both sides":
                found.append(Break(target, -1 if is_above else 1, row.also_at, row.also_low, row.also_high))
        return found


def narrate_stress(summary: Summary, tables: Mapping[str, "pd.DataFrame"]) -> Iterator[Finding]:
    view = StressAssessment(summary, tables)
    start = view.so_far
    if "limits" not in tables:
        moved = listed(shortened([named(summary, name).label for name in view.usual]))
        yield note("answer", f"{start}The table outputs has the effect of {moved} on each output.")
        return
    limits = tables["limits"]
    verdict = overall(limits["verdict"])
    failing = limits_on(view.targets_of(limits[limits["verdict"] == verdict]))
    text = {
        "met": f"With the parameters as usual, the plan meets {every_limit(view.question)}.",
        "undecided": f"With the parameters as usual, it is not certain that the plan meets {failing}.",
        "broken": f"The plan already breaks {failing} with the parameters as usual.",
    }[verdict]
    yield Finding("answer", "note" if verdict == "met" else "warning", start + text)
    # Those that break a limit soonest come first.
    parameters = sorted(
        view.usual,
        key=lambda name: min((view.room(name, each) for each in view.breaks(name)), default=math.inf),
    )
    for name in parameters[:_MOST_TOLD]:
        yield from (note("breaking_point", each) for each in _along(view, name, verdict == "met"))
    if rest := len(parameters[_MOST_TOLD:]):
        yield note("breaking_point", f"The table limits has the other {rest} parameters.")


def _along(view: StressAssessment, name: str, holds: bool) -> Iterator[str]:
    quantity, found = named(view.summary, name), view.breaks(name)
    span = f"over the whole range of {quantity.label}, from {view.range(name)}"
    if len(always := rows_of(view.tables["limits"], parameter=name, breaks="everywhere")):
        yield f"It breaks {limits_on(view.targets_of(always))} {span}."
    elif not found:
        yield f"It holds {span}."
    firsts = [
        _first(own)
        for direction in (1, -1)
        if (own := [each for each in found if each.direction == direction])
    ]
    if len(firsts) == 2 and all(math.isfinite(each.ends[1]) for each in firsts):
        yield f"It breaks on both sides, if {quantity.label} is too high and if it is too low."
    for each in firsts:
        yield _breaking(view, quantity, each, holds)


def _first(found: list[Break]) -> Break:
    """Of those on one side. The plan is shown to hold only as far as every limit is."""
    nearest = min if found[0].direction > 0 else max
    low, high = nearest(each.low for each in found), nearest(each.high for each in found)
    return nearest(found, key=lambda each: each.at)._replace(low=low, high=high)


def _breaking(view: StressAssessment, quantity: Quantity, found: Break, holds: bool) -> str:
    limit, usual, (holds_to, breaks_from) = limits_on([found.target]), view.usual[quantity.key], found.ends
    table, interval = view.summary["variables"][quantity.key], (found.low, found.high)
    side, more, most = ("above", "more", "most") if found.direction > 0 else ("below", "less", "least")

    def blur(value: float) -> tuple[float, float]:
        """An interval that gives an edge as many digits as the range calls for."""
        return value, value + (table["high"] - table["low"]) / 10

    if math.isinf(holds_to) and math.isinf(breaks_from):
        return f"For no value of {quantity.label} is it known whether the plan meets {limit}."
    if math.isinf(holds_to):
        edge = quantity.amount(breaks_from, blur(breaks_from))
        return f"It breaks {limit} if {quantity.label} is {edge} or {more}, and may break it throughout."
    if math.isinf(breaks_from):
        edge = quantity.amount(holds_to, blur(holds_to))
        return f"It may break {limit} if {quantity.label} is about {edge} or {more}, but that is not certain."
    place = quantity.amount(found.at, interval) + in_brackets(quantity, interval)
    if table.get("step") or table.get("type") == "integer":
        return f"It breaks {limit} if {quantity.label} is at {'least' if most == 'most' else 'most'} {place}."
    if not holds or usual <= 0:
        return f"It breaks {limit} if {quantity.label} is {side} {place}."
    room, *ends = (found.direction * (each / usual - 1) for each in (found.at, *found.ends))
    doubt = f" ({extent})" if (extent := _PERCENT.extent(ends)) else ""
    return (
        f"It holds up to {_PERCENT.digits(room, ends)} {more} {quantity.label}{doubt}. "
        f"At about {quantity.amount(found.at, interval)} it breaks {limit}."
    )
