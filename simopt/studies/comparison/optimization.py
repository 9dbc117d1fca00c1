"""Scores an optimiser by the true mean of what it would recommend, along the way and at the end."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simopt.problem.requests import Answer, Request
from simopt.problem.space import Point
from simopt.runs.answer import summarize_answer
from simopt.runs.plan import Plan
from simopt.studies.comparison.monitor import Row, RunMonitor
from simopt.studies.truth import Score, Truth

_CHECKPOINTS = 10
"""Without a formula each recommendation costs fresh replications, so only this many are scored."""


class Recommendation(NamedTuple):
    replications: int
    points: int
    point: Point
    estimate: float | None


class OptimizationMonitor(RunMonitor):
    def __init__(self, plan: Plan, stop_within: float | None, truth: Truth, optimum: float | None) -> None:
        super().__init__(plan, stop_within)
        self._truth, self._optimum = truth, optimum
        self._recommendations: list[Recommendation] = []
        self._scores: dict[Point, Score] = {}
        self._least_loss, self._incumbents_seen = math.inf, 0

    def begin(self) -> None:
        if self.plan.problem.deterministic and (best := self.history.best()):
            self._note_evaluation(best.point, 0)

    def observe(self, requests: Sequence[Request], spent_before: int) -> None:
        for spent, request in enumerate(requests, spent_before + 1):
            self.points.add(request.point)
            if self.plan.problem.deterministic:
                self._note_evaluation(request.point, min(spent, self.history.spent))

    def _note_evaluation(self, point: Point, spent: int) -> None:
        # Without noise the best evaluation so far is the recommendation, whatever the method says.
        sample = self.history[point]
        if sample.loss < self._least_loss and sample.excess == 0:
            self._least_loss = sample.loss
            self._scores[point] = Score(sample.mean, 0.0, True)
            self._recommendations.append(Recommendation(spent, len(self.points), point, sample.mean))

    def _note_recommendations(self) -> None:
        if not self.plan.problem.deterministic:
            fresh = self.history.incumbents[self._incumbents_seen :]
            self._recommendations += [
                Recommendation(spent, len(self.points), point, mean) for spent, point, mean in fresh
            ]
            self._incumbents_seen += len(fresh)

    def _score_at(self, point: Point) -> Score:
        if point not in self._scores:
            started = time.process_time()
            self._scores[point] = self._truth.at([point])[0]
            self.scoring_seconds += time.process_time() - started
        return self._scores[point]

    def early_answer(self) -> Answer | None:
        self._note_recommendations()
        if self.stop_within is None or self._optimum is None or not self._recommendations:
            return None
        last = self._recommendations[-1]
        score = self._score_at(last.point)
        close = score.feasible and self.plan.problem.sign * (score.mean - self._optimum) <= self.stop_within
        return Answer(last.point, "tolerance", estimate=last.estimate) if close else None

    def score(self, answer: Answer) -> dict[str, Any]:
        self._note_recommendations()
        summary, _ = summarize_answer(self.history, answer, "optimize")
        recommendations, best = self._scored_recommendations(), summary["best"]
        run: Row = {"stop_reason": summary["stop_reason"], "feasible": 0}
        if best and answer.point is not None:
            recommendations.append(
                Recommendation(self.history.spent, len(self.points), answer.point, best["mean"])
            )
            run |= self._final(best, self._score_at(answer.point))
        return {"run": run, "progress": [self._row(recommendation) for recommendation in recommendations]}

    def _scored_recommendations(self) -> list[Recommendation]:
        if self._truth.is_exact or len(self._recommendations) <= _CHECKPOINTS:
            return list(self._recommendations)
        spent = [recommendation.replications for recommendation in self._recommendations]
        standing = np.searchsorted(spent, np.linspace(spent[0], spent[-1], _CHECKPOINTS), side="right") - 1
        return [self._recommendations[i] for i in np.unique(standing)]

    def _final(self, best: dict[str, Any], score: Score) -> Row:
        low, high = best["interval"] or (None, None)
        row = {"estimate": best["mean"], "low": low, "high": high, "true_mean": score.mean}
        if low is not None and high is not None and not self.plan.problem.deterministic:
            row["covered"] = int(low <= score.mean <= high)
        return row | {"feasible": int(score.feasible)} | {f"x.{name}": x for name, x in best["x"].items()}

    def _row(self, recommendation: Recommendation) -> Row:
        score = self._score_at(recommendation.point)
        effort = {"replications": recommendation.replications, "points": recommendation.points}
        return effort | {
            "estimate": recommendation.estimate,
            "true_mean": score.mean,
            "feasible": int(score.feasible),
        }
