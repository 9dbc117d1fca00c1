"""Runs the experiments behind the papers, and judges every printed value against them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from simopt.runs.keeping.folder import write_result
from simopt.runs.keeping.workspace import Execution
from simopt.runs.result import Result
from simopt.studies.experiment import load_experiment, packaged_experiments
from simopt.studies.reproduction.notes import paper_notes
from simopt.studies.reproduction.printed import Printed, printed_values
from simopt.studies.reproduction.selection import narrowed
from simopt.studies.reproduction.summary import Paper, summarize
from simopt.studies.running import run_experiment
from simopt.tables import write_csv

COMPARISON, EXPERIMENTS = "comparison.csv", "experiments"
REDUCED = (
    "This is the reduced run. Its few macro-replications and smaller experiments leave the verdicts on "
    "random cells unreliable; the full run, without --quick, is the one to cite."
)


def reproduce_papers(
    names: Sequence[str], out: Path, quick: bool, execution: Execution, table: str | None = None
) -> Result:
    """Run or resume the experiments of the papers, and write the comparison to `out`.

    `table`, a name from `find_table`, limits the work to what that table needs.
    """
    papers = [_paper(name, table) for name in names]
    needs = {paper.name: _cells_by_experiment(paper, is_whole=table is None) for paper in papers}
    # Load by path, since a file of the user's may have the same name. Load all before running any, so that
    # a mistake in the last is found at once.
    paths, experiments = packaged_experiments(), []
    for name, cells in (need for own in needs.values() for need in own.items()):
        experiment = load_experiment(paths.get(name, name), quick)
        experiments.append(experiment if table is None else narrowed(experiment, cells))
    results = {
        each.name: run_experiment(each, out / EXPERIMENTS / each.name, execution) for each in experiments
    }
    result = summarize(papers, results, quick, is_whole=table is None)
    result.summary |= {
        "replications_used": sum(each.replications_used for each in results.values()),
        "stop_reason": "finished",
        "experiments": {paper: list(own) for paper, own in needs.items()},
        "table": table,
        "warnings": [REDUCED] * quick,
    }
    title = "The papers" if len(names) > 1 else ", ".join(filter(None, [names[0], table]))
    result = write_result(out, {"study": "reproduce", "name": title, "quick": quick}, result)
    write_csv(result.tables["comparison"], out / COMPARISON)
    return result


def _paper(name: str, table: str | None) -> Paper:
    cells = [cell for cell in printed_values(name) if table in (None, cell.table)]
    return Paper(name, cells, paper_notes(name))


def _cells_by_experiment(paper: Paper, is_whole: bool) -> Mapping[str, list[Printed]]:
    """The experiments that its cells and readings name, and for a whole paper any others under its name."""
    reread = [after for reading in paper.notes.readings for _, after in reading.applied(paper.cells)]
    cells: dict[str, list[Printed]] = {}
    for cell in [*paper.cells, *reread]:
        if cell.experiment:
            cells.setdefault(cell.experiment, []).append(cell)
    others = [name for name in packaged_experiments() if is_whole and name.startswith(paper.name)]
    return cells | {name: [] for name in others if name not in cells}
