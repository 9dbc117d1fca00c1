"""Feasible points that rounding or random draws would lose."""

import itertools

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt import Categorical, Integer, Real
from simopt.acquisition.candidates import CandidateSearch
from simopt.problem.space import Space

TENTHS = {name: Real(0, 1, step=0.1) for name in "abc"}


@pytest.mark.parametrize(
    ("constraint", "in_tenths"),
    [
        ("a + b - 0.3 <= 0", lambda a, b, c: a + b <= 3),
        ("1 - a - b - c == 0", lambda a, b, c: a + b + c == 10),
        ("a + b - c > 0", lambda a, b, c: a + b > c),
        ("(a + b) % 0.2 == 0", lambda a, b, c: (a + b) % 2 == 0),
        ("a // 0.1 == 3", lambda a, b, c: a == 3),
        (lambda x: x["a"] + x["b"] <= 0.3, lambda a, b, c: a + b <= 3),
        (lambda x: sum(x.values()) == 1, lambda a, b, c: a + b + c == 10),
        (lambda x: 3 * x["a"] - x["b"] == x["c"], lambda a, b, c: 3 * a - b == c),
    ],
)
def test_decimal_steps_meet_a_constraint_as_whole_numbers_would(constraint, in_tenths):
    expected = [p for p in itertools.product(range(11), repeat=3) if in_tenths(*p)]
    assert Space(TENTHS, [constraint]).all_points() == [tuple(v / 10 for v in p) for p in expected]


def test_large_whole_numbers_get_no_tolerance():
    space = Space({"a": Integer(10**15, 10**15 + 2), "b": Integer(10**15, 10**15 + 2)}, ["a - b == 0"])
    assert len(space.all_points()) == 3


def test_the_pool_of_an_equality_is_as_spread_as_the_simplex():
    space = Space({name: Real(0, 1, step=0.01) for name in "abcde"}, ["a + b + c + d + e == 1"])
    points = np.array(space.from_unit(CandidateSearch(space, np.random.default_rng(0)).pool))
    assert points.sum(axis=1) == pytest.approx(1)
    assert points.mean(axis=0) == pytest.approx(0.2, abs=0.04)
    assert (points.max(axis=0) > 0.7).all()


def test_stepped_shares_too_many_to_list_are_optimised():
    best = dict(zip("abcde", [0.45, 0.3, 0.0, 0.2, 0.05], strict=True))
    result = simopt.optimize(
        lambda x, rng: sum((x[name] - best[name]) ** 2 for name in x),
        {name: Real(0, 1, step=0.05) for name in best},
        budget=45,
        deterministic=True,
        constraints=["a + b + c + d + e == 1"],
    )
    assert result.x == best


@pytest.mark.parametrize(
    ("mode", "constraint"),
    [
        (Categorical(["x", "y", "z"]), "mode != 'z' or level == 123456"),
        (Categorical(["x", "z"]), lambda x: x["mode"] == "x" or x["level"] == 0),
        (Integer(0, 1), "mode == 0 or level <= 2"),
    ],
)
def test_a_choice_with_few_feasible_points_is_searched(mode, constraint):
    result = simopt.optimize(
        lambda x, rng: (x["size"] - 0.4) ** 2 + x["level"] / 1e7 - (x["mode"] in ("z", 1)),
        {"mode": mode, "level": Integer(0, 10**6), "size": (0.0, 1.0)},
        budget=30,
        deterministic=True,
        constraints=[constraint],
    )
    assert result.x["mode"] in ("z", 1)
    assert result.x["size"] == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("given", ["start", "warm_start"])
def test_a_given_point_leads_to_the_other_feasible_ones(given):
    space, even = {name: Integer(0, 200) for name in "abcdef"}, dict.fromkeys("abcdef", 5)
    result = simopt.optimize(
        lambda x, rng: {"cost": (x["a"] - 17) ** 2},
        space,
        budget=30,
        deterministic=True,
        output="cost",
        constraints=[lambda x: sum(x.values()) == 30],
        **{given: even if given == "start" else pd.DataFrame([even | {"cost": 144}])},
    )
    assert result.x["a"] == 17
    assert (result.history.query("purpose == 'search'")[list(space)].sum(axis=1) == 30).all()
