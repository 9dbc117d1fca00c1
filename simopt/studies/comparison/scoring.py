"""Runs every method on every problem as tasks of a runner, and gathers the result."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simopt.errors import InputError, RunError
from simopt.methods.base import Goal
from simopt.problem.space import Point
from simopt.runs.plan import Plan
from simopt.runs.result import Result
from simopt.studies.comparison.emulation import EmulationMonitor, TestSet, test_set_points
from simopt.studies.comparison.monitor import Row
from simopt.studies.comparison.optimization import OptimizationMonitor
from simopt.studies.comparison.schema import Benchmark
from simopt.studies.tasks import Task, TaskRunner
from simopt.studies.truth import Score, Truth

_POINTS_PER_TASK = 128
_SIMULATED_POINTS_PER_TASK = 4
_FIGURE = re.compile(r"(?<!\w)-?\d[\d.,]*(?:e[+-]?\d+)?")
_MOST_WARNINGS = 8

Target = TestSet | float | None
"""What a run is scored against: test points for an emulation, else the optimum if it is known."""


@dataclass(frozen=True)
class Scoring:
    goal: Goal
    stop_at_tolerance: bool
    replications: int
    test_points: int | None

    def truth(self, benchmark: Benchmark) -> Truth:
        plan = benchmark.any_plan
        assert plan.simulator
        return Truth(plan.simulator, plan.problem, self.replications, plan.seed, plan.timeout)

    def optimum(self, benchmark: Benchmark) -> float | None:
        return self.truth(benchmark).optimum() if benchmark.optimum is None else benchmark.optimum

    def check(self, benchmark: Benchmark) -> None:
        if self.goal == "emulate" and benchmark.optimum is not None:
            raise InputError("optimum has no meaning for an emulation. Remove it.")
        if not self.stop_at_tolerance:
            return
        if benchmark.tolerance is None:
            raise InputError("stop_at_tolerance needs a tolerance. Give one.")
        if self.goal == "optimize" and (
            not self.truth(benchmark).is_exact or self.optimum(benchmark) is None
        ):
            raise InputError(
                "stop_at_tolerance needs a known optimum, and a simulator that is deterministic or has a "
                "true_mean. Give optimum, or drop stop_at_tolerance."
            )


def score_benchmarks(runner: TaskRunner, benchmarks: Sequence[Benchmark], scoring: Scoring) -> Result:
    import pandas as pd

    from simopt.studies.comparison import ranking, tabulation

    emulating, measure = scoring.goal == "emulate", "aise" if scoring.goal == "emulate" else "gap"
    targets: dict[str, Any] = {
        c.label: _test_set(runner, c, scoring) if emulating else scoring.optimum(c) for c in benchmarks
    }
    entries = [
        (c, m, macro) for c in benchmarks for m in c.plans for macro in range(1, c.macro_replications + 1)
    ]
    results = runner.compute([_task(*entry, scoring, targets[entry[0].label]) for entry in entries])
    scored = [tabulation.ScoredRun(*entry, result) for entry, result in zip(entries, results, strict=True)]
    problems: list[Row] = []
    surfaces: list[Row] = []
    for benchmark in benchmarks:
        runs, target = [run for run in scored if run.benchmark is benchmark], targets[benchmark.label]
        problems.append(_describe(benchmark, scoring))
        if emulating:
            surfaces += tabulation.surface_rows(runs, target)
        else:
            optimum = (
                tabulation.best_found(runs, benchmark.any_plan.problem.sign) if target is None else target
            )
            problems[-1] |= {"optimum": optimum, "optimum_is": "best found" if target is None else "known"}
            for run in runs:
                tabulation.add_gaps(run, optimum)
        for run in runs if benchmark.tolerance is not None else ():
            tabulation.add_success(run, measure, benchmark.tolerance or 0.0)
    tables = tabulation.tabulate(scored) | {"problems": pd.DataFrame(problems)}
    summary = {
        "headline": ranking.headline(tables, measure),
        "goal": scoring.goal,
        "runs": len(scored),
        "replications_used": sum(result["run"]["replications"] for result in results),
        "stop_reason": "finished",
    }
    tables |= {"surfaces": pd.DataFrame(surfaces)} if surfaces else {}
    return Result(summary | {"warnings": list(_warnings(scored))}, tables)


def _describe(benchmark: Benchmark, scoring: Scoring) -> Row:
    return {
        "problem": benchmark.label,
        "variables": benchmark.any_plan.problem.space.dimension,
        "macro_replications": benchmark.macro_replications,
        "scored_by": "truth" if scoring.truth(benchmark).is_exact else "fresh replications",
        "tolerance": np.nan if benchmark.tolerance is None else benchmark.tolerance,
    }


def _task(benchmark: Benchmark, method: str, macro: int, scoring: Scoring, target: Target) -> Task:
    stop_within = benchmark.tolerance if scoring.stop_at_tolerance else None
    # The optimum alters a run only if the run stops near it.
    scored_on = len(target.points) if isinstance(target, TestSet) else None if stop_within is None else target
    key = [benchmark.identities[method], macro, scoring.goal, stop_within, scored_on, scoring.replications]
    plan = replace(benchmark.plans[method], macro=macro)
    return Task(
        key,
        _score_run,
        (f"{method} on {benchmark.label}", plan, stop_within, scoring.truth(benchmark), target),
    )


def _score_run(label: str, plan: Plan, stop_within: float | None, truth: Truth, target: Target) -> Row:
    if isinstance(target, TestSet):
        return EmulationMonitor(plan, stop_within, target).execute(label)
    return OptimizationMonitor(plan, stop_within, truth, target).execute(label)


def _test_set(runner: TaskRunner, benchmark: Benchmark, scoring: Scoring) -> TestSet:
    truth = scoring.truth(benchmark)
    count = scoring.test_points or (1024 if truth.has_formula else 128)
    points = test_set_points(truth.problem.space, count)
    size = _POINTS_PER_TASK if truth.has_formula else _SIMULATED_POINTS_PER_TASK
    key = ["truth", benchmark.truth_identity, scoring.replications]
    parts = [points[i : i + size] for i in range(0, len(points), size)]
    found = runner.compute([Task([key, part], _true_means, (truth, part)) for part in parts])
    mean, variance, _ = np.array([score for part in found for score in part], dtype=float).T
    if not (known := np.isfinite(mean)).any():
        raise RunError(
            f"{benchmark.label}: the simulator failed at every test point. Try it with simopt check."
        )
    return TestSet(
        [point for point, ok in zip(points, known, strict=True) if ok], mean[known], variance[known]
    )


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
