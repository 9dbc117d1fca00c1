import itertools

import numpy as np
import pytest

import simopt
from simopt import plot

SPACE = {"a": simopt.Integer(1, 7), "b": simopt.Integer(1, 6)}
PLANS = list(itertools.product(range(1, 8), range(1, 7)))


def marks(ax):
    """By the legend's words, what is drawn."""
    legend = ax.get_legend()
    looks = {
        text.get_text(): (handle.get_marker(), handle.get_color())
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }
    return {
        label: next(line for line in ax.lines if (line.get_marker(), line.get_color()) == look).get_xydata()
        for label, look in looks.items()
    }


def every_plan(model, **arguments):
    scenarios = [{"a": a, "b": b} for a, b in PLANS]
    return simopt.optimize(model, SPACE, method="evaluate", scenarios=scenarios, **arguments)


def test_the_answer_and_the_baseline_are_marked(staffed, ax):
    drawn, wait = marks(plot.tradeoff(staffed, ax=ax)), staffed.outputs.loc["wait"]
    assert drawn["new plan"].tolist() == [[wait["mean"], 18]]
    assert drawn["today"].tolist() == [[wait["baseline"], 25]]
    assert all(tick == round(tick) for tick in ax.get_yticks())


def test_the_front_is_that_of_brute_force_within_the_other_limits(ax):
    def model(x, rng):
        return {
            "profit": 50 - 3 * x["a"] - 2.1 * x["b"],
            "fill": 1 - 1 / (x["a"] + x["b"] ** 1.5),
            "room": x["b"],
        }

    limits = ["fill >= 0.8", "room <= 3"]
    result = every_plan(model, output="profit", maximize=True, deterministic=True, output_constraints=limits)
    allowed = [
        (y["fill"], y["profit"]) for a, b in PLANS if (y := model({"a": a, "b": b}, None))["room"] <= 3
    ]
    front = [p for p in allowed if not any(q != p and q[0] >= p[0] and q[1] >= p[1] for q in allowed)]
    drawn = marks(plot.tradeoff(result, "fill", ax=ax))
    assert drawn["front"] == pytest.approx(np.array(sorted(front, reverse=True)))
    assert len(drawn["misses another limit"]) == len(PLANS) - len(allowed)


def test_the_front_is_nearer_the_truth_than_the_luckiest_plans(ax):
    def model(x, rng):
        return {"wait": 30 - 2 * x["a"] - x["b"] + rng.normal(0, 3)}

    question = {"output": "2 * a + b", "output_constraints": ["wait <= 20"]}
    result = every_plan(model, replications=3, common_random_numbers=False, **question)
    drawn = marks(plot.tradeoff(result, ax=ax))
    # The true wait and the cost of every plan add up to 30.
    luckiest = [min(x for x, y in drawn["other plans"] if y == cost) + cost for cost in range(6, 18)]
    assert np.abs(drawn["front"].sum(axis=1) - 30).mean() < 0.6 * np.abs(np.subtract(luckiest, 30)).mean()
