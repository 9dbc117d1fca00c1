"""The top of an optimisation's page: the recommendation in a sentence, and the figures under it."""

from collections.abc import Iterator, Mapping
from typing import Any

from simopt.analysis.estimates import Estimate
from simopt.findings.answer import UNFINISHED
from simopt.findings.settings_text import active, changes, shortened
from simopt.report.answer_view import AnswerView, objective_at
from simopt.report.blocks import VERDICTS, Cell
from simopt.report.quantities import NO_INTERVAL, Summary, ends, named, setting

_MOST_SETTINGS_NAMED = 6
_EQUALS = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


def listed(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 2 else parts)


def changes_phrase(summary: Summary, before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    return listed(shortened(changes(before, after, summary, _assignment), _MOST_SETTINGS_NAMED))


def _assignment(name: str, value: Any, summary: Summary | None) -> str:
    assert summary
    quantity = named(summary, name)
    return f"{quantity.label}{_EQUALS}{quantity.with_unit(setting(summary, name, value))}"


def plan_phrase(summary: Summary, x: Mapping[str, Any], otherwise: str = "the plan below") -> str:
    if sum(len(each) if isinstance(each, list) else 1 for each in active(x).values()) > _MOST_SETTINGS_NAMED:
        return otherwise
    return listed([_assignment(name, value, summary) for name, value in active(x).items()])


def opening(view: AnswerView) -> list[str]:
    if not view.plan:
        return ["There is no plan to recommend."]
    is_qualified = not view.found or view.plan_name.startswith(("best", "most"))
    otherwise = "the one below" if is_qualified else "the plan below"
    settings = plan_phrase(view.summary, view.plan["x"], otherwise)
    if not view.found:
        so_far = "has yet been" if view.summary["stop_reason"] in UNFINISHED else "was"
        return [f"No plan {so_far} found that meets {_all_targets(view)}.", _closest(view, settings)]
    start = f"The {view.plan_name} is" if is_qualified else "We recommend"
    if view.keeps_baseline:
        settings = f"today's settings, {settings}"
    clauses = [clause for clause in (_gain_clause(view), _targets_clause(view)) if clause]
    return [f"{start} {settings}{': ' * bool(clauses)}{', and '.join(clauses)}.", baseline_sentence(view)]


def _all_targets(view: AnswerView) -> str:
    count = len(view.targets)
    return {0: "the constraints", 1: "the target", 2: "both targets"}.get(count, f"all {count} targets")


def change_from_today(view: AnswerView) -> Estimate | None:
    """The objective at the answer less that at the baseline."""
    if not (gain := view.summary.get("improvement")) or view.keeps_baseline:
        return None
    sign = 1 if view.summary["maximize"] else -1
    return Estimate(sign * gain["mean"], *sorted(sign * end for end in ends(gain["interval"])))


def _share_of_today(view: AnswerView, change: float) -> str:
    """Nothing where a percentage would mislead: of a share, or of a figure that is not clearly positive."""
    today = objective_at(view.baseline)
    if not today or today.low <= 0 or view.objective.is_share or not change:
        return ""
    percent = 100 * abs(change) / today.mean
    return f"{percent:,.0f}%" if percent >= 10 else f"{percent:.2g}%"


def _gain_clause(view: AnswerView) -> str:
    name, objective, ours = view.objective.phrase, view.objective, objective_at(view.plan)
    about = "" if view.is_exact else "about "
    level = f"{name} is {about}{objective.amount(ours.mean, ours.interval)}" if ours else ""
    if not (change := change_from_today(view)):
        return level
    if change.low <= 0 <= change.high:
        same = change.low == change.high
        return f"{level}, {'the same as' if same else 'which is not shown to be better than'} today"
    amount = objective.difference(abs(change.mean), change.interval)
    share = _share_of_today(view, change.mean)
    side = "higher" if change.mean > 0 else "lower"
    return f"{name} is {about}{amount}{f' ({share})' * bool(share)} {side} than today"


def _targets_clause(view: AnswerView) -> str:
    if len(view.standings) < len(view.targets):
        return "the plan has not been tried against the targets"
    doubtful = view.missed or [pair for pair in view.standings if pair[1].verdict != "met"]
    if not doubtful:
        return f"{_all_targets(view)} {'is' if len(view.targets) == 1 else 'are'} met" if view.targets else ""
    if len(doubtful) == len(view.targets):
        which = _all_targets(view)
    elif len(doubtful) == 1:
        which = f"the target on {doubtful[0][0].quantity.label}"
    else:
        which = f"{len(doubtful)} of the {len(view.targets)} targets"
    if view.missed:
        return f"the plan seems to miss {which}"
    if len(doubtful) == len(view.targets):
        return f"the plan seems to meet {which}, though that is not yet certain"
    return f"the plan seems to meet {_all_targets(view)}, though that is not yet certain for {which}"


def baseline_sentence(view: AnswerView) -> str:
    broken = [
        str(t) for t in view.targets if (found := t.standing(view.baseline)) and found.verdict == "broken"
    ]
    return (
        f"Today's plan breaks the target{'s' * (len(broken) > 1)} {listed([f'“{t}”' for t in broken])}."
        if broken
        else ""
    )


def _closest(view: AnswerView, settings: str) -> str:
    sentences = [f"The closest is {settings}."]
    for target, found in view.missed:
        quantity, (mean, *interval) = target.quantity, found.estimate
        sentences.append(
            f"{quantity.title} is then {quantity.amount(mean, interval)}, which misses the target of "
            f"{target.demand} by {quantity.difference(target.miss(mean), interval)}."
        )
    return " ".join(sentences)


def answer_facts(view: AnswerView) -> Iterator[tuple[str, Cell]]:
    objective = view.objective
    if ours := objective_at(view.plan):
        extent = objective.extent(ours.interval) if view.plan and view.plan["interval"] else ""
        note = _interval_note(view, extent) or "not confirmed"
        label = objective.title if view.found else f"{objective.title} of the closest plan"
        yield label, Cell(objective.amount(ours.mean, ours.interval), note)
    if view.found and (change := change_from_today(view)):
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
        yield "Targets", Cell(tally, f"today: {_tally(today)}" if today else "")


def _interval_note(view: AnswerView, extent: str) -> str:
    if view.is_exact:
        return "exact"
    return (
        "too few replications for an interval"
        if extent == NO_INTERVAL
        else extent and f"95% interval {extent}"
    )


def _tally(verdicts: list[str]) -> str:
    return ", ".join(f"{verdicts.count(each)} {each}" for each in VERDICTS if each in verdicts)
