"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(flag: str, metavar: str | None, text: str) -> Any:
    """`text` names the default, where that is worth saying."""
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


ExperimentArgument = Annotated[
    str, typer.Argument(metavar="FILE_OR_NAME", help="An experiment file, or the name of a packaged one.")
]
Out = Annotated[Path | None, option("--out", "DIR", "The folder to write to; by default under results/runs.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Use the workers of this Dask scheduler.")]
Quick = Annotated[bool, option("--quick", None, "The reduced run.")]
Jobs = Annotated[
    int, option("--jobs", "N", "Worker processes: 1 by default, -1 for every core, -2 for all but one.")
]
AcceptChangedSource = Annotated[
    bool,
    option("--accept-changed-source", None, "Resume after an edit of the simulator that alters no result."),
]
