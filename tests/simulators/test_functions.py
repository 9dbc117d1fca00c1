import math
import pickle

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from simopt import InputError
from simopt.plugins.registry import registry
from simopt_simulators import FUNCTIONS

NAMES = [simulator.name for simulator in FUNCTIONS]


def built(name, **parameters):
    return registry().simulator(name).with_parameters(parameters)


def mean_of(simulator):
    return lambda row: simulator.true_mean(
        dict(zip(simulator.variables, row, strict=True)), **simulator.parameters
    )


@pytest.mark.parametrize(
    ("name", "row", "expected"),
    [
        ("himmelblau", (0, 0), 121 + 49 + 1.3),
        ("camel", (1, 1), 4 - 2.1 + 1 / 3 + 1),
        ("b2", (1, 1), 3 + 0.3 + 0.4 + 0.7),
        ("rastrigin", (0.5, 1, 0, 0, 0), 20.25 + 1),
        ("wang1", (0, 0.5), -0.75),
        ("wang2", (0.5, -0.5), -1),
        ("wang3", (0, 0), 8 / 3 / math.e),
        ("wang3", (1, 1), 18 / math.e**2 - math.exp(-5) / 3),
        ("wang4", (math.pi, 0), 2 + math.pi**2 / 4000),
        ("damped-cosine", (-2,), -math.exp(2.8)),
        ("quartic", (0,), 2),
    ],
)
def test_values_computed_by_hand(name, row, expected):
    assert mean_of(built(name))(row) == pytest.approx(expected)


@pytest.mark.parametrize("shift", [0.0, 0.27])
@pytest.mark.parametrize("name", NAMES)
def test_no_local_search_beats_the_optimum(name, shift):
    simulator = built(name, shift=shift)
    mean, bounds = mean_of(simulator), np.array(list(simulator.variables.values()))
    x, least = simulator.optimum(**simulator.parameters)
    best = np.array(list(x.values()))
    assert mean(best) == pytest.approx(least, abs=1e-12)
    assert np.array_equal(best, best.clip(*bounds.T))
    for start in [best, *np.random.default_rng(0).uniform(*bounds.T, (8, len(bounds)))]:
        assert minimize(mean, start, bounds=bounds).fun > least - 1e-9


def test_a_shift_moves_the_optimum_until_it_leaves_the_box():
    assert built("himmelblau").optimum(shift=[1, -2]) == ({"x1": 4, "x2": 0}, 0)
    assert built("himmelblau").optimum(shift=[4, 0]) is None


@pytest.mark.parametrize("name", NAMES)
def test_gradients_match_finite_differences(name):
    simulator = built(name, noise=0, shift=0.1)
    row = np.random.default_rng(1).uniform(*np.array(list(simulator.variables.values())).T)
    found = simulator(dict(zip(simulator.variables, row, strict=True)), None, gradients=True)
    assert found["value"] == mean_of(simulator)(row)
    expected = approx_fprime(row, mean_of(simulator), 1e-7)
    assert list(found["gradient"].values()) == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("noise_type", "variance"), [("constant", 1), ("quadratic", 3), ("proportional", 0.1)]
)
def test_the_value_and_each_slope_get_independent_noise(noise_type, variance):
    simulator, rng = built("wang2", noise=2, noise_type=noise_type, gradients=True), np.random.default_rng(2)
    results = [simulator({"x1": 0.5, "x2": -0.5}, rng) for _ in range(2000)]
    rows = np.array([[result["value"], *result["gradient"].values()] for result in results])
    np.testing.assert_allclose(np.cov(rows.T) / (4 * variance), np.eye(3), atol=0.12)
    np.testing.assert_allclose(rows.mean(axis=0), [-1, -1, 1], atol=0.2 * math.sqrt(variance))


def test_parameters_decide_the_variables_and_determinism():
    assert list(built("rastrigin", dimension=10).variables) == [f"x{i}" for i in range(1, 11)]
    assert [built("camel").deterministic, built("camel", noise=0.1).deterministic] == [True, False]
    assert [built("wang1").deterministic, built("wang1", noise=0).deterministic] == [False, True]


def test_variables_beyond_the_dimension_are_not_ignored():
    with pytest.raises(InputError, match="variables are x1, x2, not x1, x2, x3"):
        built("rastrigin", dimension=2)({"x1": 0, "x2": 0, "x3": 1}, None)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"noise": -1}, "noise must be"),
        ({"noise_type": "quadratc"}, "Did you mean 'quadratic'"),
        ({"shift": [1, 2, 3]}, "list of 2"),
        ({"shift": "1"}, "shift must be"),
        ({"gradients": "yes"}, "true or false"),
        ({"dimension": 3}, "always 2"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        built("camel", **parameters)


def test_a_function_can_travel_to_a_worker():
    assert pickle.loads(pickle.dumps(built("b2", shift=1)))({"x1": 1, "x2": 1}, None) == 0
