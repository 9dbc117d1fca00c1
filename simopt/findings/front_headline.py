"""The sentences that report a trade-off."""

from collections.abc import Iterable, Mapping
from typing import Any

from simopt.analysis.verdicts import overall
from simopt.findings.answer import UNFINISHED
from simopt.findings.settings_text import settings_text
from simopt.findings.wording import limit_text, number, to_width, with_interval, with_unit

Summary = Mapping[str, Any]


def front_sentences(summary: Summary) -> dict[str, str]:
    """For a summary whose front has a plan."""
    plans, objectives = summary["front"], summary["objectives"]
    so_far = "So far, and not confirmed: " if summary["stop_reason"] in UNFINISHED else ""
    titles, balanced = _listed(each["title"] for each in objectives), plans[summary["balanced"]]
    described = f"{settings_text(balanced['x'], summary)}, with {_figures(summary, balanced)}"
    if len(plans) == 1:
        parts = {"answer": f"{so_far}{'one' if so_far else 'One'} plan serves {titles} best: {described}."}
    else:
        ranges = _listed(_range(each, plans) for each in objectives)
        parts = {
            "answer": f"{so_far}{len(plans)} plans trade off {ranges}.",
            "balanced": f"A balanced one is {described}." if len(plans) > 2 else "",
        }
    return parts | {"limits": _limits(plans), "improvement": _improvement(summary)}


def _listed(texts: Iterable[str]) -> str:
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last


def _range(objective: Summary, plans: list[Summary]) -> str:
    """In the order of the front, so that two objectives can be read against each other."""
    figures = [plan["objectives"][objective["label"]] for plan in plans]
    least, most = (pick(figures, key=lambda figure: figure["mean"]) for pick in (min, max))
    ends = (least, most) if figures[0]["mean"] <= figures[-1]["mean"] else (most, least)
    first, last = (
        to_width(end["mean"], end["interval"]) if end["interval"] else number(end["mean"], digits=4)
        for end in ends
    )
    return f"{objective['title']} (from {first} to {with_unit(last, objective['unit'])})"


def _figures(summary: Summary, plan: Summary) -> str:
    pairs = zip(summary["objectives"], plan["objectives"].values(), strict=True)
    return _listed(
        f"{each['title']} = {with_interval(figure['mean'], figure['interval'], each['unit'])}"
        for each, figure in pairs
    )


def _limits(plans: list[Summary]) -> str:
    if not (checks := plans[0]["output_constraints"]):
        return ""
    limits = _listed(map(limit_text, checks))
    met = sum(overall(check["verdict"] for check in plan["output_constraints"]) == "met" for plan in plans)
    if met == len(plans):
        return f"{'Every plan is' if met > 1 else 'It is'} shown to meet {limits}."
    if not met:
        return f"The search expects {limits} to hold, but the fresh replications are too few to show it."
    return f"{met} of them {'are' if met > 1 else 'is'} shown to meet {limits}; for the rest it is undecided."


def _improvement(summary: Summary) -> str:
    if not (compared := [plan for plan in summary["front"] if "changes" in plan]):
        return ""
    baseline = summary["baseline"]
    verdicts = [{change["verdict"] for change in plan["changes"].values()} for plan in compared]
    beating = [p for p, found in zip(compared, verdicts, strict=True) if found - {"same"} == {"better"}]
    if beating:
        plan = beating[len(beating) // 2]
        which = (
            f"{len(beating)} plans beat the baseline, among them"
            if beating[1:]
            else "One plan beats the baseline:"
        )
        text = f"{which} {settings_text(plan['x'], summary)}, which changes {_changes(summary, plan)}."
    elif any(plan["x"] == baseline["x"] for plan in compared):
        text = "The baseline is itself one of the plans."
    else:
        text = "No plan is shown to beat the baseline in every objective."
    broken = [check for check in baseline["output_constraints"] if check["verdict"] == "broken"]
    return f"{text} The baseline breaks {_listed(map(limit_text, broken))}." if broken else text


def _changes(summary: Summary, plan: Summary) -> str:
    pairs = zip(summary["objectives"], plan["changes"].values(), strict=True)
    return _listed(
        f"{each['title']} by {with_interval(change['mean'], change['interval'], each['unit'])}"
        for each, change in pairs
        if change["verdict"] != "same"
    )
