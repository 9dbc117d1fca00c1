"""What each release stored opens, resumes and extends, whether or not the method still decides as it did."""

import json
import runpy
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.engine.streams import Streams

HERE = Path(__file__).parent
FILES = HERE / "release-0.1.0"
EXPECTED = json.loads((FILES / "expected.json").read_text())
studies = SimpleNamespace(**runpy.run_path(str(HERE / "studies.py")))

RELEASES = [folder.name.removeprefix("release-") for folder in sorted(HERE.glob("release-*"))]
EVERY_RUN = [(release, name) for release in RELEASES for name in studies.runs_of(release)]
MANY_RUNS = [(release, name) for release in RELEASES for name in ("comparison", "models")]

pytestmark = pytest.mark.filterwarnings("ignore:.* of the replications failed")


@pytest.fixture(autouse=True)
def no_pages(request, monkeypatch):
    """Drawing the page takes longer than all the rest, so one test does it for all."""
    if "cli" not in request.fixturenames:
        monkeypatch.setattr("simopt.report.write_report", lambda result: None)


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """Counts simulator calls. Those in inputs/ log their own, and the built-in ones run in this process."""
    from simopt.engine.replicate import Replicator

    log, call = tmp_path / "calls", Replicator.__call__
    log.touch()
    monkeypatch.setenv("CALL_LOG", str(log))

    def logged(self, job):
        if self.simulator.name in EXPECTED["fingerprints"]:
            log.write_text(log.read_text() + "call\n" * len(job[1]))
        return call(self, job)

    monkeypatch.setattr(Replicator, "__call__", logged)
    return lambda: len(log.read_text().split())


@pytest.fixture
def copy(tmp_path):
    return lambda name, release="0.1.0": Path(
        shutil.copytree(HERE / f"release-{release}" / name, tmp_path / name)
    )


@pytest.fixture
def other_choices(monkeypatch):
    """Makes every method choose other points than the stored ones."""
    monkeypatch.setattr(Streams, "for_method", lambda self: np.random.default_rng(99))


@pytest.fixture(params=["as it is", "changed"])
def any_method(request):
    if request.param == "changed":
        request.getfixturevalue("other_choices")


def rows(folder, table="replications"):
    with closing(sqlite3.connect(folder / "run.sqlite")) as store:
        return store.execute(f"SELECT * FROM {table}").fetchall()


def assert_only_added_to(folder, simulated, release="0.1.0"):
    before, after = rows(HERE / f"release-{release}" / folder.name), rows(folder)
    assert set(before) <= set(after)
    assert len(after) == len(before) + simulated
    addresses = [(purpose, stream, point) for _, _, purpose, stream, point, *_ in after if purpose != "check"]
    assert len(set(addresses)) == len(addresses)


@pytest.mark.parametrize(("release", "name"), EVERY_RUN + MANY_RUNS)
def test_a_finished_study_opens_whole(copy, release, name):
    folder = copy(name, release)
    result, summary = simopt.load(folder), json.loads((folder / "summary.json").read_text())
    assert summary.items() <= result.summary.items()
    assert {key: len(table) for key, table in result.tables.items()} == {
        path.stem: len(pd.read_csv(path)) for path in folder.glob("tables/*.csv")
    }
    if (release, name) in EVERY_RUN:
        written = pd.read_csv(folder / "replications.csv").drop(columns="error")
        pd.testing.assert_frame_equal(result.history[list(written)], written, check_dtype=False)
        assert name == "tradeoff" or np.isfinite(result.model.predict(written)).all()


@pytest.mark.parametrize(
    ("release", "name"),
    [
        ("0.1.0", "mixed"),
        ("0.1.0", "ask-tell"),
        ("0.1.0", "comparison"),
        ("0.2.0", "tradeoff"),
        ("0.3.0", "with-baseline"),
    ],
)
def test_a_report_is_drawn(copy, cli, release, name):
    folder = copy(name, release)
    assert cli("report", folder).exit_code == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert simopt.load(folder).findings[0].text[:30] in page
    assert "data:image/svg+xml" in page


@pytest.mark.parametrize("name", ["exact", "lognormal", "gradients", "variogram", "metamodel"])
@pytest.mark.parametrize("release", RELEASES)
def test_a_saved_model_predicts_as_it_did_and_can_be_saved_again(release, name, tmp_path):
    kind, stored = simopt.Metamodel if name == "metamodel" else simopt.Kriging, HERE / f"release-{release}"
    expected = json.loads((stored / "expected.json").read_text())[name]
    kind.load(stored / f"{name}.json").save(tmp_path / "again.json")
    for path in (stored / f"{name}.json", tmp_path / "again.json"):
        assert studies.predictions(kind.load(path)) == pytest.approx(np.array(expected), rel=1e-4)


@pytest.mark.parametrize("release", RELEASES)
def test_no_built_in_simulator_looks_edited(release):
    expected = json.loads((HERE / f"release-{release}/expected.json").read_text())
    assert expected["fingerprints"].items() <= studies.fingerprints().items()


@pytest.mark.parametrize(("release", "name"), EVERY_RUN)
def test_a_finished_run_gives_its_answer_again_and_simulates_nothing(copy, calls, any_method, release, name):
    folder = copy(name, release)
    stored = simopt.load(folder)
    for again in (studies.runs_of(release)[name](folder), simopt.load(folder)):
        assert (again.x, again.mean, again.interval) == (stored.x, stored.mean, stored.interval)
        assert (again.stop_reason, len(again.history)) == (stored.stop_reason, len(stored.history))
        assert again.tables.keys() >= stored.tables.keys()
        assert (again.model is None) == (stored.model is None)
    assert calls() == 0
    assert_only_added_to(folder, 0, release)


def test_a_run_finished_before_auto_had_a_local_search_is_kept_whole(copy, other_choices):
    summary = copy("mixed") / "summary.json"
    summary.write_text(stored := summary.read_text().replace('"simopt": "0.1.0"', '"simopt": "0.2.0"'))
    again = studies.mixed(summary.parent)
    assert again.summary["versions"]["simopt"] == "0.2.0"
    assert summary.read_text() == stored


def test_an_answer_that_the_method_would_not_give_again_is_kept_whole(copy, other_choices):
    folder = copy("mixed")
    again = studies.mixed(folder)
    assert studies.predictions(again.model) == pytest.approx(np.array(EXPECTED["metamodel"]), rel=1e-4)
    for file in ("summary.json", "model.json", "tables/finalists.csv", "tables/progress.csv"):
        assert (folder / file).read_bytes() == (FILES / "mixed" / file).read_bytes()


@pytest.mark.parametrize(("release", "name"), EVERY_RUN)
def test_a_larger_budget_simulates_only_what_it_adds(copy, calls, release, name):
    folder = copy(name, release)
    used = simopt.load(folder).replications_used
    result = studies.runs_of(release)[name](folder, budget=used + 20)
    assert result.replications_used - used == calls() <= 20
    assert calls() or result.verdict == "met"
    assert_only_added_to(folder, calls(), release)


@pytest.mark.parametrize("release", RELEASES)
def test_a_killed_run_goes_on_from_all_that_it_stored(copy, calls, any_method, release):
    folder = copy("mixed", release)
    (folder / "summary.json").unlink()
    with closing(sqlite3.connect(folder / "run.sqlite")) as store, store:
        store.execute("DELETE FROM replications WHERE id > 40")
    kept, result = rows(folder), studies.mixed(folder)
    assert (result.replications_used, calls(), rows(folder)[:40]) == (70, 30, kept)
    assert not result.history.duplicated(["purpose", "replication", *studies.SPACE]).any()
    assert result.interval[0] < result.mean < result.interval[1]


def finish(optimizer):
    while trials := optimizer.ask():
        for trial in trials:
            optimizer.tell(trial, studies.clinic(trial.x, trial.rng))
    return optimizer.result()


@pytest.mark.parametrize(("release", "budget"), [("0.1.0", 75), *((each, 60) for each in RELEASES)])
def test_an_unfinished_ask_and_tell_run_goes_on(copy, calls, any_method, release, budget):
    folder = copy("ask-tell", release)
    stored, told = simopt.load(folder), len(rows(folder))
    assert (stored.stop_reason, stored.replications_used) == ("unfinished", told)
    with studies.optimizer(folder, budget) as optimizer:
        result = finish(optimizer)
    assert (result.replications_used, calls()) == (budget, budget - told)
    assert result.interval[0] < result.mean < result.interval[1]
    assert_only_added_to(folder, budget - told, release)


@pytest.mark.parametrize("asks_first", [False, True])
def test_an_id_that_the_release_gave_is_never_taken_for_another_point(copy, any_method, asks_first):
    with studies.optimizer(copy("ask-tell")) as optimizer:
        if asks_first:
            optimizer.ask()
        accepted = []
        for trial in EXPECTED["waiting"]:
            try:
                optimizer.tell(trial["id"], trial["result"])
                accepted.append(trial)
            except simopt.InputError:
                pass
        result = optimizer.result()
    assert result.replications_used == 40 + len(accepted)
    for trial in accepted:
        row = result.history.set_index("id").loc[trial["id"]]
        assert (dict(row[list(trial["x"])]), row.seed) == (trial["x"], trial["seed"])


def test_a_refused_id_names_the_remedy_and_leaves_the_run_for_the_release_to_take(copy, other_choices):
    folder = copy("ask-tell")
    with studies.optimizer(folder) as optimizer, pytest.raises(simopt.InputError, match="with that version"):
        optimizer.tell(44, 1.0)
    assert (rows(folder), rows(folder, "legs")) == (rows(FILES / "ask-tell"), [(1, 60)])


def test_the_first_trials_of_auto_are_those_of_the_release():
    """`tell` relies on this when it takes the ids of a first step that the release handed out."""
    with studies.optimizer(None) as optimizer:
        asked = [(trial.id, list(trial.x.values())) for trial in optimizer.ask()]
    stored = [
        (id_, json.loads(point)) for id_, step, _, _, point, *_ in rows(FILES / "ask-tell") if step == 1
    ]
    assert asked == [(id_, pytest.approx(point)) for id_, point in stored]


@pytest.mark.parametrize(("name", "table"), [("comparison", "runs"), ("models", "errors")])
def test_a_study_of_many_runs_computes_only_what_is_added(copy, calls, tmp_path, name, table):
    folder = copy(name)
    stored, again = simopt.load(folder), studies.from_file(folder)
    assert (calls(), rows(folder, "cells")) == (0, rows(FILES / name, "cells"))
    assert again.summary["headline"] == stored.summary["headline"]
    assert any("by simopt 0.1.0" in text for text in again.warnings)

    macros = stored.tables[table].macro.nunique()
    more = studies.from_file(folder, macro_replications=macros + 1).tables[table]
    assert more.macro.nunique() == macros + 1
    assert set(rows(FILES / name, "cells")) < set(rows(folder, "cells"))
    if name == "models":
        assert calls() == 12 * 2
    else:
        # Two new runs of 30, and five replications to score each of their ten checkpoints and their answers.
        assert 2 * 30 < calls() <= 2 * (30 + 11 * 5)


def test_a_store_changes_its_format_only_when_it_gains_replications(copy):
    def format_of(folder):
        with closing(sqlite3.connect(folder / "run.sqlite")) as store:
            return store.execute("PRAGMA user_version").fetchone()[0]

    folder = copy("built-in")
    budget = studies.RUNS["built-in"](folder).summary["budget"]
    assert format_of(folder) == 1
    studies.RUNS["built-in"](folder, budget + 10)
    assert format_of(folder) == 3
