"""Whole runs whose objective or limit is a ratio of means, a cvar, or against today."""

import numpy as np
import pytest

import simopt
from simopt.errors import InputError, RunError
from simopt.methods.base import EVERY_NEED

RATIO, AGAINST_TODAY = "mean(late) / mean(served)", "wait <= 1.05 * baseline(wait)"
LINE = {"a": (0.0, 1.0)}


def ward(x, rng):
    """The share of all patients is least at 0.75, and the mean of daily shares below 0.45.

    The mean cost is least at 0.23, and its cvar at 0.5. The wait is 5% above that at 0.5 where a is 0.476.
    """
    a, is_busy = np.array(list(x.values())), rng.random() < 0.3
    served = rng.poisson(40 if is_busy else 1.5)
    share = 0.05 + np.mean((a - (0.8 if is_busy else 0.2)) ** 2)
    return {
        "served": served,
        "late": served * share * rng.gamma(25, 0.04),
        "cost": 3.3 * np.mean(a**2) + (np.mean((1 - a) ** 2) + 0.1) * rng.exponential(),
        "wait": (1 + 4 * np.mean((1 - a) ** 2)) * rng.lognormal(0, 0.5) + rng.normal(0, 0.05),
    }


@pytest.mark.parametrize(("method", "numbers", "budget"), [("auto", 1, 100), ("local", 3, 700)])
@pytest.mark.parametrize(("text", "best"), [(RATIO, 0.75), ("cvar(cost, 0.9)", 0.5)])
def test_the_search_aims_at_the_statistic_itself(method, numbers, budget, text, best):
    space = {f"a{i}": (0.0, 1.0) for i in range(numbers)}
    result = simopt.optimize(ward, space, minimize=text, budget=budget, method=method)
    assert np.mean(list(result.x.values())) == pytest.approx(best, abs=0.12)
    assert result.summary["best"]["failures"] == 0


def test_a_limit_against_today_is_kept_resumed_settled_and_asked_anew(tmp_path):
    question = {"minimize": "a", "output_constraints": [AGAINST_TODAY], "baseline": {"a": 0.5}}
    question |= {"labels": {"wait": "Waiting"}, "units": {"wait": "min"}}
    result = simopt.optimize(ward, LINE, budget=200, out=tmp_path, **question)
    assert result.verdict == "met"
    assert 1 - 0.275**0.5 < result.x["a"] < 0.5
    assert "Waiting less 105% of today's at most 0 min" in str(result)
    streams = result.history.groupby("purpose")["replication"].agg(set)
    assert streams["confirm"] < streams["baseline"]
    assert simopt.optimize(ward, LINE, budget=200, out=tmp_path, **question).limits.equals(result.limits)
    assert simopt.settle(result, budget=60).verdict == "met"
    assert (
        simopt.optimize(None, LINE, budget=0, warm_start=result, **question).limits["estimate"].notna().all()
    )


@pytest.mark.parametrize("method", ["auto", "local", "cma-es", "random"])
def test_today_may_lie_outside_the_space(method):
    question = {"minimize": "a", "output_constraints": [AGAINST_TODAY], "baseline": {"a": 0.3}}
    result = simopt.optimize(ward, {"a": (0.4, 1.0)}, budget=150, method=method, **question)
    assert result.verdict == "met"


def test_a_trade_off_takes_them_all():
    result = simopt.pareto(
        ward,
        LINE,
        minimize=[RATIO, "cvar(cost, 0.9)"],
        output_constraints=[AGAINST_TODAY],
        baseline={"a": 0.5},
        budget=300,
        plans=4,
    )
    assert result.front["x.a"].between(0.45, 0.87).all()
    assert "mean of the highest 10% of cost" in str(result).lower()


@pytest.mark.parametrize("deterministic", [False, True])
def test_plans_that_serve_nobody_are_not_the_answer(deterministic):
    def closed(x, rng):
        served = (x["a"] > 0.4) * (5 if deterministic else rng.poisson(5))
        return {"served": served, "late": served * (0.1 + (x["a"] - 0.7) ** 2)}

    result = simopt.optimize(closed, LINE, minimize=RATIO, budget=60, deterministic=deterministic)
    assert result.x["a"] == pytest.approx(0.7, abs=0.1)


def test_a_ratio_that_is_never_defined_is_named():
    result = simopt.optimize(lambda x, rng: {"late": 0, "served": 0}, LINE, minimize=RATIO, budget=20)
    assert f"{RATIO} has no value" in str(result)


def test_given_scenarios_are_compared_by_the_ratio_of_their_sums():
    scenarios = [{"a": 0.3}, {"a": 0.75}]
    result = simopt.optimize(ward, LINE, minimize=RATIO, method="evaluate", scenarios=scenarios, budget=80)
    sums = result.history.groupby("a")[["late", "served"]].sum()
    ratios = (sums["late"] / sums["served"]).to_numpy()
    assert result.x == scenarios[1]
    changes = result.tables["differences"].set_index("output")["mean"]
    assert changes[RATIO] == pytest.approx(ratios[1] - ratios[0])


class Released(simopt.Method):
    name = "released"
    handles = EVERY_NEED | {"a quantile objective"}


@pytest.mark.parametrize("limit", [f"{RATIO} <= 0.1", "cvar(cost, 0.9) <= 3", AGAINST_TODAY])
@pytest.mark.parametrize("method", [Released, "select"])
def test_a_method_that_knows_only_means_is_refused(limit, method):
    question = {"minimize": "a", "output_constraints": [limit], "baseline": {"a": 0.5}}
    with pytest.raises(InputError, match=r"cannot handle .*Use auto"):
        simopt.optimize(ward, LINE, budget=100, method=method, **question)


def test_a_limit_against_today_needs_a_baseline_that_works():
    def fragile(x, rng):
        return ward(x, rng) | ({"wait": np.nan} if x["a"] == 2 else {})

    question = {"minimize": "a", "output_constraints": [AGAINST_TODAY], "budget": 100}
    with pytest.raises(InputError, match="there is no baseline"):
        simopt.optimize(ward, LINE, **question)
    with pytest.raises(RunError, match="Every replication of the baseline failed"):
        simopt.optimize(fragile, LINE, baseline={"a": 2}, **question)
