"""An id means the same settings in every process, whatever the method would ask for by then."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

import simopt

SPACE = {"a": (0.0, 100.0)}


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def counting(shift=0.0, after=0, method_name="counting", stop_at=100):
    """A method that asks for three points at a time: 0, 1, 2 and so on, shifted once it is past `after`."""

    class Counting(simopt.Method):
        name = method_name

        def run(self, problem, history, rng):
            while history.remaining and (done := len(history.samples)) < stop_at:
                moved = shift if done >= after else 0.0
                yield [simopt.Request((done + i + moved,)) for i in range(3)]
            return simopt.Answer(history.best().point, "budget")

    return Counting


def opened(folder, method, budget=12, **arguments):
    return simopt.Optimizer(SPACE, method=method, budget=budget, out=folder, **arguments)


def hand_out(folder, method, told):
    """Tells the first `told` trials their own setting, and returns those that are then waiting."""
    with opened(folder, method) as optimizer:
        for _ in range(told):
            trial = optimizer.ask()[0]
            optimizer.tell(trial, trial.x["a"])
        return optimizer.ask()


def finish(optimizer):
    while trials := optimizer.ask():
        for trial in trials:
            optimizer.tell(trial, trial.x["a"])
    result = optimizer.result()
    assert result.history.a.tolist() == result.history[result.summary["output"]].tolist()
    return result


def forget_what_was_handed_out(folder):
    """Leaves the store as release 0.1.0 would have."""
    with closing(sqlite3.connect(folder / "run.sqlite")) as store, store:
        assert store.execute("DELETE FROM meta WHERE key = 'handed_out'").rowcount == 1


@pytest.mark.parametrize("told", [0, 3, 4])
@pytest.mark.parametrize(
    ("later", "budget"), [(counting(0.5), 12), (counting(0.5, after=3), 12), (counting(0.5), 15)]
)
def test_what_was_handed_out_is_honoured_after_the_method_or_budget_changed(tmp_path, told, later, budget):
    trials = hand_out(tmp_path, counting(), told)
    for waiting in range(len(trials), 0, -1):
        with opened(tmp_path, later, budget) as optimizer:
            optimizer.tell(trials[waiting - 1].id, trials[waiting - 1].x["a"])
            assert waiting == 1 or optimizer.ask() == trials[: waiting - 1]
    with opened(tmp_path, later, budget) as optimizer:
        assert finish(optimizer).history.id.tolist() == list(range(1, budget + 1))


def test_a_smaller_budget_is_not_overrun_by_what_was_handed_out(tmp_path):
    hand_out(tmp_path, counting(), 3)
    with opened(tmp_path, counting(), budget=4) as optimizer:
        assert finish(optimizer).replications_used == 4


def test_while_trials_are_out_only_the_name_of_the_output_may_change(tmp_path):
    trials = hand_out(tmp_path, counting(), 0)
    with pytest.raises(simopt.InputError, match="Changed: seed"):
        opened(tmp_path, counting(), seed=1)
    with opened(tmp_path, counting(), output="cost") as optimizer:
        assert optimizer.ask() == trials


def test_a_trial_is_known_by_its_point_even_if_its_settings_were_edited():
    optimizer, other = opened(None, counting()), opened(None, counting(0.5))
    trial = optimizer.ask()[0]
    with pytest.raises(simopt.InputError, match="another run"):
        other.tell(trial, 1.0)
    optimizer.tell(replace(trial, x={"a": "0 metres"}), 1.0)
    assert len(optimizer.ask()) == 2


@pytest.mark.parametrize(("name", "told"), [("counting", 3), ("counting", 4), ("auto", 0), ("auto", 2)])
def test_ids_of_the_release_are_taken_where_the_replay_agrees(tmp_path, name, told):
    method = counting(method_name=name)
    trials = hand_out(tmp_path, method, told)
    forget_what_was_handed_out(tmp_path)
    with opened(tmp_path, method) as optimizer:
        for trial in trials:
            optimizer.tell(trial.id, trial.x["a"])
    with opened(tmp_path, method) as optimizer:
        assert finish(optimizer).history.a.tolist() == list(range(12))


@pytest.mark.parametrize(("after", "told", "budget"), [(0, 4, 12), (3, 3, 12), (100, 4, 15)])
def test_ids_of_the_release_are_refused_and_not_reused_where_it_may_not(tmp_path, after, told, budget):
    trials = hand_out(tmp_path, counting(method_name="auto"), told)
    forget_what_was_handed_out(tmp_path)
    for _ in range(2):
        with opened(tmp_path, counting(0.5, after, "auto"), budget) as optimizer:
            with pytest.raises(simopt.InputError, match=r"simopt 0\.1\.0"):
                optimizer.tell(trials[0].id, trials[0].x["a"])
            assert min(trial.id for trial in optimizer.ask()) > 12
    with opened(tmp_path, counting(0.5, after, "auto"), budget) as optimizer:
        assert finish(optimizer).replications_used == budget


def as_of_another_version(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"versions": {"simopt": "0.1.0"}}))


def test_a_run_that_another_version_stopped_early_asks_for_nothing_more(tmp_path):
    with opened(tmp_path, counting(stop_at=6)) as optimizer:
        first = finish(optimizer)
    as_of_another_version(tmp_path)
    with opened(tmp_path, counting()) as optimizer:
        assert optimizer.ask() == []
        assert optimizer.result().summary["best"] == first.summary["best"]


def test_the_summary_of_a_deleted_store_is_not_taken_for_the_answer(tmp_path):
    with opened(tmp_path, counting()) as optimizer:
        finish(optimizer)
    as_of_another_version(tmp_path)
    (tmp_path / "run.sqlite").unlink()
    hand_out(tmp_path, counting(0.5), 12)
    with opened(tmp_path, counting(0.5)) as optimizer:
        assert optimizer.result().x == {"a": 0.5}
