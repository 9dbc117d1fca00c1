"""What may be claimed for the plans of a trade-off: their estimates, limits and changes from the baseline."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.distance import cdist

from simopt.acquisition.hypervolume import best_subset, reference_point
from simopt.analysis.estimates import Estimate
from simopt.analysis.intervals import tolerance_interval
from simopt.analysis.verdicts import verdict_of
from simopt.confirmation.conditions import OverConditions
from simopt.confirmation.error_rates import FIRST
from simopt.confirmation.evidence import Evidence, moved_to
from simopt.findings.answer import (
    NO_FEASIBLE_POINT,
    Claims,
    baseline_findings,
    evidence_for,
    summarize_answer,
)
from simopt.findings.cases import case_tables
from simopt.findings.plans import CHANCE, Row, limit_rows
from simopt.findings.wording import label_of, unit_of
from simopt.problem.history import History
from simopt.problem.measures import Measure, Objective
from simopt.problem.objectives import front_columns
from simopt.problem.requests import Answer
from simopt.problem.sample import Sample
from simopt.problem.space import Point, Space
from simopt.tables.columns import unused_names

if TYPE_CHECKING:
    import pandas as pd

_KEPT_RATE_SHARE = 0.2
"""Of the error rate: what the plans have between them even if an earlier one fails its test."""


def summarize_front(history: History, answer: Answer) -> Claims:
    evidence, problem = evidence_for(history, answer), history.problem
    claims = Claims({"replications_used": history.spent, "stop_reason": answer.stop_reason, "best": None})
    summary, first = claims.summary, problem.objectives[0]
    summary["objectives"] = [_objective(evidence, each) for each in problem.objectives]
    baseline = None if problem.baseline is None else evidence.fresh(problem.baseline)
    plans = [_plan(evidence, point, modeled, baseline) for point, modeled in answer.front.items()]
    for objective in problem.objectives if baseline else ():
        compared = {
            point: plan["changes"][objective.label]
            for point, plan in zip(answer.front, plans, strict=True)
            if "changes" in plan
        }
        _allow_for_number(evidence, objective, compared)
    kept = [plan for plan in plans if all(c["verdict"] != "broken" for c in plan["output_constraints"])]
    summary["front"] = sorted(kept, key=lambda plan: first.sign * plan["objectives"][first.label]["mean"])
    if baseline is not None:
        figures = {o.label: _figure(evidence.estimate(baseline, o.measure, 0.95)) for o in problem.objectives}
        today = _described(evidence, baseline) | {"objectives": figures}
        listed = next((plan for plan in plans if plan["x"] == today["x"]), today)
        summary["baseline"] = {key: listed[key] for key in today}
        claims.findings += baseline_findings(evidence, baseline, bool(kept))
    if kept:
        summary["balanced"] = _balanced(summary["front"], problem.objectives)
    else:
        summary["stop_reason"] = NO_FEASIBLE_POINT if evidence.finished else answer.stop_reason
        nothing = Answer(None, summary["stop_reason"], closest=answer.closest)
        summary["closest"] = summarize_answer(history, nothing).summary.get("closest")
    claims.tables |= _tables(evidence, summary)
    if isinstance(evidence, OverConditions):
        del claims.tables["simulated"]  # Its plans met different cases.
        for number, plan in enumerate(summary["front"]):
            sample = evidence.sample(problem.space.any_point(plan["x"]))
            for name, rows in case_tables(evidence, sample, None).items():
                claims.tables.setdefault(name, []).extend({"plan": number} | row for row in rows)
        summary["uncertainty"] = claims.tables.get("uncertainty", [])
    return claims


def _balanced(plans: list[Row], objectives: Sequence[Objective]) -> int:
    """The plan with the most hypervolume by itself."""
    losses = np.array([[o.sign * plan["objectives"][o.label]["mean"] for o in objectives] for plan in plans])
    return best_subset(losses, 1, reference_point(losses))[0]


def _objective(evidence: Evidence, objective: Objective) -> Row:
    measure, problem = objective.measure, evidence.problem
    return {
        "label": objective.label,
        "text": measure.text,
        "maximize": objective.maximize,
        "statistic": measure.statistic,
        "exact": evidence.is_exact(measure),
        "title": problem.labels.get(objective.label)
        or (label_of(measure, problem) if objective.label == measure.text else objective.label),
        "unit": problem.units.get(objective.label) or unit_of(measure, problem),
    }


def _described(evidence: Evidence, sample: Sample) -> Row:
    x = evidence.problem.space.as_dict(sample.point)
    return {"x": x, "replications": sample.count, "output_constraints": limit_rows(evidence, sample)}


def _plan(
    evidence: Evidence,
    point: Point,
    modeled: Sequence[tuple[float, float, float]] | None,
    baseline: Sample | None,
) -> Row:
    sample, objectives = evidence.sample(point), evidence.problem.objectives
    confirmations, figures = evidence.history.sample("confirm", point).count, {}
    plan = _described(evidence, sample)
    # Over cases, a limit is on the worst of them, and an objective on their mean.
    shared = [] if evidence.problem.inputs else plan["output_constraints"]
    for k, objective in enumerate(objectives):
        found = evidence.estimate(sample, objective.measure, 0.95)
        if not (evidence.is_exact(objective.measure) and math.isfinite(found.mean)):
            # The replications that chose a plan flatter it, so they give no interval.
            found = found if confirmations else Estimate(found.mean, -math.inf, math.inf)
            if modeled and confirmations and objective.measure.tail_level:
                # No model knows how long a tail is, so an open end stays open.
                mean, low, high = modeled[k]
                found = Estimate(mean, min(found.low, low), max(found.high, high))
            elif modeled:
                found = _joined(_closed(found, sample, objective.measure), Estimate(*modeled[k]))
        for limit, row in zip(evidence.limits, shared, strict=False):
            if limit.measure == objective.measure and verdict_of(limit, found) != row["verdict"]:
                # The plan has one interval for this measure, and the verdict must follow from it.
                found = moved_to(evidence.estimate(sample, limit.measure), found.mean)
        figures[objective.label] = _figure(found)
    plan |= {"confirmations": confirmations, "objectives": figures}
    for row in shared:
        if same := [figures[each.label] for each in objectives if each.measure.text == row["measure"]]:
            row |= same[0]
    if baseline is not None and baseline.count and (confirmations or evidence.problem.deterministic):
        plan["changes"] = {
            each.label: _change(evidence, each, baseline, sample, figures[each.label]) for each in objectives
        }
    return plan


def _closed(found: Estimate, sample: Sample, measure: Measure) -> Estimate:
    """A quantile's interval with any open end replaced by one that assumes a shape for the noise."""
    if measure.level is None or sample.count < 2:
        return found
    known = float(measure.exact([sample.point])[0])
    bounds = tolerance_interval(sample.measure(measure) - known, measure.level)
    ends = zip(found.interval, bounds, strict=True)
    return Estimate(found.mean, *(end if math.isfinite(end) else bound + known for end, bound in ends))


def _joined(fresh: Estimate, modeled: Estimate) -> Estimate:
    """The model's estimate, which pools all the data, in an interval that spans both.

    A few fresh replications may miss a long tail, and a model may be wrong. They seldom fail together.
    """
    ends = [end for end in (*fresh.interval, *modeled.interval) if math.isfinite(end)]
    return Estimate(modeled.mean, min(ends), max(ends))


def _figure(found: Estimate) -> Row:
    interval = found.interval if any(map(math.isfinite, found.interval)) else None
    return {"mean": found.mean, "interval": interval}


def _change(evidence: Evidence, objective: Objective, baseline: Sample, sample: Sample, figure: Row) -> Row:
    moved = evidence.change(baseline, sample, objective.measure)
    if objective.measure.statistic == "mean" and figure["interval"] and moved.low < moved.high:
        # A few pairs that miss a long tail understate a change, so its far end is at least the unpaired one.
        today, mean = evidence.estimate(baseline, objective.measure), figure["mean"]
        up = math.hypot(figure["interval"][1] - mean, today.mean - today.low)
        down = math.hypot(mean - figure["interval"][0], today.high - today.mean)
        far = mean - today.mean + (up if moved.mean > 0 else -down)
        moved = Estimate(moved.mean, min(moved.low, far), max(moved.high, far))
    least, most = sorted(objective.sign * end for end in moved.interval)
    verdict = "better" if most < 0 else "worse" if least > 0 else "same" if least == most else "undecided"
    return {"mean": moved.mean, "interval": moved.interval, "verdict": verdict}


def _allow_for_number(evidence: Evidence, objective: Objective, changes: dict[Point, Row]) -> None:
    """Among many plans, one may beat the baseline by luck. So they are tested in turn, at one error rate.

    The turns follow what the search saw near each plan, and a plan that passes hands its rate on to the next.
    """
    space, measure, searched = evidence.problem.space, objective.measure, evidence.history.samples
    if not (changes and searched and evidence.problem.baseline) or evidence.is_exact(measure):
        return
    seen = np.array([objective.sign * measure.estimate(each.measure(measure)) for each in searched])
    distances = cdist(space.to_unit(list(changes)), space.to_unit([each.point for each in searched]))
    weights = (distances + 1e-3) ** -4.0
    guesses = dict(zip(changes, weights @ seen / weights.sum(axis=1), strict=True))
    today, carried = evidence.fresh(evidence.problem.baseline), (1 - _KEPT_RATE_SHARE) * FIRST
    for point in sorted(changes, key=guesses.__getitem__):
        carried += _KEPT_RATE_SHARE * FIRST / len(changes)
        moved = evidence.change(today, evidence.sample(point), measure, carried)
        if max(objective.sign * end for end in moved.interval) >= 0 and point != today.point:
            carried = 0.0
            changes[point]["verdict"] = changes[point]["verdict"].replace("better", "undecided")


def _tables(evidence: Evidence, summary: Row) -> dict[str, list[Row]]:
    """In each, `plan` is the row of the front, counted from 0."""
    limits, changes = [], []
    for number, plan in enumerate(summary["front"]):
        for check in plan["output_constraints"]:
            # The last three have the names of `Result.limits`, and the table keeps those that it first had.
            named = {
                "limit": check["constraint"],
                "estimate": check["mean"],
                "replications": check["replications"],
            } | {key: check[key] for key in ("condition", *CHANCE) if key in check}
            limits.append({"plan": number, "constraint": check["constraint"], **_cells(check), **named})
        for label, change in plan.get("changes", {}).items():
            changes.append({"plan": number, "objective": label, **_cells(change)})
    simulated = [_simulated(evidence, sample) for sample in evidence.history.samples]
    return {
        "front": front_table(summary | {"variables": evidence.problem.space.describe()}).to_dict("records"),
        "limits": limits,
        "changes": changes,
        "simulated": simulated,
    }


def _cells(figure: Row) -> Row:
    low, high = figure["interval"] or (None, None)
    return {"mean": figure["mean"], "low": low, "high": high, "verdict": figure["verdict"]}


def _simulated(evidence: Evidence, sample: Sample) -> Row:
    problem = evidence.problem
    row = {f"x.{name}": value for name, value in problem.space.flat(sample.point).items()}
    row |= {o.label: o.measure.estimate(sample.measure(o.measure)) for o in problem.objectives}
    ours = unused_names(["replications", "feasible"], list(row))
    return row | dict(zip(ours, (sample.count, sample.excess == 0), strict=True))


def front_table(summary: dict[str, Any]) -> "pd.DataFrame":
    """An end of an interval that is not known is NaN."""
    import pandas as pd

    space = Space(summary["variables"])
    names, labels = space.names, [each["label"] for each in summary["objectives"]]
    rows = []
    for plan in summary["front"]:
        figures = [
            (each["mean"], *(each["interval"] or (None, None))) for each in plan["objectives"].values()
        ]
        rows.append(
            [
                *space.flat(space.any_point(plan["x"])).values(),
                *(number for triple in figures for number in triple),
            ]
        )
    columns = front_columns(names, labels)
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[len(names) :], float))
