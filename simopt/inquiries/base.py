"""What the methods of all inquiries share: they bring given points up to the sizes that they want."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from simopt.errors import InputError
from simopt.inquiries.evidence import CellEvidence, cell_evidence
from simopt.methods.base import Method
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.requests import Request, Steps
from simopt.problem.sample import Sample
from simopt.problem.space import Point

FIRST_SIZE = 20
"""The replications of a cell before its noise is judged."""

Sizes = Mapping[Point, float]


class Inquiry(Method):
    """None of its options is part of the study's identity, so a stored study may be carried further."""

    seed_check = "spare"

    cells: int = Field(exclude=True)

    def setting(self) -> dict[str, Any]:
        """What the summary keeps of the options."""
        return {}

    def minimum_budget(self, problem: Problem) -> int:
        return self.cells * fewest(problem)

    def check(self, problem: Problem) -> None:
        if problem.budget < (least := self.minimum_budget(problem)):
            raise InputError(
                f"A budget of {problem.budget:,} is too small: the study has {self.cells:,} cases to run, "
                f"which need at least {least:,} replications. Raise budget."
            )


def fewest(problem: Problem) -> int:
    if problem.inputs:
        return problem.inputs.fewest
    return 1 if problem.deterministic else 2


def cell_samples(history: History) -> list[Sample]:
    return [history[cell] for cell in history.problem.cases.cells]


def evenly(evidence: CellEvidence) -> Sizes:
    """It doubles, so that a time limit can end it, and a cell in which everything fails is left alone."""
    working = [each for each in cell_samples(evidence.history) if each.count or each.attempts < FIRST_SIZE]
    had = [sample.attempts for sample in working]
    level = min(max(2 * min(had), FIRST_SIZE), (sum(had) + evidence.history.remaining) // len(had))
    return {sample.point: level for sample in working}


def fill(history: History, wanted: Callable[[CellEvidence], Sizes]) -> Steps[bool]:
    """Bring points up to the sizes that are `wanted`, again and again. False if the budget ends first."""
    while True:
        sizes = wanted(cell_evidence(history))
        more = np.ceil([size - history[point].attempts for point, size in sizes.items()]).clip(0)
        if (total := more.sum()) == 0:
            return True
        if history.remaining <= 0:
            return False
        # Scaled alike, up to a round of the workers or down to the budget. Rounding the sums loses no call.
        workers = 1 if history.problem.deterministic else history.problem.concurrency
        shares = np.cumsum(more) * min(max(total, workers), history.remaining) / total
        counts = np.diff(np.round(shares), prepend=0).astype(int).tolist()
        yield [Request(point, count) for point, count in zip(sizes, counts, strict=True) if count]
