import importlib
import pickle
import shlex

import numpy as np
import pytest

import simopt

SPACE = {"k": simopt.Integer(0, 5)}
QUESTION = {"minimize": {"staff": "k"}, "output_constraints": ["wait <= 5"]}


def desk(x, rng, slack=0.25):
    """Two are just enough, and one is far too few."""
    return {"wait": 5 - slack + 3 * (2 - x["k"]) + rng.normal()}


def undecided(model=desk, **more):
    """A run that ends at k = 2 with too few replications to tell."""
    scenarios = [{"k": 1}, {"k": 2}]
    result = simopt.optimize(
        model,
        SPACE,
        method="select",
        scenarios=scenarios,
        confirmations=6,
        budget=60,
        seed=3,
        **QUESTION,
        **more,
    )
    assert (result.x, result.verdict) == ({"k": 2}, "undecided")
    return result


@pytest.fixture(autouse=True)
def no_pages(request, monkeypatch):
    if "cli" not in request.fixturenames:
        monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def test_it_spends_only_on_the_open_limit_and_stops_when_that_is_answered():
    first = undecided()
    settled = simopt.settle(first, budget=5000)
    added = settled.history.iloc[len(first.history) :]
    assert "simopt.settle(result, budget=" in str(first)
    assert (settled.x, settled.verdict, settled.stop_reason) == ({"k": 2}, "met", "settled")
    assert (set(added.purpose), set(added.k)) == ({"confirm"}, {2})
    assert len(added) < 600
    assert not settled.history.query("purpose == 'confirm'").seed.duplicated().any()
    assert settled.tables["scenarios"].equals(first.tables["scenarios"])
    assert simopt.settle(settled, budget=100) is settled


def test_each_try_without_success_is_judged_more_strictly():
    results = [undecided(parameters={"slack": 0.01})]
    for _ in range(3):
        results.append(simopt.settle(results[-1], budget=5))
    rows = [each.summary["best"]["output_constraints"][0] for each in results]
    assert [row["alpha"] for row in rows] == pytest.approx([0.025, 0.0075, 0.0025, 0.00125])
    assert [row["replications"] for row in rows] == [6, 11, 16, 21]


def test_a_plan_that_proves_broken_gives_way_to_a_safer_one():
    class Hasty(simopt.Method):
        name = "hasty"
        handles = frozenset({"discrete variables", "output constraints"})

        def run(self, problem, history, rng):
            yield [simopt.Request((k,), 8) for k in range(6)]
            yield [simopt.Request((2,), 4, "confirm")]
            return simopt.Answer((2,), "budget")

    first = simopt.optimize(desk, SPACE, method=Hasty, budget=60, parameters={"slack": -0.2}, **QUESTION)
    assert (first.x, first.verdict) == ({"k": 2}, "undecided")
    settled = simopt.settle(first, budget=3000)
    assert (settled.x, settled.verdict) == ({"k": 3}, "met")


def test_a_cheaper_plan_that_may_do_is_tried_and_takes_the_answers_place():
    first = simopt.optimize(desk, SPACE, budget=40, seed=0, **QUESTION)
    assert (first.x, first.verdict, first.summary["alternative"]["x"]) == ({"k": 3}, "met", {"k": 2})
    settled = simopt.settle(first, budget=3000)
    assert (settled.x, settled.verdict) == ({"k": 2}, "met")


def test_a_gain_that_is_not_clear_gets_pairs_until_it_is():
    def close(x, rng):
        return 0.3 * x["k"] + rng.normal(size=6)[x["k"]]

    options = {"method": "select", "scenarios": [{"k": 0}], "confirmations": 5}
    first = simopt.optimize(close, SPACE, baseline={"k": 1}, budget=30, **options)
    settled = simopt.settle(first, budget=5000)
    assert first.improvement.low < 0 < settled.improvement.low < 0.3 < settled.improvement.high
    assert settled.replications_used < 2500


def test_the_undecided_plans_of_a_front_are_settled_and_the_others_left_alone():
    first = simopt.pareto(desk, SPACE, minimize=["k", "wait"], output_constraints=["wait <= 3"], budget=60)
    settled = simopt.settle(first, budget=2000)
    was_open = first.limits.verdict == "undecided"
    assert (first.verdict, settled.verdict) == ("undecided", "met")
    assert (settled.limits.replications > first.limits.replications).equals(was_open)


def test_a_folder_needs_its_simulator_and_gives_what_the_result_would(tmp_path):
    expected = simopt.settle(undecided(parameters={"slack": 0.3}), budget=400)
    undecided(out=tmp_path, parameters={"slack": 0.3})
    with pytest.raises(simopt.InputError, match="Give it with simulator="):
        simopt.settle(tmp_path, budget=400)
    with pytest.raises(simopt.InputError, match="not the one that the run had"):
        simopt.settle(tmp_path, budget=400, simulator=lambda x, rng, slack: {"wait": 0.0})
    settled = simopt.settle(tmp_path, budget=400, simulator=desk)
    assert settled.history.equals(expected.history)
    assert simopt.load(tmp_path).limits.equals(expected.limits)


def test_a_parameter_that_the_store_cannot_keep_must_be_given_again(tmp_path):
    def model(x, rng, offsets):
        return desk(x, rng, offsets[0])

    undecided(model, out=tmp_path, parameters={"offsets": np.array([0.25])})
    with pytest.raises(simopt.InputError, match="parameter 'offsets'"):
        simopt.settle(tmp_path, budget=10, simulator=model)
    with pytest.raises(simopt.InputError, match="not those of the run"):
        simopt.settle(tmp_path, budget=10, simulator=model, parameters={"offsets": np.array([1.0])})


def test_the_first_call_gives_the_settled_result_and_a_larger_budget_goes_on(tmp_path):
    settled = simopt.settle(undecided(out=tmp_path), budget=1000)
    options = {
        "method": "select",
        "scenarios": [{"k": 1}, {"k": 2}],
        "confirmations": 6,
        "seed": 3,
        **QUESTION,
    }
    assert simopt.optimize(desk, SPACE, budget=60, out=tmp_path, **options).summary == settled.summary
    raised = simopt.optimize(desk, SPACE, budget=settled.summary["budget"], out=tmp_path, **options)
    assert (raised.verdict, raised.warnings) == ("met", [])


def test_a_result_can_be_pickled_and_settled_into_a_folder(tmp_path):
    first = pickle.loads(pickle.dumps(undecided(model := lambda x, rng: desk(x, rng))))
    simopt.settle(first, budget=1000, simulator=model, out=tmp_path / "new")
    assert simopt.load(tmp_path / "new").verdict == "met"


def test_an_interrupted_settling_keeps_its_replications_and_can_be_taken_up(tmp_path, monkeypatch):
    first = undecided(out=tmp_path)

    def stop(self, replication, outcome):
        if replication.id == first.replications_used + 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("simopt.runs.timing.deadline.Deadline._record", stop)
        with pytest.raises(KeyboardInterrupt):
            simopt.settle(first, budget=1000)
    so_far = simopt.load(tmp_path)
    assert (so_far.x, so_far.replications_used) == ({"k": 2}, first.replications_used + 10)
    assert simopt.settle(first, budget=2000).verdict == "met"


def test_what_cannot_be_settled_is_refused_with_the_reason(tmp_path):
    with pytest.raises(simopt.InputError, match="Only an optimisation, a trade-off"):
        simopt.settle(
            simopt.emulate(lambda x, rng: x["a"], {"a": (0, 1)}, budget=8, deterministic=True), budget=5
        )
    with simopt.Optimizer(SPACE, budget=40, out=tmp_path, **QUESTION) as asking:
        asking.tell(asking.ask()[0], {"wait": 1.0})
    with pytest.raises(simopt.InputError, match="has not finished"):
        simopt.settle(tmp_path, budget=5, simulator=desk)


def test_the_command_that_the_run_prints_settles_it(cli, write):
    write("model.py", "def desk(x, rng):\n    return {'wait': 4.75 + 3 * (2 - x['k']) + rng.normal()}\n")
    file = write(
        "desk.toml",
        """
        seed = 3
        simulator = { python = "model.py:desk" }
        variables = { k = { low = 1, high = 2, type = "integer" } }
        objective = { minimize = "k", output_constraints = ["wait <= 5"] }
        method = { name = "select", confirmations = 6, budget = 60 }
        """,
    )
    advice = next(
        line for line in cli("run", file, "--out", "my run").stdout.splitlines() if "settle" in line
    )
    command = shlex.split(advice.partition("run: simopt ")[2])
    assert command[:3] == ["settle", "my run", "--budget"]
    assert "The plan meets the limit." in cli(*command[:3], 2000).stdout


def test_a_run_from_python_is_settled_by_naming_its_function_on_the_command_line(cli, write, monkeypatch):
    file = write("close_call.py", "def model(x, rng):\n    return {'wait': rng.normal(4.9, 1)}\n")
    monkeypatch.syspath_prepend(file.parent)
    model = importlib.import_module("close_call").model
    first = simopt.what_if(model, {"only": {}}, output_constraints=["wait <= 5"], budget=10, out="run")
    assert first.verdict == "undecided"
    assert cli("settle", "run", "--budget", 30, "--simulator", "close_call.py:model").exit_code == 0
    assert simopt.load("run").replications_used == 40
