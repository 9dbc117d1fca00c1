"""Every emulation method on the kinds of problem that users bring."""

import math

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt import Categorical, InputError, Integer, Real

METHODS = ["auto", "ask", "smse", "aees", "quasi-random", "bootstrap", "jackknife"]
LINE = {"x": (0.0, 1.0)}
GRID = np.linspace(0, 1, 41)

pytestmark = pytest.mark.parametrize("method", METHODS)


def wave(x, rng, noise=0.1):
    return math.sin(5 * x["x"]) + noise * rng.normal()


def emulate(method, simulator=wave, space=LINE, **options):
    few = {"resamples": 4} if method == "bootstrap" else {}
    return simopt.emulate(simulator, space, method=method, seed=3, **few, **options)


def error(result, upto=1.0):
    grid = GRID[np.less_equal(GRID, upto)]
    return np.mean((result.model.predict(grid) - np.sin(5 * grid)) ** 2)


def test_spends_the_budget_on_an_accurate_model_and_logs_each_step(method):
    result = emulate(method, budget=81)
    steps = result.tables["steps"]
    assert (result.stop_reason, result.replications_used) == ("budget", 81)
    assert error(result) < 0.01
    assert steps.replications_used.is_monotonic_increasing
    assert steps.replications_used.iloc[-1] == 81
    assert result.tables["design"].replications.sum() == 81 - (method == "auto")  # auto repeats one seed
    _, std = result.model.predict(np.linspace(0, 1, 1001), return_std=True)
    assert steps.estimated_mse.iloc[-1] == pytest.approx(np.mean(std**2), rel=0.03)


def test_stops_at_the_target_however_large_the_budget(method):
    result = emulate(method, budget=10_000_000, target_mse=0.003)
    assert result.stop_reason == "target"
    assert result.summary["details"]["estimated_mse"] <= 0.003
    assert result.replications_used < 1000


def test_the_least_budget_gives_a_model_and_says_that_the_target_is_missed(method):
    result = emulate(method, budget=6, target_mse=1e-9)
    assert result.stop_reason == "budget"
    assert np.isfinite(result.model.predict(GRID)).all()
    assert any("above target_mse" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="at least 6"):
        emulate(method, budget=5)


def test_a_small_exact_space_is_simulated_once(method):
    space = {"a": Integer(1, 3), "b": Integer(1, 3)}
    result = emulate(method, lambda x, rng: x["a"] * x["b"] ** 2, space, budget=20, deterministic=True)
    assert (result.stop_reason, result.replications_used) == ("space exhausted", 9)
    assert result.model.predict([[2, 3]]) == pytest.approx(18, rel=1e-3)


def test_a_small_noisy_space_is_replicated(method):
    result = emulate(method, lambda x, rng: x["a"] ** 2 + rng.normal(), {"a": Integer(1, 4)}, budget=200)
    assert result.replications_used == 200
    assert np.allclose(result.model.predict([1, 2, 3, 4]), [1, 4, 9, 16], atol=0.8)
    assert result.summary["details"]["estimated_mse"] == pytest.approx(1 / 50, rel=0.5)


def test_mixed_variables_under_a_constraint(method):
    def cost(x, rng):
        return x["a"] - x["b"] + math.log10(x["rate"]) + 3 * (x.get("rule") == "b") + 0.05 * rng.normal()

    space = {"a": Integer(0, 7), "b": Integer(0, 7), "rate": Real(1e-3, 10, log=True)}
    options = {"budget": 100, "constraints": ["a + b <= 7"], "batch_size": 4}
    if method == "aees":
        with pytest.raises(InputError, match="categorical"):
            emulate(method, cost, space | {"rule": Categorical(["a", "b"])}, **options)
    else:
        space["rule"] = Categorical(["a", "b"])
    result = emulate(method, cost, space, **options)
    assert (result.history.a + result.history.b).max() <= 7
    assert result.model.predict({"a": 3, "b": 2, "rate": 0.1, "rule": "a"}) == pytest.approx(0, abs=0.4)


def test_a_region_that_fails_is_avoided(method):
    def fragile(x, rng):
        return wave(x, rng) if x["x"] <= 0.7 else math.nan

    with pytest.warns(simopt.SimoptWarning, match="failed"):
        result = emulate(method, fragile, budget=100)
    later = result.history[result.history.step > 1]
    assert result.stop_reason == "budget"
    assert (later.x > 0.7).mean() < 0.2
    assert error(result, upto=0.55) < 0.02


@pytest.mark.parametrize("transform", ["none", "log"])
def test_replications_that_agree(method, transform):
    def hinge(x, rng):
        return max(x["x"] - 0.5, 0.0) * rng.gamma(20, 1 / 20)

    result = emulate(method, hinge, budget=60, transform=transform)
    assert np.allclose(result.model.predict([0.1, 0.9]), [0, 0.4], atol=0.15)


def test_a_constant_output_is_flagged(method):
    result = emulate(method, lambda x, rng: 7.0, budget=24)
    assert np.allclose(result.model.predict(GRID), 7)
    assert any("same output" in warning for warning in result.warnings)


def test_a_larger_budget_continues_the_run(method, tmp_path, monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)
    first = emulate(method, budget=30, out=tmp_path)
    for budget in (31, 60):
        second = emulate(method, budget=budget, out=tmp_path)
        assert second.replications_used == budget
    pd.testing.assert_frame_equal(second.history[:30], first.history)
    assert second.tables["design"].replications.sum() == 60 - (method == "auto")


def test_a_table_alone_gives_a_model(method):
    table = pd.DataFrame({"x": GRID[::4], "value": np.sin(5 * GRID[::4])})
    assert error(emulate(method, None, budget=0, warm_start=table)) < 1e-3


def test_exact_gradients_of_a_log_scaled_variable_are_used(method):
    def curve(x, rng):
        t = math.log(x["x"])
        return {"value": math.sin(t), "gradient": {"x": math.cos(t) / x["x"]}}

    grid, errors = np.geomspace(1, 1000, 50), []
    for gradients in (True, False):
        options = {"budget": 5, "deterministic": True, "gradients": gradients}
        result = emulate(method, curve, {"x": Real(1, 1000, log=True)}, **options)
        errors.append(np.mean((result.model.predict(grid) - np.sin(np.log(grid))) ** 2))
    assert errors[0] < errors[1] / 5
