"""Closed forms against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simopt.kriging import Kriging

GIVEN = {"length_scale": [0.4, 0.6], "variance": 0.7, "nugget": 0.0}
MODELS = {
    "simple": Kriging(trend=None, mean=1.5, **GIVEN),
    "ordinary": Kriging(**GIVEN),
    "taylor": Kriging("gaussian", 2, **GIVEN),
    "lognormal": Kriging(trend=1, transform="log", **GIVEN),
    "variogram": Kriging("power", exponent=1.3, **GIVEN),
}


@pytest.fixture(params=[*MODELS, "ordinary with slopes", "lognormal with slopes"])
def case(request, hill):
    """fit(rows) gives a model of those rows; results(rows) the arguments that describe them."""
    name, *slopes = request.param.split(" with ")

    def results(rows):
        extra = {"gradients": hill.gradients[rows], "gradient_covariance": 0.2} if slopes else {}
        return {"X": hill.X[rows], "y": hill.y[rows], "noise_variance": 0.01 * hill.y[rows], **extra}

    return lambda rows: Kriging(**MODELS[name].get_params()).fit(**results(rows)), results


def test_leave_one_out_equals_refitting(hill, case):
    fit, _ = case
    refitted = [fit(np.arange(16) != i).predict(hill.X[i], return_std=True) for i in range(16)]
    assert_allclose(fit(slice(None)).leave_one_out(), np.squeeze(refitted).T, rtol=1e-6)


def test_update_equals_refitting_and_leaves_the_model_alone(hill, case):
    fit, results = case
    first = fit(slice(11))
    before = first.predict(hill.new)
    updated = first.update(**results(slice(11, 12))).update(**results(slice(12, None)))
    assert_allclose(updated.predict(hill.new, True), fit(slice(None)).predict(hill.new, True), rtol=1e-6)
    assert_allclose(updated.X_, hill.X)
    assert_allclose(first.predict(hill.new), before)


def test_gradient_matches_differences(hill, case, differences):
    model = case[0](slice(None))
    assert_allclose(model.predict_gradient(hill.new), differences(model.predict, hill.new), atol=1e-5)


def test_explanation_solves_the_system_and_gives_the_prediction(hill, case):
    model = case[0](slice(None))
    parts, prediction = model.explain(hill.new), model.predict(hill.new, transformed=True)
    solution = np.hstack([parts.weights, parts.multipliers])
    assert_allclose(solution @ parts.matrix, parts.right_hand_side, atol=1e-9)
    assert_allclose(parts.mean + parts.weights @ (parts.observations - parts.mean), prediction)
    dual = np.append(parts.dual_coefficients, parts.trend_coefficients)
    assert_allclose(parts.mean + parts.right_hand_side @ dual, prediction)
    assert len(parts.trend_terms) == len(parts.trend_coefficients)


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_update_at_an_old_point_adds_a_replication(hill, noise):
    X, y = np.vstack([hill.X, hill.X[3], [0.5, 0.5]]), np.append(hill.y, [3.0, 2.0])
    updated = Kriging(**GIVEN).fit(X[:16], y[:16], noise).update(X[16:], y[16:], noise)
    whole = Kriging(**GIVEN).fit(X, y, noise)
    assert_allclose(updated.predict(hill.new, True), whole.predict(hill.new, True))
    assert_allclose([updated.y_, updated.counts_], [whole.y_, whole.counts_])


def test_a_trend_is_the_limit_of_a_vague_prior(hill):
    model = Kriging("exponential", length_scale=0.5, variance=1.0, nugget=0.1).fit(hill.X, hill.y)

    def prior(A, B):
        return 1e6 + np.exp(-np.linalg.norm(A[:, None] - B, axis=2) / 0.5)

    A, B, K = hill.new[:5], hill.new[5:9], prior(hill.X, hill.X) + 0.1 * np.eye(16)
    expected = prior(A, B) - prior(A, hill.X) @ np.linalg.solve(K, prior(hill.X, B))
    assert_allclose(model.covariance(A, B), expected, atol=1e-6)


def test_covariance_with_slopes_differentiates_the_covariance(hill, differences):
    model = Kriging(trend=1, **GIVEN).fit(hill.X, hill.y, 0.1, hill.gradients, 0.5)
    A, B = hill.new[:3], hill.new[3:7]
    right, both = model.covariance(A, B, gradients=True), model.covariance(A, B, gradients="both")
    assert_allclose(right[..., 1:], differences(lambda B: model.covariance(A, B), B), atol=1e-7)
    left = differences(lambda A: model.covariance(A, B, gradients=True), A)
    assert_allclose(both[:, 1:], np.moveaxis(left, -1, 1), atol=1e-6)
    assert_allclose(
        model.covariance(A, gradients=True), model.covariance(A, A + 0, gradients="both"), atol=1e-12
    )


def test_many_points_take_the_fast_path_to_the_same_answer(hill, rng):
    X, new = rng.random((120, 2)), rng.random((3000, 2))
    model = Kriging().fit(X, hill.f(X))
    (mean, std), (few_mean, few_std) = model.predict(new, True), model.predict(new[-40:], True)
    assert_allclose(mean[-40:], few_mean, atol=1e-8)
    assert_allclose(std[-40:] ** 2, few_std**2, atol=1e-13 * model.variance_)
