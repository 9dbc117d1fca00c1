"""Constraints, `when`, objectives and limits read one language, and none of them is void in silence."""

import numpy as np
import pytest

import simopt
from simopt import Categorical, InputError, Integer, Permutation, Real, Vector
from simopt.problem import expressions
from simopt.problem.constraints import parse_limits
from simopt.problem.formulas import Scope
from simopt.problem.measures import Measure
from simopt.problem.space import Space

MICRO, MU = "\u00b5", "\u03bc"


def settings(space):
    return [space.as_dict(point) for point in space.all_points()]


def as_constraint(variables, text, parameters=None):
    return settings(Space(variables, [text], parameters))


def as_when(variables, text, parameters=None):
    space = Space(variables | {"extra": Categorical([1], when=text)}, (), parameters)
    assert settings(Space(space.describe())) == settings(space)
    return [x for x in settings(space) if x.pop("extra")]


def as_objective(variables, text, parameters=None):
    space = Space(variables)
    values = Measure.parse(f"2 * ({text})", Scope(space, parameters or {})).exact(space.all_points())
    return [x for x, value in zip(settings(space), values, strict=True) if value == 2]


def as_limit(variables, text, parameters=None):
    space = Space(variables)
    (limit,) = parse_limits(f"P({text}) >= 1", Scope(space, parameters or {}))
    values = limit.measure.exact(space.all_points())
    return [x for x, value in zip(settings(space), values, strict=True) if limit.excess(value) <= 0]


everywhere = pytest.mark.parametrize("kept", [as_constraint, as_when, as_objective, as_limit])


@everywhere
@pytest.mark.parametrize(
    ("name", "written"),
    [
        (MICRO, MICRO),
        (MU, MICRO),
        ("cafe\u0301", "cafe\u0301"),
        ("night shift", "`night shift`"),
        ("lambda", "`lambda`"),
        ("it's (m²)", "`it's (m²)`"),
        ("desk.index", "desk.index"),
    ],
)
def test_an_awkward_name_is_read_alike(kept, name, written):
    assert kept({name: Integer(0, 5)}, f"{written} > floor", {"floor": 3}) == [{name: 4}, {name: 5}]
    assert kept({"n": Integer(0, 5)}, f"n > {written}", {name: 4}) == [{"n": 5}]


@everywhere
def test_names_that_python_would_merge_stay_apart(kept):
    assert kept({MICRO: Integer(0, 1), MU: Integer(0, 1)}, f"{MICRO} > {MU}") == [{MICRO: 1, MU: 0}]


@everywhere
def test_a_negative_parameter_keeps_its_sign_under_a_power(kept):
    assert kept({"n": Integer(0, 5)}, "n == shift ** 2", {"shift": -2}) == [{"n": 4}]


CHOICES = {
    "gate": Categorical(["1", "2"]),
    "size": Categorical([-1, 0.3, 4]),
    "rule": Categorical(["fifo", "`x`"]),
    "batch": Categorical(["auto", 2, 8]),
    "route": Permutation(["7", "8"]),
    "lanes": Vector(Categorical(["a", "b"]), size=2),
    "n": Integer(2, 3),
}


@everywhere
@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("gate != 1", lambda x: x["gate"] == "2"),
        ("2 == gate", lambda x: x["gate"] == "2"),
        ("gate == open", lambda x: x["gate"] == "2"),
        ("size != '4'", lambda x: x["size"] != 4),
        ("size == -1", lambda x: x["size"] == -1),
        ("size == 0.1 * n", lambda x: (x["size"], x["n"]) == (0.3, 3)),
        ("rule == '`x`'", lambda x: x["rule"] == "`x`"),
        ("batch == n", lambda x: x["batch"] == x["n"]),
        ("route[0] == 8", lambda x: x["route"][0] == "8"),
        ("all(route == [8, 7])", lambda x: x["route"][0] == "8"),
        ("route.index(first) == 0", lambda x: x["route"][0] == "8"),
    ],
)
def test_a_choice_is_matched_whatever_its_type(kept, text, holds):
    expected = list(filter(holds, settings(Space(CHOICES))))
    assert kept(CHOICES, text, {"open": 2, "first": "8"}) == expected


@everywhere
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("'fifoo' != rule", "Did you mean 'fifo'"),
        ("'fifo' == rule != 'fifoo'", "Did you mean 'fifo'"),
        ("rule != usual", "Did you mean 'fifo'"),
        ("rule != 0", "Unknown choice 0"),
        ("size != 3", "Unknown choice 3"),
        ("gate != -1", "Unknown choice -1"),
        ("any(lanes != ['a', 'c'])", "Unknown choice 'c'"),
        ("'c' != lanes[1:][0]", "Unknown choice 'c'"),
        ("'9' != route[0]", "Unknown choice '9'"),
        ("gate != n", "never equal"),
        ("gate != size", "never equal"),
        ("gate != 1 + 1", "never equal"),
        ("n != '2'", "never equal"),
        ("2 * size != 'fifo'", "never equal"),
        ("rule != fifo", "not a variable|quotes"),
        ("batch == 'auto' or batch < 4", "Text takes only"),
        ("rule in ['fifo']", "each value"),
        ("(n if rule == 'fifo' else 0) > 2", "not allowed"),
    ],
)
def test_a_comparison_that_says_nothing_is_refused(kept, text, message):
    with pytest.raises(InputError, match=message):
        kept(CHOICES, text, {"usual": "fifoo"})


def test_a_decimal_is_not_guessed_to_be_a_text():
    with pytest.raises(InputError, match="quotes"):
        Space({"version": Categorical(["1.1", "1.10"])}, ["version != 1.10"])


def test_a_faulty_formula_does_not_become_the_name_of_a_bare_number():
    with pytest.raises(InputError, match="Did you mean 'fifo'"):
        simopt.optimize(lambda x, rng: 1.0, CHOICES, output="value + 9 * (rule == 'fifoo')", budget=50)


WARD = {
    "hire": Integer(0, 1),
    "temps": Integer(1, 3, when="hire == 1"),
    "firm": Categorical(["near", "far"], when="hire == 1"),
    "own": Integer(0, 4),
}


@pytest.mark.parametrize(
    ("text", "own"),
    [
        ("own >= 3 or temps >= 2", [3, 4]),
        ("temps <= 2 or own >= 3", [3, 4]),
        ("own >= 3 or firm == 'near'", [3, 4]),
        ("own >= 3 or 2 <= temps <= 3", [3, 4]),
        ("own >= 3 or (own >= 1 and temps >= 2)", [3, 4]),
        ("own >= 3 or not temps < 2", [3, 4]),
        ("not (own < 3 and temps < 2)", [3, 4]),
        ("not (own < 3 or temps < 2)", [3, 4]),
        ("own >= 3 and temps >= 2", [3, 4]),
        ("3 <= own <= temps", [3, 4]),
        ("(own >= 3) + (temps >= 2) >= 1", [3, 4]),
        ("not (own >= 3 and temps >= 2)", [0, 1, 2, 3, 4]),
        ("hire == 0 or temps >= 2", [0, 1, 2, 3, 4]),
        ("temps == 1 or temps == 3", [0, 1, 2, 3, 4]),
        ("strict == 0 or temps >= 2", [0, 1, 2, 3, 4]),
        ("not temps < 2", [0, 1, 2, 3, 4]),
    ],
)
def test_an_inactive_variable_voids_no_other_part_of_a_constraint(text, own):
    assert [x["own"] for x in as_constraint(WARD, text, {"strict": 1}) if not x["hire"]] == own


@pytest.mark.parametrize("kept", [as_when, as_objective, as_limit])
@pytest.mark.parametrize("text", ["temps < 2", "not temps > 1", "rate * temps < 20"])
def test_elsewhere_an_inactive_variable_meets_no_comparison(kept, text):
    assert {x["temps"] for x in kept(WARD, text, {"rate": 10})} == {1}


@pytest.mark.parametrize("around", ["({}) > 0", "({}) + 0.5 > 1", "sum([{}]) > 0", "0 < ({}) < 2"])
def test_nested_comparisons_are_each_computed_once(around, monkeypatch):
    text = "a > 0.5"
    for _ in range(30):
        text = around.format(text)
    space, column, reads = Space({"a": Real(0, 1)}, [text]), expressions._column, []
    monkeypatch.setattr(expressions, "_column", lambda *given: reads.append(1) or column(*given))
    assert space.feasible(np.array([[0.2], [0.8]])).tolist() == [False, True]
    assert len(reads) <= 2
