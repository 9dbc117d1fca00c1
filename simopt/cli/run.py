"""simopt run"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simopt.cli.options import AcceptChangedSource, ExperimentArgument, Jobs, Out, Quick, Scheduler, option

if TYPE_CHECKING:
    from simopt.runs.keeping.workspace import Execution
    from simopt.runs.result import Result

_TIME_LIMIT = "Have a confirmed answer within this time, like 8h, 90min or 600 (seconds)."
_CONCURRENCY = "Plan for this many workers. Like the seed, it decides the result."


def run(
    file_or_name: ExperimentArgument,
    out: Out = None,
    jobs: Jobs = 1,
    concurrency: Annotated[int | None, option("--concurrency", "N", _CONCURRENCY)] = None,
    time_limit: Annotated[str | None, option("--time-limit", "TIME", _TIME_LIMIT)] = None,
    seed: Annotated[int | None, option("--seed", "N", "Use this seed, not the file's.")] = None,
    scheduler: Scheduler = None,
    quick: Quick = False,
    accept_changed_source: AcceptChangedSource = False,
) -> None:
    """Run an experiment, or resume it."""
    from simopt.plugins.registry import registry
    from simopt.studies.experiment import load_experiment
    from simopt.studies.running import default_folder, run_experiment

    experiment = load_experiment(file_or_name, quick, seed, concurrency, time_limit)
    for problem in registry().problems:
        print(f"Warning: {problem}", file=sys.stderr)
    if experiment.quick:
        print("This is the reduced run.", file=sys.stderr)
    elif quick:
        print("There is no [quick] table: running in full.", file=sys.stderr)
    suffix = ("" if seed is None else f"-seed{seed}") + ("-quick" if experiment.quick else "")
    suffix += "" if concurrency in (None, 1) else f"-concurrency{concurrency}"
    folder = out or default_folder(experiment, suffix)
    run_and_show(partial(run_experiment, experiment, folder), folder, jobs, scheduler, accept_changed_source)


def run_and_show(
    work: "Callable[[Execution], Result]",
    folder: Path,
    jobs: int,
    scheduler: str | None,
    accept_changed_source: bool,
) -> None:
    from simopt.engine.signals import terminable, undisturbed
    from simopt.findings.answer import TOO_LITTLE_TIME
    from simopt.report.live_page import live_page
    from simopt.runs.keeping.workspace import Execution

    execution = Execution(
        jobs,
        scheduler,
        isolate=True,
        progress=True,
        accept_changed_source=accept_changed_source,
        page=live_page,
    )
    try:
        result = work(execution)
    except KeyboardInterrupt as interrupt:
        if so_far := vars(interrupt).get("result"):
            with terminable(), undisturbed():
                _show(so_far)
            if so_far.x or so_far.summary.get("front"):
                print(f"To confirm it without searching further: simopt finish {folder}", file=sys.stderr)
        raise
    _show(result)
    if result.summary.get("stop_reason") == TOO_LITTLE_TIME:
        raise typer.Exit(1)


def _show(result: "Result") -> None:
    print(result, flush=True)
    from simopt.report import write_report
    from simopt.runs.watching.worker_use import busy_text

    if busy := busy_text(result.summary):
        print(f"Workers: {busy}.")
    print(f"Report: {write_report(result)}")
