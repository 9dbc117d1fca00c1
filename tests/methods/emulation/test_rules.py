"""What sets each method apart."""

import math
from typing import get_args

import numpy as np
import pytest

import simopt
from simopt import InputError, Kriging
from simopt.methods.published.wang import ranked_centroids
from simopt.surrogates.emulator import KernelName
from simopt.surrogates.metamodel import Metamodel
from simopt.surrogates.training_data import TrainingData

LINE = {"x": (0.0, 1.0)}
GRID = np.linspace(0, 1, 201)


def added(result):
    design = result.tables["design"]
    return design[design.added == 1]


@pytest.mark.parametrize("method", ["ask", "smse"])
def test_the_next_point_is_the_one_that_brute_force_finds(method):
    table = {"x": [0.0, 0.1, 0.25, 0.4, 0.8], "value": [0.0, 0.5, 0.9, 0.8, -0.7]}
    options = {"method": method, "deterministic": True, "kernel": "matern52"}
    before = simopt.emulate(None, LINE, budget=0, warm_start=table, **options).model.kriging
    chosen = simopt.emulate(lambda x, rng: 0.0, LINE, budget=1, warm_start=table, **options).history.x[0]

    def merit(x):
        if method == "smse":
            return before.predict([[x]], return_std=True)[1][0]
        mse = [model.predict(GRID[:, None], True)[1] ** 2 for model in (before, before.update([[x]], [0.0]))]
        return np.mean(mse[0] - mse[1])

    assert merit(chosen) >= 0.98 * max(map(merit, GRID[1::4]))


def test_wangs_rule_follows_the_noise_between_its_floor_and_its_cap():
    def rising(x, rng):
        return 5 * math.sin(9 * x["x"]) + rng.normal() * 0.02 * 200 ** x["x"]

    options = {"min_replications": 3, "max_replications": 60, "min_points": 16, "max_points": 16}
    counts = added(simopt.emulate(rising, LINE, method="ask", budget=5000, target_mse=0.02, **options))
    assert (counts.replications.min(), counts.replications.max()) == (3, 60)
    assert (counts.replications[counts.x < 0.3] == 3).all()
    assert (counts.replications[counts.x > 0.85] == 60).all()


def test_aees_weighs_volume_against_spread():
    design = np.array([[0.0], [0.7], [0.9], [1.0]])
    firsts = [ranked_centroids(design, lambda u: u[:, 0] ** 20, w)[0, 0] for w in (1.0, 0.0)]
    assert firsts == pytest.approx([0.35, 0.95])


def test_the_simplices_of_aees_fill_the_cube():
    centres = ranked_centroids(np.array([[0.5, 0.2]]), lambda u: u[:, 0] * 0, 0.5)
    assert len(centres) == 4
    assert centres[0] == pytest.approx([0.5, 2.2 / 3])


def test_aees_states_its_limit_before_simulating():
    with pytest.raises(InputError, match="beyond 5 variables"):
        simopt.emulate(lambda x, rng: 1 / 0, dict.fromkeys("abcdef", (0, 1)), method="aees", budget=100)


def test_quasi_random_ignores_the_outputs_and_its_error_never_rises_with_fixed_parameters():
    options = {
        "method": "quasi-random",
        "budget": 450,
        "replications": 30,
        "design_points": 5,
        "refit": False,
    }
    first, second = (
        simopt.emulate("wang1", parameters={"gradients": gradients, "noise": noise}, **options)
        for gradients, noise in ((False, 1.0), (True, 3.0))
    )
    assert first.history[["x1", "x2"]].equals(second.history[["x1", "x2"]])
    for result in (first, second):
        assert (np.diff(result.tables["steps"].estimated_mse) < 0).all()


def test_the_bootstrap_design_runs_renewal_cycles_to_a_precision_and_favours_the_steep_end():
    options = {"weight": "customers", "precision": 0.2, "replications": 10, "max_points": 8, "resamples": 10}
    result = simopt.emulate("mm1-cycles", method="bootstrap", budget=50_000, design_points=5, **options)
    assert result.stop_reason == "max points"
    assert added(result).arrival_rate.median() > 0.7
    for rate, runs in result.history.query("purpose == 'search'").groupby("arrival_rate"):
        ratio = runs.total_wait.sum() / runs.customers.sum()
        error = (
            (runs.total_wait - ratio * runs.customers).std() / runs.customers.mean() / math.sqrt(len(runs))
        )
        assert 1.96 * error <= 0.2 * ratio
        assert result.tables["design"].set_index("arrival_rate")["mean"][rate] == pytest.approx(ratio)


def test_a_weighted_replication_has_the_spread_of_the_ratio_estimator():
    rng = np.random.default_rng(0)
    lengths = rng.geometric(0.3, (400, 200)).astype(float)
    outputs = lengths + rng.normal(size=lengths.shape)
    results = TrainingData(np.zeros((400, 1)), np.full(400, 200), outputs.reshape(-1, 1), lengths.ravel())
    stated = results.replications.reshape(400, 200).var(axis=1, ddof=1).mean() / 200
    assert stated == pytest.approx(results.means.var(), rel=0.2)


def test_the_jackknife_design_leaves_a_straight_stretch_alone():
    def bend(x, rng):
        return x["x"] + 50 * max(x["x"] - 0.7, 0) ** 2

    options = {"budget": 13, "design_points": 7, "deterministic": True}
    jackknife, smse = (simopt.emulate(bend, LINE, method=name, **options) for name in ("jackknife", "smse"))
    assert (added(jackknife).x > 0.5).sum() > (added(smse).x > 0.5).sum()


def test_auto_models_the_queue_on_the_log_scale_and_replicates_where_it_is_noisy():
    rates = np.linspace(0.05, 0.95, 200)
    truth, errors, coverage = rates / (1 - rates), [], []
    for seed in range(4):
        result = simopt.emulate("mm1", budget=894, seed=seed)
        design, (low, high) = result.tables["design"], result.model.interval(rates)
        assert result.summary["details"]["transform"] == "log"
        assert design.replications[design.arrival_rate > 0.8].sum() > 600
        assert result.history.groupby("arrival_rate").step.nunique().max() > 3
        errors.append(np.mean((result.model.predict(rates) - truth) ** 2))
        coverage.append(np.mean((low <= truth) & (truth <= high)))
    assert np.mean(errors) < 0.1
    assert np.mean(coverage) > 0.9


def test_auto_prefers_new_points_where_noise_is_slight():
    result = simopt.emulate("wang3", parameters={"noise": 1e-3}, budget=80)
    assert len(result.tables["design"]) > 50
    assert result.summary["details"]["transform"] == "none"


def test_auto_keeps_its_bands_near_zero_for_an_output_that_vanishes():
    def wait(x, rng):
        return math.exp(12 * x["x"] - 7) * rng.gamma(4, 1 / 4) * (x["x"] > 0.25)

    low, high = simopt.emulate(wait, LINE, budget=200).model.interval([0.1])
    assert -0.3 < low[0] <= 0.05
    assert high[0] < 0.3


def test_the_bands_of_auto_hold_a_probability():
    def chance(a):
        return 1 / (1 + np.exp(4 - 8 * a))

    nodes, held = np.linspace(0, 1, 100), []
    for seed in range(6):
        run = simopt.emulate(
            lambda x, rng: rng.random() < chance(x["a"]), {"a": (0, 1)}, budget=400, seed=seed
        )
        low, high = run.model.interval(nodes)
        held.append(np.mean((low <= chance(nodes)) & (chance(nodes) <= high)))
        assert run.model.kriging.transform_ is None
    assert np.mean(held) > 0.9


def test_auto_does_not_write_off_a_high_and_noisy_corner():
    def losses(x, rng):
        return (rng.random() < 0.5) * 2 * math.exp(4 * x["a"] * x["b"]) * rng.exponential()

    for seed in range(4):
        runs = simopt.emulate(losses, {"a": (0, 1), "b": (0, 1)}, budget=200, seed=seed).history
        assert (runs.a * runs.b > 0.5).mean() > 0.2  # The corner is 15% of the square.


@pytest.mark.parametrize("kernel", get_args(KernelName))
def test_every_kernel_that_is_offered_runs(kernel):
    result = simopt.emulate("wang2", parameters={"gradients": True}, method="ask", kernel=kernel, budget=30)
    used = result.summary["details"]["gradients"]
    assert result.replications_used == 30
    assert used != any("gradient estimates are not used" in warning for warning in result.warnings)


@pytest.mark.parametrize("transform", [None, "log"])
def test_widening_scales_errors_and_bands_and_is_saved(transform, tmp_path):
    space = simopt.emulate(lambda x, rng: x["x"], LINE, budget=4, deterministic=True).model.space
    kriging = Kriging("matern52", transform=transform).fit(GRID[::50, None], [1, 3, 2, 5, 4])
    Metamodel(space, kriging, 1.959964 / 1.644854).save(tmp_path / "model.json")
    wide = Metamodel.load(tmp_path / "model.json")
    assert np.allclose(wide.interval([0.6], level=0.9), kriging.interval([[0.6]], level=0.95))
    assert wide.predict([0.6], True)[1] == pytest.approx(wide.widening * kriging.predict([[0.6]], True)[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design_points": 9, "max_points": 5}, "design_points is above max_points"),
        ({"method": "ask", "max_replications": 3}, "below min_replications"),
        ({"design_points": 20, "replications": 10}, "at least 200"),
        ({"kernel": "gausian"}, "Did you mean 'gaussian'"),
        ({"weight": "customer"}, "Did you mean 'customers'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        simopt.emulate("mm1-cycles", budget=100, **options)
