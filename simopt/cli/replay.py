"""simopt replay"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from simopt.errors import RunError


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    id_: Annotated[
        int | None,
        typer.Argument(
            metavar="[ID]",
            max=2**62,
            min=1,
            help="An id from replications.csv; by default the first failure.",
        ),
    ] = None,
    experiment: Annotated[
        str | None, typer.Option("--experiment", metavar="FILE", help="The experiment file, if it has moved.")
    ] = None,
    debug: Annotated[bool, typer.Option("--debug", help="Open Python's debugger where it raises.")] = False,
) -> None:
    """Run one stored replication again, to debug it."""
    from simopt.engine.replicate import describe_exception
    from simopt.runs.answer import settings_text
    from simopt.studies.replay import prepare_replay

    again = prepare_replay(folder, id_, experiment)
    print(f"Replication {again.replication.id}: {settings_text(again.x)}, seed {again.replication.seed}")
    print(f"Stored: {again.stored.error or again.stored.outputs}", flush=True)
    try:
        outcome = again.replicator.read(again.call())
    except (Exception, SystemExit) as error:
        print(describe_exception(error)[1], end="", file=sys.stderr)
        if debug:
            import pdb

            pdb.post_mortem(error.__traceback__)
        raise RunError("The replication raised the exception above.") from None
    if outcome.error:
        raise RunError(f"The replication failed. {outcome.error}")
    print(f"Now:    {outcome.outputs}")
