"""The sentences that conditions and uncertain inputs add to the answer of a search."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from simopt.findings.assessment import Assessment, Target, condition_rows, objective_at
from simopt.findings.cases import NOISE
from simopt.findings.finding import Finding, note
from simopt.findings.narration import WORST_FIRST, every_limit, limit_name, limits_on, verdicts_table
from simopt.findings.quantities import Summary, changes_phrase, measured, named
from simopt.findings.settings_text import listed, shortened

_MOST_ROWS = 9
_MANY_INPUTS, _NARROW = 8, 0.03
"""With ten inputs, the benchmark's chances were stated about 0.02 too high."""
_Cell = TypeVar("_Cell")


def with_cases(told: Iterable[Finding], view: Assessment) -> Iterator[Finding]:
    """`told`, with its account of the limits replaced, and then what is to be said of the cases."""
    summary, rest = view.summary, []
    for each in told:
        if each.code == "limits" and view.standings and not summary.get("front"):
            yield _limits(view, each)
        elif each.code != "inputs":
            yield each
        elif "uncertain" not in summary:
            rest.append(each)
    plan = summary["front"][summary["balanced"]] if summary.get("front") else view.plan
    if plan and view.is_finished:
        yield note("conditions", _conditions(view, plan))
        yield note("assurance", _assurance(view))
        yield Finding("assurance", "warning", _narrowly_met(view, plan))
        yield note("uncertainty", doubt_text(summary, _deciding_rows(view, plan)))
    yield from rest


def percent(chance: float) -> str:
    """Never rounded to certainty."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def chance_text(row: Summary) -> str:
    """Its ends are rounded outwards, so that they agree with the verdict."""
    low, high = math.floor(100 * row["chance_low"] + 1e-9), math.ceil(100 * row["chance_high"] - 1e-9)
    return percent(row["chance"]) + f" ({low}% to {high}%)" * (low < 99 and high > 1)


def assurance_text(summary: Summary) -> str:
    return f" with a chance of at least {100 * summary['assurance']:g}%" if "assurance" in summary else ""


def demand(view: Assessment) -> str:
    """What a plan must meet, like "both limits in every condition"."""
    limits = every_limit(view)
    if "assurance" in view.summary and limits != "the limit":
        limits = "each limit"
    return limits + in_every(len(view.summary.get("conditions", ()))) + assurance_text(view.summary)


def in_every(conditions: int) -> str:
    return {0: "", 1: "", 2: " in both conditions"}.get(conditions, " in every condition")


def case_rows(view: Assessment, plan: Summary | None) -> list[tuple[Target, Summary]]:
    """For the worst entry of each limit, in each condition."""
    return [
        (target, row)
        for target in view.tightest_at(plan)
        for limit in target.limits
        for row in condition_rows(limit, plan)
    ]


def _limits(view: Assessment, usual: Finding) -> Finding:
    rows, text = case_rows(view, view.plan), f"The plan meets {demand(view)}."
    if view.verdict != "met":
        worst = min((row["verdict"] for _, row in rows), key=WORST_FIRST.index)
        doubtful = [(target, row) for target, row in rows if row["verdict"] == worst]
        which = limits_on(list({id(target): target for target, _ in doubtful}.values()))
        if len(view.summary.get("conditions", ())) > 1:
            names = dict.fromkeys(f'"{row["condition"]}"' for _, row in doubtful)
            which += f" in {listed(shortened(list(names), 3))}"
        start = "It does not meet" if worst == "broken" else "It is not certain that the plan meets"
        chance = assurance_text(view.summary)
        text = f"{start} {which}{',' * bool(chance)}{chance}."
        if failures := view.failures:
            text += f" {failures:,} of its replications failed, and those count against it."
    return replace(usual, text=text, table=_table(view, rows))


def case_header(view: Assessment) -> list[str]:
    where, chance = "conditions" in view.summary, "assurance" in view.summary
    return ["limit", *["condition"] * where, "estimate", *["chance that it holds"] * chance]


def case_cells(view: Assessment, row: Summary, estimate: _Cell) -> list[str | _Cell]:
    """Those under `case_header`, after the limit's name."""
    where = [row.get("condition", "")] * ("conditions" in view.summary)
    chance = [chance_text(row) if row["replications"] else ""] if "assurance" in view.summary else []
    return [*where, estimate, *chance]


def _table(view: Assessment, rows: list[tuple[Target, Summary]]) -> list[list[str]]:
    table = []
    for target, row in rows:
        estimate = target.quantity.with_extent(row["estimate"], (row["low"], row["high"]))
        table.append([limit_name(target), *case_cells(view, row, estimate), row["verdict"]])
    return verdicts_table(case_header(view), table, _MOST_ROWS)


def _saving(view: Assessment, saving: float) -> str:
    """Like "about 120 less (9%)"."""
    ours = objective_at(view.plan)
    amount = view.objective.difference(float(f"{saving:.2g}"))
    has_share = ours and ours.low > 0 and not view.objective.is_share
    share = f" ({100 * saving / ours.mean:.2g}%)" if ours and has_share and saving < ours.mean else ""
    return f"about {amount} {'more' if view.summary['maximize'] else 'less'}{share}"


def _conditions(view: Assessment, plan: Summary) -> str:
    weights = view.summary.get("conditions", {})
    if len(weights) < 2:
        return ""
    is_known = all(each.measure.known for each in view.problem.objectives)
    text = "A figure is the weighted mean of the conditions, unless it names one." * (not is_known)
    if view.failures:  # They may all have come from the condition that sets the price.
        return text
    savings = view.summary["details"].get("saving_without", {}) if view.found else {}
    if savings and savings[name := max(savings, key=savings.__getitem__)] > 0:
        return (
            f'The condition "{name}" sets the price. Without its limits, {view.objective.phrase} is '
            f"predicted to be {_saving(view, savings[name])}. {text}"
        ).strip()
    tight = dict.fromkeys(check["condition"] for check in plan.get("output_constraints", ()))
    names = listed(shortened([f'"{name}"' for name in tight], 3)) if tight else ""
    alone = "No one condition sets the price alone. " * bool(savings)
    return f"{alone}The limits are tightest in {names}. {text}".strip() if names else text


def _assurance(view: Assessment) -> str:
    if not (view.found and view.plan and (exact := view.summary["details"].get("exact_inputs"))):
        return ""
    if exact["x"] == view.plan["x"] or not exact["saving"]:
        return "The assurance costs nothing: no better plan was found for exact inputs."
    changed = changes_phrase(view.summary, view.plan["x"], exact["x"])
    if exact["chance"] >= view.summary["assurance"]:
        return (
            f"The assurance may cost nothing: {changed} is predicted to hold too, but that is not confirmed."
        )
    return (
        f"The assurance has a price. If the inputs were exact, {changed} would do, and "
        f"{view.objective.phrase} would be {_saving(view, exact['saving'])}. That plan is predicted to "
        f"hold with a chance of {percent(exact['chance'])}."
    )


def _narrowly_met(view: Assessment, plan: Summary) -> str:
    if len(view.summary.get("uncertain", ())) < _MANY_INPUTS or view.verdict != "met":
        return ""
    least = min(row["chance_low"] for _, row in case_rows(view, plan))
    return (
        "The plan has the assurance only narrowly, and with so many uncertain inputs its chance can be "
        "stated a few points too high. To be safe, raise assurance."
    ) * (least < view.summary["assurance"] + _NARROW)


def _deciding_rows(view: Assessment, plan: Summary) -> list[Summary]:
    """Of the table `uncertainty`, those of the limit least likely to hold, or else of the objective."""
    rows = [
        row for row in view.summary.get("uncertainty", ()) if row.get("plan") == view.summary.get("balanced")
    ]
    checks = sorted(plan.get("output_constraints", ()), key=lambda check: check.get("chance_low", 1))
    keys = [(check["measure"], check.get("condition")) for check in checks]
    for key in [*keys, *((row["output"], row.get("condition")) for row in rows)]:
        if own := [row for row in rows if (row["output"], row.get("condition")) == key]:
            return own
    return []


def doubt_text(summary: Summary, rows: Sequence[Summary], where: str = "") -> str:
    """`rows` are those of one output in the table `uncertainty`."""
    if not rows:
        return ""
    shares = {row["source"]: row["share"] for row in rows}
    noise, source = shares.pop(NOISE), max(shares, key=shares.__getitem__)
    label, subject = named(summary, source).label, measured(summary, rows[0]["output"]).phrase
    rest = [named(summary, name).label for name in shares if name != source]
    others = (
        f", {percent(1 - noise - shares[source])} to {'the other inputs' if rest[1:] else rest[0]},"
        if rest
        else ""
    )
    text = (
        f"Of the doubt about {subject}{where}, {percent(shares[source])} is due to {label}{others} "
        f"and {percent(noise)} to simulation noise."
    )
    if noise > 1 / 2:
        return f"{text} More replications would narrow it most."
    return f"{text} More records of {label} would narrow it most."
