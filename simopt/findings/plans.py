"""What the evidence shows of one plan, as the rows of a run's summary."""

import math
from typing import Any

from simopt.analysis.verdicts import replications_to_settle
from simopt.confirmation.evidence import Evidence
from simopt.findings.wording import label_of, unit_of
from simopt.problem.constraints import OutputConstraint
from simopt.problem.history import Sample
from simopt.problem.measures import Measure
from simopt.problem.question import fewest_to_show

Row = dict[str, Any]


def plan_row(evidence: Evidence, sample: Sample, answer: Sample | None = None) -> Row:
    """The settings, the objective and each limit at the sample's point, `beside` any `answer`."""
    found = evidence.beside(answer, sample, evidence.objective.measure)
    row = {
        "x": evidence.problem.space.as_dict(sample.point),
        "mean": None if math.isnan(found.mean) else found.mean,
        "interval": found.interval if any(map(math.isfinite, found.interval)) else None,
        "exact": evidence.is_exact(evidence.objective.measure),
        "replications": sample.count,
        "failures": sample.failures,
    }
    return row | ({"output_constraints": limit_rows(evidence, sample, answer)} if evidence.limits else {})


def limit_rows(evidence: Evidence, sample: Sample, answer: Sample | None = None) -> list[Row]:
    return [_limit_row(evidence, sample, limit, answer) for limit in evidence.limits if sample.count]


def _limit_row(evidence: Evidence, sample: Sample, limit: OutputConstraint, answer: Sample | None) -> Row:
    found, verdict = evidence.beside(answer, sample, limit.measure), evidence.verdict_on(limit, sample)
    is_exact, is_fresh = evidence.is_exact(limit.measure), bool(evidence.fresh(sample.point).count)
    if verdict == "met" and not (evidence.finished or is_fresh or is_exact):
        verdict = "undecided"  # Or looking at a run again and again would find "met" in the end.
    return {
        "constraint": str(limit),
        "mean": found.mean,
        "interval": found.interval,
        "certain": verdict == "met" and all(limit.miss(end) <= 0 for end in found.interval),
        "verdict": verdict,
        "measure": limit.measure.text,
        "label": label_of(limit.measure, evidence.problem),
        "unit": unit_of(limit.measure, evidence.problem),
        "bound": limit.bound,
        "upper": limit.upper,
        "miss": max(limit.miss(found.mean), 0.0),
        "exact": is_exact,
        "one_sided": found.interval,
        "alpha": evidence.rate(sample.point),
        "replications": sample.count,
        "to_settle": _to_settle(evidence, sample, limit) if verdict == "undecided" else 0,
    }


def _to_settle(evidence: Evidence, sample: Sample, limit: OutputConstraint) -> float:
    known = float(limit.averaged.exact([sample.point])[0])
    terms = (evidence.next_rate, evidence.variation(limit.averaged), known)
    more = replications_to_settle(limit, evidence.values(sample, limit), *terms)
    if limit.measure.tail_level:
        more = max(more, fewest_to_show(limit, evidence.next_rate) - sample.count)
    more *= 1 + limit.measure.needs_today  # Each takes one of the baseline too.
    if not evidence.fresh(sample.point).count:
        return more + sample.count  # Those that chose the plan cannot confirm it.
    return more or (math.inf if sample.failures else sample.count)


def output_rows(evidence: Evidence, sample: Sample, baseline: Sample | None) -> list[Row]:
    """A row for the objective, each limited measure and each other output, against any baseline."""
    rows, problem = [], evidence.problem
    outputs = map(Measure.of_output, sample.output_names)
    for measure in dict.fromkeys([*evidence.measures, *outputs]) if sample.count else ():
        row = {"output": measure.text, **evidence.estimate(sample, measure)._asdict()}
        if baseline is not None:
            today = evidence.beside(sample, baseline, measure)
            moved = evidence.change(baseline, sample, measure, evidence.gain_rate(sample.point))
            row |= dict(zip(("baseline", "baseline_low", "baseline_high"), today, strict=True))
            row |= dict(zip(("change", "change_low", "change_high"), moved, strict=True))
        wording = {"label": label_of(measure, problem), "unit": unit_of(measure, problem)}
        rows.append(row | {"statistic": measure.statistic, "exact": evidence.is_exact(measure)} | wording)
    return rows
