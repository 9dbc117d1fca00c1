import pandas as pd
import pytest

import simopt

SPACE = {"speed": (0.0, 10.0), "servers": simopt.Integer(1, 9)}
RANDOM = {"method": "random", "budget": 80, "seed": 1}


def cost(x, rng):
    return (x["speed"] - 3) ** 2 + x["servers"] + rng.normal()


def test_ask_and_tell_across_restarts_matches_a_direct_run(tmp_path):
    while True:
        with simopt.Optimizer(SPACE, out=tmp_path, **RANDOM) as optimizer:
            trials = optimizer.ask()
            if not trials:
                told = optimizer.result()
                break
        # A new process needs only the ids, and may hear of them in any order.
        with simopt.Optimizer(SPACE, out=tmp_path, **RANDOM) as optimizer:
            for trial in trials[::-1][:9]:
                optimizer.tell(trial.id, cost(trial.x, trial.rng))
    direct = simopt.optimize(cost, SPACE, **RANDOM)
    pd.testing.assert_frame_equal(told.history, direct.history)
    assert (told.x, told.interval) == (direct.x, direct.interval)


def test_telling_wrongly_loses_nothing():
    optimizer = simopt.Optimizer(SPACE, budget=80)
    first, second, *rest = optimizer.ask()
    with pytest.raises(simopt.InputError, match="tell this trial again"):
        optimizer.tell(first, "3.2")
    optimizer.tell(first, 3.2)
    with pytest.raises(simopt.InputError, match="told already"):
        optimizer.tell(first, 3.2)
    optimizer.tell(second, error="licence server down")
    assert optimizer.ask() == rest
    with pytest.warns(simopt.SimoptWarning, match="1 of the replications failed"):
        so_far = optimizer.result()
    assert (so_far.x, so_far.stop_reason, so_far.interval) == (first.x, "unfinished", None)


def test_an_undecodable_error_text_and_a_change_of_folder_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "work").mkdir()
    with simopt.Optimizer({"a": (0, 1)}, budget=30, out="out") as optimizer:
        first, second, *_ = optimizer.ask()
        monkeypatch.chdir("work")
        optimizer.tell(first, 1.0)
        optimizer.tell(second, error="no file caf\udce9.txt")
        with pytest.warns(simopt.SimoptWarning):
            optimizer.result()
    assert "no file caf?.txt" in (tmp_path / "out/replications.csv").read_text()


@pytest.mark.parametrize("edit", [lambda x: x.update(heat=150.0), lambda x: x["mix"].__setitem__(0, 2.0)])
def test_a_trial_whose_settings_were_changed_is_not_recorded_in_silence(edit):
    space = {"heat": (100.0, 200.0), "mix": simopt.Vector((0.0, 1.0), size=2)}
    with simopt.Optimizer(space, budget=30) as optimizer:
        trial = optimizer.ask(1)[0]
        edit(trial.x)
        with pytest.warns(simopt.SimoptWarning, match="was changed, but its result counts"):
            optimizer.tell(trial, 42.0)
        while trials := optimizer.ask():
            optimizer.tell(trials[0], trials[0].rng.normal())
        assert "edited_trial" in [each.code for each in optimizer.result().findings]
