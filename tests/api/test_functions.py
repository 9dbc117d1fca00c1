import numpy as np
import pandas as pd
import pytest

import simopt

SPACE = {"speed": (0.0, 10.0), "servers": simopt.Integer(1, 9)}
RANDOM = {"method": "random", "budget": 80, "seed": 1}


def cost(x, rng):
    return (x["speed"] - 3) ** 2 + x["servers"] + rng.normal()


def test_the_result_rests_on_fresh_replications_within_the_budget():
    calls = []
    result = simopt.optimize(lambda x, rng: calls.append(x) or cost(x, rng), SPACE, budget=120, seed=1)
    history = result.history
    assert len(calls) == len(history) == result.replications_used <= 120
    fresh = history[history.purpose == "confirm"]
    assert fresh[list(SPACE)].drop_duplicates().to_dict("records") == [result.x]
    assert result.mean == pytest.approx(fresh.value.mean())
    assert result.interval[0] < result.mean < result.interval[1]
    assert not set(fresh.seed) & set(history[history.purpose == "search"].seed)
    assert result.x == {"speed": pytest.approx(3, abs=0.7), "servers": 1}
    assert "servers = 1 is on its lower bound" in repr(result)


def test_workers_and_files_give_the_same_replications(write, cli, tmp_path):
    write("model.py", "def cost(x, rng):\n    return (x['speed'] - 3) ** 2 + x['servers'] + rng.normal()")
    write(
        "study.toml",
        """
        seed = 1
        simulator.python = "model.py:cost"
        variables = { speed = { low = 0, high = 10 }, servers = { low = 1, high = 9, type = "integer" } }
        method = { name = "random", budget = 80 }
        """,
    )
    serial = simopt.optimize(cost, SPACE, **RANDOM)
    parallel = simopt.optimize(lambda x, rng: cost(x, rng), SPACE, n_jobs=2, **RANDOM)
    assert cli("run", "study.toml").exit_code == 0
    for other in (parallel, simopt.load(tmp_path / "results/runs/study"), simopt.run("study.toml")):
        pd.testing.assert_frame_equal(other.history, serial.history)
        assert (other.x, other.interval) == (serial.x, serial.interval)


def test_the_model_takes_rows_tables_and_names():
    space = {"rate": simopt.Real(0.01, 100, log=True), "rule": simopt.Categorical(["a", "b"])}
    model = simopt.emulate(
        lambda x, rng: np.log(x["rate"]) + 5 * (x["rule"] == "b"), space, budget=24, deterministic=True
    ).model
    expected = pytest.approx([5 + np.log(2)], abs=0.05)
    assert model.predict([[2, "b"]]) == expected
    assert model.predict({"rule": "b", "rate": 2}) == expected
    assert model.predict(pd.DataFrame({"rule": ["b"], "rate": [2.0]})) == expected
    with pytest.raises(simopt.InputError, match="rule: Unknown choice 'c'"):
        model.predict([[2, "c"]])
