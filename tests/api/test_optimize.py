import json
import pickle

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


def test_a_folder_gives_back_the_result(tmp_path):
    result = simopt.optimize(cost, SPACE, out=tmp_path, **RANDOM)
    for copy in (simopt.load(tmp_path), pickle.loads(pickle.dumps(result))):
        assert copy.summary == result.summary
        assert copy.model.predict([[3, 2]]) == pytest.approx(result.model.predict([[3, 2]]))
        pd.testing.assert_frame_equal(copy.tables["progress"], result.tables["progress"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["best"]["x"]) == (1, result.x)
    assert pd.read_csv(tmp_path / "replications.csv").value.tolist() == pytest.approx(result.history.value)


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
    assert f"{(earlier.speed > 8).sum()} rows of the warm start" in " ".join(results[0].warnings)


def test_an_answer_that_fresh_replications_show_infeasible_is_not_presented():
    seen = []

    def worse_on_a_second_look(x, rng):
        seen.append(x)
        return {"cost": x["a"], "wait": (1 if len(seen) <= 20 else 3) + 0.01 * rng.normal()}

    class Hasty(simopt.Method):
        name = "hasty"
        handles = frozenset({"output constraints"})

        def run(self, problem, history, rng):
            yield [simopt.Request((0.5,), 20)]
            yield [simopt.Request((0.5,), 10, "confirm")]
            return simopt.Answer((0.5,), "budget")

    limit = {"output": "cost", "output_constraints": ["wait <= 2"]}
    result = simopt.optimize(worse_on_a_second_look, {"a": (0, 1)}, budget=30, method=Hasty, **limit)
    assert (result.x, result.stop_reason) == (None, "no feasible point")


def test_a_model_is_called_poor_for_its_misses_and_not_for_noise():
    def warned(simulator, **options):
        result = simopt.optimize(simulator, {"a": (0, 1)}, method="evaluate", design_points=20, **options)
        return any("cross-validates poorly" in warning for warning in result.warnings)

    assert warned(lambda x, rng: np.sin(1e6 * x["a"]), deterministic=True)
    assert not warned(lambda x, rng: 0.1 * x["a"] + rng.normal(), common_random_numbers=False)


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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": None}, "budget is missing"),
        ({"budget": 1}, "budget of 1 is too small"),
        ({"budget": 50.5}, "whole number"),
        ({"budget": 10**12}, "20,000,000"),
        ({"seed": -1}, "seed"),
        ({"maximise": True}, "Did you mean 'maximize'"),
        ({"method": "atuo"}, "Did you mean 'auto'"),
        ({"method": "ask"}, "simopt.emulate"),
        ({"parameters": {"scale": 1}}, "Unknown parameter"),
        ({"start": {"speed": 11, "servers": 1}}, "start: speed: 11 is outside"),
        ({"constraints": ["speed < -1"]}, "No feasible point"),
        ({"output_constraints": ["wait"]}, "wait <= 2"),
        ({"n_jobs": 0}, "jobs"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_a_mistake_is_reported_before_any_simulation(change, message):
    with pytest.raises(simopt.SimoptError, match=message):
        simopt.optimize(lambda x, rng: pytest.fail("simulated"), SPACE, **{"budget": 100} | change)


def test_a_function_of_the_wrong_shape_is_explained():
    with pytest.raises(simopt.InputError, match=r"\(x, rng"):
        simopt.optimize(lambda x: 1, SPACE, budget=100)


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
