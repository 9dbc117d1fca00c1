"""What the evidence shows of one plan, as the rows of a run's summary."""

import math
from typing import Any

from simopt.analysis.verdicts import overall, replications_to_settle
from simopt.confirmation.conditions import OverConditions
from simopt.confirmation.draws import OverDraws
from simopt.confirmation.evidence import Evidence
from simopt.findings.wording import label_of, unit_of
from simopt.problem.constraints import OutputConstraint
from simopt.problem.measures import Measure
from simopt.problem.question import fewest_to_show
from simopt.problem.sample import Sample

Row = dict[str, Any]
CHANCE = ("chance", "chance_low", "chance_high")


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
    if isinstance(evidence, OverConditions):
        return [_tightest_row(evidence, sample, limit, answer) for limit in evidence.limits if sample.count]
    return [_limit_row(evidence, sample, limit, answer) for limit in evidence.limits if sample.count]


def _tightest_row(
    evidence: OverConditions, sample: Sample, limit: OutputConstraint, answer: Sample | None
) -> Row:
    """That of the condition in which the limit is most in doubt, with the row of each under "conditions"."""
    rows = [_limit_row(part, part.of(sample), limit, answer and part.of(answer)) for part in evidence.parts]
    if not (names := evidence.problem.inputs.conditions):
        return rows[0]
    rows = [{"condition": name} | row for name, row in zip(names, rows, strict=True)]
    verdict = overall(row["verdict"] for row in rows)
    whole = {"verdict": verdict, "certain": all(row["certain"] for row in rows), "conditions": rows}
    needed = sum(row["to_settle"] for row in rows) if verdict == "undecided" else 0
    if needed and any(part.of(sample).failures and not part.of(sample).count for part in evidence.parts):
        needed = math.inf
    return rows[evidence.tightest(limit, sample).condition] | whole | {"to_settle": needed}


def _limit_row(evidence: Evidence, sample: Sample, limit: OutputConstraint, answer: Sample | None) -> Row:
    found, verdict = evidence.beside(answer, sample, limit.measure), evidence.verdict_on(limit, sample)
    is_exact, is_fresh = evidence.is_exact(limit.measure), bool(evidence.fresh(sample.point).count)
    if verdict == "met" and not (evidence.finished or is_fresh or is_exact):
        verdict = "undecided"  # Or looking at a run again and again would find "met" in the end.
    chance = evidence.chance(limit, sample) if isinstance(evidence, OverDraws) else ()
    return dict(zip(CHANCE, chance, strict=False)) | {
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
