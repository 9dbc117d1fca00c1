"""What may be claimed for a method's answer: its estimate, its limits, its gain, and the warnings."""

import math
from dataclasses import dataclass, field
from typing import Any

from simopt.confirmation.conditions import OverConditions, evidence_of
from simopt.confirmation.evidence import Evidence
from simopt.errors import InputError
from simopt.findings.cases import case_tables
from simopt.findings.closest import closest_point, remedies, sides_reached
from simopt.findings.finding import Finding, warnings
from simopt.findings.nearby.neighbors import Neighborhood
from simopt.findings.plans import output_rows, plan_row
from simopt.findings.quantities import ends
from simopt.findings.settings_text import is_cut_short, joined, setting_text
from simopt.findings.wording import label_of, unit_of
from simopt.problem.history import History
from simopt.problem.requests import Answer
from simopt.problem.sample import UNKNOWN_STREAM, Sample
from simopt.problem.space import Point, Space
from simopt.problem.variables import Categorical

NO_FEASIBLE_POINT = "no feasible point"
TIME_LIMIT, TOO_LITTLE_TIME, FINISH_ASKED = "time limit", "too little time", "asked to finish"
UNFINISHED = ("interrupted", "terminated", "unfinished", TOO_LITTLE_TIME)
_MOST_BOUNDS_NAMED = 6


@dataclass
class Claims:
    """The core of a run's summary, with the tables and findings that go with it."""

    summary: dict[str, Any]
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def evidence_for(history: History, answer: Answer) -> Evidence:
    return evidence_of(history, answer.alpha, finished=answer.stop_reason not in (*UNFINISHED, "failed"))


def summarize_answer(history: History, answer: Answer) -> Claims:
    evidence, point = evidence_for(history, answer), answer.point
    claims = judge_answer(evidence, answer)
    claims.summary["objective"] = _objective(evidence)
    if (best := claims.summary["best"]) is None:
        point = answer.closest or point or closest_point(evidence)
    baseline = _baseline(evidence, claims, point)
    if point is not None:
        rows = output_rows(evidence, evidence.sample(point), baseline)
        if rows and best and best["mean"] is not None:
            rows[0] |= zip(("mean", "low", "high"), (best["mean"], *ends(best["interval"])), strict=True)
        claims.summary["outputs"] = claims.tables["outputs"] = rows
        _surroundings(evidence, answer, point, claims)
        if isinstance(evidence, OverConditions):
            claims.tables |= case_tables(evidence, evidence.sample(point), baseline)
            claims.summary["uncertainty"] = claims.tables["uncertainty"]
        space = history.problem.space
        if space.vectors or space.permutations or is_cut_short(space.as_dict(point)):
            claims.tables["plan"] = _plan_rows(space, point, history.problem.baseline)
    return claims


def _plan_rows(space: Space, point: Point, baseline: Point | None) -> list[dict[str, Any]]:
    """A row for each number. An order has one for each place, as a reader would write it down."""

    def numbers(plan: Point) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for (name, value), span in zip(space.as_dict(plan).items(), space.spans.values(), strict=True):
            if name in space.vectors or name in space.permutations:
                labels = getattr(space.declared[name], "labels", ()) or range(len(span))
                found |= {f"{name}[{label}]": value and value[i] for i, label in enumerate(labels)}
            else:
                found[name] = value
        return found

    today = numbers(baseline) if baseline else None
    return [
        {"variable": name, "value": value} | ({"baseline": today[name]} if today else {})
        for name, value in numbers(point).items()
    ]


def judge_answer(evidence: Evidence, answer: Answer) -> Claims:
    """The estimate at the answer, unless its replications show that it breaks a limit."""
    history = evidence.history
    claims = Claims({"replications_used": history.spent, "stop_reason": answer.stop_reason, "best": None})
    if (point := answer.point) is not None:
        best = _best(evidence, answer, point)
        if any(check["verdict"] == "broken" for check in best.get("output_constraints", ())):
            claims.summary |= {"rejected": best} | (
                {"stop_reason": NO_FEASIBLE_POINT} if evidence.finished else {}
            )
        else:
            claims.summary["best"] = best
            claims.findings += warnings("bound", _on_bounds(history.problem.space, point))
    return claims


def _objective(evidence: Evidence) -> dict[str, Any]:
    measure, problem = evidence.objective.measure, evidence.problem
    values = sorted(evidence.losses.values())
    return {
        "measure": measure.text,
        "statistic": measure.statistic,
        "label": label_of(measure, problem) or "output",
        "unit": unit_of(measure, problem),
        # A thousandth of the way from the best to the typical point is a difference that matters.
        "resolution": (values[len(values) // 2] - values[0]) / 1000 if values else None,
    }


def _best(evidence: Evidence, answer: Answer, point: Point) -> dict[str, Any]:
    confirmations = evidence.history.sample("confirm", point).count
    best = plan_row(evidence, evidence.sample(point)) | {"confirmations": confirmations}
    if not confirmations and not (best["exact"] and best["mean"] is not None):
        # The replications that chose a point flatter it, so only the method can give an interval.
        best["mean"] = best["mean"] if answer.estimate is None else answer.estimate
        best["interval"], best["exact"] = answer.interval, False
    return best


def _baseline(evidence: Evidence, claims: Claims, point: Point | None) -> Sample | None:
    """Add the baseline and the gain over it to `claims`. Returns its replications, if there are any."""
    objective = evidence.objective
    if (baseline := evidence.problem.baseline) is None:
        return None
    sample = evidence.sample(baseline) if point == baseline else evidence.fresh(baseline)
    ours = None if point is None else evidence.sample(point)
    best = claims.summary["best"]
    today = dict(best) if best and point == baseline else plan_row(evidence, sample, ours)
    claims.summary |= {"baseline": today, "improvement": None}
    claims.findings += baseline_findings(evidence, sample, bool(best))
    if ours and best and (sample.count or objective.measure.known):
        moved = evidence.change(sample, ours, objective.measure, evidence.gain_rate(ours.point))
        low, high = sorted(-objective.sign * end + 0.0 for end in moved.interval)
        if math.isfinite(moved.mean):
            gain = {"mean": -objective.sign * moved.mean + 0.0, "interval": (low, high), "shown": low > 0}
            claims.summary["improvement"] = gain | {
                "pairs": len({*sample.streams} & {*ours.streams} - {UNKNOWN_STREAM})
            }
    return sample if sample.count else None


def baseline_findings(evidence: Evidence, sample: Sample, has_answer: bool) -> list[Finding]:
    texts = []
    for (name, variable), value in zip(evidence.problem.space.variables.items(), sample.point, strict=True):
        try:
            if isinstance(variable, Categorical):
                variable.coerce(value)
        except InputError as error:
            texts.append(f"The baseline was run as given, though its {name} is not in the space. {error}")
    if has_answer and evidence.finished and not sample.count:
        why = "Every replication of it failed." if sample.failures else "The run ended too soon for it."
        texts.append(f"The baseline has no simulated result. {why}")
    return warnings("baseline", texts)


def _surroundings(evidence: Evidence, answer: Answer, point: Point, claims: Claims) -> None:
    """Add the neighbours, and from them a cheaper plan or the remedies for having no plan."""
    summary, around = claims.summary, None
    if evidence.finished and not evidence.problem.inputs:  # A neighbour's figures would mix the cases.
        around = Neighborhood(evidence, point, answer.predictor)
        claims.tables["neighbors"] = around.table()
    if summary["best"] is None:
        closest = plan_row(evidence, evidence.sample(point))
        closest.setdefault("output_constraints", [])
        summary["closest"] = closest | {"remedies": remedies(evidence, point, closest, around)}
        return
    seems_feasible = not any(check["miss"] for check in summary["best"].get("output_constraints", ()))
    if around and seems_feasible and (plan := around.alternative()):
        summary["alternative"] = {
            "x": evidence.problem.space.as_dict(plan.point),
            "mean": plan.estimates[evidence.objective.measure].mean,
            "gain": plan.gain,
            "source": plan.source,
            "to_settle": plan.to_settle,
        }


def _on_bounds(space: Space, point: Point) -> list[str]:
    """A warning for each number on a bound, or one for each side if they are many."""
    x, tables = space.flat(point), space.describe(flat=True)
    sides = {
        name: side for name, side in sides_reached(space, point).items() if space.variables[name].size > 2
    }
    if len(sides) <= _MOST_BOUNDS_NAMED:
        return [
            f"{name} = {setting_text(x[name], tables[name])} is on its {side} bound: "
            "a better value may lie beyond it."
            for name, side in sides.items()
        ]
    groups = {side: [name for name in sides if sides[name] == side] for side in ("lower", "upper")}
    return [
        f"On the {side} bound, beyond which a better value may lie: {joined(names, _MOST_BOUNDS_NAMED)}."
        for side, names in groups.items()
        if names
    ]
