"""Stochastic and lognormal kriging."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simopt.kriging import Kriging

LINE = np.linspace(0, 1, 25)


def test_ample_replications_equal_their_means_and_variances(hill, rng):
    rows = hill.y + rng.normal(size=(80, 16)) * hill.X[:, 0]
    order = np.append(np.arange(16), 16 + rng.permutation(79 * 16))
    raw = Kriging().fit(np.tile(hill.X, (80, 1))[order], rows.ravel()[order])
    summary = Kriging().fit(hill.X, rows.mean(axis=0), rows.var(axis=0, ddof=1) / 80)
    assert_allclose(raw.predict(hill.new, True), summary.predict(hill.new, True), rtol=1e-6)
    assert_allclose(raw.X_, hill.X)
    assert raw.counts_.tolist() == [80] * 16


def test_points_that_differ_in_a_small_column_stay_apart_among_many_rows(rng):
    X = np.tile([[1e18, 0.0], [1e18, 1.0], [2e18, 0.0]], (400, 1))
    assert Kriging().fit(X, rng.normal(size=1200)).counts_.tolist() == [400] * 3


def test_rows_with_given_variances_are_weighed_by_precision():
    model = Kriging().fit([0, 1, 1, 2], [0, 1, 5, 0], noise_variance=[1, 1, 3, 1])
    assert (model.y_[1], model.noise_variance_[1]) == pytest.approx((2, 0.75))


@pytest.mark.parametrize("quiet_point", [False, True])
def test_the_noise_surface_follows_the_variance(rng, quiet_point):
    errors = rng.normal(size=(25, 12)) * np.exp(3 * LINE)[:, None]
    errors[5] *= 1e-9 if quiet_point else 1
    model = Kriging().fit(np.repeat(LINE, 12), errors.ravel())
    assert np.abs(np.log(model.predict_noise(LINE)) - 6 * LINE).mean() < 0.35


def test_intervals_cover_the_mean(rng):
    truth, covered = np.sin(6 * LINE), []
    for _ in range(30):
        x = np.repeat(LINE[::2], 5)
        low, high = Kriging().fit(x, np.sin(6 * x) + rng.normal(size=65) * (0.1 + x / 2)).interval(LINE)
        covered.append((low < truth) & (truth < high))
    assert 0.9 < np.mean(covered) < 0.995


def test_replicated_gradients_help_and_their_covariance_is_learnt(hill, rng, rmse):
    X = np.repeat(hill.X, 20, axis=0)
    covariance = np.array([[0.09, 0.12, 0.0], [0.12, 0.25, 0.0], [0.0, 0.0, 0.5]])
    errors = rng.multivariate_normal(np.zeros(3), covariance, len(X))
    y = hill.f(X) + errors[:, 0]
    model = Kriging().fit(X, y, gradients=hill.slopes(X) + errors[:, 1:])
    assert_allclose(
        model.predict_noise(hill.new, gradients=True).mean(axis=0), covariance, rtol=0.3, atol=0.06
    )
    assert rmse(model, hill.f, hill.new) < 0.7 * rmse(Kriging().fit(X, y), hill.f, hill.new)


def test_noisy_gradients_without_replications_are_smoothed(hill, rng):
    X = rng.random((40, 2))
    model = Kriging().fit(X, hill.f(X) + 0.05 * rng.normal(size=40), gradients=rng.normal(hill.slopes(X), 1))
    assert np.std(model.predict_gradient(X) - hill.slopes(X)) < 0.6


@pytest.mark.parametrize("replications", [1, 4])
def test_the_log_transform_estimates_the_mean_and_not_the_median(rng, replications):
    x = np.repeat(np.linspace(0, 1, 200), replications)
    errors = rng.normal(size=len(x))
    y = np.exp(3 * x + (errors - errors.mean()) / errors.std() - 0.5)  # The median is 61% of the mean.
    ratios = Kriging(transform="log").fit(x, y).predict(LINE) / np.exp(3 * LINE)
    assert ratios.mean() == pytest.approx(1, abs=0.1)


def test_lognormal_predictions_stay_inside_their_intervals_when_the_trend_is_undetermined(rng, differences):
    x = np.repeat(LINE[::2], 10)
    y = np.exp(3 * x) * rng.gamma(4, 1 / 4, len(x))
    model = Kriging(length_scale=30, variance=1e4, transform="log").fit(x, y)
    low, high = model.interval(LINE)
    assert ((low < model.predict(LINE)) & (model.predict(LINE) < high)).all()
    assert_allclose(model.predict_gradient(LINE), differences(model.predict, LINE[:, None], 1e-3), rtol=1e-3)
    assert_allclose(model.predict_noise(LINE), np.exp(6 * LINE) / 4, rtol=0.9)


def test_the_log_transform_accepts_zeros_among_replications():
    model = Kriging(transform="log").fit([0, 0, 1, 1, 2, 2], [0, 2, 1, 3, 0, 9])
    assert (model.predict([0.5, 1.5]) > 0).all()
