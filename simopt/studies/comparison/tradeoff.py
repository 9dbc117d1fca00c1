"""Scores a front by the share of the true hypervolume that its plans miss, and by its intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simopt.acquisition.hypervolume import hypervolume, nondominated, reference_point
from simopt.findings.front import summarize_front
from simopt.problem.requests import Answer
from simopt.runs.plan import Plan
from simopt.studies.comparison.emulation import test_set_points
from simopt.studies.comparison.monitor import RunMonitor
from simopt.studies.tasks import Row
from simopt.studies.truth import Truth

MISSED = "missed_hypervolume"

_MOST_TRUE_POINTS = 2**13


def true_front(truth: Truth) -> list[list[float]]:
    """By the simulator's formula, the undominated losses of every point, or of a dense sample of them."""
    values, feasible = truth.objectives_at(test_set_points(truth.problem.space, _MOST_TRUE_POINTS))
    losses = values[feasible] * [each.sign for each in truth.problem.objectives]
    return losses[nondominated(losses)].tolist()


class FrontMonitor(RunMonitor):
    def __init__(self, plan: Plan, truth: Truth) -> None:
        super().__init__(plan, None)
        self._truth = truth

    def score(self, answer: Answer) -> dict[str, Any]:
        problem, summary = self.plan.problem, summarize_front(self.history, answer).summary
        plans = summary["front"]
        points = [problem.space.any_point(plan["x"]) for plan in plans]
        values, feasible = self._truth.objectives_at(points)
        run: Row = {"stop_reason": summary["stop_reason"], "plans": len(plans)}
        covered = [
            figure["interval"][0] <= true <= figure["interval"][1]
            for plan, row in zip(plans, values, strict=True)
            for figure, true, each in zip(
                plan["objectives"].values(), row, summary["objectives"], strict=True
            )
            if figure["interval"] and not each["exact"]
        ]
        run |= {"covered": np.mean(covered)} if covered else {}
        run |= {"plans_feasible": feasible.mean()} if plans and problem.output_constraints else {}
        labels = [f"true.{each.label}" for each in problem.objectives]
        answer.tables["fronts"] = [
            {f"x.{name}": x for name, x in problem.space.flat(point).items()}
            | dict(zip(labels, row, strict=True))
            | {"feasible": int(ok)}
            for point, row, ok in zip(points, values.tolist(), feasible, strict=True)
        ]
        losses = values[feasible] * [each.sign for each in problem.objectives]
        return {"run": run, "progress": [], "losses": losses}


def add_missed(results: Sequence[dict[str, Any]], known: list[list[float]] | None, truth: Truth) -> Row:
    """Score one problem's runs against the best of `known` and of all their plans, and describe that."""
    objectives = truth.problem.objectives
    found = [np.reshape(result["losses"], (-1, len(objectives))) for result in results]
    if not len(best := np.vstack([np.reshape(known or [], (-1, len(objectives))), *found])):
        return {}
    reference = reference_point(best)
    whole = hypervolume(best, reference)
    for result, losses in zip(results, found, strict=True):
        run = result["run"]
        run[MISSED] = max(1 - hypervolume(losses, reference) / whole, 0.0)
        result["progress"] = [{key: run[key] for key in ("replications", "points", MISSED)}]
    corner = {f"reference.{o.label}": o.sign * value for o, value in zip(objectives, reference, strict=True)}
    return {"hypervolume": whole, "front_is": "best found" if known is None else "known", **corner}
