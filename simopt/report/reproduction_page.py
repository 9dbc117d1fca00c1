"""The page of a reproduction: each printed value beside ours, and the figures of the experiments."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from simopt.report.blocks import Contents, Section, Table, text
from simopt.runs.folder import load
from simopt.runs.result import Result
from simopt.studies.reproduction.agreement import FEWEST_RUNS, VERDICTS
from simopt.studies.reproduction.printed import PAPERS
from simopt.studies.reproduction.running import EXPERIMENTS

RULE = (
    "A deterministic value matches if it equals ours to its printed digits. A random one is consistent if "
    "it lies in the range that holds 95% of such values, judged from our macro-replications; with fewer than "
    f"{FEWEST_RUNS} of those, a value outside is inconclusive. A claim holds, or differs, if the whole 95% "
    "interval of our mean lies on one side of it."
)


def reproduction_contents(result: Result, contents_of: Callable[[Result], Contents]) -> Contents:
    counts = result.tables["comparison"]["verdict"].value_counts()
    sections = []
    for paper in result.summary["experiments"]:
        sections.append(Section(PAPERS[paper], RULE, tables=list(paper_tables(result, paper))))
        sections += [figures for _, figures in experiment_figures(result, paper, contents_of)]
    facts = [(verdict, f"{counts[verdict]:,}") for verdict in VERDICTS if verdict in counts]
    return Contents(facts, sections, list(result.tables))


def experiment_figures(
    result: Result, paper: str, contents_of: Callable[[Result], Contents]
) -> Iterator[tuple[Result, Section]]:
    """Each experiment's result, with all the figures of its own page."""
    assert result.folder
    for name in result.summary["experiments"][paper]:
        own = load(result.folder / EXPERIMENTS / name)
        by_problem = own.summary["study"] in ("compare", "models")
        pictures = [
            replace(picture, title=f"{section.title}: {picture.title}") if by_problem else picture
            for section in contents_of(own).sections
            for picture in section.pictures
        ]
        about = f"{own.summary['description']}. Seed {own.summary['seed']}."
        yield own, Section(f"Figures of {name}", about, pictures)


def paper_tables(result: Result, paper: str) -> Iterator[Table]:
    """One for each of the paper's tables and figures, titled with the count of its verdicts."""
    comparison = result.tables["comparison"]
    for name, rows in comparison[comparison["paper"] == paper].groupby("table", sort=False):
        counts = rows["verdict"].value_counts()
        tally = ", ".join(f"{verdict} {counts[verdict]}" for verdict in VERDICTS if verdict in counts)
        yield _cells(f"{name} ({tally})", rows)


def _cells(title: str, rows: pd.DataFrame) -> Table:
    """Many cells share a reason, so each is given once, under a number."""
    reasons = list(dict.fromkeys(filter(None, map(text, rows["reason"]))))
    body = [
        (
            text(row.cell),
            text(row.printed),
            _computed(row.computed),
            f"{text(row.low, 4)} to {text(row.high, 4)}" if text(row.low) != text(row.high) else "",
            row.verdict + (f" [{reasons.index(row.reason) + 1}]" if text(row.reason) else ""),
        )
        for row in rows.itertuples()
    ]
    note = "\n".join(f"[{number}] {reason}" for number, reason in enumerate(reasons, 1))
    header = ["cell", "printed", "computed", "95% range", "verdict"]
    return Table(title, header, body, [False, True, True, True, False], note, folded=True)


def _computed(value: Any) -> str:
    """The column also holds names, so a CSV file gives its numbers back as text."""
    try:
        return text(float(value), 6)
    except (TypeError, ValueError):
        return text(value)
