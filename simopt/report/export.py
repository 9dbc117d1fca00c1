"""A reproduction as Markdown, CSV and SVG files, small enough to keep in a repository."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from simopt.files import atomic_write
from simopt.report.blocks import Section, Table
from simopt.report.page import contents_of
from simopt.report.reproduction_page import RULE, experiment_figures, paper_tables
from simopt.runs.folder import make_folder
from simopt.runs.result import Result
from simopt.studies.reproduction.printed import PAPERS
from simopt.studies.reproduction.running import COMPARISON
from simopt.tables import write_csv

_SUMMARIES = ("means", "ranking")
_MOST_CELLS = 2500
"""Larger tables, unless they are summaries, stay in the run's own folder."""


def export_reproduction(result: Result, folder: Path) -> Path:
    """Write the files into `folder`, and return the path of their index."""
    make_folder(folder)
    with atomic_write(folder / COMPARISON) as stream:
        write_csv(result.tables["comparison"], stream)
    for paper in result.summary["experiments"]:
        _write(folder / f"{paper}.md", _paper(result, paper, folder))
    _write(folder / "README.md", _index(result))
    return folder / "README.md"


def _write(path: Path, paragraphs: Iterable[str]) -> None:
    text = "\n\n".join(paragraphs) + "\n"
    with atomic_write(path) as stream:
        stream.write(text)


def _index(result: Result) -> Iterator[str]:
    yield "# The papers, recomputed"
    yield from [result.summary["headline"], *result.warnings]
    counts = result.tables["verdicts"].drop(columns="table").groupby("paper", sort=False).sum()
    rows = [[f"[{PAPERS[paper]}]({paper}.md)", *map(str, row)] for paper, row in counts.iterrows()]
    yield _grid(["paper", *counts], rows, [False] + [True] * counts.shape[1])
    yield f"{RULE} [{COMPARISON}]({COMPARISON}) has every cell, with the reason for each difference."
    versions = ", ".join(f"{name} {version}" for name, version in result.summary["versions"].items())
    yield f"Written by `simopt reproduce{' --quick' * result.summary['quick']} --export DIR` with {versions}."


def _paper(result: Result, paper: str, folder: Path) -> Iterator[str]:
    yield f"# {PAPERS[paper]}"
    yield from [RULE, *result.warnings]
    for table in paper_tables(result, paper):
        yield from _table(table)
    for own, figures in experiment_figures(result, paper, contents_of):
        yield from _experiment(own, figures, folder)


def _table(table: Table) -> Iterator[str]:
    yield f"## {_literal(table.title)}"
    yield _grid(table.header, [[_literal(cell.text) for cell in row] for row in table.cells], table.numeric)
    yield from map(_literal, table.note.splitlines())


def _experiment(own: Result, figures: Section, folder: Path) -> Iterator[str]:
    name = own.summary["name"]
    make_folder(folder / name)
    yield from [f"## Experiment {name}", _literal(figures.text)]
    small = {key: t for key, t in own.tables.items() if t.size <= _MOST_CELLS or key in _SUMMARIES}
    if small:
        yield "Tables: " + ", ".join(f"[{key}]({name}/{key}.csv)" for key in small) + "."
    for key, table in small.items():
        with atomic_write(folder / name / f"{key}.csv") as stream:
            write_csv(table.map(_shortened), stream)
    for picture in figures.pictures:
        if svg := picture.svg():
            path = f"{name}/{re.sub(r'[^a-z0-9]+', '-', picture.name.lower())}.svg"
            _write(folder / path, [svg.strip()])
            yield f"**{_literal(picture.title)}** {_literal(picture.caption)}"
            yield f"![{_literal(picture.title)}]({path})"


def _shortened(value: object) -> object:
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _grid(header: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> str:
    rule = ["--:" if right else "---" for right in numeric]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


def _literal(text: str) -> str:
    return re.sub(r"([\\|*<$`])", r"\\\1", text)
