"""What the replications of a stress test show, parameter by parameter."""

import math
from collections.abc import Iterator

import numpy as np

from simopt.confirmation.error_rates import FIRST
from simopt.findings.answer import UNFINISHED, Claims
from simopt.findings.plans import Row
from simopt.findings.quantities import Summary
from simopt.inquiries.evidence import CellEvidence
from simopt.inquiries.stress.crossings import Crossing, breaks_everywhere, crossings
from simopt.inquiries.stress.curves import Curves, Line, lines
from simopt.problem.constraints import OutputConstraint
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.requests import Answer

_PLACE = ("breaks_at", "low", "high")
_OTHER_PLACE = ("also_at", "also_low", "also_high")


def summarize_stress(history: History, answer: Answer, setting: Summary) -> Claims:
    evidence = CellEvidence(history, finished=answer.stop_reason not in (*UNFINISHED, "failed"))
    # A study that was carried further has had several tries at each verdict.
    curves = Curves(evidence, min((evidence.rate(each.point) for each in history.samples), default=FIRST))
    tables: dict[str, list[Row]] = {"limits": [], "curves": [], "outputs": []}
    limited = {each.measure for each in evidence.limits}
    entries = {name for own in history.entries.values() for name in own}
    for line in lines(history):
        tables["limits"] += [_limit(curves, line, limit) for limit in evidence.limits]
        for measure in evidence.shown:
            about = {"parameter": line.name, "output": measure.text}
            if measure in limited or measure.text not in entries:
                tables["curves"] += [about | row for row in _curve(curves, line, measure)]
            tables["outputs"] += [about | row for row in _effects(evidence, line, measure)]
    return Claims({"replications_used": history.spent, "stop_reason": answer.stop_reason}, tables)


def _limit(curves: Curves, line: Line, limit: OutputConstraint) -> Row:
    excesses, usual = curves.excesses(line, limit), line.usual_index
    here = line.variable.to_unit(line.values)[usual]
    # One that is sure comes first, and then the nearer.
    found = sorted(crossings(line, excesses), key=lambda c: (math.isinf(c.breaks_from), abs(c.at - here)))
    places = [_on_scale(line, each) for each in found] + [[math.nan] * 3] * 2
    if breaks_everywhere(excesses):
        breaks, places[0] = "everywhere", [line.values[usual], *line.values[[0, -1]]]
    elif len(found) == 1:
        breaks = "above" if found[0].direction > 0 else "below"
    else:
        breaks = "on both sides" if found else "nowhere"
    holds = excesses[:, 2].min() <= 0 and all(c.direction * (c.holds_to - here) >= 0 for c in found)
    return {
        "parameter": line.name,
        "limit": str(limit),
        **dict(zip(_PLACE, places[0], strict=True)),
        "breaks": breaks,
        "usual": line.values[usual],
        "verdict": "broken" if excesses[usual, 1] > 0 else "met" if holds else "undecided",
        **dict(zip(_OTHER_PLACE, places[1], strict=True)),
    }


def _on_scale(line: Line, crossing: Crossing) -> list[float]:
    """For a parameter with steps, they are about the first step at which the limit is broken."""
    places, variable = np.array([crossing.at, *crossing.interval]), line.variable
    values = variable.unrounded(places.clip(0, 1))
    if step := variable.step:
        ahead = crossing.direction * step
        beyond = np.floor((values - variable.low) / ahead + 1e-9) + 1
        beyond[places == crossing.breaks_from] = np.ceil((values - variable.low) / ahead - 1e-9)[
            places == crossing.breaks_from
        ]
        values = variable.nearest(variable.low + ahead * beyond)
    return np.where(np.isinf(places), places, values).tolist()


def _curve(curves: Curves, line: Line, measure: Measure) -> Iterator[Row]:
    for sample, (mean, low, high) in zip(line.samples, curves.estimates(line, measure), strict=True):
        counts = {"replications": sample.count, "failures": sample.failures}
        yield {"value": sample.point[line.place], "mean": mean, "low": low, "high": high, **counts}


def _effects(evidence: CellEvidence, line: Line, measure: Measure) -> Iterator[Row]:
    """At each end of the range."""
    for sample in (line.samples[0], line.samples[-1]):
        yield {"value": sample.point[line.place], **evidence.output_row(sample, measure)}
