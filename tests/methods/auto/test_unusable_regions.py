"""Simulators that return a penalty, or nothing, in much of the space."""

import math
import sys

import pytest

from simopt.surrogates.observations import SeedBlocks
from simopt.surrogates.penalties import penalized_points

SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}


def bowl(x):
    return 30 * (x["a"] - 0.6) ** 2 + 20 * (x["b"] - 0.3) ** 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("penalty", "sign", "exact"),
    [
        (lambda x, rng: 9999, 1, True),
        (lambda x, rng: 1e6 + bowl(x), -1, True),
        (lambda x, rng: 1e30 * rng.uniform(1, 2), -1, False),
        (lambda x, rng: sys.float_info.max, 1, False),
    ],
)
def test_a_penalty_beside_the_optimum_costs_little_precision(run, penalty, sign, exact):
    def cost(x, rng):
        return sign * (penalty(x, rng) if x["a"] + x["b"] > 1 else bowl(x) + (0 if exact else rng.normal()))

    done = run("auto", cost, SQUARE, 35 if exact else 120, maximize=sign < 0, deterministic=exact)
    assert bowl(done.best["x"]) < 0.02
    assert exact or "penalty" in done.answer.warnings[0]


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, rng: bowl(x) + 1e6 * (rng.random() < 0.5 * x["a"]),
        lambda x, rng: math.exp(12 * x["a"]) + bowl(x),
        lambda x, rng: float(x["a"] > 0.5),
    ],
    ids=["a risk", "a steep slope", "a step"],
)
def test_other_large_values_are_no_penalty(run, cost):
    history = run("random", cost, SQUARE, 400, replications=20).history
    assert not penalized_points(SeedBlocks(history))


@pytest.mark.parametrize(("outside", "exact"), [(math.nan, True), (1e9, True), (math.nan, False)])
def test_a_small_working_region_gets_the_budget(run, outside, exact):
    def works(x):
        return all(abs(value - 0.4) < 0.15 for value in x.values())

    def loss(x):
        return 100 * ((x["a"] - 0.48) ** 2 + (x["b"] - 0.33) ** 2 + (x["c"] - 0.45) ** 2)

    done = run(
        "auto",
        lambda x, rng: loss(x) + (0 if exact else rng.normal()) if works(x) else outside,
        dict.fromkeys("abc", (0.0, 1.0)),
        50 if exact else 150,
        deterministic=exact,
        start=dict.fromkeys("abc", 0.4),
    )
    assert sum(map(works, done.calls)) > 0.6 * len(done.calls)
    assert loss(done.best["x"]) < 0.05
