"""The local search on problems whose optimum is known in closed form or by brute force."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

import simopt
from simopt import Categorical, Integer, Permutation, Real, Vector

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::simopt.SimoptWarning")

SIZE = 12
CENTER, WEIGHTS = np.linspace(0.15, 0.85, SIZE), np.geomspace(0.5, 4, SIZE)
BOX = {"x": Vector((0.0, 1.0), size=SIZE)}
MIDDLE = float(WEIGHTS @ (0.5 - CENTER) ** 2)


def bowl(x):
    return float(WEIGHTS @ (np.asarray(x["x"]) - CENTER) ** 2)


def noisy(x, rng):
    return bowl({"x": x["x"] + rng.normal(0, 0.1, SIZE)})


def with_use(x, rng):
    return {"cost": noisy(x, rng), "use": x["x"] @ rng.normal(1, 0.3, SIZE), "total": x["x"].sum()}


def least_with_total(total):
    """By Lagrange's rule; no bound is reached for totals from 5.3 to 6."""
    return (CENTER.sum() - total) ** 2 / np.sum(1 / WEIGHTS)


def search(simulator, variables=BOX, budget=600, **options):
    return simopt.optimize(simulator, variables, budget=budget, method="local", **{"seed": 3} | options)


@pytest.mark.parametrize(
    ("options", "kind", "share"),
    [
        ({}, "local differences", 0.02),
        ({"concurrency": 16}, "local differences", 0.03),
        ({"common_random_numbers": False}, "local regression", 0.05),
    ],
)
def test_the_noise_decides_the_kind_of_slopes(options, kind, share):
    result = search(noisy, **options)
    assert result.summary["details"]["search"] == kind
    assert bowl(result.x) < share * MIDDLE
    assert result.interval[0] < bowl(result.x) + 0.01 * WEIGHTS.sum() < result.interval[1]
    assert result.replications_used == 600
    assert result.tables["finalists"].selected.sum() == 1


def test_ten_times_the_budget_cuts_the_gap_threefold():
    small, large = (np.mean([bowl(search(noisy, budget=n, seed=s).x) for s in (1, 2)]) for n in (250, 2500))
    assert large < small / 3


def test_many_workers_do_not_repeat_each_others_steps():
    def coupled(x, rng):
        return np.sum(np.cumsum(x["x"] - CENTER + rng.normal(0, 0.01, SIZE)) ** 2) / SIZE + noisy(x, rng)

    one, many = (
        np.mean([bowl(search(coupled, seed=s, concurrency=n).x) for s in (1, 2, 3)]) for n in (1, 32)
    )
    assert many < 2.5 * one


def test_units_and_direction_change_nothing():
    result = search(lambda x, rng: -(2.0**40) * noisy(x, rng), budget=200, maximize=True)
    assert result.x["x"] == pytest.approx(search(noisy, budget=200).x["x"], abs=1e-6)


def test_the_simulators_gradient_is_used():
    def sloped(x, rng):
        error = np.array(list(x.values())) - CENTER + rng.normal(0, 0.1, SIZE)
        return {"cost": WEIGHTS @ error**2, "gradient": dict(zip(x, 2 * WEIGHTS * error, strict=True))}

    result = search(sloped, {f"v{i}": (0.0, 1.0) for i in range(SIZE)}, 100, output="cost")
    assert result.summary["details"]["search"] == "local gradients"
    assert bowl({"x": list(result.x.values())}) < 0.01 * MIDDLE


def test_noise_that_a_seed_adds_everywhere_cancels_exactly():
    assert bowl(search(lambda x, rng: bowl(x) + rng.normal(0, 10), budget=400).x) < 1e-8


def test_a_deterministic_limit_is_met_at_the_optimum():
    result = search(
        lambda x, rng: {"cost": bowl(x), "total": x["x"].sum()},
        output="cost",
        output_constraints=["total <= 5.5"],
        deterministic=True,
    )
    assert sum(result.x["x"]) <= 5.5
    assert result.mean == pytest.approx(least_with_total(5.5), rel=1e-5)
    assert result.stop_reason == "converged"


def test_ripples_do_not_hold_the_search():
    def rippled(x, rng):
        y = 10 * (x["x"] - CENTER)
        return np.sum(y**2 + 10 - 10 * np.cos(2 * np.pi * y))

    # The dip nearest to the middle lies at about 58.
    assert search(rippled, budget=1200, deterministic=True).mean < 12


def test_each_variable_finds_its_deeper_basin():
    def wells(x, rng):
        y = x["x"]
        return -np.sum(np.exp(-(((y - 0.45) / 0.2) ** 2)) + 2 * np.exp(-(((y - 0.92) / 0.1) ** 2)))

    assert min(search(wells, budget=1000, deterministic=True).x["x"]) > 0.85


@pytest.mark.parametrize(
    ("variables", "constraints"),
    [(BOX, ["sum(x) <= 5.5"]), ({"x": Vector((0.0, 1.0), size=SIZE, total=5.5)}, [])],
)
def test_no_replication_breaks_a_linear_constraint(variables, constraints):
    totals = []

    def recorded(x, rng):
        totals.append(x["x"].sum())
        return noisy(x, rng)

    result = search(recorded, variables, constraints=constraints)
    assert max(totals) <= 5.5 + 1e-8
    assert bowl(result.x) - least_with_total(5.5) < 0.02


@pytest.mark.parametrize(
    ("limit", "quantile"),
    [("use <= 5.5", 0.5), ("P(use > 6.2) <= 0.1", 0.9), ("quantile(use, 0.9) <= 6.2", 0.9)],
)
def test_a_noisy_limit_is_met_with_little_to_spare(limit, quantile):
    result = search(with_use, budget=1500, output="cost", output_constraints=[limit])
    x, bound = np.array(result.x["x"]), 5.5 if quantile == 0.5 else 6.2
    # A plan that is not shown to meet the limit may miss it by a standard error.
    most = bound if result.verdict == "met" else bound + 0.05
    assert bound - 0.3 < norm.ppf(quantile, x.sum(), 0.3 * np.linalg.norm(x)) <= most
    assert bowl({"x": x}) - least_with_total(x.sum()) < 0.03


def test_a_limit_on_a_count_is_seen_though_small_moves_never_change_it():
    def counted(x, rng):
        return {"cost": noisy(x, rng), "late": np.sum(rng.random(SIZE) < x["x"])}

    result = search(counted, budget=1500, output="cost", output_constraints=["late <= 5.7"])
    assert 5.2 < sum(result.x["x"]) <= 5.7
    assert bowl(result.x) < 0.15 * MIDDLE


def test_a_steep_wall_in_some_variables_does_not_hide_the_others():
    def crashing(x, rng):
        return {"cost": np.sum(1 / x["x"]), "time": x["x"] @ rng.exponential(size=SIZE)}

    variables = {"x": Vector((0.01, 10.0), size=SIZE)}
    results = [
        search(crashing, variables, 1000, seed=s, output="cost", output_constraints=["time <= 12"])
        for s in range(3)
    ]
    # The optimum has 1 everywhere.
    assert max(result.mean for result in results) < 1.25 * SIZE


def test_a_limit_without_noise_holds_exactly():
    result = search(with_use, output="cost", output_constraints=["total <= 5.5"])
    assert 5.47 < sum(result.x["x"]) <= 5.5


def test_a_limit_that_cannot_be_met_gives_no_answer():
    result = search(with_use, budget=200, output="cost", output_constraints=["use <= -1"])
    assert result.x is None
    assert sum(result.closest["x"]) < 3


@pytest.mark.parametrize("fails", [True, False])
def test_the_answer_keeps_clear_of_failures_and_penalties(fails):
    def walled(x, rng):
        if x["x"].sum() <= 5.5:
            return noisy(x, rng)
        return 1 / 0 if fails else 1e9

    result = search(walled, budget=800)
    assert sum(result.x["x"]) <= 5.5
    assert bowl(result.x) - least_with_total(5.5) < 0.15 * MIDDLE


def test_whole_numbers_with_a_total():
    wanted = np.array([2, 2, 3, 6, 9, 12, 12, 10, 7, 5, 3, 1])

    def shortfall(x, rng):
        return np.sum((x["staff"] - wanted + rng.normal(0, 0.5, SIZE)) ** 2)

    result = search(shortfall, {"staff": Vector(Integer(0, 20), size=SIZE, total=72)})
    assert result.x["staff"] == wanted.tolist()


def test_a_logarithmic_range_is_searched_by_ratios():
    def by_decades(x, rng):
        return noisy({"x": np.log10(x["x"]) / 8}, rng)

    result = search(by_decades, {"x": Vector(Real(1, 1e8, log=True), size=SIZE)})
    assert bowl({"x": np.log10(result.x["x"]) / 8}) < 0.02 * MIDDLE


def test_an_order_is_the_best_of_all():
    lengths, weights = np.array([5, 2, 7, 3, 9, 4, 1.5]), np.array([1, 3, 2, 1, 6, 5, 4])

    def waiting(order, factors):
        jobs = ["abcdefg".index(job) for job in order]
        return weights[jobs] @ np.cumsum((lengths * factors)[jobs])

    result = search(
        lambda x, rng: waiting(x["order"], rng.uniform(0.8, 1.2, 7)),
        {"order": Permutation(list("abcdefg"))},
        300,
    )
    assert waiting(result.x["order"], 1) == min(
        waiting(each, 1) for each in itertools.permutations("abcdefg")
    )


def test_choices_and_numbers_together():
    prices = {"road": 0.5, "rail": 0.0, "air": 1.0}

    def cost(x, rng):
        return noisy(x, rng) + sum(prices[x[name]] * rng.uniform(0.5, 1.5) for name in "abc")

    result = search(cost, BOX | {name: Categorical(list(prices)) for name in "abc"})
    assert [result.x[name] for name in "abc"] == ["rail"] * 3
    assert bowl(result.x) < 0.03 * MIDDLE


@pytest.mark.parametrize("after", [1, 20, 150, 280])
def test_a_search_that_is_ended_early_answers_by_itself(after):
    result = search(noisy, budget=300, callback=lambda progress: progress.replications_used >= after)
    assert not [warning for warning in result.warnings if "could not end" in warning]
    assert result.interval
    assert bowl(result.x) < (0.1 * MIDDLE if after > 100 else 2 * MIDDLE)


def test_a_larger_budget_goes_on_from_the_answer(tmp_path):
    first = search(noisy, budget=200, out=tmp_path)
    more = search(noisy, budget=800, out=tmp_path)
    assert more.replications_used == 800
    assert bowl(more.x) < bowl(first.x)


@pytest.mark.parametrize(
    ("size", "budget", "local"),
    [(3, 30, False), (10, 20, False), (10, 700, True), (60, 400, True)],
)
def test_auto_chooses_by_dimension_and_budget(size, budget, local):
    def simulator(x, rng):
        return np.sum((x["x"] - 0.3 + rng.normal(0, 0.1, size)) ** 2)

    result = simopt.optimize(simulator, {"x": Vector((0.0, 1.0), size=size)}, budget=budget)
    assert ("search" in result.summary["details"]) == local


def test_a_slightly_larger_budget_confirms_the_same_plan(tmp_path):
    first, second = (search(noisy, budget=budget, out=tmp_path) for budget in (300, 380))
    assert second.x == first.x
    assert second.summary["best"]["confirmations"] == first.summary["best"]["confirmations"] + 80


def flattening(x):
    return float(np.sum(np.log1p((30 * (np.asarray(x) - CENTER)) ** 2)))


def test_sides_that_flatten_are_not_taken_for_ripples():
    def tilted(x, rng):
        return flattening(x["x"]) + rng.normal(0, 0.5, SIZE) @ x["x"]

    kinds = {search(tilted, budget=330, seed=s).summary["details"]["search"] for s in range(4)}
    assert kinds == {"local differences"}


@pytest.mark.parametrize("period", [0.6 / 7, 0.1])
def test_ripples_that_evenly_spaced_points_would_miss_are_seen(period):
    def rippled(x, rng):
        y = x["x"] - CENTER
        return np.sum(100 * y**2 - 10 * np.cos(2 * np.pi * y / period)) + rng.normal(0, 3, SIZE) @ y

    kinds = [search(rippled, budget=330, seed=s).summary["details"]["search"] for s in range(5)]
    assert kinds.count("local regression") >= 4


def test_a_narrow_valley_is_followed_to_its_end():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(SIZE, SIZE)))[0]
    axes = np.geomspace(2, 20, SIZE)[:, None] * rotation

    def cone(x):
        return np.sum(np.hypot(1, axes @ (x["x"] - CENTER)) - 1)

    def tilted(x, rng):
        return cone(x) + rng.normal(0, 0.1, SIZE) @ x["x"]

    assert np.mean([cone(search(tilted, budget=400, seed=s).x) for s in range(3)]) < 0.01


def test_a_little_noise_that_seeds_do_not_share_leaves_the_slopes_clear():
    def jittered(x, rng):
        own = np.random.default_rng(x["x"].view(np.uint64).tolist()).normal(0, 0.001)
        return 5 * bowl(x) + rng.normal(0, 0.5, SIZE) @ x["x"] + own

    result = search(jittered)
    assert result.summary["details"]["search"] == "local differences"
    assert bowl(result.x) < 0.005 * MIDDLE


def test_the_first_batches_give_every_worker_a_replication():
    with simopt.Optimizer(BOX, budget=900, method="local", concurrency=48, seed=1) as optimizer:
        for _ in range(6):
            trials = optimizer.ask(1000)
            assert len(trials) >= 0.8 * 48
            for trial in trials:
                optimizer.tell(trial, noisy(trial.x, trial.rng))
