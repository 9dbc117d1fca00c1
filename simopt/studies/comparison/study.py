"""Methods by problems by macro-replications."""

from collections.abc import Collection, Iterable
from contextlib import nullcontext
from functools import reduce
from typing import Literal

from pydantic import Field

from simopt.errors import InputError, located, unknown
from simopt.methods.base import Goal
from simopt.plugins.registry import registry
from simopt.problem.options import merged, validated
from simopt.runs.plan import Plan
from simopt.runs.result import Result
from simopt.studies.comparison.schema import Benchmark, Keys, ProblemKeys
from simopt.studies.comparison.scoring import score_runs
from simopt.studies.schema import FileTable, MethodTable, ProblemTables, has_several_objectives
from simopt.studies.study import TaskStudy
from simopt.studies.tasks import TaskRunner
from simopt.studies.truth import Truth

MAX_RUNS = 1_000_000

_SOURCES = ("name", "python", "command")
_AIMS = ("minimize", "maximize", "output")


class Comparison(TaskStudy, ProblemKeys, FileTable):
    """Run several methods on several problems many times, and score them against the truth."""

    problems: dict[str, ProblemKeys] = Field(default_factory=dict)
    """A label for each problem, with the keys that differ from those at the top of the file."""
    goal: Literal["optimize", "emulate", "pareto"] | None = None
    """What the methods are to do. By default pareto for several objectives, emulate if one of them only
    emulates, and else optimize."""
    stop_at_tolerance: bool = False
    """End each run as soon as it is within the tolerance."""
    scoring_replications: int = Field(200, ge=2, le=1_000_000)
    """Fresh replications that stand in for the true mean at a point, where the simulator has no formula."""
    test_points: int | None = Field(None, ge=2, le=100_000)
    """Points at which an emulation is scored: by default 1,024, or 128 where they must be simulated."""

    def runs(self) -> list[Plan]:
        return [benchmark.any_plan for benchmark in self.benchmarks()]

    def compute(self, runner: TaskRunner) -> Result:
        from simopt.studies.comparison.tabulation import comparison_result  # It loads pandas, which is slow.

        return comparison_result(score_runs(runner, self.benchmarks(), self.test_points), self._goal())

    def _goal(self) -> Goal:
        tables = [
            self._problem_keys(label, own) for label, own in self.problems.items() if label not in self.skip
        ]
        if any(map(has_several_objectives, [keys["objective"] for keys in tables] or [self.objective])):
            return self.goal or "pareto"
        names = [self._method_keys(label, ProblemKeys())["name"] for label in self.methods]
        only_emulates = any(registry().goals_of(str(name)) == ["emulate"] for name in names)
        return self.goal or ("emulate" if only_emulates else "optimize")

    def benchmarks(self) -> list[Benchmark]:
        if not self.methods:
            raise InputError("methods is missing. Add a table such as [methods.auto] for each method.")
        if not self.problems and not self.simulator:
            raise InputError("There is no problem. Add [simulator], or a table such as [problems.routing].")
        _check_labels("skip", self.skip, [*self.problems, *self.methods])
        only = str(self.simulator.get("name") or self.simulator.get("python") or "simulator")
        benchmarks = []
        for label, own in (self.problems or {only: ProblemKeys()}).items():
            if label not in self.skip:
                with located(f"problems.{label}") if self.problems else nullcontext():
                    if plans := self._method_plans(label, own):
                        benchmarks.append(self._benchmark(label, own, plans))
        if not benchmarks:
            raise InputError("skip leaves nothing to run. Take a label out of it.")
        if (runs := sum(len(b.plans) * b.macro_replications for b in benchmarks)) > MAX_RUNS:
            raise InputError(
                f"This is {runs:,} runs, and the limit is {MAX_RUNS:,}. Lower macro_replications."
            )
        return benchmarks

    def _method_plans(self, label: str, own: ProblemKeys) -> dict[str, Plan]:
        _check_labels("methods", own.methods, self.methods)
        _check_labels("skip", own.skip, self.methods)
        arguments = validated(ProblemTables, self._problem_keys(label, own), self._folder).arguments()
        plans = {}
        for method in self.methods:
            if method not in (*self.skip, *own.skip):
                with located(f"methods.{method}"):
                    keys = validated(MethodTable, self._method_keys(method, own), self._folder)
                    plans[method] = keys.plan(arguments, self._goal(), self.seed)
                    if plans[method].time_limit:
                        raise InputError("A comparison counts replications. Give budget, not time_limit.")
        return plans

    def _benchmark(self, label: str, own: ProblemKeys, plans: dict[str, Plan]) -> Benchmark:
        plan = next(iter(plans.values()))
        assert plan.simulator
        truth = Truth(plan.simulator, plan.problem, self.scoring_replications, plan.seed, plan.timeout)
        settings = {
            key: getattr(own if key in own.model_fields_set else self, key)
            for key in ("macro_replications", "tolerance", "optimum")
        }
        benchmark = Benchmark(label, plans, truth, self.stop_at_tolerance, **settings)
        benchmark.check()
        return benchmark

    def _problem_keys(self, label: str, own: ProblemKeys) -> Keys:
        simulator = _overridden(self.simulator, own.simulator, _SOURCES)
        return {
            "simulator": simulator if simulator.keys() & _SOURCES else simulator | {"name": label},
            "variables": merged(self.variables, own.variables) or None,
            "objective": _overridden(self.objective, own.objective, _AIMS),
        }

    def _method_keys(self, label: str, own: ProblemKeys) -> Keys:
        layers = [self.method, self.methods[label], own.method, own.methods.get(label, {})]
        return reduce(merged, layers, {"name": label})


def _overridden(shared: Keys, own: Keys, alternatives: Collection[str]) -> Keys:
    """`own` merged over `shared`. Any of the `alternatives` in `own` displaces all of them in `shared`."""
    displaced = alternatives if own.keys() & alternatives else ()
    return merged({key: value for key, value in shared.items() if key not in displaced}, own)


def _check_labels(key: str, given: Iterable[str], valid: Collection[str]) -> None:
    for label in given:
        if label not in valid:
            with located(key):
                raise unknown("label", label, valid)
