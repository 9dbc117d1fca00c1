import csv
import re
from pathlib import Path

import pytest

from simopt.studies.experiment import load_experiment
from simopt.studies.reproduction import running
from simopt.studies.reproduction.printed import PAPERS, Printed, printed_values
from simopt.studies.running import run_experiment

COMMITTED = Path(__file__).parents[3] / "results" / "papers"
CELLS = [cell for paper in PAPERS for cell in printed_values(paper)]
EXACT = sorted({cell.experiment for cell in CELLS if cell.kind == "exact"})


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def committed():
    return rows_of(COMMITTED / "comparison.csv")


def test_the_committed_results_cover_the_printed_values_as_they_are_now(committed):
    keys = ("paper", "table", "cell", "kind")
    assert [[row[key] for key in keys] for row in committed] == [
        [getattr(c, key) for key in keys] for c in CELLS
    ]
    assert [row["printed"].lstrip("'") for row in committed] == [cell.printed for cell in CELLS]
    assert "not run" not in {row["verdict"] for row in committed}


def test_every_committed_difference_has_its_reason(committed):
    differing = [
        (cell, row) for cell, row in zip(CELLS, committed, strict=True) if row["verdict"] == "differs"
    ]
    assert differing
    assert [cell for cell, row in differing if not cell.reason or row["reason"] != cell.reason] == []


@pytest.mark.parametrize("experiment", EXACT)
def test_no_deterministic_cell_drifts(experiment, committed):
    # An experiment with random cells too is long, and its deterministic ones need no macro-replications.
    quick = any(cell.kind == "run" for cell in CELLS if cell.experiment == experiment)
    results = {experiment: run_experiment(load_experiment(experiment, quick), None)}
    pairs = [
        (c, row)
        for c, row in zip(CELLS, committed, strict=True)
        if (c.kind, c.experiment) == ("exact", experiment)
    ]
    for cell, before in pairs:
        now = running.comparison_row(cell, results, quick=False)
        assert now["verdict"] == before["verdict"], cell
        if cell.number and isinstance(now["computed"], float):
            allowed = {"rel": 1e-5, "abs": cell.number.rounding / 10}
            assert now["computed"] == pytest.approx(float(before["computed"]), **allowed), cell


def test_every_link_of_the_committed_pages_leads_somewhere():
    links = [
        link
        for page in COMMITTED.glob("*.md")
        for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))
    ]
    assert len(links) > len(PAPERS)
    assert [link for link in links if not (COMMITTED / link).is_file()] == []


def test_the_command_sets_printed_values_beside_ours(cli, tmp_path, monkeypatch):
    lok = ("routing-lok-published", "metamodels", "model=ok", "x.p1")
    cells = [
        Printed("balaban2018", "Table 9", "right", "49", "exact", *lok, "unused"),
        Printed("balaban2018", "Table 9", "=wrong|", "50", "exact", *lok, "A misprint."),
        Printed("balaban2018", "Figure 1", "lost", "", "missing", "", "", "", "", "No data."),
    ]
    monkeypatch.setattr(running, "printed_values", lambda paper: cells)
    monkeypatch.setattr(running, "experiments_of", lambda paper: [lok[0]])
    outcome = cli("reproduce", "balaban2018", "--quick", "--jobs", 1, "--out", "out", "--export", "kept")
    assert "1 agree with ours and 1 differ" in outcome.stdout
    assert "This is the reduced run" in outcome.stdout
    rows = rows_of(tmp_path / "out" / "comparison.csv")
    assert list(rows[0])[:9] == [
        "paper",
        "table",
        "cell",
        "printed",
        "computed",
        "low",
        "high",
        "verdict",
        "reason",
    ]
    assert [(row["computed"], row["verdict"], row["reason"]) for row in rows] == [
        ("49.0", "matches", ""),
        ("49.0", "differs", "A misprint."),
        ("", "not recomputed", "No data."),
    ]
    assert "Variogram" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert r"| =wrong\| | 50 | 49 |  | differs [1] |" in (tmp_path / "kept" / "balaban2018.md").read_text(
        "utf-8"
    )
    assert (tmp_path / "kept" / lok[0] / "variogram.svg").is_file()


def test_an_unknown_paper_gets_the_nearest(cli):
    outcome = cli("reproduce", "liu")
    assert (outcome.exit_code, "liu2009" in outcome.stderr) == (2, True)
