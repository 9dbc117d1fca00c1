"""The closed form for the fall in the integrated MSE, against fitting again with the point added."""

import numpy as np
import pytest

from simopt import Kriging
from simopt.acquisition.variance import VarianceReduction
from simopt.methods.published.wang import replications_for

RNG = np.random.default_rng(0)
X, NODES, CANDIDATES = RNG.random((7, 2)), RNG.random((60, 2)), RNG.random((5, 2))
COUNTS = np.array([1, 3, 10, 4, 200])
NOISE = np.array([[0.3, 0.1, -0.05], [0.1, 0.8, 0.2], [-0.05, 0.2, 0.5]])


def fit(points, counts, gradients, trend):
    model = Kriging("gaussian", trend, length_scale=[0.4, 0.7], variance=2.0, nugget=0.0)
    y, noise = points.sum(axis=1), NOISE / np.array(counts)[:, None, None]
    if gradients:
        return model.fit(points, y, gradients=np.ones_like(points), gradient_covariance=noise)
    return model.fit(points, y, noise_variance=noise[:, 0, 0])


def imse_with(added, gradients, trend):
    model = fit(np.vstack([X, CANDIDATES[added]]), [1] * len(X) + list(COUNTS[added]), gradients, trend)
    return np.mean(model.predict(NODES, return_std=True)[1] ** 2)


@pytest.mark.parametrize("trend", [None, 0, 1])
@pytest.mark.parametrize("gradients", [False, True])
def test_gains_equal_those_of_refitting_also_within_a_batch(gradients, trend):
    reduction = VarianceReduction(fit(X, [1] * len(X), gradients, trend), NODES, CANDIDATES)
    batch = []
    for chosen in (2, 0, 4):
        others = [j for j in range(len(CANDIDATES)) if j not in batch]
        before = imse_with(batch, gradients, trend)
        brute_force = [before - imse_with([*batch, j], gradients, trend) for j in others]
        assert reduction.gains(COUNTS)[others] == pytest.approx(brute_force, rel=1e-6)
        reduction.add(chosen, COUNTS[chosen])
        batch.append(chosen)


def test_gains_of_a_lognormal_model_are_in_the_units_of_the_output():
    def model(points):
        y = 100 * np.exp(0.02 * points[:, 0])
        kriging = Kriging("gaussian", length_scale=0.4, variance=1e-4, nugget=0.0, transform="log")
        return kriging.fit(points, y)

    def imse(points):
        return np.mean(model(points).predict(NODES, return_std=True)[1] ** 2)

    brute_force = [imse(X) - imse(np.vstack([X, row])) for row in CANDIDATES]
    assert VarianceReduction(model(X), NODES, CANDIDATES).gains(COUNTS) == pytest.approx(
        brute_force, rel=0.05
    )


@pytest.mark.parametrize(
    ("noise", "variance", "target"), [(3.0, 2.0, 0.07), (250.0, 40.0, 0.11), (1.0, 0.5, 0.6)]
)
def test_wangs_rule_is_the_least_number_that_holds_a_lone_point_under_the_target(noise, variance, target):
    def mse(n):
        model = Kriging("gaussian", None, length_scale=1.0, variance=variance, nugget=0.0)
        return model.fit([[0.0]], [0.0], noise_variance=noise / n).predict([[0.0]], return_std=True)[1] ** 2

    n = replications_for(np.array(noise), variance, target)
    assert mse(n) < target
    assert n == 1 or mse(n - 1) >= target
