"""The sentences that report an optimisation. The terminal, a notebook and the page all show these."""

import math
from collections.abc import Iterator

from simopt.findings.assessment import Assessment, Target, objective_at
from simopt.findings.entries import at_labels
from simopt.findings.finding import Finding, note
from simopt.findings.quantities import (
    NO_INTERVAL,
    Interval,
    Quantity,
    changes_phrase,
    plan_phrase,
    plan_table,
)
from simopt.findings.settings_text import listed

_MOST_LIMITS_SHOWN, _MOST_LIMITS_NAMED = 6, 2
WORST_FIRST = ("broken", "undecided", "met")


def narrate(view: Assessment) -> Iterator[Finding]:
    if not view.found:
        yield from _no_plan(view)
        return
    assert view.plan
    settings = plan_phrase(view.summary, view.plan["x"])
    if view.plan_name.startswith(("best", "most")):
        text = f"The {view.plan_name} is {settings or 'the one below'}."
    else:
        todays = "keeping today's plan, with " if settings else "keeping today's plan, which is "
        text = f"We recommend {todays * view.keeps_baseline}{settings or 'the plan below'}."
    yield note("answer", text, () if settings else plan_table(view.summary, view.plan["x"]))
    yield note("objective", _objective(view))
    if view.targets:
        yield Finding(
            "limits",
            "note" if view.verdict == "met" else "warning",
            _limits(view),
            _limits_table(view),
        )
    yield note("improvement", _against_today(view))
    yield note("alternative", _alternative(view))
    yield exact_inputs(view)


def exact_inputs(view: Assessment) -> Finding:
    text = "This takes the model's inputs as exact. To see how far they can be off, use simopt.stress."
    return note("inputs", text * (bool(view.targets) and view.is_finished))


def _no_plan(view: Assessment) -> Iterator[Finding]:
    so_far = "" if view.is_finished else " so far"
    if not view.plan:
        yield note("answer", f"There is no plan to recommend{so_far}.")
        return
    yield note("answer", f"No plan was found{so_far} that meets {every_limit(view)}.")
    settings = plan_phrase(view.summary, view.plan["x"])
    table = () if settings else plan_table(view.summary, view.plan["x"])
    yield note("closest", f"The closest is {settings or 'the one below'}.", table)
    if len(view.missed) == 1:
        ((target, (found, *_)),) = view.missed
        miss = target.quantity.difference(target.miss(found.mean), found.interval)
        text = f"It misses {limits_on([target])} by {miss}."
    elif view.missed:
        text = f"It misses {limits_on([target for target, _ in view.missed])}."
    else:
        text = f"It is not shown to meet {every_limit(view)}."
    yield Finding("limits", "warning", text, _limits_table(view))
    yield note("remedies", " ".join(view.plan.get("remedies", ())))


def every_limit(view: Assessment) -> str:
    count = len({target.family for target in view.targets})
    return {0: "the constraints", 1: "the limit", 2: "both limits"}.get(count, f"all {count} limits")


def limits_on(targets: list[Target]) -> str:
    several = len({each.whole or each.quantity for each in targets}) > 1
    return f"the limit{'s' * several} on {limited_phrase(targets)}"


def limited_phrase(targets: list[Target]) -> str:
    """The entries of one limit are named together, like "queue at 16 to 19"."""
    labels = []
    for whole in dict.fromkeys(each.whole or each.quantity for each in targets):
        labels.append(whole.label + at_labels({t.entry: t.place for t in targets if t.whole == whole}))
    if len(labels) > _MOST_LIMITS_NAMED + 1:
        labels[_MOST_LIMITS_NAMED:] = [f"{len(labels) - _MOST_LIMITS_NAMED} more"]
    return listed(labels)


def in_brackets(quantity: Quantity, interval: Interval) -> str:
    extent = quantity.extent(interval)
    if extent == NO_INTERVAL:
        return " (too few replications for an interval)"
    return extent and f" (95% interval {extent})"


def _subject(objective: Quantity) -> str:
    return objective.title if objective.phrase == objective.label else "The objective"


def _objective(view: Assessment) -> str:
    assert view.plan
    objective = view.objective
    if (ours := objective_at(view.plan)) is None:
        return "It is not confirmed by simulation."
    subject = _subject(objective)
    if view.is_exact:
        return f"{subject} is {objective.exactly(ours.mean, view.summary['objective']['resolution'])}."
    doubt = in_brackets(objective, ours.interval) if view.plan["interval"] else ", which is not confirmed"
    if view.plan["interval"] and not view.is_finished:
        doubt += f", from {view.plan['confirmations']:,} fresh replications and not confirmed in full"
    return f"{subject} is about {objective.amount(ours.mean, ours.interval)}{doubt}."


def _limits(view: Assessment) -> str:
    if len(view.standings) < len(view.targets):
        return "The plan has not been simulated, so it is not known to meet any limit."
    if view.verdict == "met":
        return f"The plan meets {every_limit(view)}."
    doubtful = [target for target, found in view.standings if found.verdict != "met"]
    if view.missed:
        missed = [target for target, _ in view.missed]
        others = [target for target in doubtful if target.whole and target not in missed]
        also = f" Nor is it certain that it meets {limits_on(others)}." * bool(others)
        return f"The plan seems to miss {limits_on(missed)}, but that is not certain.{also}"
    unsure = f"It is not certain that the plan meets {limits_on(doubtful)}."
    if failures := view.failures:
        return f"{unsure} {failures:,} of its replications failed, and those may have been the worst."
    if zero := [
        target for target, (found, *_) in view.standings if found.mean == 0 and found.high == math.inf
    ]:
        return (
            f"{unsure} An output that was always 0 may yet be of any size. "
            f"If it is a yes or a no, limit P({zero[0].quantity.key} > 0) instead."
        )
    which = f" for {limits_on(doubtful)}" * (len(doubtful) < len(view.targets))
    which = which.replace("the limit on ", "", 1) if len(view.tightest) == 1 else which
    return f"The plan seems to meet {every_limit(view)}, but that is not certain{which}."


def _limits_table(view: Assessment) -> list[list[str]]:
    rows = []
    for target in view.tightest:
        if own := target.standing(view.plan):
            found = own[0]
            figures = [target.quantity.digits(v, found.interval) if math.isfinite(v) else "" for v in found]
            rows.append([limit_name(target), *figures, own.verdict])
    return verdicts_table(["limit", "estimate", "low", "high"], rows, _MOST_LIMITS_SHOWN)


def limit_name(target: Target) -> str:
    """The worst entry stands for its limit."""
    return f"{target.whole.label} {target.demand} (worst at {target.entry})" if target.whole else str(target)


def verdicts_table(header: list[str], rows: list[list[str]], most: int) -> list[list[str]]:
    """Each row ends with a verdict. Of too many, those in doubt come first, and the rest are counted."""
    if len(rows) > most:
        rows = sorted(rows, key=lambda row: WORST_FIRST.index(row[-1]))
        rest = [row[-1] for row in rows[most:]]
        tally = ", ".join(f"{rest.count(each)} {each}" for each in dict.fromkeys(rest))
        rows[most:] = [[f"{len(rest)} more", *[""] * (len(header) - 1), tally]]
    return [[*header, "verdict"], *rows] if rows else []


def today_breaks(view: Assessment) -> str:
    broken = view.at_baseline("broken")
    return f"Today's plan breaks {limits_on(broken)}." if broken else ""


def _against_today(view: Assessment) -> str:
    if not (change := view.change):
        return ""
    objective, subject, breaks = view.objective, _subject(view.objective), today_breaks(view)
    if change.low == change.high == 0:
        return f"{subject} is the same as today. {breaks}".strip()
    if change.low <= 0 <= change.high:
        moved = objective.difference(change.mean, change.interval, signed=True)
        extent = in_brackets(objective, change.interval)
        return (
            f"The plan is not shown to be better than today: the change is {moved}{extent}. {breaks}".strip()
        )
    amount = objective.difference(abs(change.mean), change.interval) + _share_of_today(view, change.mean)
    side = "more" if change.mean > 0 else "less"
    extent = in_brackets(objective, sorted(map(abs, change.interval)))
    if (change.mean > 0) == view.summary["maximize"]:
        return f"{subject} is {amount} {side} than today{extent}. {breaks}".strip()
    if breaks:
        them = "them" if len({each.family for each in view.at_baseline("broken")}) > 1 else "it"
        return f"{breaks} The price of meeting {them} is {amount} {side} than today{extent}."
    if doubtful := view.at_baseline("undecided"):
        doubt = f"today's plan is not shown to meet {limits_on(doubtful)}"
        return f"{subject} is {amount} {side} than today{extent}, but {doubt}."
    also = f", and today's plan meets {every_limit(view)}" * bool(view.at_baseline("met"))
    return f"Today's plan is better: here {objective.phrase} is {amount} {side}{extent}{also}."


def _share_of_today(view: Assessment, change: float) -> str:
    """Nothing where a percentage would mislead: of a share, or of a figure that is not clearly positive."""
    today = objective_at(view.baseline)
    if not today or today.low <= 0 or view.objective.is_share:
        return ""
    percent = 100 * abs(change) / today.mean
    return f", or {percent:,.0f}%," if percent >= 10 else f", or {percent:.2g}%,"


def _alternative(view: Assessment) -> str:
    if not (other := view.summary.get("alternative")) or not view.plan:
        return ""
    changed = changes_phrase(view.summary, view.plan["x"], other["x"])
    kind, side = ("better", "more") if view.summary["maximize"] else ("cheaper", "less")
    gain = view.objective.difference(other["gain"], None if view.is_exact else (0, 2 * other["gain"]))
    return (
        f"A {kind} plan may also do: with {changed}, {view.objective.phrase} is "
        f"{'' if view.is_exact else 'about '}{gain} {side}."
    )
