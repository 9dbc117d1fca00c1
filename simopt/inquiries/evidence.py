"""The evidence of a study in which nothing is chosen, so that every replication is fresh."""

import math
from functools import cached_property

from simopt.analysis.estimates import Estimate
from simopt.confirmation.draws import OverDraws
from simopt.confirmation.error_rates import early_rate, error_rate
from simopt.confirmation.evidence import Evidence
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.sample import Sample
from simopt.problem.space import Point


class CellEvidence(Evidence):
    def fresh(self, point: Point) -> Sample:
        return self.history[point]

    def rate(self, point: Point) -> float:
        """Each start of the study that added to a cell was a try at its verdict."""
        rate = error_rate(max(self.history[point].legs - 1, 0))
        return rate if self.finished else early_rate(rate)

    def today(self, sample: Sample) -> Sample:
        """That of the first cell under the same condition."""
        return self.history[self._firsts[self._condition(sample.point)]]

    @cached_property
    def shown(self) -> list[Measure]:
        """What the limits are on, and then every output."""
        names = dict.fromkeys(name for sample in self.history.samples for name in sample.output_names)
        return list(dict.fromkeys([*(each.measure for each in self.limits), *map(Measure.of_output, names)]))

    def output_row(self, sample: Sample, measure: Measure) -> dict[str, float]:
        """The estimate, and its change from the first cell."""
        first, moved = self.today(sample), Estimate(math.nan, -math.inf, math.inf)
        if sample.count and first.count:
            moved = self.change(first, sample, measure)
        changes = zip(("change", "change_low", "change_high"), moved, strict=True)
        return self.estimate(sample, measure)._asdict() | dict(changes)

    @cached_property
    def _firsts(self) -> dict[object, Point]:
        return {self._condition(cell): cell for cell in reversed(self.problem.cases.cells)}

    def _condition(self, point: Point) -> object:
        """A point of a what-if study begins with the names of its plan and of its condition."""
        return point[1] if self.problem.cases.key else None


class _CellsOverDraws(OverDraws, CellEvidence):
    pass


def cell_evidence(history: History, finished: bool = True) -> CellEvidence:
    """The kind of evidence that suits the study's inputs."""
    return (_CellsOverDraws if history.problem.inputs else CellEvidence)(history, finished=finished)
