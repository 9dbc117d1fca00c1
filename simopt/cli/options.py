"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ExperimentArgument = Annotated[
    str, typer.Argument(metavar="FILE_OR_NAME", help="An experiment file, or the name of a packaged one.")
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The folder to write to; by default under results/runs."),
]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="Worker processes; -1 for every core.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
Quick = Annotated[bool, typer.Option("--quick", help="The reduced run.")]
