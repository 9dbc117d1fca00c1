"""What a run with conditions or uncertain inputs has to say beside the rest: its tables and its sentences."""

from collections.abc import Iterable, Iterator

from simopt.confirmation.conditions import OverConditions
from simopt.confirmation.draws import OverDraws
from simopt.findings.plans import Row, output_rows
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample

NOISE = "simulation noise"


def case_tables(evidence: OverConditions, sample: Sample, baseline: Sample | None) -> dict[str, list[Row]]:
    """For one plan: its outputs in each condition, and where the doubt in the limited ones comes from."""
    names, tables = (
        list(evidence.problem.inputs.conditions),
        dict[str, list[Row]](conditions=[], uncertainty=[]),
    )
    for part in evidence.parts:
        own, where = part.of(sample), {"condition": names[part.condition]} if names else {}
        if names:
            today = part.of(baseline) if baseline else None
            tables["conditions"] += [where | row for row in output_rows(part, own, today)]
        if isinstance(part, OverDraws):
            tables["uncertainty"] += [where | row for row in doubt_rows(part, own, evidence.measures)]
    return tables


def doubt_rows(evidence: OverDraws, sample: Sample, measures: Iterable[Measure]) -> Iterator[Row]:
    """For each measure, the share of its variance that is due to each input and to the simulation's noise."""
    for measure in measures:
        if response := evidence.response(sample, measure):
            by_source, noise = response.variances(evidence.draws.by_source)
            if total := sum(by_source.values()) + noise:
                for source, variance in sorted(
                    [*by_source.items(), (NOISE, noise)], key=lambda pair: -pair[1]
                ):
                    yield {"source": source, "share": variance / total, "output": measure.text}
