"""Ending the search early, from a callback or with `simopt finish`."""

import signal
import sqlite3
from contextlib import closing, suppress

import pytest

import simopt
from simopt.runs.timing.finishing import ask_to_finish

pytestmark = pytest.mark.usefixtures("no_pages")

SPACE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
SCENARIOS = [{"a": a / 5, "b": 0.3} for a in range(6)]


def bowl(x, rng):
    return {
        "y": (x["a"] - 0.8) ** 2 + (x["b"] - 0.3) ** 2 + rng.normal(0, 0.05),
        "w": rng.normal(x["a"], 0.1),
    }


def after(calls):
    return lambda progress: progress.replications_used >= calls


def optimize(**keys):
    return simopt.optimize(bowl, SPACE, output="y", **keys)


def counts(result):
    return result.history["purpose"].value_counts().to_dict()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"baseline": {"a": 0.5, "b": 0.5}, "output_constraints": ["w <= 0.9"]},
        {"method": "pso"},
        {"method": "select", "scenarios": SCENARIOS, "output_constraints": ["w <= 0.6"]},
    ],
)
def test_a_callback_ends_the_search_and_the_answer_is_confirmed(keys):
    result = optimize(budget=1000, callback=after(70), **keys)
    found = counts(result)
    assert result.stop_reason == "asked to finish"
    assert 66 <= found["search"] <= 70
    # A limit that is plainly met needs no more than the first look.
    assert (10 if "output_constraints" in keys else 14) <= found["confirm"] <= 30
    assert found.get("baseline", 0) <= found["confirm"]
    assert ("baseline" in found) == ("baseline" in keys)
    assert result.mean == pytest.approx(result.history.query("purpose == 'confirm'")["y"].mean())
    assert not any("ended early" in warning for warning in result.warnings)


def test_a_trade_off_and_an_emulation_end_too():
    front = simopt.pareto(bowl, SPACE, minimize=["y", "w"], budget=400, callback=after(60))
    assert counts(front)["search"] <= 60
    assert min(plan["confirmations"] for plan in front.summary["front"]) >= 4
    model = simopt.emulate(bowl, SPACE, output="y", budget=400, callback=after(60))
    assert (model.stop_reason, model.replications_used) == ("asked to finish", 60)
    assert model.model.predict([{"a": 0.4, "b": 0.6}])[0] == pytest.approx(0.25, abs=0.1)


@pytest.mark.parametrize("calls", [1, 3, 9, 28, 30])
def test_finishing_at_any_moment_keeps_to_the_budget(calls):
    result = optimize(budget=30, callback=after(calls))
    assert result.replications_used == len(result.history) <= 30
    assert result.interval


def test_a_finished_run_stays_so_until_its_budget_changes(tmp_path):
    first = optimize(budget=200, method="random", callback=after(40), out=tmp_path)
    assert optimize(budget=200, method="random", out=tmp_path).summary == first.summary
    assert optimize(budget=201, method="random", out=tmp_path).replications_used > 190


def test_finishing_cuts_a_time_limit_short(world):
    result = optimize(time_limit=5000, method="random", n_jobs=8, concurrency=8, callback=after(100))
    assert result.stop_reason == "asked to finish"
    assert result.interval
    assert world.now < 25


def test_a_kill_while_finishing_does_not_undo_it(world, tmp_path):
    world.kill_at, world.sigma = 45, 0.0
    with pytest.raises(world.Killed):
        optimize(budget=200, method="random", callback=after(40), out=tmp_path)
    world.kill_at = 1000
    result = optimize(budget=200, method="random", out=tmp_path)
    assert result.stop_reason == "asked to finish"
    assert result.replications_used == len(world.finished) < 60


@pytest.mark.parametrize("concurrency", [1, 4])
def test_ask_and_tell_finishes_in_a_later_process(tmp_path, concurrency):
    def opened():
        return simopt.Optimizer(SPACE, output="y", budget=300, concurrency=concurrency, out=tmp_path)

    with opened() as optimizer:
        while (out := optimizer.ask())[0].id < 60:
            for trial in out:
                optimizer.tell(trial, bowl(trial.x, trial.rng))
        optimizer.finish()
    with opened() as optimizer:
        assert optimizer.ask() == out
        while trials := optimizer.ask():
            for trial in trials:
                optimizer.tell(trial, bowl(trial.x, trial.rng))
        result = optimizer.result()
    assert result.stop_reason == "asked to finish"
    assert result.history.query("purpose == 'search'")["id"].max() == out[-1].id
    assert counts(result)["confirm"] >= 14
    assert not result.warnings


def test_ask_and_tell_takes_no_time_limit():
    with pytest.raises(simopt.InputError, match=r"call finish\(\)"):
        simopt.Optimizer(SPACE, budget=50, time_limit="8h")


def interrupt(progress):
    if progress.replications_used == 30:
        raise KeyboardInterrupt


def test_a_stopped_script_finishes_when_it_is_started_again(cli, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        optimize(budget=200, method="random", callback=interrupt, out=tmp_path / "run")
    assert "Start it as before" in cli("finish", "run").stdout
    result = optimize(budget=200, method="random", out=tmp_path / "run")
    assert (result.stop_reason, counts(result)["search"]) == ("asked to finish", 30)
    assert "already finished" in cli("finish", "run").stdout
    assert "not a run folder" in cli("finish", "nowhere").stderr


def test_word_left_for_another_budget_is_dropped(tmp_path):
    ask_to_finish(tmp_path, 30, None)
    assert optimize(budget=40, method="random", out=tmp_path).stop_reason == "budget"
    assert not (tmp_path / "finish.json").exists()


def test_a_stopped_command_says_how_to_finish_and_finishing_does_not_promise_the_whole_limit(
    world, cli, write, monkeypatch
):
    write("s.toml", 'simulator.name = "routing"\nmethod = {name = "random", time_limit = "8h"}')
    monkeypatch.setattr(world, "Killed", KeyboardInterrupt)
    world.kill_at = 30
    stopped = cli("run", "s.toml", "--out", "run")
    assert (stopped.exit_code, "simopt finish run" in stopped.stderr) == (130, True)
    world.kill_at = 1000
    finished = cli("finish", "run")
    assert "asked to finish" in finished.stdout
    assert " h " not in finished.stderr


@pytest.mark.parametrize("killed", [False, True])
def test_the_command_finishes_a_running_or_a_killed_study(write, launch, cli, wait_until, tmp_path, killed):
    write("model.py", "import time\ndef cost(x, rng):\n    time.sleep(0.02)\n    return rng.normal(x['a'])\n")
    write(
        "s.toml", 'simulator.python = "model.py:cost"\nvariables.a = {low = 0, high = 9}\nmethod.name = "es"'
    )

    def stored():
        address = f"file:{tmp_path / 'run' / 'run.sqlite'}?mode=rw"
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(address, uri=True)) as store:
            return store.execute("SELECT count(*) FROM replications").fetchone()[0]
        return 0

    process = launch("run", "s.toml", "--out", "run", "--time-limit", "8h", "--seed", 3, "--jobs", 2)
    wait_until(lambda: stored() > 30)
    if killed:
        process.kill()
        process.communicate()
    said = cli("finish", "run").stdout
    assert ("it was asked to finish" if killed else "will end its search") in said
    process.communicate(timeout=90)
    assert process.returncode == (-signal.SIGKILL if killed else 0)
    result = simopt.load(tmp_path / "run")
    assert (result.stop_reason, result.summary["seed"]) == ("asked to finish", 3)
    assert result.interval
    assert not any("not the ones" in warning for warning in result.warnings)
