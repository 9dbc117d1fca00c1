"""simopt settle"""

from pathlib import Path
from typing import Annotated

import typer

from simopt.cli.options import AcceptChangedSource, Jobs, Scheduler, option
from simopt.cli.run import run_and_show

_SIMULATOR = "The model, like model.py:cost, if the run did not come from an experiment file."


def settle(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    budget: Annotated[int, option("--budget", "N", "Run at most this many more replications.")],
    simulator: Annotated[str | None, option("--simulator", "FILE:FUNCTION", _SIMULATOR)] = None,
    time_limit: Annotated[
        str | None, option("--time-limit", "TIME", "Stop within this time, like 2h.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    accept_changed_source: AcceptChangedSource = False,
) -> None:
    """Run more replications of a finished study, only on the questions that it left open."""
    from simopt.plugins.python_file import load_simulator
    from simopt.studies.settling import settle_run

    model = load_simulator(simulator, Path()) if simulator else None
    run_and_show(
        lambda execution: settle_run(folder, budget, execution, model, time_limit=time_limit),
        folder,
        jobs,
        scheduler,
        accept_changed_source,
    )
