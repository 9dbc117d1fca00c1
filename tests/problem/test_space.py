import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from simopt import Categorical, InputError, Integer, Real
from simopt.problem.feasible import feasible_sample
from simopt.problem.space import Space

MIXED = {
    "rate": Real(1e-3, 10, log=True),
    "servers": Integer(1, 9),
    "buffer": Integer(1, 1000, log=True),
    "dose": Real(0.1, 0.75, step=0.1),
    "rule": Categorical(["fifo", "lifo", 3]),
    "speed": (-2, 5),
}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_every_unit_row_is_a_valid_point_that_survives_a_round_trip(row):
    space = Space(MIXED)
    (point,) = space.from_unit(np.array([row]))
    assert space.point(space.as_dict(point)) == point
    (again,) = space.from_unit(space.to_unit([point]))
    assert again[1:5] == point[1:5]
    assert again[0] == pytest.approx(point[0], rel=1e-12)
    assert [type(value) for value in point[:4]] == [float, int, int, float]


def test_steps_are_the_numbers_that_a_person_would_write():
    assert Real(0.1, 0.75, step=0.1).values() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert Real(0, 0.3, step=0.1).values() == [0.0, 0.1, 0.2, 0.3]
    assert Integer(0, 10, step=5).values() == [0, 5, 10]


def test_the_end_values_of_an_integer_are_as_likely_as_the_others():
    values = Integer(1, 4).from_unit((np.arange(400) + 0.5) / 400)
    assert np.bincount(values).tolist() == [0, 100, 100, 100, 100]


def test_the_middle_of_a_log_scale_is_the_geometric_mean():
    assert Real(0.01, 100, log=True).from_unit(np.array([0.5]))[0] == pytest.approx(1)


def test_features_are_user_units_logarithms_and_indicators():
    features = Space(MIXED).encode([(0.5, 2, 10, 0.3, "lifo", -1.0)])
    assert features[0] == pytest.approx([math.log(0.5), 2, math.log(10), 0.3, 0, 1, 0, -1])


def test_a_space_is_rebuilt_from_its_description():
    assert Space(Space(MIXED).describe()).variables == Space(MIXED).variables


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ((3, 1), "Swap"),
        ((1, 1), "Widen"),
        ((0, math.inf), "high must be a finite"),
        ((math.nan, 1), "low must be a finite"),
        ({"low": 0, "hihg": 1}, "Did you mean 'high'"),
        ({"low": 0}, "high is missing"),
        ({"low": 0, "high": 1, "log": True}, "low above 0"),
        ({"low": 0.5, "high": 3, "type": "integer"}, "whole number"),
        ({"low": 0, "high": 1, "step": 2}, "step"),
        ({"low": 0, "high": 1, "type": "intger"}, "Did you mean 'integer'"),
        ({"choices": []}, "at least one"),
        ({"choices": ["a", "a"]}, "none twice"),
        (["a", "b"], "Categorical"),
    ],
)
def test_a_bad_variable_is_named(variable, message):
    with pytest.raises(InputError, match=f"variables.speed: .*{message}"):
        Space({"speed": variable})


def test_too_many_variables_are_refused():
    with pytest.raises(InputError, match="limit is 2,000"):
        Space({f"x{i}": (0, 1) for i in range(2001)})


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a + b <= 7", lambda a, b, rule: a + b <= 7),
        ("2 < a * b / 2 < 9", lambda a, b, rule: 2 < a * b / 2 < 9),
        ("a % 2 == 0 or not b > 3", lambda a, b, rule: a % 2 == 0 or not b > 3),
        ("max(a, b, 4) - abs(a - b) ** 2 >= -1", lambda a, b, rule: max(a, b, 4) - abs(a - b) ** 2 >= -1),
        ("rule != 'x' and a != b", lambda a, b, rule: rule != "x" and a != b),
    ],
)
def test_a_constraint_keeps_the_points_that_python_would(text, holds):
    variables = {"a": Integer(0, 6), "b": Integer(0, 6), "rule": Categorical(["x", "y"])}
    expected = [point for point in Space(variables).all_points() if holds(*point)]
    assert Space(variables, [text]).all_points() == expected
    assert Space(variables, [lambda x: holds(**x)]).all_points() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("print('hello') < 1", "not allowed"),
        ("a.real < 1", "not a variable"),
        ("a.conjugate() < 1", "not allowed"),
        ("{a}[0] < 1", "not allowed"),
        ("a + 1", "not a comparison"),
        ("a = 1", "cannot be read"),
        ("aa < 1", "Did you mean 'a'"),
        ("rule == 'fifoo'", "Did you mean 'fifo'"),
        ("rule + 1 < 2", "cannot be computed"),
        ("a" + " + 1" * 1000 + " < 1", "2000 characters"),
    ],
)
def test_a_constraint_that_is_not_arithmetic_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Space({"a": (0, 1), "rule": Categorical(["fifo"])}, [text])


def test_a_huge_power_overflows_at_once():
    assert Space({"a": (0, 1)}, ["a < 9 ** 9 ** 9 ** 9"]).feasible(np.array([[0.5]])).all()


def test_points_are_found_in_a_billionth_of_the_box():
    names = [f"x{i}" for i in range(12)]
    space = Space(dict.fromkeys(names, (0, 1)), [" + ".join(names) + " <= 1"])
    rows = feasible_sample(space, 200, np.random.default_rng(0))
    assert len(np.unique(rows, axis=0)) == 200
    assert rows.sum(axis=1).max() <= 1
    # Uniform on the simplex, every coordinate has mean 1 / 13.
    assert rows.mean(axis=0) == pytest.approx(1 / 13, abs=0.03)


def test_contradictory_constraints_are_reported():
    with pytest.raises(InputError, match="No feasible point"):
        feasible_sample(Space({"a": (0, 1)}, ["a > 0.6", "a < 0.4"]), 1, np.random.default_rng(0))
