"""Scores an optimiser by the true mean of what it would recommend, along the way and at the end."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from simopt.confirmation.evidence import Evidence
from simopt.findings.answer import judge_answer
from simopt.problem.requests import Answer, Request
from simopt.problem.space import Point
from simopt.runs.plan import Plan
from simopt.studies.comparison.monitor import RunMonitor
from simopt.studies.tasks import Row
from simopt.studies.truth import Score, Truth

_CHECKPOINTS = 10
"""Without a formula each recommendation costs fresh replications, so only this many are scored."""


class OptimizationMonitor(RunMonitor):
    def __init__(self, plan: Plan, stop_within: float | None, truth: Truth, optimum: float | None) -> None:
        super().__init__(plan, stop_within)
        self._truth, self._optimum = truth, optimum
        self._points: set[Point] = set()
        self._recommended: list[tuple[Point, Row]] = []
        self._scores: dict[Point, Score] = {}
        self._least_loss, self._incumbents_seen = math.inf, 0

    def begin(self) -> None:
        self._points = {sample.point for sample in self.history.samples}
        if self.plan.problem.deterministic and (best := self.history.best()):
            self._note_evaluation(best.point, 0)

    def observe(self, requests: Sequence[Request], spent_before: int) -> None:
        for spent, request in enumerate(requests, spent_before + 1):
            self._points.add(request.point)
            if self.plan.problem.deterministic:
                self._note_evaluation(request.point, min(spent, self.history.spent))

    def _note(self, spent: int, point: Point, estimate: float | None) -> None:
        row = {"replications": spent, "points": len(self._points), "estimate": estimate}
        self._recommended.append((point, row))

    def _note_evaluation(self, point: Point, spent: int) -> None:
        # Without noise the best evaluation so far is the recommendation, whatever the method says.
        sample = self.history[point]
        if sample.loss < self._least_loss and sample.excess == 0:
            self._least_loss = sample.loss
            self._scores[point] = Score(sample.mean, 0.0, True)
            self._note(spent, point, sample.mean)

    def _note_incumbents(self) -> None:
        if not self.plan.problem.deterministic:
            for incumbent in self.history.incumbents[self._incumbents_seen :]:
                self._note(*incumbent)
            self._incumbents_seen = len(self.history.incumbents)

    def _truth_at(self, point: Point) -> Row:
        if point not in self._scores:
            started = time.process_time()
            self._scores[point] = self._truth.at([point])[0]
            self.scoring_seconds += time.process_time() - started
        return {"true_mean": self._scores[point].mean, "feasible": int(self._scores[point].feasible)}

    def early_answer(self) -> Answer | None:
        self._note_incumbents()
        if self.stop_within is None or self._optimum is None or not self._recommended:
            return None
        point, row = self._recommended[-1]
        true = self._truth_at(point)
        if (
            true["feasible"]
            and self.plan.problem.sign * (true["true_mean"] - self._optimum) <= self.stop_within
        ):
            return Answer(point, "tolerance", estimate=row["estimate"])
        return None

    def score(self, answer: Answer) -> dict[str, Any]:
        self._note_incumbents()
        if not self._truth.is_exact and len(self._recommended) > _CHECKPOINTS:
            spent = [row["replications"] for _, row in self._recommended]
            latest = np.searchsorted(spent, np.linspace(spent[0], spent[-1], _CHECKPOINTS), side="right") - 1
            self._recommended = [self._recommended[i] for i in np.unique(latest)]
        summary = judge_answer(Evidence(self.history, answer.alpha), answer).summary
        run: Row = {"stop_reason": summary["stop_reason"], "feasible": 0}
        if (best := summary["best"]) and answer.point is not None:
            self._note(self.history.spent, answer.point, best["mean"])
            low, high = best["interval"] or (None, None)
            run |= {"estimate": best["mean"], "low": low, "high": high, **self._truth_at(answer.point)}
            if best["interval"] and not self.plan.problem.deterministic:
                run["covered"] = int(low <= run["true_mean"] <= high)
            run |= {f"x.{name}": x for name, x in self.plan.problem.space.flat(answer.point).items()}
        return {"run": run, "progress": [row | self._truth_at(point) for point, row in self._recommended]}
