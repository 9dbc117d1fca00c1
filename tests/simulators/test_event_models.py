import itertools
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import simopt_simulators
from simopt import InputError
from simopt_simulators import INVENTORY, MM1, MM1_CYCLES, ROUTING

# Balaban and Dengiz (2018), Table 1: p1, p2 and the mean cost of ten replications.
TABLE_1 = [
    (35, 77, 88.98), (38, 38, 175.70), (41, 59, 35.15), (44, 47, 41.30), (47, 68, 33.76), (50, 74, 35.21),
    (53, 71, 33.80), (56, 62, 33.20), (59, 56, 33.65), (62, 44, 34.80), (65, 53, 34.28), (68, 65, 34.81),
    (71, 80, 35.70), (74, 41, 37.28), (77, 50, 38.89), (80, 35, 40.58),
]  # fmt: skip


def replicate(simulator, x, count, **parameters):
    results = [simulator(x, np.random.default_rng(seed), **parameters) for seed in range(count)]
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def within_four_errors(values, mean):
    return abs(values.mean() - mean) <= 4 * values.std(ddof=1) / np.sqrt(len(values)) + 1e-9


CASES = [
    (ROUTING, {"p1": 53, "p2": 63}, {}),
    (ROUTING, {"p1": 35.5, "p2": 38}, {"messages": 300}),
    (ROUTING, {"p1": 100, "p2": 0}, {"messages": 200}),
    (ROUTING, {"p1": 0, "p2": 0}, {"messages": 2}),
    (MM1, {"arrival_rate": 0.95}, {}),
    (MM1, {"arrival_rate": 0.3}, {"horizon": 5}),
    (MM1, {"arrival_rate": 1.2}, {"horizon": 100, "service_rate": 2.0}),
    (MM1, {"arrival_rate": 0.9}, {"horizon": 100, "start": "empty"}),
    (MM1, {"arrival_rate": 3.0}, {"horizon": 50, "service_rate": 2.0, "start": "empty"}),
    (INVENTORY, {"s": 20, "gap": 40}, {}),
    (INVENTORY, {"s": 0, "gap": 0}, {"months": 12}),
    (INVENTORY, {"s": 12.5, "gap": 70.5}, {"months": 7}),
]


@pytest.mark.parametrize(("simulator", "x", "parameters"), CASES)
def test_the_engines_agree_seed_by_seed(simulator, x, parameters):
    fast, slow = (replicate(simulator, x, 3, engine=engine, **parameters) for engine in ("numpy", "simpy"))
    assert fast.keys() == slow.keys()
    for name in fast:
        np.testing.assert_allclose(fast[name], slow[name], rtol=1e-9, atol=1e-12)


def test_the_engines_agree_when_more_customers_come_than_were_drawn_for():
    x = {"arrival_rate": 0.5}
    fast, slow = (replicate(MM1, x, 300, horizon=2, engine=engine) for engine in ("numpy", "simpy"))
    np.testing.assert_allclose(fast["in_system"], slow["in_system"], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("simulator", "x", "parameters"), CASES)
def test_the_true_mean_is_the_mean_of_many_replications(simulator, x, parameters):
    truth = simulator.true_mean(x, **parameters)
    for name, values in replicate(simulator, x, 1000, **parameters).items():
        assert within_four_errors(values, truth[name])


@pytest.mark.parametrize(("simulator", "x"), [(s, x) for s, x, parameters in CASES if not parameters])
def test_a_copy_of_the_simpy_model_runs_alone(simulator, x, tmp_path):
    source = Path(simopt_simulators.__file__).with_name(f"{simulator.name}_model.py")
    model = runpy.run_path(shutil.copy(source, tmp_path))[simulator.name]
    assert model(x, np.random.default_rng(1)) == pytest.approx(simulator(x, np.random.default_rng(1)))


@pytest.mark.parametrize(("p1", "p2", "printed"), TABLE_1)
def test_routing_gives_the_published_table(p1, p2, printed):
    x = {"p1": p1, "p2": p2}
    standard_error = replicate(ROUTING, x, 200)["cost"].std() / np.sqrt(10)
    assert abs(ROUTING.true_mean(x)["cost"] - printed) < 2.5 * standard_error


def test_a_long_routing_run_has_the_wait_of_pollaczek_and_khinchine():
    shares, means = np.array([0.6, 0.24, 0.16]), np.array([1, 2, 3])
    waits = shares * (means**2 + 1 / 24) / (2 * (1 - shares * means))
    found = ROUTING.true_mean({"p1": 60, "p2": 60}, messages=200_000)["time_in_system"]
    assert found == pytest.approx(shares @ (waits + means), rel=1e-4)


def test_the_second_of_two_messages_waits_as_computed_by_hand():
    # E (S - A)⁺ = E S - 1 + E exp(-S), for a gap A with mean 1.
    wait = np.exp(-1) * (4 * np.sinh(0.25)) ** 2
    found = ROUTING.true_mean({"p1": 100, "p2": 50}, messages=2)["time_in_system"]
    assert found == pytest.approx(1 + wait / 2, rel=1e-6)


@pytest.mark.parametrize("messages", [30, 1000])
def test_no_routing_on_a_grid_beats_the_optimum(messages):
    x, least = ROUTING.optimum(messages=messages)
    near = [(x["p1"] + a, x["p2"] + b) for a, b in itertools.product([-0.1, 0, 0.1], repeat=2)]
    points = [*itertools.product(range(35, 81, 5), repeat=2), *np.clip(near, 35, 80)]
    assert min(ROUTING.true_mean({"p1": a, "p2": b}, messages)["cost"] for a, b in points) == least


def test_no_inventory_policy_on_a_grid_beats_the_optimum():
    x, least = INVENTORY.optimum()
    assert INVENTORY.true_mean(x)["cost"] == least
    for s, gap in itertools.product(range(0, 101, 10), repeat=2):
        assert INVENTORY.true_mean({"s": s, "gap": gap})["cost"] >= least


@pytest.mark.parametrize("load", [0.2, 0.5, 0.8])
def test_mm1_has_its_closed_form_mean_and_variance(load):
    values = replicate(MM1, {"arrival_rate": load}, 1000, horizon=3000)["in_system"]
    assert within_four_errors(values, load / (1 - load))
    assert values.var() == pytest.approx(2 * load * (1 + load) / (3000 * (1 - load) ** 4), rel=0.25)


@pytest.mark.parametrize("load", [0.3, 0.95, 1.0, 1.4])
def test_the_mean_from_empty_solves_the_forward_equations(load):
    states, horizon = 100, 20.0
    rates = load * np.eye(states + 1, k=1) + np.eye(states + 1, k=-1)
    rates[-1], rates[:, -1] = 0, 0
    rates -= np.diag(rates.sum(axis=1))
    rates[:-1, -1] = np.arange(states)  # the last column gathers ∫ E N(t) dt
    found = MM1.true_mean({"arrival_rate": load}, horizon=horizon, start="empty")["in_system"]
    assert found == pytest.approx(expm(rates * horizon)[0, -1] / horizon, rel=1e-7)


@pytest.mark.parametrize("cycles", [1, 3, 40])
def test_renewal_cycles_follow_customers_one_by_one(cycles):
    for seed in range(40):
        arrivals, services = np.random.default_rng(seed).spawn(2)
        waits, finished = [0.0], 0
        while finished < cycles:
            waits.append(max(0.0, waits[-1] + services.exponential(0.5) - arrivals.exponential(1 / 1.8)))
            finished += waits[-1] == 0
        found = MM1_CYCLES({"arrival_rate": 1.8}, np.random.default_rng(seed), cycles=cycles, service_rate=2)
        expected = {"wait": np.mean(waits[:-1]), "total_wait": sum(waits), "customers": len(waits) - 1}
        assert found == pytest.approx(expected)


def test_renewal_cycles_estimate_the_steady_state_wait():
    x = {"arrival_rate": 0.7}
    truth, found = MM1_CYCLES.true_mean(x), replicate(MM1_CYCLES, x, 1000)
    assert truth["wait"] == pytest.approx(0.7 / 0.3)
    assert within_four_errors(found["total_wait"], truth["total_wait"])
    assert within_four_errors(found["customers"], truth["customers"])


@pytest.mark.parametrize(
    ("simulator", "first", "second"),
    [
        (ROUTING, {"p1": 55, "p2": 60}, {"p1": 56, "p2": 61}),
        (MM1, {"arrival_rate": 0.7}, {"arrival_rate": 0.72}),
        (INVENTORY, {"s": 25, "gap": 40}, {"s": 27, "gap": 40}),
    ],
)
def test_near_settings_stay_in_step_on_the_same_seed(simulator, first, second):
    outputs = [replicate(simulator, x, 100)[simulator.output] for x in (first, second)]
    assert np.corrcoef(outputs)[0, 1] > 0.85


@pytest.mark.parametrize(
    ("simulator", "parameters", "message"),
    [
        (ROUTING, {"messages": 0}, "messages must be an integer"),
        (ROUTING, {"messages": 10.5}, "messages must be an integer"),
        (ROUTING, {"mesages": 10}, "Did you mean 'messages'"),
        (ROUTING, {"engine": "SimPy"}, "Did you mean 'simpy'"),
        (MM1, {"horizon": float("nan")}, "horizon must be a number"),
        (MM1, {"horizon": 1e9}, "at most 1e"),
        (MM1, {"start": "cold"}, "stationary, empty"),
        (MM1_CYCLES, {"cycles": True}, "cycles must be"),
        (INVENTORY, {"months": "12"}, "months must be"),
    ],
)
def test_bad_parameters_are_refused_by_name(simulator, parameters, message):
    with pytest.raises(InputError, match=message):
        simulator.with_parameters(parameters)


@pytest.mark.parametrize(
    ("simulator", "x", "message"),
    [
        (ROUTING, {"p1": 120, "p2": 50}, "percentages"),
        (ROUTING, {"p1": 50, "p3": 50}, "variables are p1, p2, not p1, p3"),
        (MM1, {"arrival_rate": 1.0}, "no steady state"),
        (MM1_CYCLES, {"arrival_rate": 0.0}, "above 0"),
        (INVENTORY, {"s": 10, "gap": -1}, "S - s"),
    ],
)
def test_impossible_settings_are_refused(simulator, x, message):
    with pytest.raises(InputError, match=message):
        simulator(x, np.random.default_rng(0))
