"""Runs the experiments behind the papers, and judges every printed value against them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from simopt.errors import located
from simopt.files import atomic_write
from simopt.runs.folder import write_result
from simopt.runs.result import Result
from simopt.runs.workspace import Execution
from simopt.studies.experiment import load_experiment, packaged_experiments
from simopt.studies.reproduction.agreement import AGREEING, VERDICTS, compare_printed
from simopt.studies.reproduction.printed import Printed, printed_values
from simopt.studies.running import run_experiment
from simopt.tables import write_csv

COMPARISON, EXPERIMENTS = "comparison.csv", "experiments"
UNEXPLAINED = "None is on file: the cell does not differ in the committed full run, so this may be chance."
REDUCED = (
    "This is the reduced run. Its few macro-replications and smaller experiments leave the verdicts on "
    "random cells unreliable; the full run, without --quick, is the one to cite."
)


def experiments_of(paper: str) -> list[str]:
    """The experiments that its printed values name, and any others packaged under its name."""
    named = [cell.experiment for cell in printed_values(paper) if cell.experiment]
    return list(dict.fromkeys([*named, *(name for name in packaged_experiments() if name.startswith(paper))]))


def reproduce_papers(papers: Sequence[str], out: Path, quick: bool, execution: Execution) -> Result:
    """Run or resume the experiments of `papers` under `out`, and write the comparison there."""
    names = {paper: experiments_of(paper) for paper in papers}
    # Load by path, since a file of the user's may have the same name. Load all before running any, so that
    # a mistake in the last is found at once.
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
    row = {key: getattr(cell, key) for key in ("paper", "table", "cell", "printed")}
    for key, value in (("computed", found.computed), ("low", found.low), ("high", found.high)):
        row[key] = float(f"{value:.8g}") if isinstance(value, float) else value
    return row | {"verdict": found.verdict, "reason": _reason(cell, found.verdict), "kind": cell.kind}


def _reason(cell: Printed, verdict: str) -> str:
    if verdict in (*AGREEING, "not run"):
        return ""
    return cell.reason or ("The runs are too few to tell." if verdict == "inconclusive" else UNEXPLAINED)


def _tally(comparison: pd.DataFrame) -> pd.DataFrame:
    """How often each verdict occurs in each table of each paper."""
    occurs = {each: comparison["verdict"] == each for each in VERDICTS if each in set(comparison["verdict"])}
    rows = comparison[["paper", "table"]].assign(**occurs)
    return rows.groupby(["paper", "table"], sort=False, as_index=False).sum()


def _headline(comparison: pd.DataFrame) -> str:
    counts = Counter(comparison["verdict"])
    agree, differ, unclear = sum(counts[each] for each in AGREEING), counts["differs"], counts["inconclusive"]
    recomputed = agree + differ + unclear
    outcome = f"{agree:,} agree with ours and {differ:,} differ"
    outcome += f", with {unclear} inconclusive" if unclear else ""
    rest = len(comparison) - recomputed
    others = f" Another {rest:,} are listed but not recomputed." if rest else ""
    return f"Of {recomputed:,} printed values and claims, {outcome}.{others}"
