import math

import numpy as np
import pandas as pd
import pytest

import simopt
from simopt.errors import InputError
from simopt.plugins.registry import registry

LINE = {"a": (0.0, 1.0)}
SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}


def bowl(x):
    return 10 * (x["a"] - 0.3) ** 2 + 20 * (x["b"] - 0.6) ** 2


def noisy_bowl(x, rng):
    return bowl(x) + 0.3 * rng.normal()


def test_routing_ends_near_its_optimum_with_an_interval_from_fresh_replications():
    routing = registry().simulator("routing")
    result = simopt.optimize(routing, budget=220)
    assert routing.true_mean(result.x)["cost"] < routing.optimum()[1] + 0.15
    fresh = result.history.query("purpose == 'confirm'")
    searched = result.history.query("purpose == 'search'")
    assert (result.replications_used, result.mean) == (220, pytest.approx(fresh.cost.mean()))
    assert not set(fresh.seed) & set(searched.seed)
    assert 20 < searched.seed.nunique() < len(searched) / 2
    assert not searched.duplicated(["p1", "p2", "seed"]).any()
    assert result.tables["finalists"].selected.sum() == 1


def test_the_model_follows_the_data_up_the_slopes():
    def steep(x, rng):
        return math.exp(6 * x["a"]) * rng.gamma(25, 1 / 25) + 40 * (1 - x["a"])

    result = simopt.optimize(steep, LINE, budget=100)
    grid = np.linspace(0.1, 0.9, 9)
    assert result.model.predict(grid) == pytest.approx(np.exp(6 * grid) + 40 * (1 - grid), rel=0.35)


def test_noise_that_a_seed_adds_everywhere_alike_is_cancelled():
    result = simopt.optimize(lambda x, rng: bowl(x) + 50 * rng.normal(), SQUARE, budget=100)
    assert bowl(result.x) < 0.01


def test_independent_noise_is_averaged_out():
    result = simopt.optimize(noisy_bowl, SQUARE, budget=120, common_random_numbers=False, batch_size=3)
    assert bowl(result.x) < 0.05


def test_it_is_the_mean_that_is_minimised_when_large_losses_are_rare():
    """Nine replications in ten favour a = 0, but the mean is least at a = ln(50) / 5."""

    def insured(x, rng):
        return 10 * x["a"] + 0.1 * rng.normal() + 1000 * math.exp(-5 * x["a"]) * (rng.random() < 0.1)

    result = simopt.optimize(insured, LINE, budget=1000, batch_size=4)
    assert result.x["a"] == pytest.approx(math.log(50) / 5, abs=0.15)
    assert result.summary["best"]["confirmations"] > 100


def test_a_rare_loss_beside_the_usual_best_is_not_taken_for_a_seed_offset():
    """Most seeds favour a = 0.8, but the mean is above 1 from a = 0.6 on, and 0.16 just below."""

    def risky(x, rng):
        return 4 * (x["a"] - 0.8) ** 2 + 0.1 * rng.normal() + 20 * (rng.random() < 0.1) * (x["a"] > 0.6)

    answers = [simopt.optimize(risky, LINE, budget=600, seed=seed, batch_size=2).x["a"] for seed in range(3)]
    assert 0.4 < np.median(answers) <= 0.6


def test_precise_points_at_light_load_do_not_overrule_noisy_ones_at_heavy_load():
    queue = registry().simulator("mm1")

    def net_cost(x, rng):
        return queue(x, rng)["in_system"] - 25 * x["arrival_rate"]

    result = simopt.optimize(net_cost, queue.variables, budget=150, seed=6)
    assert result.x["arrival_rate"] == pytest.approx(0.8, abs=0.04)


def test_the_deepest_of_many_noisy_valleys_is_found():
    result = simopt.optimize("damped-cosine", budget=200, common_random_numbers=False, batch_size=2)
    assert result.x["x"] == pytest.approx(-18 / 7, abs=0.04)


def test_one_lucky_outlier_is_not_recommended():
    calls = iter(range(1000))

    def lucky(x, rng):
        return -100.0 if next(calls) == 0 else noisy_bowl(x, rng)

    result = simopt.optimize(lucky, SQUARE, budget=200, start={"a": 0.9, "b": 0.1}, batch_size=2)
    assert bowl(result.x) < 0.3
    assert result.mean > -1


def test_least_cost_with_a_limit_on_the_mean_wait():
    def desk(x, rng):
        return {"cost": 3 * x["rate"], "wait": rng.gamma(9, 1 / 9) / (x["rate"] - 1)}

    options = {"budget": 200, "output": "cost", "batch_size": 2}
    result = simopt.optimize(desk, {"rate": (1.1, 4.0)}, output_constraints=["wait <= 2"], **options)
    assert 1.49 < result.x["rate"] < 1.6
    result = simopt.optimize(desk, {"rate": (1.1, 1.2)}, output_constraints=["wait <= 2"], **options)
    assert (result.x, result.stop_reason) == (None, "no feasible point")


def test_a_limit_that_is_met_exactly_counts_as_met():
    def store(x, rng):
        return {"cost": x["size"] + rng.normal(), "lost": max(int(rng.integers(5, 8)) - x["size"], 0)}

    space = {"size": simopt.Integer(0, 20)}
    result = simopt.optimize(store, space, budget=120, output="cost", output_constraints=["lost <= 0"])
    assert result.x["size"] in (7, 8)


def test_a_few_choices_are_replicated_until_the_best_shows():
    means = {"north": 1.0, "south": 1.5, "east": 0.0, "west": 0.9}
    result = simopt.optimize(
        lambda x, rng: means[x["site"]] + rng.normal(),
        {"site": simopt.Categorical(list(means))},
        budget=200,
        maximize=True,
        common_random_numbers=False,
        batch_size=2,
    )
    runs = result.history.query("purpose == 'search'").site.value_counts()
    assert result.x == {"site": "south"}
    assert runs["south"] > 2 * runs["east"]


@pytest.mark.filterwarnings("ignore:.*replications failed")
def test_a_region_that_raises_is_avoided_and_stray_failures_close_none():
    def fragile(x, rng):
        if x["a"] > 0.8 or rng.random() < 0.1:
            raise ValueError("overflow")
        return (x["b"] - 0.5) ** 2 - x["a"] + 0.05 * rng.normal()

    result = simopt.optimize(fragile, SQUARE, budget=160, common_random_numbers=False)
    assert 0.65 < result.x["a"] <= 0.8
    assert (result.history.a > 0.8).mean() < 0.25


def test_a_simulator_that_turns_out_deterministic_is_searched_as_one():
    result = simopt.optimize(lambda x, rng: bowl(x), SQUARE, budget=60)
    assert result.mean < 1e-6
    assert any("deterministic" in warning for warning in result.warnings)


def test_noise_that_shows_only_near_the_optimum_is_noticed():
    result = simopt.optimize(
        lambda x, rng: bowl(x) + (bowl(x) < 0.02) * 0.01 * rng.normal(), SQUARE, budget=80
    )
    assert bowl(result.x) < 0.02
    assert not any("deterministic" in warning for warning in result.warnings)


def test_noisy_gradients_sharpen_the_answer():
    def gap(gradients):
        def simulate(x, rng):
            z = np.array(list(x.values())) - 0.35
            outputs = {"value": z @ z + rng.normal(), "gradient": 2 * z + 0.1 * rng.normal(size=3)}
            return outputs if gradients else outputs["value"]

        space = dict.fromkeys("abc", (0, 1))
        result = simopt.optimize(simulate, space, budget=100, common_random_numbers=False, batch_size=3)
        return sum((value - 0.35) ** 2 for value in result.x.values())

    assert gap(gradients=True) < min(0.005, gap(gradients=False))


@pytest.mark.parametrize("budget", [8, 11, 20])
def test_a_tiny_budget_still_gives_an_interval(budget):
    result = simopt.optimize(noisy_bowl, SQUARE, budget=budget)
    assert result.replications_used == budget
    assert result.interval[0] < result.mean < result.interval[1]


def test_a_budget_too_small_for_any_model_is_refused():
    with pytest.raises(InputError, match="at least 8"):
        simopt.optimize(noisy_bowl, SQUARE, budget=7)


def test_the_sizes_of_design_and_confirmation_can_be_set():
    result = simopt.optimize(noisy_bowl, SQUARE, budget=60, design_points=15, confirmations=20)
    assert result.history.query("step == 1").a.nunique() == 15
    assert result.summary["best"]["confirmations"] == 20


def test_a_larger_budget_continues_on_new_seeds(tmp_path):
    first = simopt.optimize(noisy_bowl, SQUARE, budget=40, out=tmp_path)
    nudged = simopt.optimize(noisy_bowl, SQUARE, budget=42, out=tmp_path)
    assert nudged.x == first.x
    assert nudged.summary["best"]["confirmations"] == first.summary["best"]["confirmations"] + 2
    longer = simopt.optimize(noisy_bowl, SQUARE, budget=90, out=tmp_path)
    assert longer.replications_used == 90
    assert longer.history.purpose[longer.history.duplicated(["a", "b", "seed"])].tolist() == ["check"]
    assert bowl(longer.x) < 0.01


def test_a_table_of_single_results_is_a_warm_start():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((60, 2)), columns=["a", "b"])
    table["value"] = bowl(table) + 0.3 * rng.normal(size=60)
    assert bowl(simopt.optimize(noisy_bowl, SQUARE, budget=12, warm_start=table).x) < 0.1
    assert bowl(simopt.optimize(None, SQUARE, budget=0, warm_start=table).x) < 0.1
