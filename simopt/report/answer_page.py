"""The sections of an optimisation's page that a decision rests on."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from simopt.findings.neighbors import BLOCKED
from simopt.findings.prediction import MOST_NUMBERS
from simopt.findings.wording import settling_text
from simopt.report import targets, tradeoffs
from simopt.report.answer_tables import neighbors_table, plans_table, telling_steps
from simopt.report.answer_view import AnswerView, Standing, Target
from simopt.report.blocks import Cell, Picture, Section, Table
from simopt.report.plan_page import plan_pictures, value_tables
from simopt.report.recommendation import changes_phrase
from simopt.runs.result import Result

MOST_TARGETS_DRAWN = 6

_VERDICTS = (
    "The thin line is the 95% interval. A target is met if the thick bar lies wholly inside the limit, "
    "broken if it lies wholly outside, and otherwise undecided."
)
_FRONT = (
    "The front shows the best that any simulated plan offers at each level, within any other targets, by a "
    "model that pools them all. "
)
_PLANS = (
    "The grey marks are single plans: one that was tried only a few times may look good by luck. Bars are "
    "95% intervals. Far worse plans are off the chart."
)


def answer_sections(result: Result, view: AnswerView) -> list[Section]:
    sections = []
    if remedies := (view.plan or {}).get("remedies"):
        sections.append(Section("What to loosen", lead=[_for_the_reader(remedy) for remedy in remedies]))
    if view.plan:
        title = f"Today and the {view.plan_name}" if view.baseline else f"The {view.plan_name}"
        shown = ({"Today": view.baseline} if view.baseline else {}) | {view.plan_name.capitalize(): view.plan}
        tables = [plans_table(view), *value_tables(view.summary, shown)]
        sections += [Section(title, "", plan_pictures(result), tables), _targets_section(result, view)]
    title = "What the targets cost" if len(view.targets) > 1 else "What the target costs"
    front = _FRONT * (view.problem.space.dimension <= MOST_NUMBERS)
    about = f"The shaded side misses the target. {front}{_PLANS}"
    # Plans that met different seeds would show which seeds were easy, and nothing of the trade-off.
    if "own_seeds" not in view.summary:
        sections.append(explained(title, about, list(_tradeoff_pictures(result, view))))
    # A choice among a few scenarios may know nothing of the plans between them.
    neighbors = result.tables.get("neighbors")
    if neighbors is not None and not set(neighbors.iloc[:, -2]) <= {"not known", BLOCKED}:
        lead, tables = list(_alternative(view)), [neighbors_table(view, neighbors)]
        if telling_steps(neighbors).empty:
            lead, tables = [*lead, f"No single step is shown to change {view.objective.phrase}."], []
        sections.append(Section("One step away", tables=tables, lead=lead))
    return sections


def _for_the_reader(remedy: str) -> str:
    """The headline's "them" are the closest settings, which the page calls a plan."""
    remedy = remedy.replace("To accept them,", "To accept the closest plan,").replace(
        "They are not", "It is not"
    )
    return remedy.replace(" <= ", " ≤ ").replace(" >= ", " ≥ ")


def explained(title: str, text: str, pictures: list[Picture]) -> Section:
    """`text` stands above several pictures, or beside a single one."""
    if len(pictures) != 1:
        return Section(title, text, pictures)
    return Section(title, pictures=[replace(pictures[0], caption=f"{pictures[0].caption}\n{text}".strip())])


def _targets_section(result: Result, view: AnswerView) -> Section:
    judged = view.standings
    # Where they are too many to draw, those in doubt come first.
    drawn = judged
    if len(judged) > MOST_TARGETS_DRAWN:
        drawn = sorted(judged, key=lambda pair: pair[1].verdict == "met")[:MOST_TARGETS_DRAWN]
    pictures = [
        Picture(
            f"target-{number}",
            f"{target.quantity.title}: {target.demand}",
            _caption(view, target, found),
            partial(targets.target, result, target.quantity.key),
            targets.SIZE,
            found.verdict,
        )
        for number, (target, found) in enumerate(drawn, 1)
    ]
    rows = [
        (str(target), _value(target, found), Cell(found.verdict, tone=found.verdict))
        for target, found in judged
    ]
    table = Table("", ["Target", view.plan_name.capitalize(), "Verdict"], rows, [False, True, False])
    has_noise = any(found.estimate.low < found.estimate.high for _, found in judged)
    title = "The targets" if len(judged) > 1 else "The target"
    return replace(
        explained(title, _VERDICTS * has_noise, pictures), tables=[table] * (len(drawn) < len(judged))
    )


def _value(target: Target, found: Standing) -> str:
    extent = target.quantity.extent(found.estimate.interval)
    return target.quantity.amount(found.estimate.mean, found.estimate.interval) + f" ({extent})" * bool(
        extent
    )


def _caption(view: AnswerView, target: Target, found: Standing) -> str:
    parts = [f"{view.plan_name.capitalize()}: {_value(target, found)}, {found.verdict}."]
    if not view.keeps_baseline and (today := target.standing(view.baseline)):
        parts.append(f"Today: {_value(target, today)}, {today.verdict}.")
    if found.verdict == "undecided" and found.to_settle:
        parts.append(settling_text(found.to_settle).replace(" there ", f" of the {view.plan_name} "))
    return " ".join(parts)


def _tradeoff_pictures(result: Result, view: AnswerView) -> Iterator[Picture]:
    others = [target for target in view.targets if target.quantity.key != view.objective.key]
    for number, target in enumerate(others[:MOST_TARGETS_DRAWN], 1):
        title = f"{view.objective.title} against {target.quantity.label}"
        draw = partial(tradeoffs.tradeoff, result, target.quantity.key)
        yield Picture(f"tradeoff-{number}", title, "", draw, tradeoffs.SIZE)


def _alternative(view: AnswerView) -> Iterator[str]:
    if not (other := view.summary.get("alternative")) or not view.plan:
        return
    changed = changes_phrase(view.summary, view.plan["x"], other["x"])
    kind, side = ("better", "higher") if view.summary["maximize"] else ("cheaper", "lower")
    gain = view.objective.difference(other["gain"], None if view.is_exact else (0, 2 * other["gain"]))
    yield (
        f"A {kind} plan may also do: with {changed}, "
        f"{view.objective.phrase} is {'' if view.is_exact else 'about '}{gain} {side}, "
        "but it is not yet shown to meet every target. " + settling_text(other["to_settle"] or math.inf)
    )
