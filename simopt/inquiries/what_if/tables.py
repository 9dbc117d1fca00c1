"""What the replications of a what-if study show, cell by cell."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simopt.analysis.estimates import Estimate
from simopt.analysis.verdicts import overall
from simopt.findings.answer import UNFINISHED, Claims
from simopt.findings.plans import Row, limit_rows
from simopt.inquiries.what_if.evidence import CellEvidence
from simopt.inquiries.what_if.precision import wanted
from simopt.problem.history import History, Sample
from simopt.problem.measures import Measure
from simopt.problem.requests import Answer

SINGLE_RUNS = (0.1, 0.9)
"""The quantiles between which the spread of single replications is shown."""


def summarize_cells(history: History, answer: Answer, precision: Mapping[str, Any]) -> Claims:
    evidence = CellEvidence(history, finished=answer.stop_reason not in (*UNFINISHED, "failed"))
    samples = [history[cell] for cell in history.problem.cases.cells]
    aims = list(wanted(precision, history)) if history.samples else []
    outputs = map(Measure.of_output, (name for sample in samples for name in sample.output_names))
    measures = list(
        dict.fromkeys([*(each.measure for each in evidence.limits), *(m for m, _ in aims), *outputs])
    )
    tables: dict[str, list[Row]] = {"outputs": [], "limits": [], "spread": [], "cells": []}
    to_settle: list[float] = []
    for sample in samples:
        cell = {"plan": sample.point[0], "condition": sample.point[1]}
        found = {measure: evidence.estimate(sample, measure) for measure in measures}
        tables["outputs"] += [cell | _output(evidence, sample, *each) for each in found.items()]
        tables["spread"] += [cell | row for row in _spread(sample, measures)]
        limits = list(_limits(evidence, sample))
        needed = max((row.pop("to_settle") for row in limits), default=0)
        tables["limits"] += [cell | row for row in limits]
        cell |= {"replications": sample.count, "failures": sample.failures}
        cell |= {"verdict": overall(row["verdict"] for row in limits)} if limits else {}
        cell |= (
            {"precise": all(each.excess(found[measure]) <= 1 for measure, each in aims)} if precision else {}
        )
        tables["cells"].append(cell)
        to_settle += [needed] * (cell.get("verdict") == "undecided")
    summary = {
        "replications_used": history.spent,
        "stop_reason": answer.stop_reason,
        "holding": _holding(evidence, samples),
        "to_settle": sum(filter(math.isfinite, to_settle)),
    }
    return Claims(summary, tables)


def _output(evidence: CellEvidence, sample: Sample, measure: Measure, found: Estimate) -> Row:
    first = evidence.today(sample)
    moved = Estimate(math.nan, -math.inf, math.inf)
    if sample.count and first.count:
        moved = evidence.change(first, sample, measure)
    changes = zip(("change", "change_low", "change_high"), moved, strict=True)
    return {"output": measure.text, **found._asdict(), **dict(changes)}


def _spread(sample: Sample, measures: list[Measure]) -> Iterator[Row]:
    """For the plain means. `missing` counts the replications in which one was not a finite number."""
    for measure in (each for each in measures if each.statistic == "mean"):
        values = sample.measure(measure)
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, SINGLE_RUNS) if len(finite) else (math.nan, math.nan)
        yield {"output": measure.text, "low": low, "high": high, "missing": len(values) - len(finite)}


def _limits(evidence: CellEvidence, sample: Sample) -> Iterator[Row]:
    rows = {row["constraint"]: row for row in limit_rows(evidence, sample)}
    unknown = {"mean": math.nan, "interval": (-math.inf, math.inf), "verdict": "undecided", "to_settle": 0}
    for limit in evidence.limits:
        row = rows.get(str(limit), unknown)
        figures = dict(zip(("estimate", "low", "high"), (row["mean"], *row["interval"]), strict=True))
        counts = {"replications": sample.count, "to_settle": row["to_settle"]}
        yield {"limit": str(limit), **figures, "verdict": row["verdict"], **counts}


def _holding(evidence: CellEvidence, samples: list[Sample]) -> list[str]:
    """The plans that meet every limit in every condition, by a test that allows for picking among them."""
    plans: dict[Any, list[Sample]] = {}
    for sample in samples if evidence.limits else ():
        plans.setdefault(sample.point[0], []).append(sample)
    return [
        plan
        for plan, own in plans.items()
        if all(s.count and evidence.verdict(s, evidence.rate(s.point) / len(plans)) == "met" for s in own)
    ]
