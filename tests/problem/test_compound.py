import itertools
import json

import numpy as np
import pytest
from scipy.optimize import minimize

import simopt
from simopt import Categorical, InputError, Integer, Permutation, Real, Vector
from simopt.problem.formulas import Scope
from simopt.problem.measures import Measure
from simopt.problem.outputs import read_outputs
from simopt.problem.space import Space

MIXED = {
    "staff": Vector(Integer(0, 9), size=4, total=12),
    "shares": Vector((0.0, 1.0), size=3, total=1),
    "order": Permutation(["cut", "weld", "paint"]),
    "policy": Categorical(["reorder", "fixed"]),
    "level": Integer(0, 500, when="policy == 'reorder'"),
}
X = {"staff": [1, 2, 4, 5], "shares": [0.5, 0.25, 0.25], "order": ["weld", "paint", "cut"]}
X |= {"policy": "reorder", "level": 40}
FIXED = X | {"policy": "fixed", "level": None}


def test_a_point_is_flat_and_its_settings_are_grouped():
    space = Space(MIXED)
    point = space.point(X)
    assert point == (1, 2, 4, 5, 0.5, 0.25, 0.25, 2, 0, 1, "reorder", 40)
    assert (space.names[0], space.names[7]) == ("staff[0]", "order.cut")
    assert (space.vectors["shares"], space.permutations) == (range(4, 7), {"order": range(7, 10)})
    assert space.as_dict(point) == X
    assert space.point(space.flat(point)) == space.point(space.for_simulator(point)) == point
    assert space.from_unit(space.to_unit([point])) == [point]
    assert Space(json.loads(json.dumps(space.describe()))).declared == space.declared


def test_points_that_differ_only_in_what_is_inactive_are_equal():
    space = Space(MIXED)
    point = space.point(FIXED)
    assert point == space.point(FIXED | {"level": 7}) == space.point({k: v for k, v in FIXED.items() if v})
    assert space.as_dict(point) == FIXED
    assert space.flat(point)["level"] is None
    assert space.active(space.to_unit([point, space.point(X)]))[:, -1].tolist() == [False, True]


def test_a_variable_that_depends_on_an_inactive_one_is_inactive():
    variables = {"c": Integer(0, 1, when="b < least"), "b": Integer(0, 2, when="a == 1"), "a": Integer(0, 1)}
    space = Space(variables, parameters={"least": 2})
    found = {tuple(space.as_dict(point).values()) for point in space.all_points()}
    assert found == {(None, None, 0), (None, 2, 1), *((c, b, 1) for c in (0, 1) for b in (0, 1))}
    assert Space(space.describe()).all_points() == space.all_points()


@pytest.mark.parametrize(
    ("element", "total"),
    [
        (Integer(0, 20), 31),
        (Integer(1, 10, step=3), 25),
        (Real(0, 1, step=0.1), 1),
        (Real(-1, 2), 0),
        (Real(0.01, 10, log=True), 3),
        (Integer(1, 100, log=True), 650),
        (Real(0, 1), 7),
    ],
)
def test_every_row_decodes_to_the_total_and_then_stays(element, total):
    space = Space({"v": Vector(element, size=7, total=total)})
    rows = np.vstack([np.random.default_rng(0).random((300, 7)), np.zeros(7), np.ones(7)])
    points = space.from_unit(rows)
    assert np.allclose(np.sum(points, axis=1), total, rtol=0, atol=1e-12)
    assert all(element.coerce(value) == value for point in points for value in point)
    assert np.allclose(space.snap(space.snap(rows)), space.snap(rows), rtol=0, atol=1e-13)


def test_a_total_is_met_by_the_nearest_values():
    space, row = Space({"v": Vector((0, 1), size=6, total=2)}), np.array([0.9, 1, 0.1, 0.4, 0, 0.7])
    total = {"type": "eq", "fun": lambda v: v.sum() - 2}
    best = minimize(lambda v: ((v - row) ** 2).sum(), row, bounds=[(0, 1)] * 6, constraints=total, tol=1e-12)
    assert space.from_unit(row)[0] == pytest.approx(best.x, abs=1e-6)


def test_small_spaces_are_counted_and_listed():
    space = Space({"v": Vector(Integer(1, 4), size=4, total=9), "o": Permutation([7, 8, 9])})
    sums = [v for v in itertools.product(range(1, 5), repeat=4) if sum(v) == 9]
    assert space.all_points() == [v + o for v in sums for o in itertools.permutations(range(3))]
    assert space.size == 6 * len(sums)
    assert not space.allows([(1, 1, 1, 1, 0, 1, 2), (*sums[0], 0, 0, 2)]).any()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(wage * staff) + wait", 3 + 4 + 8 + 20 + 10),
        ("wage @ staff", 35),
        ("sum([1, 0, 2, 0] * staff ** 2) / staff[-1]", 33 / 5),
        ("sum(abs(staff[1:] - staff[:-1])) * wait", 40),
        ("max(staff) - min(staff[[1, 2]]) + sum(max(staff, 3))", 3 + 15),
        ("sum(staff > wait / 5) + all(staff > 1) + 10 * any(staff > 4)", 12),
        ("order.index('cut') + 10 * (order[0] == 'weld')", 12),
        ("wage[1] * level + (level < 1)", 0),
    ],
)
def test_formulas_compute_with_vectors(text, expected):
    space = Space(MIXED)
    measure = Measure.parse(text, Scope(space, {"wage": np.array([3, 2, 2, 4])}))
    assert measure.values(space.point(FIXED), {"wait": [10] * 4}, 4) == pytest.approx([expected] * 4)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("sum(staff[:2]) <= 5", lambda x: sum(x["staff"][:2]) <= 5),
        ("abs(staff[1:] - staff[:-1]) < 3", lambda x: (abs(np.diff(x["staff"])) < 3).all()),
        ("1 <= staff <= cap", lambda x: ((x["staff"] >= 1) & (x["staff"] <= [4, 5, 6, 7])).all()),
        ("max(staff) - min(staff) <= 3", lambda x: np.ptp(x["staff"]) <= 3),
        ("max(shares) >= 0.7 or staff[0] > 4", lambda x: max(x["shares"]) >= 0.7 or x["staff"][0] > 4),
        (
            "order.index('cut') < order.index('weld')",
            lambda x: "weld" in x["order"][x["order"].index("cut") :],
        ),
        ("level >= 100 * staff[0]", lambda x: x["level"] is None or x["level"] >= 100 * x["staff"][0]),
        ("not level < 300", lambda x: x["level"] is None or x["level"] >= 300),
        ("level / 100 + staff[0] <= 4", lambda x: (x["level"] or 0) / 100 + x["staff"][0] <= 4),
    ],
)
def test_constraints_agree_with_python(text, holds):
    space, rows = Space(MIXED, [text], {"cap": [4, 5, 6, 7]}), np.random.default_rng(1).random((300, 12))
    expected = Space(MIXED, [lambda x: bool(holds(x))]).feasible(rows)
    assert 0 < expected.mean() < 1
    assert (space.feasible(rows) == expected).all()
    assert (space.allows(space.from_unit(rows)) == expected).all()


def test_linear_constraints_are_in_the_users_units():
    variables = {"a": Real(1, 9, log=True), "v": Vector(Integer(0, 5), size=2, total=6)}
    linear = Space(variables, ["2 * a >= sum([1, 3] * v) - 4", "a * v[0] <= 9", "v[0] < v[1]"]).linear
    assert (linear.a.tolist(), linear.b.tolist()) == ([[-2, 1, 3], [0, 1, -1]], [4, -1])
    assert (linear.a_eq.tolist(), linear.b_eq.tolist()) == ([[0, 1, 1]], [6])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Vector((0, 1), size=10**9), "size is 1,000,000,000, and the limit is 2,000"),
        (lambda: Permutation(range(10**9)), "limit is 2,000"),
        (lambda: Categorical(itertools.count()), "more than 10,000 choices"),
        (lambda: Space(MIXED).point(X | {"staff": range(10**12)}), "more than 2,000 values"),
        (lambda: Space(MIXED, "level < sum(p)", {"p": range(10**12)}), "over 1,000,000 numbers"),
        (lambda: Measure.parse("wait + " * 300 + "1", Scope()), "2000 characters"),
        (lambda: Space(dict.fromkeys("abc", Vector((0, 1), size=700))), "hold 2,100 numbers"),
        (lambda: Vector((0, 1), size=2.5), "size must be a whole number"),
        (lambda: Vector((0, 1), size=3, total=4), r"total \(4\) cannot be reached.*between 0 and 3"),
        (lambda: Vector(Integer(0, 9, step=3), size=3, total=7), "totals that can are 6 and 9"),
        (lambda: Permutation(["a", "b", "a"]), "'a' stands twice"),
        (
            lambda: Space({"a": Real(0, 1, when="b > 0"), "b": Real(0, 1, when="a > 0")}),
            "circular: . depends on",
        ),
        (lambda: Space(MIXED | {"z": Real(0, 1, when="policy == 'fixd'")}), "variables.z.*mean 'fixed'"),
        (lambda: Space(MIXED).point(X | {"staff": [6, 6]}), "staff: There are 2 values, but size is 4"),
        (lambda: Space(MIXED).point(X | {"staff": [1, 1, 1, 1]}), "add up to 4, but total is 12"),
        (lambda: Space(MIXED).point(X | {"staff": [1, 11, 0, 0]}), r"staff\[1\]: 11 is outside"),
        (lambda: Space(MIXED).point(X | {"order": ["cut", "weld"]}), "'paint' is missing"),
        (lambda: Space(MIXED).point(X | {"level": None}), "'level' has no value, though policy"),
        (lambda: Space(MIXED, "staff[4] <= 1"), "outside staff, whose size is 4"),
        (lambda: Space(MIXED, "staff[level] <= 1"), "must be fixed"),
        (lambda: Space(MIXED, "order.index('cat') <= 1"), "'cat' is not an item"),
        (lambda: Measure.parse("sum(staff * shares)", Scope(Space(MIXED))), "size 3 with one of size 4"),
        (lambda: Measure.parse("2 * staff + wait", Scope(Space(MIXED))), "gives 4 numbers"),
        (lambda: read_outputs({"gradient": {"staff": [1]}}, Space(MIXED).names, None), "size is 4"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_gradient_lists_the_slopes_of_a_vector():
    names = Space({"v": Vector((0, 1), size=2), "a": (0, 1)}).names
    outputs = read_outputs({"y": 0.0, "gradient": {"v": np.array([1, 2]), "a": 3}}, names, "y")
    assert outputs == {"y": 0, "gradient.v[0]": 1, "gradient.v[1]": 2, "gradient.a": 3}


def workshop(x, rng, wage=(3, 2, 2, 4)):
    assert (x["staff"].dtype.kind, x["staff"].sum(), type(x["order"])) == ("i", 12, list)
    assert (x["level"] is None) == (x["policy"] == "fixed")
    late = abs(x["staff"] - [1, 2, 4, 5]).sum() + x["order"].index("weld") + 5 * (x["policy"] == "fixed")
    x["staff"][:], x["order"][:] = -1, []  # Its own copy.
    return {"late": late + x["shares"][0] + rng.normal(0, 0.1)}


@pytest.mark.parametrize("method", ["auto", "random", "pso"])
def test_a_run_takes_them_all(method):
    today = FIXED | {"staff": np.array([3, 3, 3, 3])}
    settings = {"output": "late + sum(wage * staff) / 100", "start": today, "baseline": today, "budget": 70}
    result = simopt.optimize(workshop, MIXED, method=method, **settings)
    assert (result.summary["failures"], result.x["policy"], sum(result.x["staff"])) == ({}, "reorder", 12)
    assert result.improvement.mean > 3
    assert {"staff[3]", "order.cut"} < {*result.history}
