"""Decides how many replications each cell of a what-if study gets."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from simopt.confirmation.error_rates import early_rate
from simopt.confirmation.proposals import SETTLED
from simopt.errors import InputError
from simopt.inquiries.what_if.evidence import CellEvidence
from simopt.inquiries.what_if.precision import Precision, wanted
from simopt.methods.base import Goal, Method
from simopt.problem.definition import MAX_BUDGET, Problem
from simopt.problem.history import History, Sample
from simopt.problem.requests import Answer, Request, Steps

PRECISE = "precise"
_USUAL, _FIRST, _MOST = 50, 20, 10_000
"""Replications of a cell: with no budget or precision; before its noise is judged; with a precision alone."""
_HOPELESS = 1000
"""An interval that still has an open end after so many replications is given up."""
_SHORTFALL = 0.9
"""A step goes only this far towards the number that seems to be needed, which is itself noisy."""
_LEAST_GROWTH, _SETTLING_GROWTH, _SETTLING_LOOKS = 1.03, 1.7, 12

Sizes = Callable[[CellEvidence, list[Sample]], list[float]]


class WhatIf(Method):
    """Runs every cell on the same seeds: evenly, until it is precise, or until its limits are settled."""

    name = "what_if"
    goal: ClassVar[Goal] = "what_if"
    seed_check = "spare"

    cells: int = Field(exclude=True)
    precision: dict[str, Any] = Field(default_factory=dict, exclude=True)
    settles: bool = Field(default=False, exclude=True)
    """None of these is part of the study's identity, so a stored one may be made more precise."""

    def default_budget(self, problem: Problem) -> int:
        each = 1 if problem.deterministic else _MOST if self.precision else _USUAL
        return min(self.cells * each + 1, MAX_BUDGET // 2)

    def minimum_budget(self, problem: Problem) -> int:
        return self.cells * (1 if problem.deterministic else 2)

    def check(self, problem: Problem) -> None:
        for name, given in self.precision.items():
            Precision.parse(name, given)
        if problem.budget < (least := self.minimum_budget(problem)):
            raise InputError(
                f"A budget of {problem.budget:,} is too small: the {self.cells:,} cells of plans and "
                f"conditions need at least {least:,} replications. Raise budget."
            )

    def run(self, problem: Problem, history: History, rng: np.random.Generator) -> Steps[Answer]:
        yield from _fill(history, lambda _, samples: [1 if problem.deterministic else 2] * len(samples))
        if history.samples:
            list(wanted(self.precision, history))  # A wrong name shows before much has been spent.
        if problem.deterministic or not history.samples:
            return Answer(None, "all cells run")
        if self.settles:
            return Answer(None, SETTLED if (yield from _fill(history, _until_decided)) else "budget")
        if self.precision:
            return Answer(None, PRECISE if (yield from _fill(history, self._until_precise)) else "budget")
        yield from _fill(history, _evenly)
        return Answer(None, "budget")

    def _until_precise(self, evidence: CellEvidence, samples: list[Sample]) -> list[float]:
        measures, sizes = list(wanted(self.precision, evidence.history)), list[float]()
        for sample in samples:
            excess = max(each.excess(evidence.estimate(sample, measure)) for measure, each in measures)
            if sample.attempts < _FIRST:
                sizes.append(_FIRST)
            elif excess <= 1 or not sample.count or (math.isinf(excess) and sample.attempts >= _HOPELESS):
                sizes.append(0)
            else:
                sizes.append(sample.attempts * min(max(_SHORTFALL * excess**2, _LEAST_GROWTH), 2))
        return sizes


def _evenly(evidence: CellEvidence, samples: list[Sample]) -> list[float]:
    """It doubles, so that a time limit can end it, and a cell in which everything fails is left alone."""
    working = [sample for sample in samples if sample.count or sample.attempts < _FIRST]
    had = [sample.attempts for sample in working]
    level = min(max(2 * min(had), _FIRST), (sum(had) + evidence.history.remaining) // len(had))
    return [level * (sample in working) for sample in samples]


def _until_decided(evidence: CellEvidence, samples: list[Sample]) -> list[float]:
    sizes: list[float] = []
    for sample in samples:
        rate, is_under_way = evidence.rate(sample.point), evidence.history.is_current(sample)
        verdict = evidence.verdict(sample, early_rate(rate, _SETTLING_LOOKS) if is_under_way else rate)
        sizes.append(
            max(_SETTLING_GROWTH * sample.attempts, _FIRST) * bool(sample.count and verdict == "undecided")
        )
    # The first plan keeps up, for the changes from it.
    most = {evidence.today(sample).point: 0.0 for sample in samples}
    for sample, size in zip(samples, sizes, strict=True):
        first = evidence.today(sample).point
        most[first] = max(most[first], size)
    return [most.get(sample.point, size) for sample, size in zip(samples, sizes, strict=True)]


def _fill(history: History, sizes: Sizes) -> Steps[bool]:
    """Bring the cells up to their `sizes`, again and again. False if the budget ends first."""
    cells, workers = history.problem.cases.cells, history.problem.concurrency
    while True:
        samples = [history[cell] for cell in cells]
        more = np.ceil(sizes(CellEvidence(history), samples)) - [sample.attempts for sample in samples]
        if (total := (more := more.clip(0)).sum()) == 0:
            return True
        if history.remaining <= 0:
            return False
        # Scaled alike, up to a round of the workers or down to the budget. Rounding the sums loses no call.
        shares = np.cumsum(more) * min(max(total, workers), history.remaining) / total
        counts = np.diff(np.round(shares), prepend=0).astype(int).tolist()
        yield [Request(cell, count) for cell, count in zip(cells, counts, strict=True) if count]
