"""The sentences that report a trade-off. Its plans go by the letters that the page gives them."""

from collections.abc import Iterator

from simopt.findings.assessment import Assessment
from simopt.findings.case_narration import demand
from simopt.findings.finding import Finding, note
from simopt.findings.front_assessment import FrontAssessment, figure_of
from simopt.findings.narration import exact_inputs, today_breaks
from simopt.findings.quantities import Summary, plan_phrase, setting
from simopt.findings.settings_text import listed, shortened

_MOST_SETTING_COLUMNS = 8


def narrate_front(front: FrontAssessment, view: Assessment) -> Iterator[Finding]:
    plans = front.plans
    start = "There" if view.is_finished else "So far, and not confirmed, there"
    ends = [f"{_figures(front, plan)} (plan {letter})" for letter, plan in plans.items()]
    if len(plans) == 1:
        text = f"{start} is one plan that is best on all counts, with {_figures(front, plans['A'])}."
    elif len(front.objectives) == 2:
        text = f"{start} are {len(plans)} plans to choose from. They range from {ends[0]} to {ends[-1]}."
    else:
        labels = listed([each.label for each in front.objectives.values()])
        text = f"{start} are {len(plans)} plans to choose from, each with its own balance of {labels}."
    yield note("answer", text, _plans_table(front, view))
    if len(plans) > 2:
        balanced = plans[front.balanced]
        settings = plan_phrase(front.summary, balanced["x"])
        text = f"A balanced choice is plan {front.balanced}{f', with {settings}' * bool(settings)}."
        yield note("balanced", f"{text} It gives {_figures(front, balanced)}.")
    if view.targets:
        met = sum(set(view.verdicts(plan)) == {"met"} for plan in plans.values())
        if met == len(plans):
            yield note("limits", f"{'Every plan' if met > 1 else 'It'} meets {demand(view)}.")
        else:
            shown = f"{met or 'none'} of the {len(plans)}"
            text = f"Each plan is expected to meet {demand(view)}, but that is certain for {shown}."
            yield Finding("limits", "warning", text)
    yield note("improvement", f"{_against_today(front)} {today_breaks(view)}".strip())
    yield exact_inputs(view)


def _figures(front: FrontAssessment, plan: Summary) -> str:
    figures = [(each, found) for label, each in front.objectives.items() if (found := figure_of(plan, label))]
    return listed([f"{each.label} of {each.amount(found.mean, found.interval)}" for each, found in figures])


def _plans_table(front: FrontAssessment, view: Assessment) -> list[list[str]]:
    """Without the settings, if they would not fit on a screen."""
    summary = front.summary
    names = list(summary["variables"]) if view.problem.space.dimension <= _MOST_SETTING_COLUMNS else []
    rows = [["plan", *names, *(each.label for each in front.objectives.values())]]
    for letter, plan in front.plans.items():
        rows.append([letter, *(setting(summary, name, plan["x"][name]) for name in names)])
        for label, each in front.objectives.items():
            rows[-1].append(
                each.with_extent(*(plan["objectives"][label][key] for key in ("mean", "interval")))
            )
    return rows


def _against_today(front: FrontAssessment) -> str:
    if not front.baseline or not any("changes" in plan for plan in front.plans.values()):
        return ""
    if beating := front.beating:
        named = listed(shortened(beating))
        subject = f"Plans {named} are" if beating[1:] else f"Plan {named} is"
        return f"{subject} shown to beat today's plan, and to be worse in no objective."
    for letter, plan in front.plans.items():
        if plan["x"] == front.baseline["x"]:
            return f"Today's plan is among them, as plan {letter}."
    return "No plan is shown to beat today's in every objective."
