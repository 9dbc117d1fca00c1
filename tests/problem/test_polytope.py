import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, minimize

import simopt
from simopt import Categorical, InputError, Integer, Permutation, Real, Vector
from simopt.acquisition import CandidateSearch
from simopt.designs import named_design
from simopt.problem.feasible import feasible_sample
from simopt.problem.space import Space
from simopt.surrogates.encoding import Encoding

WEIGHTS = np.array([7, 11, 13, 17, 19, 23, 29, 31])


def staff(size, **options):
    return {"v": Vector(Integer(0, 20), size=size, **options)}


def reals(size, **options):
    return {"v": Vector((0, 20), size=size, **options)}


def is_smooth(x):
    return (abs(np.diff(x["v"])) <= 2).all()


CASES = {
    "a tight sum": (staff(168), "sum(v) <= 200", lambda x: x["v"].sum() <= 200),
    "a thousand numbers": (reals(1000), "sum(v) <= 200", lambda x: x["v"].sum() <= 200),
    "a hundred constraints": (
        staff(101, total=400),
        [f"abs(v[{i}] - v[{i + 1}]) <= 2" for i in range(100)],
        lambda x: is_smooth(x) and x["v"].sum() == 400,
    ),
    "real neighbours": (reals(60), "abs(v[1:] - v[:-1]) <= 2", is_smooth),
    "a spread": (staff(24), "max(v) - min(v) <= 3", lambda x: np.ptp(x["v"]) <= 3),
    "strictly rising": (staff(15), "v[1:] > v[:-1]", lambda x: (np.diff(x["v"]) > 0).all()),
    "odd weights": (staff(8), f"{WEIGHTS.tolist()} @ v == 601", lambda x: WEIGHTS @ x["v"] == 601),
    "rows and columns": (
        staff(9),
        [f"sum(v[{3 * i}:{3 * i + 3}]) == 20 and sum(v[{i}::3]) == 20" for i in range(3)],
        lambda x: {*x["v"].reshape(3, 3).sum(0), *x["v"].reshape(3, 3).sum(1)} == {20},
    ),
    "whole and real": (
        staff(6) | {"a": (0, 1), "b": Real(0.01, 1, log=True)},
        "sum(v) + a - b / 2 == 9.7",
        lambda x: x["v"].sum() + x["a"] - x["b"] / 2 == pytest.approx(9.7, abs=1e-9),
    ),
    "an implied equation": (
        reals(6),
        ["9 <= sum(v) <= 9", "v[0] + v[1] <= 0"],
        lambda x: (x["v"].sum(), x["v"][0]) == pytest.approx((9, 0), abs=1e-9),
    ),
    "precedence": (
        {"o": Permutation(range(16))},
        [f"o.index({i}) < o.index({i + 1})" for i in range(11)] + ["o.index(15) == 0"],
        lambda x: x["o"][0] == 15 and [job for job in x["o"] if job < 12] == list(range(12)),
    ),
    "a conditional vector": (
        staff(40, when="on == 1") | {"on": Integer(0, 1), "w": (0, 50)},
        ["sum(v) + w <= 30", "sum(v) >= 10"],
        lambda x: x["w"] <= 30 if x["v"] is None else 10 <= x["v"].sum() <= 30 - x["w"],
    ),
    "single variables": (
        {f"x{i}": (0, 9) for i in range(30)},
        " + ".join(f"x{i}" for i in range(30)) + " <= 2",
        lambda x: sum(x.values()) <= 2,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_points_are_drawn_and_projected_inside(case):
    variables, constraints, holds = CASES[case]
    space, rng = Space(variables, constraints), np.random.default_rng(0)
    drawn = feasible_sample(space, 40, rng)
    moved = space.project(np.clip(drawn + rng.normal(0, 0.1, drawn.shape), 0, 1))
    points = space.from_unit(np.vstack([drawn, moved]))
    assert len(set(points[:40])) == 40
    assert len(set(points[40:])) > 30
    assert space.allows(points).all()
    assert all(holds(space.for_simulator(point)) for point in points)
    assert np.allclose(space.project(drawn), drawn, rtol=0, atol=1e-12)


def test_the_projection_is_the_nearest_point():
    space = Space({"v": Vector((0, 1), size=8, total=3)}, ["v[1:] >= v[:-1]", "v[7] - v[0] <= 0.5"])
    row, linear = space.rounded(np.random.default_rng(3).random(8))[0], space.linear
    limits = [LinearConstraint(linear.a, ub=linear.b), LinearConstraint(np.ones(8), 3, 3)]
    best = minimize(lambda v: ((v - row) ** 2).sum(), row, bounds=[(0, 1)] * 8, constraints=limits, tol=1e-13)
    assert space.project(row)[0] == pytest.approx(best.x, abs=1e-5)


def test_whole_numbers_give_up_no_more_than_they_must():
    space = Space(staff(24), "sum(v) <= 200")
    (point,) = space.from_unit(space.project(space.to_unit([(9,) * 24])))
    assert (sum(point), set(point)) == (200, {8, 9})


def drawn(variables, constraints=(), count=1000):
    space = Space(variables, constraints)
    return space.numbers(feasible_sample(space, count, np.random.default_rng(5)))


def test_shares_are_uniform_on_the_simplex():
    for column in drawn(reals(12, total=1)).T[[0, 5, 11]]:
        assert stats.kstest(column, stats.beta(1, 11).cdf).pvalue > 0.001


def test_rising_values_are_order_statistics():
    assert stats.kstest(drawn(reals(12), "v[1:] >= v[:-1]")[:, 3] / 20, stats.beta(4, 9).cdf).pvalue > 0.001


def test_a_log_scale_stays_one_inside_the_constraints():
    values = drawn({"a": Real(1e-3, 1, log=True), "b": (0, 2)}, "2 * a == b")
    assert stats.kstest(values[:, 0], stats.loguniform(1e-3, 1).cdf).statistic < 0.1


def test_whole_numbers_are_uniform_under_a_sum():
    # The real number keeps equal vectors from being dropped as repeats.
    found = drawn(staff(4) | {"a": (0, 1)}, "sum(v) <= 3")[:, :4]
    every = [v for v in itertools.product(range(4), repeat=4) if sum(v) <= 3]
    assert stats.chisquare([(found == v).all(axis=1).sum() for v in every]).pvalue > 0.001


@pytest.mark.parametrize(
    ("variables", "constraints", "message"),
    [
        (
            staff(30, total=50),
            ["v[3] <= 5", "sum(v[:9]) >= 60"],
            r"meets 'sum\(v\[:9\]\) >= 60' and the total of v",
        ),
        ({"a": (0, 1), "b": (0, 1)}, "a + b == 3", r"meets 'a \+ b == 3'"),
        (staff(30), "sum(2 * v) == 31", "No feasible point"),
    ],
)
def test_constraints_that_cannot_hold_are_named(variables, constraints, message):
    with pytest.raises(InputError, match=message):
        drawn(variables, constraints, 1)


@pytest.mark.parametrize("name", ["maximin", "sobol", "uniform"])
def test_a_design_on_a_total_does_not_gather_at_the_bounds(name):
    points = np.array(named_design(name, Space(reals(10, total=1)), 20, np.random.default_rng(0)))
    assert points.shape == (20, 10)
    assert points.min() > 0


def test_a_choice_with_few_feasible_points_is_in_the_design():
    space = Space(staff(5) | {"c": Categorical(["a", "b"])}, "c == 'a' or sum(v) <= 3")
    assert {point[-1] for point in CandidateSearch(space, np.random.default_rng(0)).gaps(4, [])} == {"a", "b"}


def test_kriging_ignores_what_is_inactive():
    variables = {
        "on": Integer(0, 1),
        "a": Real(0, 1, when="on > 0"),
        "c": Categorical(["x", "y"], when="on > 0"),
    }
    rows = np.array([[0.25, 0.1, 0.25], [0.25, 0.9, 0.75], [0.75, 0.1, 0.25], [0.75, 0.9, 0.75]])
    distances = Encoding(Space(variables)).distances(rows, rows)
    assert distances[0, 1] == 0 < distances[2, 3]


def bowl(x, rng):
    return x["a"] ** 2 + x["b"] ** 2 + x["c"] ** 2


@pytest.mark.parametrize(("method", "error"), [("auto", 1e-4), ("es", 0.1)])
def test_an_equality_among_real_variables_is_searched(method, error):
    settings = {"constraints": "a + 2 * b - c == 1", "deterministic": True, "budget": 40, "method": method}
    result = simopt.optimize(bowl, dict.fromkeys("abc", (-1, 1)), **settings)
    assert result.mean == pytest.approx(1 / 6, abs=error)
    assert np.allclose(result.history.eval("a + 2 * b - c"), 1, rtol=0, atol=1e-11)


def test_cma_es_closes_in_along_an_equality():
    settings = {"constraints": "a + 2 * b - c == 1", "deterministic": True, "method": "cma-es"}
    rows = simopt.optimize(bowl, dict.fromkeys("abc", (-1, 1)), budget=120, **settings).history
    assert rows.eval("a**2 + b**2 + c**2").tail(20).median() < 1 / 6 + 0.02


def test_repeats_are_made_up_for_without_a_walk(monkeypatch):
    monkeypatch.delattr("simopt.problem.feasible.random_walk")
    assert len(drawn(staff(8), "sum(v) <= 6", 600)) == 600
    assert len(drawn(staff(8), "sum(v) <= 1", 600)) == 9


def test_a_method_that_knows_no_constraints_refuses_a_total():
    class Plain(simopt.Method):
        name = "plain"

    with pytest.raises(InputError, match=r"cannot handle constraints\. The total, order or when of 'v'"):
        simopt.optimize(bowl, reals(3, total=1), method=Plain, budget=9)
    with pytest.raises(InputError, match="cannot handle equalities among real variables"):
        simopt.optimize(bowl, dict.fromkeys("abc", (0, 1)), constraints="a == b", method="lok", budget=99)


def test_a_saved_model_takes_settings_as_results_give_them(tmp_path):
    def line(x, rng, least=1):
        return x["v"] @ [1, 2, 3] + x["o"].index("b") + (x["a"] or 0)

    space = {"v": Vector((0, 1), size=3, total=1), "o": Permutation(["a", "b"]), "on": Integer(0, 1)}
    space["a"] = Real(0, 1, when="on >= least")
    simopt.emulate(line, space, budget=30, deterministic=True).model.save(tmp_path / "model.json")
    model = simopt.Metamodel.load(tmp_path / "model.json")
    x = {"v": [0.2, 0.3, 0.5], "o": ["a", "b"], "on": 0, "a": None}
    assert model.predict([x, x | {"on": 1, "a": 0.8}]) == pytest.approx([3.3, 4.1], abs=0.1)
    same = model.predict(x | {"v": np.array([x["v"]] * 2), "a": [0.1, 0.9]})
    assert same == pytest.approx([model.predict(model.space.flat(model.space.point(x)))[0]] * 2)


BLEND = {"water": (0, 1), "flour": (0, 1), "salt": Categorical([0, 0.1, 0.45, 3])}


@pytest.mark.parametrize(
    ("variables", "salts"),
    [
        (BLEND, {0, 0.1, 0.45}),
        (BLEND | {"salt": Categorical([0.25, *range(3, 200)])}, {0.25}),
        (
            BLEND | {"salt": Categorical([0.1, 0.2], when="salted == 1"), "salted": Integer(0, 1)},
            {None, 0.1, 0.2},
        ),
    ],
)
def test_an_equation_may_hold_a_choice_among_numbers(variables, salts):
    space = Space(variables, ["water + flour + 2 * salt == 1"])
    points = space.from_unit(feasible_sample(space, 60, np.random.default_rng(0)))
    plans = [space.as_dict(point) for point in points]
    assert len(plans) > 30
    assert {x["salt"] for x in plans} == salts
    assert np.allclose([x["water"] + x["flour"] + 2 * (x["salt"] or 0) for x in plans], 1)


def test_the_best_choice_on_an_equation_is_found():
    def taste(x, rng):
        return (x["water"] - 0.3) ** 2 + (x["flour"] - 0.6) ** 2

    options = {"constraints": "water + flour + salt == 1", "deterministic": True, "budget": 25}
    found = simopt.optimize(taste, BLEND, **options).x
    assert found == pytest.approx({"water": 0.3, "flour": 0.6, "salt": 0.1}, abs=0.02)
