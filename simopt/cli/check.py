"""simopt check"""

from typing import Annotated

from simopt.cli.options import ExperimentArgument, option
from simopt.errors import RunError

_REPLICATIONS = "Replications at each of two points; by default 3 to 30, as fit in about ten seconds."


def check(
    file_or_name: ExperimentArgument,
    replications: Annotated[int | None, option("--replications", "N", _REPLICATIONS)] = None,
) -> None:
    """Try an experiment's simulator before a long run."""
    from simopt.checking.checks import run_checks
    from simopt.studies.experiment import load_experiment

    plans = [plan for plan in load_experiment(file_or_name).study.runs() if plan.simulator]
    note = "" if plans else " It runs no method on a simulator, so nothing is tried."
    print(f"{file_or_name} is valid.{note}", flush=True)
    passed = True
    for plan in plans:
        assert plan.simulator
        print(f"\nSimulator {plan.simulator.name}", flush=True)
        for warning in plan.warnings:
            print(f"Warning: {warning}", flush=True)
        report = run_checks(
            plan.simulator,
            plan.problem,
            seed=plan.seed,
            replications=replications,
            timeout=plan.timeout,
            isolate=True,
        )
        print(report, flush=True)
        passed &= report.passed
    if not passed:
        raise RunError("A check failed. Mend the simulator before a long run.")
