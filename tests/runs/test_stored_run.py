import json
import pickle

import pandas as pd
import pytest

import simopt

SPACE = {"speed": (0.0, 10.0), "servers": simopt.Integer(1, 9)}
RANDOM = {"method": "random", "budget": 80, "seed": 1}


def cost(x, rng):
    return (x["speed"] - 3) ** 2 + x["servers"] + rng.normal()


def test_a_folder_gives_back_the_result(tmp_path):
    result = simopt.optimize(cost, SPACE, out=tmp_path, **RANDOM)
    for copy in (simopt.load(tmp_path), pickle.loads(pickle.dumps(result))):
        assert copy.summary == result.summary
        assert copy.model.predict([[3, 2]]) == pytest.approx(result.model.predict([[3, 2]]))
        pd.testing.assert_frame_equal(copy.tables["progress"], result.tables["progress"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["best"]["x"]) == (1, result.x)
    assert pd.read_csv(tmp_path / "replications.csv").value.tolist() == pytest.approx(result.history.value)


def test_a_larger_budget_continues_and_the_same_one_costs_nothing(tmp_path):
    calls = []

    def counted(x, rng):
        calls.append(x)
        return cost(x, rng)

    first = simopt.optimize(counted, SPACE, budget=80, out=tmp_path)
    longer = simopt.optimize(counted, SPACE, budget=130, out=tmp_path)
    again = simopt.optimize(counted, SPACE, budget=130, out=tmp_path)
    assert first.replications_used < longer.replications_used == len(calls) <= 130
    pd.testing.assert_frame_equal(longer.history.head(first.replications_used), first.history)
    assert again.summary == longer.summary
    with pytest.raises(simopt.InputError, match="already holds"):
        simopt.optimize(counted, SPACE, budget=80, out=tmp_path)


def test_a_different_run_is_never_mixed_in(tmp_path):
    def scaled(x, rng, scale=1):
        return scale * cost(x, rng)

    simopt.optimize(scaled, SPACE, out=tmp_path, **RANDOM)
    before = (tmp_path / "run.sqlite").read_bytes()
    for simulator, change, message in [
        (scaled, {"seed": 2}, r"seed \(was 1, now 2\)"),
        (scaled, {"parameters": {"scale": 2}}, "parameters"),
        (scaled, {"maximize": True}, "maximize"),
        (cost, {}, "simulator source"),
        (cost, {"seed": 2, "accept_changed_source": True}, "seed"),
    ]:
        with pytest.raises(simopt.InputError, match=f"Changed: .*{message}"):
            simopt.optimize(simulator, SPACE, out=tmp_path, **RANDOM | change)
    assert (tmp_path / "run.sqlite").read_bytes() == before
    accepted = simopt.optimize(cost, SPACE, out=tmp_path, accept_changed_source=True, **RANDOM)
    assert any("source changed" in warning for warning in accepted.warnings)


def test_a_warm_start_is_data_that_costs_nothing(tmp_path):
    earlier = simopt.optimize(cost, SPACE, **RANDOM).history
    earlier.rename(columns={"speed": " Speed"}).to_csv(
        tmp_path / "earlier.csv", sep=";", decimal=",", index=False
    )
    narrower = SPACE | {"speed": (0.0, 8.0)}
    results = [
        simopt.optimize(cost, narrower, budget=60, seed=1, warm_start=given)
        for given in (earlier, tmp_path / "earlier.csv")
    ]
    assert results[0].x == pytest.approx(results[1].x)
    assert not set(results[0].history.seed) & set(earlier.seed)
    assert results[0].summary["points"] > len(results[0].history[list(SPACE)].drop_duplicates())
    outside = (earlier.speed > 8) & (earlier.purpose != "check")
    assert f"{outside.sum()} rows of the warm start" in " ".join(results[0].warnings)


def test_variables_may_share_a_name_with_an_output_or_a_column_of_ours():
    result = simopt.optimize(
        lambda x, rng: {"step": x["step"], "seed": 1.0}, {"step": (0, 1)}, output="step", **RANDOM
    )
    assert list(result.history) == [
        "id",
        "__step",
        "purpose",
        "replication",
        "_seed",
        "step",
        "_step",
        "seed",
        "error",
    ]
