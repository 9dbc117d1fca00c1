import pytest

from simopt.confirmation.evidence import Evidence
from simopt.engine.drive import Resources, drive
from simopt.findings.answer import judge_answer
from simopt.problem.simulator import Simulator
from simopt.runs.defining.arguments import (
    RunArguments,
    make_method,
)

PROBLEM_KEYS = ("maximize", "deterministic", "constraints", "output_constraints", "output")
RUN_KEYS = ("start", "baseline", "warm_start", "common_random_numbers", "retries")


@pytest.fixture
def run():
    """Run a method with no folder and no report. `calls` lists the settings that were simulated."""

    def run(name, function, variables, budget=None, seed=0, store=None, **options):
        calls = []

        def recorded(x, rng):
            calls.append(x)
            return function(x, rng)

        simulator = Simulator(recorded)
        given = {key: options.pop(key) for key in (*PROBLEM_KEYS, *RUN_KEYS) if key in options}
        arguments = RunArguments(simulator, variables, budget=budget, seed=seed, **given)
        plan = arguments.plan(make_method(name, "optimize", options))
        started = plan.begin(store)
        drive(started, simulator, Resources())
        return Outcome(started, calls)

    return run


class Outcome:
    def __init__(self, run, calls):
        self.answer, self.history, self.calls = run.answer, run.history, calls
        self.best = judge_answer(Evidence(run.history, run.answer.alpha), run.answer).summary["best"]
