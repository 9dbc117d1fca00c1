"""simopt run"""

import sys
from typing import Annotated

import typer

from simopt.cli.options import ExperimentArgument, Jobs, Out, Quick, Scheduler


def run(
    file_or_name: ExperimentArgument,
    out: Out = None,
    jobs: Jobs = 1,
    seed: Annotated[
        int | None, typer.Option("--seed", metavar="N", help="Use this seed, not the file's.")
    ] = None,
    scheduler: Scheduler = None,
    quick: Quick = False,
    accept_changed_source: Annotated[
        bool,
        typer.Option(
            "--accept-changed-source", help="Resume after an edit of the simulator that alters no result."
        ),
    ] = False,
) -> None:
    """Run an experiment, or resume it."""
    from simopt.plugins.registry import registry
    from simopt.runs.workspace import Execution
    from simopt.studies.experiment import load_experiment
    from simopt.studies.running import RUNS, run_experiment

    experiment = load_experiment(file_or_name, quick, seed)
    for problem in registry().problems:
        print(f"Warning: {problem}", file=sys.stderr)
    if quick:
        note = (
            "This is the reduced run." if experiment.quick else "There is no [quick] table: running in full."
        )
        print(note, file=sys.stderr)
    suffix = ("" if seed is None else f"-seed{seed}") + ("-quick" if experiment.quick else "")
    execution = Execution(
        jobs, scheduler, isolate=True, progress=True, accept_changed_source=accept_changed_source
    )
    result = run_experiment(experiment, out or RUNS / f"{experiment.name}{suffix}", execution)
    print(result, flush=True)
    from simopt.report import write_report

    print(f"Report: {write_report(result)}")
