"""The evidence of a what-if study, in which nothing is chosen, so that every replication is fresh."""

from functools import cached_property

from simopt.confirmation.error_rates import early_rate, error_rate
from simopt.confirmation.evidence import Evidence
from simopt.problem.history import Sample
from simopt.problem.space import Point


class CellEvidence(Evidence):
    """A point begins with the names of its plan and of its condition."""

    def fresh(self, point: Point) -> Sample:
        return self.history[point]

    def rate(self, point: Point) -> float:
        """Each start of the study that added to a cell was a try at its verdict."""
        rate = error_rate(max(self.history[point].legs - 1, 0))
        return rate if self.finished else early_rate(rate)

    def today(self, sample: Sample) -> Sample:
        """That of the first plan, under the same condition."""
        return self.history[self._firsts[sample.point[1]]]

    @cached_property
    def _firsts(self) -> dict[object, Point]:
        return {cell[1]: cell for cell in reversed(self.problem.cases.cells)}
