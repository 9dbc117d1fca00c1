"""What the replications of a what-if study show, cell by cell."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from simopt.analysis.verdicts import overall
from simopt.confirmation.draws import OverDraws
from simopt.findings.answer import UNFINISHED, Claims
from simopt.findings.cases import doubt_rows
from simopt.findings.entries import warm_up_findings
from simopt.findings.finding import Finding
from simopt.findings.plans import CHANCE, Row, limit_rows
from simopt.findings.quantities import Summary
from simopt.inquiries.evidence import CellEvidence, cell_evidence
from simopt.inquiries.what_if.precision import wanted
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.requests import Answer
from simopt.problem.sample import Sample

SINGLE_RUNS = (0.1, 0.9)
"""The quantiles between which the spread of single replications is shown."""


def summarize_cells(history: History, answer: Answer, setting: Summary) -> Claims:
    precision = setting["precision"]
    evidence = cell_evidence(history, finished=answer.stop_reason not in (*UNFINISHED, "failed"))
    samples = [history[cell] for cell in history.problem.cases.cells]
    aims = list(wanted(precision, history)) if history.samples else []
    asked = [*(each.measure for each in evidence.limits), *(measure for measure, _ in aims)]
    measures = list(dict.fromkeys([*asked, *evidence.shown]))
    tables: dict[str, list[Row]] = {"outputs": [], "limits": [], "spread": [], "cells": []}
    to_settle: list[float] = []
    for sample in samples:
        cell = {"plan": sample.point[0], "condition": sample.point[1]}
        tables["outputs"] += [cell | {"output": m.text} | evidence.output_row(sample, m) for m in measures]
        tables["spread"] += [cell | row for row in _spread(sample, measures)]
        if isinstance(evidence, OverDraws):
            rows = doubt_rows(evidence, sample, measures)
            tables.setdefault("uncertainty", []).extend(cell | row for row in rows)
        limits = list(_limits(evidence, sample))
        needed = max((row.pop("to_settle") for row in limits), default=0)
        tables["limits"] += [cell | row for row in limits]
        cell |= {"replications": sample.count, "failures": sample.failures}
        cell |= {"verdict": overall(row["verdict"] for row in limits)} if limits else {}
        if precision:
            cell["precise"] = all(each.excess(evidence.estimate(sample, m)) <= 1 for m, each in aims)
        tables["cells"].append(cell)
        to_settle += [needed] * (cell.get("verdict") == "undecided")
    summary = {
        "replications_used": history.spent,
        "stop_reason": answer.stop_reason,
        "holding": _holding(evidence, samples),
        "to_settle": sum(filter(math.isfinite, to_settle)),
    }
    return Claims(summary, tables, list(_warm_up(tables["outputs"], setting)) if history.entries else [])


def _warm_up(outputs: list[Row], setting: Summary) -> Iterator[Finding]:
    """Those of the cell that is furthest from having warmed up."""
    means: dict[tuple[str, str], dict[str, float]] = {}
    for row in outputs:
        means.setdefault((row["plan"], row["condition"]), {})[row["output"]] = row["mean"]
    found = {cell: warm_up_findings(own, setting) for cell, own in means.items()}
    worst = max(found, key=lambda cell: sorted((each.level for each in found[cell]), reverse=True))
    where = f' This is for the plan "{worst[0]}" in the condition "{worst[1]}".' * (len(found) > 1)
    return (replace(each, text=each.text + where) for each in found[worst])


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
        if evidence.problem.inputs:
            figures |= {key: row.get(key, math.nan) for key in CHANCE}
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
