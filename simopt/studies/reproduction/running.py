"""Runs the experiments behind the papers, and judges every printed value against them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simopt.errors import located
from simopt.files import atomic_write
from simopt.runs.folder import write_result
from simopt.runs.result import Result
from simopt.runs.workspace import Execution
from simopt.studies.experiment import load_experiment, packaged_experiments
from simopt.studies.reproduction.agreement import AGREEING, VERDICTS, compare_printed
from simopt.studies.reproduction.printed import Printed, printed_values
from simopt.studies.running import run_experiment

if TYPE_CHECKING:
    import pandas as pd

COMPARISON, EXPERIMENTS = "comparison.csv", "experiments"
UNEXPLAINED = "None is on file: the cell does not differ in the committed full run, so this may be chance."
REDUCED = (
    "This is the reduced run. Its few macro-replications and smaller experiments leave the verdicts on "
    "random cells unreliable; the full run, without --quick, is the one to cite."
)


def experiments_of(paper: str) -> list[str]:
    """Those that its printed values name, and any other that is packaged under its name."""
    named = [cell.experiment for cell in printed_values(paper) if cell.experiment]
    return list(dict.fromkeys([*named, *(name for name in packaged_experiments() if name.startswith(paper))]))


def reproduce_papers(papers: Sequence[str], out: Path, quick: bool, execution: Execution) -> Result:
    """Run or resume the experiments of `papers` under `out`, and write the comparison there."""
    import pandas as pd

    from simopt.tables import write_csv

    names = {paper: experiments_of(paper) for paper in papers}
    # By path, since a file of the user's may bear the same name; and all first, so that none fails late.
    paths = packaged_experiments()
    experiments = [load_experiment(paths.get(name, name), quick) for own in names.values() for name in own]
    results = {
        each.name: run_experiment(each, out / EXPERIMENTS / each.name, execution) for each in experiments
    }
    cells = [cell for paper in papers for cell in printed_values(paper)]
    comparison = pd.DataFrame([comparison_row(cell, results, quick) for cell in cells])
    summary = {
        "headline": _headline(comparison),
        "replications_used": sum(result.replications_used for result in results.values()),
        "stop_reason": "finished",
        "experiments": names,
        "warnings": [REDUCED] * quick,
    }
    tables = {"verdicts": _tally(comparison), "comparison": comparison}
    about = {"study": "reproduce", "name": papers[0] if len(papers) == 1 else "The papers", "quick": quick}
    result = write_result(out, about, Result(summary, tables))
    with atomic_write(out / COMPARISON) as stream:
        write_csv(comparison, stream)
    return result


def comparison_row(cell: Printed, results: Mapping[str, Result], quick: bool) -> dict[str, object]:
    """A row of comparison.csv."""
    with located(f"{cell.paper}, {cell.table}, {cell.cell}"):
        found = compare_printed(cell, results[cell.experiment].tables if cell.experiment else {}, quick)
    values = {"computed": found.computed, "low": found.low, "high": found.high}
    return {
        **{key: getattr(cell, key) for key in ("paper", "table", "cell", "printed")},
        **{
            key: float(f"{value:.8g}") if isinstance(value, float) else value for key, value in values.items()
        },
        "verdict": found.verdict,
        "reason": _reason(cell, found.verdict),
        "kind": cell.kind,
    }


def _reason(cell: Printed, verdict: str) -> str:
    if verdict in (*AGREEING, "not run"):
        return ""
    return cell.reason or ("The runs are too few to tell." if verdict == "inconclusive" else UNEXPLAINED)


def _tally(comparison: pd.DataFrame) -> pd.DataFrame:
    counts = (
        comparison.groupby(["paper", "table"], sort=False)["verdict"].value_counts().unstack(fill_value=0)
    )
    order = comparison.set_index(["paper", "table"]).index.unique()
    return (
        counts.loc[order, [verdict for verdict in VERDICTS if verdict in counts]]
        .rename_axis(columns=None)
        .reset_index()
    )


def _headline(comparison: pd.DataFrame) -> str:
    counts = comparison["verdict"].value_counts()
    agree, differ, unclear = (
        counts.reindex(AGREEING).sum(),
        counts.get("differs", 0),
        counts.get("inconclusive", 0),
    )
    recomputed = int(agree + differ + unclear)
    outcome = f"{int(agree):,} agree with ours and {differ:,} differ" + (
        f", with {unclear} inconclusive" if unclear else ""
    )
    rest = len(comparison) - recomputed
    others = f" Another {rest:,} are listed but not recomputed." if rest else ""
    return f"Of {recomputed:,} printed values and claims, {outcome}.{others}"
