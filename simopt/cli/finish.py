"""simopt finish"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from simopt.cli.options import AcceptChangedSource, Jobs, Scheduler
from simopt.cli.run import run_and_show


def finish(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    accept_changed_source: AcceptChangedSource = False,
) -> None:
    """End the search of a running or stopped study, and confirm its answer."""
    from simopt.studies.finishing import prepare_finish
    from simopt.studies.running import run_experiment

    experiment, message = prepare_finish(folder)
    if experiment is None:
        print(message)
    else:
        run_and_show(
            partial(run_experiment, experiment, folder), folder, jobs, scheduler, accept_changed_source
        )
