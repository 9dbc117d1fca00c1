"""The figures at the top of an optimisation's page."""

from collections.abc import Iterator

from simopt.findings.assessment import Assessment, objective_at
from simopt.findings.quantities import NO_INTERVAL, ends
from simopt.report.blocks import VERDICTS, Cell


def answer_facts(view: Assessment) -> Iterator[tuple[str, Cell]]:
    objective = view.objective
    if ours := objective_at(view.plan):
        extent = objective.extent(ours.interval) if view.plan and view.plan["interval"] else ""
        note = _interval_note(view, extent) or "not confirmed"
        label = objective.title if view.found else f"{objective.title} of the closest plan"
        yield label, Cell(objective.amount(ours.mean, ours.interval), note)
    if view.found and (change := view.change):
        gain = view.summary["improvement"]
        tone = "better" if gain["shown"] else "worse" if ends(gain["interval"])[1] < 0 else ""
        extent = objective.extent(change.interval, signed=True).replace("%", "")
        amount = objective.difference(change.mean, change.interval, signed=True)
        yield (
            "Change from today",
            Cell(amount, _interval_note(view, extent) or "the same in every replication", tone),
        )
    if verdicts := view.verdicts(view.plan):
        tally, today = _tally(verdicts), view.verdicts(view.baseline)
        yield "Limits", Cell(tally, f"today: {_tally(today)}" if today else "")


def _interval_note(view: Assessment, extent: str) -> str:
    if view.is_exact:
        return "exact"
    return (
        "too few replications for an interval"
        if extent == NO_INTERVAL
        else extent and f"95% interval {extent}"
    )


def _tally(verdicts: list[str]) -> str:
    return ", ".join(f"{verdicts.count(each)} {each}" for each in VERDICTS if each in verdicts)
