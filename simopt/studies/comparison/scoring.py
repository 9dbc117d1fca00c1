"""Runs every method on every problem as cells of a session, and gathers the findings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simopt.errors import InputError, RunError
from simopt.methods.base import Goal
from simopt.problem.space import Point
from simopt.runs.findings import Findings
from simopt.runs.plan import Plan
from simopt.runs.session import Cell, Session
from simopt.studies.comparison.emulation import EmulationTrial, Nodes, node_points
from simopt.studies.comparison.optimization import OptimizationTrial
from simopt.studies.comparison.schema import Contest
from simopt.studies.comparison.trial import Row
from simopt.studies.comparison.truth import Score, Truth

_NODES_PER_CELL = 128
_SIMULATED_NODES_PER_CELL = 4
_FIGURE = re.compile(r"(?<!\w)-?\d[\d.,]*(?:e[+-]?\d+)?")
_MOST_WARNINGS = 8

Target = Nodes | float | None
"""What a run is scored against: test points for an emulation, else the optimum if it is known."""


@dataclass(frozen=True)
class Scoring:
    goal: Goal
    stop_at_tolerance: bool
    replications: int
    test_points: int | None

    def truth(self, contest: Contest) -> Truth:
        plan = contest.any_plan
        assert plan.simulator
        return Truth(plan.simulator, plan.problem, self.replications, plan.seed, plan.timeout)

    def optimum(self, contest: Contest) -> float | None:
        return self.truth(contest).optimum() if contest.optimum is None else contest.optimum

    def check(self, contest: Contest) -> None:
        if self.goal == "emulate" and contest.optimum is not None:
            raise InputError("optimum has no meaning for an emulation. Remove it.")
        if not self.stop_at_tolerance:
            return
        if contest.tolerance is None:
            raise InputError("stop_at_tolerance needs a tolerance. Give one.")
        if self.goal == "optimize" and (not self.truth(contest).is_exact or self.optimum(contest) is None):
            raise InputError(
                "stop_at_tolerance needs a known optimum, and a simulator that is deterministic or has a "
                "true_mean. Give optimum, or drop stop_at_tolerance."
            )


def score_contests(session: Session, contests: Sequence[Contest], scoring: Scoring) -> Findings:
    import pandas as pd

    from simopt.studies.comparison import standings, tabulation

    emulating, measure = scoring.goal == "emulate", "aise" if scoring.goal == "emulate" else "gap"
    targets: dict[str, Any] = {
        c.label: _nodes(session, c, scoring) if emulating else scoring.optimum(c) for c in contests
    }
    entries = [
        (c, m, macro) for c in contests for m in c.plans for macro in range(1, c.macro_replications + 1)
    ]
    results = session.compute([_cell(*entry, scoring, targets[entry[0].label]) for entry in entries])
    scored = [tabulation.Scored(*entry, result) for entry, result in zip(entries, results, strict=True)]
    problems: list[Row] = []
    surfaces: list[Row] = []
    for contest in contests:
        runs, target = [run for run in scored if run.contest is contest], targets[contest.label]
        problems.append(_describe(contest, scoring))
        if emulating:
            surfaces += tabulation.surface_rows(runs, target)
        else:
            optimum = tabulation.best_found(runs, contest.any_plan.problem.sign) if target is None else target
            problems[-1] |= {"optimum": optimum, "optimum_is": "best found" if target is None else "known"}
            for run in runs:
                tabulation.add_gaps(run, optimum)
        for run in runs if contest.tolerance is not None else ():
            tabulation.add_success(run, measure, contest.tolerance or 0.0)
    tables = tabulation.tabulate(scored) | {"problems": pd.DataFrame(problems)}
    summary = {
        "headline": standings.headline(tables, measure),
        "goal": scoring.goal,
        "runs": len(scored),
        "replications_used": sum(result["run"]["replications"] for result in results),
        "stop_reason": "finished",
    }
    tables |= {"surfaces": pd.DataFrame(surfaces)} if surfaces else {}
    return Findings(summary, tables, list(_warnings(scored)))


def _describe(contest: Contest, scoring: Scoring) -> Row:
    return {
        "problem": contest.label,
        "variables": contest.any_plan.problem.space.dimension,
        "macro_replications": contest.macro_replications,
        "scored_by": "truth" if scoring.truth(contest).is_exact else "fresh replications",
        "tolerance": np.nan if contest.tolerance is None else contest.tolerance,
    }


def _cell(contest: Contest, method: str, macro: int, scoring: Scoring, target: Target) -> Cell:
    stop_within = contest.tolerance if scoring.stop_at_tolerance else None
    # The optimum alters a run only if the run stops near it.
    scored_on = len(target.points) if isinstance(target, Nodes) else None if stop_within is None else target
    key = [contest.identities[method], macro, scoring.goal, stop_within, scored_on, scoring.replications]
    plan = replace(contest.plans[method], macro=macro)
    return Cell(
        key, _conduct, (f"{method} on {contest.label}", plan, stop_within, scoring.truth(contest), target)
    )


def _conduct(label: str, plan: Plan, stop_within: float | None, truth: Truth, target: Target) -> Row:
    if isinstance(target, Nodes):
        return EmulationTrial(plan, stop_within, target).conduct(label)
    return OptimizationTrial(plan, stop_within, truth, target).conduct(label)


def _nodes(session: Session, contest: Contest, scoring: Scoring) -> Nodes:
    truth = scoring.truth(contest)
    count = scoring.test_points or (1024 if truth.has_formula else 128)
    points = node_points(truth.problem.space, count)
    size = _NODES_PER_CELL if truth.has_formula else _SIMULATED_NODES_PER_CELL
    key = ["truth", contest.truth_identity, scoring.replications]
    parts = [points[i : i + size] for i in range(0, len(points), size)]
    found = session.compute([Cell([key, part], _true_means, (truth, part)) for part in parts])
    mean, variance, _ = np.array([score for part in found for score in part], dtype=float).T
    if not (known := np.isfinite(mean)).any():
        raise RunError(
            f"{contest.label}: the simulator failed at every test point. Try it with simopt check."
        )
    return Nodes([point for point, ok in zip(points, known, strict=True) if ok], mean[known], variance[known])


def _true_means(truth: Truth, points: Sequence[Point]) -> list[Score]:
    return truth.at(points, common_random_numbers=False)


def _warnings(scored: Sequence[Any]) -> Iterator[str]:
    if failures := sum(run.result["run"]["failures"] for run in scored):
        yield f"{failures:,} replications failed and are left out; the table of runs says where."
    said: dict[tuple[str, str], list[str]] = {}
    for run in scored:
        # Warnings that differ only in their figures are one warning.
        for form, warning in {_FIGURE.sub("", text): text for text in run.result["warnings"]}.items():
            said.setdefault((run.method, form), []).append(warning)
    for (method, _), alike in sorted(said.items(), key=lambda item: -len(item[1]))[:_MOST_WARNINGS]:
        example = ", for example" if len(set(alike)) > 1 else ""
        yield f"{method}, in {len(alike)} of its runs{example}: {alike[0]}"
    if len(said) > _MOST_WARNINGS:
        yield f"The methods gave {len(said) - _MOST_WARNINGS} rarer warnings too."
