"""simopt reproduce"""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from simopt.cli.options import Out, Quick, Scheduler, option

_PAPER = "balaban2018, liu2009, wang2016 or kleijnen2007; by default all four."
_TABLE = 'Only this table of the paper, such as 6.3 or "Figure 8", with ours beside theirs.'
_JOBS = "Worker processes: by default every core, or one for --quick."
_EXPORT = "Also write the tables and figures there, as Markdown, CSV and SVG."


def reproduce(
    paper: Annotated[str | None, typer.Argument(metavar="[PAPER]", help=_PAPER)] = None,
    table: Annotated[str | None, option("--table", "NAME", _TABLE)] = None,
    quick: Quick = False,
    out: Out = None,
    jobs: Annotated[int | None, option("--jobs", "N", _JOBS)] = None,
    scheduler: Scheduler = None,
    export: Annotated[Path | None, option("--export", "DIR", _EXPORT)] = None,
) -> None:
    """Recompute the papers' tables, and set each printed value beside ours."""
    from simopt.report import write_report
    from simopt.report.export import export_reproduction
    from simopt.report.reproduction_text import reproduction_text
    from simopt.runs.keeping.workspace import Execution
    from simopt.studies.reproduction.printed import PAPERS
    from simopt.studies.reproduction.running import COMPARISON, reproduce_papers
    from simopt.studies.reproduction.selection import find_table
    from simopt.studies.running import RUNS

    table = None if table is None else find_table(paper, table)
    # The reduced experiments are over sooner than workers can start.
    n_jobs = jobs if jobs is not None else 1 if quick else -1
    execution = Execution(n_jobs, scheduler, progress=True)
    if quick:
        print("This is the reduced run.", file=sys.stderr)
    # A table has a folder of its own, so that it never replaces the comparison of whole papers.
    name = f"{paper}-{table}".lower().replace(" ", "-") if table else "papers"
    out = out or RUNS / (name + "-quick" * quick)
    result = reproduce_papers(list(PAPERS) if paper is None else [paper], out, quick, execution, table)
    print(reproduction_text(result, shutil.get_terminal_size((120, 24)).columns), end="\n\n")
    print(f"Every cell: {out / COMPARISON}", flush=True)
    print(f"Report: {write_report(result)}")
    if export:
        print(f"Exported: {export_reproduction(result, export)}")
