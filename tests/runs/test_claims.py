"""Claims that must not go beyond the data, however the question is put."""

import numpy as np
import pytest

import simopt

pytestmark = [pytest.mark.usefixtures("no_pages"), pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")]


def alpha(result):
    return result.summary["best"]["output_constraints"][0]["alpha"]


def test_a_budget_raised_by_one_is_judged_no_more_leniently(tmp_path):
    def on_the_limit(x, rng):
        return {"wait": rng.normal(5 if x["k"] else 8)}

    question = {"output": "k", "output_constraints": ["wait <= 5"], "seed": 38, "out": tmp_path}
    first, second = (
        simopt.optimize(on_the_limit, {"k": simopt.Integer(0, 1)}, budget=budget, **question)
        for budget in (100, 101)
    )
    assert (first.verdict, second.verdict) == ("undecided", "undecided")
    assert alpha(second) <= alpha(first)


def test_the_best_of_ten_skewed_scenarios_that_all_break_a_limit_is_seldom_met():
    def barely_broken(x, rng):
        return {"wait": 5.001 * rng.lognormal(-0.5, 1)}

    question = {"output_constraints": ["wait <= 5"], "method": "evaluate", "common_random_numbers": False}
    verdicts = [
        simopt.optimize(barely_broken, {"k": simopt.Integer(0, 9)}, seed=seed, **question).verdict
        for seed in range(40)
    ]
    assert verdicts.count("met") <= 2


def test_the_rows_of_a_search_given_again_are_not_taken_for_fresh_ones():
    def desk(x, rng):
        return {"wait": 9 / x["agents"] * rng.lognormal(0, 0.3)}

    question = {
        "space": {"agents": simopt.Integer(1, 9)},
        "output": "agents",
        "output_constraints": ["wait <= 2"],
    }
    rows = simopt.optimize(desk, budget=100, **question).history.query("purpose == 'search'")
    again = simopt.optimize(None, budget=0, warm_start=rows[["agents", "wait"]], **question)
    assert again.summary["best"]["confirmations"] == 0
    assert alpha(again) == pytest.approx(0.025 / rows.agents.nunique())


@pytest.mark.parametrize("seed", range(4))
def test_a_predicted_probability_stays_between_0_and_1(seed):
    def slope(x, rng):
        return {"wait": 6 - x["a"] - 0.3 * x["b"]}

    space = {"a": (0, 4), "b": (0, 4)}
    result = simopt.optimize(slope, space, output="P(wait > 4)", deterministic=True, budget=25, seed=seed)
    shown = result.tables["neighbors"].filter(like="P(wait > 4)").to_numpy(float)
    assert 0 <= np.nanmin(shown) <= np.nanmax(shown) <= 1


def test_a_known_objective_that_is_infinite_at_the_baseline_gives_an_answer_and_no_gain(tmp_path):
    def shop(x, rng):
        return {"wait": rng.normal(10 - x["a"])}

    question = {"output": "12 / a + a", "output_constraints": ["wait <= 20"], "baseline": {"a": 0}}
    result = simopt.optimize(shop, {"a": simopt.Integer(0, 9)}, budget=30, out=tmp_path, **question)
    assert (result.mean, result.improvement, simopt.load(tmp_path).x) == (7, None, result.x)
    assert any("'12 / a + a' is inf" in text for text in result.warnings)
