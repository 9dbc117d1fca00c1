import sys

import numpy as np
import pytest

import simopt

SPACE = {"n": simopt.Integer(1, 6)}
QUICK = {"method": "random", "budget": 60}


def desk(x, rng, wage=10):
    return {"wait": 12 / x["n"] + 0.1 * rng.normal(), "idle": 0.0}


def test_a_formula_prices_the_model_and_only_raw_outputs_are_stored():
    result = simopt.optimize(desk, SPACE, output="wage * n + 7.5 * wait", **QUICK)
    confirming = result.history.query("purpose == 'confirm'")
    assert result.x == {"n": 3}
    assert result.mean == pytest.approx(30 + 7.5 * confirming.wait.mean())
    assert list(result.history)[-3:] == ["wait", "idle", "error"]
    again = simopt.optimize(
        desk, SPACE, output="n + 3 * wait", warm_start=result, method="evaluate", budget=6
    )
    assert again.x == {"n": 6}


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("55 * m + wait", "no output 'm'"),
        ("n + wiat", "Did you mean 'wait'"),
        ("55 * n +", "cannot be read"),
        ("n + round(wait)", "not allowed"),
        ("wage * n + wait", "'wage' is both a parameter and an output"),
    ],
)
def test_a_mistake_is_refused_at_the_first_replication(output, message):
    calls = []

    def counted(x, rng, wage=10):
        calls.append(x)
        return desk(x, rng) | {"wage": 3}

    with pytest.raises(simopt.InputError, match=message):
        simopt.optimize(counted, SPACE, output=output, **QUICK)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("output", "mean"),
    [("cost-per-day", 2), ("n", 2), ("n + value", 3), ("n + 2 * wait", 5), ("P(wait > 9)", 0)],
)
def test_a_bare_number_is_the_output_that_the_question_needs(output, mean):
    result = simopt.optimize(
        lambda x, rng: 2 * x["n"], SPACE, output=output, deterministic=True, method="evaluate"
    )
    assert result.mean == mean


def test_a_formula_that_is_not_finite_fails_its_replication():
    with pytest.raises(simopt.RunError, match="'wait / idle' is inf where wait = "):
        simopt.optimize(desk, SPACE, output="wait / idle", **QUICK)
    with simopt.Optimizer(SPACE, output="log(wait - n)", **QUICK) as optimizer:
        first, second, *_ = optimizer.ask()
        optimizer.tell(first, {"wait": 99})
        optimizer.tell(second, {"wait": 0})
        with pytest.warns(simopt.SimoptWarning, match="1 of the replications failed"):
            assert optimizer.result().mean == pytest.approx(np.log(99 - first.x["n"]))


def test_a_budget_too_small_for_a_limit_is_named_before_any_simulation():
    with pytest.warns(simopt.SimoptWarning, match="at least 2,995 replications"):
        simopt.Optimizer(SPACE, budget=200, output="n", output_constraints=["P(wait > 4) <= 0.001"]).close()


def test_a_method_of_means_refuses_a_quantile():
    with pytest.raises(simopt.InputError, match="cannot handle a quantile objective"):
        simopt.optimize(desk, SPACE, output="quantile(wait, 0.9)", **QUICK)


def test_labels_and_units_may_change_in_a_stored_run(tmp_path):
    simopt.Optimizer(SPACE, output="wait", out=tmp_path, **QUICK).close()
    with simopt.Optimizer(SPACE, output="wait", out=tmp_path, **QUICK) as optimizer:
        optimizer.tell(optimizer.ask()[0], 1.0)
    space = {"n": simopt.Integer(1, 6, label="Nurses")}
    simopt.Optimizer(space, output="wait", units={"wait": "min"}, out=tmp_path, **QUICK).close()
    summary = simopt.load(tmp_path).summary
    assert (summary["labels"], summary["units"], summary["points"]) == ({"n": "Nurses"}, {"wait": "min"}, 1)


@pytest.mark.parametrize(("objective", "mean"), [("10 * n + wait", 34), ("wait-time", 3), ("n", 3)])
def test_a_program_is_searched_for_the_outputs_in_a_formula(tmp_path, objective, mean):
    (tmp_path / "desk.py").write_text(
        "import sys\nn = int(sys.argv[1])\nprint(f'n = {n}\\nwait: {12 / n}\\nwait-time = {n}')"
    )
    (tmp_path / "desk.toml").write_text(
        f"""[simulator]
        command = ['{sys.executable}', "desk.py", "{{n}}"]
        deterministic = true
        [variables]
        n = {{ type = "integer", low = 2, high = 3, label = "Nurses" }}
        [objective]
        minimize = "{objective}"
        output_constraints = ["wait <= 2 * n"]
        [method]
        name = "evaluate"
        """
    )
    result = simopt.run(tmp_path / "desk.toml")
    assert (result.x, result.mean) == ({"n": 3}, mean)
