"""Outputs whose squares leave the range of floats give what ordinary ones do."""

import numpy as np
import pytest

import simopt
from simopt.analysis.intervals import mean_interval

pytestmark = [
    pytest.mark.parametrize("factor", [1e-200, 1e200]),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


@pytest.mark.parametrize("transform", [None, "log"])
def test_kriging(factor, transform):
    X, at = np.repeat(np.linspace(0, 1, 8), 3)[:, None], [[0.3], [0.9]]
    y = 2 + np.sin(4 * X[:, 0]) + 0.1 * np.random.default_rng(0).normal(size=len(X))

    def results(scale):
        model = simopt.Kriging(transform=transform).fit(X, scale * y)
        model = simopt.Kriging.from_dict(model.to_dict()).update([[0.5]], [3 * scale])
        parts = model.predict(at, True), model.interval(at), model.leave_one_out(), model.predict_gradient(at)
        return np.concatenate([np.ravel(part) for part in (*parts, model.y_)]) / scale

    assert results(factor) == pytest.approx(results(1.0), rel=0.02)


def test_an_interval(factor):
    values = np.random.default_rng(0).exponential(size=12)
    assert np.divide(mean_interval(factor * values), factor) == pytest.approx(mean_interval(values))


@pytest.mark.parametrize(("method", "variable"), [("auto", (0.0, 10.0)), ("select", simopt.Integer(1, 5))])
def test_a_search(factor, method, variable):
    def cost(x, rng):
        return factor * ((x["a"] - 3) ** 2 + 5 + 0.3 * rng.normal())

    result = simopt.optimize(cost, {"a": variable}, budget=80, method=method, common_random_numbers=False)
    low, high = np.divide(result.interval, factor)
    assert result.x["a"] == pytest.approx(3, abs=0.5)
    assert 4 < low < high - 0.05 < 6
    assert result.model.predict({"a": 5}) / factor == pytest.approx(9, abs=1)


def test_emulate_names_the_remedy(factor):
    with pytest.raises(simopt.InputError, match="other units"):
        simopt.emulate(lambda x, rng: factor * (1 + x["a"]), {"a": (0.0, 1.0)}, budget=20, deterministic=True)
