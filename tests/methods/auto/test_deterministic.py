import math

import numpy as np
import pytest

import simopt

SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}


def minimize(function, space, budget, **options):
    return simopt.optimize(lambda x, rng: function(**x), space, budget=budget, deterministic=True, **options)


def bowl(a, b):
    return (a - 0.3) ** 2 + 2 * (b - 0.6) ** 2


@pytest.mark.parametrize(("name", "budget", "least"), [("camel", 45, -1.0316285), ("b2", 60, 0.0)])
def test_finds_the_global_minimum_of_a_shifted_function(name, budget, least):
    result = simopt.optimize(name, parameters={"shift": [0.61, -0.37]}, budget=budget)
    assert result.mean == pytest.approx(least, abs=1e-3)
    assert not result.history.duplicated(["x1", "x2"]).any()


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e6)])
def test_the_units_of_the_output_do_not_matter(factor, offset):
    result = minimize(lambda a, b: offset + factor * bowl(a, b), SQUARE, 22)
    assert bowl(**result.x) < 1e-4


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_huge_penalty_does_not_hide_the_optimum():
    result = minimize(lambda a, b: 1e12 if a + b > 1.3 else bowl(a, b), SQUARE, 40)
    assert result.mean < 1e-3


def test_every_kind_of_variable_when_maximising():
    def profit(rate, servers, price, rule):
        bonus = {"fifo": 0, "lifo": -1, "edd": 2}[rule]
        return bonus - (math.log10(rate) + 2) ** 2 - (servers - 7) ** 2 / 9 - (price - 1.25) ** 2

    space = {
        "rate": simopt.Real(1e-5, 1, log=True),
        "servers": simopt.Integer(1, 20),
        "price": simopt.Real(0, 3, step=0.25),
        "rule": simopt.Categorical(["fifo", "lifo", "edd"]),
    }
    result = minimize(profit, space, 50, maximize=True)
    assert result.x == {"rate": pytest.approx(0.01, rel=0.1), "servers": 7, "price": 1.25, "rule": "edd"}


def test_a_small_space_runs_out():
    space = dict.fromkeys("ab", simopt.Integer(0, 2))
    result = minimize(lambda a, b: (3 * a + b) * 4 % 9, space, 20)
    assert (result.replications_used, result.stop_reason, result.mean) == (9, "space exhausted", 0)


def test_no_infeasible_point_is_simulated():
    space = dict.fromkeys("ab", simopt.Integer(0, 10))
    result = minimize(lambda a, b: -a * (b + 1), space, 18, constraints=["a + b <= 7"])
    assert (result.history.a + result.history.b).max() == 7
    assert result.x == {"a": 4, "b": 3}


def test_an_optimum_on_the_edge_of_an_input_constraint():
    result = minimize(lambda a, b: -a - b, SQUARE, 25, constraints=["a**2 + b**2 <= 0.5"])
    assert result.mean == pytest.approx(-1, abs=1e-3)


def test_an_output_constraint_is_reached_from_a_design_that_misses_it():
    def outputs(a, b):
        return {"cost": a + b, "gap": math.hypot(a - 0.8, b - 0.7)}

    result = minimize(outputs, SQUARE, 35, output="cost", output_constraints=["gap <= 0.05"])
    assert result.history.gap[:8].min() > 0.05
    assert outputs(**result.x)["gap"] <= 0.05
    assert result.mean == pytest.approx(1.5 - 0.05 * math.sqrt(2), abs=5e-3)


def test_no_feasible_point():
    result = minimize(
        lambda a, b: {"c": a, "w": 3 + b}, SQUARE, 14, output="c", output_constraints=["w <= 2"]
    )
    assert (result.x, result.stop_reason) == (None, "no feasible point")


@pytest.mark.filterwarnings("ignore:.*replications failed")
def test_a_failing_region_is_avoided_though_the_slope_leads_into_it():
    result = minimize(lambda a, b: math.nan if a > 0.8 else (b - 0.5) ** 2 - a, SQUARE, 40)
    assert (result.history.a > 0.8).sum() <= 10
    assert result.mean < -0.75


@pytest.mark.parametrize("constant", [0.0, 7.0, 1e30])
def test_a_constant_output_spreads_its_points(constant):
    result = minimize(lambda a, b: constant, SQUARE, 16)
    assert result.mean == constant
    assert not result.history.duplicated(["a", "b"]).any()


def test_gradients_save_runs_and_wrong_ones_do_no_harm():
    def valley(factor):
        def outputs(**x):
            z = np.array(list(x.values())) / 10 - 0.4
            value = np.cosh(3 * z).sum() - 6 + z.sum() ** 2
            slopes = (3 * np.sinh(3 * z) + 2 * z.sum()) / 10
            return {"value": value, "gradient": factor * slopes} if factor else value

        return minimize(outputs, dict.fromkeys("abcdef", (0, 10)), 30).mean

    without = valley(0)
    assert valley(1) < without / 10
    assert valley(-1) < 10 * without


def test_the_start_comes_first_and_batches_are_full():
    result = minimize(bowl, SQUARE, 32, start={"a": 0.9, "b": 0.1}, batch_size=4)
    assert result.history[["a", "b"]].iloc[0].tolist() == [0.9, 0.1]
    assert result.history.groupby("step").size().tolist() == [8, 4, 4, 4, 4, 4, 4]
    assert result.mean < 1e-4


def test_a_warm_start_replaces_the_design_and_is_never_an_infeasible_answer():
    earlier = minimize(bowl, SQUARE, 14).history[["a", "b", "value"]]
    result = minimize(bowl, SQUARE, 8, warm_start=earlier, constraints=["a >= 0.5"])
    assert result.x == pytest.approx({"a": 0.5, "b": 0.6}, abs=0.02)


def test_a_budget_far_beyond_need_is_not_spent():
    result = minimize(lambda a: abs(a - 123), {"a": simopt.Integer(0, 10_000)}, 100_000, batch_size=25)
    assert (result.x, result.stop_reason) == ({"a": 123}, "converged")
    assert result.replications_used < 1000
